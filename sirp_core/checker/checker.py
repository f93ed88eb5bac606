"""The checker: replays a plan by plain arithmetic. It shares no code with the model, the search or the tree."""

from collections.abc import Sequence

import numpy as np

from sirp_core.checker.route_rules import legs, route_violations, unknown_references, visits_and_deliveries
from sirp_core.checker.stock_rules import Recourse, recourse_of, replay
from sirp_core.checker.timetable import duties
from sirp_core.checker.violation import TOLERANCE
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Costs, Evaluation, Plan, Route

__all__ = ["check", "route_violations", "unknown_references"]


def check(instance: Instance, plan: Plan) -> Evaluation:
    """Check a plan's routes, its transshipments, retains and lost sales in every scenario, and the cost it states."""
    recourse = unknown_references(instance, plan.routes) or recourse_of(instance, plan)
    if not isinstance(recourse, Recourse):
        return Evaluation(tuple(recourse))
    stops, delivered = visits_and_deliveries(instance, plan.routes)
    closing, broken = replay(instance, delivered, recourse)
    violations, held = route_violations(instance, plan.routes) + broken, closing
    if instance.formulation == "paper":
        held, broken = replay(instance, delivered, None)
        violations += broken

    probability, by_product = instance.scenarios.probability, instance.with_product_axis
    lost, retained = recourse.lost[:, 1:], recourse.retained[:, 1:]
    holding = np.einsum("sntp,np->s", held, by_product(instance.holding_cost)) * np.ones(len(probability))
    shortage = np.einsum("sitp,ip->s", lost, by_product(np.nan_to_num(instance.sites.shortage_cost, posinf=0.0)))
    retain = retained.sum(axis=(1, 2, 3)) * (instance.retain_cost or 0.0)
    room = by_product(np.maximum(instance.sites.capacity, instance.sites.stock)) - closing[:, 1:, -1]
    refill = np.einsum("sip,ip->s", room, by_product(instance.refill_cost))
    by_scenario = np.array([holding, recourse.carriage, shortage, retain, refill])
    travel, fixed = _driving_costs(instance, plan.routes)
    changes = float(instance.visits.change_cost * (instance.announced & (stops == 0)).sum())
    *second_stage, refilling = (by_scenario @ probability).tolist()
    costs = Costs(travel, fixed, *[*second_stage, changes, refilling])
    if plan.objective is not None and abs(plan.objective - costs.total) > TOLERANCE * abs(costs.total) + 1e-12:
        violations.append(f"the plan states a cost of {plan.objective:.6f}, but costs {costs.total:.6f}")
    if plan.lower_bound is not None and plan.lower_bound > costs.total * (1 + TOLERANCE) + 1e-12:
        violations.append(f"the plan's lower bound, {plan.lower_bound:.6f}, is above its cost")

    wanted = float(instance.scenarios.mean.sum())
    return Evaluation(
        tuple(violations),
        costs,
        fill_rate=1 - float(probability @ lost.sum(axis=(1, 2, 3))) / wanted if wanted else 1.0,
        transshipments=plan.transshipments,
        lost_sales=plan.lost_sales,
        retains=plan.retains,
        scenario_costs=travel + fixed + changes + by_scenario.sum(axis=0),
        closing_stock=instance.as_declared(closing[:, 1:]),
        lost=instance.as_declared(lost),
        retained=instance.as_declared(retained),
    )


def _driving_costs(instance: Instance, routes: Sequence[Route]) -> tuple[float, float]:
    """Travel, and the vehicles' fixed costs."""
    travel = fixed = 0.0
    for duty in duties(routes):
        kind = instance.vehicle_types[instance.type_of(routes[duty[0]].vehicle)]
        fixed += kind.fixed_cost
        travel += kind.cost_factor * sum(instance.travel_cost[leg] for k in duty for leg in legs(instance, routes[k]))
    return float(travel), float(fixed)
