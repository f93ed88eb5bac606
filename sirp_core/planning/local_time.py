"""Wall clocks, and the minutes of a plan by the clock, which run on evenly when the clocks change."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sirp_core.model.arrays import Floats

_MINUTE = pd.Timedelta(minutes=1)
_LATEST_MINUTE = 1e7
"""A timestamp cannot hold every time that an absurd distance gives."""


@dataclass(frozen=True)
class LocalTime:
    """Minutes count from the midnight that begins `start`: those on the *wall*, and those that have *elapsed*."""

    start: dt.date
    zone: str = "UTC"

    def wall(self, times: pd.Series) -> Floats:
        """Of local times."""
        return np.asarray((times - pd.Timestamp(self.start)) / _MINUTE, float)

    def elapsed(self, wall: Floats) -> Floats:
        """A time that comes twice is the first, and one that is skipped is the next that there is."""
        known = np.abs(wall) < _LATEST_MINUTE
        local = _later(pd.Timestamp(self.start), wall[known])
        zoned = local.tz_localize(self.zone, ambiguous=np.ones(len(local), bool), nonexistent="shift_forward")
        minutes = np.array(wall, float)
        minutes[known] = (zoned - self._midnight) / _MINUTE
        return minutes

    def elapsed_at(self, moment: dt.datetime) -> float:
        return (pd.Timestamp(moment.replace(tzinfo=ZoneInfo(self.zone))) - self._midnight) / _MINUTE

    def elapsed_at_utc(self, times: pd.Series) -> Floats:
        return np.asarray((times - self._midnight.tz_localize(None)) / _MINUTE, float)

    def local(self, elapsed: Floats) -> pd.DatetimeIndex:
        """To the minute."""
        return _later(self._midnight, np.round(elapsed)).tz_convert(self.zone).tz_localize(None)

    def utc(self, elapsed: Floats) -> pd.DatetimeIndex:
        return _later(self._midnight, elapsed).tz_localize(None)

    @cached_property
    def _midnight(self) -> pd.Timestamp:
        return pd.Timestamp(self.start).tz_localize(self.zone, True, "shift_forward").tz_convert("UTC")


def _later(time: pd.Timestamp, minutes: Floats) -> pd.DatetimeIndex:
    return time + pd.to_timedelta(np.minimum(minutes, _LATEST_MINUTE), "min").round("us")
