"""Spending a share of the solve on the decomposition: first on its prices, then on branching on numbers of trips."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.bounds.decomposition import Decomposition
from sirp_core.engines.periodic.bounds.fleet import Map, level_count
from sirp_core.engines.periodic.bounds.items import LONGEST
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.model.arrays import Floats

_FEWEST_STEPS, _ROOT_STEPS, _MOST_STEPS, _BRANCH_STEPS = 30, 500, 2_000, 100
_ROOT_PACE, _BRANCH_PACE = (0.08, 0.001), (0.015, 0.002)
"""At the first step and the last."""
_FEW_TRIPS = 15
"""Over the horizon. With more, rounding their number adds less than further steps do."""
_MOST_BRANCHINGS = 100
_WORTHWHILE = 1e-3
"""What more steps must add to a node that cannot be split."""
_CALL_OUTS = 6
"""How much longer an interval takes with them."""
_SURVEYS = (0.15, 0.4, 0.7)
"""When every leg is tried, to learn which of the longer ones matter."""


@dataclass(order=True)
class _Node:
    bound: float
    limits: Floats = field(compare=False)
    prices: list[Floats] = field(compare=False)
    trips: Floats = field(compare=False)


class Climb:
    def __init__(self, problem: Problem, budget: Budget, each: Map, threads: int) -> None:
        self._problem, self._budget, self._each = problem, budget, each
        routing, sites, periods = problem.routing, problem.site_count, problem.periods
        states = np.count_nonzero(routing.available) * level_count(problem) * sites * (1 if routing.symmetric else 2)
        intervals = len(problem.items) * periods * (min(periods, LONGEST) + 3) / 2
        intervals *= _CALL_OUTS if problem.binding.call_out else 1
        shared = 1.5e-7 * states + intervals * (5e-8 * len(problem.binding.probability) + 5e-7)
        # What one thread does while the others wait counts for all of them.
        self._step = shared + threads * (5e-4 + 1e-4 * periods + 3e-8 * problem.binding.demand.size)
        self._survey = 1e-9 * states * sites
        self._proof = self._survey + self._step + 3e-6 * intervals
        self._setting_up = threads * (3e-10 * sites**3 + 5e-5 * len(problem.items))

    def bounds(self, work: float, seconds: float) -> Iterator[float]:
        """Ever higher ones, within that much work over all threads, and that much time. None if it is too little."""
        budget = self._budget
        last_work, last_second = budget.work + work, budget.seconds + seconds
        work -= self._setting_up + self._proof
        surveys = _SURVEYS if len(_SURVEYS) * self._survey < work / 4 else ()
        steps = int((work - len(surveys) * self._survey) / self._step)
        if steps < _FEWEST_STEPS:
            return
        parts = Decomposition(self._problem, budget, self._each)
        budget.work += self._setting_up
        few = self._fewest_trips() <= _FEW_TRIPS
        seconds = (last_second - budget.seconds) * work / (work + self._proof)
        most = _ROOT_STEPS if few and not self._problem.binding.call_out else _MOST_STEPS
        nodes = [self._climb(parts, min(steps, most), seconds, _ROOT_PACE, surveys)]
        yield nodes[0].bound
        for _ in range(_MOST_BRANCHINGS if few else 0):
            if budget.work + 2 * (_BRANCH_STEPS * self._step + self._proof) > last_work or budget.seconds > last_second:
                return
            parent = heapq.heappop(nodes)
            halves = _halves(parent, parts.spans)
            for parts.limits in halves or [parent.limits]:
                parts.ascent.restart(parent.prices)
                child = self._climb(parts, _BRANCH_STEPS, np.inf, _BRANCH_PACE, ())
                child.bound = max(child.bound, parent.bound)
                heapq.heappush(nodes, child)
            yield nodes[0].bound
            if not halves and child.bound <= parent.bound * (1 + _WORTHWHILE):
                return

    def _climb(
        self, parts: Decomposition, steps: int, seconds: float, pace: tuple[float, float], surveys: tuple[float, ...]
    ) -> _Node:
        """The pace falls with the steps, or with the clock once a slow machine has fallen well behind."""
        budget, started, waiting, done = self._budget, self._budget.seconds, list(surveys), 0
        while (progress := max(done / steps, 1.25 * (budget.seconds - started) / max(seconds, 1e-9) - 0.25)) < 1:
            survey = bool(waiting and progress >= waiting[0])
            parts.step(pace[0] * (pace[1] / pace[0]) ** progress, every_leg=survey)
            budget.work += self._step + survey * self._survey
            done, waiting = done + 1, waiting[survey:]
        bound = parts.bound()
        budget.work += self._proof
        return _Node(bound, parts.limits, [price.copy() for price in parts.ascent.smoothed], parts.trips.copy())

    def _fewest_trips(self) -> float:
        stocks, problem = self._problem.binding, self._problem
        load = np.maximum(stocks.mean.sum(axis=1) - stocks.opening, 0.0) @ problem.items.size
        return float(load / max(problem.routing.types["capacity"].max(), 1e-9))


def _halves(node: _Node, spans: Floats) -> list[Floats]:
    """The node's limits, split where a number of trips is farthest from whole. Nothing if all of them are."""
    counts = np.clip(spans @ node.trips, *node.limits)
    fraction = np.abs(counts - counts.round())
    fraction[0] *= 2
    span = int(fraction.argmax())
    if fraction[span] < 0.05:
        return []
    fewer, more = node.limits.copy(), node.limits.copy()
    fewer[1, span], more[0, span] = np.floor(counts[span]), np.ceil(counts[span])
    return [fewer, more]
