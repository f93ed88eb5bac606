"""In a plan by the day, serving first the sites that open with less than a day's demand, where that costs little.

The model has every delivery there before the day's sales, so it sees no difference between the orders of a route.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sirp_core import Instance, Plan, Route
from sirp_core.checker.route_rules import time_violations
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats
from sirp_core.model.routes import duties, legs, route_costs
from sirp_core.model.tolerances import ROUNDING

_DETOUR_SHARE = 0.03
"""Of a duty's cost: the most that serving them earlier may add."""


def served_early(instance: Instance, plan: Plan, gap: float, share_of_period: float) -> Plan:
    """For the first period, of which a day is `share_of_period`. A plan that is proven to be within `gap` stays so."""
    if plan.objective is None or plan.costs is None:
        return plan
    daily = instance.scenarios.mean[:, 0] * share_of_period
    urgency = ratio(daily - (instance.sites.stock - instance.reserve), daily, 0.0).clip(min=0).max(axis=1)
    proven = plan.status == "optimal" and plan.lower_bound is not None
    allowed = max((1 + gap * (1 - ROUNDING)) * (plan.lower_bound or 0.0) - plan.objective, 0.0) if proven else np.inf
    routes = list(plan.routes)
    extra = 0.0
    for numbers in duties(routes):
        duty = [routes[number] for number in numbers]
        if duty[0].period == 1 and _lateness(instance, duty, urgency):
            cost = sum(route_costs(instance, duty))
            duty = _reordered(
                instance, duty, urgency, (1 + ROUNDING**2) * cost + min(_DETOUR_SHARE * cost, allowed - extra)
            )
            extra += sum(route_costs(instance, duty)) - cost
            for number, route in zip(numbers, duty, strict=True):
                routes[number] = route
    costs = replace(plan.costs, travel=plan.costs.travel + extra)
    objective = plan.objective + extra
    bound = None if plan.lower_bound is None else min(plan.lower_bound, objective)
    return replace(plan, routes=tuple(routes), costs=costs, objective=objective, lower_bound=bound)


def _reordered(instance: Instance, duty: list[Route], urgency: Floats, most: float) -> list[Route]:
    """By descent, within a cost of `most`."""
    while True:
        lateness = (1 - ROUNDING) * _lateness(instance, duty, urgency)
        cheap = (other for other in _neighbours(instance, duty, urgency) if sum(route_costs(instance, other)) <= most)
        earlier = [(own, other) for other in cheap if (own := _lateness(instance, other, urgency)) < lateness]
        drivable = (
            other for _, other in sorted(earlier, key=lambda each: each[0]) if not any(time_violations(instance, other))
        )
        if (better := next(drivable, None)) is None:
            return duty
        duty = better


def _neighbours(instance: Instance, duty: list[Route], urgency: Floats) -> Iterator[list[Route]]:
    """With a trip sooner or reversed, or an urgent stop moved to its front, alone or by reversing those before."""
    for number, route in enumerate(duty):
        stops = route.stops
        urgent = [k for k, stop in enumerate(stops) if k and urgency[instance.site_of[stop.site]]]
        orders = [stops[::-1], *((stops[k], *stops[:k], *stops[k + 1 :]) for k in urgent)]
        for order in (*orders, *((*stops[k::-1], *stops[k + 1 :]) for k in urgent)):
            yield [*duty[:number], replace(route, stops=order), *duty[number + 1 :]]
        if number:
            before = duty[number - 1]
            swapped = replace(before, stops=stops), replace(route, stops=before.stops)
            yield [*duty[: number - 1], *swapped, *duty[number + 1 :]]


def _lateness(instance: Instance, duty: Sequence[Route], urgency: Floats) -> float:
    """The way to each stop, weighted by the share of a day for which the site would be dry without it."""
    origins, nodes = np.transpose([leg for route in duty for leg in legs(instance, route)])
    lengths = instance.travel_cost if instance.travel_minutes is None else instance.travel_minutes
    return float(lengths[origins, nodes].cumsum() @ np.insert(urgency, 0, 0.0)[nodes])
