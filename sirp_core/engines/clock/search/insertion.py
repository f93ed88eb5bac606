"""The recreate step: sites that are short get a visit where it is cheapest, in a duty that exists or in a new one."""

from sirp_core.engines.clock.search.editing import (
    add_loading,
    best_depot,
    detour,
    link,
    new_stop,
    open_duty,
    remove,
)
from sirp_core.engines.clock.search.needs import find_need, lateness_cost, room_at
from sirp_core.engines.clock.search.settling import settle
from sirp_core.engines.clock.search.state import (
    DELIVERY,
    END,
    FIXED,
    LOADING,
    NO,
    NO_DEPOT,
    NONE,
    YES,
    State,
    cargo_at,
    drop_at,
    edit,
    push,
    start_of,
    take,
)
from sirp_core.engines.clock.search.timing import drive, free_start, measure, needed_next, ready, step_at, window_at
from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import randrange, uniform
from sirp_core.engines.numerics import INFINITE, NEVER, TIME_TOLERANCE
from sirp_core.model.arrays import Record

_WORK_A_DUTY = 2e-9
_WORK_A_PLACE = 5e-9
_WORK_AN_OFFER = 3e-8
_MOST_TRIES = 3
_BY_CHANCE, _BY_URGENCY, _BY_DISTANCE, _BY_SHORTAGE = range(4)


@kernel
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
        if not find_need(state, site) or not (_hasten(state) or _visit(state, duty_share)):
            continue
        if not settle(state, YES, YES, NO):
            return False
        if 0 < state.sites.rows[site].shortage < shortage:
            push(state.short, site)
        elif state.short.holds[site] and state.sites.rows[site].shortage >= shortage:
            for place in range(state.short.size[0]):
                if state.short.entries[place] == site:
                    take(state.short, place)
                    break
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
    refused = state.held[:_MOST_TRIES]
    for attempt in range(_MOST_TRIES):
        place.score = INFINITE
        for number in range(len(state.data.vehicles) + len(state.data.drivers), state.status.used_duties):
            duty = state.duties.rows[number]
            state.status.work += _WORK_A_DUTY
            if duty.active and duty.end >= state.need.opens and duty.start <= _last_start(state):
                is_refused = False
                for earlier in range(attempt):
                    is_refused |= refused[earlier] == number
                if not is_refused:
                    _offer_duty(state, number)
        _offer_new_duty(state, duty_share)
        if place.score >= INFINITE:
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
        refused[attempt] = number
    return False


@kernel
def _last_start(state: State) -> float:
    """Of a duty that is worth a look: once a good place is known, only of one that could be in time."""
    need = state.need
    reach = need.due + state.data.parameters.hasten_minutes
    return need.closes if state.place.score >= need.cost * state.data.parameters.least_breach else reach


@kernel
def _insert(state: State, before: int) -> int:
    place = state.place
    number = new_delivery(state, state.need.site, state.need.product)
    link(state, number, before)
    if place.depot != NO_DEPOT:
        add_loading(state, place.depot, before if place.loads_first else number)
    return number


@kernel
def new_delivery(state: State, site: int, product: int) -> int:
    """With the least that the site takes, to begin with."""
    data = state.data
    number = new_stop(state, site)
    least = data.visits[site, 0].least if data.products == 1 else 0.0
    state.stops.rows[number].load = drop_at(state, number, product).quantity = least
    return number


@kernel
def _offer_duty(state: State, number: int) -> None:
    """Judge each place in a duty, first by its detour and then by its time."""
    data = state.data
    stops = state.stops.rows
    need = state.need
    site = need.site
    duty = state.duties.rows[number]
    vehicle = data.vehicles[duty.vehicle]
    if not data.admits[site, vehicle.type]:
        return
    driver = data.drivers[duty.driver]
    rate = vehicle.cost_per_minute + driver.cost_per_minute
    service = data.nodes[site].service_minutes + data.nodes[site].minutes_per_load * need.load
    here = start_of(data, number)
    while stops[here].kind != END:
        before = here
        stop = stops[before]
        here = stop.after
        following = stops[here]
        state.status.work += _WORK_A_PLACE
        cost = vehicle.cost_factor * detour(data.cost, stop.node, site, following.node)
        if cost >= state.place.score or following.lock == FIXED or site == stop.node or site == following.node:
            continue
        driving = detour(data.minutes, stop.node, site, following.node)
        cost += rate * (driving + service)
        if cost >= state.place.score or uniform(state.rng) < data.parameters.blink:
            continue
        _offer_place(state, before, cost, driving, service)


@kernel
def _offer_place(state: State, before: int, cost: float, driving: float, service: float) -> None:
    """The visit alone, and if its trip is too full, with a loading before it or after it."""
    data = state.data
    stops = state.stops.rows
    site = state.need.site
    stop = stops[before]
    following = stops[stop.after]
    duty = state.duties.rows[stop.duty]
    vehicle = data.vehicles[duty.vehicle]
    arrival = _arrival(state, before, driving, service, data.minutes[stop.node, site])
    if arrival >= NEVER:
        return
    room = room_at(state, step_at(data, arrival))
    if room <= 0:
        return

    behind, can_give = _loads_around(state, before)
    free = max(cargo_at(state, stop.head, state.need.product).spare, 0.0)
    has_product = free > 0 or cargo_at(state, stop.head, state.need.product).load > 0
    has_product |= cargo_at(state, stop.head, state.need.product).source != NONE
    if has_product and (stop.kind == DELIVERY or following.kind == DELIVERY or duty.trips < vehicle.max_trips):
        _consider(state, before, cost, driving, arrival, min(room, free + can_give), free, NO_DEPOT, NO)
    if min(room, state.need.useful) <= free or duty.trips >= vehicle.max_trips + int(following.kind == LOADING):
        return

    rate = vehicle.cost_per_minute + data.drivers[duty.driver].cost_per_minute
    for side in range(2):
        loads_first = side == 0
        origin, destination = (stop.node, site) if loads_first else (site, following.node)
        if not loads_first and (following.kind != DELIVERY or not has_product):
            continue
        depot = best_depot(data, vehicle, origin, destination, state.need.product, room)
        if depot == NO_DEPOT or (stop.kind == LOADING and loads_first and data.full_range):
            continue
        further = detour(data.minutes, origin, depot, destination)
        loading = data.nodes[depot].service_minutes + vehicle.reload_minutes
        dearer = cost + vehicle.cost_factor * detour(data.cost, origin, depot, destination) + rate * (further + loading)
        if dearer < state.place.score:
            lead = data.minutes[stop.node, site] + (further + loading if loads_first else 0.0)
            later = _arrival(state, before, driving + further, service + loading, lead)
            freed = vehicle.capacity - behind if loads_first else free + behind
            if later < NEVER:
                _consider(state, before, dearer, driving + further, later, min(room, freed), freed, depot, loads_first)


@kernel
def _arrival(state: State, before: int, driving: float, service: float, lead: float) -> float:
    """When a visit would be served, `lead` after that stop, if the duty has time for it; or NEVER."""
    data = state.data
    need = state.need
    stop = state.stops.rows[before]
    following = state.stops.rows[stop.after]
    duty = state.duties.rows[stop.duty]
    driver = data.drivers[duty.driver]
    state.status.work += _WORK_AN_OFFER
    may_rest = duty.far or (data.nodes[need.site].overnight and driver.overnight_minutes < NEVER)
    if duty.driving + driving > driver.max_driving * (2 if may_rest else 1):
        return NEVER
    reached = max(stop.departure, data.now) + lead
    soonest = reached - max(min(stop.advance, duty.start - ready(state, stop.duty)), 0.0)
    window = data.windows[window_at(data, need.site, max(soonest, need.opens if need.stop == NONE else 0.0))]
    onward = driving + service + data.minutes[stop.node, following.node] - lead
    latest = min(following.arrival + following.slack - onward, window.closes, need.closes)
    soonest = max(soonest, window.opens, need.opens if need.stop == NONE else 0.0)
    if soonest > latest + TIME_TOLERANCE or duty.busy + driving + service > data.vehicles[duty.vehicle].longest:
        return NEVER
    return max(min(reached, need.due, latest), soonest)


@kernel
def _loads_around(state: State, before: int) -> tuple[float, float]:
    """What the trip delivers after a stop, and how much of its whole load its sites could do without."""
    stops = state.stops.rows
    head = stops[stops[before].head]
    ahead = load = can_give = 0.0
    member = head.after
    while member != head.next_head:
        stop = stops[member]
        if stop.kind == DELIVERY:
            load += stop.load
            surplus = 0.0
            for product in range(state.data.products):
                drop = drop_at(state, member, product)
                surplus += max(min(drop.quantity - drop.floor, drop.down), 0.0)
            can_give += min(surplus, stop.load - stop.least)
        ahead = load if member == before else ahead
        member = stop.after
    return load - ahead, can_give


@kernel
def _consider(
    state: State,
    before: int,
    cost: float,
    driving: float,
    arrival: float,
    load: float,
    free: float,
    depot: int,
    loads_first: bool,
) -> None:
    """Add what a place costs in waiting, in an overnight rest and in pushing other duties, and keep the best."""
    data = state.data
    stop = state.stops.rows[before]
    duty = state.duties.rows[stop.duty]
    driver = data.drivers[duty.driver]
    rate = data.vehicles[duty.vehicle].cost_per_minute + driver.cost_per_minute
    reached = stop.departure + data.minutes[stop.node, state.need.site]
    longer = driving + data.nodes[state.need.site].service_minutes
    if duty.driving <= driver.max_driving < duty.driving + driving:
        cost += driver.overnight_cost
        longer += driver.overnight_minutes
    waited = max(arrival - reached - state.stops.rows[start_of(data, stop.duty)].slack, 0.0)
    cost += rate * waited if depot == NO_DEPOT else 0.0
    overrun = duty.end + longer + max(arrival - reached, 0.0) - needed_next(state, stop.duty)
    advance = max(reached - arrival, min(overrun, duty.start - ready(state, stop.duty), stop.advance), 0.0)
    pushing = data.parameters.push_price * data.stop_cost * max(overrun - advance, 0.0)
    if _is_best(state, cost, cost + pushing, arrival, load, free):
        place = state.place
        place.before = before
        place.advance = advance
        place.depot = depot
        place.loads_first = loads_first


@kernel
def _is_best(state: State, cost: float, score: float, arrival: float, load: float, free: float) -> bool:
    """Add what it costs to come late or bring too little. If that is the best so far and pays, it is noted."""
    data = state.data
    need = state.need
    item = data.items[need.site, need.product]
    if load < data.visits[need.site, 0].least and load < need.load:
        return False
    unmet = lateness_cost(state, arrival, load)
    reward = state.status.reward * min(load, free)
    score += unmet + data.parameters.small_load_price * item.unit_value * max(need.useful - load, 0.0)
    score += data.parameters.reward_weight * (state.status.reward * need.useful - reward)
    score += data.parameters.noise * data.stop_cost * uniform(state.rng)
    if score >= state.place.score or cost + unmet >= need.cost + reward + max(item.worth, 0.0) * load:
        return False
    state.place.score = score
    return True


@kernel
def _offer_new_duty(state: State, duty_share: float) -> None:
    """With a few vehicles and drivers drawn at random."""
    data = state.data
    need = state.need
    site = need.site
    if duty_share * data.parameters.nearest_duty * data.nodes[site].round_trip >= state.place.score:
        return
    for _ in range(min(data.parameters.crews_tried, 2 * len(data.crews))):
        crew = data.crews[randrange(state.rng, len(data.crews))]
        vehicle = data.vehicles[crew.vehicle]
        depot = best_depot(data, vehicle, vehicle.home, site, need.product, need.useful)
        if not data.admits[site, vehicle.type] or (depot == NO_DEPOT and not vehicle.keeps_load):
            continue
        target = need.due - (need.due - need.opens) * uniform(state.rng) ** data.parameters.lateness_power
        window = data.windows[window_at(data, site, target)]
        if window.opens > need.due:
            window = data.windows[window_at(data, site, need.opens + (target - need.opens) * uniform(state.rng))]
        target = min(max(target, window.opens), window.closes)
        _offer_crew(state, crew, depot, target, duty_share)
        if vehicle.keeps_load and depot != NO_DEPOT and need.due < data.now + data.parameters.opening_minutes:
            _offer_crew(state, crew, NO_DEPOT, target, duty_share)


@kernel
def _offer_crew(state: State, crew: Record, depot: int, target: float, duty_share: float) -> None:
    """A duty that reaches the site as near the `target` as it can, by way of `depot` or with what is aboard."""
    data = state.data
    need = state.need
    site = need.site
    vehicle = data.vehicles[crew.vehicle]
    driver = data.drivers[crew.driver]
    via = vehicle.home if depot == NO_DEPOT else depot
    outward = data.minutes[vehicle.home, via] + data.minutes[via, site]
    driving = outward + data.minutes[site, vehicle.home]
    lead = outward + driver.break_minutes * (outward // driver.break_after)
    lead += 0.0 if depot == NO_DEPOT else data.nodes[via].service_minutes + data.nodes[via].minutes_per_load * need.load
    minutes = lead + data.nodes[site].service_minutes + data.nodes[site].minutes_per_load * need.load
    minutes += (
        driving - outward + driver.break_minutes * (driving // driver.break_after - outward // driver.break_after)
    )
    cost = vehicle.fixed_cost + (vehicle.cost_per_minute + driver.cost_per_minute) * minutes
    cost += vehicle.cost_factor * (data.cost[vehicle.home, via] + data.cost[via, site] + data.cost[site, vehicle.home])
    if driving > driver.max_driving:
        if not data.nodes[site].overnight or driving > 2 * driver.max_driving:
            return
        cost += driver.overnight_cost
        minutes += driver.overnight_minutes
        lead += driver.overnight_minutes if outward > driver.max_driving else 0.0
    if duty_share * cost >= state.place.score or minutes > vehicle.longest or driving >= NEVER:
        return

    for side in range(2):
        start = free_start(state, crew.vehicle, crew.driver, target - lead, minutes, side == 1)
        arrival = max(start + lead, data.windows[window_at(data, site, min(start + lead, data.horizon))].opens)
        if start >= NEVER or arrival > need.closes or (arrival < need.opens and need.stop == NONE):
            continue
        load = min(room_at(state, step_at(data, arrival)), vehicle.capacity)
        if load > 0 and _is_best(state, duty_share * cost, duty_share * cost, arrival, load, load):
            place = state.place
            place.before = NONE
            place.depot = depot
            place.loads_first = True
            place.vehicle = crew.vehicle
            place.driver = crew.driver
            place.start = start
            return
