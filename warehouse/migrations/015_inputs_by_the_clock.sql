-- Inputs for planning by the clock. schemas/inputs.py describes the columns.

ALTER TABLE sites ADD COLUMN unit_cost DOUBLE;
ALTER TABLE sites ADD COLUMN min_delivery DOUBLE;
ALTER TABLE sites ADD COLUMN minutes_per_unit DOUBLE;
ALTER TABLE sites ADD COLUMN overnight BOOLEAN;
ALTER TABLE sites ADD COLUMN trading_hours VARCHAR;
ALTER TABLE site_products ADD COLUMN unit_cost DOUBLE;
ALTER TABLE site_products ADD COLUMN min_delivery DOUBLE;
ALTER TABLE stocking ADD COLUMN unit_cost DOUBLE;
ALTER TABLE stocking ADD COLUMN min_delivery DOUBLE;
ALTER TABLE orders ADD COLUMN opens DOUBLE;
ALTER TABLE orders ADD COLUMN closes DOUBLE;
ALTER TABLE orders ADD COLUMN at_most DOUBLE;
ALTER TABLE demand ADD COLUMN by_hour BLOB;

CREATE TABLE drivers (
    load_id INTEGER NOT NULL,
    driver_id VARCHAR NOT NULL,
    region VARCHAR,
    shift VARCHAR NOT NULL,
    vehicle_types VARCHAR,
    cost_per_hour DOUBLE,
    rest_hours DOUBLE,
    max_driving_hours DOUBLE
);

CREATE TABLE absences (
    load_id INTEGER NOT NULL,
    driver_id VARCHAR,
    vehicle DOUBLE,
    region VARCHAR,
    starts_at TIMESTAMP NOT NULL,
    ends_at TIMESTAMP
);
