"""Broken rules, steps and places in a planner's words."""

import re
from dataclasses import replace

import numpy as np

from schemas import wording
from schemas.notices import Notice, clock
from sirp_core.model.clock import DAY
from sirp_core.planning.sketches import steps
from sirp_core.planning.sketches.desk import Desk, without_place
from sirp_core.planning.sketches.places import Place
from sirp_core.planning.sketches.sketch import ANY_TIME, Phoned, Sketch

_FAULTS = {
    "overloaded": "Overloaded: carries {load:exact}, and has room for {capacity:exact}",
    "no_vehicle": "This vehicle is not available then",
    "too_many_trips": "Makes {trips} trips, and may make {most}",
    "too_many_stops": "{site} gets {stops} stops, and may get {most}",
    "too_long": "Is out for {minutes:.0f} minutes, and may be for {most:.0f}",
    "not_admitted": "A {vehicle_type} cannot get into {site}",
    "no_room": "Only {left:exact}{product:of} can be left at {site}",
    "closed": "{site} takes no delivery then",
    "overlaps": "Starts before the vehicle is back from its last duty, at {back:clock}",
    "second_duty": "This vehicle has another duty then",
    "outside_shifts": "The duty, from {start:clock} to {end:clock}, does not fit a shift of {driver}",
    "no_break": "Reaches {site} after {minutes:.0f} minutes at the wheel, and needs a break after {most:.0f}",
    "not_rested": "{driver} has not rested until {rested:clock}",
    "drives_too_long": "Reaches {site} after {minutes:.0f} minutes at the wheel, and may drive for {most:.0f}",
    "short": "{site} may be short of {amount:number}{product:of}, and no sale may be lost there",
    "overfull": "{amount:number}{product:of} may not fit at {site}",
}
"""Where the checker's own words name a setting or a scenario."""


def fault(desk: Desk, notice: Notice) -> str:
    """A sentence that leaves out the period and the vehicle, since it is shown at them."""
    template = _FAULTS.get(notice.kind.code) or without_place(notice).kind.template
    # By the clock the checker counts minutes from the first midnight, and a planner goes by the wall.
    for name in re.findall(r"{(\w+):clock}", template) if desk.by_clock else ():
        template = template.replace(f"{{{name}:clock}}", f"{{{name}:%a %H:%M}}")
        notice = notice.having(**{name: desk.local_time.local(np.array([notice.values[name]]))[0]})
    text = desk.worded(replace(notice, kind=replace(notice.kind, template=template))).rstrip(".")
    site = notice.subject.site
    for name in filter(None, [site, notice.subject.product]):
        text = text.replace(f"site {name!r}", name).replace(repr(name), name)
    return f"{text}." if site and text.startswith(site) else f"{text[0].upper()}{text[1:]}."


def vehicle_name(desk: Desk, vehicle: int) -> str:
    kind = desk.instance.vehicle_type(vehicle).id if desk.draft.network.fleet.types else ""
    return f"Vehicle {vehicle}" + (f" ({kind})" if kind else "")


def order_name(order: Phoned | None) -> str | None:
    if order is None:
        return None
    times = " to ".join(clock(minutes % DAY) for minutes in order.window)
    return "phoned" if order.window == ANY_TIME else f"phoned, {times}"


def place_name(desk: Desk, place: Place) -> str:
    period = wording.period_name(desk.draft.dates[place.period - 1], desk.draft.network.calendar.period)
    return f"{vehicle_name(desk, place.vehicle)}, {period}" if place.vehicle else period


def step_name(desk: Desk, sketch: Sketch, step: steps.Step) -> str:
    """`sketch` is as it was before the step."""
    match step:
        case steps.Move():
            return f"Moved {step.stop.site} to {place_name(desk, step.to)}"
        case steps.Add():
            return f"Added {'the order of ' if step.ordered else ''}{step.site} to {place_name(desk, step.to)}"
        case steps.Resize():
            return f"Changed the quantity for {step.stop.site}"
        case steps.Remove():
            return f"Removed the stop at {step.stop.site}"
        case steps.TakeOut():
            return f"{'Took out' if step.out else 'Put back'} {place_name(desk, Place(step.period, step.vehicle))}"
    route = place_name(desk, Place(*sketch.tours[step.tour].crew))
    if isinstance(step, steps.Lock):
        return f"{'Locked' if step.locked else 'Unlocked'} {step.site or f'the route of {route}'}"
    return f"Changed the start or the driver of {route}"
