"""Pricing given routes: the best recourse in every scenario, then the checker."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sirp_core.checker.checker import check, unknown_references
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Evaluation, Plan, Route
from sirp_core.model.routes import deliveries_of
from sirp_core.model.validation import validate


def evaluate(instance: Instance, routes: Plan | Sequence[Route]) -> Evaluation:
    """Check and price routes, or those of a plan, under the best transshipments in each scenario.

    With call-outs on a large network those are the best found, and a plan's own are among the candidates.
    """
    validate(instance)
    driven = routes.routes if isinstance(routes, Plan) else tuple(routes)
    if unknown := unknown_references(instance, driven):
        return Evaluation(tuple(unknown))
    found = _with_best_recourse(instance, driven)
    if isinstance(routes, Plan) and instance.transshipment and instance.transshipment.fixed_cost and found.costs:
        stated = check(instance, replace(routes, objective=None, lower_bound=None))
        if stated.feasible and stated.costs and stated.costs.total < found.costs.total:
            return stated
    return found


def _with_best_recourse(instance: Instance, routes: tuple[Route, ...]) -> Evaluation:
    # As in `solve`, Numba is imported only when it is needed.
    from sirp_core.engines.periodic.problem.preparing import prepare
    from sirp_core.engines.periodic.recourse.pricing import Pricer
    from sirp_core.engines.periodic.recourse.verdict import check_outcome

    delivered = instance.with_product_axis(deliveries_of(instance, routes))

    def priced(money_unit: float | None) -> tuple[Evaluation, float | None]:
        """Also returns a unit to try again in, if prices that matter were capped or lost in the tolerances."""
        problem = prepare(instance, money_unit)
        quantity = np.ascontiguousarray(delivered[problem.items.node - 1, :, problem.items.product])
        outcome = Pricer(problem).best_recourse(quantity / problem.units.quantity)
        verdict = check_outcome(instance, problem, routes, outcome)
        if not (costs := verdict.costs):
            return verdict, None
        recourse = costs.total - costs.travel - costs.fixed - costs.changes
        seen = problem.money(float(problem.recourse.probability @ outcome.cost.sum(axis=1)))
        faithful = problem.cover or (seen >= recourse * (1 - 1e-6) and problem.scaled(recourse) > 1e-3)
        return verdict, None if faithful else problem.better_money_unit(recourse)

    verdict, money_unit = priced(None)
    again = verdict if money_unit is None else priced(money_unit)[0]
    return again if again.costs and verdict.costs and again.costs.total < verdict.costs.total else verdict
