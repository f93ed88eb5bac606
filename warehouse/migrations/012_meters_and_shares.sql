-- The quantity is a meter's total at the close of the date, and demand is its rise.
ALTER TABLE demand ADD COLUMN running BOOLEAN;

-- The share of the capacity that a file gave, from which the quantity was worked out.
ALTER TABLE stock ADD COLUMN share DOUBLE;
ALTER TABLE levels ADD COLUMN share DOUBLE;

-- The unit that a file gives for what was loaded, unless the settings size it.
ALTER TABLE load_accounts ADD COLUMN unit VARCHAR;
