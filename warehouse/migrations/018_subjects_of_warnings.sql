-- JSON: for each warning, the sites, the vehicle and the period that it is about.
ALTER TABLE region_warnings ADD COLUMN subjects VARCHAR;
