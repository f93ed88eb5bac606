"""What a schedule costs."""

import time
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from sirp_core.engines.periodic.problem.problem import Problem, whole_lots
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.call_outs import CallOutRecourse
from sirp_core.engines.periodic.recourse.flows import FlowRecourse
from sirp_core.engines.periodic.recourse.outcome import Outcome, Recourse
from sirp_core.model.arrays import Floats

_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class Priced:
    schedule: Schedule
    cost: float
    """Scaled; breaches of the second stage are charged."""
    outcome: Outcome


class Pricer:
    """Safe to share between threads."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.flows = problem, FlowRecourse(problem)
        self._call_outs = CallOutRecourse(problem, self.flows) if problem.recourse.call_out else None
        self._recourse: Recourse = self._call_outs or self.flows
        self.seconds = 0.0
        """What the last pricing would have taken on one thread: it cannot be interrupted, so deadlines allow for it."""

    def price(self, schedule: Schedule, pool: Executor | None = None) -> Priced:
        began = time.monotonic()
        outcome = self._recourse.solve(schedule.quantity, pool)
        self.seconds = (time.monotonic() - began) * (2 if pool else 1)
        return self._priced(schedule, outcome)

    def best_recourse(self, quantity: Floats) -> Outcome:
        """Slower than what `price` uses, and cheaper only where there are call-outs to choose."""
        return self._call_outs.solve_exactly(quantity) if self._call_outs else self.flows.solve(quantity)

    def price_exactly(self, schedule: Schedule) -> Priced:
        return self._priced(schedule, self.best_recourse(schedule.quantity))

    def without_waste(self, priced: Priced) -> Priced:
        """Without what comes back in every scenario, and without stops that leave nothing, if that is no dearer."""
        problem, schedule, duties = self.problem, priced.schedule, priced.schedule.duties
        spare = np.minimum(priced.outcome.retained.min(axis=0), schedule.quantity - problem.least)
        cut = Schedule.sharing(duties, spare / np.maximum(schedule.quantity, _NOISE)).drops * schedule.drops
        trimmed = Schedule(duties, schedule.drops - whole_lots(np.maximum(cut, 0.0), problem.lot))
        where = duties.node, duties.period
        too_small = trimmed.loads.sum(axis=1) < problem.routing.least_load[where] - _NOISE
        trimmed = Schedule(duties, np.where(too_small[:, None], schedule.drops, trimmed.drops))
        only_stop = problem.routing.pinned[where] & (duties.stops[where] == 1)
        useful = (trimmed.drops.sum(axis=1) > _NOISE) | only_stop | (problem.routing.miss_cost[where] > 0)
        if not useful.all() and (fewer := trimmed.keeping(useful)).duties.cost <= duties.cost + _NOISE:
            trimmed = fewer
        if np.abs(trimmed.quantity - schedule.quantity).max() <= _NOISE:
            return priced if trimmed.duties is duties else self._priced(trimmed, priced.outcome)
        if problem.recourse.limited.any():
            lighter = self.price(trimmed)
        else:
            lighter = self._priced(trimmed, self._unloaded(priced.outcome, schedule.quantity - trimmed.quantity))
        return lighter if lighter.cost <= priced.cost + _NOISE else priced

    def _unloaded(self, outcome: Outcome, cut: Floats) -> Outcome:
        """With less retained in every scenario. Where the depot cannot run out, nothing else is the better for it."""
        saved = (outcome.slope * cut).sum(axis=2)
        by_product = np.column_stack([saved[:, members].sum(axis=1) for members in self.problem.items.of_product])
        return replace(outcome, cost=outcome.cost - by_product, retained=outcome.retained - cut)

    def _priced(self, schedule: Schedule, outcome: Outcome) -> Priced:
        cost = float(self.problem.recourse.probability @ outcome.cost.sum(axis=1))
        return Priced(schedule, schedule.duties.cost + cost + self._cover_cost(schedule.quantity), outcome)

    def _cover_cost(self, quantity: Floats) -> float:
        cover = self.problem.cover
        if cover is None:
            return 0.0
        sites = cover.opening[:, None] + (quantity - cover.mean).cumsum(axis=1)
        shipped = np.array([quantity[members].sum(axis=0) for members in self.problem.items.of_product])
        depot = (cover.depot_inflow - shipped).cumsum(axis=1)
        return float(cover.holding @ sites.sum(axis=1) + cover.depot_holding @ depot.sum(axis=1))
