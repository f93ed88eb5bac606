"""The best quantities for given routes, by the L-shaped method inside a trust region.

The master is an LP over the quantities. Each round solves every scenario's flows at the master's answer and adds the
optimality cuts, product by product. A box around the best answer so far keeps the steps short where the cuts are still
few; it narrows for each quantity whose step turns back.
"""

from concurrent.futures import Executor
from contextlib import suppress

import numpy as np

from sirp_core.engines.budget import Budget, OutOfTimeError
from sirp_core.engines.periodic.formulation.highs import NumericalError, Status, add_rows, new_highs, run_lp, run_mip
from sirp_core.engines.periodic.formulation.rows import stack, table_rows
from sirp_core.engines.periodic.problem.problem import whole_lots
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.fitting import fitted
from sirp_core.engines.periodic.recourse.pricing import Priced, Pricer
from sirp_core.engines.periodic.recourse.quantity_lp import QuantityModel
from sirp_core.model.arrays import Floats

_CUT_ENTRIES = 4000
_MOST_GROUPS = 50
_CUT_PATIENCE = 8
_TOLERANCE = 3e-7


class QuantityOptimiser:
    def __init__(self, pricer: Pricer, budget: Budget) -> None:
        self._pricer, self._model = pricer, QuantityModel(pricer.problem, budget)

    def optimise(
        self, schedule: Schedule, rounds: int, budget: Budget, pool: Executor | None = None, mending_rounds: int = 0
    ) -> Priced | None:
        """The best feasible plan found on these routes, less stops that cannot be made. At worst it is `fitted`.

        It gets at least `mending_rounds` if the schedule's own quantities are not feasible.
        """
        problem = self._pricer.problem
        if (problem.routing.pinned & (schedule.duties.stops == 0)).any() or np.isinf(schedule.duties.cost):
            return None
        run = _Descent(self._pricer, self._model, schedule, budget, pool)
        with suppress(OutOfTimeError, NumericalError):
            run.begin()
            if run.best is None:
                safe, rounds = fitted(schedule), max(rounds, mending_rounds)
                if safe.duties is schedule.duties:
                    run.visit(safe)
                else:
                    fewer = _Descent(self._pricer, self._model, safe, budget, pool)
                    fewer.begin()
                    run = fewer if fewer.best else run
            run.descend(rounds)
            if problem.lot:
                run.round_to_lots()
        return run.best


class _Descent:
    def __init__(
        self, pricer: Pricer, model: QuantityModel, schedule: Schedule, budget: Budget, pool: Executor | None
    ) -> None:
        self._pricer, self._schedule, self._budget, self._pool = pricer, schedule, budget, pool
        self._problem, self._stated = pricer.problem, model.states_recourse
        lp = self._lp = model.of(schedule)
        self._least, self._most = lp.lower[lp.columns], lp.upper[lp.columns]
        probability, products = self._problem.recourse.probability, self._problem.products
        entries = _CUT_ENTRIES * products // (len(lp.columns) + 1)
        groups = 0 if self._stated else min(len(probability), _MOST_GROUPS, 1 + entries // products)
        self._weights = (np.arange(len(probability)) % max(groups, 1) == np.arange(groups)[:, None]) * probability
        self._estimates = len(lp.cost) + np.arange(products * groups).reshape(products, groups)
        self._of_product = [np.flatnonzero(self._problem.items.product[lp.item] == p) for p in range(products)]
        extra = np.ones(self._estimates.size)
        self._cost, self._bounds = np.r_[lp.cost, extra], (np.r_[lp.lower, 0 * extra], np.r_[lp.upper, np.inf * extra])
        self._highs = new_highs(self._cost, *self._bounds, lp.rows)
        self._cuts, self._idle = stack([]), np.zeros(0, np.int64)
        self._centre, self._lowest = np.clip(schedule.drops[lp.stocked], self._least, self._most), np.inf
        self._possible = (self._least <= self._most + _TOLERANCE).all()
        self.best: Priced | None = None
        budget.work += 1e-3

    def begin(self) -> None:
        if self._possible and not self._stated:
            self._visit(self._centre)
        elif self._possible and (point := self._step(self._least, self._most)) is not None:
            self._centre, self._lowest = point, self._try(point).cost

    def visit(self, schedule: Schedule) -> None:
        """Try these quantities, and go on from them if they are the best so far."""
        if self._possible:
            self._visit(np.clip(schedule.drops[self._lp.stocked], self._least, self._most))

    def _visit(self, point: Floats) -> None:
        allowed = self._step(point, point) is not None
        cost = self._try(point, allowed).cost
        if allowed and cost < self._lowest:
            self._centre, self._lowest = point, cost

    def descend(self, rounds: int) -> None:
        radius = 0.15 * self._problem.recourse.mean.mean(axis=1)[self._lp.item] + 0.03
        direction = np.zeros(len(radius))
        for _ in range(rounds if self._possible and not self._stated else 0):
            centre, lowest = self._centre, self._lowest
            point = self._step(np.maximum(centre - radius, self._least), np.minimum(centre + radius, self._most))
            if point is None:
                if (radius >= self._most).all():
                    return
                radius = radius * 4
                continue
            promised = lowest - self._lp.offset - self._highs.getObjectiveValue()
            if promised < 1e-6 * lowest:
                return
            self._forget_idle_cuts()
            cost, step = self._try(point).cost, point - centre
            at_edge = np.abs(step) > 0.99 * radius
            radius = radius * np.where(step * direction < 0, 0.7, np.where(at_edge & (cost < lowest), 1.25, 1.0))
            direction = np.where(np.abs(step) > 1e-9, step, direction)
            if cost < lowest:
                self._centre, self._lowest = point, cost
            elif cost - lowest > promised:
                radius *= 0.8

    def round_to_lots(self) -> None:
        """Round each item's running total and trim overloads. Failing that, solve the master in integers."""
        lp, lot = self._lp, self._problem.lot
        if np.isinf(self._lowest) or (self.best and self.best.cost <= self._lowest):
            return
        order = np.lexsort((lp.period, lp.item))
        starts = np.searchsorted(lp.item[order], lp.item[order])
        total = np.r_[0.0, self._centre[order].cumsum()] / lot
        point = np.zeros(len(order))
        point[order] = lot * (np.round(total[1:] - total[starts]) - np.round(total[:-1] - total[starts]))
        point = np.clip(point, self._least, self._most)
        point = self._trimmed(point)
        before = self.best
        if self._step(point, point) is not None:
            self._try(point)
        if self.best is before and (safe := fitted(self._as_schedule(point))).duties is self._schedule.duties:
            self.visit(safe)
        for _ in range(20):
            whole = None if self.best else self._whole_step()
            if whole is None:
                return
            self._try(whole)

    def _trimmed(self, point: Floats) -> Floats:
        """While a row over the drops alone is exceeded, take a lot off the one that was rounded up the most."""
        rows, lot = self._lp.rows, self._problem.lot
        x, drop_of = np.zeros(len(self._lp.cost)), np.full(len(self._lp.cost), -1)
        x[self._lp.columns], drop_of[self._lp.columns] = point, np.arange(len(point))
        for row in np.flatnonzero((rows.activity(x) > rows.upper + _TOLERANCE) & np.isinf(rows.lower)):
            entries = slice(rows.start[row], rows.start[row + 1])
            drops, weights = drop_of[rows.column[entries]], rows.value[entries]
            drops, weights = drops[drops >= 0], weights[drops >= 0]
            while weights @ point[drops] > rows.upper[row] + _TOLERANCE:
                rise = np.where(
                    point[drops] > self._least[drops] + lot / 2, point[drops] - self._centre[drops], -np.inf
                )
                if not np.isfinite(rise).any():
                    break
                point[drops[rise.argmax()]] -= lot
        return point

    def _whole_step(self) -> Floats | None:
        columns, lot = self._lp.columns, self._problem.lot
        scale = np.ones(len(self._cost))
        scale[columns] = lot
        lower, upper = (bound.copy() for bound in self._bounds)
        lower[columns], upper[columns] = np.round(self._least / lot), np.round(self._most / lot)
        rows = stack([self._lp.rows, self._cuts])
        highs = new_highs(self._cost * scale, lower, upper, rows._replace(value=rows.value * scale[rows.column]))
        self._budget.check()
        self._budget.work += 0.02 + 1e-5 * len(rows.value)
        point = run_mip(highs, columns, self._budget, mip_max_nodes=50, mip_rel_gap=1e-3)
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
        lp, priced = self._lp, self._pricer.price(self._as_schedule(point), self._pool)
        self._budget.work += priced.outcome.work + 3e-4 * self._problem.products
        whole = np.abs(point - whole_lots(point, self._problem.lot)).max(initial=0.0) < 1e-8
        if allowed and whole and priced.outcome.feasible and (self.best is None or priced.cost < self.best.cost):
            self.best = priced
        slopes, costs = self._weights @ priced.outcome.slope[:, lp.item, lp.period], self._weights @ priced.outcome.cost
        parts = []
        for product, drops in enumerate(self._of_product):
            slope = slopes[:, drops]
            size = np.maximum(np.abs(slope).max(axis=1, initial=0.0), 1.0)[:, None] ** 0.5
            columns = np.c_[np.broadcast_to(lp.columns[drops], slope.shape), self._estimates[product]]
            height = costs[:, product] - slope @ point[drops]
            parts.append(table_rows(columns, np.c_[-slope, np.ones(len(slope))] / size, lower=height / size[:, 0]))
        cuts = stack(parts)
        add_rows(self._highs, cuts)
        self._cuts, self._idle = stack([self._cuts, cuts]), np.r_[self._idle, np.zeros(cuts.size, np.int64)]
        return priced

    def _forget_idle_cuts(self) -> None:
        own = self._lp.rows.size
        slack = np.array(self._highs.getSolution().row_value)[own:] - self._cuts.lower
        self._idle = np.where(slack > 1e-6, self._idle + 1, 0)
        if (old := self._idle > _CUT_PATIENCE).any():
            self._highs.deleteRows(int(old.sum()), own + np.flatnonzero(old))
            self._cuts, self._idle = self._cuts.take(np.flatnonzero(~old)), self._idle[~old]
