"""From an inner instance to the prepared problem. Nothing after this knows of formulations, ids or the user's units."""

from dataclasses import replace

import numpy as np

from sirp_core.engines.numerics import NEVER, NO_INDEX
from sirp_core.engines.periodic.problem.problem import Items, Problem, Routing, Stocks, Units, can_send
from sirp_core.engines.periodic.problem.rules import VEHICLE_TYPE
from sirp_core.model.arrays import Flags, Floats, Records
from sirp_core.model.axes import Price, transformed
from sirp_core.model.instance import DEPOT, Instance, VehicleType
from sirp_core.model.tolerances import whole_lots

_WAY_OUT = 100.0
"""What the typical way out from the depot costs, scaled."""
_STOPS_A_TRIP = 10
"""Over which a fixed cost is spread, when it counts towards that way."""
_OUTLYING = 1e3
"""A leg so many times the usual one stands for no road, and says nothing of the network's scale."""


def prepare(instance: Instance, money_unit: float | None = None) -> Problem:
    units = _typical_units(instance, money_unit)
    sites = instance.sites
    reserve = instance.reserve
    usable = replace(sites, stock=sites.stock - reserve, capacity=sites.capacity - reserve, min_stock=None)
    scaled = transformed(replace(instance, sites=usable), units.scaled)
    items = _items(scaled)
    routing = _routing(scaled)
    recourse = _stocks(scaled, items, units.scaled(Price(), instance.new_lane_cost()))
    cover = None
    lot = scaled.lot_size or 0.0
    least = whole_lots(_by_item(items, scaled.orders), lot, up=True)
    most = np.full(least.shape, np.inf)
    if instance.formulation == "paper":
        recourse, cover = _as_in_the_paper(recourse)
        most = recourse.mean[:, ::-1].cumsum(axis=1)[:, ::-1]
    most = np.minimum(whole_lots(most, lot), _most_useful(items, routing, cover or recourse, lot))
    most[~_by_item(items, scaled.stocked)] = 0.0
    constant = instance.periods * float((sites.holding_cost * reserve).sum()) / units.money
    return Problem(units, constant, items, routing, recourse, cover, least, np.maximum(most, least), lot)


def _typical_units(instance: Instance, money: float | None) -> Units:
    count = max(int(instance.stocked.sum()), 1)
    quantity = float(instance.scenarios.mean.sum() / instance.periods or instance.sites.capacity.sum() or count) / count
    terms = [(kind.cost_factor, kind.fixed_cost) for kind in instance.vehicle_types]
    factor, fixed = np.quantile(terms, 0.5, axis=0, method="lower")
    way_out = _typical_way_out(instance.travel_cost) * factor + fixed / _STOPS_A_TRIP
    return Units(quantity, money or float(way_out / _WAY_OUT or instance.sites.holding_cost.mean() * quantity or 1.0))


def _typical_way_out(cost: Floats) -> float:
    out = cost[DEPOT, 1:][np.isfinite(cost[DEPOT, 1:])]
    shortest = cost.min(axis=0, where=cost > 0, initial=np.inf)
    shortest = shortest[np.isfinite(shortest)]
    if not len(shortest):
        return 0.0
    usual = float(np.quantile(shortest, 0.5, method="lower"))
    if out.any():
        usual = min(float(np.quantile(out[out > 0], 0.25, method="lower")), _OUTLYING * usual)
    ordinary = out[out <= _OUTLYING * usual]
    return float(ordinary.mean()) if ordinary.any() else usual


def _items(instance: Instance) -> Items:
    stocked = instance.stocked.copy()
    stocked[~stocked.any(axis=1), 0] = True
    site, product = np.nonzero(stocked)
    index = np.full((instance.site_count + 1, stocked.shape[1]), NO_INDEX)
    index[site + 1, product] = np.arange(len(site))
    return Items(site + 1, product, instance.sizes[product], index)


def _by_item(items: Items, table: np.ndarray) -> np.ndarray:
    """[item, ...] from one of the instance's tables [site, ..., product]."""
    return table[items.node - 1, ..., items.product]


def _stocks(instance: Instance, items: Items, lane_cost: Floats) -> Stocks:
    def by_scenario(table: Floats) -> Floats:
        return np.ascontiguousarray(_by_item(items, table.swapaxes(0, 1)).swapaxes(0, 1))

    sites = instance.sites
    ceiling = by_scenario(instance.ceiling(instance.scenarios.demand))
    depot = instance.opening_stock[DEPOT]
    inflow = np.array(instance.supply.T, dtype=float, order="C")
    inflow[:, 0] += np.where(np.isfinite(depot), depot, 0.0)
    return Stocks(
        demand=by_scenario(instance.scenarios.demand),
        most_kept=ceiling[:, :, :-1],
        most_closing=ceiling[:, :, 1:],
        probability=np.array(instance.scenarios.probability, dtype=float),
        opening=_by_item(items, sites.stock),
        holding=_by_item(items, sites.holding_cost),
        shortage=_by_item(items, sites.shortage_cost),
        refill=_by_item(items, instance.refill_cost),
        brim=_by_item(items, np.maximum(sites.capacity, sites.stock)),
        limited=np.isfinite(depot),
        depot_inflow=inflow,
        depot_holding=instance.holding_cost[DEPOT],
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
    stops = routing.max_stops[items.node]
    size = items.size[:, None]
    largest = np.where(routing.admits[:, :, None] & (routing.available > 0), routing.types["capacity"][:, None], 0.0)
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
    kinds = instance.vehicle_types
    max_stops = np.where(instance.open, instance.max_stops[:, None], 0)
    stops = max(int(max_stops.sum(axis=0).max()), 1)
    types: Records = np.array([_vehicle_type(kind, stops) for kind in kinds], dtype=VEHICLE_TYPE)
    available = np.minimum(instance.available, stops)
    # One product may fill every compartment, which the capacity allows for.
    holds = [sorted(kind.compartments, reverse=True) if len(instance.sizes) > 1 else [] for kind in kinds]
    compartments = np.zeros((len(kinds), max(map(len, holds))))
    for row, sizes in zip(compartments, holds, strict=True):
        row[: len(sizes)] = sizes

    windows = np.take_along_axis(instance.windows, instance.windows[..., :1].argsort(axis=2), axis=2)
    windows = np.where(np.isnan(windows), [NEVER, -1.0], np.minimum(windows, NEVER))
    unbounded = (windows[instance.open][:, 0] == [0.0, NEVER]).all() and (types["longest"] > NEVER / 2).all()
    cost = np.array(instance.travel_cost)
    minutes = np.zeros((0, 0))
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
        admits=np.vstack([np.ones(len(kinds), bool), instance.admits]),
        max_stops=_by_node(np.minimum(max_stops, types["max_trips"] @ available)).astype(np.int64),
        pinned=_by_node(instance.pinned | instance.orders.any(axis=2)),
        stop_cost=_by_node(np.zeros(max_stops.shape)),
        miss_cost=_by_node(np.where(instance.announced, float(instance.visits.change_cost), 0.0)),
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
    earliest = kind.shift[0]
    latest = min(kind.shift[1], NEVER)
    longest = min(latest - earliest, NEVER if kind.max_route_minutes is None else kind.max_route_minutes)
    trips = min(kind.max_trips, stops)
    return kind.hold, kind.fixed_cost, kind.cost_factor, trips, kind.reload_minutes, earliest, latest, longest


def _by_node(by_site: np.ndarray) -> np.ndarray:
    return np.insert(by_site, DEPOT, 0, axis=0)
