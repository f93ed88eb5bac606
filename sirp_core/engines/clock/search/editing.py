"""The edits that make up moves. Each queues what must be worked out again, and fails the move if it breaks a lock."""

from sirp_core.engines.clock.search.data import SearchData
from sirp_core.engines.clock.search.loads import release
from sirp_core.engines.clock.search.state import (
    DELIVERY,
    END,
    FIXED,
    FREE,
    LOADING,
    NO_DEPOT,
    NONE,
    START,
    UNUSED,
    State,
    charge,
    edit,
    is_anchor,
    push,
    start_of,
)
from sirp_core.engines.compiling import hot_entry_kernel, kernel
from sirp_core.engines.draws import uniform
from sirp_core.engines.intrinsics import by_reference
from sirp_core.engines.numerics import INFINITE, NEVER, NO_INDEX
from sirp_core.model.arrays import Ints, Record


@kernel
def new_stop(state: State, node: int) -> int:
    """In no duty yet. A search has room for several times the stops that any sound plan has."""
    data = state.data
    unused = edit(state.stops, NONE)
    number = unused.after
    stop = edit(state.stops, number)
    if stop.after == NONE:
        state.status.failed = True
    else:
        unused.after = stop.after
    state.status.used_stops = max(state.status.used_stops, number + 1)
    stop.node = node
    stop.kind = DELIVERY if 0 < node <= data.sites else LOADING
    stop.is_head = stop.kind == LOADING
    stop.was_locked = False
    stop.earlier = stop.later = stop.head = NONE
    stop.load = stop.least = stop.pause = stop.need_margin = stop.room_margin = 0.0
    stop.opens = -NEVER
    stop.closes = NEVER
    for product in range(data.products):
        edit(state.drops, number * data.products + product).quantity = 0.0
    return number


@kernel
def link(state: State, number: int, before: int) -> None:
    """Put a stop into a duty, right after `before`."""
    if state.status.failed:
        return
    stop = edit(state.stops, number)
    previous = edit(state.stops, before)
    following = edit(state.stops, previous.after)
    stop.duty = previous.duty
    stop.before = before
    stop.after = previous.after
    previous.after = following.before = number
    state.status.failed = following.lock == FIXED
    changed(state, stop.duty)


@kernel
def unlink(state: State, number: int) -> None:
    if state.status.failed:
        return
    stop = edit(state.stops, number)
    edit(state.stops, stop.before).after = stop.after
    edit(state.stops, stop.after).before = stop.before
    stop.pause = 0.0
    state.status.failed = stop.lock != FREE
    changed(state, stop.duty)
    if stop.kind == DELIVERY:
        edit(state.sites, stop.node)


@kernel
def remove(state: State, number: int) -> None:
    unlink(state, number)
    if state.status.failed:
        return
    stop = state.stops.rows[number]
    if stop.kind == LOADING:
        release(state, number)
    elif stop.earlier != NONE:
        _leave_site(state, stop)
    unused = edit(state.stops, NONE)
    stop.kind = UNUSED
    stop.is_head = False
    stop.after = unused.after
    unused.after = number


@kernel
def changed(state: State, duty: int) -> None:
    push(state.to_load, duty)
    push(state.to_time, duty)


@kernel
def file_at_site(state: State, number: int, step: int) -> None:
    """Give a delivery its step, and its place among its site's."""
    stops = state.stops.rows
    stop = stops[number]
    earlier = stop.node
    if stop.earlier != NONE:
        earlier = stop.earlier
        _leave_site(state, stop)
    while stops[earlier].step > step:
        earlier = stops[earlier].earlier
    while stops[earlier].later != NONE and stops[stops[earlier].later].step <= step:
        earlier = stops[earlier].later
    stop.step = step
    stop.earlier = earlier
    stop.later = stops[earlier].later
    edit(state.stops, earlier).later = number
    if stop.later != NONE:
        edit(state.stops, stop.later).earlier = number
    push(state.trips, stop.head)
    _stir(state, stop)


@kernel
def _leave_site(state: State, stop: Record) -> None:
    edit(state.stops, stop.earlier).later = stop.later
    if stop.later != NONE:
        edit(state.stops, stop.later).earlier = stop.earlier
    _stir(state, stop)


@kernel
def _stir(state: State, stop: Record) -> None:
    """A visit has come, gone or moved. The trips of those beside it may now deliver more."""
    edit(state.sites, stop.node)
    push(state.to_fit, stop.node)
    push(state.trips, state.stops.rows[stop.earlier].head)
    push(state.trips, state.stops.rows[stop.later].head)


@kernel
def open_duty(state: State, vehicle: int, driver: int, start: float) -> int:
    """An empty one. Returns its number."""
    data = state.data
    number = len(data.vehicles) + len(data.drivers)
    while state.duties.rows[number].active:
        number += 1
    if number == len(state.duties.rows) - 1:
        state.status.failed = True
    state.status.used_duties = max(state.status.used_duties, number + 1)
    duty = edit(state.duties, number)
    duty.lock = FREE
    duty.was_locked = duty.fetches = False
    duty.end = start
    place_duty(state, number, vehicle, driver, start)
    return number


@kernel
def place_duty(state: State, number: int, vehicle: int, driver: int, start: float) -> None:
    """Among those of the vehicle and of the driver, in order of their starts."""
    if state.status.failed:
        return
    data = state.data
    duties = state.duties.rows
    stops = state.stops.rows
    duty = edit(state.duties, number)
    duty.active = True
    duty.vehicle = vehicle
    duty.driver = driver
    duty.end += start - duty.start
    duty.start = start

    following = duties[len(data.vehicles) + driver].following
    while duties[following].start <= start:
        following = duties[following].following
    duty.following = following
    duty.previous = duties[following].previous
    edit(state.duties, duty.previous).following = number
    edit(state.duties, following).previous = number

    following = next_of_vehicle(state, vehicle)
    while duties[following].start <= start:
        following = next_of_vehicle(state, following)
    first = edit(state.stops, start_of(data, number))
    last = edit(state.stops, start_of(data, number) + 1)
    last.after = start_of(data, following)
    first.before = stops[last.after].before
    edit(state.stops, first.before).after = start_of(data, number)
    edit(state.stops, last.after).before = start_of(data, number) + 1
    first.node = last.node = data.vehicles[vehicle].home
    last.is_head = not data.vehicles[vehicle].keeps_load
    changed(state, number)


@kernel
def lift_duty(state: State, number: int) -> None:
    """Take it, with its stops, from its vehicle and its driver."""
    duty = edit(state.duties, number)
    state.status.failed |= duty.lock != FREE
    if state.status.failed:
        return
    duty.active = False
    edit(state.duties, duty.previous).following = duty.following
    edit(state.duties, duty.following).previous = duty.previous
    first = state.stops.rows[start_of(state.data, number)]
    last = edit(state.stops, start_of(state.data, number) + 1)
    edit(state.stops, first.before).after = last.after
    edit(state.stops, last.after).before = first.before
    push(state.to_load, state.stops.rows[first.before].duty)
    if last.is_head:
        release(state, start_of(state.data, number) + 1)
        last.is_head = False
    charge(state, duty, 0.0, 0.0, 0.0)


@kernel
def close_duty(state: State, number: int) -> None:
    first = state.stops.rows[start_of(state.data, number)]
    while state.stops.rows[first.after].kind != END and not state.status.failed:
        remove(state, first.after)
    lift_duty(state, number)


@kernel
def next_of_vehicle(state: State, duty: int) -> int:
    stops = state.stops.rows
    return stops[stops[start_of(state.data, duty) + 1].after].duty


@kernel
def previous_of_vehicle(state: State, duty: int) -> int:
    stops = state.stops.rows
    return stops[stops[start_of(state.data, duty)].before].duty


@kernel
def detour(matrix: Record, before: int, node: int, after: int) -> float:
    return matrix[before, node] + matrix[node, after] - matrix[before, after]


@kernel
def best_depot(state: State, vehicle: Record, before: int, after: int, product: int, load: float) -> int:
    """The node at which that load is cheapest to fetch between two others, or NO_DEPOT."""
    data = state.data
    chosen = NO_DEPOT
    cheapest = INFINITE / 2
    for depot in data.depots:
        cost = vehicle.cost_factor * detour(data.cost, before, depot, after)
        cost += vehicle.cost_per_minute * detour(data.minutes, before, depot, after)
        item = data.items[depot, product]
        cost += item.purchase * max(load, 1.0)
        if item.account != NO_INDEX:
            lacking = max(load - state.accounts.rows[(item.account + 1) * data.periods - 1].left, 0.0)
            cost += uniform(state.rng) * data.parameters.reload_price * data.stop_cost * lacking / data.largest_load
        if data.admits[depot, vehicle.type] and cost < cheapest:
            chosen = depot
            cheapest = cost
    return chosen


@kernel
def add_loading(state: State, depot: int, before: int) -> None:
    if depot == NO_DEPOT:
        state.status.failed = True
    else:
        link(state, new_stop(state, depot), before)


@kernel
def tidy(state: State, number: int) -> None:
    """Close a duty that delivers nothing, drop the loadings that cannot serve, and load a vehicle that leaves empty."""
    data = state.data
    stops = state.stops.rows
    duty = state.duties.rows[number]
    if is_anchor(data, number) or not duty.active:
        return
    vehicle = data.vehicles[duty.vehicle]
    delivers = False
    here = stops[start_of(data, number)].after
    while stops[here].kind != END and not state.status.failed:
        stop = stops[here]
        following = stop.after
        delivers |= stop.kind == DELIVERY
        if stop.kind == LOADING and stop.lock == FREE:
            again = stops[following].kind == LOADING and (data.full_range or stops[following].node == stop.node)
            if again or (stops[following].kind == END and not vehicle.keeps_load):
                remove(state, here)
        here = following
    first = stops[start_of(data, number)]
    fetches = duty.fetches and vehicle.keeps_load and stops[first.after].kind == LOADING
    if not (delivers or fetches) and duty.lock == FREE:
        close_duty(state, number)
    elif stops[first.after].kind == DELIVERY and not vehicle.keeps_load and duty.lock != FIXED:
        site = stops[first.after].node
        depot = best_depot(state, vehicle, first.node, site, main_product(data, site), vehicle.capacity)
        add_loading(state, depot, start_of(data, number))


@kernel
def main_product(data: SearchData, site: int) -> int:
    """That which it sells most of."""
    chosen = 0
    for product in range(data.products):
        if data.items[site, product].daily > data.items[site, chosen].daily:
            chosen = product
    return chosen


@kernel
def is_marker(stop: Record) -> bool:
    return stop.kind == START or stop.kind == END


@hot_entry_kernel
def add_empty_stops(whole: State, vehicle: int, driver: int, start: float, nodes: Ints, numbers: Ints) -> int:
    """A duty whose details the caller fills in. Its stops' numbers are put in `numbers`, and its own is returned."""
    state = by_reference(whole)
    duty = open_duty(state, vehicle, driver, start)
    before = start_of(state.data, duty)
    numbers[-1] = before + 1
    for place in range(len(nodes) - 1):
        numbers[place] = new_stop(state, nodes[place])
        link(state, numbers[place], before)
        before = numbers[place]
        for product in range(state.data.products):
            edit(state.cargo, before * state.data.products + product).account_row = NO_INDEX
    return duty
