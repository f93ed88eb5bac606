"""The two ways in which a chain is driven: an anneal, and a series of leaps.

A leap drops, adds or moves whole tours, and anneals the sites around them before it is judged. How many tours are
driven in each period matters more than anything else, but freezes early in an anneal, while it is too hot to tell.
"""

from collections.abc import Callable

import numpy as np

from sirp_core.arrays import Floats
from sirp_core.solver.budget import Budget
from sirp_core.solver.schedule import Schedule
from sirp_core.solver.search.chain import Chain

_HOT = 250.0
"""Where a new chain begins: about the cost of a tour, so that even which periods are driven is still fluid."""
_AGAIN, _WARM, _COOL, _COLD = 150.0, 100.0, 6.0, 4.0
"""For `_temperatures`: a second anneal begins, a leap begins, a leap ends, an anneal ends."""
_LEAP_TEMPERATURE = 5.0
_ITERATIONS_A_SITE = 30
_STEPS = 5
_SLICE = 0.03


class Pace:
    """How far a walk is through its allowance of work or, `by_clock`, of seconds."""

    def __init__(self, budget: Budget, allowance: float, by_clock: bool, report: Callable[[Chain], None]) -> None:
        self._budget, self.allowance, self._by_clock, self.report = budget, max(allowance, 1e-6), by_clock, report
        self._began = budget.seconds

    def spent(self, chain: Chain) -> float:
        if self._budget.stopped:
            return 1.0
        return (self._budget.seconds - self._began if self._by_clock else chain.work) / self.allowance


Walker = Callable[[Chain, Pace, bool], tuple[Schedule, float]]
"""Drives a chain, which is new or begins at a good solution. Returns its best, and that one's score."""


def anneal(chain: Chain, pace: Pace, new: bool) -> tuple[Schedule, float]:
    hot, cold = _temperatures(chain, _AGAIN, _COLD)
    if new:
        hot = _HOT * 2 ** chain.random.uniform(-0.7, 0.7)
    while (spent := pace.spent(chain)) < 1:
        chain.run(hot * (cold / hot) ** spent, min(_SLICE, max(pace.allowance / 40, 5e-4)))
        pace.report(chain)
    return chain.best(), chain.score


def leap_about(chain: Chain, pace: Pace, new: bool) -> tuple[Schedule, float]:
    chain.run(_temperatures(chain, _COOL)[0], min(pace.allowance / 50, 0.2))
    best, current, snapshot = (chain.best(), chain.score), chain.score, chain.snapshot()
    while (spent := pace.spent(chain)) < 1:
        _leap(chain, pace)
        if chain.score - current > -_LEAP_TEMPERATURE * (1 - spent) * np.log(1 - chain.random.random()):
            chain.restore(snapshot)
            continue
        current, snapshot = chain.score, chain.snapshot()
        if current < best[1]:
            best = chain.best(), current
            pace.report(chain)
    return best


def _temperatures(chain: Chain, *levels: float) -> Floats:
    """Legs, and so the cost of a move, shrink with the root of the number of sites."""
    return np.array(levels) / np.sqrt(len(chain.problem.cost))


def _leap(chain: Chain, pace: Pace) -> None:
    """Change the chain's solution. Its `score` and `best` are then those of the leap alone."""
    problem, random, tours = chain.problem, chain.random, chain.tours()
    periods, (warm, cold) = len(problem.vehicles), _temperatures(chain, _WARM, _COOL)
    free = problem.vehicles - np.bincount([t for t, _ in tours], minlength=periods)
    leave: int | None
    leave, nodes = (
        tours[random.integers(len(tours))]
        if tours
        else (0, problem.neighbours[random.integers(1, len(problem.cost)), :20])
    )
    nearness = (free > 0) * 0.4 ** np.abs(np.arange(periods) - leave) * (np.arange(periods) != leave)
    join = int(random.choice(periods, p=nearness / nearness.sum())) if nearness.sum() > 0 else None
    kind = random.choice(["move", "move day", "drop", "add"], p=[0.45, 0.15, 0.25, 0.15])
    if kind == "move day" and tours:
        day = [tour for t, tour in tours if t == leave]
        day.sort(key=lambda tour: problem.cost[nodes[0], tour].min())
        nodes = np.concatenate(day[:4])
    elif kind == "drop":
        join = None
    elif kind == "add":
        leave = None
    closeness = problem.cost[nodes, 1:].min(axis=0)
    focus = 1 + np.argsort(closeness, kind="stable")[: 3 * len(nodes) + 20]
    chain.force(nodes, focus, leave, join, pull=warm * 3 * random.random())
    work = min(_ITERATIONS_A_SITE * len(focus) * chain.work / max(chain.iterations, 100), pace.allowance / 3, 2.0)
    for temperature in np.geomspace(warm, cold, _STEPS):
        if pace.spent(chain) < 1:
            chain.run(temperature, work / _STEPS)
    chain.release()
