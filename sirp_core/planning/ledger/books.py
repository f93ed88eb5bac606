"""A network's books: its timed events, sorted into periods and replayed."""

import datetime as dt
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from schemas.records import LEDGER_LOOKS_BACK
from sirp_core.forecast.unknowns import known_mean
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT
from sirp_core.planning.ledger.hours import missed_sales, room_made, sold_today
from sirp_core.planning.ledger.loads import vehicle_loads
from sirp_core.planning.ledger.replay import Entries, Figures, Ledger, replay
from sirp_core.planning.ledger.terms import terms_by_period
from sirp_core.planning.network import Network
from sirp_core.planning.network.arrivals import day_number, day_numbers, deliveries_made, moments
from sirp_core.planning.network.levels import ENOUGH_OF_A_DAY, PUMPING
from sirp_core.planning.network.timing import share_sold
from sirp_core.planning.stock import Moves, is_whole

_STOCK = ["node", "product"]
_MORNING = 6 / 24
_LATEST = 8 / 24
"""A committed delivery that is so long after its planned time is no longer awaited."""
_LATEST_BY_CLOCK = 2 / 24
_INSTANT = 1e-6
_USUAL_PERIODS = 8
"""Unknown demand is taken to be the mean of up to this many like periods before it."""
_BEFORE_ANY_DEMAND = 366
"""Days. A figure that is older still, as with a slip in its year, is taken to be of that age."""


@dataclass(frozen=True, eq=False)
class Books:
    """Of the periods before some date, and of what is known of the one that begins then."""

    dates: list[dt.date]
    ledger: Ledger
    counted: Flags
    """[period, node, product]"""
    demand_known: Flags
    """[period, site, product]"""
    now: Floats
    """[node, product]: the stock after all that is known. Infinite at an unlimited depot.

    A depot's is without the period's supply, which a plan adds itself, and so negative once some of that has gone.
    """
    entries: Entries
    """These and the events below reach into the period that is under way."""
    figures: pd.DataFrame
    """The last of each period: period, node, product, day, time, quantity, counted."""
    deliveries: pd.DataFrame
    """`deliveries_made`, with period, node and product."""
    missed: Floats
    """[period, site, product]: the sales that were probably lost in the hours that a tank stood empty."""
    calls: pd.DataFrame | None = None
    """Those of `vehicle_loads`, by the clock."""
    further: tuple["Books | None", ...] = ()
    """Of the further depots. None for one whose stock is unlimited."""

    @property
    def reported(self) -> Flags:
        """[period]: some of its deliveries are."""
        return np.isin(np.arange(len(self.dates)), self.deliveries.loc[self.deliveries["reported"], "period"])


_NEWEST: WeakKeyDictionary[Network, tuple[dt.date, Books]] = WeakKeyDictionary()
"""A run publishes its books and then opens from them, and keeps them only once."""


def books_of(network: Network, end: dt.date) -> Books:
    """From the oldest figure up to the period that begins on `end`. If that is over, nothing of it is seen."""
    kept = _NEWEST.get(network)
    if kept is None or kept[0] != end:
        kept = _NEWEST[network] = end, _books(network, end)
    return kept[1]


def ledger_rows(network: Network, end: dt.date) -> pd.DataFrame:
    """The network's rows of `stock_ledger`."""
    books = books_of(network, end)
    further = [_rows(depot, own) for depot, own in zip(network.further, books.further, strict=True) if own]
    return pd.concat([_rows(network, books), *further], ignore_index=True)


def _rows(network: Network, books: Books) -> pd.DataFrame:
    kept = np.isfinite(books.ledger.closing) & network.stocked
    period, node, product = np.nonzero(kept)
    products = network.product_ids if len(network.product_ids) > 1 else [None]
    columns = {
        "region": pd.array([network.region], dtype="str").take(np.zeros_like(node)),
        "date": np.array(books.dates, "datetime64[D]").astype("datetime64[ns]")[period],
        "site_id": pd.array(network.node_ids, dtype="str").take(node),
        "product": pd.array(products, dtype="str").take(product),
        **{name: table[kept] for name, table in vars(books.ledger).items()},
        "lost": np.maximum(books.ledger.lost, np.pad(books.missed, ((0, 0), (1, 0), (0, 0))))[kept],
        "counted": books.counted[kept],
        "demand_estimated": np.pad(~books.demand_known, ((0, 0), (1, 0), (0, 0)))[kept],
    }
    return pd.DataFrame(columns, copy=False)


def or_usual(demand: Floats, cycle: int) -> Floats:
    """`demand` [period, ...] with the usual in place of each NaN. Like periods are a `cycle` apart."""
    filled = demand.reshape(len(demand), -1).copy()
    gappy = np.flatnonzero(np.isnan(filled).any(axis=0))
    series = filled[:, gappy]
    unknown = np.isnan(series)
    overall = known_mean(series, axis=0, default=0.0)
    usual = np.empty(series.shape)
    for phase in range(cycle):
        absent = unknown[phase::cycle]
        packed = np.take_along_axis(series[phase::cycle], np.argsort(absent, axis=0, kind="stable"), axis=0)
        sums = np.concatenate([np.zeros((1, len(gappy))), packed.cumsum(axis=0)])
        seen = (~absent).cumsum(axis=0)
        used = np.minimum(seen, _USUAL_PERIODS)
        total = np.take_along_axis(sums, seen, axis=0) - np.take_along_axis(sums, seen - used, axis=0)
        usual[phase::cycle] = np.where(used > 0, total / np.maximum(used, 1), overall)
    # Whole units stay whole, and a slow seller's fractions still add up.
    rounded = np.diff(np.rint(np.where(unknown, usual, 0.0).cumsum(axis=0)), axis=0, prepend=0.0)
    usual = np.where((unknown | is_whole(series)).all(axis=0), rounded, usual)
    filled[:, gappy] = np.where(unknown, usual, series)
    return filled.reshape(demand.shape)


def _books(network: Network, end: dt.date, draws: pd.DataFrame | None = None) -> Books:
    """`draws` are those of `vehicle_loads`, for a further depot."""
    calendar = network.calendar
    under_way = end >= (network.next_start or end) or end == calendar.floor(network.records.today)
    until = day_number(calendar.shift(end, 1) if under_way else end)
    figures = _known_stock(network, day_number(end), until)
    oldest = network.first_recorded(end)
    earliest = day_number(oldest) - _BEFORE_ANY_DEMAND
    first = calendar.floor(np.datetime64(max(int(figures["day"].min()), earliest), "D").item())
    since = max(oldest, calendar.floor(first - LEDGER_LOOKS_BACK))
    recorded = network.recorded(since, calendar.count(since, end))
    history = recorded.quantity.swapaxes(0, 1)
    periods = calendar.count(first, end) + 1
    dates = calendar.dates(first, periods + 1)
    edges = np.array(dates, "datetime64[D]").astype(np.int64)

    figures["period"] = _periods(edges, figures["day"]).clip(min=0)
    figures = figures.drop_duplicates(["period", *_STOCK], keep="last").sort_values("period", kind="stable")
    made = _deliveries(network, edges, until)
    calls = loaded = None
    if draws is None and network.by_clock:
        draws, calls = vehicle_loads(network, made, day_number(end))
    if draws is not None:
        loaded = draws.assign(period=_periods(edges, draws["time"]).clip(max=periods - 1))
        loaded = loaded[(loaded["site_id"] == network.node_ids[DEPOT]) & (loaded["period"] >= 0)]
    made = made[made["period"] >= 0]
    is_reported = made["reported"].to_numpy()
    cells = made["period"].to_numpy(), made["node"].to_numpy() - 1, made["product"].to_numpy()
    padding = ((max(0, periods - 1 - len(history)), 1), (0, 0), (0, 0))
    history = np.pad(history, padding, constant_values=np.nan)
    demand = or_usual(history, 7 if calendar.period == "day" else 1)[-periods:]
    known = np.isfinite(history[-periods:])

    def delivered(chosen: Flags | bool) -> Floats:
        table = np.zeros(demand.shape)
        np.add.at(table, cells, np.where(chosen, made["quantity"], 0.0))
        return table

    capacity, min_stock, standing_supply = terms_by_period(network, edges[:-1])
    supply = network.totals(network.records.supply, first, periods)[DEPOT]
    supply = np.where(np.isnan(supply), np.nan_to_num(standing_supply[:, DEPOT]), supply)
    from_levels = network.records.demand[network.records.demand["from_levels"]]
    has_sales = known & np.isnan(network.totals(from_levels, first, periods)[1:].swapaxes(0, 1))
    within = _within_periods(network, figures, edges, made, demand, supply, has_sales, loaded)
    capacity = _on_setting_out(capacity, made[~is_reported], edges)
    drawn = np.zeros(supply.shape)
    if loaded is not None:
        np.add.at(drawn, (loaded["period"], loaded["product"]), loaded["quantity"])
        drawn -= delivered(True).sum(axis=1)
    if calls is not None:
        capacity[:, 1:] += room_made(network, int(edges[0]), demand, made[~is_reported], figures)
    demand[-1] = 0.0
    entries = Entries(
        reported=delivered(is_reported),
        committed=delivered(~is_reported),
        demand=demand,
        supply=supply,
        drawn=drawn,
        moves=_moves(network, first, periods - 1),
        figures=within,
        capacity=capacity[:, 1:],
        min_stock=min_stock[:, 1:],
        sells_first=network.settings.plan.formulation == "paper",
    )
    ledger, now = replay(entries)
    now[DEPOT] -= supply[-1]
    counted = np.zeros(capacity.shape, bool)
    counted[within.period, within.node, within.product] = figures["counted"]
    missed = np.zeros(demand.shape)
    if calls is not None:
        ran_out = np.pad(recorded.sold_out.swapaxes(0, 1), padding)
        usual = or_usual(np.where(ran_out, np.nan, history), 7)[-periods:]
        sellable = (np.concatenate([ledger.opening, ledger.closing[-1:]]) - min_stock)[:, 1:].clip(min=0)
        missed = missed_sales(network, int(edges[0]), usual, sellable, made)
        if network.now:
            todays = (rows[rows["period"] == periods - 1] for rows in (made, figures))
            sold = sold_today(network, day_number(end), usual[-1], sellable[-1], *todays)
            sold = np.where(is_whole(usual).all(axis=(0, 1)), np.rint(sold), sold)
            now[1:] = np.maximum(now[1:] - sold, np.minimum(now[1:], min_stock[-1, 1:]))
    limited = [np.isfinite(depot.figure("stock")).any() for depot in network.further]
    further = tuple(
        _books(depot, end, draws) if is_limited else None
        for depot, is_limited in zip(network.further, limited, strict=True)
    )
    return Books(dates[:-2], ledger, counted[:-1], known[:-1], now, entries, figures, made, missed[:-1], calls, further)


def _periods(edges: Ints, times: pd.Series | Ints) -> Ints:
    return np.searchsorted(edges, times, side="right") - 1


def _deliveries(network: Network, edges: Ints, until: int) -> pd.DataFrame:
    """Those made before the day `until`."""
    made = deliveries_made(network.records, network.calendar, awaited=network.time_now - _LATEST_BY_CLOCK)
    site, product = np.divmod(made["stock"].to_numpy(), len(network.product_ids))
    node = network.node_of(network.records.sites["site_id"])[site]
    time = made["time"].to_numpy()
    # What is committed for the period under way is about to be planned again.
    has_left = made["reported"].to_numpy() | (made["duty"].to_numpy() < edges[-2])
    if network.now:
        has_left |= time < network.time_now
    made = made.assign(period=_periods(edges, time), node=node, product=product)
    return made[(node != DEPOT) & (time < until) & has_left]


def _on_setting_out(capacity: Floats, committed: pd.DataFrame, edges: Ints) -> Floats:
    """[period, node, product]: a delivery has the room that there was when its truck left, perhaps the night before."""
    period, node, product, duty = (committed[name].to_numpy() for name in ("period", *_STOCK, "duty"))
    then = capacity[_periods(edges, duty).clip(min=0), node, product]
    capacity[period, node, product] = 0.0
    np.maximum.at(capacity, (period, node, product), then)
    return capacity


def _known_stock(network: Network, end: int, until: int) -> pd.DataFrame:
    """Counts, readings and the sites file's `stock` up to the day `until`, oldest first.

    Every limited stock has one from before the day `end`.
    """
    records = network.records
    stated = network.figure("stock")
    today = day_number(records.today)

    def figures(rows: pd.DataFrame, chosen: Flags | bool = True) -> Floats:
        """[(time, node, product, quantity), figure]"""
        # Today has not closed, so a plan of today takes its figures with no time for the morning's.
        is_todays = np.isnan(rows["minute"].to_numpy(float)) & (day_numbers(rows["date"]) == today) & (today >= end)
        time = np.where(is_todays, today + _MORNING, moments(rows))
        node = network.node_of(rows["site_id"])
        product = network.product_of(rows)
        seen = chosen & ((time <= end) | (time < until)) & (product >= 0) & np.isfinite(stated[node, product])
        return np.array([time, node, product, rows["quantity"].to_numpy(float)])[:, seen]

    fills = records.fills.assign(quantity=records.fills["closing"], minute=np.nan).dropna(subset="quantity")
    readings = figures(records.levels, ~records.levels["stuck"].to_numpy())
    counts = np.hstack([figures(fills), readings, figures(records.stock)])
    first_count = np.full(stated.shape, np.inf)
    np.minimum.at(first_count, tuple(counts[1:3].astype(int)), _day(counts[0]).astype(float))

    # The sites file's stock has no date until a plan begins from it. Once edited, it is a new figure.
    planned = records.stated_stock.sort_values("planned_from").assign(minute=np.nan)
    last_stated = np.full(stated.shape, np.nan)
    uncounted = []
    for time, node, product, quantity in figures(planned, day_numbers(planned["planned_from"]) < end).T.tolist():
        stock = int(node), int(product)
        if quantity != last_stated[stock] and time <= first_count[stock]:
            uncounted.append((time, *stock, quantity))
            last_stated[stock] = quantity
    # One that is assumed follows the capacity, and nobody has edited it.
    is_edited = (stated != last_stated) & (network.figure("stock_assumed") == 0)
    is_new = np.isfinite(stated) & (first_count >= end) & (is_edited | np.isnan(last_stated))
    uncounted += [(end, node, product, stated[node, product]) for node, product in np.argwhere(is_new).tolist()]

    table = np.hstack([np.reshape(uncounted, (-1, len(counts))).T, counts])
    order = np.argsort(table[0], kind="stable")
    time, node, product, quantity = table[:, order]
    columns = {"day": _day(time), "time": time, "node": node.astype(int), "product": product.astype(int)}
    return pd.DataFrame(columns | {"quantity": quantity, "counted": order >= len(uncounted)})


def _day(time: Floats) -> Ints:
    """Of a figure: midnight closes the date before it."""
    return np.ceil(time).astype(np.int64) - 1


def _moves(network: Network, first: dt.date, periods: int) -> dict[int, Moves]:
    rows = network.records.dispatches
    period = network.calendar.locate(rows["date"], first, periods)
    origin = network.node_of(rows["from_site"])
    destination = network.node_of(rows["to_site"])
    is_product = network.product_of(rows)[:, None] == np.arange(len(network.product_ids))
    quantity = np.where(is_product, rows["quantity"].to_numpy(float)[:, None], 0.0)
    groups = pd.Series(period).groupby(period).indices
    return {int(period[at[0]]): Moves(origin[at], destination[at], quantity[at]) for at in groups.values()}


def _within_periods(
    network: Network,
    figures: pd.DataFrame,
    edges: Ints,
    made: pd.DataFrame,
    demand: Floats,
    supply: Floats,
    has_sales: Flags,
    loaded: pd.DataFrame | None,
) -> Figures:
    """With what came before each figure in its period. By the clock, the depot loses what is `loaded` there."""
    period, node, product, day, time = (figures[name].to_numpy() for name in ("period", *_STOCK, "day", "time"))
    at_site = node != DEPOT
    none = len(figures)
    # Events outside the ledger fall on the spare last period, which has no figures.
    figure_of = np.full((len(edges), *network.stocked.shape), none)
    figure_of[period, node, product] = np.arange(len(figures))

    def split(figure: Ints, earliest: Floats, latest: Floats, quantity: Floats) -> Floats:
        """[(before, either side, after), figure]: the sums of events that each lay within a span of time."""
        moment = np.append(time, np.nan)[figure]
        sides = latest <= moment, (earliest < moment) & (moment < latest), earliest >= moment
        return np.array([np.bincount(figure[side], quantity[side], none) for side in sides], float)

    def deliveries(chosen: Flags) -> Floats:
        names = "time", "timed", "quantity", "period", *_STOCK
        when, timed, quantity, periods, nodes, products = (made[name].to_numpy()[chosen] for name in names)
        midnight = np.floor(when)
        earliest = np.where(timed, when - PUMPING, midnight)
        overdue = np.minimum(midnight + ENOUGH_OF_A_DAY, when + (_LATEST if loaded is None else _LATEST_BY_CLOCK))
        latest = np.where(timed, when + PUMPING, np.maximum(overdue, when + PUMPING))
        span = earliest, np.minimum(latest, midnight + 1)
        left = split(figure_of[periods, nodes, products], *span, quantity)
        return left - split(figure_of[periods, DEPOT, products], *span, quantity) if loaded is None else left

    def dated(rows: pd.DataFrame) -> tuple[Floats, Ints]:
        """The sums of rows that each stand for a day, and how many they are."""
        days = day_numbers(rows["date"])
        products = network.product_of(rows)
        figure = figure_of[_periods(edges, days), network.node_of(rows["site_id"]), products]
        figure[products < 0] = none
        sums = split(figure, days.astype(float), days.astype(float) + ENOUGH_OF_A_DAY, rows["quantity"].to_numpy(float))
        return sums, np.bincount(figure, minlength=none + 1)[:none]

    reported = deliveries(made["reported"].to_numpy())
    committed = deliveries(~made["reported"].to_numpy())
    # The last figure of an evening has that day's sales behind it.
    part_of_day = np.where(time - day < ENOUGH_OF_A_DAY, time - day, 1.0)
    if loaded is not None:
        part_of_day[at_site] = share_sold(network, node[at_site], time[at_site], day[at_site]).round(9)
        when, quantity = loaded["time"].to_numpy(float), loaded["quantity"].to_numpy(float)
        figure = figure_of[loaded["period"].to_numpy(), DEPOT, loaded["product"].to_numpy(np.int64)]
        reported -= split(figure, when - _INSTANT, when, quantity)
    length = np.diff(edges)[period]
    days_after = np.minimum(edges[period + 1] - day - 1, length)
    total = np.insert(demand, DEPOT, 0.0, axis=1)[period, node, product]
    sold, sales_rows = dated(network.records.demand) if (length > 1).any() else (np.zeros((3, none)), np.zeros(none))
    that_day = np.where(part_of_day < 1, np.where(sales_rows > 1, sold[1], total / length), 0.0)
    sold_later = np.where(sales_rows > 1, sold[2], total * days_after / length) + that_day * (1 - part_of_day)

    supplied, supply_rows = dated(network.records.supply)
    standing = np.where(at_site | (supply_rows > 0), 0.0, supply[period, product])
    is_past_opening = (day > edges[period]) | (part_of_day == 1)
    reported += supplied + np.where([is_past_opening, ~is_past_opening, np.zeros(none, bool)], standing, 0.0)

    is_last = (days_after == 0) & (part_of_day == 1) & ~(reported[1:].any(axis=0) | committed[1:].any(axis=0))
    # With no sales of its own, a site is dispatched by its figure, so its transfers follow that.
    is_dispatched_by = figures["counted"].to_numpy() & ~np.insert(has_sales, DEPOT, True, axis=1)[period, node, product]
    return Figures(
        period=period,
        node=node,
        product=product,
        quantity=figures["quantity"].to_numpy(),
        closes=is_last & ~is_dispatched_by,
        reported=reported[0],
        committed=committed[0],
        demand=np.maximum(total - sold_later, 0.0),
        maybe_reported=reported[1],
        maybe_committed=committed[1],
        maybe_demand=that_day * part_of_day,
    )
