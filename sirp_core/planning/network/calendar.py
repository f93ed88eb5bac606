"""Periods as dates. A period goes by its first date."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from schemas.settings.base import WEEKDAYS
from schemas.settings.sections import Period, Planning
from sirp_core.model.arrays import Ints

DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class Calendar:
    period: Period
    first_weekday: int = 0

    @classmethod
    def of(cls, plan: Planning, demand_dates: pd.Series) -> Self:
        if plan.week_start or plan.period != "week":
            return cls(plan.period, WEEKDAYS.index(plan.week_start or "monday"))
        weekdays = np.bincount(pd.DatetimeIndex(demand_dates.unique()).day_of_week, minlength=7)
        return cls(plan.period, int(weekdays.argmax()) if weekdays.max() > 0.7 * weekdays.sum() else 0)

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
