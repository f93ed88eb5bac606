"""The checker: replays a plan by plain arithmetic. It states every rule a second time, and uses no engine."""

import math
from collections.abc import Iterator

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.checker.duty_rules import duty_costs, duty_violations, unknown_in_duties
from sirp_core.checker.route_rules import route_violations, unknown_references, visits_and_deliveries
from sirp_core.checker.stock_rules import Recourse, Shipments, recourse_of, replay
from sirp_core.model.arrays import Floats
from sirp_core.model.duties import Stops
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Costs, Evaluation, Plan
from sirp_core.model.routes import duties, legs
from sirp_core.model.tolerances import TOLERANCE

__all__ = ["check", "route_violations", "unknown_in_duties", "unknown_names", "unknown_references"]

WRONG_COST = Kind("wrong_cost", "violation", "the plan states a cost of {stated:.6f}, but costs {cost:.6f}")
WRONG_BOUND = Kind("wrong_bound", "violation", "the plan's lower bound, {bound:.6f}, is above its cost")
NOTHING_DELIVERED = Kind("nothing_delivered", "violation", "the plan delivers nothing, so it has no cost per unit")
_NO_COST = 1e-12
"""What rounding may leave of a cost of 0."""


def check(instance: Instance, plan: Plan) -> Evaluation:
    """Check a plan's routes or duties, its recourse in every scenario, and the cost it states.

    The evaluation's tables have the product axis.
    """
    instance = instance.inner
    recourse = unknown_names(instance, plan) or recourse_of(instance, plan)
    if not isinstance(recourse, Recourse):
        return Evaluation.of(recourse)
    shipments, first_stage, broken = (_duties if instance.by_clock else _routes)(instance, plan)
    closing, of_stock = replay(instance, shipments, recourse)
    broken += of_stock
    held = closing
    if instance.formulation == "paper":
        held, under_the_forecast = replay(instance, shipments, None)
        broken += under_the_forecast

    probability = instance.scenarios.probability
    by_scenario = _scenario_costs(instance, recourse, held, closing)
    costs = Costs(**first_stage, **{kind: float(cost @ probability) for kind, cost in by_scenario.items()})
    objective = costs.total
    if instance.minimise == "cost_per_unit":
        if size := float(shipments.delivered.sum(axis=(0, 1)) @ instance.sizes):
            objective /= size
        elif objective > _NO_COST:
            objective = math.inf
            broken.append(NOTHING_DELIVERED())
    sites = instance.site_nodes
    lost = recourse.lost[:, sites]
    wanted = float(instance.scenarios.mean[instance.tracked].sum())
    return Evaluation.of(
        [*broken, *_misstatements(plan, objective)],
        costs=costs,
        objective=objective,
        fill_rate=1 - float(probability @ lost.sum(axis=(1, 2, 3))) / wanted if wanted else 1.0,
        transshipments=plan.transshipments,
        lost_sales=plan.lost_sales,
        retains=plan.retains,
        scenario_costs=sum(first_stage.values()) + sum(by_scenario.values()),
        closing_stock=closing[:, sites],
        lost=lost,
        retained=recourse.retained[:, sites],
    )


def unknown_names(instance: Instance, plan: Plan) -> list[Notice]:
    """What makes its routes or duties impossible even to price."""
    return unknown_in_duties(instance, plan.duties) if instance.by_clock else unknown_references(instance, plan.routes)


def _routes(instance: Instance, plan: Plan) -> tuple[Shipments, dict[str, float], list[Notice]]:
    """What the vehicles move, the fields of `Costs` that follow, and the rules that it breaks whatever the demand."""
    routes = plan.routes
    stops, delivered = visits_and_deliveries(instance, routes)
    travel = fixed = 0.0
    for duty in duties(routes):
        kind = instance.vehicle_type(routes[duty[0]].vehicle)
        fixed += kind.fixed_cost
        travel += kind.cost_factor * sum(instance.travel_cost[leg] for k in duty for leg in legs(instance, routes[k]))
    changes = instance.visits.change_cost * (instance.announced & (stops == 0)).sum()
    costs = {"travel": float(travel), "fixed": float(fixed), "changes": float(changes)}
    return (
        Shipments(delivered, delivered.sum(axis=0)[None], lambda _: delivered),
        costs,
        route_violations(instance, routes),
    )


def _duties(instance: Instance, plan: Plan) -> tuple[Shipments, dict[str, float], list[Notice]]:
    stops = Stops.of(instance, plan.duties)
    shipments = Shipments(
        delivered=stops.by_step(stops.delivers)[instance.site_nodes],
        loaded=stops.by_step(stops.loads)[instance.depot_nodes],
        delivered_from=lambda node: stops.by_step(stops.delivers & (stops.source == node))[instance.site_nodes],
    )
    return shipments, duty_costs(stops), duty_violations(stops)


def _scenario_costs(instance: Instance, recourse: Recourse, held: Floats, closing: Floats) -> dict[str, Floats]:
    """The other fields of `Costs`, each [scenario]. Holding is paid on `held`."""
    sites = instance.sites
    room = np.maximum(sites.capacity, sites.stock) - closing[:, instance.site_nodes, -1]
    shortage_cost = np.nan_to_num(sites.shortage_cost, posinf=0.0)
    at_closes = held[:, :, instance.steps_per_period - 1 :: instance.steps_per_period]
    return {
        "holding": np.broadcast_to(np.einsum("sntp,np->s", at_closes, instance.holding_cost), len(closing)),
        "transshipment": recourse.carriage,
        "shortage": np.einsum("sitp,ip->s", recourse.lost[:, instance.site_nodes], shortage_cost),
        "retain": recourse.retained.sum(axis=(1, 2, 3)) * (instance.retain_cost or 0.0),
        "refill": np.einsum("sip,ip->s", room, instance.refill_cost),
    }


def _misstatements(plan: Plan, cost: float) -> Iterator[Notice]:
    slack = TOLERANCE * abs(cost) + _NO_COST
    if plan.objective is not None and abs(plan.objective - cost) > slack:
        yield WRONG_COST(stated=plan.objective, cost=cost)
    if plan.lower_bound is not None and plan.lower_bound > cost + slack:
        yield WRONG_BOUND(bound=plan.lower_bound)
