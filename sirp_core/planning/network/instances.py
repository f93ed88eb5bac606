"""A network from some date on, as the solver's instance."""

import datetime as dt
from dataclasses import replace

import numpy as np

from sirp_core import Depot, Fleet, Instance, Scenarios, Sites, Transshipment
from sirp_core.model.arrays import Floats
from sirp_core.model.prices import default_change_cost, default_retain_cost
from sirp_core.planning.network.fleet import cost_per_km, departure, fleet
from sirp_core.planning.network.network import Network
from sirp_core.planning.network.visits import visit_rules


def build_instance(
    network: Network, start: dt.date, scenarios: Scenarios, stock: Floats, *, held_to_period: bool = True
) -> Instance:
    """`stock` [node, product] is what the first period opens with; not finite for an unlimited depot.

    A rule that the workspace does not use is left out. So are announced visits, which belong to one run.
    """
    periods, plan, km = scenarios.demand.shape[2], network.settings.plan, network.km
    vehicles = fleet(network, start, periods, held_to_period=held_to_period)
    instance = Instance(
        _depot(network, start, periods, stock),
        _sites(network, stock),
        vehicles,
        np.multiply(cost_per_km(network), km, out=np.full(km.shape, np.inf), where=np.isfinite(km)),
        scenarios,
        _transshipment(network),
        plan.formulation,
        plan.lot_size,
        visit_rules(network, start, periods),
        travel_minutes=network.geography.minutes if _needs_minutes(network, vehicles) else None,
        coordinates=network.geography.coordinates,
        name=f"{network.region} {start}",
        products=network.products,
    )
    return _priced(network, instance.opening_with(stock))


def timed(network: Network, instance: Instance) -> Instance:
    """With what a timetable needs to tell the time of day: driving times, and when vehicles without a shift leave."""
    types = instance.fleet.types or (replace(instance.vehicle_types[0], shift=(departure(network), np.inf)),)
    vehicles = Fleet(service_minutes=instance.fleet.service_minutes, types=types)
    return replace(instance, fleet=vehicles, travel_minutes=network.geography.minutes)


def _depot(network: Network, start: dt.date, periods: int, stock: Floats) -> Depot:
    if not np.isfinite(stock[0]).any():
        return Depot(network.node_ids[0])
    holding = network.figure("holding_cost")[0]
    return Depot(network.node_ids[0], stock[0], holding, network.supply(start, periods))


def _sites(network: Network, stock: Floats) -> Sites:
    least = network.figure("min_stock")[1:]
    return Sites(
        network.site_ids,
        stock[1:],
        network.figure("capacity")[1:],
        network.figure("holding_cost")[1:],
        np.nan_to_num(network.figure("shortage_cost")[1:], nan=np.inf),
        least if least.any() else None,
        None if network.stocked.all() else network.stocked[1:],
    )


def _transshipment(network: Network) -> Transshipment | None:
    terms, priced = network.settings.transshipment, network.fleet.cost_per_km
    if not terms.enabled:
        return None
    lanes = Transshipment(terms.rate, terms.return_rate, fixed_cost=terms.fixed_cost)
    if not priced and cost_per_km(network):
        # Travel costs are then a type's, and lanes are still free.
        lanes = replace(lanes, rate=0.0, return_rate=terms.return_rate and 0.0)
    if terms.max_km is None:
        return lanes
    if priced:
        return replace(lanes, max_travel_cost=priced * terms.max_km)
    return replace(lanes, lanes=network.km <= terms.max_km)


def _needs_minutes(network: Network, vehicles: Fleet) -> bool:
    """For a rule of time, or to tell the short way round where kilometres cost nothing."""
    limited = any(kind.max_route_minutes or np.isfinite(kind.shift[1]) for kind in vehicles.types)
    free = any(terms.cost_per_km == 0 for terms in network.fleet.vehicle_types.values())
    return bool(vehicles.max_route_minutes or limited or network.hours or free)


def _priced(network: Network, instance: Instance) -> Instance:
    """With the prices of retains and of changes. The paper's model has neither, unless the user asks."""
    plan = network.settings.plan
    retain, change = plan.retain_cost, plan.change_cost
    if plan.formulation == "expected":
        retain = default_retain_cost(instance) if retain is None else retain
        change = default_change_cost(instance) if change is None else change
    visits = replace(instance.visits, change_cost=change or 0.0)
    return replace(instance, retain_cost=retain if plan.retains else None, visits=visits)
