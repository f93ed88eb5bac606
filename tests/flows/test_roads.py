import json
import os
import shutil
import threading
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import httpx
import numpy as np
import pandas as pd
import pytest

from benchmarks.routing_engines import free_port, places_in_helsinki, serving, sites_at
from flows.roads import with_paths, with_roads
from flows.tasks import load_networks
from schemas.errors import FlowError, InputError
from schemas.settings.sections import Roads
from sirp_core.planning.network.geography import great_circle_km
from tests.workspaces import START, held_open, make_workspace, one, rows
from warehouse.database import MIGRATIONS, connected
from warehouse.ingest import ingest_files
from warehouse.roads import engines
from warehouse.roads.cache import forget_roads
from warehouse.workspace import Workspace

pytestmark = pytest.mark.slow
TOWN = [(10.0, 50.0), (10.01, 50.02), (10.02, 50.01)]
NEAR_ISLAND = [(10.06, 50.0)]
FAR_ISLAND = [(10.2, 50.0), (10.202, 50.002)]
PLACES = [(24.94, 60.17), (24.95, 60.168), (24.945, 60.166), (24.949, 60.174)]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    space = make_workspace(tmp_path_factory.mktemp("plain"))
    ingest_files(space)
    return space, load_networks.fn(space)[0]


@pytest.fixture
def measured(plain, tmp_path):
    """The workspace and network with nodes at these places: D, s1, s2, ... All calls of a test share a warehouse."""
    shutil.copyfile(plain[0].database, tmp_path / plain[0].database.name)

    def measure(places, roads, distances=()):
        network, (longitude, latitude) = plain[1], np.transpose(places)
        ids = ["D", *(f"s{number}" for number in range(1, len(places)))]
        sites = network.nodes.iloc[[0] + [1] * len(ids[1:])].assign(site_id=ids, longitude=longitude, latitude=latitude)
        pairs = pd.DataFrame(distances, columns=["from_site", "to_site", "km", "minutes"])
        space = Workspace(tmp_path, network.settings.model_copy(update={"roads": Roads(**roads)}))
        records = replace(network.records, sites=sites, distances=pairs)
        return space, with_roads(space, replace(network, settings=space.settings, records=records))

    return measure


def one_trip(*sites):
    trip = {"date": pd.Timestamp(START), "vehicle": 1, "duty": 1, "trip": 1}
    stops = [trip | {"stop_number": number, "site_id": site} for number, site in enumerate(("D", *sites, "D"))]
    return {"routes": pd.DataFrame([trip]), "duty_stops": pd.DataFrame(stops)}


def points_of(path):
    return np.array([point.split() for point in path.removeprefix("LINESTRING (")[:-1].split(", ")], dtype=float)


def length_of(points):
    return great_circle_km(points[:-1], points[1:]).diagonal().sum()


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(engines, "FIRST_PAUSE", 0.001)


@pytest.fixture
def asked(monkeypatch):
    """The pairs in each table that an engine has answered."""
    sizes = []

    def counting(table):
        def counted(engine, origins, destinations):
            answer = table(engine, origins, destinations)
            sizes.append(answer[0].size)
            return answer

        return counted

    for engine in (engines.OSRM, engines.Valhalla):
        monkeypatch.setattr(engine, "table", counting(engine.table))
    return sizes


# Real engines.


@pytest.fixture(scope="module")
def installed():
    return os.environ.get("ROUTING_ENGINES") or pytest.skip("ROUTING_ENGINES names no folder with the engines")


@pytest.fixture(scope="module")
def servers(installed, tmp_path_factory):
    with ExitStack() as running:
        yield cache(lambda engine: running.enter_context(serving(engine, installed, tmp_path_factory.mktemp(engine))))


@pytest.fixture(params=["osrm", "valhalla"])
def real(request, servers):
    return {"engine": request.param, "url": servers(request.param)}


@pytest.fixture(scope="module")
def islands(installed, tmp_path_factory):
    """OSRM with a town, and two islands without a ferry."""
    parts = []
    grids = [(TOWN[0], 7, 0.005), (NEAR_ISLAND[0], 3, 0.001), (FAR_ISLAND[0], 3, 0.001)]
    for number, ((east, north), size, step) in enumerate(grids, 1):
        grid = np.arange(size**2).reshape(size, size) + 10_000 * number
        for (row, column), node in np.ndenumerate(grid):
            parts.append(f'<node id="{node}" lon="{east + column * step:.6f}" lat="{north + row * step:.6f}"/>')
        for way, nodes in enumerate([*grid, *grid.T], 10_000 * number):
            references = "".join(f'<nd ref="{node}"/>' for node in nodes)
            parts.append(f'<way id="{way}">{references}<tag k="highway" v="residential"/></way>')
    osm = f'<osm version="0.6">{"".join(sorted(parts, key=lambda part: part[:2]))}</osm>'
    with serving("osrm", installed, tmp_path_factory.mktemp("islands"), osm) as url:
        yield {"engine": "osrm", "url": url}


def notices_of(network):
    return [str(notice) for notice in network.geography.notices]


def as_cached_before_the_checks(space, change):
    """Has the answers that an earlier version would have kept, and upgrades them."""
    with connected(space, read_only=False) as connection:
        connection.execute(change)
        connection.execute(next(script for script in MIGRATIONS if "unchecked" in script))


def test_figures_are_the_engines_own_in_km_and_minutes(real, measured):
    _, network = measured(PLACES, real)
    for origin, destination in ((0, 1), (1, 0), (3, 2)):
        ends = PLACES[origin], PLACES[destination]
        if real["engine"] == "osrm":
            path = ";".join(f"{lon},{lat}" for lon, lat in ends)
            route = httpx.get(f"{real['url']}/route/v1/driving/{path}", trust_env=False).json()["routes"][0]
            km, seconds = route["distance"] / 1000, route["duration"]
        else:
            body = {"costing": "auto", "locations": [{"lon": lon, "lat": lat} for lon, lat in ends]}
            route = httpx.post(f"{real['url']}/route", json=body, trust_env=False).json()["trip"]["summary"]
            km, seconds = route["length"], route["time"]
        assert network.km[origin, destination] == pytest.approx(km, rel=0.02)
        assert network.geography.minutes[origin, destination] == pytest.approx(seconds / 60, rel=0.02)
    assert network.km[0, 1] > 1.1 * network.km[1, 0]  # one-way streets
    assert notices_of(network) == []


def test_blocks_shrink_to_the_servers_limit(real, measured, asked):
    limit = {"osrm": 100, "valhalla": 50}[real["engine"]]
    places = places_in_helsinki(limit + 2)
    space, shrunk = measured(places, real | {"block": 500})
    assert (len(asked), sum(asked)) == (4, len(places) ** 2)
    forget_roads(space)
    _, few = measured(places[[0, -1, 30]], real)
    assert shrunk.km[np.ix_([0, -1, 30], [0, -1, 30])] == pytest.approx(few.km, abs=0.05)


@pytest.mark.parametrize("real", ["osrm"], indirect=True)
@pytest.mark.parametrize("count", [1000, 4000], ids=["for the server", "for any address"])
def test_a_request_that_is_too_long_counts_as_too_big(real, measured, count):
    space, _ = measured(PLACES, real | {"block": count})
    places = [f"{east:.6f},{north:.6f}" for east, north in places_in_helsinki(count)]
    cause = "closed the connection" if count == 1000 else "too long"
    with engines.engine_of(space.settings.roads) as engine, pytest.raises(engines.TooBigError, match=cause):
        engine.table(places, places)


@pytest.mark.parametrize("island", [FAR_ISLAND[:1], FAR_ISLAND, NEAR_ISLAND], ids=["far", "two", "near"])
def test_an_island_that_is_added_later_is_as_if_it_had_always_been_there(islands, measured, island):
    space, _ = measured(TOWN, islands)
    _, later = measured(TOWN + island, islands)
    forget_roads(space)
    _, always = measured(TOWN + island, islands)
    assert later.km == pytest.approx(always.km)
    assert notices_of(later) == notices_of(always) != []
    assert np.isinf(later.km[0, 3:]).all() == (island is not NEAR_ISLAND)


def test_a_depot_on_an_island_serves_it_and_not_the_mainland(islands, measured):
    measured(FAR_ISLAND, islands)
    _, network = measured(FAR_ISLAND + TOWN, islands)
    assert network.km[0, 1] == pytest.approx(0.37, abs=0.02)
    assert np.isinf(network.km[:2, 2:]).all()
    assert np.isfinite(network.km[2:, 2:]).all()


def test_a_road_to_an_island_that_was_cached_is_checked_once_the_server_answers(islands, measured, caplog):
    places = TOWN + FAR_ISLAND[:1]
    space, _ = measured([*TOWN, (10.029, 50.0)], islands)
    shore, island = "'10.029000,50.000000'", "'10.200000,50.000000'"
    columns = [("road_places", "place"), ("road_pairs", "origin"), ("road_pairs", "destination")]
    moves = [f"UPDATE {table} SET {column} = {island} WHERE {column} = {shore}" for table, column in columns]
    as_cached_before_the_checks(space, ";".join(moves))

    down = islands | {"url": f"http://127.0.0.1:{free_port()}"}
    assert np.isfinite(measured(places, down)[1].km).all()
    assert "will be checked when it is back" in caplog.text
    for roads in (islands, down):
        assert np.isinf(measured(places, roads)[1].km[0]).tolist() == [False, False, False, True]


@pytest.mark.parametrize("real", ["valhalla"], indirect=True)
def test_a_null_in_valhallas_matrix_is_no_road_only_if_its_route_finds_none(real, measured):
    places = places_in_helsinki(50, seed=1)[[0, 1, 2, 7, 12, 44]]
    located = [{"lon": east, "lat": north} for east, north in places.tolist()]
    with httpx.Client(base_url=real["url"], trust_env=False) as client:
        body = {"costing": "auto", "sources": located, "targets": located, "verbose": True}
        matrix = client.post("sources_to_targets", json=body).json()["sources_to_targets"]
        nulls = np.array([[cell["time"] is None for cell in row] for row in matrix])
        ends = [[located[origin], located[destination]] for origin, destination in np.argwhere(nulls)]
        routes = [client.post("route", json={"costing": "auto", "locations": each}).json() for each in ends]
    km = [route["trip"]["summary"]["length"] if "trip" in route else np.inf for route in routes]
    assert 0 < np.isinf(km).sum() < len(km)

    space, network = measured(places, real)
    assert network.km[nulls] == pytest.approx(km, abs=0.002)
    as_cached_before_the_checks(space, "UPDATE road_pairs SET km = 'inf', minutes = 'inf' WHERE origin <> destination")
    assert measured(places, real)[1].km[nulls] == pytest.approx(km, abs=0.002)


def test_a_site_far_from_a_road_is_named_and_one_off_the_map_has_none(real, measured):
    _, network = measured([*PLACES[:2], (24.945, 60.19), (60.17, 24.94)], real)
    off, far = notices_of(network)
    assert "no road near s3" in off
    assert "max_snap_km from s2 (1." in far
    assert np.isinf(network.km[3, :3]).all()
    assert np.isinf(network.km[:3, 3]).all()
    assert np.isfinite(network.km[:2, :2]).all()


def test_a_depot_off_the_map_is_an_error(real, measured):
    with pytest.raises(InputError, match=r"depot D (.* )?is not on the routing server's map.*swapped"):
        measured([(lat, lon) for lon, lat in PLACES], real)


def test_the_wrong_engine_is_named(real, measured):
    other = {"osrm": "valhalla", "valhalla": "osrm"}[real["engine"]]
    with pytest.raises(FlowError, match=r"Check roads\.(engine|url)"):
        measured(PLACES, real | {"engine": other})


def test_a_trip_follows_the_roads_and_is_drawn_again_without_the_server(real, measured):
    space, network = measured(PLACES, real)
    tables, warnings = with_paths(space, network, one_trip("s1", "s3"))
    points = points_of(tables["routes"]["path"][0])
    assert (warnings, len(points) > 10) == ((), True)
    assert points[[0, -1]] == pytest.approx(np.array([PLACES[0]] * 2), abs=3e-4)
    assert length_of(points) == pytest.approx(network.km[[0, 1, 3], [1, 3, 0]].sum(), rel=0.03)

    space, network = measured(PLACES, real | {"url": f"http://127.0.0.1:{free_port()}"})
    assert with_paths(space, network, one_trip("s1", "s3"))[0]["routes"].equals(tables["routes"])
    tables, (warning,) = with_paths(space, network, one_trip("s2"))
    assert tables["routes"]["path"].isna().all()
    assert "1 of 1 routes as straight lines" in str(warning)


@pytest.mark.parametrize("real", ["osrm"], indirect=True)
def test_a_run_publishes_and_exports_the_roads(real, prefect, sirp, tmp_path):
    space = make_workspace(tmp_path, sites_at(PLACES), roads=real)
    status, printed = sirp("run", "-C", tmp_path)
    assert (status, "Road distances" in printed) == (0, True)
    for km, path in rows(space, "SELECT distance_km, path FROM routes"):
        assert length_of(points_of(path)) == pytest.approx(km, rel=0.03)
    assert sirp("export", "-C", tmp_path, "--out", tmp_path / "out")[0] == 0
    features = json.loads((tmp_path / "out" / "routes.geojson").read_text())["features"]
    lines = [each["geometry"]["coordinates"] for each in features if each["geometry"]["type"] == "LineString"]
    assert len(lines) == one(space, "SELECT count(*) FROM routes") > 0
    assert min(map(len, lines)) > 10


# A stand-in for OSRM, for what a real one cannot be made to do.


class StandIn(BaseHTTPRequestHandler):
    """Roads are twice the straight line, at 30 km/h. The server's `fault(...)` may give another reply, or none."""

    def do_GET(self):
        url = urlsplit(self.path)
        places = np.array([place.split(",") for place in url.path.rpartition("/")[2].split(";")], dtype=float)
        query = parse_qs(url.query)
        origins, ends = (places[list(map(int, query[key][0].split(";")))] for key in ("sources", "destinations"))
        km = 2 * great_circle_km(origins, ends)
        answer = {"code": "Ok", "distances": (1000 * km).tolist(), "durations": (120 * km).tolist()}
        answer["destinations"] = [{"distance": 0}] * len(ends)
        self.server.requests.append(self.path)
        status, body = self.server.fault(origins, ends, answer) or (200, answer)
        if status is None:
            return
        self.send_response(status)
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def stand_in():
    with HTTPServer(("127.0.0.1", 0), StandIn) as running:
        running.requests, running.fault = [], lambda *_: None
        running.roads = {"engine": "osrm", "url": f"http://127.0.0.1:{running.server_port}"}
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def test_only_new_and_moved_sites_are_asked_for(stand_in, measured, asked):
    places, roads = places_in_helsinki(12), stand_in.roads | {"block": 4}
    measured(places[:10], roads)
    assert (max(asked), sum(asked)) == (16, 100)
    stand_in.requests.clear()
    measured(places[:10], roads)
    assert stand_in.requests == []

    asked.clear()
    places[3] = places[11]
    space, network = measured(places[:11], roads)
    assert sum(asked) == 11**2 - 9**2
    assert network.km == pytest.approx(2 * great_circle_km(places[:11], places[:11]))
    assert network.geography.minutes == pytest.approx(2 * network.km)

    asked.clear()
    forget_roads(space)
    measured(places[:11], roads)
    assert sum(asked) == 11**2


def test_answers_serve_even_if_they_cannot_be_kept(stand_in, measured, tmp_path):
    with held_open(tmp_path / "warehouse.duckdb", read_only=True):
        assert np.isfinite(measured(PLACES, stand_in.roads)[1].km).all()
    assert np.isfinite(measured(PLACES, stand_in.roads)[1].km).all()
    assert len(stand_in.requests) == 4


def test_a_passing_failure_is_retried(stand_in, measured):
    stand_in.fault = lambda *_: (503, "busy") if len(stand_in.requests) % 3 else None
    assert np.isfinite(measured(PLACES, stand_in.roads)[1].km).all()


def test_a_server_that_hangs_up_on_long_requests_gets_shorter_ones(stand_in, measured, asked):
    stand_in.fault = lambda origins, ends, _: (None, "") if len(ends) > 2 else None
    assert np.isfinite(measured(PLACES, stand_in.roads)[1].km).all()
    assert asked == [4] * 4


def test_when_the_server_fails_the_next_run_goes_on_from_there(stand_in, measured, asked):
    roads = stand_in.roads | {"block": 2, "retries": 1}
    stand_in.fault = lambda *_: (500, "") if len(asked) == 3 else None
    with pytest.raises(FlowError, match="answered 500 Internal Server Error, in 2 attempts"):
        measured(PLACES, roads)
    stand_in.fault = lambda *_: None
    measured(PLACES, roads)
    assert sum(asked) == 16


def test_with_the_server_down_known_sites_serve_and_new_ones_are_named(stand_in, measured):
    km = measured(PLACES[:3], stand_in.roads)[1].km
    down = {"engine": "osrm", "url": f"http://me:secret@127.0.0.1:{free_port()}/?key=secret"}
    assert np.array_equal(measured(PLACES[:3], down)[1].km, km)
    with pytest.raises(FlowError, match=r"cannot be reached.*Road distances for s3 are not yet") as error:
        measured(PLACES, down)
    assert "secret" not in str(error.value) + Roads(**down).model_dump_json()


@pytest.mark.parametrize("refuses", [False, True])
def test_a_pair_that_is_not_joined_has_no_road(stand_in, measured, refuses):
    def fault(origins, ends, answer):
        for row, column in np.argwhere(np.outer(origins[:, 0] == PLACES[1][0], ends[:, 0] == PLACES[2][0])):
            if refuses:
                return 400, {"code": "NoTable"}
            answer["durations"][row][column] = None
        return None

    stand_in.fault = fault
    for _ in ("asked", "cached"):
        assert np.argwhere(np.isinf(measured(PLACES, stand_in.roads)[1].km)).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((200, "<html>"), "not as a routing engine does"),
        ((None, ""), "closed the connection without an answer, in 4 attempts"),
        ((404, "no"), "404 Not Found"),
        ((200, {"code": "Ok"}), "did not answer as OSRM does"),
        ((200, {"destinations": []}), "did not answer as OSRM does"),
        ((400, {"code": "InvalidOptions", "message": "Bad option"}), "refused: Bad option"),
        ((400, {"code": "TooBig"}), "refused: TooBig"),
    ],
)
def test_a_reply_that_is_no_answer_is_an_error_with_its_cause(stand_in, measured, reply, cause):
    stand_in.fault = lambda *_: reply
    with pytest.raises(FlowError, match=cause):
        measured(PLACES, stand_in.roads)


def test_the_distances_file_overrules_the_server(stand_in, measured):
    listed = [("D", "s1", 1.5, np.nan)]
    assert measured(PLACES[:2], stand_in.roads, listed)[1].km.tolist() == [[0, 1.5], [1.5, 0]]
    assert stand_in.requests == []
    km = measured(PLACES, stand_in.roads, listed)[1].km
    assert km[0, 1:] == pytest.approx([1.5, *2 * great_circle_km(np.array(PLACES[:1]), np.array(PLACES[2:]))[0]])


def test_a_server_needs_degrees(stand_in, measured):
    with pytest.raises(InputError, match=r"\[roads\] needs latitude and longitude.*none for s1"):
        measured([PLACES[0], (np.nan, np.nan)], stand_in.roads)


def test_roads_cover_every_depot_and_yard(stand_in, prefect, sirp, tmp_path):
    kinds = {"D": "depot", "E": "depot", "Y": "yard", "A": "site"}
    sites = "site_id,kind,longitude,latitude,capacity,stock,holding_cost,shortage_cost\n" + "".join(
        f"{name},{kind},{east},{north}{',60,4,0.05,20' * (kind == 'site')}\n"
        for (name, kind), (east, north) in zip(kinds.items(), PLACES, strict=True)
    )
    space = make_workspace(tmp_path, sites, roads=stand_in.roads)
    status, printed = sirp("run", "-C", tmp_path)
    assert status == 0, printed
    query = "SELECT site_id FROM duty_stops WHERE committed ORDER BY stop_number"
    course = [list(kinds).index(site) for (site,) in rows(space, query)]
    km = 2 * great_circle_km(np.array(PLACES), np.array(PLACES))[course[:-1], course[1:]].sum()
    assert one(space, "SELECT distance_km FROM duties WHERE committed") == pytest.approx(km, rel=0.01)
