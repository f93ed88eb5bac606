"""A replan that leaves drivers the duties which they have been given, unless a change clearly pays."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from schemas.settings.sections import Solver
from sirp_core import Duty, Instance, Plan
from sirp_core.model.prices import stop_cost
from sirp_core.planning.service import Start

_SEARCH_NOISE = 0.01
"""Of the cost. Two solves differ by so much, over the days to come, whatever they may change today."""


def steady_plan(
    instance: Instance,
    solver: Solver,
    start: Start,
    firm: Sequence[Duty],
    solve: Callable[[Instance, Solver, Start, int], Plan],
) -> Plan:
    """Solves with the `firm` duties kept whole; then kept, but open to more stops; and then free.

    Each further duty that a plan changes must save as much as a stop costs.
    """
    firm = [duty for duty in firm if duty.end > instance.now]
    if not firm:
        return solve(instance, solver, start, instance.periods)

    def with_its_stops(duty: Duty) -> Duty:
        stops = (replace(stop, locked=stop.site in instance.site_of) for stop in duty.stops)
        return replace(duty, stops=tuple(stops))

    def course(duty: Duty) -> tuple[object, ...]:
        return (
            duty.vehicle,
            duty.driver,
            *((stop.site, round(stop.arrival), round(stop.quantity, 3)) for stop in duty.stops),
        )

    locks: list[Callable[[Duty], Duty]] = [lambda duty: replace(duty, locked=True), with_its_stops, lambda duty: duty]
    given = set(map(course, firm))
    scored = []
    for tier, lock in enumerate(locks):
        duties = [lock(duty) if duty in firm else duty for duty in start if isinstance(duty, Duty)]
        plan = solve(instance, solver.scaled(1 / len(locks)), duties, instance.periods)
        if plan.objective is not None:
            changed = len(given - set(map(course, plan.duties)))
            scored.append((plan.objective * (1 + tier * _SEARCH_NOISE) + changed * stop_cost(instance), plan))
    if not scored:
        return plan
    # Only the last solve was free, so only its bound holds for the instance.
    best = min(scored, key=lambda each: each[0])[1]
    return best if best is plan else replace(best, status="feasible", lower_bound=plan.lower_bound)
