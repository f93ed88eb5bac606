"""What a schedule costs: in the engine's units, and by the checker in the user's."""

import time
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.checker import check, route_violations
from sirp_core.engines.numerics import COST_TOLERANCE, EPSILON, LP_TOLERANCE
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.call_outs import CallOutRecourse
from sirp_core.engines.periodic.recourse.flows import FlowRecourse, Outcome
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.plan import Evaluation, LostSale, Plan, Retain, Route, Transfer
from sirp_core.model.routes import deliveries_of
from sirp_core.model.tolerances import whole_lots

_BREACH = "scenario {scenario}, {period}: {place} {site!r}{product:? (%s)} "
SHORT = Kind("short", "violation", _BREACH + "is short of {amount:.6g}, and no transshipment mends it")
OVERFULL = Kind("overfull", "violation", _BREACH + "is {amount:.6g} above its capacity, and no transshipment mends it")

_DIGITS = 10
"""Of a quantity, after those of a typical one."""
_LEAST_RECOURSE = 1e-3
"""Scaled. A smaller cost is lost in the flows' tolerances."""


@dataclass(frozen=True, eq=False)
class Priced:
    schedule: Schedule
    cost: float
    """Scaled; breaches of the second stage are charged."""
    outcome: Outcome


class Pricer:
    """Safe to share between threads."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.flows = FlowRecourse(problem)
        self._call_outs = CallOutRecourse(problem, self.flows) if problem.recourse.call_out else None
        self.seconds = 0.0
        """What the last pricing would have taken on one thread: it cannot be interrupted, so deadlines allow for it."""

    def price(self, schedule: Schedule, pool: Executor | None = None) -> Priced:
        began = time.monotonic()
        outcome = (self._call_outs or self.flows).solve(schedule.quantity, pool)
        self.seconds = (time.monotonic() - began) * (2 if pool else 1)
        return self._priced(schedule, outcome)

    def best_recourse(self, quantity: Floats) -> Outcome:
        """Slower than what `price` uses, and cheaper only where there are call-outs to choose."""
        return self._call_outs.solve_exactly(quantity) if self._call_outs else self.flows.solve(quantity)

    def price_exactly(self, schedule: Schedule) -> Priced:
        return self._priced(schedule, self.best_recourse(schedule.quantity))

    def without_waste(self, priced: Priced) -> Priced:
        """Without what comes back in every scenario, and without stops that leave nothing, if that is no dearer."""
        problem = self.problem
        schedule = priced.schedule
        duties = schedule.duties
        spare = np.minimum(priced.outcome.retained.min(axis=0), schedule.quantity - problem.least)
        cut = Schedule.sharing(duties, spare / np.maximum(schedule.quantity, LP_TOLERANCE)).drops * schedule.drops
        trimmed = Schedule(duties, schedule.drops - whole_lots(np.maximum(cut, 0.0), problem.lot))
        where = duties.node, duties.period
        too_small = trimmed.loads.sum(axis=1) < problem.routing.least_load[where] - LP_TOLERANCE
        trimmed = Schedule(duties, np.where(too_small[:, None], schedule.drops, trimmed.drops))
        only_stop = problem.routing.pinned[where] & (duties.stops[where] == 1)
        useful = (trimmed.drops.sum(axis=1) > LP_TOLERANCE) | only_stop | (problem.routing.miss_cost[where] > 0)
        if not useful.all() and (fewer := trimmed.keeping(useful)).duties.cost <= duties.cost + LP_TOLERANCE:
            trimmed = fewer
        if np.abs(trimmed.quantity - schedule.quantity).max() <= LP_TOLERANCE:
            return priced if trimmed.duties is duties else self._priced(trimmed, priced.outcome)
        if problem.recourse.limited.any():
            lighter = self.price(trimmed)
        else:
            lighter = self._priced(trimmed, self._unloaded(priced.outcome, schedule.quantity - trimmed.quantity))
        return lighter if lighter.cost <= priced.cost + LP_TOLERANCE else priced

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


def evaluate_routes(instance: Instance, routes: tuple[Route, ...]) -> Evaluation:
    """Under their best recourse. If prices that matter were capped or lost in the tolerances, it tries other units."""
    delivered = deliveries_of(instance, routes)

    def evaluate_in(problem: Problem) -> tuple[Evaluation, float]:
        """Also returns the cost of the recourse as the flows saw it."""
        quantity = np.ascontiguousarray(delivered[problem.items.node - 1, :, problem.items.product])
        outcome = Pricer(problem).best_recourse(quantity / problem.units.quantity)
        seen = problem.money(float(problem.recourse.probability @ outcome.cost.sum(axis=1)))
        return check_outcome(instance, problem, routes, outcome), seen

    problem = prepare(instance)
    first, seen = evaluate_in(problem)
    if not (costs := first.costs) or problem.cover:
        return first
    recourse = costs.holding + costs.transshipment + costs.shortage + costs.retain + costs.refill
    money_unit = problem.better_money_unit(recourse)
    if money_unit is None or (seen >= recourse * (1 - COST_TOLERANCE) and problem.scaled(recourse) > _LEAST_RECOURSE):
        return first
    second, _ = evaluate_in(prepare(instance, money_unit))
    return second if second.costs and second.costs.total < costs.total else first


def check_outcome(instance: Instance, problem: Problem, routes: tuple[Route, ...], outcome: Outcome) -> Evaluation:
    """The checker's verdict on routes and their recourse."""
    if not outcome.feasible:
        return Evaluation.of([*route_violations(instance, routes), *_breaches(instance, problem, outcome)])
    ids = instance.node_ids
    products = instance.product_ids
    unit = problem.units.quantity

    def in_units(quantities: Floats) -> list[float]:
        return np.round(quantities * unit, _DIGITS - int(np.floor(np.log10(unit)))).tolist()

    def cells(table: Floats) -> Iterator[tuple[int, int, str, float, str | None]]:
        s, item, t = np.nonzero(table > EPSILON)
        places = np.column_stack([s + 1, t + 1, problem.items.node[item], problem.items.product[item]]).tolist()
        for (scenario, period, node, product), quantity in zip(places, in_units(table[s, item, t]), strict=True):
            yield scenario, period, ids[node], quantity, products[product]

    moves = outcome.transfers[outcome.transfers["quantity"] > EPSILON]
    moves = moves[np.lexsort([moves[name] for name in reversed(moves.dtype.names)])]
    rows = zip(moves.tolist(), in_units(moves["quantity"]), strict=True)
    transfers = tuple(
        Transfer(s + 1, t + 1, ids[origin], ids[destination], quantity, products[product])
        for (s, t, origin, destination, product, _), quantity in rows
    )
    lost_sales = tuple(LostSale(*cell) for cell in cells(outcome.lost))
    retains = tuple(Retain(*cell) for cell in cells(outcome.retained))
    plan = Plan("feasible", routes=routes, transshipments=transfers, lost_sales=lost_sales, retains=retains)
    return check(instance, plan)


def _breaches(instance: Instance, problem: Problem, outcome: Outcome) -> Iterator[Notice]:
    """The worst breach of each product at the depot, and of each item."""
    nodes = np.r_[np.full(problem.products, DEPOT), problem.items.node]
    products = np.r_[: problem.products, problem.items.product]
    breach = np.concatenate([outcome.depot_breach, outcome.breach], axis=1)
    size = np.abs(breach)
    for row in np.flatnonzero(size.max(axis=(0, 2)) > EPSILON):
        s, t = divmod(int(size[:, row].argmax()), problem.periods)
        yield (SHORT if breach[s, row, t] > 0 else OVERFULL)(
            scenario=s + 1,
            period=t + 1,
            place="depot" if nodes[row] == DEPOT else "site",
            site=instance.node_ids[nodes[row]],
            product=instance.product_ids[products[row]],
            amount=float(size[s, row, t] * problem.units.quantity),
        )
