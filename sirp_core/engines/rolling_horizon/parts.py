"""An instance in two parts: the near term, which chooses what is driven and announced, and the rest."""

from dataclasses import replace

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance, Scenarios
from sirp_core.model.prices import refill_prices

FEWEST_SITES = 15
"""With fewer, the search sees the whole horizon clearly, and often proves its plan."""
_STOCKPILE = 0.25
"""The share of the sites' room that they hold anyway, and that can cover what the fleet is later short of."""
_LONGEST_HELD = 365


def near_term(instance: Instance, commit: int = 1) -> Instance | None:
    """The periods that are driven, as many that are announced and one more, with a price on the room left after them.

    None where that would not be shorter, or would be short-sighted.
    """
    firm = firm_periods(instance, commit)
    later = firm + np.flatnonzero(instance.open[:, firm:].any(axis=0))
    if instance.formulation == "paper" or instance.site_count < FEWEST_SITES or len(later) < 2:
        return None
    end = int(later[0]) + 1
    capacity = _worth_filling_to(instance)
    if _depot_is_scarce(instance, capacity) or _fleet_falls_behind(instance, end):
        return None

    demand, refill = instance.scenarios.demand, refill_prices(instance)
    # A site that cannot be visited next must last until it can. All such demand falls in one last, undriven period.
    waiting = np.einsum("sit...,it->si...", demand[:, :, end:], ~instance.open[:, end:].cumsum(axis=1).astype(bool))
    near = instance.during(0, replace(instance.scenarios, demand=demand[:, :, :end]))
    if waiting.any():
        demand = np.concatenate([demand[:, :, :end], waiting[:, :, None]], axis=2)
        near = _undriven(instance.during(0, replace(instance.scenarios, demand=demand)), end)
        refill = refill + instance.sites.holding_cost
    return replace(near, sites=replace(near.sites, capacity=capacity, refill_cost=refill))


def firm_periods(instance: Instance, commit: int) -> int:
    """How many periods it takes to cover twice `commit` in which a vehicle can drive."""
    driving = instance.open.any(axis=0).cumsum()
    return min(int(np.searchsorted(driving, 2 * commit)) + 1, instance.periods)


def the_rest(instance: Instance, firm: int, delivered: Floats, closing: Floats) -> Instance:
    """From the last firm period on. That one is undriven, and only leaves each scenario with its `closing` stock.

    `delivered` [product] has left the depot by then, and `closing` is [scenario, site, product].
    """
    most = closing.max(axis=0).clip(min=0)
    demand = np.concatenate([(most - closing).clip(min=0)[:, :, None], instance.scenarios.demand[:, :, firm:]], axis=2)
    depot = np.maximum(instance.opening_stock[0] + instance.supply[: firm - 1].sum(axis=0) - delivered, 0.0)
    rest = instance.during(firm - 1, Scenarios(demand, instance.scenarios.probability))
    return _undriven(rest, 0).opening_with(np.concatenate([[depot], most]))


def _undriven(instance: Instance, period: int) -> Instance:
    others, orders = np.arange(instance.periods) != period, instance.orders.copy()
    orders[:, period] = 0.0
    rules = {"closed": ~(instance.open & others), "pinned": instance.pinned & others, "orders": orders}
    return replace(instance, visits=replace(instance.visits, announced=instance.announced & others, **rules))


def _worth_filling_to(instance: Instance) -> Floats:
    """[site, product]: the capacity, less room for stock that would cost more to hold than to bring later."""
    sites, demand = instance.sites, instance.scenarios
    held = np.minimum(refill_prices(instance) / np.maximum(sites.holding_cost, 1e-300), _LONGEST_HELD)
    useful = demand.demand.sum(axis=2).max(axis=0) + held * demand.mean.mean(axis=1)
    useful = np.maximum(useful + (0.0 if sites.min_stock is None else sites.min_stock), sites.stock)
    smallest = instance.as_declared(instance.visits.min_delivery / instance.sizes) + (instance.lot_size or 0.0)
    return np.minimum(sites.capacity, useful + instance.orders.sum(axis=1) + smallest)


def _depot_is_scarce(instance: Instance, capacity: Floats) -> bool:
    """Filling some sites now could leave it without stock for others later."""
    sold = instance.scenarios.mean.sum(axis=0)
    room = (capacity - instance.sites.stock).clip(min=0).sum(axis=0)
    return bool((instance.opening_stock[0] + (instance.supply - sold).cumsum(axis=0) + sold < room).any())


def _fleet_falls_behind(instance: Instance, end: int) -> bool:
    """After `end` it cannot keep up with demand, so stock must be built up beforehand."""
    axis, sizes = instance.with_product_axis, instance.sizes
    carried = [kind.capacity * kind.max_trips for kind in instance.vehicle_types] @ instance.available
    behind = axis(instance.scenarios.mean).sum(axis=0) @ sizes - carried
    behind = behind[end:].cumsum()[instance.open[:, end:].any(axis=0).argmax() :]
    return bool(behind.max() > _STOCKPILE * (axis(instance.sites.capacity) @ sizes).sum())
