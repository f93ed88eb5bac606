"""Ruins: moves that remove visits, and leave it to `insertion` to make new ones."""

from sirp_core.engines.clock.search.duty_moves import reassign
from sirp_core.engines.clock.search.editing import (
    close_duty,
    is_marker,
    remove,
)
from sirp_core.engines.clock.search.partners import (
    visit_near,
)
from sirp_core.engines.clock.search.state import (
    DELIVERY,
    END,
    FREE,
    LOADING,
    NONE,
    State,
    edit,
    push,
    start_of,
)
from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import randrange, uniform
from sirp_core.engines.numerics import NEVER

_WORK_A_SITE = 5e-9


@kernel
def ruin_strings(state: State, seed: int) -> None:
    """Strings of stops near the seed in place and time, one from each duty (Christiaens and Vanden Berghe, 2020)."""
    data = state.data
    stops = state.stops.rows
    node = stops[seed].node
    when = stops[seed].arrival
    strings = 1 + randrange(state.rng, data.parameters.most_strings)
    for site in data.neighbours[node]:
        here = visit_near(state, site, when)
        if here == NONE or state.to_time.holds[stops[here].duty]:
            continue
        if abs(stops[here].arrival - when) > data.parameters.ruin_minutes:
            continue
        length = 1 + int(uniform(state.rng) ** 2 * data.parameters.longest_ruin)
        for _ in range(randrange(state.rng, length)):
            here = here if is_marker(stops[stops[here].before]) else stops[here].before
        for _ in range(length):
            following = stops[here].after
            if stops[here].kind == DELIVERY and stops[here].lock == FREE:
                remove(state, here)
            if is_marker(stops[following]):
                break
            here = following
        strings -= 1
        if not strings:
            break
    _drop_loadings(state)
    # Another vehicle pays only together with other stops.
    if state.to_time.size[0] and uniform(state.rng) < data.parameters.reassign_ruined:
        reassign(state, state.to_time.entries[0], 0.0)


@kernel
def ruin_sites(state: State, seed: int) -> None:
    """The visits to a few neighbours, for a while or from the seed's time on."""
    data = state.data
    stops = state.stops.rows
    node = stops[seed].node
    reach = data.nodes[node].cycle * data.parameters.ruin_cycles * uniform(state.rng)
    opens = stops[seed].arrival - reach
    closes = stops[seed].arrival + (reach if uniform(state.rng) < 0.5 else NEVER)
    most = data.parameters.longest_ruin
    for site in data.neighbours[node, : 1 + int(uniform(state.rng) ** 2 * data.parameters.most_sites)]:
        here = stops[site].later
        while here != NONE and most:
            later = stops[here].later
            if opens <= stops[here].arrival <= closes and stops[here].lock == FREE:
                remove(state, here)
                most -= 1
            here = later
    _drop_loadings(state)


@kernel
def ruin_trip(state: State, seed: int) -> None:
    """The seed's trip with its loading, or its whole duty."""
    stops = state.stops.rows
    head = stops[seed].head
    if uniform(state.rng) < 0.5:
        close_duty(state, stops[seed].duty)
        return
    member = stops[head].after
    end = stops[head].next_head
    while member != end and not state.status.failed:
        following = stops[member].after
        if stops[member].kind == DELIVERY:
            remove(state, member)
        member = following
    if stops[head].kind == LOADING:
        remove(state, head)


@kernel
def _drop_loadings(state: State) -> None:
    """Some of those in the ruined duties. One that is still needed comes back when its trip is found overloaded."""
    data = state.data
    stops = state.stops.rows
    for number in state.to_time.entries[: state.to_time.size[0]]:
        here = stops[start_of(data, number)].after
        while stops[here].kind != END and not state.status.failed:
            following = stops[here].after
            is_free_loading = stops[here].kind == LOADING and stops[here].lock == FREE
            if is_free_loading and uniform(state.rng) < data.parameters.drop_loading:
                remove(state, here)
            here = following


@kernel
def serve_short_sites(state: State, seed: int) -> None:
    """One that is short, and some of its neighbours that are."""
    data = state.data
    first = randrange(state.rng, data.sites)
    state.status.work += _WORK_A_SITE * data.sites
    for turn in range(data.sites):
        site = 1 + (first + turn) % data.sites
        if state.sites.rows[site].shortage > data.parameters.notable_shortage * data.stop_cost * uniform(state.rng):
            for other in data.neighbours[site, : 1 + int(uniform(state.rng) ** 3 * data.parameters.longest_ruin)]:
                if state.sites.rows[other].shortage > 0:
                    edit(state.sites, other)
                    push(state.short, other)
            return
    state.status.failed = True
