"""Trips: which stops share a load, where it is bought, and the room that is left on the vehicle and at the depot."""

from sirp_core.engines.clock.search.state import (
    DELIVERY,
    FIXED,
    FREE,
    LOADING,
    NONE,
    State,
    cargo_at,
    charge,
    drop_at,
    edit,
    is_anchor,
    push,
    start_of,
    vehicle_of,
)
from sirp_core.engines.compiling import kernel
from sirp_core.engines.lots import rounded_down
from sirp_core.engines.numerics import INFINITE, NO_INDEX
from sirp_core.model.arrays import Record


@kernel
def find_trips(state: State, duty: int) -> None:
    """Of a duty, from the head before it to the head after it."""
    stops = state.stops.rows
    last = start_of(state.data, duty) + 1
    head = last if is_anchor(state.data, duty) else last - 1
    while not stops[head].is_head:
        head = stops[head].before
    passed = head == last
    while True:
        passed |= _gather(state, head, last)
        head = stops[head].next_head
        if passed:
            break
        passed = head == last


@kernel
def _gather(state: State, head: int, landmark: int) -> bool:
    """Add up a trip. Returns whether `landmark` is among its stops."""
    data = state.data
    stops = state.stops.rows
    for product in range(data.products):
        cargo = edit(state.cargo, head * data.products + product)
        cargo.load = 0.0
        cargo.source = _source(state, head, product)
    passed = False
    load = 0.0
    here = stops[head].after
    while not stops[here].is_head:
        stop = stops[here]
        passed |= here == landmark
        if stop.head != head:
            edit(state.stops, here).head = head
        if stop.kind == DELIVERY:
            load += stop.load
            for product in range(data.products):
                cargo_at(state, head, product).load += drop_at(state, here, product).quantity
        here = stop.after
    first = edit(state.stops, head)
    state.totals.delivered += load - first.load
    first.load = load
    first.head = head
    first.next_head = here
    push(state.to_weigh, head)
    return passed


@kernel
def _source(state: State, head: int, product: int) -> int:
    """The cheapest of the loadings in a row that end at `head`. A locked one buys what it did, and nothing else."""
    stops = state.stops.rows
    if stops[head].lock != FREE:
        return head if stops[head].kind == LOADING else NONE
    source = NONE
    price = INFINITE
    while stops[head].kind == LOADING and stops[head].lock == FREE:
        if state.data.items[stops[head].node, product].purchase < price:
            source = head
            price = state.data.items[stops[head].node, product].purchase
        head = stops[head].before
    return source


@kernel
def weigh(state: State, head: int) -> None:
    """Work out what a trip buys and has room for, and likewise the next ones while it changes what they start with."""
    data = state.data
    while True:
        following = state.stops.rows[head].next_head
        _weigh_one(state, head)
        if is_anchor(data, state.stops.rows[following].duty):
            return
        carries_on = False
        # What a duty that has begun brings home is not the search's to deliver.
        ending = state.stops.rows[following]
        is_unloaded = ending.kind != LOADING and state.duties.rows[ending.duty].start < data.now
        for product in range(data.products):
            cargo = cargo_at(state, head, product)
            left = cargo.aboard + cargo.bought - cargo.load
            left = left if left > data.tolerance and not is_unloaded else 0.0
            if left != cargo_at(state, following, product).aboard:
                edit(state.cargo, following * data.products + product).aboard = left
                carries_on = True
        if not carries_on:
            return
        head = following


@kernel
def _weigh_one(state: State, head: int) -> None:
    data = state.data
    stop = edit(state.stops, head)
    vehicle = vehicle_of(state, head)
    cost = 0.0
    carried = 0.0
    for product in range(data.products):
        cargo = edit(state.cargo, head * data.products + product)
        _draw(state, cargo.account_row, -cargo.bought)
        if stop.lock == FREE:
            bought = 0.0 if cargo.source == NONE else max(cargo.load - cargo.aboard, 0.0)
            if data.pumping and bought != cargo.bought:
                push(state.to_time, stop.duty)
            cargo.bought = bought
        cargo.account_row = NO_INDEX
        if cargo.source != NONE and not (stop.lock == FIXED and stop.arrival < data.now):
            source = state.stops.rows[cargo.source]
            item = data.items[source.node, product]
            cost += item.purchase * cargo.bought if cargo.bought else 0.0
            if item.account != NO_INDEX:
                cargo.account_row = item.account * data.periods + source.step // data.steps_a_period
                _draw(state, cargo.account_row, cargo.bought)
        carried += _carried(cargo)

    overload = max(carried - vehicle.capacity, 0.0)
    misfit = INFINITE
    for product in range(data.products):
        cargo = cargo_at(state, head, product)
        room = vehicle.capacity - carried + _carried(cargo)
        if cargo.source == NONE or stop.lock != FREE:
            room = min(room, cargo.aboard + cargo.bought)
        cargo.spare = room - cargo.load
        overload = max(overload, -cargo.spare)
        if vehicle.first_set < vehicle.end_set:
            misfit = min(misfit, _carried(cargo) - _compartment_room(state, head, product))
    if vehicle.first_set < vehicle.end_set:
        # One allotment that holds everything is enough, whichever product it was found for.
        for product in range(data.products):
            cargo = cargo_at(state, head, product)
            spare = _compartment_room(state, head, product) - cargo.load
            cargo.spare = min(cargo.spare, spare if misfit > data.tolerance else max(spare, 0.0))
        overload = max(overload, misfit)
    if stop.kind != LOADING and not vehicle.keeps_load:
        overload = carried
    charge(state, stop, cost, breach_of(state, overload), data.prohibitive)
    push(state.trips, head)


@kernel
def _carried(cargo: Record) -> float:
    return max(cargo.aboard + cargo.bought, cargo.load)


@kernel
def breach_of(state: State, excess: float) -> float:
    return 1 + excess / state.data.largest_load if excess > state.data.tolerance else 0.0


@kernel
def _compartment_room(state: State, head: int, product: int) -> float:
    """What is left for a product when each other takes the smallest set that holds it. Negative if none does."""
    data = state.data
    vehicle = vehicle_of(state, head)
    room = data.compartments[vehicle.end_set - 1].size
    taken = 0
    for turn in range(1, data.products):
        load = _carried(cargo_at(state, head, (product + turn) % data.products))
        if load > data.tolerance:
            for place in range(vehicle.first_set, vehicle.end_set):
                candidate = data.compartments[place]
                if candidate.size >= load - data.tolerance and not candidate.members & taken:
                    taken |= candidate.members
                    room -= candidate.size
                    break
            else:
                return -load
    return room


@kernel
def _draw(state: State, row: int, load: float) -> None:
    """Take a load from a depot's account, in the period of that row."""
    if row == NO_INDEX or not load:
        return
    periods = state.data.periods
    for later in range(row, (row // periods + 1) * periods):
        account = edit(state.accounts, later)
        account.left -= load
        charge(state, account, account.holding * account.left, breach_of(state, -account.left), state.data.prohibitive)


@kernel
def release(state: State, head: int) -> None:
    """An edited stop is a head no more."""
    data = state.data
    stop = state.stops.rows[head]
    for product in range(data.products):
        cargo = edit(state.cargo, head * data.products + product)
        _draw(state, cargo.account_row, -cargo.bought)
        cargo.bought = cargo.aboard = 0.0
    state.totals.delivered -= stop.load
    stop.load = 0.0
    charge(state, stop, 0.0, 0.0, data.prohibitive)


@kernel
def spare(state: State, head: int, product: int) -> float:
    """How much more of a product a trip can deliver. Negative if it has too much."""
    data = state.data
    cargo = cargo_at(state, head, product)
    room = cargo.spare
    if cargo.account_row != NO_INDEX:
        unsold = max(cargo.aboard - cargo.load, 0.0)
        for row in range(cargo.account_row, (cargo.account_row // data.periods + 1) * data.periods):
            room = min(room, max(state.accounts.rows[row].left, -cargo.bought) + unsold)
    return rounded_down(room, data.lots[product])


@kernel
def more(state: State, number: int, product: int) -> float:
    """How much a delivery may grow, for all that its trip and its site's stock can tell."""
    data = state.data
    drop = drop_at(state, number, product)
    room = drop.ceiling - drop.quantity
    if data.pumping:
        room = min(room, pumping_room(state, number))
    return rounded_down(room, data.lots[product])


@kernel
def pumping_room(state: State, number: int) -> float:
    """The load that the duty has time to take on and deliver there."""
    rate = _pumping_rate(state, number)
    return max(state.duties.rows[state.stops.rows[number].duty].spare_minutes, 0.0) / rate if rate else INFINITE


@kernel
def _pumping_rate(state: State, number: int) -> float:
    stops = state.stops.rows
    nodes = state.data.nodes
    return nodes[stops[number].node].minutes_per_load + nodes[stops[stops[number].head].node].minutes_per_load


@kernel
def less(state: State, number: int, product: int) -> float:
    """How much a delivery may shrink."""
    stop = state.stops.rows[number]
    drop = drop_at(state, number, product)
    return rounded_down(min(drop.quantity - drop.floor, stop.load - stop.least), state.data.lots[product])


@kernel
def deliver(state: State, number: int, product: int, extra: float) -> None:
    """Change a delivery. Pricing its site is left to the caller."""
    data = state.data
    stop = edit(state.stops, number)
    stop.load += extra
    edit(state.drops, number * data.products + product).quantity += extra
    edit(state.stops, stop.head).load += extra
    edit(state.cargo, stop.head * data.products + product).load += extra
    state.totals.delivered += extra
    weigh(state, stop.head)
    if data.pumping:
        edit(state.duties, stop.duty).spare_minutes -= extra * _pumping_rate(state, number)
        push(state.to_time, stop.duty)


@kernel
def loaded_at(state: State, loading: int, product: int) -> float:
    stops = state.stops.rows
    load = 0.0
    head = loading
    while stops[head].kind == LOADING:
        cargo = cargo_at(state, head, product)
        load += cargo.bought if cargo.source == loading else 0.0
        head = stops[head].after
    return load
