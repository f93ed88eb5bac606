"""From an instance to the prepared problem. Nothing after this knows of formulations, ids or the user's units."""

from dataclasses import replace

import numpy as np

from sirp_core.engines.periodic.problem.problem import Items, Problem, Routing, Stocks, can_send, whole_lots
from sirp_core.engines.periodic.problem.scaling import Units, typical_units
from sirp_core.engines.periodic.problem.segments import NEVER, VEHICLE_TYPE
from sirp_core.model.arrays import Flags, Floats, Records
from sirp_core.model.axes import Price, transformed
from sirp_core.model.instance import Instance, VehicleType


def prepare(instance: Instance, money_unit: float | None = None) -> Problem:
    units = typical_units(instance)
    units = Units(units.quantity, money_unit or units.money)
    reserve = instance.reserve
    usable = replace(
        instance.sites, stock=instance.sites.stock - reserve, capacity=instance.sites.capacity - reserve, min_stock=None
    )
    scaled = transformed(replace(instance, sites=usable), units.scaled)
    items, routing, lot = _items(scaled), _routing(scaled), scaled.lot_size or 0.0
    recourse, cover = _stocks(scaled, items, units.scaled(Price(), instance.new_lane_cost())), None
    least = whole_lots(_by_item(scaled, items, scaled.orders), lot, up=True)
    most = np.full(least.shape, np.inf)
    if instance.formulation == "paper":
        recourse, cover = _as_in_the_paper(recourse)
        most = recourse.mean[:, ::-1].cumsum(axis=1)[:, ::-1]
    most = np.minimum(whole_lots(most, lot), _most_useful(items, routing, cover or recourse, lot))
    most *= _by_item(scaled, items, scaled.stocked)[:, None]
    constant = instance.periods * float((instance.sites.holding_cost * reserve).sum()) / units.money
    return Problem(units, constant, items, routing, recourse, cover, least, np.maximum(most, least), lot)


def _items(instance: Instance) -> Items:
    stocked = instance.with_product_axis(instance.stocked).copy()
    stocked[~stocked.any(axis=1), 0] = True
    site, product = np.nonzero(stocked)
    index = np.full((instance.site_count + 1, stocked.shape[1]), -1)
    index[site + 1, product] = np.arange(len(site))
    return Items(site + 1, product, instance.sizes[product], index)


def _by_item(instance: Instance, items: Items, table: np.ndarray) -> np.ndarray:
    """[item, ...] from one of the instance's tables [site, ..., product]."""
    return instance.with_product_axis(table)[items.node - 1, ..., items.product]


def _stocks(instance: Instance, items: Items, lane_cost: Floats) -> Stocks:
    sites, scenarios = instance.sites, instance.scenarios
    demand = np.ascontiguousarray(_by_item(instance, items, scenarios.demand.swapaxes(0, 1)).swapaxes(0, 1))
    ceiling = np.empty((*demand.shape[:2], instance.periods + 1))
    for members, one in zip(items.of_product, instance.by_product, strict=True):
        ceiling[:, members] = one.ceiling(one.scenarios.demand)[:, items.node[members] - 1]
    depot = instance.with_product_axis(instance.opening_stock)[0]
    inflow = np.array(instance.with_product_axis(instance.supply).T, dtype=float, order="C")
    inflow[:, 0] += np.where(np.isfinite(depot), depot, 0.0)
    return Stocks(
        demand=demand,
        most_kept=ceiling[:, :, :-1],
        most_closing=ceiling[:, :, 1:],
        probability=np.array(scenarios.probability, dtype=float),
        opening=_by_item(instance, items, sites.stock),
        holding=_by_item(instance, items, sites.holding_cost),
        shortage=_by_item(instance, items, sites.shortage_cost),
        refill=_by_item(instance, items, instance.refill_cost),
        brim=_by_item(instance, items, np.maximum(sites.capacity, sites.stock)),
        limited=np.isfinite(depot),
        depot_inflow=inflow,
        depot_holding=instance.with_product_axis(instance.holding_cost)[0],
        lane_cost=lane_cost,
        call_out=instance.transshipment.fixed_cost if instance.transshipment else 0.0,
        retain_cost=np.inf if instance.retain_cost is None else instance.retain_cost,
    )


def _as_in_the_paper(stocks: Stocks) -> tuple[Stocks, Stocks]:
    """Only closing stock is capped. The routes alone cover the forecast, and holding is charged on that stock."""
    capacity = stocks.most_closing.min(axis=(0, 2))[:, None]
    ceiling = np.maximum(capacity, stocks.opening[:, None] - stocks.mean.cumsum(axis=1))
    stocks = replace(stocks, most_kept=np.broadcast_to(np.inf, stocks.demand.shape))
    cover = replace(
        stocks.averaged(),
        most_closing=ceiling[None],
        shortage=np.full(len(capacity), np.inf),
        lane_cost=np.broadcast_to(np.inf, stocks.lane_cost.shape),
    )
    return replace(stocks, holding=0 * stocks.holding, depot_holding=0 * stocks.depot_holding), cover


def _most_useful(items: Items, routing: Routing, stocks: Stocks, lot: float) -> Floats:
    """[item, period]: what the fleet can bring, and the site could take."""
    stops, size = routing.max_stops[items.node], items.size[:, None]
    largest = (routing.admits * routing.types["capacity"])[:, :, None] * (routing.available > 0)
    brought = stops * whole_lots(largest.max(axis=1)[items.node] / size, lot)
    unsold = np.maximum(stocks.opening[:, None] - (stocks.demand.cumsum(axis=2) - stocks.demand), 0.0)
    room = np.maximum(stocks.full - unsold, 0.0)
    if np.isinf(stocks.retain_cost):
        taken = whole_lots(room.min(axis=0), lot)
    else:
        smallest_stops = stops * whole_lots(routing.least_load[items.node] / size, lot, up=True)
        taken = whole_lots(room.max(axis=0), lot, up=True)
        taken = np.where(stops > 1, taken + smallest_stops, np.maximum(taken, smallest_stops))
    return np.minimum(brought, np.where(can_send(items, stocks)[:, None], np.inf, taken))


def _routing(instance: Instance) -> Routing:
    kinds, nodes = instance.vehicle_types, instance.site_count + 1
    several = len(instance.sizes) > 1
    max_stops = instance.max_stops[:, None] * instance.open
    stops = max(int(max_stops.sum(axis=0).max()), 1)
    types: Records = np.array([_vehicle_type(kind, stops) for kind in kinds], dtype=VEHICLE_TYPE)
    available = np.minimum(instance.available, stops)
    compartments = np.zeros((len(kinds), several * max(len(kind.compartments) for kind in kinds)))
    for row, kind in zip(compartments, kinds if several else (), strict=False):
        row[: len(kind.compartments)] = sorted(kind.compartments, reverse=True)

    windows = np.take_along_axis(instance.windows, instance.windows[..., :1].argsort(axis=2), axis=2)
    windows = np.where(np.isnan(windows), [NEVER, -1.0], np.minimum(windows, NEVER))
    unbounded = (windows[instance.open][:, 0] == [0.0, NEVER]).all() and (types["longest"] > NEVER / 2).all()
    cost, minutes = np.array(instance.travel_cost), np.zeros((0, 0))
    if not unbounded:
        given = np.zeros(cost.shape) if instance.travel_minutes is None else instance.travel_minutes
        minutes = _minutes(given, np.isfinite(cost))
        cost[minutes >= NEVER] = np.inf
    np.fill_diagonal(cost, 0.0)
    return Routing(
        cost=cost,
        minutes=minutes,
        service_minutes=_by_node(instance.service_minutes).astype(float),
        windows=_by_node(windows),
        types=types,
        compartments=compartments,
        available=available,
        admits=np.vstack([np.ones(len(kinds), bool), instance.admits]).reshape(nodes, -1),
        max_stops=_by_node(np.minimum(max_stops, types["max_trips"] @ available)).astype(np.int64),
        pinned=_by_node(instance.pinned | instance.with_product_axis(instance.orders).any(axis=2)),
        stop_cost=np.zeros((nodes, instance.periods)),
        miss_cost=_by_node(instance.announced * float(instance.visits.change_cost)),
        least_load=_by_node(instance.least_delivery),
    )


def _minutes(given: Floats, roads: Flags) -> Floats:
    """The instance's own table if nothing in it needs changing, as it may be large."""
    usable = roads & np.isfinite(given)
    if usable.all() and not given.diagonal().any():
        return np.require(given, float, ["C", "W"])
    minutes = np.where(usable, given, NEVER)
    np.fill_diagonal(minutes, 0.0)
    return minutes.astype(float, copy=False)


def _vehicle_type(kind: VehicleType, stops: int) -> tuple[float, ...]:
    earliest, latest = kind.shift[0], min(kind.shift[1], NEVER)
    longest = min(latest - earliest, NEVER if kind.max_route_minutes is None else kind.max_route_minutes)
    capacity = min(kind.capacity, sum(kind.compartments)) if len(kind.compartments) else kind.capacity
    trips = min(kind.max_trips, stops)
    return capacity, kind.fixed_cost, kind.cost_factor, trips, kind.reload_minutes, earliest, latest, longest


def _by_node(by_site: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(by_site[:1]), by_site])
