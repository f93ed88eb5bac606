"""The rules that depend on the scenario: transfers, retains and lost sales, and the stock that they leave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.plan import LostSale, Plan, Retain, Transfer
from sirp_core.model.validation import MAX_NUMBER

_UNKNOWN = -1
"""The index of what the instance lacks."""


@dataclass(frozen=True, eq=False)
class Recourse:
    """What a plan does in its scenarios, as [scenario, node, period, product]."""

    sent: Floats
    received: Floats
    lost: Floats
    retained: Floats
    carriage: Floats
    """[scenario]: what the transfers cost, with their call-outs."""


@dataclass(frozen=True, eq=False)
class _Entries:
    """A plan's transfers, lost sales or retains as columns."""

    scenario: Ints
    node: Ints
    period: Ints
    product: Ints
    quantity: Floats

    @classmethod
    def of(cls, instance: Instance, items: Sequence[Transfer | LostSale | Retain], nodes: list[str]) -> "_Entries":
        return cls(
            _indices([item.scenario for item in items], range(1, len(instance.scenarios) + 1)),
            _indices(nodes, instance.node_ids),
            _indices([item.period for item in items], range(1, instance.periods + 1)),
            _indices([item.product for item in items], instance.product_ids),
            np.array([item.quantity for item in items], dtype=float),
        )

    def known(self) -> Flags:
        placed = np.minimum.reduce([self.scenario, self.node, self.period, self.product]) != _UNKNOWN
        return placed & (self.quantity >= 0) & (self.quantity <= MAX_NUMBER)

    def summed(self, instance: Instance, node: Ints | None = None) -> Floats:
        table = np.zeros((len(instance.scenarios), instance.site_count + 1, instance.periods, len(instance.sizes)))
        np.add.at(table, (self.scenario, self.node if node is None else node, self.period, self.product), self.quantity)
        return table


def _indices(names: Sequence[object], known: Sequence[object]) -> Ints:
    index = {name: number for number, name in enumerate(known)}
    return np.array([index.get(name, _UNKNOWN) for name in names], dtype=np.int64)


def _impossible(code: str, fault: str) -> Kind:
    # The period is a value, since it may be one that the instance lacks, and so have no date.
    return Kind(code, "violation", "scenario {scenario}, period {number}: {quantity:g}{product:of} " + fault)


NO_LANE = _impossible("no_lane", "cannot be transshipped from {site!r} to {destination!r}")
CANNOT_BE_LOST = _impossible("cannot_be_lost", "cannot be lost at {site!r}")
CANNOT_BE_RETAINED = _impossible("cannot_be_retained", "cannot be taken back from {site!r}")


def recourse_of(instance: Instance, plan: Plan) -> Recourse | list[Notice]:
    """The plan's recourse, or else the parts of it that are impossible even to price."""
    moves = _Entries.of(instance, plan.transshipments, [move.from_site for move in plan.transshipments])
    destination = _indices([move.to_site for move in plan.transshipments], instance.node_ids)
    lost = _Entries.of(instance, plan.lost_sales, [sale.site for sale in plan.lost_sales])
    retained = _Entries.of(instance, plan.retains, [retain.site for retain in plan.retains])
    price = _lane_prices(instance, moves.node, destination, moves.product)

    def refused(kind: Kind, item: Transfer | LostSale | Retain, **facts: str) -> Notice:
        return kind(scenario=item.scenario, number=item.period, quantity=item.quantity, product=item.product, **facts)

    unknown = []
    for k in np.flatnonzero(~moves.known() | (destination == _UNKNOWN) | np.isinf(price)):
        move = plan.transshipments[k]
        unknown.append(refused(NO_LANE, move, site=move.from_site, destination=move.to_site))
    for k in np.flatnonzero(~lost.known() | (lost.node == DEPOT)):
        unknown.append(refused(CANNOT_BE_LOST, plan.lost_sales[k], site=plan.lost_sales[k].site))
    for k in np.flatnonzero(~retained.known() | (retained.node == DEPOT) | (instance.retain_cost is None)):
        unknown.append(refused(CANNOT_BE_RETAINED, plan.retains[k], site=plan.retains[k].site))
    if unknown:
        return unknown

    count = len(instance.scenarios)
    carriage = np.bincount(moves.scenario, moves.quantity * price, count).astype(float)
    if instance.transshipment and instance.transshipment.fixed_cost:
        shape = count, instance.periods, len(instance.node_ids), len(instance.node_ids)
        lanes = np.ravel_multi_index((moves.scenario, moves.period, moves.node, destination), shape)
        called = np.unravel_index(np.unique(lanes[moves.quantity > 0]), shape)[0]
        carriage += instance.transshipment.fixed_cost * np.bincount(called, minlength=count)
    received = moves.summed(instance, destination)
    return Recourse(moves.summed(instance), received, lost.summed(instance), retained.summed(instance), carriage)


def _lane_prices(instance: Instance, origin: Ints, destination: Ints, product: Ints) -> Floats:
    """What a unit costs on each lane; infinite where it may not go."""
    if (terms := instance.transshipment) is None:
        return np.full(len(origin), np.inf)
    travel = instance.travel_cost[origin, destination]
    returns = destination == DEPOT
    stocked = np.insert(instance.stocked, DEPOT, True, axis=0)
    allowed = np.isfinite(travel) & (origin != destination) & (~returns | (terms.return_rate is not None))
    allowed &= stocked[origin, product] & stocked[destination, product]
    if terms.lanes is not None:
        allowed &= terms.lanes[origin, destination]
    if terms.max_travel_cost is not None:
        allowed &= travel <= terms.max_travel_cost
    rate = np.where(returns, terms.return_rate or 0.0, terms.rate)
    return np.multiply(rate, travel, out=np.full(len(origin), np.inf), where=allowed)


def _of_stock(code: str, fault: str) -> Kind:
    return Kind(code, "violation", "{scenario:scenario}, {period}: " + fault + "{product:? (%r)}")


RUNS_SHORT = _of_stock("runs_short", "site {site!r} runs short")
CLOSES_OVERFULL = _of_stock("closes_overfull", "site {site!r} closes above its capacity")
OVERFILLED = _of_stock("overfilled", "site {site!r} is filled above its capacity")
LOSES_SALES = _of_stock("loses_sales", "site {site!r} loses sales it may not")
HANDS_BACK_MORE = _of_stock("hands_back_more", "site {site!r} hands back more than it was brought")
DEPOT_OVERDRAWN = _of_stock("depot_overdrawn", "depot {depot!r} sends out more than it holds")


def replay(instance: Instance, delivered: Floats, recourse: Recourse | None) -> tuple[Floats, list[Notice]]:
    """Closing stock [scenario, node, period, product], and the limits that it breaks.

    With no `recourse`, the routes alone face the forecast. An unlimited depot is counted from 0.
    """
    demand = instance.scenarios.demand if recourse else instance.scenarios.mean[None]
    nothing = np.zeros((1, instance.site_count + 1, *demand.shape[2:]))
    moved = recourse or Recourse(nothing, nothing, nothing, nothing, np.zeros(1))
    lost = moved.lost[:, 1:]
    retained = moved.retained[:, 1:]
    opening = instance.opening_stock[:, None]

    # What a node has kept lies between the period's early changes and its late ones.
    early = -moved.sent
    early[:, 1:] += delivered - retained
    early[:, DEPOT] += instance.supply - delivered.sum(axis=0)
    late = moved.received.copy()
    late[:, 1:] += lost - demand
    late[:, DEPOT] += retained.sum(axis=1)
    closing = np.where(np.isfinite(opening), opening, 0.0) + (early + late).cumsum(axis=2)
    kept = closing - late

    # A site that opens above its capacity may keep the excess until demand takes it.
    unsold = opening[1:] - demand.cumsum(axis=2)
    capacity = instance.sites.capacity[:, None]
    slack = instance.quantity_slack
    at_sites = {
        RUNS_SHORT: np.minimum(kept, closing)[:, 1:] < instance.reserve[:, None] - slack,
        CLOSES_OVERFULL: closing[:, 1:] > np.maximum(capacity, unsold) + slack,
        LOSES_SALES: lost > np.where(np.isfinite(instance.sites.shortage_cost)[:, None], demand, 0.0) + slack,
        HANDS_BACK_MORE: retained > delivered + slack,
    }
    if instance.formulation == "expected":
        at_sites[OVERFILLED] = kept[:, 1:] > np.maximum(capacity, unsold + demand) + slack
    found = [
        notice
        for rule, broken in at_sites.items()
        for site in np.flatnonzero(broken.any(axis=(0, 2, 3)))
        for notice in _earliest(instance, rule(site=instance.sites.ids[site]), broken[:, site])
    ]
    overdrawn = (kept[:, DEPOT] < -slack) & np.isfinite(opening[DEPOT])
    found += _earliest(instance, DEPOT_OVERDRAWN(depot=instance.depot.id), overdrawn)
    return closing, found if recourse else [notice.about(scenario=None) for notice in found]


def _earliest(instance: Instance, fault: Notice, broken: Flags) -> Iterator[Notice]:
    """Once for each product, at the first period that `broken` [scenario, period, product] flags."""
    for p in np.flatnonzero(broken.any(axis=(0, 1))):
        period, scenario = (np.argwhere(broken[..., p].T)[0] + 1).tolist()
        yield fault.about(scenario=scenario, period=period, product=instance.product_ids[p])
