"""The best quantities for given routes, by the L-shaped method inside a trust region.

The master is an LP over the quantities. Each round solves every scenario's flows at the master's answer and adds the
optimality cuts, product by product. A box around the best answer so far keeps the steps short where the cuts are still
few; it narrows for each quantity whose step turns back.
"""

from concurrent.futures import Executor
from contextlib import suppress

import numpy as np

from sirp_core.engines.budget import Budget, OutOfTimeError
from sirp_core.engines.highs import NumericalError, Status, add_rows, new_highs, run_lp, run_mip
from sirp_core.engines.numerics import BREACH_TOLERANCE, COST_TOLERANCE, EPSILON, LOAD_TOLERANCE, NO_INDEX
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.pricing import Priced, Pricer
from sirp_core.engines.periodic.recourse.quantity_limits import QuantityModel, fitted
from sirp_core.engines.rows import NO_ROWS, optimality_cuts, stack
from sirp_core.model.arrays import Floats
from sirp_core.model.tolerances import whole_lots

_CUT_ENTRIES = 4000
"""In a round's cuts for one product. Scenarios are grouped to stay within it."""
_MOST_GROUPS = 50
_IDLE_SLACK = 1e-6
_IDLE_ROUNDS = 8
"""After which a cut with that much slack is dropped."""
_FIRST_RADIUS = 0.15
"""Of an item's mean demand; and `_LEAST_RADIUS` more."""
_LEAST_RADIUS = 0.03
_AT_THE_EDGE = 0.99
_IF_INFEASIBLE, _IF_GAINED_AT_THE_EDGE, _IF_TURNED_BACK, _IF_LOST = 4.0, 1.25, 0.7, 0.8
"""Factors on the radius."""
_INTEGER_TRIES = 20
_INTEGER_LIMITS = {"mip_max_nodes": 50, "mip_rel_gap": 1e-3}

_WORK_A_MASTER = 1e-3
_WORK_A_PRODUCT = 3e-4
_WORK_A_MIP = 0.02
_WORK_A_MIP_ENTRY = 1e-5


class QuantityOptimiser:
    def __init__(self, pricer: Pricer, budget: Budget) -> None:
        self._pricer = pricer
        self._model = QuantityModel(pricer.problem, budget)

    def optimise(
        self, schedule: Schedule, rounds: int, budget: Budget, pool: Executor | None = None, mending_rounds: int = 0
    ) -> Priced | None:
        """The best feasible plan found on these routes, less stops that cannot be made. At worst it is `fitted`.

        It gets at least `mending_rounds` if the schedule's own quantities are not feasible.
        """
        problem = self._pricer.problem
        if (problem.routing.pinned & (schedule.duties.stops == 0)).any() or np.isinf(schedule.duties.cost):
            return None
        run = _TrustRegion(self._pricer, self._model, schedule, budget, pool)
        with suppress(OutOfTimeError, NumericalError):
            run.begin()
            if run.best is None:
                safe = fitted(schedule)
                rounds = max(rounds, mending_rounds)
                if safe.duties is schedule.duties:
                    run.visit(safe)
                else:
                    fewer = _TrustRegion(self._pricer, self._model, safe, budget, pool)
                    fewer.begin()
                    run = fewer if fewer.best else run
            run.descend(rounds)
            if problem.lot:
                run.round_to_lots()
        return run.best


class _TrustRegion:
    def __init__(
        self, pricer: Pricer, model: QuantityModel, schedule: Schedule, budget: Budget, pool: Executor | None
    ) -> None:
        self._pricer = pricer
        self._problem = pricer.problem
        self._schedule = schedule
        self._budget = budget
        self._pool = pool
        self._needs_cuts = not model.states_recourse
        self._lp = lp = model.of(schedule)
        self._least = lp.lower[lp.columns]
        self._most = lp.upper[lp.columns]
        probability = self._problem.recourse.probability
        products = self._problem.products
        entries = _CUT_ENTRIES * products // (len(lp.columns) + 1)
        groups = min(len(probability), _MOST_GROUPS, 1 + entries // products) if self._needs_cuts else 0
        in_group = np.arange(len(probability)) % max(groups, 1) == np.arange(groups)[:, None]
        self._weights = np.where(in_group, probability, 0.0)
        self._estimates = len(lp.cost) + np.arange(products * groups).reshape(products, groups)
        self._of_product = [np.flatnonzero(self._problem.items.product[lp.item] == p) for p in range(products)]
        self._cost = np.r_[lp.cost, np.ones(self._estimates.size)]
        self._lower = np.r_[lp.lower, np.zeros(self._estimates.size)]
        self._upper = np.r_[lp.upper, np.full(self._estimates.size, np.inf)]
        self._highs = new_highs(self._cost, self._lower, self._upper, lp.rows)
        self._cuts = NO_ROWS
        self._idle = np.zeros(0, np.int64)
        self._centre = np.clip(schedule.drops[lp.stocked], self._least, self._most)
        self._lowest = np.inf
        self._possible = (self._least <= self._most + BREACH_TOLERANCE).all()
        self.best: Priced | None = None
        budget.work += _WORK_A_MASTER

    def begin(self) -> None:
        if self._possible and self._needs_cuts:
            self._visit(self._centre)
        elif self._possible and (point := self._step(self._least, self._most)) is not None:
            self._move_to(point, self._try(point).cost)

    def visit(self, schedule: Schedule) -> None:
        """Try these quantities, and go on from them if they are the best so far."""
        if self._possible:
            self._visit(np.clip(schedule.drops[self._lp.stocked], self._least, self._most))

    def _visit(self, point: Floats) -> None:
        allowed = self._step(point, point) is not None
        cost = self._try(point, allowed).cost
        if allowed:
            self._move_to(point, cost)

    def _move_to(self, point: Floats, cost: float) -> None:
        if cost < self._lowest:
            self._centre = point
            self._lowest = cost

    def descend(self, rounds: int) -> None:
        radius = _FIRST_RADIUS * self._problem.recourse.mean.mean(axis=1)[self._lp.item] + _LEAST_RADIUS
        direction = np.zeros(len(radius))
        for _ in range(rounds if self._possible and self._needs_cuts else 0):
            centre = self._centre
            lowest = self._lowest
            point = self._step(np.maximum(centre - radius, self._least), np.minimum(centre + radius, self._most))
            if point is None:
                if (radius >= self._most).all():
                    return
                radius *= _IF_INFEASIBLE
                continue
            promised = lowest - self._lp.offset - self._highs.getObjectiveValue()
            if promised < COST_TOLERANCE * lowest:
                return
            self._forget_idle_cuts()
            cost = self._try(point).cost
            self._move_to(point, cost)
            step = point - centre
            turned = step * direction < 0
            at_the_edge = np.abs(step) > _AT_THE_EDGE * radius
            radius[at_the_edge & ~turned & (cost < lowest)] *= _IF_GAINED_AT_THE_EDGE
            radius[turned] *= _IF_TURNED_BACK
            if cost - lowest > promised:
                radius *= _IF_LOST
            direction = np.where(np.abs(step) > EPSILON, step, direction)

    def round_to_lots(self) -> None:
        """Round each item's running total and trim overloads. Failing that, solve the master in integers."""
        lp = self._lp
        lot = self._problem.lot
        if np.isinf(self._lowest) or (self.best and self.best.cost <= self._lowest):
            return
        order = np.lexsort((lp.period, lp.item))
        starts = np.searchsorted(lp.item[order], lp.item[order])
        total = np.r_[0.0, self._centre[order].cumsum()] / lot
        point = np.zeros(len(order))
        point[order] = lot * (np.round(total[1:] - total[starts]) - np.round(total[:-1] - total[starts]))
        point = self._trimmed(np.clip(point, self._least, self._most))
        before = self.best
        if self._step(point, point) is not None:
            self._try(point)
        if self.best is before and (safe := fitted(self._as_schedule(point))).duties is self._schedule.duties:
            self.visit(safe)
        for _ in range(_INTEGER_TRIES):
            whole = None if self.best else self._whole_step()
            if whole is None:
                return
            self._try(whole)

    def _trimmed(self, point: Floats) -> Floats:
        """While a row over the drops alone is exceeded, take a lot off the one that was rounded up the most."""
        rows = self._lp.rows
        x = np.zeros(len(self._lp.cost))
        x[self._lp.columns] = point
        drop_of = np.full(len(x), NO_INDEX)
        drop_of[self._lp.columns] = np.arange(len(point))
        for row in np.flatnonzero((rows.activity(x) > rows.upper + BREACH_TOLERANCE) & np.isinf(rows.lower)):
            entries = np.arange(rows.start[row], rows.start[row + 1])
            entries = entries[drop_of[rows.column[entries]] != NO_INDEX]
            drops = drop_of[rows.column[entries]]
            while rows.value[entries] @ point[drops] > rows.upper[row] + BREACH_TOLERANCE:
                reducible = drops[point[drops] > self._least[drops] + self._problem.lot / 2]
                if not len(reducible):
                    break
                point[reducible[(point[reducible] - self._centre[reducible]).argmax()]] -= self._problem.lot
        return point

    def _whole_step(self) -> Floats | None:
        columns = self._lp.columns
        lot = self._problem.lot
        scale = np.ones(len(self._cost))
        scale[columns] = lot
        lower, upper = bounds = np.array([self._lower, self._upper])
        bounds[:, columns] = np.round(bounds[:, columns] / lot)
        rows = stack([self._lp.rows, self._cuts])
        highs = new_highs(self._cost * scale, lower, upper, rows._replace(value=rows.value * scale[rows.column]))
        self._budget.check()
        self._budget.work += _WORK_A_MIP + _WORK_A_MIP_ENTRY * len(rows.value)
        point = run_mip(highs, columns, self._budget, **_INTEGER_LIMITS)
        return None if point is None else np.round(point[columns]) * lot

    def _step(self, lower: Floats, upper: Floats) -> Floats | None:
        self._highs.changeColsBounds(len(lower), self._lp.columns, lower, upper)
        if run_lp(self._highs, self._budget) != Status.kOptimal:
            return None
        return np.clip(np.array(self._highs.getSolution().col_value)[self._lp.columns], lower, upper)

    def _as_schedule(self, point: Floats) -> Schedule:
        drops = np.zeros(self._lp.stocked.shape)
        drops[self._lp.stocked] = point
        return Schedule(self._schedule.duties, drops)

    def _try(self, point: Floats, allowed: bool = True) -> Priced:
        """Price a point and cut there. `allowed` says that it keeps the master's own rows."""
        lp = self._lp
        priced = self._pricer.price(self._as_schedule(point), self._pool)
        self._budget.work += priced.outcome.work + _WORK_A_PRODUCT * self._problem.products
        whole = np.abs(point - whole_lots(point, self._problem.lot)).max(initial=0.0) < LOAD_TOLERANCE
        if allowed and whole and priced.outcome.feasible and (self.best is None or priced.cost < self.best.cost):
            self.best = priced
        slopes = self._weights @ priced.outcome.slope[:, lp.item, lp.period]
        costs = self._weights @ priced.outcome.cost
        parts = [
            optimality_cuts(lp.columns[drops], point[drops], estimates, cost, slopes[:, drops])
            for drops, estimates, cost in zip(self._of_product, self._estimates, costs.T, strict=True)
        ]
        cuts = stack(parts)
        add_rows(self._highs, cuts)
        self._cuts = stack([self._cuts, cuts])
        self._idle = np.r_[self._idle, np.zeros(cuts.size, np.int64)]
        return priced

    def _forget_idle_cuts(self) -> None:
        own = self._lp.rows.size
        slack = np.array(self._highs.getSolution().row_value)[own:] - self._cuts.lower
        self._idle = np.where(slack > _IDLE_SLACK, self._idle + 1, 0)
        if (old := self._idle > _IDLE_ROUNDS).any():
            self._highs.deleteRows(int(old.sum()), own + np.flatnonzero(old))
            self._cuts = self._cuts.take(np.flatnonzero(~old))
            self._idle = self._idle[~old]
