"""Ruin and recreate: choosing the stops to take out, and planning their sites anew one by one.

Each `choose_` function lists nodes in `state.chosen`, and returns how many.
"""

from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import Random, randrange, uniform
from sirp_core.engines.numerics import INFINITE, NO_INDEX
from sirp_core.engines.periodic.search.data import SearchData
from sirp_core.engines.periodic.search.reinsertion import reinsert
from sirp_core.engines.periodic.search.state import State, trip_totals
from sirp_core.engines.periodic.search.trips import position_of, remove
from sirp_core.model.arrays import Ints
from sirp_core.model.instance import DEPOT

_MOST_SORTED = 100
_CLOSED_TO_TRIPS = 100.0
"""How many times its cost a new trip is charged, in a period that is to have no more."""

_WORK_AN_INSERTION = 3e-7
_WORK_A_NODE = 2e-9
_WORK_A_SLOT = 8e-9
_WORK_A_COMPARTMENT = 4e-8
_TIMED_SLOWDOWN = 3
_WORK_A_LENDER = 1e-8
_WORK_A_LABEL = 1.1e-7
_WORK_A_BUNDLE = 8e-9


@kernel
def choose_strings(state: State, t: int, seed: int, wanted: int) -> int:
    """Runs of consecutive stops of period t, from the trips around a site."""
    solution = state.current
    longest = 1 + randrange(state.rng, wanted)
    last_slot = NO_INDEX
    count = 0
    for node in state.data.neighbours[seed]:
        k = solution.stop[t, node].slot
        if k == NO_INDEX or state.taken[node]:
            continue
        if k == last_slot and uniform(state.rng) >= state.data.parameters.stay_in_trip:
            continue
        last_slot = k
        stops = solution.trip[t, k].stops
        length = min(1 + randrange(state.rng, longest + 1), stops, wanted - count)
        first = min(max(position_of(solution, t, node) - randrange(state.rng, length), 1), stops - length + 1)
        for other in solution.order[t, k, first : first + length]:
            count = add_once(state, state.chosen, count, other)
        if count == wanted:
            break
    return close_list(state, state.chosen, count)


@kernel
def choose_neighbours(state: State, seed: int, wanted: int) -> int:
    """A site and most of its nearest, whenever they are visited."""
    share = state.data.parameters.least_neighbour_share + uniform(state.rng)
    count = 0
    for node in state.data.neighbours[seed]:
        if count < wanted and (not count or uniform(state.rng) < share):
            state.chosen[count] = node
            count += 1
    return count


@kernel
def choose_trips(state: State, t: int, first: int, end: int) -> int:
    """All the stops of a range of slots."""
    count = 0
    for k in range(first, end):
        for node in state.current.order[t, k, 1 : state.current.trip[t, k].stops + 1]:
            state.chosen[count] = node
            count += 1
    return count


@kernel
def choose_nearest_trips(state: State, t: int, seed: int, wanted: int) -> int:
    """All the stops of so many trips around a site."""
    count = 0
    for node in state.data.neighbours[seed]:
        k = state.current.stop[t, node].slot
        if wanted and k != NO_INDEX and not state.taken[node]:
            wanted -= 1
            for other in state.current.order[t, k, 1 : state.current.trip[t, k].stops + 1]:
                count = add_once(state, state.chosen, count, other)
    return close_list(state, state.chosen, count)


@kernel
def add_once(state: State, listed: Ints, count: int, node: int) -> int:
    """Add to the first `count` of `listed`, and return the new count. `close_list` must follow the last."""
    if state.taken[node]:
        return count
    state.taken[node] = True
    listed[count] = node
    return count + 1


@kernel
def close_list(state: State, listed: Ints, count: int) -> int:
    for node in listed[:count]:
        state.taken[node] = False
    return count


@kernel
def arrange(data: SearchData, nodes: Ints, rng: Random) -> None:
    """The order in which they return: at random, or largest, farthest or nearest first."""
    for index in range(1, len(nodes)):
        other = randrange(rng, index + 1)
        nodes[index], nodes[other] = nodes[other], nodes[index]
    draw = uniform(rng) - data.parameters.order_at_random
    if draw < 0 or len(nodes) > _MOST_SORTED:
        return
    by_size = draw < data.parameters.order_by_size
    sign = 1.0 if draw < data.parameters.order_by_size + data.parameters.order_farthest_first else -1.0
    for index in range(1, len(nodes)):
        for position in range(index, 0, -1):
            earlier = nodes[position - 1]
            later = nodes[position]
            lead = data.nodes[earlier].capacity - data.nodes[later].capacity
            if not by_size:
                lead = data.cost[earlier, DEPOT] - data.cost[later, DEPOT]
            if sign * lead >= 0:
                break
            nodes[position - 1] = later
            nodes[position] = earlier


@kernel
def insertion_work(data: SearchData) -> float:
    work = _WORK_AN_INSERTION + _WORK_A_NODE * min(len(data.nodes), data.parameters.large_network)
    work += len(data.slots) * (_WORK_A_SLOT + _WORK_A_COMPARTMENT * data.compartments.shape[1])
    return work * _TIMED_SLOWDOWN if data.timed else work


@kernel
def replan(state: State, nodes: int, limit: float) -> tuple[float, bool]:
    """Plan the sites of the first `nodes` of `state.chosen` anew. Returns the work, and whether all are back.

    It gives up when the trips' cost and the change at the sites come to more than `limit`.
    """
    data = state.data
    count = 0
    for node in state.chosen[:nodes]:
        count = add_once(state, state.chosen, count, data.nodes[node].site)
    sites = state.chosen[: close_list(state, state.chosen, count)]
    lend_ahead = uniform(state.rng) < data.parameters.lend_ahead
    for site in sites:
        _remove_site(state, site)
        state.lends_ahead[site] = lend_ahead and uniform(state.rng) < 0.5
    for t in range(data.periods):
        if _has_all_its_trips(state, t):
            state.bias[t].new_trip = _CLOSED_TO_TRIPS
        state.bias[t].load = uniform(state.rng)
    arrange(data, sites, state.rng)
    load_price = 0.0
    if uniform(state.rng) < data.parameters.price_load:
        load_price = min(state.status.penalty, data.parameters.first_penalty)
    placed = items = labels = 0
    for site in sites:
        # Those still to come have their old quantities for nothing, so planning them will hardly lower the cost.
        if placed and limit < INFINITE and not lend_ahead and _cost_so_far(state) > limit:
            break
        placed += 1
        items += data.nodes[site].end_item - data.nodes[site].first_item
        state.lends_ahead[site] = False
        still_to_come = (count - placed) / count
        labels += reinsert(state, site, load_price * still_to_come)
    for t in range(data.periods):
        state.bias[t].detour = 0.0
        state.bias[t].new_trip = 1.0
    bundles = len(data.probability)
    work = data.periods * (placed * insertion_work(data) + items * _WORK_A_LENDER * bundles * data.lenders.shape[1])
    return work + labels * (_WORK_A_LABEL + _WORK_A_BUNDLE * bundles), placed == count


@kernel
def _remove_site(state: State, site: int) -> None:
    node = site
    while node != NO_INDEX:
        for t in range(state.data.periods):
            if state.current.stop[t, node].slot != NO_INDEX:
                remove(state.data, state.current, t, node)
        node = state.data.nodes[node].next_stop


@kernel
def _has_all_its_trips(state: State, t: int) -> bool:
    if state.most_trips[t] > len(state.data.slots):
        return False
    driven = 0
    for trip in state.current.trip[t]:
        if trip.stops:
            driven += 1
    return driven >= state.most_trips[t]


@kernel
def _cost_so_far(state: State) -> float:
    cost, _ = trip_totals(state.data, state.current)
    for i in state.current.changed[1 : state.current.changed[0] + 1]:
        cost += state.current.stock_cost[i] - state.saved.stock_cost[i]
    return cost
