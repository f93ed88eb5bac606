-- plan.fill_rate. schemas/outputs describes the columns.

CREATE TABLE service_targets (
    run_id VARCHAR NOT NULL,
    region VARCHAR NOT NULL,
    product VARCHAR,
    target DOUBLE NOT NULL,
    shortage_price DOUBLE NOT NULL,
    planned_fill_rate DOUBLE NOT NULL,
    best_fill_rate DOUBLE,
    realised_fill_rate DOUBLE,
    realised_periods INTEGER NOT NULL,
    found_on DATE NOT NULL,
    found_price DOUBLE NOT NULL
);

ALTER TABLE backtests ADD COLUMN target_fill_rate DOUBLE;
ALTER TABLE backtests ADD COLUMN shortage_price DOUBLE;
ALTER TABLE backtests ADD COLUMN lowest_site_fill_rate DOUBLE;
