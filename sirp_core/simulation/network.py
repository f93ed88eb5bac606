"""Views of an instance that the simulation needs: a few of its periods, and prices that it lacks."""

from dataclasses import replace

import numpy as np

from sirp_core.arrays import Flags, Floats
from sirp_core.instance import Instance, Scenarios


def certain(demand: Floats) -> Scenarios:
    return Scenarios(demand[None], np.ones(1))


def after_demand(demand: Floats, later: Scenarios) -> Scenarios:
    """A period whose `demand` [site] is known, followed by `later`."""
    known = np.broadcast_to(demand[:, None], (len(later), len(demand), 1))
    return Scenarios(np.concatenate([known, later.demand], axis=2), later.probability)


def opening_stock(instance: Instance) -> Floats:
    """[node], NaN for an unlimited depot."""
    return np.append(np.nan if instance.depot.stock is None else instance.depot.stock, instance.sites.stock)


def window(instance: Instance, first: int, stock: Floats, scenarios: Scenarios) -> Instance:
    """The instance from period `first` on, as long as `scenarios`, opening with `stock` [node]."""
    periods = slice(first, first + scenarios.demand.shape[2])

    def cut(table: Flags | None) -> Flags | None:
        return None if table is None else table[:, periods]

    depot, visits = instance.depot, instance.visits
    return replace(
        instance,
        depot=depot if depot.stock is None else replace(depot, stock=float(stock[0]), supply=instance.supply[periods]),
        sites=replace(instance.sites, stock=stock[1:]),
        fleet=replace(instance.fleet, available=instance.vehicles[periods]),
        visits=replace(visits, closed=cut(visits.closed), forbidden=cut(visits.forbidden), pinned=cut(visits.pinned)),
        scenarios=scenarios,
    )


def stock_value(instance: Instance) -> Floats:
    """[site]: about what it costs the fleet to bring one unit there, which is what a unit left in stock saves.

    A unit bears its share of a full vehicle's round trip, and of the hop from the stop before. That stop is taken to
    be the fourth nearest node, since most sites are not visited on a given day, and a delivery to be three quarters
    of what fits.
    """
    cost, fleet = instance.travel_cost, instance.fleet
    hop = np.sort(cost[:, 1:], axis=0)[min(4, instance.site_count)]
    delivery = 0.75 * np.minimum(instance.sites.capacity, fleet.capacity)
    value = (fleet.fixed_cost + cost[0, 1:] + cost[1:, 0]) / fleet.capacity + hop / np.maximum(delivery, 1e-9)
    return np.where(delivery > 0, np.minimum(value, instance.sites.shortage_cost), 0.0)


def last_resort_price(instance: Instance) -> float:
    """The price of a unit that breaks a hard rule, well above that of any lawful way out."""
    sites = instance.sites
    prices = [sites.shortage_cost, instance.lane_cost.ravel(), sites.holding_cost, stock_value(instance)]
    return 10 * float(max(price[np.isfinite(price)].max(initial=0.0) for price in prices)) or 1.0


def shortage_prices(instance: Instance) -> Floats:
    """[site]: real demand may be more than can be served, whatever the rules say."""
    cost = instance.sites.shortage_cost
    return cost if np.isfinite(cost).all() else np.where(np.isfinite(cost), cost, last_resort_price(instance))


def allowing_lost_sales(instance: Instance) -> Instance:
    sites = replace(instance.sites, shortage_cost=shortage_prices(instance))
    return replace(instance, sites=sites, formulation="expected")
