"""One product's recourse in one scenario, as a minimum-cost flow.

The network starts with some of the lanes, and the rest are priced in. Balances are elastic: what no recourse can mend
is charged a prohibitive price and reported as a breach.

A *place* is the depot (0) or a site that stocks the product. In period t place i has two nodes: `1 + 2 * (t * places +
i)` sends, and the next one receives. Node 0 is the outside, where an unlimited depot's arcs end.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.arrays import Floats, Ints, Records
from sirp_core.solver.compiling import entry_kernel, kernel
from sirp_core.solver.recourse.outcome import TRANSFER
from sirp_core.solver.recourse.simplex import ENDLESS, TINY, Network, add_arc, hang, optimise, push, revalue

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
    cost_into: Floats
    """[destination, origin]"""
    first_lanes: Ints
    """Rows of period, origin and destination."""
    lane_rows: Ints
    """[scenario, (from, to)]: its part of those rows."""
    next_cheapest: Floats
    """[destination]: of the other lanes into it that may be priced in."""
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
    sending, tolerance = np.zeros((periods, places + 1)), 1e-9 + 1e-14 * terms.breach_price
    lanes = 0
    for rows in terms.lane_rows[first:last]:
        lanes = max(lanes, rows[1] - rows[0])
    net = _empty_network(nodes, 11 * nodes + 2 * lanes)
    while s < last:
        first_lane = _lay_out(net, terms, delivered, s)
        _leave_stock_where_it_is(net, terms, inflow, terms.demand[s])
        steps += net.arcs[0] + optimise(net, tolerance)
        while net.arcs[0] + nodes <= len(net.head) and _price_lanes(net, terms, sending, 2 * tolerance):
            steps += nodes * places // 100 + optimise(net, tolerance)
        if net.arcs[0] + nodes > len(net.head):
            net = _empty_network(nodes, 2 * len(net.head))
            continue
        for arc in range(0, net.arcs[0], 2):
            flow = net.room[arc + 1]
            answers.cost[s] += flow * net.cost[arc] * (flow > TINY)
            if arc >= _ARCS_A_PLACE * places * periods and flow > TINY:
                origin, destination = max(net.head[arc + 1] - 1, 0) // 2, max(net.head[arc] - 1, 0) // 2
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
    net.arcs[0] = 0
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
    first_lane = net.arcs[0]
    for row in range(terms.lane_rows[s, 0], terms.lane_rows[s, 1]):
        t, i, j = terms.first_lanes[row, 0], terms.first_lanes[row, 1], terms.first_lanes[row, 2]
        add_arc(net, _node(terms, t, i, 0), _node(terms, t, j, 1), ENDLESS, terms.cost_into[j, i])
    return first_lane


@kernel
def _read_places(net: Network, terms: Terms, s: int, answers: Answers) -> None:
    _, places, periods = answers.slope.shape
    for t in range(periods):
        loaded, returned = net.value[_node(terms, t, 0, 0)], net.value[_node(terms, t, 0, 1)]
        for i in range(places):
            flows, left = net.room[_ARCS_A_PLACE * (t * places + i) + 1 :], net.value[_node(terms, t, i, 0)]
            # One more unit is left at the site or, if that is better, taken back.
            answers.slope[s, i, t] = loaded - max(left, returned - terms.retain_cost)
            answers.lost[s, i, t] = flows[_LOST]
            answers.breach[s, i, t] = flows[_MISSING] - flows[_OVERFILLED] - flows[_OVERSTOCKED]


@kernel
def _leave_stock_where_it_is(net: Network, terms: Terms, inflow: Floats, demand: Floats) -> None:
    """The first basis: no transshipment, and whatever is then short or has no room is lost or a breach."""
    places, periods = inflow.shape
    for node in range(len(net.value)):
        net.first_child[node] = 0
    for i in range(places):
        held = 0.0
        for step in range(2 * periods):
            t, receiving = divmod(step, 2)
            node, arcs = 1 + 2 * (t * places + i) + receiving, _ARCS_A_PLACE * (t * places + i)
            if i or not terms.unlimited:
                held += inflow[i, t] if not receiving else -demand[i - 1, t] if i else 0.0
            onward = arcs + (_CLOSING if receiving else _KEPT)
            if held < -TINY:
                arc = arcs + (_LOST if net.room[arcs + _LOST] >= -held else _MISSING)
                push(net, arc, -held)
                hang(net, node, arc ^ 1)
                held = 0.0
                continue
            held = max(held, 0.0)
            if held >= net.room[onward] - TINY:
                arc = arcs + (_OVERSTOCKED if receiving else _OVERFILLED)
                push(net, arc, max(held - net.room[onward], 0.0))
                hang(net, node, arc)
                held = net.room[onward]
            else:
                hang(net, node, onward)
            push(net, onward, held)
    node = net.first_child[0]
    while node:
        revalue(net, node)
        node = net.next_sibling[node]


@kernel
def _price_lanes(net: Network, terms: Terms, sending: Floats, tolerance: float) -> int:
    """Give each receiving node its most gainful missing lane. Returns how many there were."""
    periods, places, added = len(sending), len(terms.cost_into), 0
    for t in range(periods):
        sending[t, places] = ENDLESS
        for i in range(places):
            sending[t, i] = net.value[1 + 2 * (t * places + i)] if i else ENDLESS
            sending[t, places] = min(sending[t, places], sending[t, i])
    for j in range(1, places):
        for t in range(periods):
            head = 2 + 2 * (t * places + j)
            cheapest, origin = net.value[head] - tolerance, 0
            if terms.next_cheapest[j] + sending[t, places] < cheapest:
                costs, values = terms.cost_into[j], sending[t]
                for i in range(places):
                    if costs[i] + values[i] < cheapest:
                        cheapest, origin = costs[i] + values[i], i
            if origin:
                add_arc(net, 1 + 2 * (t * places + origin), head, ENDLESS, terms.cost_into[j, origin])
                added += 1
    return added


@entry_kernel
def _empty_network(nodes: int, arcs: int) -> Network:
    head, count, tree = np.zeros(arcs, np.int64), np.zeros(1, np.int64), np.zeros((5, nodes), np.int64)
    return Network(
        head, np.zeros(arcs), np.zeros(arcs), count, np.zeros(nodes), tree[0], tree[1], tree[2], tree[3], tree[4]
    )
