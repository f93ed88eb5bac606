-- Trips, vehicle types, products and retains in the results. schemas/outputs describes the columns.

ALTER TABLE runs ADD COLUMN based_on VARCHAR;

-- The fleet. An earlier run's routes were single trips of one product that never waited.

ALTER TABLE deliveries ADD COLUMN trip INTEGER DEFAULT 1;
ALTER TABLE deliveries ADD COLUMN vehicle_type VARCHAR;
ALTER TABLE deliveries ADD COLUMN product VARCHAR;
ALTER TABLE deliveries ADD COLUMN unit VARCHAR;
ALTER TABLE deliveries ADD COLUMN waiting_minutes DOUBLE DEFAULT 0;
ALTER TABLE deliveries ADD COLUMN expected_retained DOUBLE DEFAULT 0;

CREATE OR REPLACE TABLE routes AS
SELECT
    routes.*,
    1 AS trip,
    NULL::VARCHAR AS vehicle_type,
    departure AS departure_time,
    departure + to_minutes(round_even(least(minutes, 1e7), 0)::BIGINT) AS return_time,
    0::DOUBLE AS waiting_minutes,
    NULL::VARCHAR AS path
FROM routes LEFT JOIN (
    SELECT run_id, region, date, vehicle,
        arrival_time - to_minutes(round_even(least(arrival_minutes, 1e7), 0)::BIGINT) AS departure
    FROM deliveries WHERE stop_number = 1
) USING (run_id, region, date, vehicle)
ORDER BY routes.rowid;

CREATE TABLE loading_list (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    date DATE NOT NULL,
    vehicle INTEGER NOT NULL,
    trip INTEGER NOT NULL,
    compartment INTEGER,
    product VARCHAR,
    unit VARCHAR,
    quantity DOUBLE NOT NULL,
    committed BOOLEAN NOT NULL
);
INSERT INTO loading_list BY NAME SELECT run_id, region, date, vehicle, trip, load AS quantity, committed FROM routes;

-- What a plan expects.

ALTER TABLE transshipments ADD COLUMN product VARCHAR;
ALTER TABLE scenario_demand ADD COLUMN product VARCHAR;

CREATE OR REPLACE TABLE stock_projection AS
SELECT
    stock_projection.*,
    NULL::VARCHAR AS product,
    NULL::VARCHAR AS unit,
    0::DOUBLE AS expected_retained,
    least(coalesce(chance, 0), 1) AS transfer_probability,
    coalesce(received, 0) AS expected_received,
    NULL::DOUBLE AS capacity
FROM stock_projection LEFT JOIN (
    SELECT run_id, date, site_id, sum(probability) AS chance, sum(probability * quantity) AS received
    FROM (
        SELECT run_id, date, to_site AS site_id, scenario, probability, sum(quantity) AS quantity
        FROM transshipments GROUP BY ALL
    ) GROUP BY ALL
) USING (run_id, date, site_id)
ORDER BY stock_projection.rowid;

-- The stock that there really was.

ALTER TABLE opening_stock ADD COLUMN product VARCHAR;
ALTER TABLE dispatches ADD COLUMN product VARCHAR;

CREATE TABLE stock_ledger (
    region VARCHAR NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    product VARCHAR,
    opening DOUBLE NOT NULL,
    delivered DOUBLE NOT NULL,
    received DOUBLE NOT NULL,
    sent DOUBLE NOT NULL,
    sold DOUBLE NOT NULL,
    adjustment DOUBLE NOT NULL,
    closing DOUBLE NOT NULL,
    refused DOUBLE,
    lost DOUBLE,
    counted BOOLEAN
);

-- Backtests.

ALTER TABLE backtests ADD COLUMN retain_cost DOUBLE;
ALTER TABLE backtests ADD COLUMN retained DOUBLE;
ALTER TABLE backtests ADD COLUMN call_outs INTEGER;
ALTER TABLE backtests ADD COLUMN announced INTEGER;
ALTER TABLE backtests ADD COLUMN announced_kept INTEGER;
ALTER TABLE backtests ADD COLUMN stops_kept DOUBLE;
ALTER TABLE backtests ADD COLUMN prize_share DOUBLE;

ALTER TABLE backtest_periods ADD COLUMN retain_cost DOUBLE;
ALTER TABLE backtest_periods ADD COLUMN retained DOUBLE;
ALTER TABLE backtest_periods ADD COLUMN call_outs INTEGER;
ALTER TABLE backtest_periods ADD COLUMN announced INTEGER;
ALTER TABLE backtest_periods ADD COLUMN announced_kept INTEGER;
ALTER TABLE backtest_periods ADD COLUMN stock_adjustment DOUBLE;
