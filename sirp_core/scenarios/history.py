"""Past demand, and the mending of what would mislead a forecast."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

import numpy as np
from scipy.ndimage import rank_filter

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.scenarios.series import Series

Period = Literal["day", "week", "month"]

_CYCLE = {"day": 7, "week": 52, "month": 12}
_PEAK_WINDOW = 91
_OUTLIER_FACTOR = 3.0
_BY_CHANCE = 1e-3
"""A run of zeros that chance would put in fewer than this share of histories is a closure."""


@dataclass(frozen=True, eq=False)
class Events:
    """Holidays, promotions and fairs, past and future. Each array has an entry for every event and period."""

    kind: np.ndarray
    """Its name, as text."""
    period: Ints
    """Counted from the history's first."""
    site: Ints
    """-1 is every site."""
    product: Ints
    """-1 is every product."""
    occasion: np.ndarray
    """Which of its kind it is, such as a holiday's own name; empty if that is not known."""


@dataclass(frozen=True, eq=False)
class History:
    """Every period up to the one before the start. As in an instance, only named products have a last axis."""

    demand: Floats
    """[site, period, product], NaN where unknown."""
    period: Period = "day"
    sold_out: Flags | None = None
    """[site, period, product]: the site ran out, so demand was at least what is recorded."""
    size: Floats | None = None
    """[site, product]: any measure of size, by which a site with no history is forecast from the others."""
    end: date | None = None
    """The date after a history of days, which is the plan's start. It lets the forecast follow pay days and Easter."""
    stocked: Flags | None = None
    """[site, product]"""
    events: Events | None = None

    def __len__(self) -> int:
        return int(self.demand.shape[1])

    @property
    def cycle(self) -> int:
        """The periods in a season: a week of days, or a year of weeks or months."""
        return _CYCLE[self.period]

    def between(self, first: int, end: int) -> "History":
        """Periods `first` up to, but without, `end`."""
        sold_out = None if self.sold_out is None else self.sold_out[:, first:end]
        after = self.end - timedelta(days=int(len(self) - end)) if self.end and self.period == "day" else None
        events = self.events and replace(self.events, period=self.events.period - first)
        return replace(self, demand=self.demand[:, first:end], sold_out=sold_out, end=after, events=events)

    def in_series(self) -> tuple[Series, "History"]:
        """Its series, and the same history with a row for each."""
        every = np.ones((len(self.demand), *self.demand.shape[2:]), dtype=bool)
        series = Series(every if self.stocked is None else self.stocked)
        return series, replace(
            self,
            demand=series.rows(self.demand),
            sold_out=None if self.sold_out is None else series.rows(self.sold_out),
            size=None if self.size is None else self.size[series.stocked],
            stocked=None,
        )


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
    known, cycle = np.flatnonzero(np.isfinite(row)), _CYCLE[period]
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


def at(values: Floats, periods: Ints) -> Floats:
    """The given columns, NaN for those outside the table."""
    inside = (periods >= 0) & (periods < values.shape[1])
    return np.where(inside, values[:, np.where(inside, periods, 0)], np.nan)


def known_mean(values: Floats, axis: int | tuple[int, ...], default: float | Floats = np.nan) -> Floats:
    """The mean of what is not NaN, or `default` where nothing is."""
    known = np.isfinite(values)
    return ratio(values.sum(axis=axis, where=known), known.sum(axis=axis).astype(float), default)


def ratio(above: Floats, below: Floats, default: float | Floats) -> Floats:
    """A quotient, or `default` where the divisor is not positive."""
    usable = below > 1e-300
    return np.where(usable, above / np.where(usable, below, 1.0), default)
