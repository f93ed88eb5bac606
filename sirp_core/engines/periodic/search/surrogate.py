"""The surrogate that the search minimises: the problem, with a recourse that is quick to update.

A site that runs short borrows what its nearest lenders can spare in that scenario, and buys the rest at one
`shortage_price`. True costs come from `recourse`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sirp_core.engines.intrinsics import WIDTH, bundled
from sirp_core.engines.numerics import EPSILON, INFINITE, NO_INDEX, NO_ROAD
from sirp_core.engines.periodic.parameters import Parameters, SearchParameters
from sirp_core.engines.periodic.problem.problem import Problem, Routing, Stocks
from sirp_core.engines.periodic.recourse.call_outs import spread_call_out
from sirp_core.engines.periodic.search.data import ITEM, NODE, SLOT, TERMS, VISIT, SearchData
from sirp_core.engines.tables import as_record, nearest, records
from sirp_core.model.arrays import Flags, Floats, Ints, Records
from sirp_core.model.instance import DEPOT

_LEAST_PROHIBITIVE = 1e5


@dataclass(frozen=True, eq=False)
class _Prices:
    """Of a unit [item, period], and of borrowing one [item, rank]."""

    delivery: Floats
    shortage: Floats
    overflow: Floats
    lenders: Ints
    loan: Floats


def surrogate(problem: Problem, parameters: Parameters) -> SearchData:
    stocks = problem.binding
    items = problem.items
    routing = problem.routing
    demand, probability = _sample(stocks, parameters.search.scenarios)
    so_far = demand.cumsum(axis=2)
    deviation = np.sqrt(np.tensordot(probability, (so_far - np.tensordot(probability, so_far, 1)) ** 2, 1))
    ceiling = stocks.full.max(axis=0)
    too_small = ceiling < demand.max(axis=(0, 2))[:, None] + parameters.search.too_small * deviation[:, -1:]
    prices = _prices(problem, np.maximum(so_far - stocks.opening[:, None], 0), too_small, parameters.search)
    dearest = max(price[np.isfinite(price)].max(initial=0.0) for price in (prices.shortage, prices.overflow))
    prohibitive = max(_LEAST_PROHIBITIVE, 10 * float(dearest))
    terms = records(
        TERMS,
        ceiling=ceiling,
        least=problem.least,
        most=problem.most,
        deviation=deviation,
        delivery_price=prices.delivery,
        shortage_price=np.minimum(prices.shortage, prohibitive),
        overflow_price=np.minimum(prices.overflow, prohibitive),
    )
    usual_load = stocks.mean.mean(axis=1) * items.size + EPSILON
    mix = usual_load / items.by_site(usual_load)[items.node - 1]
    visits = _visits(problem, terms, mix, prohibitive)
    nodes = _nodes(problem, visits, ceiling, mix)
    site = nodes["site"]
    has_further_stops = len(site) > problem.site_count + 1

    def between_nodes(matrix: Floats) -> Floats:
        return np.ascontiguousarray(matrix[np.ix_(site, site)] if has_further_stops and len(matrix) else matrix)

    cost = between_nodes(np.minimum(routing.cost, NO_ROAD) if routing.cost.max() > NO_ROAD else routing.cost)
    cost_into = cost if routing.symmetric else np.ascontiguousarray(cost.T)
    round_trip = cost[:, 1:] + cost_into[:, 1:]
    np.fill_diagonal(round_trip[1:], -1.0)
    slots, usable = _slots(routing)
    sizes = np.ones(problem.products)
    sizes[items.product] = items.size
    depot_total = np.minimum(stocks.depot_total * sizes[:, None], INFINITE)
    columns: dict[str, Any] = {"site": items.node, "product": items.product, "size": items.size, "mix": mix}
    return SearchData(
        parameters=as_record(parameters.moves),
        periods=problem.periods,
        cost=cost,
        cost_into=cost_into,
        timed=routing.timed,
        minutes=between_nodes(routing.minutes),
        windows=np.ascontiguousarray(routing.windows[site]),
        admits=routing.admits[site],
        neighbours=nearest(round_trip, parameters.search.neighbours) + 1,
        nodes=nodes,
        types=routing.types,
        compartments=routing.compartments,
        slots=slots,
        usable=usable,
        restricted=bool(routing.timed or has_further_stops or cost.max() >= NO_ROAD or len(routing.types) > 1),
        visits=visits,
        items=records(ITEM, **columns, opening=stocks.opening, holding=stocks.holding),
        terms=terms,
        demand=bundled(demand.transpose(1, 2, 0)),
        probability=bundled(np.r_[probability, np.zeros(-len(probability) % WIDTH)]),
        uncertain=len(probability) > 1,
        depot_total=depot_total if stocks.limited.any() else depot_total[:0],
        lenders=np.where(prices.loan < prices.shortage.max(axis=1)[:, None], prices.lenders, NO_INDEX),
        loan_price=np.minimum(prices.loan, prohibitive),
        lot=float(problem.lot),
        prohibitive=prohibitive,
    )


def _sample(stocks: Stocks, size: int) -> tuple[Floats, Floats]:
    """All the scenarios or, if many, a sample spread over total demand and shifted to keep every item's mean."""
    if len(stocks.probability) <= 2 * size:
        return stocks.demand, stocks.probability
    order = np.argsort(stocks.demand.sum(axis=(1, 2)), kind="stable")
    quantiles = (np.arange(size) + 0.5) / size
    demand = stocks.demand[order[np.searchsorted(stocks.probability[order].cumsum(), quantiles)]]
    return np.maximum(demand + stocks.mean - demand.mean(axis=0), 0.0), np.full(size, 1 / size)


def _prices(problem: Problem, needed: Floats, too_small: Flags, parameters: SearchParameters) -> _Prices:
    """`needed` [scenario, item, period] is the demand so far that the opening stock does not cover."""
    stocks = problem.binding
    items = problem.items
    uncertain = len(needed) > 1
    delivery = -stocks.depot_holding[items.product, None] * np.arange(problem.periods, 0, -1.0)
    shortage, going_back, passing_on = np.zeros((3, *delivery.shape))
    ranks = min(parameters.lenders, int(np.isfinite(stocks.lane_cost[1:, 1:]).sum(axis=0).max()))
    lenders = np.full((len(items), ranks), NO_INDEX)
    loan = np.full((len(items), ranks), np.inf)
    transfers = parameters.transfers_a_load * (np.maximum(np.diff(items.first), 1) if uncertain else 1)
    surcharge = transfers * spread_call_out(problem) if stocks.call_out else None
    for product, members in enumerate(items.of_product):
        nodes = items.nodes_with(product)
        lanes = stocks.lanes_between(nodes)
        if surcharge is not None:
            lanes = lanes + surcharge[np.ix_(nodes, nodes)]
        between = lanes[1:, 1:]
        lost_sale = stocks.shortage[members]
        from_depot = lanes[DEPOT, 1:, None] + delivery[members]
        if (needed[:, members].sum(axis=1).max(axis=0) > stocks.depot_total[product]).any():
            from_depot = np.where(np.isfinite(lost_sale)[:, None], np.inf, from_depot)
        far_rank = 2 * parameters.lenders
        near = nearest(between.T, far_rank + 1)
        price = np.take_along_axis(between.T, near, axis=1)
        count = min(ranks, len(members))
        lenders[members, :count] = members[near[:, :count]]
        loan[members, :count] = price[:, :count]
        # Where sales cannot be lost, some site beyond the nearest usually has stock to spare; how far off is a guess.
        if uncertain and len(between) > far_rank:
            lost_sale = np.where(np.isfinite(lost_sale), lost_sale, 2 * price[:, far_rank])
        shortage[members] = np.minimum(lost_sale[:, None], from_depot)
        going_back[members] = np.minimum(lanes[1:, DEPOT, None], stocks.retain_cost) - delivery[members]
        passing_on[members] = 2 * between.min(axis=1, initial=np.inf)[:, None] + 1.0
    # What is passed to a neighbour stays in the network, so without a way back a delivery should fit. But a site too
    # small for its own ups and downs has to pool with its neighbours, and its routes must allow for that.
    pooling = np.where(too_small, np.maximum(passing_on, parameters.pooling * shortage), np.inf)
    overflow = np.where(np.isfinite(going_back), np.minimum(going_back, passing_on), pooling)
    # Every unit that a site gains and keeps saves refilling it at the end, and every unit that it gives up costs that.
    refill = stocks.refill[:, None]
    loan = loan + stocks.refill[lenders] - refill
    return _Prices(delivery - refill, np.maximum(shortage - refill, 0.0), overflow + refill, lenders, loan)


def _visits(problem: Problem, terms: Records, mix: Floats, prohibitive: float) -> Records:
    items = problem.items
    routing = problem.routing

    def summed(name: str, weight: Floats = items.size) -> Floats:
        return items.by_node(terms[name] * weight[:, None])

    ordered = summed("least")
    largest = np.where(routing.admits, routing.types["capacity"], 0.0).max(axis=1)[:, None]
    smallest = np.where(routing.admits, routing.types["capacity"], np.inf).min(axis=1)[:, None]
    loads = np.ceil(np.maximum(summed("ceiling"), ordered) / np.maximum(smallest, EPSILON))
    stops = np.minimum(routing.max_stops, loads + 1)
    return records(
        VISIT,
        stops=stops,
        least=np.maximum(routing.least_load, ordered),
        least_stop=routing.least_load,
        most=np.minimum(summed("most"), stops * largest),
        stop_cost=routing.stop_cost,
        miss_cost=np.where(routing.pinned, 2 * prohibitive * np.maximum(ordered, 1.0), routing.miss_cost),
        load_price=summed("delivery_price", mix / items.size),
        deviation=summed("deviation"),
        ordered=ordered > 0,
    )


def _nodes(problem: Problem, visits: Records, ceiling: Floats, mix: Floats) -> Records:
    items = problem.items
    sites = np.arange(problem.site_count + 1)
    site = np.r_[sites, sites.repeat(np.maximum(visits["stops"].max(axis=1) - 1, 0))]
    order = np.argsort(site, kind="stable")
    next_stop = np.full(len(site), NO_INDEX)
    next_stop[order[:-1]] = np.where(np.diff(site[order]) == 0, order[1:], NO_INDEX)
    return records(
        NODE,
        site=site,
        next_stop=next_stop,
        first_item=items.first[site],
        end_item=items.first[site + 1],
        service_minutes=problem.routing.service_minutes[site],
        capacity=items.by_node(ceiling[:, 0] * items.size)[site],
        lot_load=np.where(np.diff(items.first) == 1, items.by_node(problem.lot * items.size), 0.0)[site],
        holding=items.by_node(problem.binding.holding * mix / items.size)[site],
    )


def _slots(routing: Routing) -> tuple[Records, Flags]:
    """Also returns which are usable in each period."""
    trips = routing.types["max_trips"]
    kind = np.repeat(np.arange(len(trips)), np.maximum(routing.available.max(axis=1), 1) * trips)
    start = np.searchsorted(kind, kind)
    vehicle = (np.arange(len(kind)) - start) // trips[kind]
    first = start + vehicle * trips[kind]
    terms = {name: routing.types[name][kind] for name in ("capacity", "fixed_cost", "cost_factor")}
    slots = records(SLOT, type=kind, first=first, end=first + trips[kind], **terms)
    return slots, np.ascontiguousarray((vehicle[:, None] < routing.available[kind]).T)
