"""Prices that steer a plan by the clock, and that nobody pays."""

from dataclasses import replace

import numpy as np

from sirp_core import Instance, Plan
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.prices import refill_prices, stop_cost
from sirp_core.planning.roster import with_vehicle_types

_STOPS_A_MINUTE = 1e-3
"""What time is taken to cost, where it has no price."""


def with_notional_prices(instance: Instance) -> Instance:
    return _valuing_time(_valuing_the_last_stock(instance))


def at_real_prices(instance: Instance, plan: Plan) -> Plan:
    """A plan for `with_notional_prices(instance)`, at what it costs in `instance`."""
    assert plan.costs is not None
    costs = replace(plan.costs, refill=0.0, time=plan.costs.time if _pays_for_time(instance) else 0.0)
    if costs == plan.costs:
        return plan
    statistics = {**plan.statistics, "unfocused_cost": plan.costs.total}
    return replace(plan, status="feasible", objective=costs.total, lower_bound=None, costs=costs, statistics=statistics)


def _valuing_the_last_stock(instance: Instance) -> Instance:
    """Room that is left at the end costs what filling it later will, less holding that stock meanwhile.

    Otherwise a tank that lasts beyond the horizon would get only enough to reach it.
    """
    sites = instance.sites
    days_held = ratio(sites.capacity / 2, instance.scenarios.mean.sum(axis=1) / instance.periods, np.inf)
    holding = np.multiply(sites.holding_cost, days_held, out=np.zeros(days_held.shape), where=sites.holding_cost > 0)
    return instance.with_sites(refill_cost=(refill_prices(instance) - holding).clip(min=0))


def _valuing_time(instance: Instance) -> Instance:
    """Where it is free, a vehicle would wait at a site for hours until a little more fits."""
    if _pays_for_time(instance):
        return instance
    price = _STOPS_A_MINUTE * stop_cost(instance)
    return with_vehicle_types(instance, [replace(kind, cost_per_minute=price) for kind in instance.vehicle_types])


def _pays_for_time(instance: Instance) -> bool:
    prices = [kind.cost_per_minute for kind in instance.vehicle_types]
    return any(prices + [driver.cost_per_minute for driver in instance.drivers])
