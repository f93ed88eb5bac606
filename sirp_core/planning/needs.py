"""What a site needs beyond its sales, and what it does not need at all, as rules that the model knows."""

from dataclasses import replace

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.tolerances import at_most, whole_lots
from sirp_core.planning.order_cuts import drivable_orders, feasible_orders


def with_reserve_orders(instance: Instance) -> Instance | None:
    """With orders that bring each site which opens below its `min_stock` up to it, and keep it there.

    The model holds back only what a site opens with, and would never rebuild a reserve. These orders take only what
    the other sites' demand leaves of the fleet and the depot. None if there are none.
    """
    sites = instance.sites
    if sites.min_stock is None or instance.formulation == "paper":
        return None
    short = ~at_most(sites.min_stock, sites.stock)
    if not short.any():
        return None
    mean = instance.scenarios.mean
    others = np.where(short[:, None], instance.orders, np.maximum(mean, instance.orders)).sum(axis=0)
    holds = np.array([kind.hold for kind in instance.vehicle_types])
    trips = instance.available * np.array([kind.max_trips for kind in instance.vehicle_types])[:, None]
    spare_room = holds @ trips - others @ instance.sizes
    spare_stock = instance.opening_stock[DEPOT]
    largest_drop = (instance.admits * holds).max(axis=1) * instance.max_stops

    orders = instance.orders.astype(float)
    stock = sites.stock
    for t in range(instance.periods):
        stock = stock + orders[:, t]
        spare_stock = spare_stock + instance.supply[t] - others[t]
        shut_ahead = ~instance.open[:, t + 1 :].cumsum(axis=1).astype(bool)
        until_next_chance = mean[:, t] + np.einsum("itp,it->ip", mean[:, t + 1 :], shut_ahead)
        due = instance.open[:, t] & (short & ~at_most(sites.min_stock + until_next_chance, stock)).any(axis=1)
        enough = sites.min_stock + instance.scenarios.demand[:, :, t:].sum(axis=2).max(axis=0) - stock
        wanted = np.minimum(whole_lots(enough, instance.lot_size, up=True), sites.capacity - stock)
        wanted = np.where(short & due[:, None], wanted.clip(min=0), 0.0)
        wanted *= _share(largest_drop, wanted @ instance.sizes)[:, None]
        wanted *= _share(spare_stock, wanted.sum(axis=0))
        wanted *= _share(spare_room[t], wanted.sum(axis=0) @ instance.sizes)
        wanted = whole_lots(wanted, instance.lot_size)
        orders[:, t] += wanted
        spare_stock = spare_stock - wanted.sum(axis=0)
        stock = np.maximum(stock + wanted - mean[:, t], instance.reserve)

    feasible, _ = feasible_orders(_with_orders(instance, orders))
    drivable, _ = drivable_orders(feasible)
    orders = np.maximum(drivable.orders, instance.orders)
    return _with_orders(instance, orders) if (orders > instance.orders).any() else None


def without_room_for_unsold(instance: Instance) -> Instance:
    """A site that sells none of a product in any scenario has room for its orders of it, and for no more.

    Such stock costs next to nothing within the horizon, so a search has no reason to leave it at the depot.
    """
    sites = instance.sites
    unsold = instance.stocked & ~instance.scenarios.demand.any(axis=(0, 2))
    if not unsold.any():
        return instance
    smallest = instance.visits.min_delivery / instance.sizes
    ordered = np.where(instance.orders > 0, np.maximum(instance.orders, smallest), 0.0)
    needed = sites.stock + whole_lots(ordered, instance.lot_size, up=True).sum(axis=1)
    if sites.min_stock is not None:
        needed = np.maximum(needed, sites.min_stock)
    capacity = np.where(unsold, np.minimum(needed, sites.capacity), sites.capacity)
    return replace(instance, sites=replace(sites, capacity=capacity))


def _with_orders(instance: Instance, orders: Floats) -> Instance:
    return replace(instance, visits=replace(instance.visits, orders=orders))


def _share(most: Floats, wanted: Floats) -> Floats:
    """Of what is wanted, from 0 to 1."""
    return np.divide(most, wanted, out=np.ones(np.shape(wanted)), where=wanted > 0).clip(0, 1)
