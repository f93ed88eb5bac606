"""Why a plan brings a site no more, wherever it loses sales or needs a transfer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sirp_core.checker.route_rules import visits_and_deliveries
from sirp_core.checker.violation import quantity_slack
from sirp_core.diagnosis.causes import Cause
from sirp_core.diagnosis.reach import Reach, at_most
from sirp_core.diagnosis.spare import spare
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Evaluation, Route

_EMPTY = 0.01
"""A depot with less than this share of a truckload is empty."""


class Shortages(NamedTuple):
    """[site, period], of one product."""

    lost: Floats
    """Expected, like `received`."""
    received: Floats
    causes: dict[Cause, Flags]
    """Each shortage has exactly one."""


def shortage_reasons(
    instance: Instance, routes: Sequence[Route], evaluation: Evaluation, product: str | None = None
) -> dict[tuple[str, int], str]:
    """The cause's label for each (site, period) where some scenario loses sales of `product` or needs a transfer."""
    if evaluation.lost is None:
        return {}
    causes = shortages(Reach(instance), routes, evaluation, instance.product_ids.index(product)).causes
    ids = instance.sites.ids
    return {(ids[i], t + 1): cause.value for cause, flags in causes.items() for i, t in np.argwhere(flags).tolist()}


def shortages(reach: Reach, routes: Sequence[Route], evaluation: Evaluation, p: int) -> Shortages:
    assert evaluation.lost is not None
    assert evaluation.closing_stock is not None
    instance, by_product = reach.instance, reach.instance.with_product_axis
    lost, closing = by_product(evaluation.lost)[..., p], by_product(evaluation.closing_stock)[..., p]
    received = np.zeros((len(lost), instance.site_count + 1, instance.periods))
    from_depot = np.zeros((len(lost), instance.periods))
    for move in evaluation.transshipments:
        if move.product == instance.product_ids[p]:
            received[move.scenario - 1, instance.node_of[move.to_site], move.period - 1] += move.quantity
            if move.from_site == instance.depot.id:
                from_depot[move.scenario - 1, move.period - 1] += move.quantity

    stops, delivered = visits_and_deliveries(instance, routes)
    visited, delivered, lot = stops > 0, delivered[..., p], instance.lot_size or 0.0
    # The depot's stock after loading. What comes back in a period is too late for it.
    back = received[:, 0] + (0 if evaluation.retained is None else by_product(evaluation.retained)[..., p].sum(axis=1))
    change = by_product(instance.supply)[:, p] - delivered.sum(axis=0) - from_depot + back
    left = (by_product(instance.opening_stock)[0, p] + change.cumsum(axis=1) - back).min(axis=0)
    depot_empty = np.minimum.accumulate(left[::-1])[::-1] < max(lot, _EMPTY * reach.holds.max() / instance.sizes[p])

    # Without retains a delivery must fit in the fullest scenario; with them, more helps unless all are full.
    first = np.broadcast_to(by_product(instance.sites.stock)[:, p, None], (*lost.shape[:2], 1))
    opening = np.concatenate([first, closing[..., :-1]], axis=2)
    held = delivered + (opening.max(axis=0) if instance.retain_cost is None else opening.min(axis=0))
    free, slack = by_product(instance.sites.capacity)[:, p, None] - held, quantity_slack(instance)[p]
    room = by_product(instance.sites.capacity - instance.reserve)
    vehicles = spare(reach, routes, p)
    in_order = [
        *reach.obstacles.items(),
        (Cause.LOT, (delivered == 0) & ~at_most(lot, np.minimum(room[:, p, None], reach.largest / instance.sizes[p]))),
        (Cause.MINIMUM, ~visited & ~at_most(instance.visits.min_delivery, room @ instance.sizes)[:, None]),
        (Cause.DEPOT_EMPTY, depot_empty),
        (Cause.SITE_FULL, free < max(lot - slack, slack)),
        (Cause.STOCK, vehicles.on_visit),
        (Cause.FLEET_FULL, ~vehicles.room),
        (Cause.VEHICLE_FULL, stops >= instance.max_stops[:, None]),
        (Cause.SHIFTS_FULL, ~vehicles.time),
        (Cause.NO_WINDOW, ~vehicles.window),
        (Cause.DETOUR, np.ones_like(visited)),
    ]
    unexplained, causes = (lost + received[:, 1:]).max(axis=0) > 0, {cause: np.zeros_like(visited) for cause in Cause}
    for cause, flags in in_order:
        causes[cause] |= unexplained & flags
        unexplained &= ~flags
    lost, received = (np.tensordot(instance.scenarios.probability, part, 1) for part in (lost, received[:, 1:]))
    return Shortages(lost, received, causes)
