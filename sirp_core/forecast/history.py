"""Past demand, and the events that bear on it."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

import numpy as np

from sirp_core.forecast.series import Series
from sirp_core.model.arrays import Flags, Floats, Ints

Period = Literal["day", "week", "month"]

CYCLE = {"day": 7, "week": 52, "month": 12}
"""The periods in a season: a week of days, or a year of weeks or months."""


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
        return CYCLE[self.period]

    @property
    def like_step(self) -> int:
        """From a period to the nearest that is like it: the same weekday, or the next week or month."""
        return 7 if self.period == "day" else 1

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
