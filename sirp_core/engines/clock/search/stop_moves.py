"""Moves of stops, and of *strings* of them."""

from sirp_core.engines.clock.search.editing import (
    add_loading,
    best_depot,
    is_marker,
    link,
    main_product,
    remove,
    unlink,
)
from sirp_core.engines.clock.search.insertion import new_delivery
from sirp_core.engines.clock.search.partners import (
    neighbour_of,
    partner_of,
    random_stop_in,
    visit_near,
)
from sirp_core.engines.clock.search.state import (
    END,
    FIXED,
    LOADING,
    NONE,
    START,
    State,
    edit,
    push,
    start_of,
)
from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import randrange, uniform
from sirp_core.engines.numerics import INFINITE


@kernel
def pick_up(state: State, first: int, most: int, held: int) -> int:
    """Unlink up to that many stops from `first` on, after the `held` ones. Returns how many are held then."""
    for _ in range(min(most, len(state.held) - held)):
        if is_marker(state.stops.rows[first]) or state.status.failed:
            break
        following = state.stops.rows[first].after
        unlink(state, first)
        state.held[held] = first
        held += 1
        first = following
    return held


@kernel
def put_down(state: State, first: int, end: int, before: int, backwards: bool) -> None:
    for place in range(first, end):
        link(state, state.held[place if backwards else first + end - 1 - place], before)


@kernel
def string_length(state: State) -> int:
    return 1 + int(uniform(state.rng) ** 3 * state.data.parameters.longest_string)


@kernel
def cheapest_place(state: State, duty: int, first: int, last: int) -> int:
    """The stop after which a string between those two nodes adds the least distance, give or take a little."""
    data = state.data
    stops = state.stops.rows
    chosen = here = start_of(data, duty)
    cheapest = INFINITE
    while stops[here].kind != END:
        following = stops[stops[here].after]
        cost = data.cost[stops[here].node, first] + data.cost[last, following.node]
        cost -= data.cost[stops[here].node, following.node]
        if cost < cheapest and uniform(state.rng) > data.parameters.overlook and following.lock != FIXED:
            chosen = here
            cheapest = cost
        here = stops[here].after
    return chosen


@kernel
def relocate(state: State, seed: int) -> None:
    """A string goes beside a neighbour's stop, or to the cheapest place in its duty."""
    stops = state.stops.rows
    partner = partner_of(state, seed)
    if stops[stops[seed].before].kind == LOADING and uniform(state.rng) < state.data.parameters.with_loading:
        seed = stops[seed].before
    count = pick_up(state, seed, string_length(state), NONE)
    backwards = uniform(state.rng) < 0.5
    if state.status.failed:
        return
    before = partner if backwards or stops[partner].kind == START else stops[partner].before
    is_held = False
    for place in range(count):
        is_held |= state.held[place] == partner
    if is_held or uniform(state.rng) < 0.5:
        ends = stops[state.held[0]].node, stops[state.held[count - 1]].node
        before = cheapest_place(state, stops[partner].duty, ends[int(backwards)], ends[1 - int(backwards)])
    put_down(state, NONE, count, before, backwards)


@kernel
def swap(state: State, seed: int) -> None:
    """Two strings of different duties change places, or each goes to the cheapest place in the other's."""
    stops = state.stops.rows
    partner = partner_of(state, seed)
    if uniform(state.rng) < 0.5 and not is_marker(stops[stops[partner].after]):
        partner = stops[partner].after
    if is_marker(stops[partner]) or partner == seed or stops[partner].after == seed or stops[seed].after == partner:
        state.status.failed = True
        return
    is_one_duty = stops[seed].duty == stops[partner].duty
    first_gap = stops[seed].before
    second_gap = stops[partner].before
    middle = pick_up(state, seed, 1 if is_one_duty else string_length(state), NONE)
    end = pick_up(state, partner, 1 if is_one_duty else string_length(state), middle)
    if not (is_one_duty or state.status.failed) and uniform(state.rng) < 0.5:
        last = stops[state.held[end - 1]].node
        first_gap = cheapest_place(state, stops[seed].duty, stops[partner].node, last)
        second_gap = cheapest_place(state, stops[partner].duty, stops[seed].node, stops[state.held[middle - 1]].node)
    put_down(state, NONE, middle, second_gap, uniform(state.rng) < state.data.parameters.backwards)
    put_down(state, middle, end, first_gap, uniform(state.rng) < state.data.parameters.backwards)


@kernel
def swap_tails(state: State, seed: int) -> None:
    """2-opt*. Now and then one tail is a whole duty and the other is empty, which joins the two."""
    stops = state.stops.rows
    partner = partner_of(state, seed)
    if stops[seed].duty == stops[partner].duty:
        state.status.failed = True
        return
    first_gap = seed
    second_gap = partner if stops[partner].kind == START else stops[partner].before
    if uniform(state.rng) < state.data.parameters.join_duties:
        first_gap = stops[start_of(state.data, stops[seed].duty) + 1].before
        second_gap = start_of(state.data, stops[partner].duty)
    middle = pick_up(state, stops[first_gap].after, len(state.held), NONE)
    end = pick_up(state, stops[second_gap].after, len(state.held), middle)
    put_down(state, NONE, middle, second_gap, False)
    put_down(state, middle, end, first_gap, False)


@kernel
def reverse(state: State, seed: int) -> None:
    """2-opt."""
    stops = state.stops.rows
    before = stops[seed].before
    if stops[before].kind == LOADING and uniform(state.rng) < state.data.parameters.with_loading:
        before = stops[before].before
    count = pick_up(state, stops[before].after, 2 + randrange(state.rng, state.data.parameters.longest_reversal), NONE)
    state.status.failed |= count < 2
    put_down(state, NONE, count, before, count > 0)


@kernel
def add_stop(state: State, seed: int) -> None:
    """At a neighbour. Now and then that site's nearest other visit goes, or the vehicle loads again for it."""
    data = state.data
    stops = state.stops.rows
    site = neighbour_of(state, stops[seed].node)
    duty = stops[seed].duty
    other = visit_near(state, site, stops[seed].arrival)
    before = cheapest_place(state, duty, site, site)
    number = new_delivery(state, site, main_product(data, site))
    link(state, number, before)
    draw = uniform(state.rng)
    if draw < data.parameters.with_loading and not state.status.failed:
        load_after(state, before if uniform(state.rng) < 0.5 else number)
    elif draw > 0.5 and other != NONE:
        remove(state, other)


@kernel
def drop_stop(state: State, seed: int) -> None:
    remove(state, seed)


@kernel
def replace_stop(state: State, seed: int) -> None:
    """With one at a neighbour."""
    stop = state.stops.rows[seed]
    site = neighbour_of(state, stop.node)
    duty = stop.duty
    remove(state, seed)
    before = cheapest_place(state, duty, site, site)
    link(state, new_delivery(state, site, main_product(state.data, site)), before)


@kernel
def change_loading(state: State, seed: int) -> None:
    """Remove that of the seed's trip or the next, or add one to its duty, or both."""
    stops = state.stops.rows
    head = stops[seed].head if uniform(state.rng) < 0.5 else stops[stops[seed].head].next_head
    draw = randrange(state.rng, 4)
    if draw and stops[head].kind == LOADING:
        remove(state, head)
    if draw != 1 and not state.status.failed:
        load_after(state, random_stop_in(state, stops[seed].duty))


@kernel
def load_after(state: State, before: int) -> None:
    """At the cheapest depot, or now and then at any."""
    data = state.data
    stop = state.stops.rows[before]
    vehicle = data.vehicles[state.duties.rows[stop.duty].vehicle]
    after = state.stops.rows[stop.after].node
    depot = best_depot(state, vehicle, stop.node, after, randrange(state.rng, data.products), vehicle.capacity)
    if len(data.depots) and uniform(state.rng) < data.parameters.any_depot:
        depot = data.depots[randrange(state.rng, len(data.depots))]
    add_loading(state, depot, before)


@kernel
def change_margin(state: State, seed: int) -> None:
    """Of one delivery, against running short or against not fitting."""
    stop = edit(state.stops, seed)
    step = state.data.parameters.margin_step * (2 * uniform(state.rng) - 1)
    if uniform(state.rng) < 0.5:
        stop.need_margin += step
    else:
        stop.room_margin += step
    state.status.failed = len(state.data.probability) == 1 or stop.earlier == NONE
    push(state.to_fit, stop.node)
    push(state.trips, stop.head)
