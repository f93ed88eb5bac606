"""Moves of whole duties: their times, vehicles and drivers."""

from sirp_core.engines.clock.search.editing import (
    lift_duty,
    link,
    main_product,
    open_duty,
    place_duty,
)
from sirp_core.engines.clock.search.free_times import free_start
from sirp_core.engines.clock.search.insertion import new_delivery
from sirp_core.engines.clock.search.partners import (
    duty_near,
    neighbour_of,
    time_offset,
)
from sirp_core.engines.clock.search.state import (
    END,
    FIXED,
    LOADING,
    NONE,
    State,
    edit,
    push,
    start_of,
)
from sirp_core.engines.clock.search.stop_moves import cheapest_place, load_after, pick_up, put_down, string_length
from sirp_core.engines.clock.search.timing import shift_at
from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import randrange, uniform
from sirp_core.engines.numerics import NEVER


@kernel
def shift_duty(state: State, seed: int) -> None:
    """Earlier or later, pushing the duties beside it."""
    number = state.stops.rows[seed].duty
    duty = edit(state.duties, number)
    state.status.failed = duty.lock == FIXED
    duty.start += time_offset(state, state.data.parameters.longest_shift)
    duty.urgent = True
    push(state.to_time, number)


@kernel
def change_pause(state: State, seed: int) -> None:
    """End the duty's pauses, or make a gap before a stop: what follows goes later, or what comes before it earlier."""
    stops = state.stops.rows
    number = stops[seed].duty
    duty = edit(state.duties, number)
    minutes = time_offset(state, state.data.parameters.longest_pause)
    here = start_of(state.data, number)
    had_pause = False
    while stops[here].kind != END and uniform(state.rng) > state.data.parameters.overlook:
        here = stops[here].after
        had_pause |= stops[here].pause > 0
        edit(state.stops, here).pause = 0.0
    if not had_pause:
        stop = edit(state.stops, seed)
        before = stops[stop.before]
        stop.pause = stop.arrival - before.departure - state.data.minutes[before.node, stop.node] + abs(minutes)
        duty.start += 0.0 if duty.lock == FIXED else min(minutes, 0.0)
    push(state.to_time, number)


@kernel
def _find_crew(state: State, vehicle: int, driver: int, wanted: float, minutes: float) -> tuple[int, int, float]:
    """A vehicle, a driver and a start near that wanted; perhaps the same two. It may push other duties a little."""
    data = state.data
    if uniform(state.rng) > data.parameters.same_crew:
        crew = data.crews[randrange(state.rng, len(data.crews))]
        keeps_vehicle = data.drives[crew.driver, vehicle] and uniform(state.rng) < 0.5
        keeps_driver = data.drives[driver, crew.vehicle] and uniform(state.rng) < 0.5 and not keeps_vehicle
        vehicle = vehicle if keeps_vehicle else crew.vehicle
        driver = driver if keeps_driver else crew.driver
    squeezed = minutes * (1 - uniform(state.rng) ** 3)
    start = free_start(state, vehicle, driver, wanted, squeezed, uniform(state.rng) < 0.5)
    state.status.failed |= start >= NEVER
    return vehicle, driver, start


@kernel
def move_duty(state: State, seed: int) -> None:
    """To another vehicle, driver or time."""
    reassign(state, state.stops.rows[seed].duty, time_offset(state, state.data.parameters.longest_move))


@kernel
def reassign(state: State, number: int, offset: float) -> None:
    duty = state.duties.rows[number]
    lift_duty(state, number)
    if not state.status.failed:
        wanted = duty.start + offset
        vehicle, driver, start = _find_crew(state, duty.vehicle, duty.driver, wanted, duty.end - duty.start)
        place_duty(state, number, vehicle, driver, start)


@kernel
def swap_duties(state: State, seed: int) -> None:
    """Each takes the other's vehicle and driver, and mostly its start too."""
    duties = state.duties.rows
    one = state.stops.rows[seed].duty
    other = duty_near(state, seed)
    state.status.failed = one == other
    first = duties[one].vehicle, duties[one].driver, duties[one].start
    second = duties[other].vehicle, duties[other].driver, duties[other].start
    lift_duty(state, one)
    lift_duty(state, other)
    keep_starts = first[1] != second[1] and uniform(state.rng) < state.data.parameters.keep_starts
    place_duty(state, one, second[0], second[1], first[2] if keep_starts else second[2])
    place_duty(state, other, first[0], first[1], second[2] if keep_starts else first[2])


@kernel
def split_duty(state: State, seed: int) -> None:
    """A string, or the rest of the duty, becomes a duty of its own."""
    data = state.data
    stops = state.stops.rows
    duty = state.duties.rows[stops[seed].duty]
    home = data.vehicles[duty.vehicle].home
    lead = data.minutes[home, stops[seed].node]
    wanted = stops[seed].arrival - lead + time_offset(state, data.parameters.longest_move)
    first = stops[seed].before if stops[stops[seed].before].kind == LOADING else seed
    count = pick_up(state, first, len(state.held) if uniform(state.rng) < 0.5 else 1 + string_length(state), NONE)
    if state.status.failed:
        return
    last = stops[state.held[count - 1]]
    minutes = lead + last.departure - stops[first].arrival + data.minutes[last.node, home]
    vehicle, driver, start = _find_crew(state, duty.vehicle, duty.driver, wanted, minutes)
    if not state.status.failed:
        put_down(state, NONE, count, start_of(data, open_duty(state, vehicle, driver, start)), False)


@kernel
def add_duty(state: State, seed: int) -> None:
    """To a site and perhaps some neighbours, which pays where each load delivered is rewarded."""
    data = state.data
    site = 1 + randrange(state.rng, data.sites)
    if seed != NONE and uniform(state.rng) < 0.5:
        site = state.stops.rows[seed].node
    crew = data.crews[randrange(state.rng, len(data.crews))]
    minutes = 2 * data.minutes[data.vehicles[crew.vehicle].home, site] + data.nodes[site].service_minutes
    wanted = data.now + (data.horizon - data.now) * (1 - uniform(state.rng) ** 2) // 1
    vehicle, driver, start = _find_crew(state, crew.vehicle, crew.driver, wanted, minutes)
    if state.status.failed:
        return
    number = open_duty(state, vehicle, driver, start)
    for _ in range(string_length(state)):
        if not state.status.failed:
            link(state, new_delivery(state, site, main_product(data, site)), cheapest_place(state, number, site, site))
        site = neighbour_of(state, site)
    loads_last = data.vehicles[vehicle].keeps_load and uniform(state.rng) < 0.5
    if state.status.failed:
        return
    if loads_last and uniform(state.rng) < data.parameters.fetch_before:
        _fetch_before(state, number)
    else:
        load_after(state, state.stops.rows[start_of(data, number) + 1].before if loads_last else start_of(data, number))


@kernel
def _fetch_before(state: State, number: int) -> None:
    """An earlier duty that only loads, for a site so far that one duty cannot both load and serve it."""
    duty = state.duties.rows[number]
    duty.shift = shift_at(state.data, state.data.drivers[duty.driver], duty.start)
    wanted = duty.start - uniform(state.rng) * state.data.parameters.longest_move // 1
    start = free_start(state, duty.vehicle, duty.driver, wanted, 1.0, False)
    state.status.failed = start >= duty.start
    if not state.status.failed:
        errand = open_duty(state, duty.vehicle, duty.driver, start)
        state.duties.rows[errand].fetches = True
        load_after(state, start_of(state.data, errand))
