-- The periods that had closed in the stored ledger keep the deliveries that it gave them: the reported ones alone if
-- there was any report, and otherwise the committed ones, each on the date of its plan.
CREATE TABLE settled_periods (date DATE NOT NULL, reported BOOLEAN NOT NULL);
INSERT INTO settled_periods
WITH committed AS (SELECT date, period, start_date FROM commitments JOIN runs USING (run_id))
SELECT DISTINCT date, EXISTS (
    FROM delivered WHERE delivered.date >= committed.date AND delivered.date < committed.date + ('1 ' || period)::INTERVAL
)
FROM committed
WHERE date IN (SELECT date FROM stock_ledger) AND (
    date < (SELECT max(start_date) FROM committed)
    OR date <= (SELECT max(date) FROM (SELECT date FROM demand UNION ALL SELECT date FROM level_demand))
);

-- Each region's own warnings, in their order. `runs` has them all as text, in which a region's begin with its name.
CREATE TABLE region_warnings (run_id VARCHAR NOT NULL, region VARCHAR NOT NULL, warnings VARCHAR[] NOT NULL);
INSERT INTO region_warnings
SELECT run_id, region, [line[length(prefix) + 1:] FOR line IN split(warnings, chr(10)) IF starts_with(line, prefix)]
FROM (SELECT run_id, region, if(count(*) OVER (PARTITION BY run_id) > 1, region || ': ', '') AS prefix FROM run_regions)
JOIN runs USING (run_id) WHERE warnings IS NOT NULL;
