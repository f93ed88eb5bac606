"""What the engine may get wrong in a plan, and in a new plan made during the old one's first duty."""

from collections.abc import Sequence
from dataclasses import replace
from random import Random

from sirp_core import Absence, Duty, Instance, Plan, evaluate

_CLOSE = 1e-4


def fault_of(instance: Instance, plan: Plan, known: Sequence[Duty] | None) -> str | None:
    """It may be no dearer than `known` duties, if those keep the rules."""
    verdict = None if known is None else evaluate(instance, known)
    best = verdict.objective if verdict and verdict.feasible else None
    if plan.statistics["refused_plans"]:
        return next(notice.text() for notice in plan.notices if notice.kind.code == "plans_refused")
    if plan.objective is None:
        return None if best is None else f"{plan.status}, but a plan costs {best:.6g}: {plan.reason}"
    again = evaluate(instance, plan)
    if not again.feasible or abs(again.objective - plan.objective) > _CLOSE * plan.objective:
        return f"states {plan.objective:.6g}, and is evaluated at {again.objective}"
    if best is not None and plan.objective > best * (1 + _CLOSE) + _CLOSE:
        return f"costs {plan.objective:.6g}, {plan.objective / (best or 1) - 1:.1%} above {best:.6g}"
    return None


def later(instance: Instance, duties: Sequence[Duty], seed: int) -> tuple[Instance, tuple[Duty, ...]]:
    """Perhaps with a `now`, locks, and a vehicle that breaks down once it is home."""
    random = Random(seed)
    first = min(duties, key=lambda duty: duty.start)
    now = random.choice([0.0, random.uniform(first.start, first.end), random.uniform(0, duties[-1].end)])
    start = []
    for duty in duties:
        stops = [replace(stop, locked=stop.site in instance.site_of and random.random() < 0.2) for stop in duty.stops]
        start.append(replace(duty, stops=tuple(stops), locked=random.random() < 0.2))
    absences = instance.fleet.absences
    if random.random() < 0.3:
        own = (duty for duty in start if duty.vehicle == first.vehicle)
        kept = (duty.end for duty in own if duty.start < now or duty.locked or any(stop.locked for stop in duty.stops))
        absences += (Absence(first.vehicle, max(kept, default=now)),)
    return replace(instance, now=now, fleet=replace(instance.fleet, absences=absences)), tuple(start)


def lapse_of(instance: Instance, plan: Plan, start: Sequence[Duty]) -> str | None:
    """History is as in `start`, and what is locked there is kept."""

    def history(duties: Sequence[Duty]) -> set[tuple[object, ...]]:
        return {
            (duty.vehicle, duty.driver, duty.start, *(stop for stop in duty.stops if stop.arrival < instance.now))
            for duty in duties
            if duty.start < instance.now
        }

    def locks(duties: Sequence[Duty]) -> set[tuple[object, ...]]:
        stops = ((duty, stop) for duty in duties for stop in duty.stops if stop.locked)
        return {(duty.vehicle, duty.driver, stop.site, round(stop.quantity, 6)) for duty, stop in stops}

    if plan.objective is None:
        return None
    if history(plan.duties) != history(start):
        return "what lies before now is changed"
    if any(duty.locked and duty not in plan.duties for duty in start):
        return "a locked duty is changed"
    return "a locked stop is changed" if locks(plan.duties) != locks(start) else None
