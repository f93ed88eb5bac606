-- Worked out from `levels`, and replaced whenever the stock ledger is restated.
CREATE TABLE level_demand (
    date DATE NOT NULL,
    site_id VARCHAR NOT NULL,
    quantity DOUBLE NOT NULL,
    sold_out BOOLEAN NOT NULL,
    product VARCHAR
);

ALTER TABLE stock_ledger ADD COLUMN demand_estimated BOOLEAN;
