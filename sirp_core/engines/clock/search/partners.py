"""What a move draws at random: its seed, and stops, duties and times that are near it."""

from sirp_core.engines.clock.search.state import DELIVERY, END, FIXED, NONE, State, start_of
from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import randrange, uniform
from sirp_core.engines.numerics import INFINITE

_MOST_DRAWS = 16


@kernel
def draw_seed(state: State) -> int:
    """A delivery that can change, or NONE."""
    first = start_of(state.data, len(state.duties.rows))
    for _ in range(_MOST_DRAWS):
        number = first + randrange(state.rng, state.status.used_stops - first)
        if state.stops.rows[number].kind == DELIVERY and state.stops.rows[number].lock != FIXED:
            return number
    return NONE


@kernel
def neighbour_of(state: State, site: int) -> int:
    """The nearer, the likelier. It may be the site itself."""
    neighbours = state.data.neighbours[site]
    return neighbours[int(uniform(state.rng) ** state.data.parameters.nearness_power * len(neighbours))]


@kernel
def visit_near(state: State, site: int, minute: float) -> int:
    """The site's nearest to that time, or NONE."""
    stops = state.stops.rows
    number = stops[site].later
    while number != NONE and stops[number].later != NONE:
        if stops[number].arrival + stops[stops[number].later].arrival > 2 * minute:
            break
        number = stops[number].later
    return number


@kernel
def time_offset(state: State, longest: float) -> float:
    """Whole minutes either way, mostly few."""
    draw = 2 * uniform(state.rng) - 1
    return (longest * draw * abs(draw)) // 1


@kernel
def duty_near(state: State, seed: int) -> int:
    """The nearest in time of a few that are drawn; the seed's own if there is no other."""
    duties = state.duties.rows
    stop = state.stops.rows[seed]
    first = len(state.data.vehicles) + len(state.data.drivers)
    chosen = stop.duty
    nearest = INFINITE
    draws = 1 + int(uniform(state.rng) * state.data.periods * state.data.parameters.duties_a_day)
    for _ in range(draws):
        number = first + randrange(state.rng, state.status.used_duties - first)
        apart = abs(duties[number].start - duties[stop.duty].start)
        if duties[number].active and number != stop.duty and apart < nearest:
            chosen = number
            nearest = apart
    return chosen


@kernel
def random_stop_in(state: State, duty: int) -> int:
    """Any but its END."""
    stops = state.stops.rows
    chosen = here = start_of(state.data, duty)
    count = 0
    while stops[here].kind != END:
        count += 1
        chosen = here if uniform(state.rng) * count < 1 else chosen
        here = stops[here].after
    return chosen


@kernel
def partner_of(state: State, seed: int) -> int:
    """A neighbour's visit near the seed's time, or else any stop of a duty that is."""
    data = state.data
    stop = state.stops.rows[seed]
    if uniform(state.rng) > data.parameters.any_partner:
        when = stop.arrival + time_offset(state, data.nodes[stop.node].cycle)
        partner = visit_near(state, neighbour_of(state, stop.node), when)
        if partner != NONE and partner != seed:
            return partner
    return random_stop_in(state, stop.duty if uniform(state.rng) < data.parameters.own_duty else duty_near(state, seed))
