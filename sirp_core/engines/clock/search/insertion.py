"""The recreate step: sites that are short get a visit where it is cheapest, in a duty that exists or in a new one."""

from sirp_core.engines.clock.search.editing import (
    add_loading,
    link,
    new_stop,
    open_duty,
    remove,
)
from sirp_core.engines.clock.search.needs import find_need
from sirp_core.engines.clock.search.places import find_place
from sirp_core.engines.clock.search.settling import settle
from sirp_core.engines.clock.search.state import (
    DELIVERY,
    FREE,
    NO_DEPOT,
    NONE,
    State,
    clear,
    discard,
    drop_at,
    edit,
    push,
    start_of,
    take,
)
from sirp_core.engines.clock.search.timing import drive, measure
from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import randrange, uniform
from sirp_core.engines.intrinsics import inlined
from sirp_core.engines.numerics import INFINITE

_MOST_TRIES = 3
_BY_CHANCE, _BY_URGENCY, _BY_DISTANCE, _BY_SHORTAGE = range(4)


@inlined
def recreate(state: State, most: int) -> bool:
    """Make up to that many visits to the sites in `state.short`. Returns whether the move can go on."""
    data = state.data
    rng = state.rng
    order = randrange(rng, _BY_SHORTAGE + 1)
    # A new duty seldom pays for its first stop alone, so now and then it is charged less.
    duty_share = uniform(rng) if uniform(rng) < data.parameters.cheap_duty else 1.0
    for _ in range(most):
        if not state.short.size[0]:
            break
        site = take(state.short, _next_place(state, order))
        shortage = state.sites.rows[site].shortage
        if not find_need(state, site):
            continue
        is_ejected = _eject(state)
        if not (is_ejected or _hasten(state) or _visit(state, duty_share)):
            state.status.optimism -= shortage
            state.status.leeway -= shortage
            if state.status.leeway < 0:
                return False
            continue
        if not settle(state, True, True, False):
            return False
        if is_ejected or 0 < state.sites.rows[site].shortage < shortage:
            push(state.short, site)
        else:
            discard(state.short, site)
    return True


@kernel
def _next_place(state: State, order: int) -> int:
    chosen = 0
    best = -INFINITE
    for place in range(state.short.size[0]):
        site = state.short.entries[place]
        key = 1 + uniform(state.rng)
        if order == _BY_URGENCY:
            key *= -state.data.nodes[site].cycle
        elif order == _BY_DISTANCE:
            key *= state.data.nodes[site].round_trip
        elif order == _BY_SHORTAGE:
            key *= state.data.items[site, 0].daily
        if key > best:
            chosen = place
            best = key
    return chosen


@kernel
def _eject(state: State) -> bool:
    """Remove a visit that its trip leaves short, if no second one could be in time. Returns whether it did."""
    data = state.data
    need = state.need
    stop = state.stops.rows[need.stop]
    if stop.kind != DELIVERY or stop.lock != FREE or data.nodes[need.site].max_stops > 1:
        return False
    is_cut = drop_at(state, need.stop, need.product).down < -data.tolerance
    is_same_period = need.dry // data.steps_a_period == stop.step // data.steps_a_period
    if not (is_cut and is_same_period) or uniform(state.rng) > data.parameters.eject:
        return False
    remove(state, need.stop)
    return True


@kernel
def _hasten(state: State) -> bool:
    """If the next visit is only a little late, perhaps bring its duty forward. Returns whether it did."""
    need = state.need
    later = state.stops.rows[need.stop].later if need.stop != NONE else NONE
    if later == NONE:
        return False
    stop = state.stops.rows[later]
    duty = state.duties.rows[stop.duty]
    late = stop.arrival - need.due
    if not 0 < late < min(stop.advance, uniform(state.rng) * state.data.parameters.hasten_minutes):
        return False
    edit(state.duties, stop.duty).start -= late
    duty.urgent = True
    push(state.to_time, stop.duty)
    return True


@kernel
def _visit(state: State, duty_share: float) -> bool:
    """Meet `state.need` at the best place that can be driven. Returns whether there was one that pays."""
    place = state.place
    clear(state.tried)
    for _ in range(_MOST_TRIES):
        if not find_place(state, duty_share):
            return False
        if place.before == NONE:
            number = open_duty(state, place.vehicle, place.driver, place.start)
            _insert(state, start_of(state.data, number))
            return True

        number = state.stops.rows[place.before].duty
        duty = edit(state.duties, number)
        start = duty.start
        stop = _insert(state, place.before)
        duty.start -= place.advance
        if state.status.failed or (measure(state, number) and drive(state, number)):
            return True
        if place.depot != NO_DEPOT:
            remove(state, state.stops.rows[stop].before if place.loads_first else state.stops.rows[stop].after)
        remove(state, stop)
        duty.start = start
        state.status.failed |= not (measure(state, number) and drive(state, number))
        if state.status.failed:
            return True
        push(state.tried, number)
    return False


@kernel
def _insert(state: State, before: int) -> int:
    place = state.place
    number = new_delivery(state, state.need.site, state.need.product)
    if state.need.stop == NONE:
        state.stops.rows[number].opens = state.need.opens
        state.stops.rows[number].closes = state.need.closes
    link(state, number, before)
    if place.depot != NO_DEPOT:
        add_loading(state, place.depot, before if place.loads_first else number)
    return number


@kernel
def new_delivery(state: State, site: int, product: int) -> int:
    """With the least that the site takes, to begin with."""
    data = state.data
    number = new_stop(state, site)
    least = data.visits[site, 0].least if data.products == 1 else data.items[site, product].least
    state.stops.rows[number].load = drop_at(state, number, product).quantity = least
    return number
