-- What routing servers have answered. `router` is the engine and its profile, and a place is 'longitude,latitude'.

CREATE TABLE road_places (
    router VARCHAR NOT NULL,
    place VARCHAR NOT NULL,
    snap_km DOUBLE NOT NULL  -- to the nearest road; infinite if the server knows none
);

CREATE TABLE road_pairs (
    router VARCHAR NOT NULL,
    origin VARCHAR NOT NULL,
    destination VARCHAR NOT NULL,
    km DOUBLE NOT NULL,  -- infinite where there is no road, like minutes
    minutes DOUBLE NOT NULL
);

CREATE TABLE road_legs (
    router VARCHAR NOT NULL,
    origin VARCHAR NOT NULL,
    destination VARCHAR NOT NULL,
    points VARCHAR NOT NULL  -- 'longitude latitude, longitude latitude, ...', as in WKT
);
