-- Where the last load of a history from a database ended. warehouse/ingest/extracts.py describes these.
ALTER TABLE loads ADD COLUMN definition VARCHAR;
ALTER TABLE loads ADD COLUMN date_type VARCHAR;
ALTER TABLE loads ADD COLUMN newest DATE;
ALTER TABLE data_issues ADD COLUMN day VARCHAR;

-- Tells this warehouse's tables in a destination from another's.
ALTER TABLE state ADD COLUMN warehouse_id VARCHAR;
UPDATE state SET warehouse_id = uuid();
