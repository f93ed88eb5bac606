"""The instance as the compiled search reads it.

The search prices the recourse by a stand-in that is quick to update: a site that runs short borrows what its nearest
lenders can spare in that scenario, and buys the rest at one `far_price`. True costs come from `recourse`.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.instance import Instance
from sirp_core.solver.schedule import most_delivery

PROHIBITIVE = 1e5
"""The price of a unit that cannot be had or has no room, of a missed pin and of a route that takes too long."""
_LENDERS = 8
_SCENARIOS = 32
_NEIGHBOURS = 100


class Problem(NamedTuple):
    """Arrays over nodes have the depot first; outside the matrices its entry is unused."""

    cost: Floats
    cost_into: Floats
    """`cost` transposed, so that both directions are read along a row."""
    minutes: Floats
    """A leg's driving and its share of the service. Empty when durations are free."""
    max_minutes: float
    capacity: float
    fixed_cost: float
    lot: float
    vehicles: Ints
    neighbours: Ints
    demand: Floats
    """[node, period, scenario]"""
    probability: Floats
    spread: Floats
    """[node, period]: the standard deviation of the demand so far."""
    opening: Floats
    ceiling: Floats
    holding: Floats
    least: Floats
    most: Floats
    """[node, period]; below `least` where the site cannot be visited."""
    pinned: Flags
    delivery_price: Floats
    """[period]: a unit that leaves the depot stops costing there."""
    available: Floats
    """[period]: all that the depot has received so far."""
    far_price: Floats
    overflow_price: Floats
    lenders: Ints
    """[node, rank], cheapest first; 0 for none."""
    loan_price: Floats


def make_problem(instance: Instance) -> Problem:
    sites, fleet, periods = instance.sites, instance.fleet, instance.periods
    lanes, shortage = instance.lane_cost, sites.shortage_cost
    if instance.formulation == "paper":
        # Its routes must cover the forecast unaided, which leaves the recourse a small correction.
        demand, probability = instance.scenarios.mean[None], np.ones(1)
        ceiling = instance.ceiling(demand)[0, :, 1:] + demand[0]
        lanes, shortage = np.full(lanes.shape, np.inf), np.full(shortage.shape, np.inf)
    else:
        demand, probability = _sample(instance)
        ceiling = instance.ceiling(demand)[:, :, :-1].max(axis=0)
    so_far = demand.cumsum(axis=2)
    variance = np.einsum("s,sit->it", probability, (so_far - np.einsum("s,sit->it", probability, so_far)) ** 2)

    stock = instance.depot.stock
    available = np.full(periods, 1e30) if stock is None else stock + instance.supply.cumsum()
    delivery_price = -instance.depot.holding_cost * np.arange(periods, 0, -1.0)
    from_depot = lanes[0, 1:, None] + delivery_price
    needed = np.maximum(so_far - sites.stock[:, None], 0).sum(axis=1).max(axis=0)
    if (needed > available).any():
        from_depot = np.where(np.isfinite(shortage)[:, None], np.inf, from_depot)

    between = lanes[1:, 1:]
    lenders = np.argsort(between.T, kind="stable")[:, : min(_LENDERS, int(np.isfinite(between).sum(axis=0).max()))]
    loan_price = np.take_along_axis(between.T, lenders, axis=1)
    # Where sales cannot be lost, some site beyond the nearest usually has stock to spare; how far off is a guess.
    further = 2 * _LENDERS
    if len(probability) > 1 and len(between) > further:
        shortage = np.where(np.isfinite(shortage), shortage, 2 * np.partition(between, further, axis=0)[further])
    far_price = np.minimum(shortage[:, None], from_depot)
    overflow_price = np.minimum(lanes[1:, :1] - delivery_price, 2 * between.min(axis=1)[:, None] + 1.0)

    timed = fleet.max_route_minutes is not None and instance.travel_minutes is not None
    minutes = np.zeros((0, 0))
    if instance.travel_minutes is not None and timed:
        minutes = instance.travel_minutes + fleet.service_minutes * (np.arange(len(lanes)) > 0)
        minutes[0, 0] = 0.0
    closeness = instance.travel_cost[1:, 1:] + instance.travel_cost[1:, 1:].T - np.eye(len(between))
    lot = instance.lot_size or 0.0
    return Problem(
        cost=instance.travel_cost,
        cost_into=np.ascontiguousarray(instance.travel_cost.T),
        minutes=np.ascontiguousarray(minutes, dtype=float),
        max_minutes=(fleet.max_route_minutes or 0.0) * (1 + 1e-10),
        capacity=float(np.floor(fleet.capacity / lot + 1e-7) * lot if lot else fleet.capacity),
        fixed_cost=fleet.fixed_cost,
        lot=lot,
        vehicles=np.minimum(instance.vehicles, instance.site_count),
        neighbours=_by_node(np.argsort(closeness, kind="stable")[:, :_NEIGHBOURS] + 1),
        demand=_by_node(demand.transpose(1, 2, 0)),
        probability=probability,
        spread=_by_node(np.sqrt(variance)),
        opening=_by_node(sites.stock),
        ceiling=_by_node(ceiling),
        holding=_by_node(sites.holding_cost),
        least=_by_node(instance.least_delivery),
        most=_by_node(np.where(instance.open, most_delivery(instance), -1.0)),
        pinned=_by_node(instance.pinned),
        delivery_price=delivery_price,
        available=available,
        far_price=_by_node(np.minimum(far_price, PROHIBITIVE)),
        overflow_price=_by_node(np.minimum(overflow_price, PROHIBITIVE)),
        lenders=_by_node(np.where(loan_price < far_price.max(axis=1)[:, None], lenders + 1, 0)),
        loan_price=_by_node(np.minimum(loan_price, PROHIBITIVE)),
    )


def _sample(instance: Instance) -> tuple[Floats, Floats]:
    """All the scenarios or, if many, a sample spread over total demand and shifted to keep every site's mean."""
    scenarios = instance.scenarios
    if len(scenarios) <= 2 * _SCENARIOS:
        demand, probability = scenarios.demand, scenarios.probability
    else:
        order = np.argsort(scenarios.demand.sum(axis=(1, 2)), kind="stable")
        quantiles = (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS
        demand = scenarios.demand[order[np.searchsorted(scenarios.probability[order].cumsum(), quantiles)]]
        demand = np.maximum(demand + scenarios.mean - demand.mean(axis=0), 0.0)
        probability = np.full(_SCENARIOS, 1 / _SCENARIOS)
    # Loops over scenarios run fastest on whole vector registers.
    padding = -len(probability) % 16 if len(probability) > 8 else 0
    return np.concatenate([demand, demand[:1].repeat(padding, axis=0)]), np.r_[probability, np.zeros(padding)]


def _by_node(by_site: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.concatenate([np.zeros_like(by_site[:1]), by_site]))
