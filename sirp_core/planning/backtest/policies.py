"""The policies that a backtest compares. Each is shown one instance a period, made from the past alone."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from schemas.errors import NoPlanError
from schemas.settings.sections import Solver
from sirp_core.diagnosis.reach import Reach
from sirp_core.engines.routing import route_period
from sirp_core.engines.routing.stops import split_into_stops
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import DEPOT, Instance, Scenarios
from sirp_core.model.plan import Plan, Route
from sirp_core.model.prices import allowing_lost_sales, round_trips, stock_value
from sirp_core.model.routes import deliveries_of, shifted
from sirp_core.model.tolerances import ROUNDING
from sirp_core.planning.backtest.simulator import Decision
from sirp_core.planning.judging import certain
from sirp_core.planning.order_cuts import feasible_orders
from sirp_core.planning.policy import InForce, PlanOptions, Solving, make_plan
from sirp_core.planning.roster import timed_duties

_PACKED = 0.97
"""Several trips cannot all be packed to the brim."""
_SMALLER_FILLS = (1.0, 0.7, 0.4)
"""Tried in turn, while the vehicles cannot reach every site that must go."""


class Replanning:
    """Runs `make_plan` every `commit` periods, with what is left of its last plan as the plan in force.

    `view` turns the instance into the one that this policy believes in.
    """

    def __init__(self, options: PlanOptions, view: Callable[[Instance], Instance] | None = None) -> None:
        self._options = options
        self._view = view
        self._period = 0
        self._routes: tuple[Route, ...] = ()
        self._replaced: tuple[Route, ...] = ()
        self._returns: dict[int, float] = {}
        self.plan = Plan("unknown")
        """The newest that was found."""

    def __call__(self, instance: Instance) -> Decision:
        since_plan = self._period % self._options.commit
        if since_plan == 0:
            self._replaced = self._routes
            self._plan(self._view(instance) if self._view else instance)
        announced = {stop.site for route in self._replaced if route.period == since_plan + 1 for stop in route.stops}
        driven = tuple(route for route in self._routes if route.period == 1)
        decision = Decision(driven, deliveries_of(instance, self._routes), frozenset(announced))

        length = self._options.period_minutes
        returns = self._returns | {duty.vehicle: duty.back for duty in timed_duties(instance, driven, length)}
        self._returns = {vehicle: back - length for vehicle, back in returns.items()}
        self._routes = shifted(self._routes, -1)
        self._period += 1
        return decision

    def _plan(self, instance: Instance) -> None:
        """Where a run would end without a plan, a planner would allow lost sales; failing that, drive the last one."""
        price = instance.sites.shortage_cost[0] if self._options.target else None
        in_force = InForce(self._routes, self._routes, self._returns, price)
        for variant in (instance, allowing_lost_sales(instance)):
            with suppress(NoPlanError):
                self.plan = make_plan(variant, self._options, in_force, Solving()).plan
                self._routes = self.plan.routes
                return


def with_safety_stock(instance: Instance, *, safety_level: float, commit: int) -> Instance:
    """The forecast alone, planned as if the bottom of each site's stock were not there.

    That bottom is `safety_level` standard deviations of the demand between two plans.
    """
    sites = instance.sites
    demand = instance.scenarios.mean.copy()
    usable = sites.capacity - instance.reserve
    safety = np.minimum(
        safety_level * _deviation(instance.scenarios, commit * instance.steps_per_period),
        (usable - demand.max(axis=1)).clip(min=0),
    )
    # A safety stock that has been eaten into is owed at the first chance of a delivery.
    owed = (safety - (sites.stock - instance.reserve)).clip(min=0)
    demand[np.arange(len(demand)), instance.steps_per_period * instance.open.argmax(axis=1)] += owed
    # What is owed takes no room, but a second delivery before the next plan must not count on that.
    capacity = sites.capacity - safety + (owed if commit == 1 else 0.0)
    min_stock = None if sites.min_stock is None else np.minimum(sites.min_stock, capacity)
    lowered = replace(sites, stock=sites.stock - safety + owed, capacity=capacity, min_stock=min_stock)
    return replace(instance, sites=lowered, scenarios=certain(demand))


def _deviation(scenarios: Scenarios, periods: int) -> Floats:
    """[site, product]: the standard deviation of demand over any `periods` in a row."""
    errors = np.lib.stride_tricks.sliding_window_view(scenarios.demand - scenarios.mean, periods, axis=2).sum(axis=-1)
    return np.sqrt(np.tensordot(scenarios.probability, errors**2, 1).mean(axis=1))


@dataclass(frozen=True)
class MustGoMayGo:
    """What firms do today: fill up the sites that must go, and perhaps others on the way. PyVRP routes them.

    A site must go if it has an order or a pinned visit, or if a product is below its reorder point.

    That point is the forecast until the next chance of a delivery, plus `safety_level` deviations. Any other site may
    go, for a prize of `prize_share` times the value of the stock that fills it. With no prize, this is the bare
    reorder point.
    """

    safety_level: float
    prize_share: float
    solver: Solver
    iterations_a_site: int = 15
    """Of PyVRP, within the solver's time limit."""

    def __call__(self, instance: Instance) -> Decision:
        instance, _ = feasible_orders(instance)
        stock = instance.sites.stock
        mean = instance.scenarios.mean
        orders = instance.orders
        points = self._reorder_points(instance)
        deliveries = np.zeros(mean.shape)
        for t in range(instance.periods):
            short = ((points[:, t] - stock) / np.maximum(points[:, t], ROUNDING)).max(axis=1)
            promised = instance.pinned[:, t] | orders[:, t].any(axis=1)
            must = instance.open[:, t] & ((short > 0) | promised)
            fill = np.maximum(instance.sites.capacity - stock, orders[:, t])
            if t == 0:
                routes = self._drive(instance, fill, must, short.clip(0, 1) + np.where(promised, 1.0, 0.0))
                deliveries[:, 0] = deliveries_of(instance, routes)[:, 0]
            else:
                deliveries[:, t] = _carried(instance, t, fill, must)
            stock = np.maximum(stock + deliveries[:, t] - mean[:, t], instance.reserve)
        return Decision(routes, deliveries)

    def _reorder_points(self, instance: Instance) -> Floats:
        """[site, period, product]"""
        probability = instance.scenarios.probability
        exposed = instance.scenarios.demand.copy()
        for t in range(instance.periods - 2, -1, -1):
            exposed[:, :, t] += np.where(instance.open[:, t + 1, None], 0.0, exposed[:, :, t + 1])
        mean = np.tensordot(probability, exposed, 1)
        deviation = np.sqrt(np.tensordot(probability, (exposed - mean) ** 2, 1))
        return instance.reserve[:, None] + mean + self.safety_level * deviation

    def _drive(self, instance: Instance, fill: Floats, must: Flags, urgency: Floats) -> tuple[Route, ...]:
        """Every site that must go, or else the most urgent that the vehicles can reach."""
        depot = instance.opening_stock[DEPOT] + instance.supply[0]
        ordered = instance.orders[:, 0]
        needed = _rationed(instance, _carried(instance, 0, fill, must), ordered, depot)
        extra = _carried(instance, 0, fill, instance.open[:, 0] & ~must & (self.prize_share > 0))
        value = (stock_value(instance) * extra).sum(axis=1)
        # The depot's stock goes first to those that must go, and then to the most valuable of the others.
        order = np.argsort(-value, kind="stable")
        extra[order] = np.where(extra[order].cumsum(axis=0) <= depot - needed.sum(axis=0), extra[order], 0.0)

        trips = np.nan_to_num(round_trips(instance), posinf=0.0)
        own_trip = np.max([kind.fixed_cost + kind.cost_factor * trips for kind in instance.vehicle_types], axis=0)
        dear = 2 * (own_trip + np.median(own_trip)) * instance.max_stops if own_trip.any() else 1.0
        prizes = np.where(must, dear * (1 + urgency), self.prize_share * value)

        best: tuple[Route, ...] = ()
        fewest_missed: Floats | float = np.inf
        for share in _SMALLER_FILLS:
            wanted = _scaled(needed, ordered, share) + extra
            routes = route_period(
                instance,
                0,
                wanted,
                prizes=prizes,
                time_limit=self.solver.time_limit,
                iterations=self.iterations_a_site * int(wanted.any(axis=1).sum()),
                seed=self.solver.seed,
            )
            visited = np.isin(instance.sites.ids, [stop.site for route in routes for stop in route.stops])
            missed = (1 + urgency) @ (needed.any(axis=1) & ~visited)
            if missed < fewest_missed:
                best = routes
                fewest_missed = missed
            if not missed:
                break
        return best


def _carried(instance: Instance, period: int, fill: Floats, sites: Flags) -> Floats:
    """[site, product]: what of their fill the vehicles can bring to `sites`."""
    carried = np.zeros(fill.shape)
    for site in np.flatnonzero(sites).tolist():
        carried[site] = sum(split_into_stops(instance, period, site, fill[site]))
    return carried


def _rationed(instance: Instance, fill: Floats, ordered: Floats, depot: Floats) -> Floats:
    """Where the depot or the fleet cannot fill every site, each gets its order and the same share of the rest."""

    def share(most: Floats, wanted: Floats, firm: Floats) -> Floats:
        return np.divide(most - firm, wanted - firm, out=np.ones(np.shape(most)), where=wanted > np.maximum(most, firm))

    ordered = np.minimum(ordered, fill)
    fill = _scaled(fill, ordered, share(depot, fill.sum(axis=0), ordered.sum(axis=0)))
    reach = Reach(instance)
    room = reach.fleet_room[0] * (_PACKED if reach.trips[0].sum() > 1 else 0.999)
    return _scaled(fill, ordered, share(room, fill.sum(axis=0) @ instance.sizes, ordered.sum(axis=0) @ instance.sizes))


def _scaled(fill: Floats, ordered: Floats, share: float | Floats) -> Floats:
    firm = np.minimum(ordered, fill)
    return firm + np.clip(share, 0, 1) * (fill - firm)
