"""Taking out of a history what would mislead a forecast."""

import numpy as np
from scipy.ndimage import rank_filter

from sirp_core.forecast.history import CYCLE, Period
from sirp_core.forecast.unknowns import at, known_mean
from sirp_core.model.arrays import Floats

_PEAK_WINDOW = 91
_OUTLIER_FACTOR = 3.0
_BY_CHANCE = 1e-3
"""A run of zeros that chance would put in fewer than this share of histories is a closure."""


def mended(demand: Floats, period: Period) -> Floats:
    """The demand without its outliers, and without the zeros from before a site opened or reopened."""
    result = np.maximum(demand, 0.0)
    for row in result:
        if (row > 0).any():
            _tame_outliers(row)
            _forget_before_opening(row)
            _forget_closures(row, period)
    return result


def _tame_outliers(row: Floats) -> None:
    # Measured against the third largest recent value, a spike that comes back (pay day, a lasting rise) is soon
    # believed, and a typing error never is. The usual sale stands in where recent values are mostly zero.
    recent_peak = rank_filter(np.nan_to_num(row), -3, size=_PEAK_WINDOW, origin=_PEAK_WINDOW // 2, mode="constant")
    sales = np.sort(row[row > 0])
    peak = np.maximum(recent_peak, sales[3 * (len(sales) - 1) // 4])
    np.copyto(row, peak, where=row > _OUTLIER_FACTOR * peak)


def _forget_before_opening(row: Floats) -> None:
    first_sale = int(np.argmax(row > 0))
    since = row[first_sale:]
    chance_of_a_sale = ((since > 0).sum() - 1) / (np.isfinite(since).sum() + 1)
    if (1 - chance_of_a_sale) ** int((row[:first_sale] == 0).sum()) < 1e-4:
        row[:first_sale] = np.nan


def _forget_closures(row: Floats, period: Period) -> None:
    """Only those that have ended: a site that is still shut is forecast to stay so."""
    known, cycle = np.flatnonzero(np.isfinite(row)), CYCLE[period]
    sales = np.flatnonzero(row[known] > 0)
    chance, runs = len(sales) / (len(known) + 1), np.diff(sales) - 1
    closures = (len(sales) * (1 - chance) ** runs < _BY_CHANCE) & (runs >= (cycle if period == "day" else 2))
    for k in np.flatnonzero(closures):
        shut, since = known[sales[k] + 1 : sales[k + 1]], row[known[sales[k + 1] :]]
        if (since[: len(shut)] > 0).mean() < chance / 2:
            continue  # a stray sale
        if period != "day":
            # One that may come back every year belongs to the season.
            other_years = at(row[None], np.r_[shut - cycle, shut + cycle])
            sold_then = known_mean(np.sign(other_years), axis=(0, 1), default=float(4 * len(since) <= cycle))
            if sold_then <= 0.5:
                continue
        row[shut] = np.nan
