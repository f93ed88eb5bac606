"""Past demand, and the mending of what would mislead a forecast."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

import numpy as np
from scipy.ndimage import rank_filter

from sirp_core.arrays import Flags, Floats, Ints

Period = Literal["day", "week", "month"]

_CYCLE = {"day": 7, "week": 52, "month": 12}
_PEAK_WINDOW = 91
_OUTLIER_FACTOR = 3.0


@dataclass(frozen=True, eq=False)
class History:
    """Every period up to the one before the start."""

    demand: Floats
    """[site, period], NaN where unknown."""
    period: Period = "day"
    sold_out: Flags | None = None
    """[site, period]: the site ran out, so demand was at least what is recorded."""
    size: Floats | None = None
    """[site]: any measure of size, by which a site with no history is forecast from the others."""
    end: date | None = None
    """The date after a history of days, which is the plan's start. It lets the forecast follow pay days and Easter."""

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
        return replace(self, demand=self.demand[:, first:end], sold_out=sold_out, end=after)


def mended(demand: Floats) -> Floats:
    """The demand without its outliers, and without the zeros recorded before a site opened."""
    result = np.maximum(demand, 0.0)
    for row in result:
        if (row > 0).any():
            _tame_outliers(row)
            _forget_before_opening(row)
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
