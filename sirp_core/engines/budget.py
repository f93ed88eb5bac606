"""When a solve must stop, and when a part of it should.

Work is counted, not timed, in units of about a second of one core. Every choice that a solve makes goes by work,
except the cooling of a last search that runs to the time limit. So a solve that ends sooner is repeatable.
"""

import math
import threading
import time
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

_FASTEST_CORE = 3
"""No core does more work than this in a second, so a work limit beyond it is never reached."""
_LEAST_AMOUNT = 1e-6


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
    def interrupted(self) -> bool:
        """By the caller."""
        return self.stop is not None and self.stop.is_set()

    @property
    def stopped(self) -> bool:
        return self.interrupted or self.abandoned.is_set() or self.seconds_left <= 0 or self.work >= self.work_limit

    def check(self) -> None:
        if self.stopped:
            raise OutOfTimeError

    def share(self, margin: float = 0.0) -> "Budget":
        """A count of work of its own, with no limit; the deadline is `margin` seconds sooner."""
        return replace(self, work=0.0, work_limit=math.inf, time_limit=self.time_limit - margin)

    def part(self, share: float) -> "Budget":
        """A count of work of its own, limited to that share of the time and the work that are left."""
        work = share * (self.work_limit - self.work)
        return replace(self, work=0.0, work_limit=work, time_limit=self.seconds + share * self.seconds_left)

    def binding_rule(self, threads: int) -> "StoppingRule":
        """The limit that will end the solve, with all of it that each thread has."""
        if self.work_limit > _FASTEST_CORE * threads * self.time_limit:
            return AfterSeconds(self, self.time_limit)
        return AfterWork(self, self.work_limit / threads)


@dataclass(frozen=True)
class StoppingRule:
    """Met when an `amount` is spent, or when the budget stops. A unit of work and a second count alike."""

    budget: Budget
    amount: float
    since: float = 0.0
    """The budget's seconds when it began."""
    repeatable: ClassVar[bool]
    """What follows it must then do nothing by the clock."""

    def spent(self, work: float) -> float:
        """By a thread that has done so much work."""
        raise NotImplementedError

    def left(self, work: float) -> float:
        return self.amount - self.spent(work)

    def progress(self, work: float) -> float:
        """From 0, to 1 or more when it is met."""
        return 1.0 if self.budget.stopped else self.spent(work) / self.amount

    def charge_for(self, seconds: float) -> float:
        """What it loses to a task whose work is not counted."""
        return 0.0 if self.repeatable else seconds

    def restarted(self, amount: float, budget: Budget | None = None) -> Self:
        """A rule of the same kind, from now."""
        return type(self)(budget or self.budget, max(amount, _LEAST_AMOUNT), self.budget.seconds)


class AfterWork(StoppingRule):
    repeatable = True

    def spent(self, work: float) -> float:
        return work


class AfterSeconds(StoppingRule):
    repeatable = False

    def spent(self, work: float) -> float:
        return self.budget.seconds - self.since
