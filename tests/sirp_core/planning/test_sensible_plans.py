"""Workspaces that invite a silly plan, or a silent one, read as a planner would."""

import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.replays import network_in
from sirp_core.planning.periods import DAY
from tests.regions import metric, networks_in, outcome_of, varied
from tests.workspaces import START, make_workspace

pytestmark = pytest.mark.slow

CORNERS = [(10, 0), (10, 10), (0, 12)]
REGIONS = {
    "free": [(10, 0), (-10, 10), (20, 10), (-10, 0), (10, 20), (0, 20), (20, 0), (-10, 20), (20, 20)],
    "far": [(400, 0), (400, 400), (0, 400)],
    "orders": CORNERS,
    "cut": CORNERS,
}
KM = {(0, 1): 13, (0, 2): 18.4, (0, 3): 15.6, (1, 2): 13, (1, 3): 20.3, (2, 3): 13.3}
TUESDAY = START + DAY


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """The outcome of a region for each oddity. A region's nodes are NAME0, its depot, NAME1, ..."""
    sites = ["site_id,kind,region,x,y,capacity,stock,holding_cost,shortage_cost,hours"]
    for name, places in REGIONS.items():
        sites.append(f"{name}0,depot,{name},0,0,,,,,")
        sites += [f"{name}{k},site,{name},{x},{y},100,2,0.01,200," for k, (x, y) in enumerate(places, 1)]
    sites[sites.index("orders3,site,orders,0,12,100,2,0.01,200,")] += "mon"
    distances = "from_site,to_site,km\n" + "".join(
        f"cut{a},cut{b},{'null' if b == 3 else km}\n" for (a, b), km in KM.items()
    )
    space = make_workspace(
        tmp_path_factory.mktemp("odd"),
        "\n".join(sites),
        {"distances": distances, "orders": f"date,site_id,quantity\n{TUESDAY},orders2,55\n{TUESDAY},orders3,20\n"},
        fleet={"vehicles": 1, "capacity": 400},
        regions={"free": {"cost_per_km": 0, "fixed_cost": 100}},
        transshipment={"enabled": False},
    )
    return {network.region: outcome_of(network) for network in networks_in(space)}


def test_free_kilometres_still_go_the_short_way_round(odd):
    assert odd["free"].tables["routes"][["stops", "distance_km"]].round().values.tolist() == [[9, 100]]


def test_no_route_outlasts_its_day_and_the_run_says_so(odd):
    assert odd["far"].tables["routes"]["minutes"].max() == pytest.approx(1200)
    assert "held to 24 hours" in " ".join(odd["far"].warnings)


def test_an_order_is_met_and_one_that_cannot_be_is_named(odd):
    quantities = odd["orders"].tables["deliveries"].set_index(["site_id", "date"])["quantity"]
    assert quantities["orders2", pd.Timestamp(TUESDAY)] >= 55
    assert re.search(f"order of orders3 for 20 on {TUESDAY} cannot be met.*closed", " ".join(odd["orders"].warnings))
    assert metric(odd["orders"], "fill_rate") == 1


def test_no_truck_goes_where_there_is_no_road(odd):
    assert set(odd["cut"].tables["deliveries"]["site_id"]) == {"cut1", "cut2"}
    assert re.search("serves only.*cut3.*road", odd["cut"].warnings[0])


def test_the_first_warning_says_why_nothing_is_driven(plain):
    assert "lot_size" in outcome_of(varied(plain, plan={"lot_size": 90}, transshipment={"enabled": False})).warnings[0]


def test_an_odd_network_gets_a_plan_with_dated_warnings_and_reasons(plain):
    twins = {"x": [0, 3, 3, -5], "y": [0, 4, 4, 12]}
    tiny = {"fleet": {"vehicles": 1, "capacity": 5}, "transshipment": {"enabled": False}}
    outcome = outcome_of(varied(plain, twins, figures={"stock": [np.nan, 4, 0, 75]}, **tiny))
    said = " ".join(outcome.warnings)
    assert all(part in said for part in ("'<b>*x*': opening stock is above", "same address", "15 by 2024-03-06"))
    assert "fleet full" in set(outcome.tables["stock_projection"]["shortage_reason"])


@pytest.mark.parametrize(("name", "sites"), [("bikes", 40), ("atm", 111)])
def test_real_workspaces_are_planned_even_with_half_the_room_and_no_carrier(shared, name, sites):
    network = network_in(shared / "data" / name, {"evaluation.scenarios": 0})
    outcome = outcome_of(network, work_limit=1)
    assert len(outcome.tables["stock_projection"]) == 7 * sites
    assert metric(outcome, "fill_rate") > 0.95
    sections = network.settings.model_dump(include={"plan", "fleet"}) | {"transshipment": {"enabled": False}}
    halved = varied(
        network, figures={"capacity": network.figure("capacity")[:, 0] // 2}, scenarios={"count": 30}, **sections
    )
    assert metric(outcome_of(halved, work_limit=1), "fill_rate") > 0.85


def test_the_bakery_keeps_its_hours_shifts_and_access(shared):
    network = network_in(shared / "data" / "bakery", {"evaluation.scenarios": 0})
    outcome = outcome_of(network, work_limit=1.5)
    assert metric(outcome, "fill_rate") > 0.9
    routes = outcome.tables["routes"]
    assert (routes["departure_time"] >= routes["date"] + pd.Timedelta(hours=5)).all()
    assert (routes["return_time"] <= routes["date"] + pd.Timedelta(hours=14)).all()
    assert "Sunday" not in set(routes["date"].dt.day_name())
    stops = outcome.tables["deliveries"].merge(network.nodes, on="site_id")
    assert stops["product"].nunique() == 3
    assert stops.query("vehicle_types == 'van' and vehicle_type != 'van' or quantity % 10 > 0").empty
    early = stops[stops["hours"] == "05:30-08:00"]
    assert (early["arrival_time"] - early["date"]).max() <= pd.Timedelta(hours=8)
