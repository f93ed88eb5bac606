ALTER TABLE data_issues ADD COLUMN code VARCHAR;

-- schemas/inputs.py describes these. A site and date has several rows where parts, or spans of the day, add up.
ALTER TABLE demand ADD COLUMN itemised BOOLEAN;
ALTER TABLE demand ADD COLUMN part VARCHAR;
ALTER TABLE demand ADD COLUMN since DOUBLE;
ALTER TABLE demand ADD COLUMN until DOUBLE;

-- What became of the rows of each file's newest version. A fate may have several rows, which add up.
CREATE TABLE load_accounts (
    load_id INTEGER NOT NULL,
    file VARCHAR NOT NULL,
    fate VARCHAR NOT NULL,
    site_id VARCHAR,
    product VARCHAR,
    rows INTEGER,
    quantity DOUBLE,
    first_date DATE,
    last_date DATE
);

-- These two are worked out from `demand` at each load.
CREATE TABLE dates_without_sales (date DATE NOT NULL, site_id VARCHAR NOT NULL, product VARCHAR);
CREATE TABLE unfinished_dates (date DATE NOT NULL, site_id VARCHAR NOT NULL);
