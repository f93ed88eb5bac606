"""The best place for a visit that a site needs, by estimates that take no time: in a duty, or in a new one."""

from sirp_core.engines.clock.search.editing import (
    best_depot,
    detour,
)
from sirp_core.engines.clock.search.free_times import free_start
from sirp_core.engines.clock.search.needs import lateness_cost, room_at
from sirp_core.engines.clock.search.partners import visit_near
from sirp_core.engines.clock.search.state import (
    DELIVERY,
    END,
    FIXED,
    LOADING,
    NO_DEPOT,
    NONE,
    State,
    cargo_at,
    drop_at,
    start_of,
)
from sirp_core.engines.clock.search.timing import needed_next, ready, step_at, window_at
from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import randrange, uniform
from sirp_core.engines.numerics import INFINITE, NEVER, TIME_TOLERANCE
from sirp_core.model.arrays import Record
from sirp_core.model.clock import DAY

_WORK_A_DUTY = 5e-9
_WORK_A_PLACE = 1.2e-8
_WORK_AN_OFFER = 8e-8


@kernel
def find_place(state: State, duty_share: float) -> bool:
    """Put the best for `state.need` in `state.place`, leaving out the duties that were tried. Returns whether one pays.

    The duties that serve its neighbours come first, and the others only if those have no good place.
    """
    data = state.data
    need = state.need
    stops = state.stops.rows
    state.place.score = INFINITE
    state.status.search += 1
    anchors = len(data.vehicles) + len(data.drivers)
    duties_in_time = (state.status.used_duties - anchors) * (need.due - need.opens + DAY) / data.horizon
    if duties_in_time > data.parameters.few_duties:
        for site in data.neighbours[need.site, 1 : data.parameters.near_sites]:
            visit = visit_near(state, site, need.due)
            if visit != NONE:
                _offer_duty(state, stops[visit].duty)
    if state.place.score > data.parameters.good_place * data.stop_cost * uniform(state.rng) ** 0.25:
        for number in range(anchors, state.status.used_duties):
            _offer_duty(state, number)
    _offer_new_duty(state, duty_share)
    return state.place.score < INFINITE


@kernel
def _last_start(state: State) -> float:
    """Of a duty that is worth a look: once a good place is known, only of one that could be in time."""
    need = state.need
    reach = min(need.due + state.data.parameters.hasten_minutes, need.closes)
    return need.closes if state.place.score >= need.cost * state.data.parameters.least_breach else reach


@kernel
def _offer_duty(state: State, number: int) -> None:
    """Judge each place in a duty, first by its detour and then by its time."""
    data = state.data
    stops = state.stops.rows
    need = state.need
    site = need.site
    duty = state.duties.rows[number]
    state.status.work += _WORK_A_DUTY
    if not duty.active or duty.end < need.opens - data.parameters.hasten_minutes:
        return
    vehicle = data.vehicles[duty.vehicle]
    here = start_of(data, number)
    is_too_late = duty.start - min(stops[here].advance, data.parameters.hasten_minutes) > _last_start(state)
    if is_too_late or state.offered[number] == state.status.search or state.tried.holds[number]:
        return
    state.offered[number] = state.status.search
    if not data.admits[site, vehicle.type]:
        return
    driver = data.drivers[duty.driver]
    rate = vehicle.cost_per_minute + driver.cost_per_minute
    service = data.nodes[site].service_minutes + data.nodes[site].minutes_per_load * need.load
    affordable = state.status.leeway + state.status.reward * vehicle.capacity
    while stops[here].kind != END:
        before = here
        stop = stops[before]
        here = stop.after
        following = stops[here]
        state.status.work += _WORK_A_PLACE
        if stop.departure - stop.advance > need.closes:
            return
        if following.arrival + following.slack < need.opens + service:
            continue
        cost = vehicle.cost_factor * detour(data.cost, stop.node, site, following.node)
        if cost >= state.place.score or following.lock == FIXED:
            continue
        if need.stop != NONE and (site == stop.node or site == following.node):
            continue
        driving = detour(data.minutes, stop.node, site, following.node)
        cost += rate * (driving + service)
        if cost >= min(state.place.score, affordable) or uniform(state.rng) < data.parameters.blink:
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
    lead = data.minutes[stop.node, site]
    arrival = _arrival(state, before, driving, service, lead)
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
        _consider(state, before, cost, driving, lead, arrival, min(room, free + can_give), free, NO_DEPOT, False)
    if min(room, state.need.useful) <= free or duty.trips >= vehicle.max_trips + int(following.kind == LOADING):
        return

    rate = vehicle.cost_per_minute + data.drivers[duty.driver].cost_per_minute
    for side in range(2):
        loads_first = side == 0
        origin, destination = (stop.node, site) if loads_first else (site, following.node)
        if not loads_first and (following.kind != DELIVERY or not has_product):
            continue
        depot = best_depot(state, vehicle, origin, destination, state.need.product, room)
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
                load = min(room, freed)
                _consider(state, before, dearer, driving + further, lead, later, load, freed, depot, loads_first)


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
    if soonest > latest + TIME_TOLERANCE:
        return NEVER

    # A duty lasts at least its work, and from its latest start to its earliest end.
    first = state.stops.rows[start_of(data, stop.duty)]
    last = state.stops.rows[start_of(data, stop.duty) + 1]
    busy = duty.busy + driving + service
    latest_start = min(duty.start + first.slack, latest - lead - stop.busy)
    earliest_end = max(duty.end - last.advance, soonest + busy - lead - stop.busy)
    if max(busy, earliest_end - latest_start) > data.vehicles[duty.vehicle].longest + TIME_TOLERANCE:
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
    lead: float,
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
    reached = max(stop.departure, data.now) + lead
    longer = driving + data.nodes[state.need.site].service_minutes
    if duty.driving <= driver.max_driving < duty.driving + driving:
        cost += driver.overnight_cost
        longer += driver.overnight_minutes
    waited = max(arrival - reached - state.stops.rows[start_of(data, stop.duty)].slack, 0.0)
    cost += rate * waited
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
    least = data.parameters.nearest_duty * data.nodes[site].round_trip
    if duty_share * least >= state.place.score or least > state.status.leeway + state.status.reward * data.largest_load:
        return
    for _ in range(1 + randrange(state.rng, min(data.parameters.crews_tried, 4 * len(data.crews)))):
        crew = data.crews[randrange(state.rng, len(data.crews))]
        vehicle = data.vehicles[crew.vehicle]
        depot = best_depot(state, vehicle, vehicle.home, site, need.product, need.useful)
        if not data.admits[site, vehicle.type] or (depot == NO_DEPOT and not vehicle.keeps_load):
            continue
        target = need.due - (need.due - need.opens) * uniform(state.rng) ** data.parameters.lateness_power
        window = data.windows[window_at(data, site, target)]
        if window.opens > need.due:
            window = data.windows[window_at(data, site, need.opens + (target - need.opens) * uniform(state.rng))]
        target = min(max(target, window.opens), window.closes)
        _offer_crew(state, crew, depot, target, duty_share)
        is_early = need.due < data.now + data.parameters.opening_minutes
        if vehicle.keeps_load and depot != NO_DEPOT and (is_early or state.place.score >= INFINITE):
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
        wait = arrival - (start + lead)
        if wait > TIME_TOLERANCE and free_start(state, crew.vehicle, crew.driver, start, minutes + wait, True) > start:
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
