"""From a network's records to the entries of its ledger."""

import datetime as dt
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from sirp_core.model.arrays import Flags, Floats
from sirp_core.planning.ledger.figures import known_stock
from sirp_core.planning.network.levels import day_numbers, deliveries_made
from sirp_core.planning.network.network import Network
from sirp_core.planning.stock.ledger import Entries, Figures, Ledger, keep_ledger, or_usual
from sirp_core.planning.stock.step import Moves, Storage

_BEFORE_ANY_DEMAND = 366
"""Days. A figure that is older still, as with a slip in its year, is taken to be of that age."""


@dataclass(frozen=True, eq=False)
class Books:
    """Arrays have a last axis for products, even if there is one."""

    dates: list[dt.date]
    """Of the periods."""
    entries: Entries
    ledger: Ledger
    figures: pd.DataFrame
    """Those of `known_stock` that are the last of their `period`."""
    demand_known: Flags
    """[period, site, product]"""

    @property
    def counted(self) -> Flags:
        """[period, node, product]"""
        counted, figures = np.zeros(self.ledger.closing.shape, bool), self.entries.figures
        counted[figures.period, figures.node, figures.product] = self.figures["counted"]
        return counted


_NEWEST: WeakKeyDictionary[Network, tuple[dt.date, Books]] = WeakKeyDictionary()
"""A run publishes its books and then opens from them, and keeps them only once."""


def books_of(network: Network, end: dt.date) -> Books:
    """From the oldest figure up to the period that begins on `end`, by what is dated before then."""
    kept = _NEWEST.get(network)
    if kept is None or kept[0] != end:
        kept = _NEWEST[network] = end, _books(network, end)
    return kept[1]


def _books(network: Network, end: dt.date) -> Books:
    calendar, records = network.calendar, network.records
    figures = known_stock(network, end)
    history = _by_period(network, network.recorded_before(end).quantity)
    earliest = np.datetime64(calendar.shift(end, -len(history))) - _BEFORE_ANY_DEMAND
    first = calendar.floor(max(np.datetime64(int(figures["day"].min()), "D"), earliest).item())
    periods = calendar.count(first, end)
    dates = calendar.dates(first, periods + 1)
    edges = np.array(dates, "datetime64[D]").astype(np.int64)

    figures["period"] = (np.searchsorted(edges, figures["day"], side="right") - 1).clip(min=0)
    figures = figures.drop_duplicates(["period", "node", "product"], keep="last").sort_values("period", kind="stable")
    history = np.pad(history, ((max(0, periods - len(history)), 0), (0, 0), (0, 0)), constant_values=np.nan)
    demand = or_usual(history, 7 if calendar.period == "day" else 1)[-periods:]
    made, reported = deliveries_made(records, calendar), set(map(calendar.floor, records.delivered_dates))
    entries = Entries(
        deliveries=np.nan_to_num(_by_period(network, network.totals(made, first, periods)[1:])),
        confirmed=np.array([date in reported for date in dates[:-1]]),
        supply=network.with_product_axis(network.supply(first, periods)),
        demand=demand,
        moves=_moves(network, first, periods),
        figures=_within_periods(network, figures, edges, made, demand),
    )
    capacity, least = (network.with_product_axis(network.figure(name))[1:] for name in ("capacity", "min_stock"))
    storage = Storage(capacity, least, network.settings.plan.formulation == "paper")
    return Books(dates[:-1], entries, keep_ledger(storage, entries), figures, np.isfinite(history[-periods:]))


def _by_period(network: Network, table: Floats) -> Floats:
    return np.ascontiguousarray(network.with_product_axis(table).swapaxes(0, 1))


def _moves(network: Network, first: dt.date, periods: int) -> dict[int, Moves]:
    rows = network.records.dispatches
    period, product = network.calendar.locate(rows["date"], first, periods), network.product_of(rows)
    origin, destination = network.node_of(rows["from_site"]), network.node_of(rows["to_site"])
    quantity = rows["quantity"].to_numpy(float)[:, None] * (product[:, None] == np.arange(len(network.product_ids)))
    groups = pd.Series(period).groupby(period).indices
    return {int(period[at[0]]): Moves(origin[at], destination[at], quantity[at]) for at in groups.values()}


def _within_periods(
    network: Network, figures: pd.DataFrame, edges: np.ndarray, made: pd.DataFrame, demand: Floats
) -> Figures:
    """With what followed each figure in its period: one of a morning, or of a day inside a week or a month."""
    period, node, product = (figures[name].to_numpy() for name in ("period", "node", "product"))
    change, doubtful = np.zeros((2, len(figures)))
    early = np.flatnonzero(figures["time"].to_numpy() < edges[period + 1])
    if len(early):
        shape = len(edges), len(network.node_ids), len(network.product_ids)
        which = np.full(shape, -1)
        which[period[early], node[early], product[early]] = early
        day, time = figures["day"].to_numpy(), figures["time"].to_numpy()

        def sums(rows: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
            """[figure]: what the rows of its period have on its date, what on later dates, and how many they are."""
            when, of = day_numbers(rows["date"]), network.product_of(rows)
            # Dates outside the ledger fall on the spare last period, which has no figures.
            figure = which[np.searchsorted(edges, when, side="right") - 1, network.node_of(rows["site_id"]), of]
            inside = (figure >= 0) & (of >= 0)
            figure, when, quantity = figure[inside], when[inside], rows["quantity"].to_numpy(float)[inside]
            weights = quantity * (when == day[figure]), quantity * (when > day[figure]), np.ones(len(figure))
            same, later, count = (np.bincount(figure, weight, len(figures)).astype(float) for weight in weights)
            return same, later, count

        rest_of_day = day + 1 - time
        delivered, delivered_later, _ = sums(made)
        loaded, loaded_later, _ = sums(made.assign(site_id=network.node_ids[0]))
        supplied, supplied_later, _ = sums(network.records.supply)
        sold, sold_later, rows = sums(network.records.demand)
        share = ((edges[period + 1] - time) / np.diff(edges)[period]).clip(max=1)
        sold_after = np.where(rows > 1, sold_later + sold * rest_of_day, share * demand[period, node - 1, product])
        # A depot that is read in the morning is read before its day's work.
        at_depot = supplied_later - loaded_later + (supplied - loaded) * (rest_of_day > 0)
        change, doubtful = np.where(node > 0, delivered_later - sold_after, at_depot), delivered * (rest_of_day > 0)
    return Figures(period, node, product, figures["quantity"].to_numpy(), change, doubtful)
