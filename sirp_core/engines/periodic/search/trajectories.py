"""The two ways in which an annealer is driven: one anneal, and iterated local search.

A perturbation drops, adds or moves whole trips, and anneals the sites around them before it is judged. How many trips
are driven in each period matters more than anything else, but freezes early in an anneal, while it is too hot to tell.
"""

from collections.abc import Callable

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.parameters import PARAMETERS
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.search.annealer import Annealer
from sirp_core.model.arrays import Floats

_COOLING_STEPS = 5
_SLICE = 0.03
"""The most work between two looks at the clock."""


class Pace:
    """How far a trajectory is through its allowance of work or, `by_clock`, of seconds."""

    def __init__(self, budget: Budget, allowance: float, by_clock: bool, report: Callable[[Annealer], None]) -> None:
        self._budget, self.allowance, self._by_clock, self.report = budget, max(allowance, 1e-6), by_clock, report
        self._began = budget.seconds

    def spent(self, annealer: Annealer) -> float:
        if self._budget.stopped:
            return 1.0
        return (self._budget.seconds - self._began if self._by_clock else annealer.work) / self.allowance


Trajectory = Callable[[Annealer, Pace, bool], tuple[Schedule, float]]
"""Drives an annealer, which is new or begins at a good solution. Returns its best, and that one's score."""


def anneal(annealer: Annealer, pace: Pace, new: bool) -> tuple[Schedule, float]:
    hot, cold = _temperatures(annealer, PARAMETERS.reheated, PARAMETERS.cold)
    if new:
        hot = PARAMETERS.hot * 2 ** annealer.random.uniform(-0.7, 0.7)
    while (spent := pace.spent(annealer)) < 1:
        shifts = PARAMETERS.shift_share * (spent < PARAMETERS.shifts_until and annealer.view.problem.periods > 1)
        annealer.run(hot * (cold / hot) ** spent, min(_SLICE, max(pace.allowance / 40, 5e-4)), shift_share=shifts)
        pace.report(annealer)
    return annealer.best(), annealer.score


def iterate(annealer: Annealer, pace: Pace, new: bool) -> tuple[Schedule, float]:
    annealer.run(_temperatures(annealer, PARAMETERS.perturbation_cold)[0], min(pace.allowance / 50, 0.2))
    best, current, snapshot = (annealer.best(), annealer.score), annealer.score, annealer.snapshot()
    while (spent := pace.spent(annealer)) < 1:
        _perturb(annealer, pace)
        threshold = -PARAMETERS.perturbation_acceptance * (1 - spent) * np.log(1 - annealer.random.random())
        if annealer.score - current > threshold:
            annealer.restore(snapshot)
            continue
        current, snapshot = annealer.score, annealer.snapshot()
        if current < best[1]:
            best = annealer.best(), current
            pace.report(annealer)
    return best


def _temperatures(annealer: Annealer, *levels: float) -> Floats:
    return np.array(levels) / np.sqrt(annealer.view.problem.site_count + 1)


def _perturb(annealer: Annealer, pace: Pace) -> None:
    """Change the solution. The annealer's `score` and `best` are then those of this change alone."""
    (problem, roads, _), random, trips = annealer.view, annealer.random, annealer.trips()
    warm, cold = _temperatures(annealer, PARAMETERS.perturbation_hot, PARAMETERS.perturbation_cold)
    periods = np.arange(problem.periods)
    free = problem.routing.most_trips - np.bincount([t for t, _ in trips], minlength=len(periods))
    leave: int | None
    if trips:
        leave, sites = trips[random.integers(len(trips))]
    else:
        leave, sites = 0, roads.nodes["site"][roads.neighbours[1 + random.integers(problem.site_count), :20]]
    nearness = (free > 0) * 0.4 ** np.abs(periods - leave) * (periods != leave)
    join = int(random.choice(periods, p=nearness / nearness.sum())) if nearness.sum() > 0 else None
    kind = random.choice(["move", "move period", "drop", "add"], p=PARAMETERS.perturbations)
    if kind == "move period" and trips:
        others = sorted((trip for t, trip in trips if t == leave), key=lambda trip: roads.cost[sites[0], trip].min())
        sites = np.concatenate(others[:4])
    elif kind == "drop":
        join = None
    elif kind == "add":
        leave = None
    closeness = roads.cost[sites, 1 : problem.site_count + 1].min(axis=0)
    focus = 1 + np.argsort(closeness, kind="stable")[: 3 * len(sites) + 20]
    annealer.force(sites, focus, leave, join, pull=warm * 3 * random.random())
    moves = PARAMETERS.perturbation_moves_a_site * len(focus)
    work = min(moves * annealer.work / max(annealer.moves, 100), pace.allowance / 3, 2.0)
    for temperature in np.geomspace(warm, cold, _COOLING_STEPS):
        if pace.spent(annealer) < 1:
            annealer.run(temperature, work / _COOLING_STEPS)
    annealer.release()
