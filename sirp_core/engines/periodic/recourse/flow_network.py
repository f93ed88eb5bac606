"""One product's recourse in one scenario, as a minimum-cost flow.

The network starts with some of the lanes, and the rest are priced in. Balances are elastic: what no recourse can mend
is charged a prohibitive price and reported as a breach.

A *place* is the depot (0) or a site that stocks the product. In period t place i has two nodes: `1 + 2 * (t * places +
i)` sends, and the next one receives. Node 0 is the outside, where an unlimited depot's arcs end.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.periodic.recourse.outcome import TRANSFER
from sirp_core.engines.periodic.recourse.simplex import (
    ARC,
    ENDLESS,
    NODE,
    TINY,
    Network,
    add_arc,
    arcs_used,
    clear,
    hang,
    look_again,
    optimise,
    push,
    revalue,
)
from sirp_core.model.arrays import Floats, Ints, Records

_KEPT, _CLOSING, _LOST, _MISSING, _OVERFILLED, _OVERSTOCKED, _ARCS_A_PLACE = range(0, 14, 2)


class Terms(NamedTuple):
    """Prices are `ENDLESS` for what is not allowed."""

    demand: Floats
    """[scenario, site, period], like the next two."""
    most_kept: Floats
    most_closing: Floats
    holding: Floats
    """[place], like the next two."""
    last_holding: Floats
    shortage: Floats
    lane_cost: Floats
    """[origin node, destination node], infinite for none."""
    node: Ints
    """[place]"""
    first_lanes: Ints
    """Rows of period, origin and destination."""
    lane_rows: Ints
    """[scenario, (from, to)]: its part of those rows."""
    near: Ints
    """[destination, rank], like the next: the origins of the lanes that are priced in first."""
    near_cost: Floats
    district_edges: Ints
    """Places are listed district by district. A district's are near each other, so its lanes are ruled out at once."""
    from_district: Floats
    """[destination, district]: the cheapest of the other lanes, which are priced in last."""
    unlimited: bool
    retain_cost: float
    breach_price: float


class Answers(NamedTuple):
    cost: Floats
    """[scenario]"""
    slope: Floats
    """[scenario, place, period], like the rest."""
    lost: Floats
    retained: Floats
    breach: Floats


@entry_kernel
def solve_flows(
    terms: Terms, inflow: Floats, delivered: Floats, first: int, last: int, answers: Answers
) -> tuple[Records, int]:
    """Scenarios `first` to `last`; `inflow` and `delivered` are [place, period]. Returns transfers, and steps taken."""
    places, periods = inflow.shape
    nodes = 1 + 2 * places * periods
    transfers, count, steps, s = np.zeros(nodes, TRANSFER), 0, 0, first
    sending, tolerance = np.zeros((periods, terms.from_district.shape[1])), 1e-9 + 1e-14 * terms.breach_price
    lanes = 0
    for rows in terms.lane_rows[first:last]:
        lanes = max(lanes, rows[1] - rows[0])
    net = _empty_network(nodes, 10 * nodes + 2 * lanes)
    while s < last:
        first_lane = _lay_out(net, terms, delivered, s)
        _leave_stock_where_it_is(net, terms, inflow, terms.demand[s])
        steps += arcs_used(net) + optimise(net, tolerance)
        while arcs_used(net) + nodes <= len(net.arcs):
            steps += periods * terms.near.size // 4
            if not _price_near_lanes(net, terms, periods, 2 * tolerance):
                steps += places * sending.size // 8
                if not _price_far_lanes(net, terms, sending, 2 * tolerance):
                    break
            steps += optimise(net, tolerance)
        if arcs_used(net) + nodes > len(net.arcs):
            net = _empty_network(nodes, 2 * len(net.arcs))
            continue
        for arc in range(0, arcs_used(net), 2):
            flow = net.arcs[arc + 1].room
            answers.cost[s] += flow * net.arcs[arc].cost * (flow > TINY)
            if arc >= _ARCS_A_PLACE * places * periods and flow > TINY:
                origin, destination = max(net.arcs[arc + 1].head - 1, 0) // 2, max(net.arcs[arc].head - 1, 0) // 2
                if arc < first_lane:
                    answers.retained[s, origin % places, origin // places] = flow
                    continue
                if count == len(transfers):
                    transfers = np.concatenate((transfers, transfers))
                row = transfers[count]
                row.scenario, row.period, row.quantity = s, max(origin, destination) // places, flow
                row.origin, row.destination = origin % places, destination % places
                count += 1
        _read_places(net, terms, s, answers)
        s += 1
    return transfers[:count], steps


@kernel
def _node(terms: Terms, t: int, place: int, receiving: int) -> int:
    """Where lanes and retains begin or end."""
    return 1 + 2 * (t * len(terms.holding) + place) + receiving if place or not terms.unlimited else 0


@kernel
def _lay_out(net: Network, terms: Terms, delivered: Floats, s: int) -> int:
    """Each place's own arcs, then the retains, then the first lanes. Returns the arc at which the lanes begin."""
    places, periods = delivered.shape
    clear(net)
    for t in range(periods):
        for i in range(places):
            sends = 1 + 2 * (t * places + i)
            receives, later = sends + 1, sends + 2 * places if t < periods - 1 else 0
            may_lose = i > 0 and terms.shortage[i] < ENDLESS
            add_arc(net, sends, receives, terms.most_kept[s, i - 1, t] if i else ENDLESS, 0.0)
            holding = terms.holding[i] if later else terms.last_holding[i]
            add_arc(net, receives, later, terms.most_closing[s, i - 1, t] if i else ENDLESS, holding)
            add_arc(net, 0, receives, terms.demand[s, i - 1, t] if may_lose else 0.0, terms.shortage[i] * may_lose)
            add_arc(net, 0, receives if i else sends, ENDLESS, terms.breach_price)
            add_arc(net, sends, 0, ENDLESS, terms.breach_price)
            add_arc(net, receives, 0, ENDLESS, terms.breach_price)
    for t in range(periods if terms.retain_cost < ENDLESS else 0):
        for i in range(1, places):
            if delivered[i, t] > TINY:
                add_arc(net, _node(terms, t, i, 0), _node(terms, t, 0, 1), delivered[i, t], terms.retain_cost)
    first_lane = arcs_used(net)
    for row in range(terms.lane_rows[s, 0], terms.lane_rows[s, 1]):
        _open_lane(net, terms, terms.first_lanes[row, 0], terms.first_lanes[row, 1], terms.first_lanes[row, 2])
    return first_lane


@kernel
def _read_places(net: Network, terms: Terms, s: int, answers: Answers) -> None:
    _, places, periods = answers.slope.shape
    for t in range(periods):
        loaded, returned = net.nodes[_node(terms, t, 0, 0)].value, net.nodes[_node(terms, t, 0, 1)].value
        for i in range(places):
            flows, left = net.arcs[_ARCS_A_PLACE * (t * places + i) + 1 :], net.nodes[_node(terms, t, i, 0)].value
            # One more unit is left at the site or, if that is better, taken back.
            answers.slope[s, i, t] = loaded - max(left, returned - terms.retain_cost)
            answers.lost[s, i, t] = flows[_LOST].room
            answers.breach[s, i, t] = flows[_MISSING].room - flows[_OVERFILLED].room - flows[_OVERSTOCKED].room


@kernel
def _leave_stock_where_it_is(net: Network, terms: Terms, inflow: Floats, demand: Floats) -> None:
    """The first basis: no transshipment, and whatever is then short or has no room is lost or a breach."""
    places, periods = inflow.shape
    for i in range(places):
        held = 0.0
        for step in range(2 * periods):
            t, receiving = divmod(step, 2)
            node, arcs = 1 + 2 * (t * places + i) + receiving, _ARCS_A_PLACE * (t * places + i)
            if i or not terms.unlimited:
                held += inflow[i, t] if not receiving else -demand[i - 1, t] if i else 0.0
            onward = arcs + (_CLOSING if receiving else _KEPT)
            if held < -TINY:
                arc = arcs + (_LOST if net.arcs[arcs + _LOST].room >= -held else _MISSING)
                push(net, arc, -held)
                hang(net, node, arc ^ 1)
                held = 0.0
                continue
            held = max(held, 0.0)
            if held >= net.arcs[onward].room - TINY:
                arc = arcs + (_OVERSTOCKED if receiving else _OVERFILLED)
                push(net, arc, max(held - net.arcs[onward].room, 0.0))
                hang(net, node, arc)
                held = net.arcs[onward].room
            else:
                hang(net, node, onward)
            push(net, onward, held)
    node = net.nodes[0].first_child
    while node:
        revalue(net, node)
        node = net.nodes[node].next_sibling


@kernel
def _open_lane(net: Network, terms: Terms, t: int, origin: int, destination: int) -> None:
    head, price = _node(terms, t, destination, 1), terms.lane_cost[terms.node[origin], terms.node[destination]]
    add_arc(net, _node(terms, t, origin, 0), head, ENDLESS, price)
    look_again(net, head)


@kernel
def _price_near_lanes(net: Network, terms: Terms, periods: int, tolerance: float) -> int:
    """Give each receiving node the most gainful missing lane from the sites near it. Returns how many there were."""
    (places, ranks), added = terms.near.shape, 0
    for t in range(periods):
        nodes = net.nodes[1 + 2 * t * places :]
        for j in range(1, places):
            cheapest, origin = nodes[2 * j + 1].value - tolerance, 0
            for rank in range(ranks):
                i = terms.near[j, rank]
                if terms.near_cost[j, rank] + nodes[np.uint32(2 * i)].value < cheapest:
                    cheapest, origin = terms.near_cost[j, rank] + nodes[2 * i].value, i
            if origin:
                _open_lane(net, terms, t, origin, j)
                added += 1
    return added


@kernel
def _price_far_lanes(net: Network, terms: Terms, sending: Floats, tolerance: float) -> int:
    """Likewise, from any site. `sending` [period, district] is scratch."""
    (periods, districts), places, added = sending.shape, len(terms.holding), 0
    edges = terms.district_edges
    for t in range(periods):
        for district in range(districts):
            sending[t, district] = ENDLESS
            for i in range(edges[district], edges[district + 1]):
                sending[t, district] = min(sending[t, district], net.nodes[1 + 2 * (t * places + i)].value)
    for j in range(1, places):
        for t in range(periods):
            nodes = net.nodes[1 + 2 * t * places :]
            cheapest, origin = nodes[2 * j + 1].value - tolerance, 0
            for district in range(districts):
                if terms.from_district[j, district] + sending[t, district] < cheapest:
                    for i in range(edges[district], edges[district + 1]):
                        price = terms.lane_cost[terms.node[i], terms.node[j]] + nodes[2 * i].value
                        if price < cheapest:
                            cheapest, origin = price, i
            if origin:
                _open_lane(net, terms, t, origin, j)
                added += 1
    return added


@entry_kernel
def _empty_network(nodes: int, arcs: int) -> Network:
    return Network(np.zeros(arcs, ARC), np.zeros(nodes, NODE), np.zeros(2, np.int64))
