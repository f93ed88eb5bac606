"""A duty's times: its shift, windows, breaks and overnight rest, and its place between the duties beside it.

Each stop is served as early as the start allows. The start moves, within its shift, to save a wait or catch a window.
"""

from sirp_core.engines.clock.search.data import SearchData
from sirp_core.engines.clock.search.editing import file_at_site, next_of_vehicle, previous_of_vehicle
from sirp_core.engines.clock.search.loads import loaded_at
from sirp_core.engines.clock.search.state import (
    DELIVERY,
    END,
    FIXED,
    FREE,
    LOADING,
    LOCKED,
    NONE,
    START,
    State,
    charge,
    edit,
    is_anchor,
    pop,
    push,
    start_of,
)
from sirp_core.engines.compiling import kernel
from sirp_core.engines.numerics import NEVER, TIME_TOLERANCE
from sirp_core.model.arrays import Record
from sirp_core.model.clock import DAY, MOMENT, STEP_ROUNDING

_WORK_A_STOP = 6e-8
_MOST_PUSHES = 24


@kernel
def window_at(data: SearchData, node: int, minute: float) -> int:
    """The first that has not closed."""
    window = data.visits[node, min(max(int(minute) // int(DAY), 0), data.periods - 1)].first_window
    while data.windows[window].closes < minute - TIME_TOLERANCE:
        window += 1
    return window


@kernel
def shift_at(data: SearchData, driver: Record, start: float) -> int:
    """The first in which a duty can start then or later. Each driver's end with one that opens NEVER."""
    shift = driver.first_shift
    while data.shifts[shift].last_start < start and shift < driver.end_shift - 1:
        shift += 1
    return shift


@kernel
def step_at(data: SearchData, minute: float) -> int:
    return min(int(minute * data.steps_a_period + STEP_ROUNDING) // int(DAY), data.steps - 1)


@kernel
def _service_minutes(state: State, number: int, vehicle: Record) -> float:
    stop = state.stops.rows[number]
    node = state.data.nodes[stop.node]
    if stop.kind == DELIVERY:
        return node.service_minutes + node.minutes_per_load * stop.load
    if stop.kind != LOADING:
        return 0.0
    minutes = node.service_minutes
    if state.stops.rows[stop.before].kind == DELIVERY:
        minutes += vehicle.reload_minutes
    if node.minutes_per_load:
        for product in range(state.data.products):
            minutes += node.minutes_per_load * loaded_at(state, number, product)
    return minutes


@kernel
def measure(state: State, number: int) -> bool:
    """What does not depend on the clock. Returns whether it keeps the rules, and charges the least that it can cost."""
    data = state.data
    stops = state.stops.rows
    duty = edit(state.duties, number)
    vehicle = data.vehicles[duty.vehicle]
    driver = data.drivers[duty.driver]
    travel = driving = service = 0.0
    trips = count = 0
    far = False
    admitted = True
    here = stops[start_of(data, number)]
    while here.kind != END:
        stop = stops[here.after]
        travel += data.cost[here.node, stop.node]
        driving += data.minutes[here.node, stop.node]
        service += _service_minutes(state, here.after, vehicle)
        trips += int(stop.kind == DELIVERY and here.kind != DELIVERY)
        far |= data.nodes[stop.node].overnight
        admitted &= data.admits[stop.node, vehicle.type] or stop.kind == END or stop.lock == FIXED
        here = stop
        count += 1
    state.status.work += _WORK_A_STOP * count
    duty.far = far and driver.overnight_minutes < NEVER
    duty.driving = driving
    duty.busy = driving + service
    duty.trips = trips
    duty.distance_cost = vehicle.fixed_cost + vehicle.cost_factor * travel
    duty.distance_cost += data.parameters.idle_stop * data.stop_cost * count
    time_cost = (vehicle.cost_per_minute + driver.cost_per_minute) * duty.busy
    charge(state, duty, duty.distance_cost + time_cost, 0.0, 0.0)
    most_driving = driver.max_driving * (2 if duty.far else 1)
    keeps_rules = admitted and trips <= vehicle.max_trips and driving <= most_driving + TIME_TOLERANCE
    return (keeps_rules and driving < NEVER) or here.lock == FIXED


@kernel
def ready(state: State, number: int) -> float:
    """When its vehicle and its driver are free for it."""
    duties = state.duties.rows
    return max(duties[previous_of_vehicle(state, number)].end, _rested(state, duties[number].previous), state.data.now)


@kernel
def _rested(state: State, number: int) -> float:
    """When the driver can start the next."""
    data = state.data
    duty = state.duties.rows[number]
    if is_anchor(data, number):
        return -NEVER
    driver = data.drivers[duty.driver]
    if driver.once_a_shift:
        return max(duty.end, data.shifts[duty.shift].last_start + MOMENT)
    return duty.end + driver.rest_minutes


@kernel
def needed_next(state: State, number: int) -> float:
    """When it must end, if the next duties are to stay as they are."""
    duties = state.duties.rows
    rest = state.data.drivers[duties[number].driver].rest_minutes
    return min(duties[next_of_vehicle(state, number)].start, duties[duties[number].following].start - rest)


@kernel
def drive(state: State, number: int) -> bool:
    """Time a duty that has been measured. Returns whether it can be driven."""
    data = state.data
    duty = edit(state.duties, number)
    vehicle = data.vehicles[duty.vehicle]
    driver = data.drivers[duty.driver]
    rate = vehicle.cost_per_minute + driver.cost_per_minute

    # The start can move by `advance` or `delay`. Until it is final, arrivals are counted from it.
    earliest = data.now if duty.urgent else ready(state, number)
    start = duty.start if duty.lock == FIXED else max(duty.start, earliest)
    duty.shift = shift_at(data, driver, start)
    shift = data.shifts[duty.shift]
    advance = delay = 0.0
    if duty.lock != FIXED:
        start = max(start, shift.opens)
        advance = start - max(earliest, shift.opens)
        delay = shift.last_start - start
    clock = start
    since_break = since_rest = 0.0
    driving_left = duty.driving
    may_rest = duty.far
    rested = False
    here = edit(state.stops, start_of(data, number))
    here.arrival = here.departure = here.busy = 0.0
    here.advance = here.slack = NEVER
    while here.kind != END:
        stop = edit(state.stops, here.after)
        leg = data.minutes[here.node, stop.node]
        driving_left -= leg
        since_break += leg
        since_rest += leg
        opens = closes = stop.arrival
        if stop.lock == FIXED:
            clock = stop.arrival
        else:
            clock = (max(clock, data.now) if stop.lock == FREE and stop.kind != END else clock) + leg
            stop.overnight = may_rest and since_rest > driver.max_driving + TIME_TOLERANCE
            stop.breaks = 0
            if since_break > driver.break_after + TIME_TOLERANCE:
                stop.breaks = int((since_break - TIME_TOLERANCE) / driver.break_after) - int(stop.overnight)
            idle = stop.breaks * driver.break_minutes + (driver.overnight_minutes if stop.overnight else 0.0)
            reached = max(clock + max(idle, stop.pause), data.now)

            opens, closes = _window(data, stop, shift, reached, advance)
            moved = max(min(opens - reached, delay), 0.0) - max(reached - closes, 0.0)
            if opens >= NEVER or -moved > advance + TIME_TOLERANCE:
                return False
            start += moved
            clock += moved
            advance += moved
            delay -= moved
            arrival = min(max(reached + moved, opens), closes)

            # A wait is put to use: as the overnight rest, or as a break.
            waited = arrival - clock - idle
            if may_rest and not stop.overnight and driving_left <= driver.max_driving:
                needed = since_rest + driving_left > driver.max_driving
                pays = waited >= driver.overnight_minutes and rate * driver.overnight_minutes > driver.overnight_cost
                wakes = clock + idle + driver.overnight_minutes
                if (pays or (needed and waited >= driver.overnight_minutes / 2)) and wakes <= closes:
                    stop.overnight = True
                    arrival = max(arrival, wakes)
            elif waited >= driver.break_minutes and driver.break_after < NEVER and not stop.overnight:
                stop.breaks += int(since_break - stop.breaks * driver.break_after + driving_left > driver.break_after)
            clock = arrival
            if stop.lock == LOCKED and int(arrival / DAY) != stop.step // data.steps_a_period:
                return False
        if stop.breaks or stop.overnight:
            since_break = max(since_break - (stop.breaks + int(stop.overnight)) * driver.break_after, 0.0)
        if stop.overnight:
            since_rest = max(since_rest - driver.max_driving, 0.0)
            may_rest = False
            rested = True
        if since_rest > driver.max_driving + TIME_TOLERANCE and stop.lock != FIXED:
            return False
        advance = min(advance, clock - opens)
        delay = min(delay, closes - clock)
        stop.advance = opens
        stop.slack = closes
        if stop.lock != FIXED:
            stop.arrival = clock - start
        service = _service_minutes(state, here.after, vehicle)
        clock += service
        stop.busy = here.busy + leg + service
        stop.departure = clock - start
        here = stop
        state.status.work += _WORK_A_STOP

    duty.start = start
    duty.end = clock
    if here.lock != FIXED and (clock - start > vehicle.longest + TIME_TOLERANCE or _is_absent(data, vehicle, duty)):
        return False
    _fix_times(state, number)
    duty.spare_minutes = min(shift.closes - clock + advance, vehicle.longest - (clock - start))
    paid = clock - start - (driver.overnight_minutes if rested else 0.0)
    charge(state, duty, duty.distance_cost + rate * paid + (driver.overnight_cost if rested else 0.0), 0.0, 0.0)
    return start < NEVER


@kernel
def _window(data: SearchData, stop: Record, shift: Record, reached: float, advance: float) -> tuple[float, float]:
    """That of a stop which is reached then: the next, or else the last if an earlier start catches it more easily."""
    if stop.kind == END:
        return -NEVER, shift.closes
    reached = min(max(reached, stop.opens), stop.closes)
    window = data.windows[window_at(data, stop.node, reached)]
    if window.opens > reached and advance > 0:
        sooner = reached - min(advance, window.opens - reached)
        window = data.windows[window_at(data, stop.node, max(sooner, stop.opens))]
    if window.opens > stop.closes:
        return NEVER, NEVER
    return max(window.opens, stop.opens), min(window.closes, stop.closes)


@kernel
def _is_absent(data: SearchData, vehicle: Record, duty: Record) -> bool:
    absent = False
    for absence in range(vehicle.first_absence, vehicle.end_absence):
        absent |= data.absences[absence].opens < duty.end and duty.start < data.absences[absence].closes
    return absent


@kernel
def _fix_times(state: State, number: int) -> None:
    """Count the stops' times from midnight. `advance` and `slack` come with each stop's window in them."""
    data = state.data
    stops = state.stops.rows
    duty = state.duties.rows[number]
    shift = data.shifts[duty.shift]
    here = stops[start_of(data, number)]
    here.arrival = here.departure = duty.start
    here.advance = 0.0 if duty.lock == FIXED else duty.start - shift.opens
    here.slack = duty.start if duty.lock == FIXED else shift.last_start
    while here.kind != END:
        stop = stops[here.after]
        if stop.lock != FIXED:
            stop.arrival = min(max(stop.arrival + duty.start, stop.advance), stop.slack)
        stop.departure += duty.start
        stop.advance = min(here.advance, stop.arrival - stop.advance)
        here = stop
    here.slack -= here.arrival
    while here.kind != START:
        stop = stops[here.before]
        waited = here.arrival - stop.departure - data.minutes[stop.node, here.node]
        usable = 0.0 if here.overnight or here.breaks or here.pause else waited
        stop.slack = min(stop.slack - stop.arrival, usable + here.slack)
        here = stop


@kernel
def time_duties(state: State) -> bool:
    """Those that are queued and measured, and any that they push. Returns whether all can be driven."""
    data = state.data
    duties = state.duties.rows
    for _ in range(state.to_time.size[0] + _MOST_PUSHES):
        if not state.to_time.size[0]:
            return True
        number = pop(state.to_time)
        duty = duties[number]
        if not duty.active or is_anchor(data, number):
            continue
        if not drive(state, number):
            return False
        _file_stops(state, number)
        if duty.urgent:
            duty.urgent = False
            _bring_forward(state, previous_of_vehicle(state, number), duty.start, number)
            _bring_forward(state, duty.previous, duty.start - data.drivers[duty.driver].rest_minutes, number)
        if not (
            _put_off(state, next_of_vehicle(state, number), duty.end, number)
            and _put_off(state, duty.following, _rested(state, number), number)
        ):
            return False
    return False


@kernel
def _bring_forward(state: State, number: int, end: float, cause: int) -> None:
    """Ask a duty to end by then. If it cannot, it puts the `cause` off again."""
    if is_anchor(state.data, number):
        return
    duty = edit(state.duties, number)
    if duty.end > end and duty.lock != FIXED:
        duty.start -= duty.end - end
        duty.urgent = True
    if state.duties.rows[cause].start < ready(state, cause):
        push(state.to_time, number)


@kernel
def _put_off(state: State, number: int, start: float, cause: int) -> bool:
    """Returns whether a duty can start then or later. What has been driven is not judged."""
    duty = state.duties.rows[number]
    if duty.start >= start - TIME_TOLERANCE:
        return True
    if duty.lock == FIXED:
        return state.stops.rows[start_of(state.data, cause) + 1].lock == FIXED
    push(state.to_time, number)
    return True


@kernel
def _file_stops(state: State, number: int) -> None:
    data = state.data
    stops = state.stops.rows
    here = stops[start_of(data, number)].after
    while stops[here].kind != END:
        stop = stops[here]
        step = step_at(data, stop.arrival)
        node = data.nodes[stop.node]
        if stop.kind == DELIVERY and stop.arrival >= data.now:
            if step != stop.step or stop.earlier == NONE or node.first_order < node.end_order:
                file_at_site(state, here, step)
        elif step != stop.step:
            stop.step = step
            if data.scarce:
                push(state.to_load, number)
        here = stop.after
