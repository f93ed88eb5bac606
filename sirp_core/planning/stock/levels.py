"""Daily demand, worked out from one tank's or shelf's readings and what was brought to it.

Time is in days, so day 5 closes at 6.0. An *interval* lies between two readings in a row. What was drawn in it is the
fall of the level, plus what arrived.
"""

from dataclasses import dataclass

import numpy as np

from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.planning.stock.step import is_whole

ENOUGH_OF_A_DAY = 0.7
"""Readings must account for so much of a day for its demand to be known. A reading after that hour closes the day."""
_USUAL_DAYS = 29
"""The usual demand of a day is the mean of so many around it, by the pattern of the week."""
_SILENT_DAYS = 62
"""A gap that is longer than this, and far longer than usual, tells nothing of its days. It may be a mistyped year."""
_DELIVERY_HOURS = (10, 14, 7, 18, 3, 23)
_ROUGH_NOISE, _LEAST_NOISE = 0.1, 0.03
"""A rise within this share of the highest level is no refill: before the noise is measured, and after."""
_ENOUGH_INTERVALS = 20
"""To tell noise from demand."""
_EMPTY = 0.005
"""Of the highest level."""


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Deliveries and transfers, whose hour is not known. Each array is [arrival]."""

    day: Ints
    quantity: Floats
    """Negative for what was sent away."""
    confirmed: Flags
    """Otherwise it was only planned: it may not have fitted, or not have come."""


@dataclass(frozen=True, eq=False)
class DailyDemand:
    """Each array is [day], over the days that the readings span."""

    day: Ints
    quantity: Floats
    known: Flags
    """Where not, a refill with no record hides the demand, and the usual stands in."""
    sold_out: Flags


def demand_from_levels(
    time: Floats, level: Floats, arrivals: Arrivals, capacity: float = np.inf, min_stock: float = 0.0
) -> DailyDemand:
    """`time` rises strictly, and holds at least two readings."""
    from scipy.optimize import isotonic_regression  # Slow to import, and most workspaces have no levels.

    midnights = np.arange(np.floor(time[0]), np.ceil(time[-1]) + 1)
    arrived, planned = _arrived(time, level, arrivals, capacity)
    drawn, highest = arrived - np.diff(level), level.max()

    believed, length, weekdays = drawn >= -_ROUGH_NOISE * highest, np.diff(time), _weekdays_held(time)
    for _ in range(2):
        clock = _usual_clock(time, midnights, weekdays, drawn, believed)
        readings = np.interp(time, midnights, clock)
        expected = np.diff(readings)
        noise, spread = _variances(drawn - expected, expected, believed)
        deviation = np.maximum(np.sqrt(spread + 2 * noise), 0.15 * expected)
        believed = ~_doubtful(drawn, expected, deviation, np.sqrt(noise), highest, planned, length)
    drawn = _without_noise(np.where(believed, drawn, expected), expected, np.where(believed, spread, np.inf), noise)

    # An interval is shared among its days as their usual demand is, and the ends of the first and last are as usual.
    total = isotonic_regression(_so_far(drawn)).x
    total = np.interp(clock, readings, total) + clock - clock.clip(readings[0], readings[-1])
    if is_whole(level).all() and is_whole(arrivals.quantity).all():
        total = np.rint(total - total[0])

    low = max(2 * np.sqrt(noise), _EMPTY * highest)
    empty = (level <= low) | (np.abs(level - min_stock) <= low)
    sold_out = _share_of_days(time, midnights, empty[1:] | (empty[:-1] & (length > 1.5))) > 0.5
    sold_out[np.searchsorted(midnights, time[1:][empty[1:]]) - 1] = True
    silence = max(_SILENT_DAYS, 3 * np.median(length)) if length.max() > _SILENT_DAYS else np.inf
    spanned = _share_of_days(time, midnights, length <= silence) >= ENOUGH_OF_A_DAY
    known = _share_of_days(time, midnights, ~believed) <= 1 - ENOUGH_OF_A_DAY
    day, quantity = midnights[:-1].astype(np.int64), np.diff(total).clip(min=0).round(9)
    return DailyDemand(day[spanned], quantity[spanned], known[spanned], sold_out[spanned])


def _arrived(time: Floats, level: Floats, arrivals: Arrivals, capacity: float) -> tuple[Floats, Floats]:
    """[interval]: what arrived, and how much of that was only planned.

    Arrivals are put at the hour that suits most of them, and then moved within their day to where the level rose.
    """
    inside = (arrivals.day + 1 > time[0]) & (arrivals.day < time[-1])
    day, quantity, confirmed = arrivals.day[inside], arrivals.quantity[inside], arrivals.confirmed[inside]
    fall, length = -np.diff(level), np.diff(time)
    rate = fall[fall >= 0].sum() / (length[fall >= 0].sum() or 1.0)
    before = np.maximum(np.searchsorted(time, day, side="right") - 1, 0)
    room = capacity - level[before] + rate * (day - time[before]).clip(min=0)
    quantity = np.where(confirmed, quantity, np.minimum(quantity, room.clip(min=0)))

    # Places are the intervals, and one more at each end for the time before and after all readings.
    def at(places: Ints, quantities: Floats) -> Floats:
        return np.bincount(places, quantities, len(time) + 1).astype(float)

    rise = rate * length - fall
    first, last = np.searchsorted(time, day, side="right"), np.searchsorted(time, day + 1)
    hours = _DELIVERY_HOURS if (first < last).any() else _DELIVERY_HOURS[:1]
    choices = (np.searchsorted(time, day + hour / 24) for hour in hours)
    place = min(choices, key=lambda places: np.abs(rise - at(places, quantity)[1:-1]).sum())
    unexplained = np.concatenate([[0.0], rise, [0.0]]) - at(place, quantity)
    place = _where_the_level_rose(place, quantity, first, last, unexplained)
    return at(place, quantity)[1:-1], at(place, quantity * ~confirmed)[1:-1]


def _where_the_level_rose(place: Ints, quantity: Floats, first: Ints, last: Ints, unexplained: Floats) -> Ints:
    """[arrival]: its place, or one from `first` to `last` where it explains much more of the rise."""
    # One at a time, for which lists are ten times as quick as arrays.
    places, rise, movable = place.tolist(), unexplained.tolist(), np.flatnonzero(first < last)
    amounts, firsts, lasts = quantity.tolist(), first.tolist(), last.tolist()
    for each in 2 * movable.tolist():
        amount, low, high = amounts[each], firsts[each], lasts[each]
        rise[places[each]] += amount
        rise[0] = rise[-1] = amount / 2
        gain = [abs(left) - abs(left - amount) for left in rise[low : high + 1]]
        if max(gain) > gain[places[each] - low] + abs(amount) / 2:
            places[each] = low + gain.index(max(gain))
        rise[places[each]] -= amount
    return np.array(places, np.int64)


def _share_of_days(time: Floats, midnights: Floats, chosen: Flags) -> Floats:
    """[day]: how much of it the chosen intervals cover."""
    return _by_day(time, midnights, np.diff(time) * chosen)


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

    variance, noise = covariance(0), max(covariance(2), 0.0) - covariance(1)
    plain = count >= _ENOUGH_INTERVALS and noise > 3.5 * variance / np.sqrt(count)
    noise = min(noise, variance / 2) if plain else 0.0
    return noise, max(variance - 2 * noise, 0.05 * variance) * expected / expected[believed].mean()


def _doubtful(
    drawn: Floats, expected: Floats, deviation: Floats, error: float, highest: float, planned: Floats, length: Floats
) -> Flags:
    """[interval]: something came or stayed away that the records do not show."""
    surprise = drawn - expected
    rose = drawn < -max(5 * error, _LEAST_NOISE * highest)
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
