"""What follows from a move's edits: trips, times, quantities and cost, in that order, while it can still pay."""

from sirp_core.engines.clock.search.editing import add_loading, best_depot, detour, tidy
from sirp_core.engines.clock.search.flow import balance
from sirp_core.engines.clock.search.loads import find_trips, weigh
from sirp_core.engines.clock.search.state import (
    DELIVERY,
    END,
    FIXED,
    LOADING,
    NO_DEPOT,
    NONE,
    State,
    cargo_at,
    clear,
    is_anchor,
    objective,
    pop,
)
from sirp_core.engines.clock.search.timing import measure, time_duties
from sirp_core.engines.compiling import kernel

_ROUNDS = 3
"""Where pumping takes time, quantities and times depend on each other. The last round changes no quantity."""
_WORK_A_DUTY = 2e-7


@kernel
def settle(state: State, reloads: bool, adjust: bool, fill: bool) -> bool:
    """Returns whether the duties can be driven, and may end below the limit. `reloads` splits overloaded trips."""
    data = state.data
    update_trips(state)
    if reloads and not state.status.failed:
        for head in state.trips.entries[: state.trips.size[0]]:
            if state.stops.rows[head].is_head and state.stops.rows[head].breach and _split(state, head):
                update_trips(state)
    for number in state.to_time.entries[: state.to_time.size[0]]:
        if state.duties.rows[number].active and not is_anchor(data, number) and not state.status.failed:
            state.status.failed = not measure(state, number)
    for turn in range(_ROUNDS):
        if state.status.failed or (turn == 0 and _is_out_of_reach(state)) or not time_duties(state):
            return False
        update_trips(state)
        if turn == 0 and _is_out_of_reach(state):
            return False
        if turn > 0 and not state.to_fit.size[0]:
            break
        balance(state, adjust and turn < _ROUNDS - 1, fill)
    return not state.status.failed


@kernel
def update_trips(state: State) -> None:
    changed = state.to_load
    place = 0
    while place < changed.size[0]:
        tidy(state, changed.entries[place])
        place += 1
    if state.status.failed:
        return
    for number in changed.entries[: changed.size[0]]:
        if state.duties.rows[number].active:
            find_trips(state, number)
            state.status.work += _WORK_A_DUTY
    clear(changed)
    while state.to_weigh.size[0]:
        weigh(state, pop(state.to_weigh))


@kernel
def _is_out_of_reach(state: State) -> bool:
    """Even if the sites that it touches came to cost nothing, and the trips were neither overloaded nor had room."""
    data = state.data
    stops = state.stops.rows
    least = objective(state)
    for site in state.sites.edited.entries[: state.sites.edited.size[0]]:
        least -= state.sites.rows[site].cost + state.weights[site] * state.sites.rows[site].breach
    for head in state.trips.entries[: state.trips.size[0]]:
        if stops[head].is_head:
            least -= stops[head].breach * data.prohibitive + (0.0 if data.full_range else stops[head].cost)
            if state.stops.edited.holds[head]:
                least -= state.status.reward * max(cargo_at(state, head, 0).spare, 0.0)
    for row in state.accounts.edited.entries[: state.accounts.edited.size[0]]:
        least -= state.accounts.rows[row].breach * data.prohibitive
    state.status.leeway = state.status.limit + state.status.optimism - least
    return state.status.leeway < 0


@kernel
def _split(state: State, head: int) -> bool:
    """Add a loading to an overloaded trip, if that costs less than the load that it saves. Returns whether it did."""
    data = state.data
    stops = state.stops.rows
    first = stops[head]
    product = 0
    for other in range(data.products):
        if cargo_at(state, head, other).spare < cargo_at(state, head, product).spare:
            product = other
    excess = -cargo_at(state, head, product).spare
    price = data.parameters.reload_price * data.stop_cost / data.largest_load
    chosen = NONE
    depot = NO_DEPOT
    cheapest = price * excess
    delivered = 0.0
    here = head
    while here != first.next_head:
        stop = stops[here]
        following = stops[stop.after]
        delivered += stop.load if stop.kind == DELIVERY else 0.0
        duty = state.duties.rows[stop.duty]
        if stop.kind != END and following.lock != FIXED and not is_anchor(data, stop.duty):
            vehicle = data.vehicles[duty.vehicle]
            rest = first.load - delivered
            source = best_depot(state, vehicle, stop.node, following.node, product, rest)
            is_new_trip = stop.kind == DELIVERY and following.kind == DELIVERY
            is_useful = following.kind != LOADING and (stop.kind != LOADING or not data.full_range)
            if source != NO_DEPOT and is_useful and not (is_new_trip and duty.trips >= vehicle.max_trips):
                rate = vehicle.cost_per_minute + data.drivers[duty.driver].cost_per_minute
                minutes = detour(data.minutes, stop.node, source, following.node) + data.nodes[source].service_minutes
                cost = vehicle.cost_factor * detour(data.cost, stop.node, source, following.node) + rate * minutes
                cost += price * (max(excess - rest, 0.0) + max(rest - vehicle.capacity, 0.0))
                if cost < cheapest:
                    chosen = here
                    depot = source
                    cheapest = cost
        here = stop.after
    if chosen != NONE:
        add_loading(state, depot, chosen)
    return chosen != NONE
