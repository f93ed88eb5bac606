-- `minute` counts from midnight. A count without one is the close of its date; a delivery's time is then unknown.
ALTER TABLE stock ADD COLUMN minute DOUBLE;
ALTER TABLE delivered ADD COLUMN minute DOUBLE;
