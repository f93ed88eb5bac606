"""Workspaces that once got a silly plan, or a silent one, read as a planner would."""

import datetime as dt
import re
import shutil

import pandas as pd
import pytest

from flows.planning import Changes, planning_flow
from tests.workspaces import START, make_workspace, metrics, one, rows
from warehouse.workspace import Workspace

pytestmark = pytest.mark.usefixtures("prefect")

CORNERS = [(10, 0), (10, 10), (0, 12)]
REGIONS = {
    "free": [(10, 0), (-10, 10), (20, 10), (-10, 0), (10, 20), (0, 20), (20, 0), (-10, 20), (20, 20)],
    "far": [(400, 0), (400, 400), (0, 400)],
    "orders": CORNERS,
    "cut": CORNERS,
    "metres": CORNERS,
}
KM = {(0, 1): 13, (0, 2): 18.4, (0, 3): 15.6, (1, 2): 13, (1, 3): 20.3, (2, 3): 13.3}
TUESDAY = START + dt.timedelta(days=1)


@pytest.fixture(scope="module")
def odd(prefect, tmp_path_factory):
    """One run, with a region for each oddity. A region's nodes are NAME0, its depot, NAME1, ..."""
    sites = ["site_id,kind,region,x,y,capacity,stock,holding_cost,shortage_cost,hours"]
    for name, places in REGIONS.items():
        sites.append(f"{name}0,depot,{name},0,0,,,,,")
        sites += [f"{name}{k},site,{name},{x},{y},100,2,0.01,200," for k, (x, y) in enumerate(places, 1)]
    sites[sites.index("orders3,site,orders,0,12,100,2,0.01,200,")] += "mon"
    distances = "from_site,to_site,km\n" + "".join(
        f"metres{a},metres{b},{1000 * km}\ncut{a},cut{b},{'null' if b == 3 else km}\n" for (a, b), km in KM.items()
    )
    space = make_workspace(
        tmp_path_factory.mktemp("odd"),
        "\n".join(sites),
        {"distances": distances, "orders": f"date,site_id,quantity\n{TUESDAY},orders2,55\n{TUESDAY},orders3,20\n"},
        fleet={"vehicles": 1, "capacity": 400},
        regions={"free": {"cost_per_km": 0, "fixed_cost": 100}},
        transshipment={"enabled": False},
        solver={"work_limit": 0.2},
    )
    planning_flow(str(space.root))
    return space


def warnings(space, region):
    lines = one(space, "SELECT warnings FROM runs").splitlines()
    return "\n".join(line for line in lines if line.startswith(f"{region}: "))


def test_free_kilometres_still_go_the_short_way_round(odd):
    assert rows(odd, "SELECT stops, round(distance_km) FROM routes WHERE region = 'free'") == [(9, 100)]


def test_no_route_outlasts_its_day_and_the_run_says_so(odd):
    assert one(odd, "SELECT max(minutes) FROM routes WHERE region = 'far'") == pytest.approx(1200)
    assert "held to 24 hours" in warnings(odd, "far")


def test_an_order_is_met_and_one_that_cannot_be_is_named(odd):
    assert one(odd, "SELECT quantity FROM deliveries WHERE site_id = 'orders2' AND date = ?", TUESDAY) >= 55
    assert re.search(f"order of orders3 for 20 on {TUESDAY} cannot be met.*closed", warnings(odd, "orders"))
    assert one(odd, "SELECT fill_rate FROM run_regions WHERE region = 'orders'") == 1


def test_no_truck_goes_where_there_is_no_road(odd):
    assert rows(odd, "SELECT DISTINCT site_id FROM deliveries WHERE region = 'cut' ORDER BY 1") == [
        ("cut1",),
        ("cut2",),
    ]
    assert re.search("serves only.*cut3.*road", warnings(odd, "cut").splitlines()[0])


def test_a_matrix_in_metres_gives_a_tour_in_km(odd):
    assert one(odd, "SELECT distance_km FROM routes WHERE region = 'metres'") == pytest.approx(54.9)
    assert "metres" in warnings(odd, "metres").removeprefix("metres")


def test_the_first_warning_says_why_nothing_is_driven(sirp, tmp_path):
    make_workspace(tmp_path, plan={"lot_size": 90}, transshipment={"enabled": False})
    status, printed = sirp("run", "-C", tmp_path)
    first = next(line for line in printed.splitlines() if line.startswith("Warning"))
    assert (status, "lot_size" in first) == (0, True)


def copy_of(shared, name, folder):
    root = shutil.copytree(shared / "data" / name, folder / name, copy_function=shutil.copyfile)
    root.chmod(0o755)
    return root


@pytest.mark.parametrize("name", ["bikes", "atm"])
def test_half_the_room_and_no_carrier_still_get_a_plan_that_serves(shared, tmp_path, name):
    root = copy_of(shared, name, tmp_path)
    settings = root / "sirp.toml"
    settings.write_text(re.sub(r"\[transshipment\][^[]*", "[evaluation]\nscenarios = 0\n", settings.read_text()))
    sites = pd.read_csv(root / "sites.csv", dtype={"site_id": str})
    sites.assign(capacity=sites["capacity"] // 2).to_csv(root / "sites.csv", index=False)
    planning_flow(str(root), changes=Changes(time_limit=3))
    assert metrics(Workspace.open(root))["fill_rate"] > 0.85


def test_the_bakery_keeps_its_hours_shifts_and_access(shared, tmp_path):
    space = Workspace.open(copy_of(shared, "bakery", tmp_path))
    planning_flow(str(space.root), changes=Changes(time_limit=4))
    assert metrics(space)["fill_rate"] > 0.9
    assert one(space, "SELECT count(DISTINCT product) FROM deliveries") == 3
    outside = "departure_time::TIME < '05:00' OR return_time::TIME > '14:00' OR isodow(date) = 7 OR load > capacity"
    assert rows(space, f"FROM routes WHERE {outside}") == []
    stops = "FROM deliveries JOIN sites USING (site_id)"
    assert rows(space, f"{stops} WHERE vehicle_types = 'van' AND vehicle_type != 'van' OR quantity % 10 > 0") == []
    assert rows(space, f"{stops} WHERE hours = '05:30-08:00' AND arrival_time::TIME > '08:00'") == []
