"""What a network's records tell of the hours in which its sites sell: timed sales, readings and trading hours.

Times are on the scale of days of `arrivals.py`.
"""

import datetime as dt
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from schemas.inputs import HOURLY
from schemas.settings.hours import parse_hours
from sirp_core.forecast.profiles import HOURS, Profile, by_steps, fit_profile
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.clock import DAY
from sirp_core.model.instance import DEPOT
from sirp_core.model.parts import Scenarios
from sirp_core.planning.network.arrivals import day_numbers, moment_of, moments
from sirp_core.planning.network.levels import LEAST_NOISE, is_empty
from sirp_core.planning.network.network import Network
from sirp_core.planning.stock import is_whole

_DAYS_USED = 56
_LONGEST_INTERVAL = 0.51
"""Days. Readings that are further apart say little of the hours between them."""
_THURSDAY = 3
"""The weekday of day 0."""
_PROFILES: WeakKeyDictionary[Network, Profile] = WeakKeyDictionary()


def profile_of(network: Network) -> Profile:
    if network not in _PROFILES:
        _PROFILES[network] = _fitted(network)
    return _PROFILES[network]


def share_sold(network: Network, node: Ints, time: Floats, day: Ints) -> Floats:
    """The share of the site's demand of `day` that comes before `time`."""
    hour = HOURS * np.clip(time - day, 0, 1)
    return profile_of(network).sold_by(node - 1, (day + _THURSDAY) % 7, hour)


def step_edges(steps: int, periods: int, now: float) -> Floats:
    """[period, edge]: the minutes between which each step's demand falls.

    The model has a delivery there for all of its step. So a step's demand begins at its middle, which is when such a
    delivery comes on average, and the day's first and last steps make up the difference.
    """
    within = np.r_[0.0, np.arange(1, steps) + 0.5, steps] * DAY / steps
    return np.maximum(DAY * np.arange(periods)[:, None] + within, now)


def in_steps(network: Network, start: dt.date, scenarios: Scenarios, steps: int, seed: int) -> Scenarios:
    """Daily scenarios, with a timing for each day, and without what has been sold by the network's `now`."""
    local = network.local_time(start)
    periods = scenarios.demand.shape[2]
    edges = step_edges(steps, periods, network.minutes_gone(start))
    wall = local.wall(local.local(edges.ravel()).to_series()).reshape(edges.shape) / DAY
    days = np.arange(periods)[:, None]
    # When the clocks have changed, a period still has all its date's demand.
    wall[1:, 0] = days[1:, 0]
    wall[:, -1] = days[:, 0] + 1
    first = int(moment_of(start))
    sites = np.arange(len(network.site_ids))[:, None, None] + 1
    shares = np.diff(share_sold(network, sites, first + wall, first + days))
    demand = by_steps(scenarios.demand, shares, profile_of(network).steadiness, np.random.default_rng(seed))
    # What is sold in whole units stays so, and its deliveries with it.
    whole = is_whole(scenarios.demand).all(axis=(0, 1, 2))
    demand[..., whole] = np.diff(np.rint(demand[..., whole].cumsum(axis=2)), axis=2, prepend=0.0)
    return Scenarios(demand, scenarios.probability)


def gauge_intervals(network: Network) -> pd.DataFrame:
    """From each timed reading to the next: node, product, begins, ends, fall, was_empty, is_empty, refilled."""
    rows = network.records.levels
    rows = rows[rows["minute"].notna() & ~rows["stuck"]]
    rows = rows.assign(node=network.node_of(rows["site_id"]), product=network.product_of(rows), time=moments(rows))
    rows = rows.sort_values(["node", "product", "time"])
    node, product, time, level = (rows[name].to_numpy() for name in ("node", "product", "time", "quantity"))
    highest = pd.Series(level).groupby([node, product]).transform("max").to_numpy()
    empty = is_empty(level, network.figure("min_stock")[node, product], highest)
    columns = {
        "node": node[1:],
        "product": product[1:],
        "begins": time[:-1],
        "ends": time[1:],
        "fall": -np.diff(level),
        "was_empty": empty[:-1],
        "is_empty": empty[1:],
        "refilled": np.diff(level) > LEAST_NOISE * highest[1:],
    }
    return pd.DataFrame(columns)[(np.diff(node) == 0) & (np.diff(product) == 0) & (node[1:] != DEPOT)]


def sales_intervals(network: Network) -> pd.DataFrame:
    """Each hour of timed sales that is known: node, product, begins, ends, fall."""
    rows = network.records.hourly_sales
    keys = [network.node_of(rows["site_id"]), network.product_of(rows), day_numbers(rows["date"])]
    hours = np.frombuffer(b"".join(rows["by_hour"]), HOURLY).reshape(-1, HOURS).astype(float)
    sold = pd.DataFrame(hours).groupby(keys).sum().rename_axis(["node", "product", "day"])
    found = sold.melt(var_name="hour", value_name="fall", ignore_index=False).reset_index()
    found["begins"] = found["day"] + found["hour"].to_numpy(float) / HOURS
    newest = (keys[2] + rows["until"].to_numpy(float) / DAY).max(initial=-np.inf)
    # An hour whose rows are stamped at its start may be whole. One of single sales ends with the last of them.
    known = min(newest + (1 / HOURS if np.isclose(newest * HOURS, np.round(newest * HOURS)) else 0), network.time_now)
    found["ends"] = np.minimum(found["begins"] + 1 / HOURS, known)
    return found.loc[found["begins"] < found["ends"], ["node", "product", "begins", "ends", "fall"]]


def _fitted(network: Network) -> Profile:
    gauged = gauge_intervals(network)
    hidden = gauged["was_empty"] | gauged["is_empty"] | gauged["refilled"]
    gauged = gauged[~hidden & (gauged["ends"] - gauged["begins"] <= _LONGEST_INTERVAL)]
    seen = pd.concat([gauged, sales_intervals(network)], join="inner")
    first_day = int(np.ceil(seen["ends"].max())) - _DAYS_USED if len(seen) else 0
    seen = seen[seen["begins"] >= first_day]
    site, product = seen["node"].to_numpy(np.int64) - 1, seen["product"].to_numpy(np.int64)
    begins, ends = (((seen[name].to_numpy(float) - first_day) * HOURS).round(6) for name in ("begins", "ends"))
    amount = seen["fall"].to_numpy(float) * network.sizes[product]

    # A site's hour counts as watched by the share of its trade that the watched products have.
    totals = np.zeros((2, *network.stocked[1:].shape))
    np.add.at(totals[0], (site, product), amount)
    np.add.at(totals[1], (site, product), ends - begins)
    rate = ratio(totals[0].clip(min=0), totals[1], 0.0)
    weight = ratio(rate, rate.sum(axis=1, keepdims=True), 0.0)[site, product]

    counts = (np.ceil(ends) - np.floor(begins)).astype(np.int64)
    of = np.repeat(np.arange(len(seen)), counts)
    hour = np.floor(begins)[of] + np.arange(len(of)) - (counts.cumsum() - counts)[of]
    overlap = np.minimum(ends[of], hour + 1) - np.maximum(begins[of], hour)
    shape = len(network.site_ids), _DAYS_USED, HOURS
    cell = site[of] * _DAYS_USED * HOURS + hour.astype(np.int64)
    sold, watched = (
        np.bincount(cell, overlap * each[of], np.prod(shape)).reshape(shape).astype(float)
        for each in (ratio(amount, ends - begins, 0.0), weight)
    )
    twice = np.maximum(watched, 1)
    weekdays = (first_day + _THURSDAY + np.arange(_DAYS_USED)) % 7
    trading = np.array([_open_shares(text) for text in network.nodes["trading_hours"].fillna("24/7")[1:]])
    return fit_profile(sold / twice, watched / twice, weekdays, trading.reshape(-1, 7, HOURS))


def _open_shares(text: str) -> Floats:
    """[weekday, hour]"""
    hours = parse_hours(text)
    shares = np.zeros((7, HOURS))
    for weekday in range(7):
        for opens, closes in hours.windows(weekday):
            shares[weekday] += np.diff(np.clip(np.arange(HOURS + 1), opens / 60, closes / 60))
    return shares
