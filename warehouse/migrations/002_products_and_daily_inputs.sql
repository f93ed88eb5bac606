-- Products, real fleets, and the inputs of the daily loop. `product` is null where the workspace names none.

ALTER TABLE demand ADD COLUMN product VARCHAR;
ALTER TABLE stock ADD COLUMN product VARCHAR;
ALTER TABLE supply ADD COLUMN product VARCHAR;
ALTER TABLE forecast ADD COLUMN product VARCHAR;
ALTER TABLE scenarios ADD COLUMN product VARCHAR;

-- `sites` and `site_products` hold what the files say, with null for an empty cell.
ALTER TABLE sites ALTER holding_cost DROP NOT NULL;
ALTER TABLE sites ADD COLUMN hours VARCHAR;
ALTER TABLE sites ADD COLUMN service_minutes DOUBLE;
ALTER TABLE sites ADD COLUMN vehicle_types VARCHAR;
ALTER TABLE sites ADD COLUMN max_stops INTEGER;
ALTER TABLE sites ADD COLUMN address VARCHAR;

CREATE TABLE site_products (
    load_id INTEGER NOT NULL,
    site_id VARCHAR NOT NULL,
    product VARCHAR,
    capacity DOUBLE,
    stock DOUBLE,
    holding_cost DOUBLE,
    shortage_cost DOUBLE,
    min_stock DOUBLE,
    supply DOUBLE,
    tank_id VARCHAR
);

-- The figures that are planned with: those two tables and the settings together.
-- `assumed` lists the columns that come from the settings.
CREATE TABLE stocking (
    site_id VARCHAR NOT NULL,
    product VARCHAR,
    capacity DOUBLE,
    stock DOUBLE,
    holding_cost DOUBLE NOT NULL,
    shortage_cost DOUBLE,
    min_stock DOUBLE NOT NULL,
    supply DOUBLE,
    assumed VARCHAR
);
INSERT INTO stocking BY NAME SELECT site_id, capacity, stock, holding_cost, shortage_cost, min_stock, supply FROM sites;

-- Demand a day, and the highest stock recorded, when a capacity was first assumed from them.
-- They are kept, so that the capacity does not drift.
CREATE TABLE usual_demand (
    site_id VARCHAR NOT NULL,
    product VARCHAR,
    quantity DOUBLE NOT NULL,
    highest DOUBLE
);

CREATE TABLE delivered (
    load_id INTEGER NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    product VARCHAR
);

-- `minute` counts from midnight. Null is the close of the date.
CREATE TABLE levels (
    load_id INTEGER NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    product VARCHAR,
    minute DOUBLE
);

CREATE TABLE orders (
    load_id INTEGER NOT NULL,
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    product VARCHAR
);

-- A null site or product means all.
CREATE TABLE events (
    load_id INTEGER NOT NULL,
    date DATE NOT NULL,
    event VARCHAR NOT NULL,
    site_id VARCHAR,
    product VARCHAR
);
