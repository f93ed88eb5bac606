"""The moves of the search, which `MOVES` lists.

A move changes the current solution around a seed, at random. The annealing loop prices the change, and keeps or undoes
it. So a new move is two functions and a line of that list.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import randrange, uniform
from sirp_core.engines.intrinsics import inlined
from sirp_core.engines.numerics import EPSILON, INFINITE, NO_INDEX
from sirp_core.engines.periodic.search import ruin, trips
from sirp_core.engines.periodic.search.data import SearchData
from sirp_core.engines.periodic.search.state import Solution, State, change_at_sites, depot_overdraft, trip_totals
from sirp_core.model.arrays import Floats

_WORK_A_MOVE = 2e-6
_WORK_A_STOP = 2e-8
_WORK_A_PAIR = 1e-8


class Seed(NamedTuple):
    """Where a move starts."""

    site: int
    period: int
    slot: int
    """Of the site's trip in that period; NO_INDEX if it has none."""
    stops: int
    """Of that trip."""
    shift_is_due: bool
    limit: float
    """A move is of no use if the trips' cost and the change at the sites come to more."""


class Move(NamedTuple):
    probability: Callable[[SearchData, Seed], float]
    """That it is tried, where the seed is on a trip."""
    apply: Callable[[State, Seed], tuple[float, bool]]
    """Returns the work done, and False if it left a stop out."""
    changes_loads: bool = True


@kernel
def _shift_probability(data: SearchData, seed: Seed) -> float:
    """Shifts are slow, so they have a share of the work and not of the moves."""
    return 1.0 if seed.shift_is_due else 0.0


@inlined
def _shift_trips(state: State, seed: Seed) -> tuple[float, bool]:
    """Drop whole trips, or copy them to another period, or both.

    On which days an area is driven matters more than anything else, and no site can change that alone. Nor can a trip's
    sites all be put back greedily, which spoils the routes of every period. So the routes stay, and the sites adapt to
    the change one at a time.
    """
    data = state.data
    parameters = data.parameters
    days = 1 + int(parameters.longest_shift * uniform(state.rng) ** 3)
    days = days if uniform(state.rng) < 0.5 else -days
    t = seed.period
    k = seed.slot
    count = 0
    while k != NO_INDEX:
        draw = uniform(state.rng)
        stops = ruin.choose_trips(state, t, k, k + 1)
        if draw > parameters.only_drop and 0 <= t + days < data.periods:
            _copy_trip(state, t + days, data.slots[k].type, stops)
        for node in state.chosen[:stops]:
            count = ruin.add_once(state, state.adapting, count, data.nodes[node].site)
            if draw < 1 - parameters.only_copy:
                trips.remove(data, state.current, t, node)
        if uniform(state.rng) >= parameters.shift_another:
            break
        t, k = _trip_near(state, seed.site)
    on_the_trips = count
    for site in state.adapting[:on_the_trips]:
        for neighbour in data.neighbours[site, : parameters.adapting_neighbours]:
            count = ruin.add_once(state, state.adapting, count, data.nodes[neighbour].site)
    ruin.close_list(state, state.adapting, count)

    work, cost = _adapt(state, on_the_trips)
    for _ in range(parameters.most_sweeps):
        before = cost
        more_work, cost = _adapt(state, count)
        work += more_work
        if cost < seed.limit or cost - parameters.sweep_fading * (before - cost) > seed.limit:
            break
    return work, True


@kernel
def _trip_near(state: State, site: int) -> tuple[int, int]:
    """Its period and slot; NO_INDEX if a few draws find none."""
    neighbours = state.data.neighbours[site, : state.data.parameters.shift_neighbours]
    for _ in range(state.data.parameters.shift_draws * state.data.periods):
        node = neighbours[randrange(state.rng, len(neighbours))]
        t = randrange(state.rng, state.data.periods)
        if state.current.stop[t, node].slot != NO_INDEX:
            return t, state.current.stop[t, node].slot
    return NO_INDEX, NO_INDEX


@kernel
def _copy_trip(state: State, t: int, kind: int, stops: int) -> None:
    """Open a trip, of that type if it can be, to those of the first `stops` of `state.chosen` that period t lacks."""
    data = state.data
    solution = state.current
    target = NO_INDEX
    weights = 0.0
    for k in solution.candidates[: trips.list_slots(data, solution, t)]:
        if not solution.trip[t, k].stops:
            weight = 1.0 if data.slots[k].type == kind else data.parameters.other_type
            weights += weight
            target = k if uniform(state.rng) * weights <= weight else target
    if target == NO_INDEX:
        return
    solution.far[target] = False
    for node in state.chosen[:stops]:
        site = data.nodes[node].site
        if solution.stop[t, site].slot == NO_INDEX and data.visits[site, t].stops:
            place = trips.cheapest_place(data, solution, t, target, site, INFINITE, state.rng)
            if place.slot != NO_INDEX:
                trips.insert(data, solution, t, site, place)


@kernel
def _adapt(state: State, count: int) -> tuple[float, float]:
    """Plan each of the first `count` of `state.adapting` anew. Returns the work, and the cost as `limit` counts it."""
    data = state.data
    ruin.arrange(data, state.adapting[:count], state.rng)
    work = 0.0
    for site in state.adapting[:count]:
        state.chosen[0] = site
        work += ruin.replan(state, 1, INFINITE)[0]
    for t in range(data.periods):
        for k in range(len(data.slots)):
            if state.current.trip[t, k].changed and not data.timed:
                _improve_order(data, state.current, t, k)
    cost, overload = trip_totals(data, state.current)
    overload += depot_overdraft(data, state.current)
    return work, cost + state.status.penalty * overload + change_at_sites(state)


@kernel
def _swap_probability(data: SearchData, seed: Seed) -> float:
    slots_differ = len(data.types) > 1 or data.slots[0].end > 1
    return data.parameters.swap_trips if slots_differ else 0.0


@kernel
def _swap_trips(state: State, seed: Seed) -> tuple[float, bool]:
    """Give a trip to another vehicle, or another time of the day, in exchange for whatever is there."""
    solution = state.current
    only_empty = uniform(state.rng) < 0.5
    other = NO_INDEX
    seen = 0
    for k in solution.candidates[: trips.list_slots(state.data, solution, seed.period)]:
        if k != seed.slot and not (only_empty and solution.trip[seed.period, k].stops):
            seen += 1
            other = k if randrange(state.rng, seen) == 0 else other
    if other != NO_INDEX:
        _exchange_tails(state, seed.period, seed.slot, 0, other, 0)
    return _WORK_A_MOVE + _WORK_A_STOP * seed.stops, True


@kernel
def _two_opt_star_probability(data: SearchData, seed: Seed) -> float:
    return data.parameters.two_opt_star - _swap_probability(data, seed)


@kernel
def _two_opt_star(state: State, seed: Seed) -> tuple[float, bool]:
    """Cut the seed's trip and that of a neighbour, and join the pieces crosswise, so that the two are side by side."""
    solution = state.current
    parameters = state.data.parameters
    t = seed.period
    for neighbour in state.data.neighbours[seed.site]:
        other = solution.stop[t, neighbour].slot
        if other != NO_INDEX and other != seed.slot and uniform(state.rng) < 0.5:
            for k in (seed.slot, other):
                if uniform(state.rng) < (parameters.reverse_timed if state.data.timed else parameters.reverse):
                    _reverse(solution.order[t, k], 1, solution.trip[t, k].stops)
            kept = trips.position_of(solution, t, seed.site)
            _exchange_tails(state, t, seed.slot, kept, other, trips.position_of(solution, t, neighbour) - 1)
            break
    return _WORK_A_MOVE + _WORK_A_STOP * seed.stops, True


@kernel
def _exchange_tails(state: State, t: int, k: int, kept: int, other: int, other_kept: int) -> None:
    """Each of two trips keeps so many of its first stops."""
    solution = state.current
    tail = solution.trip[t, k].stops - kept
    other_tail = solution.trip[t, other].stops - other_kept
    for step in range(tail):
        state.chosen[step] = solution.order[t, k, kept + 1 + step]
    for step in range(other_tail):
        solution.order[t, k, kept + 1 + step] = solution.order[t, other, other_kept + 1 + step]
    for step in range(tail):
        solution.order[t, other, other_kept + 1 + step] = state.chosen[step]
    solution.trip[t, k].stops = kept + other_tail
    solution.trip[t, other].stops = other_kept + tail
    trips.update_trip(state.data, solution, t, k)
    trips.update_trip(state.data, solution, t, other)


@kernel
def _two_opt_probability(data: SearchData, seed: Seed) -> float:
    return data.parameters.two_opt / max(seed.stops, data.parameters.two_opt_stops)


@kernel
def _two_opt(state: State, seed: Seed) -> tuple[float, bool]:
    _improve_order(state.data, state.current, seed.period, seed.slot)
    return _WORK_A_MOVE + _WORK_A_PAIR * seed.stops**2, True


@kernel
def _improve_order(data: SearchData, solution: Solution, t: int, k: int) -> None:
    """One sweep of 2-opt and of or-opt over a trip."""
    nodes = solution.order[t, k]
    stops = solution.trip[t, k].stops
    cost = data.cost
    for first in range(1, stops + 1):
        before = nodes[first - 1]
        reversal = 0.0
        for last in range(first + 1, stops + 1):
            reversal += cost[nodes[last], nodes[last - 1]] - cost[nodes[last - 1], nodes[last]]
            after = nodes[last + 1]
            added = cost[before, nodes[last]] + cost[nodes[first], after] + reversal
            if added < cost[before, nodes[first]] + cost[nodes[last], after] - EPSILON:
                _reverse(nodes, first, last)
                break
        _or_opt(cost, nodes, stops, first)
    trips.update_trip(data, solution, t, k)


@kernel
def _or_opt(cost: Floats, nodes: NDArray[np.int32], stops: int, first: int) -> None:
    """Swap two adjacent stretches, the earlier beginning at `first`, if the first new leg is the shorter."""
    for middle in range(first + 1, stops + 1):
        gain = cost[nodes[first - 1], nodes[first]] - cost[nodes[first - 1], nodes[middle]]
        if gain <= 0:
            continue
        for last in range(middle, stops + 1):
            removed = cost[nodes[middle - 1], nodes[middle]] + cost[nodes[last], nodes[last + 1]]
            added = cost[nodes[last], nodes[first]] + cost[nodes[middle - 1], nodes[last + 1]]
            if gain + removed - added > EPSILON:
                _reverse(nodes, first, middle - 1)
                _reverse(nodes, middle, last)
                _reverse(nodes, first, last)
                return


@kernel
def _reverse(nodes: NDArray[np.int32], first: int, last: int) -> None:
    for step in range((last - first + 1) // 2):
        nodes[first + step], nodes[last - step] = nodes[last - step], nodes[first + step]


@kernel
def _reroute_probability(data: SearchData, seed: Seed) -> float:
    return data.parameters.reroute - _two_opt_probability(data, seed)


@kernel
def _reroute(state: State, seed: Seed) -> tuple[float, bool]:
    """Ruin and recreate within one period, with the quantities fixed. Whole trips may go to another vehicle type."""
    data = state.data
    parameters = data.parameters
    t = seed.period
    count = ruin.choose_strings(state, t, seed.site, 2 + randrange(state.rng, parameters.most_rerouted - 1))
    new_type = NO_INDEX
    if len(data.types) > 1 and uniform(state.rng) < parameters.change_vehicles:
        count = ruin.choose_nearest_trips(state, t, seed.site, 1 + randrange(state.rng, parameters.most_trips_changed))
        new_type = randrange(state.rng, len(data.types))
    for node in state.chosen[:count]:
        trips.remove(data, state.current, t, node)
    ruin.arrange(data, state.chosen[:count], state.rng)
    complete = True
    for node in state.chosen[:count]:
        complete = complete and trips.insert_cheapest(
            data, state.current, t, node, state.status.penalty, new_type, state.rng
        )
        if uniform(state.rng) >= parameters.another_vehicle:
            new_type = NO_INDEX
    return _WORK_A_MOVE + count * ruin.insertion_work(data), complete


@inlined
def replan_sites(state: State, seed: Seed) -> tuple[float, bool]:
    """Ruin and recreate over the whole horizon: a few sites get new visits and quantities, under a random bias."""
    parameters = state.data.parameters
    periods = state.data.periods
    rng = state.rng
    wanted = 1 + randrange(rng, parameters.most_replanned)
    draw = uniform(rng)
    if seed.slot != NO_INDEX and draw < parameters.empty_a_trip / max(seed.stops, parameters.empty_a_trip_stops):
        count = ruin.choose_trips(state, seed.period, seed.slot, seed.slot + 1)
        state.bias[seed.period].new_trip = parameters.reopening_charge
        state.bias[randrange(rng, periods)].new_trip = uniform(rng) ** 2
    elif seed.slot != NO_INDEX and draw < parameters.ruin_strings:
        count = ruin.choose_strings(state, seed.period, seed.site, wanted)
    else:
        count = ruin.choose_neighbours(state, seed.site, wanted)
    if uniform(rng) < parameters.cheap_new_trip:
        state.bias[randrange(rng, periods)].new_trip = uniform(rng) ** 2
    if uniform(rng) < parameters.avoid_period:
        state.bias[seed.period].detour = parameters.period_bias * uniform(rng)
    if uniform(rng) < parameters.favour_period:
        state.bias[randrange(rng, periods)].detour -= parameters.period_bias * uniform(rng) ** 2
    return ruin.replan(state, count, seed.limit)


MOVES = (
    Move(_shift_probability, _shift_trips),
    Move(_swap_probability, _swap_trips),
    Move(_two_opt_star_probability, _two_opt_star),
    Move(_two_opt_probability, _two_opt, changes_loads=False),
    Move(_reroute_probability, _reroute),
)
"""`replan_sites` has the probability that they leave, and every seed that is on no trip."""
