"""The best quantities for duties whose sequences are fixed. A cost per unit is minimised by Dinkelbach's method."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from sirp_core.engines.budget import Budget, OutOfTimeError
from sirp_core.engines.clock.first_stage import FirstStage
from sirp_core.engines.clock.network import network_of
from sirp_core.engines.clock.programme import Programme
from sirp_core.engines.clock.recourse import evaluate_duties
from sirp_core.engines.clock.second_stage import Cuts, Scenarios, breach_price
from sirp_core.engines.highs import NumericalError
from sirp_core.engines.numerics import COST_TOLERANCE
from sirp_core.model.arrays import Floats
from sirp_core.model.duties import Stops
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty

MOST_ROWS = 10_000
"""Of the balances of several scenarios in one LP. With more, the L-shaped method is quicker."""
_ROWS_A_MIP_ROW = 5
_MOST_ROUNDS = 60
_MOST_WHOLE_ROUNDS = 5
_PATIENCE = 6
_PROGRESS = 1e-4
"""The L-shaped method ends once so many rounds have gained less than this share."""
_RATIO_STEP = 10.0
_WORK_A_STOP = 4e-5


def best_quantities(instance: Instance, duties: Sequence[Duty], budget: Budget) -> tuple[Duty, ...] | None:
    """The duties with other quantities, and times moved inside their steps; None if none that keep the rules are found.

    The given times, vehicles and drivers keep the rules, and the quantities need not. The result is yet to be checked.
    When the budget stops, it is the best so far.
    """
    stops = Stops.of(instance, duties)
    if not stops.duties:
        return () if evaluate_duties(instance, ()).feasible else None
    if stops.missed_pins.any():
        return None
    budget.work += _WORK_A_STOP * len(stops.node)
    solver = _Solver(stops, budget)
    with suppress(OutOfTimeError, NumericalError):
        solver.run()
    return None if solver.best is None else tuple(solver.first.duties(solver.best))


class _Solver:
    def __init__(self, stops: Stops, budget: Budget) -> None:
        self._budget = budget
        self._programme = programme = Programme()
        self.first = first = FirstStage(stops, programme)
        network = network_of(first.stops)
        rows = network.supply.size * (_ROWS_A_MIP_ROW if first.few and len(first.integers) else 1)
        form = Scenarios if rows <= MOST_ROWS or len(network.supply) == 1 else Cuts
        self._second: Scenarios | Cuts = form(network, first, programme)
        self._lot_price = breach_price(network, first) * (stops.instance.lot_size or 0.0) / first.unit / first.money
        self._per_unit = stops.instance.minimise == "cost_per_unit"
        self._ratio = 0.0
        if self._per_unit:
            delivered = float(np.vdot(first.size, stops.quantity)) / first.unit
            self._ratio = first.money * len(stops.node) / (delivered or first.unit)
        self.best: Floats | None = None

    def run(self) -> None:
        first = self.first
        if isinstance(self._second, Cuts):
            self._second.start(self._budget)
        relaxed = None
        for x in self._descend(partial(self._programme.solve, self._budget), _MOST_ROUNDS):
            relaxed = x
            self.best = None if len(first.integers) else x
        if len(first.integers) and relaxed is not None:
            self._second.release()
            solve = partial(self._programme.solve_whole, first.integers, self._budget)
            if not first.few:
                near = relaxed[first.integers]
                solve = partial(self._programme.solve_rounded, first.integers, near, self._lot_price, self._budget)
            for x in self._descend(solve, _MOST_WHOLE_ROUNDS):
                self.best = x

    def _descend(self, solve: Callable[[], Floats | None], rounds: int) -> Iterator[Floats]:
        """Ever better points that keep every rule which the programme states."""
        first = self.first
        bests = [np.inf]
        for _ in range(rounds):
            self._programme.set_costs(first.quantity, (first.price - self._ratio * first.size) / first.money)
            if (x := solve()) is None:
                if self._second.widen():
                    continue
                return
            verdict = self._second.judge(x, self._budget)
            objective = first.cost(x) + verdict.cost
            ratio = self._ratio
            if self._per_unit:
                delivered = float(np.vdot(first.size, x[first.quantity]))
                objective = objective / delivered if delivered > COST_TOLERANCE * first.unit else np.inf
                self._ratio = min(objective, bests[-1]) if min(objective, bests[-1]) < np.inf else _RATIO_STEP * ratio
            if not verdict.breached:
                if objective < bests[-1]:
                    yield x
                bests.append(min(bests[-1], objective))
            if verdict.settled and abs(self._ratio - ratio) <= COST_TOLERANCE * ratio:
                return
            stalled = len(bests) > _PATIENCE and bests[-1 - _PATIENCE] < bests[-1] * (1 + _PROGRESS)
            if stalled and isinstance(self._second, Cuts):
                return
