"""The instance as the solver sees it: in units of its own, and with the held-back stock taken out.

A typical demand is 1 and a typical trip costs 100, whatever the user's units, so that one set of tolerances serves.
Scaled figures are cut to 40 bits, which removes the rounding noise by which litres would differ from pallets.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sirp_core.instance import Instance, Scenarios


@dataclass(frozen=True, eq=False)
class Scaled:
    instance: Instance
    quantity_unit: float
    cost_unit: float
    reserve_cost: float
    """What holding the reserves costs, in scaled units. No plan can change it."""

    def cost(self, scaled: float) -> float:
        return (scaled + self.reserve_cost) * self.cost_unit


def scale(instance: Instance) -> Scaled:
    sites, depot, fleet, terms = instance.sites, instance.depot, instance.fleet, instance.transshipment
    unit = float(instance.scenarios.mean.mean() or sites.capacity.mean() or 1.0)
    trip = instance.travel_cost[0, 1:].mean() + fleet.fixed_cost / 10
    money = float(trip or sites.holding_cost.mean() * unit * 100 or 100.0) / 100

    def quantity(value: Any) -> Any:
        return _times(value, 1 / unit)

    def cost(value: Any) -> Any:
        return _times(value, 1 / money)

    def price(value: Any) -> Any:
        return _times(value, unit / money)

    scaled = replace(
        instance,
        depot=replace(
            depot,
            stock=quantity(depot.stock),
            holding_cost=0.0 if depot.stock is None else price(depot.holding_cost),
            supply=quantity(instance.supply),
        ),
        sites=replace(
            sites,
            stock=quantity(sites.stock - instance.reserve),
            capacity=quantity(sites.capacity - instance.reserve),
            holding_cost=price(sites.holding_cost),
            shortage_cost=price(sites.shortage_cost),
            min_stock=None,
        ),
        fleet=replace(fleet, capacity=quantity(fleet.capacity), fixed_cost=cost(fleet.fixed_cost)),
        travel_cost=cost(instance.travel_cost * (1 - np.eye(instance.site_count + 1))),
        scenarios=Scenarios(quantity(instance.scenarios.demand), np.array(instance.scenarios.probability, dtype=float)),
        transshipment=terms
        and replace(
            terms,
            rate=_times(terms.rate, unit),
            return_rate=_times(terms.return_rate, unit),
            lanes=np.isfinite(instance.lane_cost),
            max_travel_cost=None,
        ),
        lot_size=quantity(instance.lot_size),
        visits=replace(instance.visits, min_delivery=quantity(instance.visits.min_delivery)),
    )
    return Scaled(scaled, unit, money, cost(instance.periods * float(sites.holding_cost @ instance.reserve)))


def _times(value: Any, factor: float) -> Any:
    if value is None:
        return None
    mantissa, exponent = np.frexp(np.ascontiguousarray(value, dtype=float) * factor)
    result = np.ldexp(np.round(mantissa * 2.0**40), exponent - 40)
    return result if np.ndim(value) else float(result[0])
