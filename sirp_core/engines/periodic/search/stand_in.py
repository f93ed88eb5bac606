"""The search's view of the problem.

It prices the recourse by a stand-in that is quick to update: a site that runs short borrows what its nearest lenders
can spare in that scenario, and buys the rest at one `far_price`. True costs come from `recourse`.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.periodic.problem.nearest import nearest
from sirp_core.engines.periodic.problem.problem import Problem, Stocks
from sirp_core.engines.periodic.recourse.call_outs import spread_call_out
from sirp_core.engines.periodic.search.moves.bundles import WIDTH, bundled
from sirp_core.engines.periodic.search.moves.data import ITEM, NO_ROAD, NODE, SLOT, TERMS, VISIT, Goods, Roads
from sirp_core.model.arrays import Floats, Ints, Records

_LEAST_PROHIBITIVE = 1e5
_LENDERS = 8
_SCENARIOS = 32
_NEIGHBOURS = 100
_POOLING = 0.3
"""A pooled unit may yet have no room, and is charged at least this share of a unit that is short."""
_TOO_SMALL = 3.0
"""Standard deviations of the horizon's demand, on top of the largest demand of a period."""
_TRANSFERS_A_LOAD = 2.0
"""A transfer is taken to carry half of a period's demand. Where demand is uncertain, that is of one product only."""


class StandIn(NamedTuple):
    problem: Problem
    roads: Roads
    goods: Goods


def stand_in(problem: Problem) -> StandIn:
    goods = _goods(problem)
    return StandIn(problem, _roads(problem, goods), goods)


def _goods(problem: Problem) -> Goods:
    stocks, items, routing = problem.binding, problem.items, problem.routing
    demand, probability, ceiling = _sample(stocks)
    so_far = demand.cumsum(axis=2)
    spread = np.sqrt(np.tensordot(probability, (so_far - np.tensordot(probability, so_far, 1)) ** 2, 1))
    delivery_price = -stocks.depot_holding[items.product, None] * np.arange(problem.periods, 0, -1.0)
    needed = np.maximum(so_far - stocks.opening[:, None], 0)
    (far_price, going_back, passing_on), lenders, loan_price = _recourse_prices(problem, needed, delivery_price)
    # What is passed to a neighbour stays in the network, so without a way back a delivery should fit. But a site too
    # small for its own ups and downs has to pool with its neighbours, and its routes must allow for that.
    too_small = ceiling < demand.max(axis=(0, 2))[:, None] + _TOO_SMALL * spread[:, -1:]
    pooling = np.where(too_small, np.maximum(passing_on, _POOLING * far_price), np.inf)
    overflow_price = np.where(np.isfinite(going_back), np.minimum(going_back, passing_on), pooling)
    # Every unit that a site gains and keeps saves refilling it at the end, and every unit that it gives up costs that.
    refill = stocks.refill[:, None]
    delivery_price, overflow_price = delivery_price - refill, overflow_price + refill
    far_price, loan_price = np.maximum(far_price - refill, 0.0), loan_price + stocks.refill[lenders] - refill
    dearest = max(price[np.isfinite(price)].max(initial=0.0) for price in (far_price, overflow_price))
    prohibitive = max(_LEAST_PROHIBITIVE, 10 * float(dearest))

    usual = stocks.mean.mean(axis=1) * items.size + 1e-9
    mix = usual / items.by_site(usual)[items.node - 1]
    terms = _records(
        TERMS,
        ceiling=ceiling,
        least=problem.least,
        most=problem.most,
        spread=spread,
        delivery_price=delivery_price,
        far_price=np.minimum(far_price, prohibitive),
        overflow_price=np.minimum(overflow_price, prohibitive),
    )

    def by_node(table: Floats, weight: Floats) -> Floats:
        return np.vstack([np.zeros(problem.periods), items.by_site(table * weight[:, None])])

    ordered, most = by_node(problem.least, items.size), by_node(problem.most, items.size)
    largest = (routing.admits * routing.types["capacity"]).max(axis=1)[:, None]
    smallest = np.where(routing.admits, routing.types["capacity"], np.inf).min(axis=1)[:, None]
    loads = np.ceil(np.maximum(by_node(ceiling, items.size), ordered) / np.maximum(smallest, 1e-9))
    stops = np.minimum(routing.max_stops, loads + 1)
    visits = _records(
        VISIT,
        stops=stops,
        least=np.maximum(routing.least_load, ordered),
        least_stop=routing.least_load,
        most=np.minimum(most, stops * largest),
        miss_price=np.where(routing.pinned, 2 * prohibitive * np.maximum(ordered, 1.0), routing.miss_cost),
        load_price=by_node(delivery_price, mix / items.size),
        spread=by_node(spread, items.size),
        ordered=ordered > 0,
    )
    sizes = np.ones(problem.products)
    sizes[items.product] = items.size
    columns = {"site": items.node, "product": items.product, "size": items.size, "mix": mix}
    return Goods(
        visits=visits,
        items=_records(ITEM, **columns, opening=stocks.opening, holding=stocks.holding),
        terms=terms,
        demand=bundled(demand.transpose(1, 2, 0)),
        probability=bundled(np.r_[probability, np.zeros(-len(probability) % WIDTH)]),
        uncertain=len(probability) > 1,
        depot_total=np.minimum(stocks.depot_total * sizes[:, None], 1e30)[: problem.products * stocks.limited.any()],
        lenders=np.where(loan_price < far_price.max(axis=1)[:, None], lenders, -1),
        loan_price=np.minimum(loan_price, prohibitive),
        lot=float(problem.lot),
        prohibitive=prohibitive,
    )


def _recourse_prices(problem: Problem, needed: Floats, delivery_price: Floats) -> tuple[Floats, Ints, Floats]:
    """What a unit costs [item, period] that is short, goes back or is passed on; and lenders, and their prices."""
    stocks, items = problem.binding, problem.items
    ranks = min(_LENDERS, int(np.isfinite(stocks.lane_cost[1:, 1:]).sum(axis=0).max()))
    far_price, going_back, passing_on = prices = np.zeros((3, *delivery_price.shape))
    lenders, loan_price = np.full((len(items), ranks), -1), np.full((len(items), ranks), np.inf)
    apart = np.maximum(np.diff(items.first), 1) if len(needed) > 1 else 1
    surcharge = _TRANSFERS_A_LOAD * apart * spread_call_out(problem) if stocks.call_out else None
    for product, members in enumerate(items.of_product):
        nodes, shortage = items.nodes_with(product), stocks.shortage[members]
        lanes = stocks.lanes_between(nodes)
        lanes = lanes if surcharge is None else lanes + surcharge[np.ix_(nodes, nodes)]
        from_depot, between = lanes[0, 1:, None] + delivery_price[members], lanes[1:, 1:]
        if (needed[:, members].sum(axis=1).max(axis=0) > stocks.depot_total[product]).any():
            from_depot = np.where(np.isfinite(shortage)[:, None], np.inf, from_depot)
        further = 2 * _LENDERS
        near = nearest(between.T, further + 1)
        price, count = np.take_along_axis(between.T, near, axis=1), min(ranks, len(members))
        lenders[members, :count], loan_price[members, :count] = members[near[:, :count]], price[:, :count]
        # Where sales cannot be lost, some site beyond the nearest usually has stock to spare; how far off is a guess.
        if len(needed) > 1 and len(between) > further:
            shortage = np.where(np.isfinite(shortage), shortage, 2 * price[:, further])
        far_price[members] = np.minimum(shortage[:, None], from_depot)
        going_back[members] = np.minimum(lanes[1:, :1], stocks.retain_cost) - delivery_price[members]
        passing_on[members] = 2 * between.min(axis=1, initial=np.inf)[:, None] + 1.0
    return prices, lenders, loan_price


def _sample(stocks: Stocks) -> tuple[Floats, Floats, Floats]:
    """All the scenarios or, if many, a sample spread over total demand and shifted to keep every item's mean.

    Returns their demand and probabilities, and the most [item, period] that a site holds after a delivery.
    """
    demand, probability = stocks.demand, stocks.probability
    if len(probability) > 2 * _SCENARIOS:
        order = np.argsort(demand.sum(axis=(1, 2)), kind="stable")
        quantiles = (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS
        demand = demand[order[np.searchsorted(probability[order].cumsum(), quantiles)]]
        demand = np.maximum(demand + stocks.mean - demand.mean(axis=0), 0.0)
        probability = np.full(_SCENARIOS, 1 / _SCENARIOS)
    return demand, probability, stocks.full.max(axis=0)


def _roads(problem: Problem, goods: Goods) -> Roads:
    routing, items, sites = problem.routing, problem.items, problem.site_count + 1
    further = np.repeat(np.arange(sites), np.maximum(goods.visits["stops"].max(axis=1) - 1, 0))
    site = np.r_[:sites, further]
    order = np.argsort(site, kind="stable")
    next_stop = np.zeros(len(site), np.int64)
    next_stop[order[:-1]] = order[1:] * (np.diff(site[order]) == 0)

    def by_node(table: Floats) -> Floats:
        return np.r_[0.0, items.by_site(table)][site]

    def between_nodes(matrix: Floats) -> Floats:
        return np.ascontiguousarray(matrix[np.ix_(site, site)] if len(further) and len(matrix) else matrix)

    nodes = _records(
        NODE,
        site=site,
        next_stop=next_stop,
        first_item=items.first[site],
        end_item=items.first[site + 1],
        service_minutes=routing.service_minutes[site],
        size=by_node(goods.terms["ceiling"][:, 0] * items.size),
        grain=by_node(problem.lot * items.size) * (np.diff(items.first)[site] == 1),
        holding=by_node(goods.items["holding"] * goods.items["mix"] / items.size),
    )
    slots, usable = _slots(problem)
    cost = between_nodes(np.minimum(routing.cost, NO_ROAD) if routing.cost.max() > NO_ROAD else routing.cost)
    cost_into = cost if routing.symmetric else np.ascontiguousarray(cost.T)
    closeness = cost[:, 1:] + cost_into[:, 1:]
    np.fill_diagonal(closeness[1:], -1.0)
    return Roads(
        cost=cost,
        cost_into=cost_into,
        minutes=between_nodes(routing.minutes),
        windows=np.ascontiguousarray(routing.windows[site]),
        admits=routing.admits[site],
        neighbours=nearest(closeness, _NEIGHBOURS) + 1,
        nodes=nodes,
        items=goods.items,
        types=routing.types,
        compartments=routing.compartments,
        slots=slots,
        usable=usable,
        restricted=bool(routing.timed or len(further) or cost.max() >= NO_ROAD or len(routing.types) > 1),
    )


def _slots(problem: Problem) -> tuple[Records, np.ndarray]:
    types, available = problem.routing.types, problem.routing.available
    vehicles = np.maximum(available.max(axis=1), 1)
    trips = types["max_trips"]
    kind = np.repeat(np.arange(len(types)), vehicles * trips)
    start = np.searchsorted(kind, kind)
    vehicle = (np.arange(len(kind)) - start) // trips[kind]
    first = start + vehicle * trips[kind]
    terms = {name: types[name][kind] for name in ("capacity", "fixed_cost", "cost_factor")}
    slots = _records(SLOT, type=kind, first=first, end=first + trips[kind], **terms)
    return slots, np.ascontiguousarray((vehicle[:, None] < available[kind]).T)


def _records(kind: np.dtype, **columns: np.ndarray) -> Records:
    table = np.zeros(next(iter(columns.values())).shape, kind)
    for name in kind.names or ():
        table[name] = columns[name]
    return table
