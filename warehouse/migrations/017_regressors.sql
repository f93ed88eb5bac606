-- Outside causes of demand. schemas/inputs.py describes the columns.

CREATE TABLE regressors (
    load_id INTEGER NOT NULL,
    date DATE NOT NULL,
    name VARCHAR NOT NULL,
    value DOUBLE NOT NULL,
    site_id VARCHAR,
    region VARCHAR,
    product VARCHAR
);
