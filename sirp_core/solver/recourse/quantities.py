"""The best quantities for given routes, by the L-shaped method inside a trust region.

The master is an LP over the quantities. Each round solves every scenario's flow at the master's answer and adds the
optimality cuts. A box around the best answer so far keeps the steps short where the cuts are still few; it narrows
for each quantity whose step turns back. A lone scenario needs no cuts: it is stated in the master.
"""

import time
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from sirp_core.arrays import Flags, Floats
from sirp_core.instance import Instance
from sirp_core.solver.budget import Budget, OutOfTimeError
from sirp_core.solver.model.first_stage import add_forecast_cover, quantity_model
from sirp_core.solver.model.highs import NumericalError, Status, add_rows, new_highs, run_lp, run_mip
from sirp_core.solver.model.matrices import to_matrices
from sirp_core.solver.model.rows import stack, table_rows
from sirp_core.solver.model.second_stage import add_scenario
from sirp_core.solver.recourse.network import FlowRecourse, Outcome
from sirp_core.solver.schedule import Schedule, too_long

_NEAR_LANES = 12
_CUT_ENTRIES = 4000
_TOLERANCE = 3e-7


@dataclass(frozen=True, eq=False)
class Priced:
    schedule: Schedule
    cost: float
    """Scaled; breaches of the second stage are charged."""
    outcome: Outcome


class Pricer:
    """True costs, for a scaled instance. Safe to share between threads."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.flows = FlowRecourse(instance)
        self.seconds = 0.0
        """What the last pricing would have taken on one thread: it cannot be interrupted, so deadlines allow for it."""

    def price(self, schedule: Schedule, pool: Executor | None = None) -> Priced:
        instance, quantity = self.instance, schedule.quantity
        began = time.monotonic()
        outcome = self.flows.solve(quantity, pool)
        self.seconds = (time.monotonic() - began) * (2 if pool else 1)
        cost = schedule.routing_cost(instance) + float(instance.scenarios.probability @ outcome.cost)
        if instance.formulation == "paper":
            stock = instance.sites.stock[:, None] + (quantity - instance.scenarios.mean).cumsum(axis=1)
            depot = (instance.depot.stock or 0.0) + (instance.supply - quantity.sum(axis=0)).cumsum()
            cost += float(instance.sites.holding_cost @ stock.sum(axis=1) + instance.depot.holding_cost * depot.sum())
        return Priced(schedule, cost, outcome)


class QuantityOptimiser:
    def __init__(self, pricer: Pricer, budget: Budget) -> None:
        self.pricer = pricer
        instance = self._instance = pricer.instance
        m = quantity_model(instance)
        add_forecast_cover(m, instance)
        objective = m.holding_cost
        self._stated = instance.formulation == "expected" and len(instance.scenarios) == 1
        if self._stated:
            m.scenario, demand = pyo.Block(), instance.scenarios.mean
            add_scenario(m.scenario, instance, demand, instance.ceiling(demand), _near_lanes(instance))
            objective = objective + m.scenario.cost
        self._matrices = to_matrices(m, objective, budget.check)
        self._columns = self._matrices.where(m.quantity, instance.site_count, instance.periods)

    def optimise(self, schedule: Schedule, rounds: int, budget: Budget, pool: Executor | None = None) -> Priced | None:
        """The best feasible plan found on these tours. When the budget ends, the best so far."""
        instance = self._instance
        if (instance.pinned & ~schedule.visited).any() or any(too_long(instance, t) for p in schedule.tours for t in p):
            return None
        run = _Run(self, schedule, budget, pool)
        try:
            run.descend(rounds)
            if instance.lot_size and run.centre is not None:
                run.round_to_lots(instance.lot_size)
        except (OutOfTimeError, NumericalError):
            pass
        return run.best


class _Run:
    def __init__(self, owner: QuantityOptimiser, schedule: Schedule, budget: Budget, pool: Executor | None) -> None:
        self._budget = budget
        instance, matrices = owner._instance, owner._matrices
        self._owner, self._schedule, self._pool, self._visited = owner, schedule, pool, schedule.visited
        self._columns = owner._columns[self._visited]
        self._least, self._most = instance.least_delivery[self._visited], matrices.upper[self._columns]
        scenarios = len(instance.scenarios)
        groups = 0 if owner._stated else min(scenarios, 50, 1 + _CUT_ENTRIES // (len(self._columns) + 1))
        self._weights = (
            np.arange(scenarios) % max(groups, 1) == np.arange(groups)[:, None]
        ) * instance.scenarios.probability
        self._estimates = len(matrices.cost) + np.arange(groups)

        upper = matrices.upper.copy()
        upper[owner._columns[~self._visited]] = 0.0
        tours = [owner._columns[np.array(tour) - 1, t] for t, period in enumerate(schedule.tours) for tour in period]
        self._tours = [np.searchsorted(self._columns, tour) for tour in tours]
        loads = [table_rows(tour, np.ones((1, len(tour))), upper=instance.fleet.capacity) for tour in tours]
        self._rows = stack([matrices.rows, *loads])
        self._cost = np.r_[matrices.cost, np.ones(groups)]
        self._bounds = np.r_[matrices.lower, np.zeros(groups)], np.r_[upper, np.full(groups, np.inf)]
        self._highs = new_highs(self._cost, *self._bounds, self._rows)
        self._constant = matrices.offset + schedule.routing_cost(instance)
        self._cuts = stack([])
        self._idle = np.zeros(0, np.int64)
        self.centre: Floats | None = None
        self.best: Priced | None = None
        budget.work += 1e-3

    def descend(self, rounds: int) -> None:
        start = np.clip(self._schedule.quantity[self._visited], self._least, self._most)
        if (self._least > self._most + _TOLERANCE).any():
            return
        if self._owner._stated:
            self.centre = self._step(self._least, self._most)
            if self.centre is not None:
                self._try(self.centre)
            return
        typical = np.broadcast_to(self._owner._instance.scenarios.mean.mean(axis=1)[:, None], self._visited.shape)
        radius = 0.15 * typical[self._visited] + 0.03
        centre, lowest, direction = start, np.inf, np.zeros(len(start))
        allowed = self._step(start, start) is not None
        first = self._try(start, allowed)
        if allowed:
            self.centre, lowest = start, first.cost
        for _ in range(rounds):
            point = self._step(np.maximum(centre - radius, self._least), np.minimum(centre + radius, self._most))
            if point is None:
                if (radius >= self._most).all():
                    return
                radius = radius * 4
                continue
            promised = lowest - self._constant - self._highs.getObjectiveValue()
            if promised < 1e-6 * lowest:
                return
            self._forget_idle_cuts()
            cost, step = self._try(point).cost, point - centre
            at_edge = np.abs(step) > 0.99 * radius
            radius = radius * np.where(step * direction < 0, 0.7, np.where(at_edge & (cost < lowest), 1.25, 1.0))
            direction = np.where(np.abs(step) > 1e-9, step, direction)
            if cost < lowest:
                centre, self.centre, lowest = point, point, cost
            elif cost - lowest > promised:
                radius *= 0.8

    def round_to_lots(self, lot: float) -> None:
        """Round each site's running total and trim overloads. Failing that, solve the master in integers."""
        assert self.centre is not None
        table = np.zeros(self._visited.shape)
        table[self._visited] = self.centre / lot
        lots = np.diff(np.round(table.cumsum(axis=1)), axis=1, prepend=0)[self._visited]
        lots = np.clip(lots, np.round(self._least / lot), np.round(self._most / lot))
        for tour in self._tours:
            for _ in range(int(lots[tour].sum() - np.floor(self._owner._instance.fleet.capacity / lot + 1e-7))):
                lots[tour[np.argmax(lots[tour] - self.centre[tour] / lot)]] -= 1
        point = lots * lot
        if self._step(point, point) is not None and (point >= self._least - _TOLERANCE).all():
            self._try(point)
        for _ in range(20):
            whole = None if self.best else self._whole_step(lot)
            if whole is None:
                return
            self._try(whole)

    def _whole_step(self, lot: float) -> Floats | None:
        scale = np.ones(len(self._cost))
        scale[self._columns] = lot
        lower, upper = (bound.copy() for bound in self._bounds)
        lower[self._columns], upper[self._columns] = np.round(self._least / lot), np.round(self._most / lot)
        rows = stack([self._rows, self._cuts])
        highs = new_highs(self._cost * scale, lower, upper, rows._replace(value=rows.value * scale[rows.column]))
        self._budget.check()
        self._budget.work += 0.02 + 1e-5 * len(rows.value)
        point = run_mip(highs, self._columns, self._budget, mip_max_nodes=50, mip_rel_gap=1e-3)
        return None if point is None else np.round(point[self._columns]) * lot

    def _step(self, lower: Floats, upper: Floats) -> Floats | None:
        self._highs.changeColsBounds(len(lower), self._columns, lower, upper)
        if run_lp(self._highs, self._budget) != Status.kOptimal:
            return None
        return np.clip(np.array(self._highs.getSolution().col_value)[self._columns], lower, upper)

    def _try(self, point: Floats, allowed: bool = True) -> Priced:
        """Price a point and cut there. `allowed` says that it keeps the master's own rows."""
        quantity, lot = np.zeros(self._visited.shape), self._owner._instance.lot_size
        quantity[self._visited] = point
        priced = self._owner.pricer.price(replace(self._schedule, quantity=quantity), self._pool)
        self._budget.work += priced.outcome.work + 3e-4
        whole = not lot or np.abs(point - lot * np.round(point / lot)).max(initial=0.0) < 1e-8
        if allowed and whole and priced.outcome.feasible and (self.best is None or priced.cost < self.best.cost):
            self.best = priced
        slope = self._weights @ priced.outcome.slope[:, self._visited]
        size = np.maximum(np.abs(slope).max(axis=1, initial=0.0), 1.0)[:, None] ** 0.5
        columns = np.c_[np.broadcast_to(self._columns, slope.shape), self._estimates]
        height = self._weights @ priced.outcome.cost - slope @ point
        cuts = table_rows(columns, np.c_[-slope, np.ones(len(slope))] / size, lower=height / size[:, 0])
        add_rows(self._highs, cuts)
        self._cuts, self._idle = stack([self._cuts, cuts]), np.r_[self._idle, np.zeros(cuts.size, np.int64)]
        return priced

    def _forget_idle_cuts(self) -> None:
        slack = np.array(self._highs.getSolution().row_value)[self._rows.size :] - self._cuts.lower
        self._idle = np.where(slack > 1e-6, self._idle + 1, 0)
        if (old := self._idle > 8).any():
            self._highs.deleteRows(int(old.sum()), self._rows.size + np.flatnonzero(old))
            self._cuts, self._idle = self._cuts.take(np.flatnonzero(~old)), self._idle[~old]


def _near_lanes(instance: Instance) -> Flags:
    """Each node's cheapest lanes in and out, and all of the depot's."""
    cost = instance.lane_cost
    near = (cost.argsort(axis=0).argsort(axis=0) < _NEAR_LANES) | (cost.argsort(axis=1).argsort(axis=1) < _NEAR_LANES)
    near[0], near[:, 0] = True, True
    return near & np.isfinite(cost)
