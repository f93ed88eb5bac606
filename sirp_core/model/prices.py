"""Prices that an inner instance does not state, estimated from its network so as to hold in any currency and unit."""

from dataclasses import replace

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import DEPOT, Instance

RETAIN_SHARE = 3.0
"""Taking a unit back costs this many times delivering one. At 1, plans count on taking back what drivers leave."""
CHANGE_SHARE = 0.07
"""Dropping an announced visit costs this share of making a stop."""
LAST_RESORT_FACTOR = 10
"""Breaking a hard rule costs this many times the dearest lawful way out."""

_NEIGHBOUR = 4
"""The stop before a site is taken to be at its fourth nearest node, since most sites are not visited on a given day."""
_USUAL_FILL = 0.75
"""A delivery is taken to be this share of what fits."""


def from_depot(cost: Floats, depot: int = DEPOT) -> Floats:
    """[node]: the cheapest way there, or infinity. Dijkstra's method on the full matrix, which SciPy would copy."""
    shortest = cost[depot].astype(float)
    unsettled = np.arange(len(cost)) != depot
    for _ in range(len(cost) - 1):
        node = np.flatnonzero(unsettled)[shortest[unsettled].argmin()]
        unsettled[node] = False
        np.minimum(shortest, shortest[node] + cost[node], out=shortest)
    return shortest


def round_trips(instance: Instance) -> Floats:
    """[site]: the travel cost of the cheapest way there and back, from the first depot or another that has vehicles."""
    cost = instance.travel_cost
    homes = {kind.home for kind in instance.vehicle_types}
    bases = [DEPOT, *(instance.node_of[depot.id] for depot in instance.depots if depot.loads and depot.id in homes)]
    return np.min([from_depot(cost, base) + from_depot(cost.T, base) for base in bases], axis=0)[instance.site_nodes]


def stock_value(instance: Instance) -> Floats:
    """[site, product]: about what it costs the fleet to bring a unit there, which is what one left in stock saves."""
    value = np.outer(_deliveries(instance)[1], instance.sizes) * instance.stocked
    return np.minimum(value, instance.sites.shortage_cost)


def refill_prices(instance: Instance) -> Floats:
    """[site, product]: what a plan that ends early is charged for each unit of room that it leaves."""
    return np.minimum(stock_value(instance), instance.lane_cost[DEPOT, instance.site_nodes, None])


def unit_cost(instance: Instance) -> float:
    """What delivering a unit typically costs."""
    return _typical(stock_value(instance))


def stop_cost(instance: Instance) -> float:
    """What a stop typically costs."""
    room, price = _deliveries(instance)
    return _typical(room * price)


def default_retain_cost(instance: Instance) -> float:
    return RETAIN_SHARE * unit_cost(instance)


def default_change_cost(instance: Instance) -> float:
    return CHANGE_SHARE * stop_cost(instance)


def last_resort_price(instance: Instance) -> float:
    """The price of a unit that breaks a hard rule, well above that of any lawful way out."""
    sites = instance.sites
    prices = [sites.shortage_cost, instance.lane_cost, sites.holding_cost, stock_value(instance.inner)]
    return LAST_RESORT_FACTOR * float(max(price[np.isfinite(price)].max(initial=0.0) for price in prices)) or 1.0


def shortage_prices(instance: Instance) -> Floats:
    """[site, product]: real demand may be more than can be served, whatever the rules say."""
    cost = instance.sites.shortage_cost
    return cost if np.isfinite(cost).all() else np.where(np.isfinite(cost), cost, last_resort_price(instance))


def allowing_lost_sales(instance: Instance) -> Instance:
    return replace(instance.with_sites(shortage_cost=shortage_prices(instance)), formulation="expected")


def forgiving(instance: Instance) -> Instance:
    """Any deliveries can be followed in it: a site may run short, and a driver takes back what does not fit."""
    return replace(allowing_lost_sales(instance), retain_cost=instance.retain_cost or 0.0)


def _deliveries(instance: Instance) -> tuple[Floats, Floats]:
    """[site]: the room that a usual delivery takes on the vehicle that suits it best, and the cost of a unit of room.

    That is its share of a full vehicle's round trip, and of the hop from the stop before. Both are 0 out of reach.
    """
    trip = round_trips(instance)
    holds = instance.sites.capacity @ instance.sizes
    served = np.isfinite(trip) & (holds > 0)
    hop = np.minimum(
        np.sort(instance.travel_cost[:, instance.site_nodes], axis=0)[min(_NEIGHBOUR, instance.site_count)], trip
    )
    room = np.zeros(len(trip))
    price = np.full(len(trip), np.inf)
    for kind, admitted in zip(instance.vehicle_types, instance.admits.T, strict=True):
        sites = np.flatnonzero(served & admitted & (kind.capacity > 0))
        usual = _USUAL_FILL * np.minimum(holds[sites], kind.capacity)
        cost = (kind.fixed_cost / kind.max_trips + kind.cost_factor * trip[sites]) / kind.capacity
        cost += kind.cost_factor * hop[sites] / usual
        cheaper = cost < price[sites]
        room[sites[cheaper]] = usual[cheaper]
        price[sites[cheaper]] = cost[cheaper]
    return room, np.where(room > 0, price, 0.0)


def _typical(prices: Floats) -> float:
    return float(np.median(prices[prices > 0])) if prices.any() else 0.0
