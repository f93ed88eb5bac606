"""An instance as `SearchData`."""

from dataclasses import fields
from itertools import product as all_pairs

import numpy as np
from scipy.special import ndtri

from sirp_core.engines.clock.network import carrier_periods
from sirp_core.engines.clock.parameters import Parameters, PriceParameters
from sirp_core.engines.clock.search import data
from sirp_core.engines.numerics import INFINITE, NEVER, NO_INDEX, NO_ROAD, TINY
from sirp_core.engines.tables import as_record, nearest, records
from sirp_core.model.arrays import Floats, Ints, Records
from sirp_core.model.clock import DAY, MOMENT, clock_of
from sirp_core.model.instance import Instance
from sirp_core.model.parts import Driver
from sirp_core.model.tolerances import whole_lots

_NEAR_STOP = 3
"""The stop before a site is taken to be at its third nearest node."""
_SHARE_OF_SLACK = 0.01
"""Of the checker's tolerance."""
_LEAST_CHANCE = 1e-4


def search_data(instance: Instance, parameters: Parameters) -> data.SearchData:
    clock = clock_of(instance)
    cost = _matrix(instance.travel_cost, NO_ROAD)
    minutes = np.where(cost < NO_ROAD, _matrix(instance.travel_minutes, NEVER), NEVER)
    depots = np.array([node for node in instance.depot_nodes if clock.admits[node].any()], dtype=np.int64)
    largest_load = max(max(kind.hold for kind in instance.vehicle_types), TINY)
    round_trip, visit_cost = _visit_costs(instance, cost, minutes)
    stop_cost = float(np.median(visit_cost))
    sold = _sold(instance)
    mean_sold = sold @ instance.scenarios.probability
    items, cycle = _items(instance, mean_sold[1:, :, -1], visit_cost, largest_load, parameters.prices)
    orders, first_order = _orders(instance)
    windows, first_window = _windows(instance)
    vehicles, compartments, absences = _vehicles(instance, parameters.prices.idle_minute * stop_cost)
    drivers, shifts, drives = _drivers(instance)
    crews = np.argwhere(drives)
    prices = items["purchase"][depots]

    def by_node(of_sites: np.ndarray, elsewhere: float = 0.0) -> np.ndarray:
        return instance.by_node(of_sites, [elsewhere] * len(instance.all_depots))

    visits = _visits(instance, first_window)
    nodes = records(
        data.NODE,
        first_order=first_order[:-1],
        end_order=first_order[1:],
        max_stops=by_node(instance.max_stops),
        service_minutes=clock.service_minutes,
        minutes_per_load=clock.minutes_per_unit,
        round_trip=by_node(round_trip),
        cycle=by_node(cycle),
        overnight=by_node(clock.overnight),
        has_calendar=visits["miss_cost"].any(axis=1),
        only_orders=by_node(~instance.tracked),
    )
    return data.SearchData(
        parameters=as_record(parameters.moves),
        sites=instance.site_count,
        products=len(instance.sizes),
        periods=instance.periods,
        steps=instance.step_count,
        steps_a_period=instance.steps_per_period,
        step_minutes=float(clock.step_minutes),
        first_transfer=int(clock.transfer_steps[carrier_periods(instance)].min(initial=instance.step_count)),
        now=float(instance.now),
        horizon=float(clock.horizon),
        capacity_at_close=instance.capacity_at == "close",
        pumping=bool(clock.minutes_per_unit.any()),
        scarce=bool((items["account"] != NO_INDEX).any()),
        full_range=bool((prices < INFINITE).all() and (prices == prices[:1]).all() and (items["account"] < 0).all()),
        tolerance=float((instance.quantity_slack * instance.sizes).min() * _SHARE_OF_SLACK),
        largest_load=float(largest_load),
        stop_cost=stop_cost,
        prohibitive=float(parameters.prices.prohibitive * round_trip.max()),
        cost=cost,
        minutes=minutes,
        admits=np.ascontiguousarray(clock.admits),
        neighbours=_neighbours(instance, cost, minutes, parameters.prices.neighbours),
        depots=depots,
        nodes=nodes,
        items=items,
        visits=visits,
        windows=windows,
        orders=orders,
        lots=(instance.lot_size or 0.0) * instance.sizes,
        sold=sold,
        mean_sold=mean_sold,
        probability=np.array(instance.scenarios.probability, dtype=float),
        vehicles=vehicles,
        compartments=compartments,
        absences=absences,
        drivers=drivers,
        shifts=shifts,
        drives=drives,
        crews=records(data.CREW, driver=crews[:, 0], vehicle=crews[:, 1]),
    )


def _matrix(table: Floats | None, no_road: float) -> Floats:
    assert table is not None
    matrix = np.minimum(table, no_road, dtype=float, order="C")
    np.fill_diagonal(matrix, 0.0)
    return matrix


def _visit_costs(instance: Instance, cost: Floats, minutes: Floats) -> tuple[Floats, Floats]:
    """[site]: what serving it alone costs, and about what a visit among others does. Neither is 0."""
    clock = clock_of(instance)
    kinds = instance.vehicle_types
    sites = instance.site_nodes
    wage = np.mean([driver.cost_per_minute for driver in instance.drivers or [Driver("")]])
    rate = wage + np.mean([kind.cost_per_minute for kind in kinds])
    leg = np.mean([kind.cost_factor for kind in kinds]) * cost + rate * minutes
    leg[cost >= NO_ROAD] = np.nan
    service = rate * clock.service_minutes[sites]
    homes = np.unique(clock.home)
    round_trip = np.fmin.reduce(leg[homes, sites] + leg[sites, homes].T) + service
    round_trip = np.where(np.isnan(round_trip), 2 * np.nanmax(leg), round_trip)
    round_trip += np.mean([kind.fixed_cost / min(kind.max_trips, 2) for kind in kinds])
    hop = np.fmin(np.sort(leg[:, sites], axis=0)[min(_NEAR_STOP, len(leg) - 1)] + service, round_trip)

    holds = np.where(instance.tracked, instance.sites.capacity @ instance.sizes, np.inf)
    share = np.minimum(holds / max(np.mean([kind.hold for kind in kinds]), TINY), 1.0)
    visit = hop + share * (round_trip - hop) / 2
    least = _LEAST_CHANCE * visit.max() or _other_scale(instance)
    return np.maximum(round_trip, max(np.median(visit), least)), np.maximum(visit, least)


def _other_scale(instance: Instance) -> float:
    """Where driving costs nothing: a day's cost of stock."""
    prices = np.where(np.isfinite(instance.sites.shortage_cost), instance.sites.shortage_cost, 0.0)
    daily = instance.scenarios.mean.sum(axis=1) / instance.periods
    return float(np.mean(daily * (instance.sites.holding_cost + prices / 100))) or 1.0


def _sold(instance: Instance) -> Floats:
    demand = instance.demand
    scenarios, sites, steps, products = demand.shape
    sold = np.zeros((sites + 1, products, steps + 1, scenarios))
    np.cumsum(demand.transpose(1, 3, 2, 0), axis=2, out=sold[1:, :, 1:])
    sold[1:] *= (instance.tracked[:, None] * instance.sizes)[..., None, None]
    return sold


def _items(
    instance: Instance, demand: Floats, visit_cost: Floats, largest_load: float, prices: PriceParameters
) -> tuple[Records, Floats]:
    """With each site's usual minutes between visits. `demand` is the mean load over the horizon, [site, product]."""
    clock = clock_of(instance)
    sites = instance.sites
    sizes = instance.sizes
    tracked = instance.tracked[:, None]
    ordered = np.zeros(demand.shape)
    np.add.at(ordered, clock.orders.site, clock.orders.least * sizes)
    capacity = np.where(tracked, (sites.capacity - instance.reserve) * sizes, largest_load * instance.step_count * 1e3)
    daily = np.maximum(
        np.maximum(demand, ordered) / instance.periods, _LEAST_CHANCE * np.minimum(capacity, largest_load)
    )
    daily = np.maximum(daily, TINY)
    usual = np.maximum(prices.usual_fill * np.minimum(capacity.sum(axis=1), largest_load), TINY)
    days = np.clip(usual / daily.sum(axis=1), 0.5, instance.periods)
    unit_value = (visit_cost / usual)[:, None]

    depot_holding = instance.holding_cost[instance.depot_nodes].min(axis=0)
    holding = tracked * sites.holding_cost / sizes
    refill = tracked * instance.refill_cost / sizes
    purchase = np.nan_to_num(clock.unit_cost.min(axis=0), posinf=0.0) / sizes
    worth = refill - purchase + depot_holding / sizes * instance.periods / 2
    lost_sale = sites.shortage_cost / sizes
    shortage = _shortage_prices(instance, lost_sale, daily, capacity, prices)
    overflow = np.inf if instance.retain_cost is None else instance.retain_cost / sizes

    # The newsvendor's quantiles: a load more must save what it costs to bring and keep, and one less likewise.
    keeping = prices.spare_load * unit_value + holding * days[:, None] + np.maximum(-worth, 0.0) / instance.periods
    forgone = prices.lost_room * unit_value + np.maximum(worth, 0.0)
    items = np.zeros((len(instance.node_ids), len(sizes)), data.ITEM)
    items[instance.site_nodes] = records(
        data.ITEM,
        stocked=instance.stocked,
        opening=tracked * (sites.stock - instance.reserve) * sizes,
        capacity=capacity,
        least=_whole_lots_up(instance, clock.least_quantity) * sizes if len(sizes) > 1 else 0.0,
        daily=daily,
        holding=holding,
        refill=refill,
        worth=worth,
        unit_value=unit_value,
        shortage_price=np.minimum(shortage, INFINITE),
        early_price=np.minimum(lost_sale, INFINITE),
        overflow_price=np.minimum(overflow, INFINITE),
        need_margin=_margin(keeping / np.maximum(shortage - purchase, TINY)),
        room_margin=_margin(forgone / (forgone + overflow + purchase)),
    )
    limited = np.isfinite(instance.opening_stock[instance.depot_nodes])
    items["account"] = NO_INDEX
    items["account"][instance.depot_nodes] = np.where(limited, limited.cumsum().reshape(limited.shape) - 1, NO_INDEX)
    items["purchase"][instance.depot_nodes] = np.minimum(clock.unit_cost / sizes, INFINITE)
    return items, DAY * days


def _margin(chance: Floats) -> Floats:
    """The standard deviations that are exceeded with that chance."""
    return -ndtri(np.clip(chance, _LEAST_CHANCE, 1 - _LEAST_CHANCE))


def _whole_lots_up(instance: Instance, quantity: Floats) -> Floats:
    return whole_lots(quantity, instance.lot_size, up=True)


def _shortage_prices(
    instance: Instance, lost_sale: Floats, daily: Floats, capacity: Floats, prices: PriceParameters
) -> Floats:
    """[site, product]: of a load that the fleet does not bring. A transshipment comes once a day, and must fit."""
    if instance.transshipment is None:
        return lost_sale
    clock = clock_of(instance)
    sites = instance.site_nodes
    lanes = instance.lane_cost[:, sites]
    call_out = instance.transshipment.fixed_cost / (prices.call_out_days * daily)
    if prices.trusts_carrier:
        return np.minimum(lanes.min(axis=0)[:, None] / instance.sizes + prices.call_out_days * call_out, lost_sale)
    most_sold = instance.demand.sum(axis=(1, 2)).max(axis=0)
    ample = instance.opening_stock[instance.depot_nodes] + clock.supply[:, 0] >= most_sold
    ample &= np.isfinite(clock.unit_cost)
    from_depot = np.where(ample[:, None], lanes[instance.depot_nodes, :, None], np.inf).min(axis=0) / instance.sizes
    lent = lanes.min(axis=0)[:, None] / instance.sizes + prices.lender_risk * np.minimum(lost_sale, from_depot)
    moved = np.minimum(np.minimum(from_depot, lent) + call_out, lost_sale)
    if instance.steps_per_period == 1:
        return moved
    fits = np.minimum(capacity / daily, 1.0)
    beyond = np.multiply(1 - fits, lost_sale, out=np.zeros(fits.shape), where=fits < 1)
    return np.multiply(fits, moved, out=np.zeros(fits.shape), where=fits > 0) + beyond


def _orders(instance: Instance) -> tuple[Records, Ints]:
    """One for each product that is ordered or limited, by node; and where each node's begin."""
    orders = clock_of(instance).orders
    counts = (orders.least > 0) | np.isfinite(orders.most) | ~instance.tracked[orders.site, None]
    order, product = np.nonzero(counts & instance.stocked[orders.site] & (orders.close >= instance.now)[:, None])
    by_site = np.argsort(orders.site[order], kind="stable")
    order = order[by_site]
    product = product[by_site]
    table = records(
        data.ORDER,
        product=product,
        opens=orders.open[order],
        closes=orders.close[order],
        least=orders.least[order, product] * instance.sizes[product],
        most=np.minimum(orders.most[order, product] * instance.sizes[product], INFINITE),
    )
    return table, np.searchsorted(1 + orders.site[order], np.arange(len(instance.node_ids) + 1))


def _windows(instance: Instance) -> tuple[Records, Ints]:
    """All nodes', and [node, period] the first that is open then or later."""
    midnights = DAY * np.arange(instance.periods)
    spans = [np.r_[np.minimum(own, NEVER / 2), [[NEVER, INFINITE]]] for own in clock_of(instance).windows]
    starts = np.cumsum([0, *map(len, spans)])
    first = [
        start + np.searchsorted(own[:, 1], midnights - MOMENT / 2)
        for start, own in zip(starts[:-1], spans, strict=True)
    ]
    opens, closes = np.concatenate(spans).T
    return records(data.SPAN, opens=opens, closes=closes), np.array(first)


def _visits(instance: Instance, first_window: Ints) -> Records:
    clock = clock_of(instance)
    least = clock.least_size
    if len(instance.sizes) == 1:
        least = (
            _whole_lots_up(instance, np.maximum(least / instance.sizes, clock.least_quantity[:, 0])) * instance.sizes
        )
    elif clock.least_quantity.any():
        # A stop that leaves nothing is of no use.
        smallest = np.where(instance.stocked, clock.least_quantity * instance.sizes, np.inf).min(axis=1)
        least = np.maximum(np.maximum(least, np.nan_to_num(smallest, posinf=0.0)), TINY)
    visits = records(data.VISIT, first_window=first_window)
    visits["least"][instance.site_nodes] = np.where(instance.pinned, 0.0, least[:, None])
    is_ahead = DAY * np.arange(1, instance.periods + 1) > instance.now
    miss_cost = np.where(instance.pinned, INFINITE, instance.visits.change_cost * instance.announced)
    visits["miss_cost"][instance.site_nodes] = miss_cost * is_ahead
    return visits


def _neighbours(instance: Instance, cost: Floats, minutes: Floats, count: int) -> Ints:
    sites = instance.site_nodes
    apart = (cost + TINY * minutes)[:, sites] + (cost + TINY * minutes)[sites].T
    np.fill_diagonal(apart[sites], -1.0)
    return 1 + nearest(apart, count)


def _vehicles(instance: Instance, idle_minute: float) -> tuple[Records, Records, Records]:
    """With their sets of compartments and their absences. With drivers, a day on which one is not available is one."""
    clock = clock_of(instance)
    vehicles: list[tuple[float, ...]] = []
    sets: list[tuple[int, float]] = []
    absences: list[tuple[float, float]] = []
    for number, kind in enumerate(instance.vehicle_types):
        first_set = len(sets)
        if len(instance.sizes) > 1 and kind.compartments:
            members = np.array(list(all_pairs((0, 1), repeat=len(kind.compartments))))[1:]
            bits = members @ 2 ** np.arange(len(kind.compartments))
            sets += sorted(zip(bits.tolist(), members @ kind.compartments, strict=True), key=lambda pair: pair[1])
        for place in range(kind.vehicles):
            first_absence = len(absences)
            absences += [
                (one.start, min(one.end, NEVER)) for one in instance.fleet.absences if one.vehicle == len(vehicles) + 1
            ]
            if instance.drivers:
                absences += [(DAY * t, DAY * (t + 1)) for t in np.flatnonzero(instance.available[number] <= place)]
            counts = number, clock.home[number], kind.max_trips, first_set, len(sets), first_absence, len(absences)
            prices = kind.fixed_cost, kind.cost_factor, kind.cost_per_minute + idle_minute
            limits = kind.reload_minutes, min(kind.max_route_minutes or NEVER, NEVER), kind.keeps_load
            vehicles.append((*counts, kind.hold, *prices, *limits))
    return np.array(vehicles, data.VEHICLE), np.array(sets, data.COMPARTMENTS), np.array(absences, data.SPAN)


def _drivers(instance: Instance) -> tuple[Records, Records, np.ndarray]:
    """With their shifts, and the vehicles that each drives."""
    clock = clock_of(instance)
    types = np.repeat(np.arange(len(instance.vehicle_types)), [kind.vehicles for kind in instance.vehicle_types])
    if instance.drivers:
        people = instance.drivers
        rotas = [_rota(spans, clock.horizon) for spans in clock.shifts]
        drives = clock.drives[:, types]
    else:
        people = (Driver(""),) * len(types)
        rotas = [
            _daily_rota(instance, kind, 1 + number - instance.first_vehicle[kind])
            for number, kind in enumerate(types.tolist())
        ]
        drives = np.eye(len(types), dtype=bool)
    rotas = [np.r_[np.minimum(rota, NEVER / 2), [[NEVER] * 3]] for rota in rotas]
    ends = np.cumsum([0, *map(len, rotas)])
    drivers = records(data.DRIVER, first_shift=ends[:-1], end_shift=ends[1:], once_a_shift=not instance.drivers)
    for name in {field.name for field in fields(Driver)} & set(data.DRIVER.names or ()):
        figures = [getattr(one, name) for one in people]
        drivers[name] = [NEVER if figure is None else min(figure, NEVER) for figure in figures]
    opens, last_start, closes = np.concatenate([np.zeros((0, 3)), *rotas]).T
    return drivers, records(data.SHIFT, opens=opens, last_start=last_start, closes=closes), np.ascontiguousarray(drives)


def _rota(spans: Floats, horizon: float) -> Floats:
    """[shift, (opens, last start, closes)]. Of shifts that overlap, a start belongs to that which closes last."""
    spans = spans[spans[:, 0] < horizon]
    opens, closes = spans[spans[:, 1] > np.r_[-1.0, np.maximum.accumulate(spans[:, 1])[:-1]][: len(spans)]].T
    return np.c_[opens, np.minimum(closes, np.r_[opens[1:], horizon][: len(opens)] - MOMENT), closes]


def _daily_rota(instance: Instance, kind: int, place: int) -> Floats:
    opens, closes = instance.vehicle_types[kind].shift
    midnights = DAY * np.flatnonzero(instance.available[kind] > place)
    return midnights[:, None] + [opens, min(closes, opens + DAY - MOMENT), closes]
