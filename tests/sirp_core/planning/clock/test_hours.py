"""Demand by the hour, and which networks go by the clock."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from benchmarks.replays import network_in
from sirp_core import Scenarios
from sirp_core.forecast.profiles import by_steps, fit_profile
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network.timing import in_steps, profile_of
from sirp_core.planning.replanning import from_now
from sirp_ui.templates.fuel import Stations, write_fuel_demo
from tests.regions import network_of, outcome_of, varied
from tests.workspaces import START

ALWAYS = np.ones((3, 7, 24))


def test_gauges_give_each_stations_profile(tmp_path):
    write_fuel_demo(tmp_path, sites=5)
    learnt = profile_of(network_in(tmp_path, {})).shares.cumsum(axis=2)
    assert np.abs(learnt - Stations.drawn(5, 0).hourly.cumsum(axis=1)[:, None]).max() < 0.05


def test_a_site_with_little_data_borrows_the_networks_profile_and_the_spread_of_timing_is_learnt():
    random = np.random.default_rng(0)
    evenings = np.r_[np.ones(12), np.full(12, 3)] / 48
    sold = 100 * random.dirichlet(40 * evenings, (3, 56))
    watched = np.ones(sold.shape)
    watched[2, 1:] = 0
    sold[2] = watched[2]
    profile = fit_profile(sold, watched, np.arange(56) % 7, ALWAYS)
    mornings = profile.shares[:, :, :12].sum(axis=2).mean(axis=1)
    assert mornings[:2] == pytest.approx(0.25, abs=0.03)
    assert 0.3 < mornings[2] < 0.45
    assert profile.steadiness == pytest.approx(40, rel=0.3)


def test_scenarios_keep_each_days_total_and_differ_in_its_timing():
    random = np.random.default_rng(0)
    daily = random.uniform(50, 150, (400, 3, 2, 1))
    hourly = by_steps(daily, np.full((3, 2, 24), 1 / 24), np.full(3, 24.0), random).reshape(400, 3, 2, 24)
    assert hourly.sum(axis=3) == pytest.approx(daily[..., 0])
    by_noon = hourly[..., :12].sum(axis=3) / daily[..., 0]
    assert (by_noon.mean(), by_noon.std()) == pytest.approx((0.5, 0.1), rel=0.05)


def test_daily_demand_falls_in_the_trading_hours_that_are_left(plain):
    network = varied(plain, {"trading_hours": [None, "08:00-18:00", "mon 20:00-04:00", None]})
    assert (network.by_clock, plain.by_clock) == (True, False)
    network = network.at(dt.datetime.combine(START, dt.time(13)))
    demand = in_steps(network, START, Scenarios(np.full((1, 3, 2, 1), 240.0), np.ones(1)), 24, 0).demand[0, ..., 0]
    assert demand.reshape(3, 2, 24).sum(axis=2).tolist() == [[120, 240], [240, 240], [110, 240]]
    assert not demand[0, 18:31].any()


def test_the_sales_so_far_come_off_the_opening_stock(tmp_path):
    hours = pd.date_range(end=f"{START} 11:00", periods=24 * 21 + 12, freq="h")
    sales = [
        f"{hour},{site},{3 if hour.date() == START else 1}"
        for hour in hours
        for site in ("7", "<b>*x*")
        if hour.hour > 7
    ]
    network = network_of(tmp_path, files={"demand": "\n".join(["date,site_id,quantity", *sales])})
    (network,) = from_now([network], START, dt.datetime.combine(START, dt.time(14)))
    assert opening_stock(network, START).quantity[3, 0] == 30 - 4 * 3 - 2


def test_by_the_day_an_empty_site_is_served_first_if_that_is_free(plain):
    for empty, first in ((1, "007"), (3, "<b>*x*")):
        stock = [np.nan, 11, 11, 11]
        stock[empty] = 0
        network = varied(plain, figures={"stock": stock}, fleet={"vehicles": 1}, transshipment={"enabled": False})
        tables = outcome_of(network).tables
        assert tables["deliveries"].query("committed")["site_id"].tolist()[::3] == [first]
        assert tables["run_regions"]["solver_status"][0] == "optimal"
        assert tables["stock_projection"].query("site_id == @first")["dry_at"].iloc[0] == pd.Timestamp(START)
