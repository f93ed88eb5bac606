"""When a solve must stop.

Work is counted, not timed, in units of about a second of one core. Every choice that a solve makes goes by work,
except the cooling of a last search that runs to the time limit. So a solve that ends sooner is repeatable.
"""

import math
import threading
import time
from dataclasses import dataclass, field, replace


class OutOfTimeError(Exception):
    """Unwinds the solver to where the best plan so far is returned."""


@dataclass
class Budget:
    time_limit: float
    work_limit: float = math.inf
    stop: threading.Event | None = None
    work: float = 0.0
    """Only one thread adds to it: a job that runs beside others gets a `share`."""
    started: float = field(default_factory=time.monotonic)
    abandoned: threading.Event = field(default_factory=threading.Event)
    """Set when the solve has ended, to call back the other threads."""

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    @property
    def seconds_left(self) -> float:
        return self.time_limit - self.seconds

    @property
    def stopped(self) -> bool:
        asked = self.abandoned.is_set() or (self.stop is not None and self.stop.is_set())
        return asked or self.seconds_left <= 0 or self.work >= self.work_limit

    def check(self) -> None:
        if self.stopped:
            raise OutOfTimeError

    def share(self, margin: float = 0.0) -> "Budget":
        """A count of work of its own, with no limit; the deadline is `margin` seconds sooner."""
        return replace(self, work=0.0, work_limit=math.inf, time_limit=self.time_limit - margin)

    def part(self, share: float) -> "Budget":
        """A count of work of its own, limited to that share of the time and the work that are left."""
        work, seconds = share * (self.work_limit - self.work), self.seconds + share * self.seconds_left
        return replace(self, work=0.0, work_limit=work, time_limit=seconds)
