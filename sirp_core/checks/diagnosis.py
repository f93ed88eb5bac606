"""Causes in a planner's words: why there is no plan, what looks wrong in the input, and why a site runs short."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from sirp_core.arrays import Flags, Floats
from sirp_core.checks.checker import deliveries_of
from sirp_core.instance import Instance
from sirp_core.plan import Evaluation, Route

NO_NAMED_CAUSE = (
    "no routes and quantities keep every site supplied and within its capacity in all scenarios at once; "
    "allow lost sales (a shortage cost), more lanes or returns, or more vehicles"
)


def infeasibility(instance: Instance) -> str | None:
    """A cause that proves the instance infeasible, where simple counting finds one."""
    return next(_causes(instance), None)


def _causes(instance: Instance) -> Iterator[str]:
    ids, scenarios, reachable = instance.sites.ids, instance.scenarios, _reachable(instance)
    for i, t in np.argwhere(instance.pinned & ~(instance.open & reachable[:, None])):
        why = (
            "no route reaches it within the longest duration" if instance.open[i, t] else "it can get no delivery then"
        )
        yield f"the visit to site {ids[i]!r} in period {t + 1} is pinned, but {why}"

    must_serve, lanes = np.isinf(instance.sites.shortage_cost), np.isfinite(instance.lane_cost)
    most = np.where(instance.open & reachable[:, None], instance.fleet.capacity, 0.0)
    if instance.formulation == "paper":
        every = np.ones(instance.site_count, bool)
        yield from _shortfalls(instance, scenarios.mean[None], every, np.zeros_like(lanes), most, "under the forecast")
    where = "in scenario {}" if len(scenarios) > 1 else ""
    yield from _shortfalls(instance, scenarios.demand, must_serve, lanes, most, where)


def _shortfalls(
    instance: Instance, demand: Floats, must_serve: Flags, lanes: Flags, most: Floats, where: str
) -> Iterator[str]:
    """Follow the most stock that each site, and then all together, could possibly have."""
    ids, slack = instance.sites.ids, 1e-6 * float(demand.max())
    opening, ceiling = instance.sites.stock - instance.reserve, instance.ceiling(demand) - instance.reserve[:, None]
    unaided = must_serve & ~lanes[:, 1:].any(axis=0)

    def when(s: int, t: int) -> str:
        return f"in period {t + 1} {where.format(s + 1)}".strip()

    stock = np.tile(opening, (len(demand), 1))
    for t in range(instance.periods):
        stock = stock + most[:, t]
        if instance.formulation == "expected":
            stock = np.minimum(stock, ceiling[:, :, t])
        for s, i in np.argwhere((stock < demand[:, :, t] - slack) & unaided):
            if not most[i, t]:
                limit = "it can get no delivery then"
            else:
                limit = "its capacity" if stock[s, i] >= ceiling[s, i, t] else "what vehicles can bring it"
            yield (
                f"site {ids[i]!r} is short of {demand[s, i, t] - stock[s, i]:.6g} {when(s, t)}: it needs "
                f"{demand[s, i, t]:.6g} but can have at most {stock[s, i]:.6g} ({limit}), "
                "and neither transshipment nor lost sales may make that up"
            )
        stock = np.clip(stock - demand[:, :, t], 0.0, ceiling[:, :, t + 1])

    needed = demand[:, must_serve].cumsum(axis=2) - opening[must_serve, None]
    lenders = lanes[1:].sum(axis=1) > 0
    needed = (
        np.where(lenders[must_serve, None], needed, np.maximum(needed, 0)).sum(axis=1)
        - opening[lenders & ~must_serve].sum()
    )
    limits = []
    if instance.depot.stock is not None:
        limits.append(("the depot has", instance.depot.stock + instance.supply.cumsum()))
    if not lanes[0].any():
        limits.append(("the fleet can carry", instance.vehicles.cumsum() * instance.fleet.capacity))
    for what, limit in limits:
        for t, s in np.argwhere((needed > limit + slack).T):
            yield (
                f"the sites are short of {needed[s, t] - limit[t]:.6g} {when(s, t)}: by then they need "
                f"{needed[s, t]:.6g} beyond their opening stock, but {what} only {limit[t]:.6g}"
            )


def _reachable(instance: Instance) -> Flags:
    """[site]: some way there and back, perhaps past other sites, fits the longest duration."""
    fleet = instance.fleet
    if fleet.max_route_minutes is None or instance.travel_minutes is None:
        return np.ones(instance.site_count, bool)
    graph = csgraph_from_dense(instance.travel_minutes + fleet.service_minutes, null_value=np.inf)
    shortest = dijkstra(graph, indices=0) + dijkstra(graph.T, indices=0) - fleet.service_minutes
    return shortest[1:] <= fleet.max_route_minutes * (1 + 1e-9)


def warnings(instance: Instance) -> tuple[str, ...]:
    """Oddities that still allow a plan."""
    sites, forecast = instance.sites, instance.scenarios.mean
    apart = (instance.travel_cost + instance.travel_cost.T + np.eye(instance.site_count + 1))[1:, 1:]
    oddities = {
        "opening stock is above capacity, and is kept until demand takes it": sites.stock > sites.capacity,
        "opening stock is below min_stock, and all of it is held back": sites.stock
        < (0 if sites.min_stock is None else sites.min_stock),
        "no demand is expected": ~forecast.any(axis=1),
        "another site has the same address": (apart == 0).any(axis=1) & instance.travel_cost.any(),
        "no route gets there and back within the longest duration": ~_reachable(instance),
    }
    found = [f"{_sites(instance, flags)}: {what}" for what, flags in oddities.items() if flags.any()]
    needed = np.maximum(forecast.cumsum(axis=1) - (sites.stock - instance.reserve)[:, None], 0).sum(axis=0)
    limits = {"the fleet is too small: it can carry": instance.vehicles.cumsum() * instance.fleet.capacity}
    if instance.depot.stock is not None:
        limits["the depot runs empty: it has"] = instance.depot.stock + instance.supply.cumsum()
    for what, limit in limits.items():
        t = int(np.argmax(needed - limit))
        if needed[t] > limit[t] * (1 + 1e-9):
            found.append(
                f"{what} {limit[t]:,.6g} by period {t + 1}, and the sites are forecast to need {needed[t]:,.6g}"
            )
    return tuple(found)


def _sites(instance: Instance, flags: Flags) -> str:
    names = [repr(instance.sites.ids[i]) for i in np.flatnonzero(flags)]
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return f"site{'s' * (len(names) > 1)} {', '.join(names[:5])}{more}"


def shortage_reasons(instance: Instance, routes: Sequence[Route], evaluation: Evaluation) -> dict[tuple[str, int], str]:
    """Why the routes bring no more, for each (site, period) where a scenario loses sales or needs a transfer."""
    if evaluation.lost is None or evaluation.closing_stock is None:
        return {}
    fleet, delivered = instance.fleet, deliveries_of(instance, routes)
    step = max(instance.lot_size or 0.0, 0.01 * fleet.capacity)
    short = evaluation.lost.max(axis=0) > 0
    from_depot = np.zeros((len(instance.scenarios), instance.periods))
    for move in evaluation.transshipments:
        if node := instance.node_of[move.to_site]:
            short[node - 1, move.period - 1] = True
        if move.from_site == instance.depot.id:
            from_depot[move.scenario - 1, move.period - 1] += move.quantity
    depot_empty = np.zeros(instance.periods, bool)
    if instance.depot.stock is not None:
        left = instance.depot.stock + (instance.supply - delivered.sum(axis=0) - from_depot).cumsum(axis=1).max(axis=0)
        depot_empty = np.minimum.accumulate(left[::-1])[::-1] < step
    fleet_full = delivered.sum(axis=0) > instance.vehicles * (fleet.capacity - 2 * step)
    load = {(stop.site, route.period): route.load for route in routes for stop in route.stops}
    opening = np.dstack([np.broadcast_to(instance.sites.stock, evaluation.lost.shape[:2]), evaluation.closing_stock])
    site_full = opening[:, :, :-1].max(axis=0) + delivered >= instance.sites.capacity[:, None] - (
        instance.lot_size or 1e-6
    )
    reachable = _reachable(instance)

    def reason(i: int, t: int) -> str:
        carried = load.get((instance.sites.ids[i], t + 1))
        if not instance.vehicles[t]:
            return "no driving"
        if not instance.open[i, t]:
            closed = instance.visits.closed is not None and instance.visits.closed[i, t]
            return "site closed" if closed else "visit forbidden"
        if not reachable[i]:
            return "out of reach"
        if depot_empty[t]:
            return "depot empty"
        if site_full[i, t]:
            return "site full"
        if fleet_full[t]:
            return "fleet full"
        if carried is None:
            return "cheaper than the detour"
        return "vehicle full" if carried > fleet.capacity - step else "cheaper than more stock"

    return {(instance.sites.ids[i], t + 1): reason(i, t) for i, t in np.argwhere(short).tolist()}
