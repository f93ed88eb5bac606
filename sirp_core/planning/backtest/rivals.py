"""What firms do today: fill up the sites that must go, and perhaps others that are on the way. PyVRP routes them."""

from dataclasses import dataclass

import numpy as np

from sirp_core.diagnosis import feasible_orders
from sirp_core.engines.routing import route_period
from sirp_core.engines.routing.stops import hold, split_into_stops
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Route
from sirp_core.model.prices import round_trips, stock_value
from sirp_core.model.routes import deliveries_of
from sirp_core.planning.backtest.policies import Decision, Effort

_PACKED = 0.97
"""Several trips cannot all be packed to the brim."""
_SMALLER_FILLS = (1.0, 0.7, 0.4)
"""Tried in turn, while the vehicles cannot reach every site that must go."""


@dataclass(frozen=True)
class MustGoMayGo:
    """A site must go if it has an order or a pinned visit, or if a product is below its reorder point.

    That point is the forecast until the next chance of a delivery, plus `safety_level` deviations. Any other site may
    go, for a prize of `prize_share` times the value of the stock that fills it. With no prize, this is the bare
    reorder point.
    """

    safety_level: float
    prize_share: float
    effort: Effort
    iterations_a_site: int = 15
    """Of PyVRP, within the effort's time limit."""

    def __call__(self, instance: Instance) -> Decision:
        instance, _ = feasible_orders(instance)
        stock, capacity, reserve, mean, orders = map(
            instance.with_product_axis,
            (instance.sites.stock, instance.sites.capacity, instance.reserve, instance.scenarios.mean, instance.orders),
        )
        points = self._reorder_points(instance)
        deliveries = np.zeros(mean.shape)
        for t in range(instance.periods):
            short = ((points[:, t] - stock) / np.maximum(points[:, t], 1e-9)).max(axis=1)
            promised = instance.pinned[:, t] | orders[:, t].any(axis=1)
            must = instance.open[:, t] & ((short > 0) | promised)
            fill = np.maximum(capacity - stock, orders[:, t])
            if t == 0:
                routes = self._drive(instance, fill, must, short.clip(0, 1) + promised)
                deliveries[:, 0] = instance.with_product_axis(deliveries_of(instance, routes))[:, 0]
            else:
                deliveries[:, t] = _carried(instance, t, fill, must)
            stock = np.maximum(stock + deliveries[:, t] - mean[:, t], reserve)
        return Decision(routes, instance.as_declared(deliveries))

    def _reorder_points(self, instance: Instance) -> Floats:
        """[site, period, product]"""
        probability, exposed = (
            instance.scenarios.probability,
            instance.with_product_axis(instance.scenarios.demand).copy(),
        )
        for t in range(instance.periods - 2, -1, -1):
            exposed[:, :, t] += exposed[:, :, t + 1] * ~instance.open[:, t + 1, None]
        mean = np.tensordot(probability, exposed, 1)
        deviation = np.sqrt(np.tensordot(probability, (exposed - mean) ** 2, 1))
        return instance.with_product_axis(instance.reserve)[:, None] + mean + self.safety_level * deviation

    def _drive(self, instance: Instance, fill: Floats, must: Flags, urgency: Floats) -> tuple[Route, ...]:
        """Every site that must go, or else the most urgent that the vehicles can reach."""
        depot = instance.with_product_axis(instance.opening_stock)[0] + instance.with_product_axis(instance.supply)[0]
        ordered = instance.with_product_axis(instance.orders)[:, 0]
        needed = _rationed(instance, _carried(instance, 0, fill, must), ordered, depot)
        extra = _carried(instance, 0, fill, instance.open[:, 0] & ~must & (self.prize_share > 0))
        value = (instance.with_product_axis(stock_value(instance)) * extra).sum(axis=1)
        # The depot's stock goes first to those that must go, and then to the most valuable of the others.
        order = np.argsort(-value, kind="stable")
        extra[order] *= extra[order].cumsum(axis=0) <= depot - needed.sum(axis=0)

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
                instance.as_declared(wanted),
                prizes=prizes,
                time_limit=self.effort.time_limit,
                iterations=self.iterations_a_site * int(wanted.any(axis=1).sum()),
                seed=self.effort.seed,
            )
            visited = np.isin(instance.sites.ids, [stop.site for route in routes for stop in route.stops])
            missed = (1 + urgency) @ (needed.any(axis=1) & ~visited)
            if missed < fewest_missed:
                best, fewest_missed = routes, missed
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
    trips = instance.available[:, 0] * [kind.max_trips for kind in instance.vehicle_types]
    room = trips @ [hold(kind) for kind in instance.vehicle_types] * (_PACKED if trips.sum() > 1 else 0.999)
    return _scaled(fill, ordered, share(room, fill.sum(axis=0) @ instance.sizes, ordered.sum(axis=0) @ instance.sizes))


def _scaled(fill: Floats, ordered: Floats, share: float | Floats) -> Floats:
    firm = np.minimum(ordered, fill)
    return firm + np.clip(share, 0, 1) * (fill - firm)
