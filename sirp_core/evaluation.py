"""Pricing given routes: the best recourse in every scenario, then the checker."""

from collections.abc import Sequence

from sirp_core.checks.checker import deliveries_of, unknown_references
from sirp_core.checks.validation import validate
from sirp_core.instance import Instance
from sirp_core.plan import Evaluation, Plan, Route
from sirp_core.solver.scaling import scale


def evaluate(instance: Instance, routes: Plan | Sequence[Route]) -> Evaluation:
    """Check and price routes, or those of a plan, under the best transshipments in each scenario."""
    # As in `solve`, Numba is imported only when it is needed.
    from sirp_core.solver.recourse.network import FlowRecourse
    from sirp_core.solver.recourse.verdict import check_outcome

    validate(instance)
    routes = routes.routes if isinstance(routes, Plan) else tuple(routes)
    if unknown := unknown_references(instance, routes):
        return Evaluation(tuple(unknown))
    scaled = scale(instance)
    outcome = FlowRecourse(scaled.instance).solve(deliveries_of(instance, routes) / scaled.quantity_unit)
    return check_outcome(instance, routes, outcome, scaled.quantity_unit)
