"""When a solve must stop.

Work is counted, not timed, in units of about a second of one core. Every choice that a solve makes goes by work,
except the cooling of a last search that runs to the time limit. So a solve that ends sooner is repeatable.
"""

import threading
import time
from dataclasses import dataclass, field


class OutOfTimeError(Exception):
    """Unwinds the solver to where the best plan so far is returned."""


@dataclass
class Budget:
    time_limit: float
    work_limit: float | None = None
    stop: threading.Event | None = None
    work: float = 0.0
    """Added to only where the threads meet."""
    abandoned: bool = False
    started: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    @property
    def seconds_left(self) -> float:
        return self.time_limit - self.seconds

    @property
    def stopped(self) -> bool:
        return self.abandoned or self.seconds_left <= 0 or (self.stop is not None and self.stop.is_set())

    def check(self) -> None:
        if self.stopped:
            raise OutOfTimeError
