"""The checker: replays a plan by plain arithmetic. It states every rule a second time, and uses no engine."""

from collections.abc import Iterator, Sequence

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.checker.route_rules import route_violations, unknown_references, visits_and_deliveries
from sirp_core.checker.stock_rules import Recourse, recourse_of, replay
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Costs, Evaluation, Plan, Route
from sirp_core.model.routes import duties, legs
from sirp_core.model.tolerances import TOLERANCE

__all__ = ["check", "route_violations", "unknown_references"]

WRONG_COST = Kind("wrong_cost", "violation", "the plan states a cost of {stated:.6f}, but costs {cost:.6f}")
WRONG_BOUND = Kind("wrong_bound", "violation", "the plan's lower bound, {bound:.6f}, is above its cost")
_NO_COST = 1e-12
"""What rounding may leave of a cost of 0."""


def check(instance: Instance, plan: Plan) -> Evaluation:
    """Check a plan's routes, its transshipments, retains and lost sales in every scenario, and the cost it states.

    The evaluation's tables have the product axis.
    """
    instance = instance.inner
    recourse = unknown_references(instance, plan.routes) or recourse_of(instance, plan)
    if not isinstance(recourse, Recourse):
        return Evaluation.of(recourse)
    stops, delivered = visits_and_deliveries(instance, plan.routes)
    closing, broken = replay(instance, delivered, recourse)
    held = closing
    if instance.formulation == "paper":
        held, under_the_forecast = replay(instance, delivered, None)
        broken += under_the_forecast

    probability = instance.scenarios.probability
    of_routes = _route_costs(instance, plan.routes, stops)
    by_scenario = _scenario_costs(instance, recourse, held, closing)
    costs = Costs(**of_routes, **{kind: float(cost @ probability) for kind, cost in by_scenario.items()})
    lost = recourse.lost[:, 1:]
    wanted = float(instance.scenarios.mean.sum())
    return Evaluation.of(
        [*route_violations(instance, plan.routes), *broken, *_misstatements(plan, costs.total)],
        costs=costs,
        objective=costs.total,
        fill_rate=1 - float(probability @ lost.sum(axis=(1, 2, 3))) / wanted if wanted else 1.0,
        transshipments=plan.transshipments,
        lost_sales=plan.lost_sales,
        retains=plan.retains,
        scenario_costs=sum(of_routes.values()) + sum(by_scenario.values()),
        closing_stock=closing[:, 1:],
        lost=lost,
        retained=recourse.retained[:, 1:],
    )


def _route_costs(instance: Instance, routes: Sequence[Route], stops: Ints) -> dict[str, float]:
    """The fields of `Costs` that are the same in every scenario. `stops` is [site, period]."""
    travel = fixed = 0.0
    for duty in duties(routes):
        kind = instance.vehicle_type(routes[duty[0]].vehicle)
        fixed += kind.fixed_cost
        travel += kind.cost_factor * sum(instance.travel_cost[leg] for k in duty for leg in legs(instance, routes[k]))
    return {
        "travel": float(travel),
        "fixed": float(fixed),
        "changes": float(instance.visits.change_cost * (instance.announced & (stops == 0)).sum()),
    }


def _scenario_costs(instance: Instance, recourse: Recourse, held: Floats, closing: Floats) -> dict[str, Floats]:
    """The other fields of `Costs`, each [scenario]. Holding is paid on `held`."""
    sites = instance.sites
    room = np.maximum(sites.capacity, sites.stock) - closing[:, 1:, -1]
    return {
        "holding": np.broadcast_to(np.einsum("sntp,np->s", held, instance.holding_cost), len(closing)),
        "transshipment": recourse.carriage,
        "shortage": np.einsum("sitp,ip->s", recourse.lost[:, 1:], np.nan_to_num(sites.shortage_cost, posinf=0.0)),
        "retain": recourse.retained.sum(axis=(1, 2, 3)) * (instance.retain_cost or 0.0),
        "refill": np.einsum("sip,ip->s", room, instance.refill_cost),
    }


def _misstatements(plan: Plan, cost: float) -> Iterator[Notice]:
    slack = TOLERANCE * abs(cost) + _NO_COST
    if plan.objective is not None and abs(plan.objective - cost) > slack:
        yield WRONG_COST(stated=plan.objective, cost=cost)
    if plan.lower_bound is not None and plan.lower_bound > cost + slack:
        yield WRONG_BOUND(bound=plan.lower_bound)
