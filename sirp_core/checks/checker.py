"""The checker: replays a plan by plain arithmetic. It shares no code with the model, the search or the tree."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from sirp_core.arrays import Flags, Floats
from sirp_core.instance import Instance
from sirp_core.plan import Costs, Evaluation, Plan, Route

TOLERANCE = 1e-6
"""Relative to the largest demand for quantities, and to the figure itself for costs and minutes."""


def check(instance: Instance, plan: Plan) -> Evaluation:
    """Check a plan's routes, its transshipments and lost sales in every scenario, and the cost it states."""
    violations = unknown_references(instance, plan.routes) or _unknown_recourse(instance, plan)
    if violations:
        return Evaluation(tuple(violations))
    violations = route_violations(instance, plan.routes)

    demand, probability = instance.scenarios.demand, instance.scenarios.probability
    shape = (len(probability), instance.site_count + 1, instance.periods)
    sent, received, lost = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    carriage = np.zeros(len(probability))
    for move in plan.transshipments:
        origin, destination = instance.node_of[move.from_site], instance.node_of[move.to_site]
        sent[move.scenario - 1, origin, move.period - 1] += move.quantity
        received[move.scenario - 1, destination, move.period - 1] += move.quantity
        carriage[move.scenario - 1] += move.quantity * instance.lane_cost[origin, destination]
    for sale in plan.lost_sales:
        lost[sale.scenario - 1, instance.node_of[sale.site], sale.period - 1] += sale.quantity
    lost = lost[:, 1:]

    delivered = deliveries_of(instance, plan.routes)
    closing, broken = _replay(instance, delivered, demand, sent, received, lost)
    violations += broken
    may_lose = np.isfinite(instance.sites.shortage_cost)
    violations += _first(instance, lost > demand * may_lose[:, None] + _slack(instance), "loses sales it may not", 1)
    held = closing
    if instance.formulation == "paper":
        none = np.zeros((1, *shape[1:]))
        held, broken = _replay(instance, delivered, instance.scenarios.mean[None], none, none, none[:, 1:], named=False)
        violations += broken

    depot_holding = 0.0 if instance.depot.stock is None else instance.depot.holding_cost
    holding = held.sum(axis=2) @ np.r_[depot_holding, instance.sites.holding_cost] * np.ones(len(probability))
    shortage = lost.sum(axis=2) @ np.where(may_lose, instance.sites.shortage_cost, 0.0)
    driven = [route for route in plan.routes if route.stops]
    travel = float(sum(along(instance, route, instance.travel_cost) for route in driven))
    fixed = float(instance.fleet.fixed_cost * len(driven))
    costs = Costs(travel, fixed, *(float(probability @ part) for part in (holding, carriage, shortage)))
    if plan.objective is not None and abs(plan.objective - costs.total) > TOLERANCE * abs(costs.total) + 1e-12:
        violations.append(f"the plan states a cost of {plan.objective:.6f}, but costs {costs.total:.6f}")
    if plan.lower_bound is not None and plan.lower_bound > costs.total * (1 + TOLERANCE) + 1e-12:
        violations.append(f"the plan's lower bound, {plan.lower_bound:.6f}, is above its cost")

    wanted = float(instance.scenarios.mean.sum())
    return Evaluation(
        tuple(violations),
        costs,
        fill_rate=1 - float(probability @ lost.sum(axis=(1, 2))) / wanted if wanted else 1.0,
        transshipments=plan.transshipments,
        lost_sales=plan.lost_sales,
        scenario_costs=travel + fixed + holding + carriage + shortage,
        closing_stock=closing[:, 1:],
        lost=lost,
    )


def deliveries_of(instance: Instance, routes: Sequence[Route]) -> Floats:
    """[site, period]: what the routes leave. Stops at sites, or in periods, that the instance lacks are left out."""
    delivered = np.zeros((instance.site_count + 1, instance.periods))
    for route in routes:
        if 1 <= route.period <= instance.periods:
            for stop in route.stops:
                delivered[instance.node_of.get(stop.site, 0), route.period - 1] += stop.quantity
    return delivered[1:]


def along(instance: Instance, route: Route, matrix: Floats) -> float:
    """The sum of `matrix` [node, node] over the route's legs."""
    return float(sum(matrix[leg] for leg in _legs(instance, route)))


def arrival_minutes(instance: Instance, route: Route) -> tuple[list[float], float] | None:
    """Minutes from leaving the depot to each stop, and to being back. None without travel times."""
    if instance.travel_minutes is None:
        return None
    driving = np.cumsum([instance.travel_minutes[leg] for leg in _legs(instance, route)])
    times = (driving + instance.fleet.service_minutes * np.arange(len(driving))).tolist()
    return times[:-1], times[-1]


def unknown_references(instance: Instance, routes: Sequence[Route]) -> list[str]:
    """What makes routes impossible even to price."""
    found = []
    for route in routes:
        if not 1 <= route.period <= instance.periods:
            found.append(f"{_name(route)}: the instance has periods 1 to {instance.periods}")
        for stop in route.stops:
            if not instance.node_of.get(stop.site):
                found.append(f"{_name(route)}: there is no site {stop.site!r}")
            elif not 0 <= stop.quantity <= 1e15:
                found.append(f"{_name(route)}: {stop.quantity:g} for site {stop.site!r} is not a quantity")
    return found


def route_violations(instance: Instance, routes: Sequence[Route]) -> list[str]:
    driven = [route for route in routes if route.stops]
    found = [f"{_name(route)}: {fault}" for route in driven for fault in _route_faults(instance, route)]
    for (period, vehicle), count in Counter((route.period, route.vehicle) for route in driven).items():
        if count > 1:
            found.append(f"period {period}, vehicle {vehicle}: drives {count} routes")
    stops = Counter((stop.site, route.period) for route in driven for stop in route.stops)
    found += [f"period {t}: site {site!r} gets {count} stops" for (site, t), count in stops.items() if count > 1]
    for i, t in np.argwhere(instance.pinned):
        if (instance.sites.ids[i], t + 1) not in stops:
            found.append(f"period {t + 1}: the pinned visit to site {instance.sites.ids[i]!r} is missing")
    return found


def _route_faults(instance: Instance, route: Route) -> Iterator[str]:
    fleet, lot, slack, t = instance.fleet, instance.lot_size, _slack(instance), route.period - 1
    if not 1 <= route.vehicle <= instance.vehicles[t]:
        yield f"the fleet has {instance.vehicles[t]} vehicle(s) in that period"
    if route.load > fleet.capacity + slack:
        yield f"carries {route.load:g}, above the vehicle capacity of {fleet.capacity:g}"
    timing = arrival_minutes(instance, route)
    if timing and fleet.max_route_minutes is not None and timing[1] > fleet.max_route_minutes * (1 + TOLERANCE):
        yield f"takes {timing[1]:g} minutes, above the longest duration of {fleet.max_route_minutes:g}"
    for stop in route.stops:
        i = instance.node_of[stop.site] - 1
        if instance.vehicles[t] and not instance.open[i, t]:
            yield f"site {stop.site!r} takes no delivery in that period"
        if stop.quantity < instance.visits.min_delivery - slack and not instance.pinned[i, t]:
            yield f"{stop.quantity:g} for site {stop.site!r} is below the smallest delivery"
        if lot and abs(stop.quantity - lot * round(stop.quantity / lot)) > slack:
            yield f"{stop.quantity:g} for site {stop.site!r} is not a multiple of the lot size, {lot:g}"
        if instance.formulation == "paper" and stop.quantity > instance.scenarios.mean[i, t:].sum() + slack:
            yield f"{stop.quantity:g} for site {stop.site!r} is more than its remaining forecast"


def _unknown_recourse(instance: Instance, plan: Plan) -> list[str]:
    def placed(scenario: int, period: int, quantity: float) -> bool:
        return 1 <= scenario <= len(instance.scenarios) and 1 <= period <= instance.periods and quantity >= 0

    node_of = instance.node_of
    return [
        f"scenario {move.scenario}, period {move.period}: {move.quantity:g} cannot be transshipped "
        f"from {move.from_site!r} to {move.to_site!r}"
        for move in plan.transshipments
        if not placed(move.scenario, move.period, move.quantity)
        or move.from_site not in node_of
        or move.to_site not in node_of
        or instance.lane_cost[node_of[move.from_site], node_of[move.to_site]] == np.inf
    ] + [
        f"scenario {sale.scenario}, period {sale.period}: {sale.quantity:g} cannot be lost at {sale.site!r}"
        for sale in plan.lost_sales
        if not placed(sale.scenario, sale.period, sale.quantity) or not node_of.get(sale.site)
    ]


def _replay(
    instance: Instance,
    delivered: Floats,
    demand: Floats,
    sent: Floats,
    received: Floats,
    lost: Floats,
    named: bool = True,
) -> tuple[Floats, list[str]]:
    """Closing stock [scenario, node, period], and the limits that it breaks."""
    change = received - sent
    change[:, 1:] += delivered + lost - demand
    change[:, 0] += instance.supply - delivered.sum(axis=0)
    closing = np.r_[instance.depot.stock or 0.0, instance.sites.stock][:, None] + change.cumsum(axis=2)
    kept = closing - received
    kept[:, 1:] += demand - lost

    slack, ceiling, reserve = _slack(instance), instance.ceiling(demand), instance.reserve[:, None]
    faults = [
        (np.minimum(kept, closing)[:, 1:] < reserve - slack, "runs short", 1),
        (closing[:, 1:] > ceiling[:, :, 1:] + slack, "closes above its capacity", 1),
    ]
    if instance.formulation == "expected":
        faults.append((kept[:, 1:] > ceiling[:, :, :-1] + slack, "is filled above its capacity", 1))
    if instance.depot.stock is not None:
        faults.append((kept[:, :1] < -slack, "sends out more than it holds", 0))
    return closing, [line for fault in faults for line in _first(instance, *fault, named)]


def _first(instance: Instance, broken: Flags, fault: str, first_node: int, named: bool = True) -> list[str]:
    """One line for each node with the fault, at its first period."""
    lines = []
    for node in np.flatnonzero(broken.any(axis=(0, 2))):
        period, scenario = np.argwhere(broken[:, node].T)[0] + 1
        where = f"scenario {scenario}" if named else "under the forecast"
        kind = "site" if first_node else "depot"
        lines.append(f"{where}, period {period}: {kind} {instance.node_ids[node + first_node]!r} {fault}")
    return lines


def _slack(instance: Instance) -> float:
    return TOLERANCE * float(instance.scenarios.mean.max() or instance.sites.capacity.max())


def _legs(instance: Instance, route: Route) -> Iterator[tuple[int, int]]:
    return pairwise([0, *(instance.node_of[stop.site] for stop in route.stops), 0])


def _name(route: Route) -> str:
    return f"period {route.period}, vehicle {route.vehicle}"
