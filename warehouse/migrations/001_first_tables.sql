CREATE TABLE format_version (version INTEGER NOT NULL);
INSERT INTO format_version VALUES (0);

-- One row. `revision` counts changes, and tells whether published/ is up to date.
CREATE TABLE state (
    revision BIGINT NOT NULL,
    latest_run VARCHAR,
    latest_backtest VARCHAR,
    latest_dispatch DATE
);
INSERT INTO state VALUES (0, NULL, NULL, NULL);

-- Inputs. A load is one version of one source: a file, or all the files that the settings name for a kind.

CREATE TABLE loads (
    load_id INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    source VARCHAR NOT NULL,
    content_hash VARCHAR NOT NULL,
    context_hash VARCHAR NOT NULL,
    loaded_at TIMESTAMP NOT NULL
);

CREATE TABLE sites (
    load_id INTEGER NOT NULL,
    site_id VARCHAR NOT NULL,
    name VARCHAR,
    kind VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    latitude DOUBLE,
    longitude DOUBLE,
    x DOUBLE,
    y DOUBLE,
    capacity DOUBLE,
    stock DOUBLE,
    holding_cost DOUBLE NOT NULL,
    shortage_cost DOUBLE,
    min_stock DOUBLE NOT NULL,
    supply DOUBLE,
    closed_days VARCHAR,
    vehicles INTEGER,
    vehicle_capacity DOUBLE
);

CREATE TABLE demand (
    load_id INTEGER NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    sold_out BOOLEAN NOT NULL
);

CREATE TABLE stock (
    load_id INTEGER NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL
);

CREATE TABLE supply (
    load_id INTEGER NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL
);

CREATE TABLE forecast (
    load_id INTEGER NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL
);

CREATE TABLE scenarios (
    load_id INTEGER NOT NULL,
    scenario VARCHAR NOT NULL,
    probability DOUBLE NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL
);

CREATE TABLE distances (
    load_id INTEGER NOT NULL,
    from_site VARCHAR NOT NULL,
    to_site VARCHAR NOT NULL,
    km DOUBLE NOT NULL,
    minutes DOUBLE
);

CREATE TABLE visits (
    load_id INTEGER NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    rule VARCHAR NOT NULL
);

CREATE TABLE data_issues (
    load_id INTEGER NOT NULL,
    file VARCHAR NOT NULL,
    line INTEGER,
    "column" VARCHAR,
    value VARCHAR,
    reason VARCHAR,
    severity VARCHAR
);

-- Results. schemas/outputs.py describes their columns.

CREATE TABLE runs (
    run_id VARCHAR NOT NULL,
    started_at TIMESTAMP NOT NULL,
    finished_at TIMESTAMP,
    start_date DATE,
    status VARCHAR NOT NULL,
    error VARCHAR,
    label VARCHAR,
    what_if BOOLEAN NOT NULL,
    period VARCHAR,
    horizon INTEGER,
    commit_periods INTEGER,
    solver_status VARCHAR,
    expected_cost DOUBLE,
    lower_bound DOUBLE,
    gap DOUBLE,
    fill_rate DOUBLE,
    warnings VARCHAR,
    settings VARCHAR,
    prefect_run_id VARCHAR,
    sirp_version VARCHAR NOT NULL
);

CREATE TABLE run_regions (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    error VARCHAR,
    solver_status VARCHAR,
    expected_cost DOUBLE,
    lower_bound DOUBLE,
    gap DOUBLE,
    fill_rate DOUBLE
);

CREATE TABLE deliveries (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    date DATE NOT NULL,
    vehicle INTEGER NOT NULL,
    stop_number INTEGER NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    committed BOOLEAN NOT NULL,
    arrival_minutes DOUBLE NOT NULL,
    arrival_time TIMESTAMP NOT NULL
);

CREATE TABLE routes (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    date DATE NOT NULL,
    vehicle INTEGER NOT NULL,
    stops INTEGER NOT NULL,
    load DOUBLE NOT NULL,
    capacity DOUBLE NOT NULL,
    distance_km DOUBLE NOT NULL,
    minutes DOUBLE NOT NULL,
    cost DOUBLE NOT NULL,
    committed BOOLEAN NOT NULL
);

CREATE TABLE transshipments (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    scenario INTEGER NOT NULL,
    probability DOUBLE NOT NULL,
    date DATE NOT NULL,
    from_site VARCHAR NOT NULL,
    to_site VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    cost DOUBLE NOT NULL
);

CREATE TABLE stock_projection (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    expected_stock DOUBLE NOT NULL,
    low_stock DOUBLE NOT NULL,
    high_stock DOUBLE NOT NULL,
    stockout_probability DOUBLE NOT NULL,
    expected_demand DOUBLE NOT NULL,
    expected_lost DOUBLE NOT NULL,
    delivery DOUBLE NOT NULL,
    shortage_reason VARCHAR
);

CREATE TABLE opening_stock (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    estimated BOOLEAN NOT NULL,
    source VARCHAR NOT NULL,
    source_date DATE NOT NULL,
    source_quantity DOUBLE NOT NULL
);

CREATE TABLE scenario_demand (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    scenario INTEGER NOT NULL,
    probability DOUBLE NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL
);

CREATE TABLE run_metrics (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    metric VARCHAR NOT NULL,
    value DOUBLE NOT NULL
);

CREATE TABLE solver_progress (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    seconds DOUBLE NOT NULL,
    upper_bound DOUBLE,
    lower_bound DOUBLE
);

CREATE TABLE dispatches (
    run_id VARCHAR,
    region VARCHAR NOT NULL,
    date DATE NOT NULL,
    from_site VARCHAR NOT NULL,
    to_site VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    cost DOUBLE NOT NULL
);

CREATE TABLE backtests (
    backtest_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    policy VARCHAR NOT NULL,
    routing_cost DOUBLE NOT NULL,
    holding_cost DOUBLE NOT NULL,
    transshipment_cost DOUBLE NOT NULL,
    shortage_cost DOUBLE NOT NULL,
    demand DOUBLE NOT NULL,
    lost DOUBLE NOT NULL,
    routes INTEGER NOT NULL,
    stops INTEGER NOT NULL,
    total_cost DOUBLE NOT NULL,
    fill_rate DOUBLE NOT NULL,
    stock_adjustment DOUBLE NOT NULL,
    distance_km DOUBLE NOT NULL,
    safety_level DOUBLE,
    started_at TIMESTAMP NOT NULL,
    start_date DATE NOT NULL,
    end_date DATE NOT NULL,
    periods INTEGER NOT NULL,
    seconds DOUBLE NOT NULL
);

CREATE TABLE backtest_periods (
    backtest_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    policy VARCHAR NOT NULL,
    routing_cost DOUBLE NOT NULL,
    holding_cost DOUBLE NOT NULL,
    transshipment_cost DOUBLE NOT NULL,
    shortage_cost DOUBLE NOT NULL,
    demand DOUBLE NOT NULL,
    lost DOUBLE NOT NULL,
    routes INTEGER NOT NULL,
    stops INTEGER NOT NULL,
    date DATE NOT NULL,
    delivered DOUBLE NOT NULL,
    transshipped DOUBLE NOT NULL,
    closing_stock DOUBLE NOT NULL
);

-- The run whose deliveries are driven on each date. `deliveries.committed` is only what a run said at the time.
CREATE TABLE commitments (
    region VARCHAR NOT NULL,
    date DATE NOT NULL,
    run_id VARCHAR NOT NULL
);

-- The exact instance and plan files of a run, as gzipped JSON in small pieces.
CREATE TABLE run_files (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    start BIGINT NOT NULL,
    piece BLOB NOT NULL
);
