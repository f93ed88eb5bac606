"""When a vehicle and a driver are both free for a new duty."""

from sirp_core.engines.clock.search.editing import next_of_vehicle
from sirp_core.engines.clock.search.state import State, is_anchor
from sirp_core.engines.clock.search.timing import shift_at
from sirp_core.engines.compiling import kernel
from sirp_core.engines.numerics import NEVER, TIME_TOLERANCE
from sirp_core.model.clock import MOMENT

_WORK_AN_OBSTACLE = 1e-7
_MOST_OBSTACLES = 12


@kernel
def free_start(state: State, vehicle: int, driver: int, wanted: float, minutes: float, later: bool) -> float:
    """The nearest start, `later` than wanted or else earlier, at which both are free for so long; or NEVER."""
    start = max(wanted, state.data.now)
    for _ in range(_MOST_OBSTACLES):
        opens, closes = _obstacle(state, vehicle, driver, start, minutes)
        if opens >= NEVER:
            return start
        start = closes if later else opens - minutes
        if not state.data.now <= start < state.data.horizon:
            break
    return NEVER


@kernel
def _obstacle(state: State, vehicle: int, driver: int, start: float, minutes: float) -> tuple[float, float]:
    """A span that such a duty would overlap and may not. If there is none, one that opens NEVER."""
    data = state.data
    duties = state.duties.rows
    rules = data.drivers[driver]
    end = start + minutes - TIME_TOLERANCE
    place = shift_at(data, rules, start)
    shift = data.shifts[place]
    state.status.work += _WORK_AN_OBSTACLE
    if start < shift.opens:
        if place == rules.first_shift:
            return -NEVER, shift.opens
        return min(data.shifts[place - 1].closes, data.shifts[place - 1].last_start + minutes), shift.opens
    if end > shift.closes:
        return shift.closes, shift.last_start + MOMENT

    number = duties[len(data.vehicles) + driver].following
    while not is_anchor(data, number):
        duty = duties[number]
        if rules.once_a_shift and duty.shift == place:
            return shift.opens + minutes - MOMENT, shift.last_start + MOMENT
        if duty.start - rules.rest_minutes < end and start < duty.end + rules.rest_minutes:
            return duty.start - rules.rest_minutes, duty.end + rules.rest_minutes
        number = duty.following
    number = next_of_vehicle(state, vehicle)
    while duties[number].start < end:
        if start < duties[number].end:
            return duties[number].start, duties[number].end
        number = next_of_vehicle(state, number)
    for absence in data.absences[data.vehicles[vehicle].first_absence : data.vehicles[vehicle].end_absence]:
        if absence.opens < end and start < absence.closes:
            return absence.opens, absence.closes
    return NEVER, NEVER
