"""Views of an instance that the simulation needs: a few of its periods, and prices that it lacks."""

from dataclasses import replace

import numpy as np

from sirp_core.arrays import Flags, Floats
from sirp_core.instance import Instance, Scenarios
from sirp_core.prices import allowing_lost_sales, last_resort_price, shortage_prices, stock_value  # noqa: F401
from sirp_core.simulation.outlooks import after_demand, certain  # noqa: F401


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
