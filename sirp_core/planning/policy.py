"""How a region's plan is made. `sirp run` calls `make_plan`, and a backtest replays it."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from schemas.errors import NoPlanError
from schemas.notices import Kind, Notice, PeriodName, numbered
from schemas.settings.hours import DAY_MINUTES
from schemas.settings.sections import Solver
from sirp_core import Duty, Instance, Plan, Route, solve, solve_rolling
from sirp_core.checker.route_rules import PIN_MISSED
from sirp_core.diagnosis.oddities import instance_warnings
from sirp_core.diagnosis.proofs import UnmetOrder
from sirp_core.model.arrays import Floats
from sirp_core.planning.early import served_early
from sirp_core.planning.needs import with_reserve_orders, without_room_for_unsold
from sirp_core.planning.notional_prices import at_real_prices, with_notional_prices
from sirp_core.planning.order_cuts import drivable_orders, feasible_orders
from sirp_core.planning.roster import Returns, assign_vehicles, with_vehicle_types, without_vehicles_for
from sirp_core.planning.service import Start, at_price, best_fill_rates, find_price
from sirp_core.planning.steadiness import steady_plan
from sirp_core.planning.timed_orders import postponed, reserve_orders, with_causes, with_orders

log = logging.getLogger("sirp.flows")

_PRICE_SHARE = 0.45
"""Of the solver's limits: to find a first price for the target."""
_REACH_SHARE = 0.1
"""To see whether any price would meet the target."""
_AGAIN_SHARE = 0.15
"""On top of the limits, for each further solve: without a vehicle that is not back, or without rebuilding reserves."""
_ORDER_ATTEMPTS = 6
_SALES_FOR_RESERVES = 0.02
"""The largest share of demand that may be lost in order to rebuild reserves."""

VEHICLE_AWAY = Kind(
    "vehicle_away",
    "warning",
    "Fewer vehicles drive on {period} than would pay, because not all are back from their earlier routes. More "
    "vehicles, or a fleet.shift, would change that.",
)
PIN_SET_ASIDE = Kind(
    "pin_set_aside",
    "warning",
    "No plan was found with the pinned visit to {site} on {period}, so the pin is set aside.",
)


@dataclass(frozen=True)
class PlanOptions:
    solver: Solver
    commit: int = 1
    target: float | None = None
    """The fill rate to meet, in place of the sites' shortage costs."""
    period_minutes: float = DAY_MINUTES
    unlimited_types: frozenset[str] = frozenset()
    """The vehicle types whose limits of time are sirp's and not the user's, and so may give way."""
    period_name: PeriodName = numbered


@dataclass(frozen=True, eq=False)
class InForce:
    """What the earlier plans leave to this one."""

    routes: Start = ()
    """To start from. By the clock they are duties, and include those under way."""
    announced: Sequence[Route] = ()
    """Those whose sites have been told of them."""
    returns: Returns = field(default_factory=dict)
    price: Floats | None = None
    """[product]: of a lost sale, under a target. Without one it is searched for."""
    firm: Sequence[Duty] = ()
    """In a replan, the duties that drivers have been given, and keep unless a change clearly pays."""


@dataclass(frozen=True, eq=False)
class Planned:
    instance: Instance
    """What `plan` is a plan of, and what its bound holds for."""
    plan: Plan
    unmet: tuple[UnmetOrder, ...] = ()
    """The orders that `instance` has cut or left out."""
    notices: tuple[Notice, ...] = ()
    best_fill_rates: Floats | None = None
    """[product]: at the highest price, if the plan serves less than the target."""


class Solving:
    """Where the solves take place: here, in this process."""

    def plan(self, instance: Instance, solver: Solver, start: Start, commit: int) -> Plan:
        return solve_rolling(instance, commit=commit, start=start or None, **solver.options)

    def trial(self, instance: Instance, solver: Solver, start: Start) -> Plan:
        """Of a price. Nobody will drive it."""
        return solve(instance, start=start or None, **solver.options)


def make_plan(instance: Instance, options: PlanOptions, in_force: InForce, solving: Solving) -> Planned:
    """Raises NoPlanError if there is none even when all has given way that may."""
    instance = announcing(instance, in_force.announced, options.commit)
    first_with_a_plan = _first_by_clock if instance.by_clock else _first_with_a_plan
    if options.target is None:
        return first_with_a_plan(instance, options, in_force, solving)

    solver = options.solver
    share = 1 - _REACH_SHARE
    price = in_force.price
    if price is None:
        strictest = with_orders(instance, ()) if instance.by_clock else next(_attempts(instance, options))[0]
        price, routes = find_price(
            strictest, options.target, solver.scaled(_PRICE_SHARE), in_force.routes, solving.trial
        )
        in_force = in_force if in_force.firm else replace(in_force, routes=routes)
        share -= _PRICE_SHARE
    planned = first_with_a_plan(
        at_price(instance, price), replace(options, solver=solver.scaled(share)), in_force, solving
    )
    best = best_fill_rates(planned.instance, options.target, solver.scaled(_REACH_SHARE), planned.plan, solving.trial)
    return replace(planned, best_fill_rates=best)


def announcing(instance: Instance, earlier: Sequence[Route], periods: int = 1) -> Instance:
    """With the visits that `earlier`, the rest of the plan in force, has in the first `periods` as announced ones."""
    announced = np.zeros(instance.open.shape, dtype=bool)
    for route in earlier:
        if route.period <= min(periods, instance.periods):
            sites = [instance.site_of[stop.site] for stop in route.stops if stop.site in instance.site_of]
            announced[sites, route.period - 1] = True
    announced &= instance.open
    if not (announced.any() and instance.visits.change_cost):
        return instance
    return instance.with_visits(announced=announced)


def _first_with_a_plan(instance: Instance, options: PlanOptions, in_force: InForce, solving: Solving) -> Planned:
    """If no attempt has one, the last cause is the one to mend: it is what remains when all has given way."""
    failure = None
    attempts = _attempts(instance, options)
    for attempt, unmet in attempts:
        if failure:
            log.info("%s. Trying with fewer orders, or longer routes.", str(failure).rstrip("."))
        try:
            planned = _drivable_plan(attempt, options, in_force, solving)
        except NoPlanError as error:
            failure = error
            continue
        enough = (planned.plan.fill_rate or 0.0) + _SALES_FOR_RESERVES
        if enough < 1 and (attempt.orders > instance.orders).any():
            # The visits that rebuild reserves may have taken time that the other sites need.
            without_reserves, _ = next(attempts)
            briefly = replace(options, solver=options.solver.scaled(_AGAIN_SHARE))
            with suppress(NoPlanError):
                rival = _drivable_plan(
                    without_reserves, briefly, replace(in_force, routes=planned.plan.routes), solving
                )
                planned = rival if (rival.plan.fill_rate or 0.0) > enough else planned
        return replace(planned, unmet=unmet)
    raise failure or NoPlanError()


def _attempts(instance: Instance, options: PlanOptions) -> Iterator[tuple[Instance, tuple[UnmetOrder, ...]]]:
    """Every rule, and then less: reserves give way, then orders, then the limits of time that sirp itself has set."""
    yield from _with_ever_fewer_orders(instance)
    types = list(instance.vehicle_types)
    for number, kind in enumerate(types):
        if kind.id in options.unlimited_types and (kind.max_route_minutes or np.isfinite(kind.shift[1])):
            types[number] = replace(kind, shift=(kind.shift[0], np.inf), max_route_minutes=None)
    if tuple(types) != instance.vehicle_types:
        yield from _with_ever_fewer_orders(with_vehicle_types(instance, types))


def _with_ever_fewer_orders(instance: Instance) -> Iterator[tuple[Instance, tuple[UnmetOrder, ...]]]:
    instance, unmet = feasible_orders(instance)
    if rebuilding := with_reserve_orders(instance):
        yield rebuilding, unmet
    yield instance, unmet
    if instance.orders.any():
        instance, undriven = drivable_orders(instance)
        unmet += undriven
        if undriven:
            yield instance, unmet
    if instance.orders.any():
        reason = "no plan was found that keeps the orders"
        unmet += tuple(
            UnmetOrder(instance.sites.ids[i], t + 1, instance.product_ids[p], instance.orders[i, t, p], 0.0, reason)
            for i, t, p in np.argwhere(instance.orders).tolist()
        )
        yield instance.with_visits(orders=None), unmet


def _drivable_plan(stated: Instance, options: PlanOptions, in_force: InForce, solving: Solving) -> Planned:
    """Solves again with fewer vehicles, for as long as some duty finds none that is back."""
    instance = without_room_for_unsold(stated)
    solver = options.solver
    commit = options.commit if solver.focus else instance.periods
    first = plan = solving.plan(instance, solver, in_force.routes, commit)
    if first.objective is None:
        raise _no_plan(first, options)
    plan = served_early(instance, plan, solver.gap, DAY_MINUTES / options.period_minutes)

    limited = instance
    notices = []
    while (roster := assign_vehicles(instance, plan.routes, options.period_minutes, in_force.returns)).unassigned:
        notices += [VEHICLE_AWAY(period=duty.period) for duty in roster.unassigned]
        limited = without_vehicles_for(limited, roster.routes, roster.unassigned)
        plan = solving.plan(limited, solver.scaled(_AGAIN_SHARE), roster.routes, commit)
        if plan.objective is None:
            raise NoPlanError("No plan was found in which every vehicle is back before its next route. Add a vehicle.")
    # Only the first solve's bound holds for the whole fleet.
    plan = replace(plan, routes=roster.routes, lower_bound=first.lower_bound)
    if notices and (plan.gap is None or plan.gap > solver.gap):
        plan = replace(plan, status="feasible")
    return Planned(instance, plan, notices=_of_the_data(stated, instance, [*plan.notices, *notices]))


def _of_the_data(stated: Instance, instance: Instance, notices: Sequence[Notice]) -> tuple[Notice, ...]:
    if instance is not stated:
        # Room that sirp itself took away is no oddity of the user's data.
        oddities = {notice.kind for notice in instance_warnings(instance)}
        notices = [*(notice for notice in notices if notice.kind not in oddities), *instance_warnings(stated)]
    return tuple(notices)


def _no_plan(plan: Plan, options: PlanOptions) -> NoPlanError:
    if plan.status == "infeasible":
        return NoPlanError(f"No plan is feasible: {plan.notices[0].text(options.period_name)}")
    return NoPlanError(
        f"No plan was found within the solver's limits ({options.solver.time_limit:g} s). Give it longer."
    )


def _first_by_clock(stated: Instance, options: PlanOptions, in_force: InForce, solving: Solving) -> Planned:
    """Reserves give way first. Then the orders that fail may come late, then they go, and at last all orders go.

    A pinned visit that fails is set aside: its hour may have passed, or its vehicle dropped out.
    """
    due = stated.visits.timed_orders
    failures: Counter[str] = Counter()
    set_aside: list[Notice] = []
    reserves = reserve_orders(stated)
    solver = options.solver
    for attempts_left in range(_ORDER_ATTEMPTS, -1, -1):
        orders = list(postponed(stated, due, failures)) if attempts_left else []
        ordered = with_orders(stated, (*orders, *reserves))
        instance = without_room_for_unsold(ordered)
        seen = with_notional_prices(instance) if solver.focus else instance
        plan = steady_plan(seen, solver, in_force.routes, in_force.firm, solving.plan)
        if plan.costs is not None:
            plan = at_real_prices(instance, plan)
            return Planned(instance, plan, notices=_of_the_data(ordered, instance, [*plan.notices, *set_aside]))
        faults = list(with_causes(plan.notices))
        solver = options.solver.scaled(2 * _AGAIN_SHARE)
        if missed := [fault for fault in faults if fault.kind == PIN_MISSED]:
            set_aside += [replace(fault, kind=PIN_SET_ASIDE) for fault in missed]
            stated = _unpinned(stated, missed)
            continue
        if not (orders or reserves):
            break
        log.info("No plan keeps every order and reserve. Trying with fewer, or later ones.")
        sites = {order.site for order in orders}
        failures.update(sites.intersection(fault.subject.site for fault in faults) or (() if reserves else sites))
        reserves = ()
    raise _no_plan(plan, options)


def _unpinned(instance: Instance, missed: Sequence[Notice]) -> Instance:
    pinned = instance.pinned.copy()
    for fault in missed:
        assert fault.subject.site is not None
        assert fault.subject.period is not None
        pinned[instance.site_of[fault.subject.site], fault.subject.period - 1] = False
    return instance.with_visits(pinned=pinned)
