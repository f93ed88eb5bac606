"""Fleets, hours, products and distances, from a workspace to an instance."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sirp_core
from schemas.settings.file import override
from sirp_core import Route, Stop
from sirp_core.planning.input_checks import NEEDS_THE_CLOCK, check_inputs
from sirp_core.planning.network.geography import measure
from sirp_core.planning.network.instances import timed
from sirp_core.planning.periods import DAY
from sirp_core.planning.policy import announcing
from sirp_core.planning.region import long_duties
from tests.regions import network_of, varied
from tests.regions import steady_instance as instance_of
from tests.workspaces import START

TYPES = {
    "truck": {"vehicles": 1, "capacity": 300, "cost_per_km": 3, "shift": "05:00-14:00", "compartments": [200, 100]},
    "van": {"vehicles": 3, "capacity": 80, "max_trips": 2, "reload_minutes": 20, "vehicles_on": {"tuesday": 1}},
}


@pytest.fixture(scope="module")
def fuels(tmp_path_factory):
    files = {
        "site_products": "site_id,product,capacity,stock,holding_cost,shortage_cost,supply\n"
        "D,diesel,,500,0.01,,30\nA,diesel,100,10,0.1,9,\nA,gas,50,5,0.2,,\nB,gas,40,4,0.3,7,\n",
        "demand": "date,site_id,product,quantity\n"
        + "".join(f"{START - k * DAY},A,diesel,9\n{START - k * DAY},B,gas,2\n" for k in range(1, 15))
        + f"{START - 14 * DAY},A,gas,1\n",
        "orders": f"date,site_id,product,quantity\n{START + DAY},B,gas,12\n",
    }
    return network_of(
        tmp_path_factory.mktemp("fuels"),
        sites="site_id,kind,x,y,hours,vehicle_types,max_stops,service_minutes\nD,depot,0,0,,,,\n"
        "A,site,3,4,mon 6-8,van,2,\nB,site,6,8,,,,25\n",
        files=files,
        products={"diesel": {"size": 1}, "gas": {"size": 2}},
        fleet={"types": TYPES, "cost_per_km": 2, "service_minutes": 10},
        transshipment={"fixed_cost": 25},
        reading={"missing": "zero"},
    )


def test_a_plain_workspace_gets_retains_and_no_other_new_rule(plain):
    instance = instance_of(plain).declared
    assert (instance.fleet.types, instance.products, instance.travel_minutes) == ((), (), None)
    assert (instance.fleet.vehicles, instance.fleet.capacity, instance.fleet.max_route_minutes) == (2, 100, None)
    assert [name for name, value in vars(instance.visits).items() if value not in (None, 0, ())] == ["change_cost"]
    assert 0 < instance.retain_cost < 20


@pytest.mark.parametrize(
    ("plan", "cost"), [({"retain_cost": 0}, 0), ({"retain_cost": False}, None), ({"formulation": "paper"}, None)]
)
def test_retains_can_be_priced_or_turned_off(plain, plan, cost):
    assert instance_of(varied(plain, plan=plan)).retain_cost == cost


def test_products_and_types_reach_the_instance_and_its_file(fuels, tmp_path):
    sirp_core.write_instance(instance_of(fuels), tmp_path / "instance.json")
    instance = sirp_core.read_instance(tmp_path / "instance.json")
    assert (instance.product_ids, instance.sizes.tolist()) == (("diesel", "gas"), [1, 2])
    assert instance.stocked.tolist() == [[True, True], [False, True]]
    assert instance.opening_stock.tolist() == [[500, np.inf], [10, 5], [0, 4]]
    assert (instance.sites.shortage_cost[0].tolist(), instance.supply[1].tolist()) == ([9, np.inf], [30, 0])
    assert (np.argwhere(instance.orders).tolist(), instance.orders.sum()) == ([[1, 1, 1]], 12)
    truck, van = instance.vehicle_types
    assert (truck.cost_factor * instance.travel_cost[0, 1], van.cost_factor * instance.travel_cost[0, 1]) == (15, 10)
    assert (truck.shift, truck.compartments, van.max_trips, van.reload_minutes) == ((300, 840), (200, 100), 2, 20)
    assert instance.available.tolist() == [[1, 1, 1], [3, 1, 3]]
    assert (instance.admits.tolist(), instance.max_stops.tolist()) == ([[False, True], [True, True]], [2, 1])
    assert (instance.service_minutes.tolist(), instance.transshipment.fixed_cost) == ([10, 25], 25)
    assert instance.windows[0, 0].tolist() == [[360, 480]]
    assert instance.open.tolist() == [[True, False, False], [True] * 3]


def test_a_rare_product_has_zeros_for_as_long_as_any_is_recorded(fuels):
    assert fuels.demand(START - DAY, 1)[:, 0].tolist() == [[9, 0], [0, 2]]
    assert np.nansum(fuels.history(START).demand, axis=1).tolist() == [[126, 1], [0, 28]]
    assert fuels.figure("capacity")[1:, 1].tolist() == [50, 40]


def in_force(*rows):
    columns = ["date", "vehicle", "trip", "stop_number", "site_id", "product", "quantity", "start_date"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(("date", "start_date"), "datetime64[s]"))


def test_routes_in_force_carry_trips_and_products(fuels):
    stops = [(1, 1, "A", "diesel", 5), (1, 1, "A", "gas", 2), (1, 2, "B", "gas", 3), (2, 1, "A", "gas", 4)]
    deliveries = in_force(*((START, 2, *stop, START) for stop in stops))
    network = replace(fuels, records=replace(fuels.records, deliveries=deliveries))
    assert network.routes_in_force(START, 3) == (
        Route(1, 2, (Stop("A", 7, {"diesel": 5, "gas": 2}), Stop("B", 3, {"gas": 3})), 1),
        Route(1, 2, (Stop("A", 4, {"gas": 4}),), 2),
    )


@pytest.mark.parametrize(
    ("planned_from", "plan", "announced"),
    [
        (START - DAY, {}, [[0, 0]]),
        (START - DAY, {"commit": 2}, [[0, 0], [1, 1]]),
        (START - DAY, {"change_cost": 0}, []),
        (START, {}, []),
    ],
)
def test_visits_are_announced_by_an_earlier_start_for_the_periods_to_commit(plain, planned_from, plan, announced):
    stops = [(START + k * DAY, 1, 1, 1, site, None, 9, planned_from) for k, site in enumerate(plain.site_ids)]
    network = varied(plain, records={"deliveries": in_force(*stops)}, plan=plan)
    instance = announcing(instance_of(network), network.routes_announced(START), network.settings.plan.commit)
    assert np.argwhere(instance.announced).tolist() == announced


def test_types_have_travel_costs_when_the_fleet_has_none(plain):
    types = {"own": {}, "hired": {"cost_per_km": 4}}
    instance = instance_of(varied(plain, fleet={"cost_per_km": 0, "types": types}, transshipment={"max_km": 6}))
    assert [kind.cost_factor * instance.travel_cost[0, 1] for kind in instance.vehicle_types] == [0, 20]
    assert instance.lane_cost[1].tolist() == [np.inf, np.inf, 0, np.inf]
    assert instance.travel_minutes[0, 1] == 7.5


def test_vehicles_leave_early_for_a_site_unless_their_departure_is_set(plain, tmp_path):
    hours = {"hours": [None, "06:00-07:00", None, None]}
    sirp_core.write_instance(instance_of(varied(plain, hours)).declared, tmp_path / "instance.json")
    assert sirp_core.read_instance(tmp_path / "instance.json").vehicle_types[0].shift == (352, 352 + 1440)
    for departure, shift in (({}, 352), ({"departure": "08:00"}, 480)):
        network = varied(plain, hours, fleet=departure)
        network = replace(network, settings=override(network.settings, {"plan.horizon": 2}))
        assert instance_of(network).vehicle_types[0].shift[0] == shift
    network = varied(plain, fleet={"departure": "06:30"})
    assert timed(network, instance_of(network)).vehicle_types[0].shift == (390, np.inf)


def test_a_night_shift_serves_what_opens_the_next_morning(plain):
    hours = {"hours": ["6-18", "tue 04:00-07:00", "22:00-02:00", "24/7"]}
    network = varied(plain, hours, fleet={"shift": "21:00-06:00"})
    windows = np.nan_to_num(instance_of(network).windows[:, 0], nan=-1, posinf=np.inf)
    assert windows.tolist() == [[[1680, 1860], [-1, -1]], [[0, 120], [1320, 1560]], [[0, np.inf], [-1, -1]]]
    assert network.by_clock
    weekly = varied(plain, hours, plan={"period": "week"})
    assert [notice.kind for notice in check_inputs(weekly, instance_of(weekly))] == [NEEDS_THE_CLOCK]


def test_in_a_week_a_site_is_open_at_the_hours_of_any_day(plain):
    network = varied(plain, {"hours": [None, "tue 8-10; fri 9-12", "closed", None]}, plan={"period": "week"})
    instance = instance_of(network)
    assert (instance.windows[0, 1].tolist(), instance.open[:, 1].tolist()) == ([[480, 720]], [True, False, True])


FAR = {"x": [0, 400, 400, 0], "y": [0, 0, 400, 400]}


@pytest.mark.parametrize(
    ("sections", "limit"),
    [
        ({}, 1440),
        ({"fleet": {"max_route_minutes": 3000}}, 3000),
        ({"fleet": {"speed_kmh": 400}}, None),
        ({"plan": {"period": "week"}}, None),
    ],
)
def test_a_vehicle_is_held_to_its_period_where_a_route_could_outlast_it(plain, sections, limit):
    assert instance_of(varied(plain, FAR, **sections)).fleet.max_route_minutes == limit


def test_long_routes_are_never_silent(plain):
    network = varied(plain, FAR)

    def warnings(network, *sites):
        route = Route(2, 1, tuple(Stop(site, 1) for site in sites))
        return " ".join(network.worded(long_duties(network, instance_of(network), [route]), START))

    assert "vehicle 1 takes 40.0 hours from 2024-03-05" in warnings(network, *network.site_ids)
    assert "held to 24 hours" in warnings(network, "007")
    assert warnings(plain, *plain.site_ids) == warnings(varied(plain, FAR, fleet={"shift": "0-24"}), "007") == ""


ROADS = 1.25 * np.array([[0, 10, 20, 30], [10, 0, 10, 20], [20, 10, 0, 10], [30, 20, 10, 0]])


def measured(km, minutes=np.nan):
    nodes = pd.DataFrame({"site_id": [*"DABC"], "x": [0, 10, 20, 30], "y": 0, "longitude": np.nan, "latitude": np.nan})
    pairs = {"from_site": np.repeat([*"DABC"], 4), "to_site": [*"DABC"] * 4, "km": km.ravel()}
    geography = measure(
        nodes, pd.DataFrame(pairs).assign(minutes=np.broadcast_to(minutes, km.shape).ravel()).dropna(subset="km"), 40
    )
    return geography, " ".join(map(str, geography.notices))


def test_metres_and_seconds_are_read_as_such():
    geography, warnings = measured(1000 * ROADS, 60 * ROADS)
    assert (geography.km.tolist(), geography.minutes.tolist()) == (ROADS.tolist(), ROADS.tolist())
    assert "metres" in warnings
    assert "seconds" in warnings


@pytest.mark.parametrize(
    ("factor", "cause"), [(1, ""), (3, ""), (1 / 1.609, "check their unit"), (60, "check their unit")]
)
def test_other_units_are_named_and_left_as_they_are(factor, cause):
    geography, warnings = measured(factor * ROADS)
    assert np.array_equal(geography.km, factor * ROADS)
    assert cause in warnings if cause else warnings == ""


def test_a_zero_is_no_road_unless_it_fills_a_triangle():
    geography, warnings = measured(np.triu(ROADS))
    assert (geography.km.tolist(), warnings) == (ROADS.tolist(), "")
    km = ROADS.copy()
    km[1, 3] = km[3, 1] = 0
    km[0, 2] = 2.5
    geography, warnings = measured(km)
    assert np.argwhere(np.isinf(geography.km) & np.isinf(geography.minutes)).tolist() == [[1, 3], [3, 1]]
    assert "0 from A to C, which lie 20.0 km apart, which is taken to mean no road" in warnings
    assert "2.5 km from D to B" in warnings


def test_no_straight_line_leads_to_a_site_that_has_no_road():
    km = ROADS.copy()
    km[3] = km[:, 3] = km[1, 2] = km[2, 1] = np.nan
    km[0, 3] = np.inf
    geography, warnings = measured(km)
    assert (geography.km[3].tolist(), geography.km[1, 2]) == ([np.inf] * 3 + [0], 10)
    assert "lacks 1 pair of" in warnings
