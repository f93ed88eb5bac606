"""From the flows' answer to the checker's verdict, in the user's ids and units."""

import numpy as np

from sirp_core.checks.checker import check, route_violations
from sirp_core.instance import Instance
from sirp_core.plan import Evaluation, LostSale, Plan, Route, Transfer
from sirp_core.solver.recourse.network import Outcome

_NOISE = 1e-9


def check_outcome(instance: Instance, routes: tuple[Route, ...], outcome: Outcome, unit: float) -> Evaluation:
    """The checker's verdict on routes and their recourse, found in units of `unit`."""
    if not outcome.feasible:
        return Evaluation((*route_violations(instance, routes), *_breaches(instance, outcome, unit)))
    ids, digits = instance.node_ids, 10 - int(np.floor(np.log10(unit)))
    moves = outcome.transfers[outcome.transfers[:, 4] > _NOISE]
    moves = moves[np.lexsort(moves.T[3::-1])]
    transfers = tuple(
        Transfer(s + 1, t + 1, ids[origin], ids[destination], quantity)
        for (s, t, origin, destination), quantity in zip(
            moves[:, :4].astype(int).tolist(), np.round(moves[:, 4] * unit, digits).tolist(), strict=True
        )
    )
    lost_sales = tuple(
        LostSale(s + 1, t + 1, ids[node], round(float(outcome.lost[s, node, t]) * unit, digits))
        for s, node, t in np.argwhere(outcome.lost > _NOISE).tolist()
    )
    return check(instance, Plan("feasible", routes=routes, transshipments=transfers, lost_sales=lost_sales))


def _breaches(instance: Instance, outcome: Outcome, unit: float) -> list[str]:
    """The worst breach of each node."""
    lines = []
    size = np.abs(outcome.breach)
    for node in np.flatnonzero(size.max(axis=(0, 2)) > _NOISE):
        s, t = np.unravel_index(size[:, node].argmax(), size[:, node].shape)
        amount = outcome.breach[s, node, t] * unit
        fault = f"is short of {amount:.6g}" if amount > 0 else f"is {-amount:.6g} above its capacity"
        place = f"{'site' if node else 'depot'} {instance.node_ids[node]!r}"
        lines.append(f"scenario {s + 1}, period {t + 1}: {place} {fault}, and no transshipment mends it")
    return lines
