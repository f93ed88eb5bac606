"""Periods as dates, and dated rows summed into them. A period goes by its first date."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd

from schemas.errors import InputError
from schemas.notices import Kind, Notice
from schemas.settings.base import WEEKDAYS
from schemas.settings.hours import DAY_MINUTES
from schemas.settings.planning import Period
from schemas.settings.sections import Planning
from sirp_core.model.arrays import Ints

DAY = dt.timedelta(days=1)
_FEWEST_DAYS = {"day": 1, "week": 7, "month": 28}
_ENOUGH_OF_A_PERIOD = 0.6
"""The share of a period's usual demand that its recorded days must carry for the rest to be estimated."""
_MOST_ROWS = 0.7
"""Rows are weekly if this share of them keep to one weekday; a holiday may move a few."""

DAYS_MISSING = Kind(
    "days_missing",
    "warning",
    "The history has {total:,} weeks or months of single sites with days missing: {scaled:,} were scaled up to a "
    "whole period, and {dropped:,} had too few days and count as unknown.",
)


@dataclass(frozen=True)
class Calendar:
    period: Period
    first_weekday: int = 0

    @classmethod
    def of(cls, plan: Planning, demand_dates: pd.Series) -> Self:
        if plan.week_start or plan.period != "week":
            return cls(plan.period, WEEKDAYS.index(plan.week_start or "monday"))
        weekdays = np.bincount(pd.DatetimeIndex(demand_dates.unique()).day_of_week, minlength=7)
        return cls(plan.period, int(weekdays.argmax()) if weekdays.max() > _MOST_ROWS * weekdays.sum() else 0)

    @property
    def minutes(self) -> float:
        """The length of the shortest period."""
        return DAY_MINUTES * _FEWEST_DAYS[self.period]

    def floor(self, date: dt.date) -> dt.date:
        """The first date of the period that `date` is in."""
        if self.period == "week":
            return date - DAY * ((date.weekday() - self.first_weekday) % 7)
        return date.replace(day=1) if self.period == "month" else date

    def shift(self, date: dt.date, periods: int) -> dt.date:
        if self.period == "month":
            year, month = divmod(12 * date.year + date.month - 1 + periods, 12)
            return dt.date(year, month + 1, 1)
        return self.floor(date) + DAY * periods * (7 if self.period == "week" else 1)

    def name(self, start: dt.date, period: int) -> str:
        """Of a plan's period, counted from 1."""
        return str(self.shift(start, period - 1))

    def count(self, start: dt.date, end: dt.date) -> int:
        """Periods from the one of `start` to the one of `end`."""
        if self.period == "month":
            return 12 * (end.year - start.year) + end.month - start.month
        return (self.floor(end) - self.floor(start)).days // (7 if self.period == "week" else 1)

    def dates(self, start: dt.date, periods: int) -> list[dt.date]:
        return [self.shift(start, period) for period in range(periods)]

    def days(self, date: dt.date) -> list[dt.date]:
        """Every day of the period that begins on `date`."""
        return [date + DAY * day for day in range((self.shift(date, 1) - date).days)]

    def locate(self, dates: pd.Series, start: dt.date, periods: int) -> Ints:
        """The period of each date, counted from `start`; -1 outside those periods."""
        edges = np.array(self.dates(start, periods + 1), dtype="datetime64[D]")
        found = np.searchsorted(edges, dates.to_numpy().astype("datetime64[D]"), side="right") - 1
        return np.where(found < periods, found, -1)


@dataclass(frozen=True, eq=False)
class PeriodTable:
    quantity: np.ndarray
    """[site, period]; NaN is unknown."""
    sold_out: np.ndarray
    notices: tuple[Notice, ...] = ()


def to_periods(
    frame: pd.DataFrame,
    site_ids: Sequence[str] | range,
    edges: Sequence[dt.date],
    *,
    missing: Literal["unknown", "zero"] = "unknown",
) -> PeriodTable:
    """Period k runs from `edges[k]` to the day before `edges[k + 1]`. Other dates and sites are ignored."""
    bounds = np.array(edges, dtype="datetime64[D]").astype(np.int64)
    shape = (len(site_ids), max(0, len(bounds) - 1))
    site = pd.Index(site_ids).get_indexer(pd.Index(frame["site_id"]))
    day = frame["date"].to_numpy().astype("datetime64[D]").astype(np.int64)
    period = np.searchsorted(bounds, day, side="right") - 1
    inside = (site >= 0) & (period >= 0) & (period < shape[1])
    if not inside.any():
        return PeriodTable(np.full(shape, np.nan), np.zeros(shape, dtype=bool))
    site, day, period, quantity = (column[inside] for column in (site, day, period, frame["quantity"].to_numpy()))

    def total(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(site * shape[1] + period, values, shape[0] * shape[1]).reshape(shape)

    sold_out = total(frame["sold_out"].to_numpy()[inside]) > 0 if "sold_out" in frame else np.zeros(shape, dtype=bool)
    recorded = total(None) > 0
    days = np.sort(pd.unique(day))
    lengths = np.diff(bounds)
    step = _days_a_row(days, lengths, rows_a_cell=len(day) / recorded.sum())
    if missing == "zero":
        span = (bounds[:-1] <= days[-1]) & (bounds[1:] > days[0])
        recorded = np.maximum.accumulate(recorded, axis=1) & span

    if step >= lengths.min():
        known = recorded.astype(float)
    elif step > 1:
        # Weeks straddle months: a month is its weeks' daily mean, times its length.
        weeks = np.bincount(np.searchsorted(bounds, days, side="right") - 1, minlength=shape[1])
        known = (recorded * weeks if missing == "zero" else total(None)) * step / lengths
    else:
        weight = _weekday_weights(day, quantity)
        calendar = np.arange(bounds[0], bounds[-1])
        starts = bounds[:-1] - bounds[0]
        whole = np.add.reduceat(weight[calendar % 7], starts)
        if missing == "zero":
            covered = (calendar >= days[0]) & (calendar <= days[-1])
            known = recorded * np.add.reduceat(weight[calendar % 7] * covered, starts) / whole
        else:
            known = total(weight[day % 7]) / whole
    enough = known >= _ENOUGH_OF_A_PERIOD
    known = np.where(np.isclose(known, 1), 1, known)
    estimate = np.divide(total(quantity), known, out=np.full(shape, np.nan), where=enough)
    scaled = int((enough & (known < 1)).sum()) if step == 1 else 0
    dropped = int((~enough & (known > 0)).sum())
    notices = (DAYS_MISSING(total=scaled + dropped, scaled=scaled, dropped=dropped),) if scaled or dropped else ()
    return PeriodTable(estimate, sold_out & enough, notices)


def _days_a_row(days: np.ndarray, lengths: np.ndarray, rows_a_cell: float) -> int:
    """Whether a row stands for a day, a week or a month, by the gaps between the dates."""
    gaps = np.diff(days)
    if len(gaps) == 0 or (len(gaps) < 3 and rows_a_cell == 1 and lengths.min() == 1):
        return int(lengths.min())
    monthly = gaps.min() >= 28 and np.median(gaps) <= 31 and (gaps % 7 > 0).any()
    step, name = (28, "month") if monthly else (7, "week") if np.mean(gaps % 7 == 0) > _MOST_ROWS else (1, "day")
    if step > lengths.max():
        raise InputError(
            f'The rows are a {name} apart, so shorter periods cannot be planned. Set [plan] period = "{name}".'
        )
    one_a_period = monthly or (step == 1 and rows_a_cell == 1 and gaps.min() >= 3)
    return int(lengths.min()) if one_a_period else step


def _weekday_weights(day: np.ndarray, quantity: np.ndarray) -> np.ndarray:
    """[day % 7]: the usual demand. A weekday never recorded in two weeks or more is a closed day, and has none."""
    rows = np.bincount(day % 7, minlength=7)
    if np.ptp(day) < 13:
        return np.ones(7)
    weights = np.bincount(day % 7, quantity, 7) / np.maximum(rows, 1)
    return weights if weights.any() else (rows > 0).astype(float)
