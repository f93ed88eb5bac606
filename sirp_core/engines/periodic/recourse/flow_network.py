"""One product's recourse in one scenario, as a minimum-cost flow.

The network starts with some of the lanes, and the rest are priced in. Balances are elastic: what no recourse can mend
is charged a prohibitive price and reported as a breach.

A *place* is the depot or a site that stocks the product. In period t place i has two nodes: `1 + 2 * (t * places + i)`
sends, and the next one receives. The root is the outside, where an unlimited depot's arcs end.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines import network_simplex as simplex
from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.network_simplex import ROOT, FlowNetwork, add_arc, arcs_used, hang, push
from sirp_core.engines.numerics import EPSILON, FLOW_TOLERANCE, INFINITE, NO_INDEX
from sirp_core.model.arrays import Floats, Ints, Records
from sirp_core.model.instance import DEPOT

TRANSFER = np.dtype(
    [(name, np.int64) for name in ("scenario", "period", "origin", "destination", "product")] + [("quantity", float)]
)
_SENDS, _RECEIVES = range(2)
_KEPT, _CLOSING, _LOST, _MISSING, _OVERFILLED, _OVERSTOCKED, _ARCS_A_PLACE = range(0, 14, 2)


class FlowData(NamedTuple):
    """Prices are `INFINITE` for what is not allowed."""

    demand: Floats
    """[scenario, site, period], as are `most_kept` and `most_closing`."""
    most_kept: Floats
    most_closing: Floats
    holding: Floats
    """[place], as are `last_holding` and `shortage`."""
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
    """[destination, rank], as is `near_cost`: the origins of the lanes that are priced in first."""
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
    """[scenario, place, period], as are the rest."""
    lost: Floats
    retained: Floats
    breach: Floats


@entry_kernel
def solve_flows(
    data: FlowData, inflow: Floats, delivered: Floats, first: int, last: int, answers: Answers
) -> tuple[Records, int]:
    """Scenarios `first` to `last`; `inflow` and `delivered` are [place, period]. Returns transfers, and steps taken."""
    places, periods = inflow.shape
    nodes = 1 + 2 * places * periods
    transfers = np.zeros(nodes, TRANSFER)
    sending = np.zeros((periods, data.from_district.shape[1]))
    tolerance = EPSILON + simplex.PRICE_PRECISION * data.breach_price
    count = steps = lanes = 0
    for rows in data.lane_rows[first:last]:
        lanes = max(lanes, rows[1] - rows[0])
    net = _empty_network(nodes, 10 * nodes + 2 * lanes)
    s = first
    while s < last:
        first_lane = _lay_out(net, data, delivered, s)
        _leave_stock_where_it_is(net, data, inflow, data.demand[s])
        steps += arcs_used(net) + simplex.optimise(net, tolerance)
        while arcs_used(net) + nodes <= len(net.arcs):
            steps += periods * data.near.size // 4
            if not _price_near_lanes(net, data, periods, 2 * tolerance):
                steps += places * sending.size // 8
                if not _price_far_lanes(net, data, sending, 2 * tolerance):
                    break
            steps += simplex.optimise(net, tolerance)
        if arcs_used(net) + nodes > len(net.arcs):
            net = _empty_network(nodes, 2 * len(net.arcs))
            continue
        for arc in range(0, arcs_used(net), 2):
            flow = net.arcs[arc + 1].room
            if flow <= FLOW_TOLERANCE:
                continue
            answers.cost[s] += flow * net.arcs[arc].cost
            if arc >= _ARCS_A_PLACE * places * periods:
                origin_period, origin = divmod(max(net.arcs[arc + 1].head - 1, 0) // 2, places)
                destination_period, destination = divmod(max(net.arcs[arc].head - 1, 0) // 2, places)
                if arc < first_lane:
                    answers.retained[s, origin, origin_period] = flow
                    continue
                if count == len(transfers):
                    transfers = np.concatenate((transfers, transfers))
                row = transfers[count]
                row.scenario = s
                row.period = max(origin_period, destination_period)  # the root has no period
                row.origin = origin
                row.destination = destination
                row.quantity = flow
                count += 1
        _read_places(net, data, s, answers)
        s += 1
    return transfers[:count], steps


@kernel
def _node(data: FlowData, t: int, place: int, side: int) -> int:
    """Where lanes and retains begin or end."""
    return ROOT if place == DEPOT and data.unlimited else 1 + 2 * (t * len(data.holding) + place) + side


@kernel
def _lay_out(net: FlowNetwork, data: FlowData, delivered: Floats, s: int) -> int:
    """Each place's own arcs, then the retains, then the first lanes. Returns the arc at which the lanes begin."""
    places, periods = delivered.shape
    simplex.clear(net)
    for t in range(periods):
        for i in range(places):
            sends = 1 + 2 * (t * places + i)
            receives = sends + 1
            later = sends + 2 * places if t < periods - 1 else ROOT
            holding = data.last_holding[i] if later == ROOT else data.holding[i]
            add_arc(net, sends, receives, INFINITE if i == DEPOT else data.most_kept[s, i - 1, t], 0.0)
            add_arc(net, receives, later, INFINITE if i == DEPOT else data.most_closing[s, i - 1, t], holding)
            if data.shortage[i] < INFINITE:
                add_arc(net, ROOT, receives, data.demand[s, i - 1, t], data.shortage[i])
            else:
                add_arc(net, ROOT, receives, 0.0, 0.0)
            add_arc(net, ROOT, sends if i == DEPOT else receives, INFINITE, data.breach_price)
            add_arc(net, sends, ROOT, INFINITE, data.breach_price)
            add_arc(net, receives, ROOT, INFINITE, data.breach_price)
    for t in range(periods if data.retain_cost < INFINITE else 0):
        for i in range(1, places):
            if delivered[i, t] > FLOW_TOLERANCE:
                depot = _node(data, t, DEPOT, _RECEIVES)
                add_arc(net, _node(data, t, i, _SENDS), depot, delivered[i, t], data.retain_cost)
    first_lane = arcs_used(net)
    for row in range(data.lane_rows[s, 0], data.lane_rows[s, 1]):
        _open_lane(net, data, data.first_lanes[row, 0], data.first_lanes[row, 1], data.first_lanes[row, 2])
    return first_lane


@kernel
def _read_places(net: FlowNetwork, data: FlowData, s: int, answers: Answers) -> None:
    _, places, periods = answers.slope.shape
    for t in range(periods):
        loaded = net.nodes[_node(data, t, DEPOT, _SENDS)].value
        returned = net.nodes[_node(data, t, DEPOT, _RECEIVES)].value
        for i in range(places):
            flows = net.arcs[_ARCS_A_PLACE * (t * places + i) + 1 :]
            left = net.nodes[_node(data, t, i, _SENDS)].value
            # One more unit is left at the site or, if that is better, taken back.
            answers.slope[s, i, t] = loaded - max(left, returned - data.retain_cost)
            answers.lost[s, i, t] = flows[_LOST].room
            answers.breach[s, i, t] = flows[_MISSING].room - flows[_OVERFILLED].room - flows[_OVERSTOCKED].room


@kernel
def _leave_stock_where_it_is(net: FlowNetwork, data: FlowData, inflow: Floats, demand: Floats) -> None:
    """The first basis: no transshipment, and whatever is then short or has no room is lost or a breach."""
    places, periods = inflow.shape
    for i in range(places):
        held = 0.0
        for step in range(2 * periods):
            t, side = divmod(step, 2)
            node = 1 + 2 * (t * places + i) + side
            arcs = _ARCS_A_PLACE * (t * places + i)
            if side == _SENDS and not (i == DEPOT and data.unlimited):
                held += inflow[i, t]
            elif side == _RECEIVES and i != DEPOT:
                held -= demand[i - 1, t]
            onward = arcs + (_CLOSING if side == _RECEIVES else _KEPT)
            if held < -FLOW_TOLERANCE:
                arc = arcs + (_LOST if net.arcs[arcs + _LOST].room >= -held else _MISSING)
                push(net, arc, -held)
                hang(net, node, arc ^ 1)
                held = 0.0
                continue
            held = max(held, 0.0)
            if held >= net.arcs[onward].room - FLOW_TOLERANCE:
                arc = arcs + (_OVERSTOCKED if side == _RECEIVES else _OVERFILLED)
                push(net, arc, max(held - net.arcs[onward].room, 0.0))
                hang(net, node, arc)
                held = net.arcs[onward].room
            else:
                hang(net, node, onward)
            push(net, onward, held)
    simplex.value_tree(net)


@kernel
def _open_lane(net: FlowNetwork, data: FlowData, t: int, origin: int, destination: int) -> None:
    head = _node(data, t, destination, _RECEIVES)
    price = data.lane_cost[data.node[origin], data.node[destination]]
    add_arc(net, _node(data, t, origin, _SENDS), head, INFINITE, price)
    simplex.look_again(net, head)


@kernel
def _price_near_lanes(net: FlowNetwork, data: FlowData, periods: int, tolerance: float) -> int:
    """Give each receiving node the most gainful missing lane from the sites near it. Returns how many there were."""
    places, ranks = data.near.shape
    added = 0
    for t in range(periods):
        nodes = net.nodes[1 + 2 * t * places :]
        for j in range(1, places):
            cheapest = nodes[2 * j + 1].value - tolerance
            origin = NO_INDEX
            for rank in range(ranks):
                i = data.near[j, rank]
                price = data.near_cost[j, rank] + nodes[np.uint32(2 * i)].value
                if price < cheapest:
                    cheapest = price
                    origin = i
            if origin != NO_INDEX:
                _open_lane(net, data, t, origin, j)
                added += 1
    return added


@kernel
def _price_far_lanes(net: FlowNetwork, data: FlowData, sending: Floats, tolerance: float) -> int:
    """Likewise, from any site. `sending` [period, district] is scratch."""
    periods, districts = sending.shape
    places = len(data.holding)
    added = 0
    edges = data.district_edges
    for t in range(periods):
        for district in range(districts):
            sending[t, district] = INFINITE
            for i in range(edges[district], edges[district + 1]):
                sending[t, district] = min(sending[t, district], net.nodes[1 + 2 * (t * places + i)].value)
    for j in range(1, places):
        for t in range(periods):
            nodes = net.nodes[1 + 2 * t * places :]
            cheapest = nodes[2 * j + 1].value - tolerance
            origin = NO_INDEX
            for district in range(districts):
                if data.from_district[j, district] + sending[t, district] < cheapest:
                    for i in range(edges[district], edges[district + 1]):
                        price = data.lane_cost[data.node[i], data.node[j]] + nodes[2 * i].value
                        if price < cheapest:
                            cheapest = price
                            origin = i
            if origin != NO_INDEX:
                _open_lane(net, data, t, origin, j)
                added += 1
    return added


@entry_kernel
def _empty_network(nodes: int, arcs: int) -> FlowNetwork:
    return FlowNetwork(np.zeros(arcs, simplex.ARC), np.zeros(nodes, simplex.NODE), np.zeros(2, np.int64))
