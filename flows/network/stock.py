"""The stock that a plan starts from: the newest figure for each node, rolled forward."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flows.network.calendar import DAY
from flows.network.network import Network
from sirp_core.arrays import Flags, Floats
from sirp_core.scenarios.history import known_mean

USUAL_PERIODS = 8
"""Unknown demand is taken to be the mean of up to this many like periods before it."""


@dataclass(frozen=True, eq=False)
class OpeningStock:
    """Each array is [node]."""

    quantity: Floats
    """NaN for an unlimited depot."""
    estimated: Flags
    counted: Flags
    """Whether the figure it comes from is a count, rather than the sites file's."""
    source_date: np.ndarray
    source_quantity: Floats


def opening_stock(network: Network, start: dt.date) -> OpeningStock:
    eve = np.datetime64(start - DAY)
    quantity = network.column("stock")
    as_of, counted = np.full(len(quantity), eve), np.zeros(len(quantity), dtype=bool)

    # The sites file's stock has no date until a plan begins from it. Once edited, it is a new figure.
    stated = _newest_before(network.records.stated_stock, "planned_from", start)
    stated = stated[stated["quantity"].to_numpy() == quantity[network.node_of(stated["site_id"])]]
    as_of[network.node_of(stated["site_id"])] = stated["date"].to_numpy()

    counts = _newest_before(network.records.stock, "date", start)
    counts = counts[np.isfinite(quantity[network.node_of(counts["site_id"])])]
    nodes = network.node_of(counts["site_id"])
    quantity[nodes], as_of[nodes], counted[nodes] = counts["quantity"], counts["date"].to_numpy(), True

    rolled = _roll_forward(network, quantity, as_of, start) if (as_of < eve).any() else quantity
    return OpeningStock(rolled, as_of < eve, counted, as_of, quantity)


def _newest_before(rows: pd.DataFrame, column: str, start: dt.date) -> pd.DataFrame:
    return rows[rows[column] < pd.Timestamp(start)].sort_values(column).drop_duplicates("site_id", keep="last")


def _roll_forward(network: Network, stock: Floats, as_of: np.ndarray, start: dt.date) -> Floats:
    calendar, records = network.calendar, network.records
    first = calendar.floor(as_of.min().item() + DAY)
    periods = calendar.count(first, start)

    def since(rows: pd.DataFrame, place: str = "site_id") -> Floats:
        later = rows["date"].to_numpy() > as_of[network.node_of(rows[place])]
        return network.totals(rows[later], first, periods, place)

    # [node, period]: how much of the period lies after the figure.
    edges = np.array(calendar.dates(first, periods + 1), dtype="datetime64[D]")
    share = np.clip((edges[1:] - as_of[:, None] - np.timedelta64(1, "D")) / np.diff(edges), 0, 1)

    driven = records.deliveries[records.deliveries["committed"]]
    change = np.nan_to_num(since(driven))
    change += np.nan_to_num(since(records.dispatches, "to_site")) - np.nan_to_num(
        since(records.dispatches, "from_site")
    )
    change[0] -= np.nan_to_num(since(driven.assign(site_id=network.node_ids[0]))[0])
    standing = np.isnan(network.totals(records.supply, first, periods)[0])
    change[0] += np.nan_to_num(since(records.supply)[0]) + network.supply(first, periods) * standing * (share[0] == 1)
    demand = _demand_or_usual(network, start, periods) * share[1:]
    if ((share > 0) & (share < 1)).any():
        # A count within a week or a month: daily rows tell what was sold after it.
        daily = network.totals(records.demand.assign(quantity=1.0), first, periods) > 1
        demand = np.where((daily & (share < 1))[1:], np.nan_to_num(since(records.demand)[1:]), demand)
    change[1:] -= demand

    capacity, held_back = np.r_[np.inf, network.column("capacity")[1:]], np.r_[0, network.column("min_stock")[1:]]
    for period in range(periods):
        stock = np.clip(stock + change[:, period], np.minimum(held_back, stock), np.maximum(capacity, stock))
    return stock


def _demand_or_usual(network: Network, start: dt.date, periods: int) -> Floats:
    """[site, period]: demand in the last periods before `start`."""
    known = network.recorded_before(start).quantity
    known = np.pad(known, ((0, 0), (max(0, periods - known.shape[1]), 0)), constant_values=np.nan)
    step = 7 if network.calendar.period == "day" else 1
    demand, overall = known.copy(), known_mean(known, axis=1, default=0.0)
    for period in range(known.shape[1] - periods, known.shape[1]):
        unknown = np.isnan(known[:, period])
        if unknown.any():
            like = known[unknown, period::-step]
            like = np.where(np.isfinite(like).cumsum(axis=1) <= USUAL_PERIODS, like, np.nan)
            demand[unknown, period] = known_mean(like, axis=1, default=overall[unknown])
    return demand[:, -periods:]
