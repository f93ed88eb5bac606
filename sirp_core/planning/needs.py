"""What a site needs beyond its sales, and what it does not need at all, as rules that the model knows."""

import numpy as np

from sirp_core.diagnosis.reach import Reach
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.clock import clock_of
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.tolerances import at_most, whole_lots
from sirp_core.planning.order_cuts import drivable_orders, feasible_orders

TRIFLE = 0.1
"""Of a reserve. No visit is forced for less."""
_SHARE_OF_COMPARTMENTS = 0.4
"""Of the spare room. Orders that nearly fill a vehicle leave no way to keep its products apart."""


def with_reserve_orders(instance: Instance) -> Instance | None:
    """With orders that bring each site which opens below its `min_stock` up to it, and keep it there.

    The model holds back only what a site opens with, and would never rebuild a reserve. These orders take only what
    the sites' demand leaves of the fleet and the depot. None if there are none.
    """
    sites = instance.sites
    min_stock = sites.min_stock
    if min_stock is None or instance.formulation == "paper":
        return None
    mean = instance.scenarios.mean
    is_worth_a_visit = min_stock - sites.stock + mean.sum(axis=1) > TRIFLE * min_stock
    short = ~at_most(min_stock, sites.stock) & is_worth_a_visit
    if not short.any():
        return None
    reach = Reach(instance)
    usual = np.maximum(mean, instance.orders)
    is_divided = len(instance.sizes) > 1 and any(kind.compartments for kind in instance.vehicle_types)
    share = _SHARE_OF_COMPARTMENTS if is_divided else 1.0
    spare_room = share * (reach.fleet_room - usual.sum(axis=0) @ instance.sizes)
    spare_stock = instance.opening_stock[DEPOT]

    orders = instance.orders.astype(float)
    stock = sites.stock
    for t in range(instance.periods):
        spare_stock = spare_stock + instance.supply[t] - usual[:, t].sum(axis=0)
        shut_ahead = ~instance.open[:, t + 1 :].cumsum(axis=1).astype(bool)
        lacking = min_stock + mean[:, t] + np.einsum("itp,it->ip", mean[:, t + 1 :], shut_ahead) - stock
        due = (short & (lacking > orders[:, t] + instance.quantity_slack)).any(axis=1)
        enough = min_stock + instance.scenarios.demand[:, :, t:].sum(axis=2).max(axis=0) - stock
        wanted = np.minimum(whole_lots(enough, instance.lot_size, up=True), sites.capacity - stock)
        wanted = np.where(short, wanted.clip(min=0), 0.0)
        least = np.minimum.reduce([wanted, lacking, usual[:, t] + TRIFLE * min_stock])
        # The emptiest first, each in full: a little for all would force a visit to all.
        for i in sorted(np.flatnonzero(due), key=lambda i: ratio(stock[i], min_stock[i], 1.0).min()):
            order = np.minimum(wanted[i], usual[i, t] + spare_stock.clip(min=0))
            room = min(usual[i, t] @ instance.sizes + max(spare_room[t], 0.0), share * reach.room[i, t])
            order *= ratio(room, order @ instance.sizes, 0.0).clip(max=1)
            if at_most(least[i], order).any(where=least[i] > 0):
                orders[i, t] = np.maximum(whole_lots(order, instance.lot_size), orders[i, t])
                extra = (orders[i, t] - usual[i, t]).clip(min=0)
                spare_stock = spare_stock - extra
                spare_room[t] -= extra @ instance.sizes
        stock = np.maximum(stock + orders[:, t] - mean[:, t], instance.reserve)

    feasible, _ = feasible_orders(instance.with_visits(orders=orders))
    drivable, _ = drivable_orders(feasible)
    orders = np.maximum(drivable.orders, instance.orders)
    return instance.with_visits(orders=orders) if (orders > instance.orders).any() else None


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
    for order in instance.visits.timed_orders:
        site = instance.site_of[order.site]
        least = np.maximum(order.quantity, np.maximum(smallest, clock_of(instance).least_quantity[site]))
        needed[site] += whole_lots(np.where(order.quantity > 0, least, 0.0), instance.lot_size, up=True)
    if sites.min_stock is not None:
        needed = np.maximum(needed, sites.min_stock)
    capacity = np.where(unsold, np.minimum(needed, sites.capacity), sites.capacity)
    return instance.with_sites(capacity=capacity)
