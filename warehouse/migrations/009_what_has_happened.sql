-- What had already arrived in a plan's first period, and is part of `quantity`. Null where nothing was reported.
ALTER TABLE opening_stock ADD COLUMN delivered DOUBLE;

-- The figures that the ledger goes by, each from the period `since`, or from the next for as long as the run
-- `under_way` is committed for that one. A stock's first row holds from the beginning.
CREATE TABLE stock_terms (
    site_id VARCHAR NOT NULL,
    product VARCHAR,
    capacity DOUBLE,
    min_stock DOUBLE,
    supply DOUBLE,
    since DATE NOT NULL,
    under_way VARCHAR
);
INSERT INTO stock_terms SELECT site_id, product, capacity, min_stock, supply, DATE '1900-01-01', NULL FROM stocking;
