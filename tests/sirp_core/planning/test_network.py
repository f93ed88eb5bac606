import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.errors import InputError
from schemas.settings.file import parse_settings
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network import split_into_networks
from sirp_core.planning.network.fitting import fit
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.periods import DAY, Calendar
from tests.regions import network_of, varied, with_rows
from tests.workspaces import SITES, START

HEADER = "date,site_id,quantity\n"


def instance_of(network, periods=7):
    scenarios = fit(network, START, periods).scenarios
    return build_instance(network, START, scenarios, opening_stock(network, START).quantity).declared


def steady(quantity=10, last=START - DAY):
    dates = pd.date_range(end=last, periods=70)
    return HEADER + "".join(f"{date:%F},{site},{quantity}\n" for date in dates for site in ("007", "7", "<b>*x*"))


@given(
    st.sampled_from(["day", "week", "month"]),
    st.integers(0, 6),
    st.dates(dt.date(1990, 1, 1), dt.date(2090, 1, 1)),
    st.integers(-50, 50),
)
def test_periods_tile_the_calendar(period, weekday, date, count):
    calendar = Calendar(period, weekday)
    assert date in calendar.days(calendar.floor(date))
    assert calendar.count(date, calendar.shift(date, count)) == count
    assert calendar.shift(calendar.shift(date, count), -count) == calendar.floor(date)


def test_weeks_begin_on_the_day_that_weekly_rows_are_dated(plain):
    demand = HEADER + "".join(f"{date:%F},7,70\n" for date in pd.date_range(end="2024-03-01", periods=9, freq="7D"))
    assert with_rows(plain, {"demand": demand}, plan={"period": "week"}).next_start == dt.date(2024, 3, 8)


@pytest.mark.slow
def test_degrees_are_measured_on_the_globe(tmp_path):
    sites = "site_id,kind,latitude,longitude,capacity,stock,holding_cost,shortage_cost\n"
    sites += "D,depot,60,10,,,,\n7,site,61,10,9,1,0,\n"
    assert network_of(tmp_path, sites=sites).km[0, 1] == pytest.approx(111.195, abs=0.001)


@pytest.mark.slow
def test_every_rule_reaches_the_instance(tmp_path):
    sites = SITES.replace("shortage_cost", "shortage_cost,min_stock,closed_days").replace("D,depot,0,0,,,,", "")
    sites = sites.replace("6,0.05,20", "6,0.05,,2,tue").replace("20\n", "20,,\n") + "D,depot,0,0,,500,0.01,,,\n"
    files = {
        "distances": "from_site,to_site,km,minutes\nD,007,8,30\n007,D,9,\nD,7,11,\n",
        "visits": "date,site_id,rule\n2024-03-04,007,pinned\n2024-03-06,007,forbidden\n2024-03-07,007,closed\n",
        "supply": "date,quantity\n2024-03-05,40\n",
    }
    fleet = {"cost_per_km": 2, "speed_kmh": 60, "max_route_minutes": 90, "service_minutes": 5}
    fleet |= {"days_off": ["sunday", "2024-03-08"], "vehicles_on": {"saturday": 1}}
    network = network_of(
        tmp_path, sites=sites, files=files, fleet=fleet, plan={"min_delivery": 4}, transshipment={"max_km": 6}
    )
    instance = instance_of(network)
    assert instance.travel_cost[:3, :3].tolist() == [[0, 16, 22], [18, 0, 10], [22, 10, 0]]
    assert instance.travel_minutes[0].tolist() == [0, 30, 11, 13]
    assert (instance.fleet.max_route_minutes, instance.fleet.service_minutes, instance.visits.min_delivery) == (
        90,
        5,
        4,
    )
    assert instance.available[0].tolist() == [2, 2, 2, 2, 0, 1, 0]
    assert np.argwhere(instance.visits.closed).tolist() == [[0, 3], [1, 1]]
    assert np.argwhere(instance.visits.forbidden).tolist() == [[0, 2]]
    assert np.argwhere(instance.pinned).tolist() == [[0, 0]]
    assert np.argwhere(np.isfinite(instance.lane_cost)).tolist() == [[1, 2], [2, 1]]
    assert (instance.reserve.tolist(), instance.sites.shortage_cost.tolist()) == ([0, 2, 0], [20, np.inf, 20])
    assert (instance.depot.stock, instance.supply[:3].tolist()) == (500, [0, 40, 0])


def test_a_week_with_a_day_off_can_be_driven(plain):
    network = varied(plain, plan={"period": "week"}, fleet={"days_off": "sunday"})
    instance = instance_of(network, 2)
    assert instance.available[0].tolist() == [2, 2]
    assert instance.scenarios.mean == pytest.approx(np.full((3, 2), 70), rel=0.1)


@pytest.mark.slow
def test_without_coordinates_every_distance_must_be_given(tmp_path):
    sites = "site_id,kind,capacity,stock,holding_cost,shortage_cost\nD,depot,,,,\nA,site,9,1,0,\nB,site,9,1,0,\n"
    network = network_of(tmp_path, sites=sites, files={"distances": "from_site,to_site,km\nD,A,1\nD,B,2\n"})
    with pytest.raises(InputError, match="no distance between A and B"):
        instance_of(network)


def test_the_newest_count_before_the_start_is_rolled_forward(plain):
    counts = HEADER + "2024-02-20,007,1\n2024-03-01,007,45\n2024-03-03,7,33\n2024-03-04,7,1\n"
    network = with_rows(plain, {"demand": steady(), "stock": counts})
    opening = opening_stock(network, START)
    assert opening.quantity[1:, 0].tolist() == [25, 33, 30]
    assert opening.estimated[1:, 0].tolist() == [True, False, False]
    # Days whose demand is not yet known count as usual ones, and stock does not go below zero.
    assert opening_stock(network, START + 2 * DAY).quantity[1:, 0].tolist() == [5, 0, 30]


def test_a_count_within_a_week_loses_only_what_was_sold_after_it(plain):
    files = {"demand": steady(), "stock": HEADER + "2024-02-29,007,45\n"}
    assert opening_stock(with_rows(plain, files, plan={"period": "week"}), START).quantity[1] == 15


def test_nothing_dated_from_the_start_on_leaks_in(plain):
    later = "".join(f"{START + days * DAY},007,5000\n" for days in range(9))
    innocent = instance_of(with_rows(plain, {"demand": steady()}))
    told = instance_of(with_rows(plain, {"demand": steady() + later, "stock": HEADER + later}))
    assert np.array_equal(innocent.scenarios.demand, told.scenarios.demand)
    assert np.array_equal(innocent.sites.stock, told.sites.stock)


@pytest.mark.slow
def test_stale_history_and_new_sites_get_warnings(tmp_path):
    network = network_of(tmp_path, sites=SITES + "new,site,1,1,60,6,0.05,20\n", files={"demand": steady()})
    assert "stale" not in " ".join(map(str, fit(network, START + DAY, 3).notices))
    stale, new = map(str, fit(network, START + 9 * DAY, 3).notices)
    assert "stale: the newest is of 2024-03-03" in stale
    assert "no demand history for new" in new


def test_the_users_forecast_is_the_centre_and_their_scenarios_are_used_whole(plain):
    forecast = steady(25, last=START + 2 * DAY)
    network = with_rows(plain, {"forecast": forecast}, scenarios={"method": "paper", "uplift": 0.2})
    assert fit(network, START, 3).scenarios.demand[:, 0, 0, 0] == pytest.approx([24, 30, 36])

    own = "scenario,probability," + HEADER
    for name, chance, quantity in (("low", 0.25, 3), ("high", 0.75, 9)):
        own += "".join(f"{name},{chance},{START},{site},{quantity}\n" for site in ("007", "7", "<b>*x*"))
    network = with_rows(plain, {"scenarios": own})
    assert fit(network, START, 1).scenarios.mean.ravel().tolist() == [7.5] * 3
    with pytest.raises(InputError, match="no demand for 007 on 2024-03-05"):
        fit(network, START, 2)


@pytest.mark.parametrize(
    ("plan", "horizon"),
    [
        ({}, 7),
        ({"commit": 3}, 7),
        ({"commit": 6}, 12),
        ({"commit": 10}, 20),
        ({"commit": 7, "horizon": 7}, 7),
        ({"commit": 10, "horizon": 10}, 10),
        ({"commit": 7, "horizon": 9}, 9),
        ({"horizon": 1}, 1),
    ],
)
def test_a_plan_looks_beyond_what_it_commits(plain, plan, horizon):
    settings = parse_settings({"fleet": {"vehicles": 1, "capacity": 9}, "plan": plan})
    assert split_into_networks(plain.records, settings)[0].settings.plan.horizon == horizon


def test_settings_for_a_region_that_does_not_exist_are_refused(plain):
    with pytest.raises(InputError, match=r"regions\.defualt.*did you mean default"):
        varied(plain, regions={"defualt": {"vehicles": 1}})


def test_a_depot_may_have_a_fleet_of_its_own(plain):
    network = varied(plain, {"vehicles": 5, "vehicle_capacity": 70.0})
    assert (network.fleet.vehicles, network.fleet.capacity) == (5, 70)
    assert network.without(["vehicles"]).fleet.vehicles == 2
