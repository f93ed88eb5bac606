"""Demand from the readings of tanks or shelves, on the dates that the recorded demand does not reach.

Time is in days, so day 5 closes at 6.0. An *interval* lies between two readings in a row. What was drawn in it is the
fall of the level, plus what arrived.
"""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from schemas.records import Records
from schemas.settings.sections import Settings
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.planning.network.arrivals import day_number, day_numbers, deliveries_made, moments
from sirp_core.planning.periods import Calendar
from sirp_core.planning.stock import is_whole

ENOUGH_OF_A_DAY = 0.7
"""Readings must account for so much of a day for its demand to be known. A reading after that hour closes the day."""
PUMPING = 1 / 24
"""A reading that is this near to a delivery's reported time may be from before it or after."""
_USUAL_DAYS = 29
"""The usual demand of a day is the mean of so many around it, by the pattern of the week."""
_SILENT_DAYS = 62
"""A gap that is longer than this, and far longer than usual, tells nothing of its days. It may be a mistyped year."""
_STUCK_DAYS = 3
"""A level that stands still for less may be a holiday's."""
_BEYOND_BELIEF = 2
"""No tank is believed to have sold so many times more in a day than it ever did before."""
_DELIVERY_HOURS = (10, 14, 7, 18, 3, 23)
_ROUGH_NOISE = 0.1
LEAST_NOISE = 0.03
"""A rise within this share of the highest level is no refill: before the noise is measured, and after."""
_ENOUGH_INTERVALS = 20
"""To tell noise from demand."""
_EMPTY = 0.005
"""Of the highest level."""


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Deliveries and transfers. Each array is [arrival]."""

    time: Floats
    quantity: Floats
    """Negative for what was sent away."""
    reported: Flags
    """Otherwise it was only planned: it may not have fitted, or not have come."""
    timed: Flags
    """Otherwise only its day is known."""


@dataclass(frozen=True, eq=False)
class DailyDemand:
    """Each array but the last is [day], over the days that the readings span."""

    day: Ints
    quantity: Floats
    known: Flags
    """Where not, a refill with no record or a stuck gauge hides the demand, and the usual stands in."""
    sold_out: Flags
    spread_over: Floats
    """The days among which one fall of the level was shared, so that they vary less than demand did."""
    stuck: Flags
    """[reading]"""


def with_demand_from_levels(records: Records, settings: Settings, start: dt.date | None = None) -> Records:
    """With more rows of demand, marked `from_levels`, and with `stuck` readings marked.

    A plan from a past `start` sees no reading later than that morning.
    """
    if records.levels.empty:
        return records
    recorded = records.demand[~records.demand["from_levels"]]
    calendar = Calendar.of(settings.plan, recorded["date"])
    seen = moments(records.levels) < (day_number(start) + 0.5 if start else np.inf)
    by_period = is_by_period(recorded, calendar)
    stuck = np.zeros(len(seen), bool)
    rows, stuck[seen] = _daily_rows(replace(records, demand=recorded, levels=records.levels[seen]), calendar, by_period)
    if len(rows):
        # Where a day with no row counts as 0, an unknown one is better taken as usual.
        rows = summed(rows, calendar) if by_period else rows[rows["known"] | (settings.reading.missing == "zero")]
        recorded = pd.concat([recorded, rows.drop(columns="known").assign(from_levels=True)], ignore_index=True)
    demand = recorded.astype({"site_id": "category", "product": "category"})
    return replace(records, demand=demand, levels=records.levels.assign(stuck=stuck))


def _daily_rows(records: Records, calendar: Calendar, by_period: bool) -> tuple[pd.DataFrame, Flags]:
    """And which of the readings are stuck."""
    arrivals = pd.concat([deliveries_made(records, calendar), _transfers(records, calendar)])
    arrivals_of = arrivals.groupby("stock").indices
    arrival_columns = [arrivals[name].to_numpy() for name in ("time", "quantity", "reported", "timed")]
    readings_of = records.levels.groupby(records.stock_of(records.levels)).indices
    times = moments(records.levels)
    levels = records.levels["quantity"].to_numpy()
    spans = records.demand.groupby(records.stock_of(records.demand))["date"].agg(["min", "max"])
    stocks = records.site_products.assign(number=records.stock_of(records.site_products))
    at_sites = stocks["site_id"].isin(records.sites.loc[records.sites["kind"] == "site", "site_id"])

    found = []
    stuck = np.zeros(len(times), bool)
    for stock in stocks[at_sites & stocks["number"].isin(readings_of)].to_dict("records"):
        rows = np.asarray(readings_of[stock["number"]])
        time, chosen = np.unique(times[rows], return_index=True)
        readings = rows[chosen]
        first = end = 0
        if stock["number"] in spans.index:
            oldest, newest = (date.date() for date in spans.loc[stock["number"]])
            first = day_number(oldest)
            end = day_number(calendar.shift(newest, 1)) if by_period else day_number(newest) + 1
        own = Arrivals(*(column[arrivals_of.get(stock["number"], [])] for column in arrival_columns))
        if len(time) < 2 or (time[0] > first - 0.5 and time[-1] < end + 0.5):
            stuck[readings] = _stuck(time, levels[readings], own, stock["min_stock"])
            continue
        daily = demand_from_levels(time, levels[readings], own, stock["capacity"], stock["min_stock"])
        stuck[readings] = daily.stuck
        # The newest day stays even if its demand is hidden: the next plan starts after it.
        daily.known[-1:] = True
        new = (daily.day < first) | (daily.day >= end)
        columns = {name: getattr(daily, name)[new] for name in ("quantity", "known", "sold_out", "spread_over")}
        names = {"site_id": stock["site_id"], "product": stock["product"]}
        found.append(pd.DataFrame(columns | names | {"date": daily.day[new].astype("datetime64[D]")}))
    return pd.concat(found or [pd.DataFrame()], ignore_index=True), stuck


def _transfers(records: Records, calendar: Calendar) -> pd.DataFrame:
    """A period is dispatched once its readings are in, so only the next period's can show its transfers."""
    moves = records.dispatches
    following = {date: day_number(calendar.shift(date.date(), 1)) for date in moves["date"].unique()}
    moves = moves.assign(time=moves["date"].map(following).astype(float), reported=True, timed=False)
    received = moves.assign(stock=records.stock_of(moves, "to_site"))
    sent = moves.assign(stock=records.stock_of(moves, "from_site"), quantity=-moves["quantity"])
    return pd.concat([received, sent])[["stock", "time", "quantity", "reported", "timed"]]


def is_by_period(demand: pd.DataFrame, calendar: Calendar) -> bool:
    """Whether its rows stand for weeks or months."""
    if calendar.period == "day" or demand.empty:
        return False
    return not (np.diff(np.unique(day_numbers(demand["date"]))) < 3).any()


def summed(rows: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """A row for each whole period, as the recorded demand has."""
    firsts = {date: pd.Timestamp(calendar.floor(date.date())) for date in rows["date"].unique()}
    periods = rows.assign(date=rows["date"].map(firsts)).groupby(["site_id", "product", "date"], dropna=False)
    sums = periods.agg({"quantity": "sum", "sold_out": "any", "spread_over": "mean", "known": "size"}).reset_index()
    return sums[sums["known"] == sums["date"].map(lambda date: len(calendar.days(date.date())))]


def demand_from_levels(
    time: Floats, level: Floats, arrivals: Arrivals, capacity: float = np.inf, min_stock: float = 0.0
) -> DailyDemand:
    """Of one tank. `time` rises strictly, and holds at least two readings."""
    from scipy.optimize import isotonic_regression  # Slow to import, and most workspaces have no levels.

    midnights = np.arange(np.floor(time[0]), np.ceil(time[-1]) + 1)
    length = np.diff(time)
    weekdays = _weekdays_held(time)
    highest = level.max()
    arrived, planned = _arrived(time, level, arrivals, capacity)
    drawn = arrived - np.diff(level)
    stuck = _stuck(time, level, arrivals, min_stock)
    measured = ~(stuck[:-1] | stuck[1:])

    believed = measured & (drawn >= -_ROUGH_NOISE * highest)
    for _ in range(2):
        clock = _usual_clock(time, midnights, weekdays, drawn, believed)
        readings = np.interp(time, midnights, clock)
        expected = np.diff(readings)
        noise, spread = _variances(drawn - expected, expected, believed)
        deviation = np.maximum(np.sqrt(spread + 2 * noise), 0.15 * expected)
        believed = measured & ~_doubtful(drawn, expected, deviation, np.sqrt(noise), highest, planned, length)
    drawn = _without_noise(np.where(believed, drawn, expected), expected, np.where(believed, spread, np.inf), noise)

    # An interval is shared among its days as their usual demand is, and the ends of the first and last are as usual.
    total = isotonic_regression(_so_far(drawn)).x
    total = np.interp(clock, readings, total) + clock - clock.clip(readings[0], readings[-1])
    if is_whole(level).all() and is_whole(arrivals.quantity).all():
        total = np.rint(total - total[0])

    empty = is_empty(level, min_stock, highest, 2 * np.sqrt(noise)) & ~stuck
    sold_out = _share_of_days(time, midnights, empty[1:] | (empty[:-1] & (length > 1.5))) > 0.5
    sold_out[np.searchsorted(midnights, time[1:][empty[1:]]) - 1] = True
    silence = max(_SILENT_DAYS, 3 * np.median(length)) if length.max() > _SILENT_DAYS else np.inf
    spanned = _share_of_days(time, midnights, length <= silence) >= ENOUGH_OF_A_DAY
    return DailyDemand(
        day=midnights[:-1].astype(np.int64)[spanned],
        quantity=np.diff(total).clip(min=0).round(9)[spanned],
        known=(_share_of_days(time, midnights, ~believed) <= 1 - ENOUGH_OF_A_DAY)[spanned],
        sold_out=sold_out[spanned],
        spread_over=_by_day(time, midnights, length**2).clip(min=1).round(6)[spanned],
        stuck=stuck,
    )


def is_empty(level: Floats, min_stock: Floats | float, highest: Floats | float, error: float = 0.0) -> Flags:
    low = np.maximum(error, _EMPTY * highest)
    return (level <= low) | (np.abs(level - min_stock) <= low)


def _stuck(time: Floats, level: Floats, arrivals: Arrivals, min_stock: float) -> Flags:
    """[reading]: it repeats the one before, in a spell far longer than this level has been known to stand still."""
    stuck = np.zeros(len(time), bool)
    firsts = np.flatnonzero(np.diff(level, prepend=np.nan) != 0)
    lasts = np.append(firsts[1:], len(time)) - 1
    days = time[lasts] - time[firsts]
    empty = is_empty(level, min_stock, level.max())
    suspect = (days >= _STUCK_DAYS) & (lasts - firsts >= 2)
    for spell in np.flatnonzero(suspect & (time[firsts] - time[0] >= 7)):
        first = firsts[spell]
        last = lasts[spell]
        if empty[first]:
            # A gauge that dies drops to empty, so the first of these readings is false too.
            stuck[first : last + 1] = _hides_a_delivery(time[: last + 1], level[: last + 1], arrivals, first)
            continue
        # The longest earlier spell may have been a fault too.
        usual = np.sort(days[:spell])[-2] if spell > 2 else np.inf
        inside = (arrivals.time > time[first]) & (arrivals.time <= time[last])
        topped_up = 2 * inside.sum() >= last - first
        if days[spell] <= 2 * usual or topped_up:
            continue
        if last + 1 < len(time):
            # Once it moves again, it shows whether anything was drawn meanwhile.
            brought = arrivals.quantity[(arrivals.time > time[first]) & (arrivals.time <= time[last + 1])].sum()
            rate = np.diff(-level[: first + 1]).clip(min=0).sum() / (time[first] - time[0])
            if brought + level[first] - level[last + 1] < rate * (time[last + 1] - time[last] + days[spell] / 2):
                continue
        stuck[first + 1 : last + 1] = True
    return stuck


def _hides_a_delivery(time: Floats, level: Floats, arrivals: Arrivals, first: int) -> bool:
    """It has read empty since the reading `first`, though far more was reported delivered than can have been sold."""
    # One that was only planned may not have come, and one of the last day may have been booked a day early.
    counts = (arrivals.time <= time[first]) | (arrivals.reported & (arrivals.time < time[-1] - 1))
    places = np.searchsorted(time, arrivals.time[counts])
    drawn = np.bincount(places, arrivals.quantity[counts], len(time) + 1)[1:-1] - np.diff(level)
    midnights = np.arange(np.floor(time[0]), np.ceil(time[-1]) + 1)
    daily = _by_day(time, midnights, drawn)
    before = daily[midnights[1:] <= time[first - 1]]
    since = daily[midnights[:-1] >= time[first]]
    # Deliveries that sell out day after day are a rush of demand.
    return bool(since.max() > _BEYOND_BELIEF * max(before.max(initial=0.0) or np.inf, np.median(since)))


def _arrived(time: Floats, level: Floats, arrivals: Arrivals, capacity: float) -> tuple[Floats, Floats]:
    """[interval]: what arrived, and how much of that was only planned.

    Arrivals with no time are put at the hour that suits most of them. Each is then moved, as far as its time allows,
    to where the level rose. *Places* are the intervals, and one more at each end for the time outside all readings.
    """
    day = np.floor(arrivals.time)
    fall = -np.diff(level)
    length = np.diff(time)
    rate = fall[fall >= 0].sum() / (length[fall >= 0].sum() or 1.0)
    before = np.maximum(np.searchsorted(time, day, side="right") - 1, 0)
    room = capacity - level[before] + rate * (day - time[before]).clip(min=0)
    quantity = np.where(arrivals.reported, arrivals.quantity, np.minimum(arrivals.quantity, room.clip(min=0)))

    def at(places: Ints, quantities: Floats) -> Floats:
        return np.bincount(places, quantities, len(time) + 1).astype(float)

    rise = rate * length - fall
    first = np.searchsorted(time, np.where(arrivals.timed, arrivals.time - PUMPING, day), side="right")
    last = np.searchsorted(time, np.where(arrivals.timed, arrivals.time + PUMPING, day + 1))
    hours = _DELIVERY_HOURS if (first < last).any() else _DELIVERY_HOURS[:1]
    choices = (np.searchsorted(time, np.where(arrivals.timed, arrivals.time, day + hour / 24)) for hour in hours)
    place = min(choices, key=lambda places: np.abs(rise - at(places, quantity)[1:-1]).sum())
    unexplained = np.pad(rise, 1) - at(place, quantity)
    place = _where_the_level_rose(place, quantity, first, last, unexplained)
    arrived = at(place, quantity)

    # A day's total may have come in several drops, and a drop may have been read while it was pumped.
    excess = arrived - np.pad(rise, 1)
    for each in np.flatnonzero(arrivals.reported & (last - first > 1) & (excess[place] > _ROUGH_NOISE * quantity)):
        places = np.arange(max(first[each], 1), min(last[each] + 1, len(time)))
        drops = np.where(-fall[places - 1] > _ROUGH_NOISE * abs(quantity[each]), rise[places - 1], 0.0)
        drops = np.where(places == place[each], 0.0, drops - arrived[places]).clip(min=0)
        drops *= min(1.0, max(excess[place[each]], 0.0) / (drops.sum() or 1.0))
        arrived[places] += drops
        arrived[place[each]] -= drops.sum()
    return arrived[1:-1], at(place, np.where(arrivals.reported, 0.0, quantity))[1:-1]


def _where_the_level_rose(place: Ints, quantity: Floats, first: Ints, last: Ints, unexplained: Floats) -> Ints:
    """[arrival]: its place, or one from `first` to `last` where it explains much more of the rise."""
    # One at a time, for which lists are ten times as quick as arrays.
    places, rise, amounts, firsts, lasts = (array.tolist() for array in (place, unexplained, quantity, first, last))
    for each in 2 * np.flatnonzero(first < last).tolist():
        amount = amounts[each]
        low = firsts[each]
        rise[places[each]] += amount
        rise[0] = rise[-1] = amount / 2
        gain = [abs(left) - abs(left - amount) for left in rise[low : lasts[each] + 1]]
        if max(gain) > gain[places[each] - low] + abs(amount) / 2:
            places[each] = low + gain.index(max(gain))
        rise[places[each]] -= amount
    return np.array(places, np.int64)


def _share_of_days(time: Floats, midnights: Floats, chosen: Flags) -> Floats:
    """[day]: how much of it the chosen intervals cover."""
    return _by_day(time, midnights, np.where(chosen, np.diff(time), 0.0))


def _by_day(time: Floats, midnights: Floats, amounts: Floats) -> Floats:
    return np.diff(np.interp(midnights, time, _so_far(amounts)))


def _so_far(amounts: Floats) -> Floats:
    sums = np.zeros(len(amounts) + 1)
    amounts.cumsum(out=sums[1:])
    return sums


def _weekdays_held(time: Floats) -> Floats:
    """[weekday, interval]: how much of each it holds."""
    weeks = np.floor(time / 7)
    return np.diff(weeks + (time - 7 * weeks - np.arange(7)[:, None]).clip(0, 1))


def _usual_clock(time: Floats, midnights: Floats, weekdays: Floats, drawn: Floats, believed: Flags) -> Floats:
    """[midnight]: the usual demand so far, which rises strictly."""
    length = np.diff(time)
    mean = max(float(drawn @ believed / (length @ believed or 1.0)), 0.0)
    # The pattern of the week is fitted to how much of each weekday an interval holds, so any hours of reading will do.
    # One mean day is added to each weekday, so that a short history has a mild pattern.
    weighted = weekdays * (believed / np.maximum(length, 1.0))
    week = np.linalg.solve(weighted @ weekdays.T + np.eye(7), weighted @ drawn + mean)
    pattern = np.maximum(week, 1e-6 * mean + 1e-9)[midnights[:-1].astype(int) % 7]

    def around(amounts: Floats) -> Floats:
        half = _USUAL_DAYS // 2
        return np.convolve(_by_day(time, midnights, amounts * believed), np.ones(_USUAL_DAYS))[half:-half] / _USUAL_DAYS

    usual = around(np.diff(np.interp(time, midnights, _so_far(pattern))))
    level = np.where(usual > 0.05 * mean, ratio(around(drawn), usual, 1.0), 1.0)
    return _so_far(pattern * np.maximum(level, 1e-3))


def _variances(surprise: Floats, expected: Floats, believed: Flags) -> tuple[float, Floats]:
    """That of a reading's error, and for each interval that of its demand.

    An error adds to one interval what it takes from the next, while a busy spell lifts the one after that too. Unless
    the sign of it is plain, the readings are taken to be exact.
    """
    if (count := np.count_nonzero(believed)) < 3:
        return 0.0, expected**2
    limit = np.interp(0.98 * (count - 1), np.arange(count), np.sort(np.abs(surprise[believed])))
    surprise = np.where(believed, surprise.clip(-limit, limit), 0.0)

    def covariance(lag: int) -> float:
        end = len(surprise) - lag
        return float(surprise[lag:] @ surprise[:end] / (np.count_nonzero(believed[lag:] & believed[:end]) or 1))

    variance = covariance(0)
    noise = max(covariance(2), 0.0) - covariance(1)
    plain = count >= _ENOUGH_INTERVALS and noise > 3.5 * variance / np.sqrt(count)
    noise = min(noise, variance / 2) if plain else 0.0
    return noise, max(variance - 2 * noise, 0.05 * variance) * expected / expected[believed].mean()


def _doubtful(
    drawn: Floats, expected: Floats, deviation: Floats, error: float, highest: float, planned: Floats, length: Floats
) -> Flags:
    """[interval]: something came or stayed away that the records do not show."""
    surprise = drawn - expected
    rose = drawn < -max(5 * error, LEAST_NOISE * highest)
    refilled = rose | ((surprise < -3 * deviation) & ((drawn < -4 * error - 1e-9) | (length > 1.5)))
    # A false reading, or a delivery booked on the wrong day, shows as a great fall beside such a rise.
    beside = np.convolve(refilled, [True, False, True])[1:-1]
    never_came = (planned > 0) & (surprise > np.maximum(2 * deviation, planned / 2))
    return refilled | (beside & (surprise > 3 * deviation)) | never_came


def _without_noise(drawn: Floats, expected: Floats, spread: Floats, noise: float) -> Floats:
    """The likeliest demand of each interval, as a Kalman smoother would give it."""
    from scipy.linalg import solveh_banded

    if not noise:
        return drawn
    bands = np.stack([np.full(len(drawn), -1.0), 2 + np.minimum(spread / noise, 1e9)])
    weighted = solveh_banded(bands, drawn - expected, check_finite=False)
    return expected + np.where(np.isfinite(spread), (bands[1] - 2) * weighted, 0.0)
