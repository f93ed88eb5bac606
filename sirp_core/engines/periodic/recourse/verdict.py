"""From the flows' answer to the checker's verdict, in the user's ids and units."""

from collections.abc import Iterator

import numpy as np

from sirp_core.checker.checker import check, route_violations
from sirp_core.checker.violation import Violation
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.recourse.outcome import Outcome
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Evaluation, LostSale, Plan, Retain, Route, Transfer

_NOISE = 1e-9


def check_outcome(instance: Instance, problem: Problem, routes: tuple[Route, ...], outcome: Outcome) -> Evaluation:
    """The checker's verdict on routes and their recourse."""
    if not outcome.feasible:
        return Evaluation((*route_violations(instance, routes), *_breaches(instance, problem, outcome)))
    ids, products, items, unit = instance.node_ids, instance.product_ids, problem.items, problem.units.quantity

    def in_units(quantities: Floats) -> list[float]:
        return np.round(quantities * unit, 10 - int(np.floor(np.log10(unit)))).tolist()

    def cells(table: Floats) -> Iterator[tuple[int, int, str, float, str | None]]:
        s, item, t = np.nonzero(table > _NOISE)
        places = np.column_stack([s + 1, t + 1, items.node[item], items.product[item]]).tolist()
        for (scenario, period, node, product), quantity in zip(places, in_units(table[s, item, t]), strict=True):
            yield scenario, period, ids[node], quantity, products[product]

    moves = outcome.transfers[outcome.transfers["quantity"] > _NOISE]
    moves = moves[np.lexsort([moves[name] for name in reversed(moves.dtype.names)])]
    transfers = tuple(
        Transfer(s + 1, t + 1, ids[origin], ids[destination], quantity, products[product])
        for (s, t, origin, destination, product, _), quantity in zip(
            moves.tolist(), in_units(moves["quantity"]), strict=True
        )
    )
    lost_sales = tuple(LostSale(*cell) for cell in cells(outcome.lost))
    retains = tuple(Retain(*cell) for cell in cells(outcome.retained))
    plan = Plan("feasible", routes=routes, transshipments=transfers, lost_sales=lost_sales, retains=retains)
    return check(instance, plan)


def _breaches(instance: Instance, problem: Problem, outcome: Outcome) -> Iterator[str]:
    """The worst breach of each product at the depot, and of each item."""
    nodes = np.r_[np.zeros(problem.products, int), problem.items.node]
    products = np.r_[: problem.products, problem.items.product]
    breach = np.concatenate([outcome.depot_breach, outcome.breach], axis=1)
    size = np.abs(breach)
    for row in np.flatnonzero(size.max(axis=(0, 2)) > _NOISE):
        s, t = np.unravel_index(size[:, row].argmax(), size[:, row].shape)
        amount, product = breach[s, row, t] * problem.units.quantity, instance.product_ids[products[row]]
        fault = f"is short of {amount:.6g}" if amount > 0 else f"is {-amount:.6g} above its capacity"
        place = f"{'site' if nodes[row] else 'depot'} {instance.node_ids[nodes[row]]!r}"
        named = "" if product is None else f" ({product})"
        message = f"scenario {s + 1}, period {t + 1}: {place}{named} {fault}, and no transshipment mends it"
        yield Violation.about(message, period=int(t) + 1, site=instance.node_ids[nodes[row]], product=product)
