"""A network from some date on, as the solver's instance."""

import datetime as dt
from dataclasses import replace

import numpy as np

import sirp_core
from flows.network import rules
from flows.network.network import Network
from sirp_core import Instance, Scenarios
from sirp_core.arrays import Floats


def build_instance(network: Network, start: dt.date, scenarios: Scenarios, stock: Floats) -> Instance:
    """`stock` [node, product] is what the first period opens with; NaN for an unlimited depot."""
    periods, plan = scenarios.demand.shape[2], network.settings.plan
    holding, least = network.column("holding_cost"), network.column("min_stock")[1:]
    depot = sirp_core.Depot(network.node_ids[0])
    if np.isfinite(stock[0]):
        depot = sirp_core.Depot(depot.id, float(stock[0]), float(holding[0]), network.supply(start, periods))
    sites = sirp_core.Sites(
        network.site_ids,
        stock[1:],
        network.column("capacity")[1:],
        holding[1:],
        np.nan_to_num(network.column("shortage_cost")[1:], nan=np.inf),
        least if least.any() else None,
    )
    return Instance(
        depot,
        sites,
        rules.fleet(network, start, periods),
        network.fleet.cost_per_km * network.km,
        scenarios,
        rules.transshipment(network),
        plan.formulation,
        plan.lot_size,
        rules.visits(network, start, periods),
        travel_minutes=None if network.fleet.max_route_minutes is None else network.geography.minutes,
        coordinates=network.geography.coordinates,
        name=f"{network.region} {start}",
    )


def timed(network: Network, instance: Instance) -> Instance:
    """With what a timetable needs to tell the time of day: driving times, and when vehicles without a shift leave."""
    leaves = network.fleet.departure
    shift = (60.0 * leaves.hour + leaves.minute + leaves.second / 60, np.inf)
    types = tuple(replace(kind, shift=shift) for kind in instance.vehicle_types)
    return replace(instance, fleet=replace(instance.fleet, types=types), travel_minutes=network.geography.minutes)
