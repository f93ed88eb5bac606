-- Plans by the clock. schemas/outputs describes the columns.

ALTER TABLE runs ADD COLUMN planned_from TIMESTAMP;
ALTER TABLE deliveries ADD COLUMN driver VARCHAR;
ALTER TABLE routes ADD COLUMN driver VARCHAR;
ALTER TABLE routes ADD COLUMN depot VARCHAR;
ALTER TABLE stock_projection ADD COLUMN fits_from TIMESTAMP;
ALTER TABLE stock_projection ADD COLUMN dry_at TIMESTAMP;

CREATE TABLE duties (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    date DATE NOT NULL,
    vehicle INTEGER NOT NULL,
    driver VARCHAR,
    starts_at TIMESTAMP NOT NULL,
    ends_at TIMESTAMP NOT NULL,
    driving_minutes DOUBLE NOT NULL,
    distance_km DOUBLE NOT NULL,
    cost DOUBLE NOT NULL,
    duty INTEGER NOT NULL,
    vehicle_type VARCHAR,
    committed BOOLEAN NOT NULL
);

CREATE TABLE duty_stops (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    date DATE NOT NULL,
    vehicle INTEGER NOT NULL,
    duty INTEGER NOT NULL,
    driver VARCHAR,
    stop_number INTEGER NOT NULL,
    trip INTEGER NOT NULL,
    action VARCHAR NOT NULL,
    site_id VARCHAR NOT NULL,
    arrival_time TIMESTAMP NOT NULL,
    departure_time TIMESTAMP NOT NULL,
    product VARCHAR,
    unit VARCHAR,
    quantity DOUBLE NOT NULL,
    aboard DOUBLE NOT NULL,
    breaks INTEGER NOT NULL,
    overnight BOOLEAN NOT NULL,
    arrival_utc TIMESTAMP NOT NULL,
    committed BOOLEAN NOT NULL
);

CREATE TABLE hourly_stock (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    time TIMESTAMP NOT NULL,
    site_id VARCHAR NOT NULL,
    product VARCHAR,
    expected_stock DOUBLE NOT NULL,
    low_stock DOUBLE NOT NULL,
    high_stock DOUBLE NOT NULL,
    expected_lost DOUBLE NOT NULL
);

-- The drivers and vehicles that a run left out. They count as absent for as long as it is committed.
CREATE TABLE run_absences (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    driver_id VARCHAR,
    vehicle DOUBLE,
    starts_at TIMESTAMP NOT NULL,
    ends_at TIMESTAMP NOT NULL
);
