-- Some kept answers can mislead. They are asked for again, and until then serve only while the server is down.

-- Asked about alone, a place on an island was said to lie on a road, while its distances were from the nearest shore.
UPDATE road_places SET router = router || ' unchecked' WHERE router LIKE 'osrm %';

-- A null in the matrix was taken to mean that there is no road.
UPDATE road_pairs SET router = router || ' unchecked' WHERE router LIKE 'valhalla %' AND isinf(km);
