"""The rules that depend on the scenario: transfers, retains and lost sales, and the stock that they leave."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.clock import time_of_step, transfer_step
from sirp_core.model.instance import Instance
from sirp_core.model.plan import LostSale, Plan, Retain, Transfer
from sirp_core.model.validation import MAX_NUMBER

_UNKNOWN = -1
"""The index of what the instance lacks."""


@dataclass(frozen=True, eq=False)
class Shipments:
    """What the vehicles do, in every scenario alike."""

    delivered: Floats
    """[site, step, product]"""
    loaded: Floats
    """[depot, step, product]"""
    delivered_from: Callable[[int], Floats]
    """The part of `delivered` that may be taken back to a depot's node."""


@dataclass(frozen=True, eq=False)
class Recourse:
    """What a plan does in its scenarios, as [scenario, node, step, product]."""

    sent: Floats
    received: Floats
    lost: Floats
    retained: Floats
    retained_for: Mapping[int, "_Entries"]
    """By the node of the depot that gets them."""
    carriage: Floats
    """[scenario]: what the transfers cost, with their call-outs."""


@dataclass(frozen=True, eq=False)
class _Entries:
    """A plan's transfers, lost sales or retains as columns."""

    scenario: Ints
    node: Ints
    step: Ints
    product: Ints
    quantity: Floats

    @classmethod
    def of(cls, instance: Instance, items: Sequence[Transfer | LostSale | Retain], nodes: list[str]) -> "_Entries":
        period = _indices([item.period for item in items], range(1, instance.periods + 1))
        steps = [transfer_step(instance) + 1 if isinstance(item, Transfer) else item.step or 1 for item in items]
        step = _indices(steps, range(1, instance.steps_per_period + 1))
        return cls(
            _indices([item.scenario for item in items], range(1, len(instance.scenarios) + 1)),
            _indices(nodes, instance.node_ids),
            np.where(np.minimum(period, step) == _UNKNOWN, _UNKNOWN, period * instance.steps_per_period + step),
            _indices([item.product for item in items], instance.product_ids),
            np.array([item.quantity for item in items], dtype=float),
        )

    def known(self) -> Flags:
        placed = np.minimum.reduce([self.scenario, self.node, self.step, self.product]) != _UNKNOWN
        return placed & (self.quantity >= 0) & (self.quantity <= MAX_NUMBER)

    def summed(self, instance: Instance, node: Ints | None = None) -> Floats:
        table = np.zeros((len(instance.scenarios), len(instance.node_ids), instance.step_count, len(instance.sizes)))
        np.add.at(table, (self.scenario, self.node if node is None else node, self.step, self.product), self.quantity)
        return table

    def only(self, chosen: Flags) -> "_Entries":
        return _Entries(*(column[chosen] for column in vars(self).values()))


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
    back_to = _indices([retain.depot or instance.depot.id for retain in plan.retains], instance.node_ids)
    tanks = 1 + np.flatnonzero(instance.tracked)
    price = _lane_prices(instance, moves.node, destination, moves.product)

    def refused(kind: Kind, item: Transfer | LostSale | Retain, **facts: str) -> Notice:
        return kind(scenario=item.scenario, number=item.period, quantity=item.quantity, product=item.product, **facts)

    unknown = []
    for k in np.flatnonzero(~moves.known() | (destination == _UNKNOWN) | np.isinf(price)):
        move = plan.transshipments[k]
        unknown.append(refused(NO_LANE, move, site=move.from_site, destination=move.to_site))
    for k in np.flatnonzero(~lost.known() | ~np.isin(lost.node, tanks)):
        unknown.append(refused(CANNOT_BE_LOST, plan.lost_sales[k], site=plan.lost_sales[k].site))
    returnable = retained.known() & np.isin(retained.node, tanks) & np.isin(back_to, instance.depot_nodes)
    for k in np.flatnonzero(~returnable | (instance.retain_cost is None)):
        unknown.append(refused(CANNOT_BE_RETAINED, plan.retains[k], site=plan.retains[k].site))
    if unknown:
        return unknown

    count = len(instance.scenarios)
    carriage = np.bincount(moves.scenario, moves.quantity * price, count).astype(float)
    if instance.transshipment and instance.transshipment.fixed_cost:
        shape = count, instance.step_count, len(instance.node_ids), len(instance.node_ids)
        lanes = np.ravel_multi_index((moves.scenario, moves.step, moves.node, destination), shape)
        called = np.unravel_index(np.unique(lanes[moves.quantity > 0]), shape)[0]
        carriage += instance.transshipment.fixed_cost * np.bincount(called, minlength=count)
    return Recourse(
        sent=moves.summed(instance),
        received=moves.summed(instance, destination),
        lost=lost.summed(instance),
        retained=retained.summed(instance),
        retained_for={node: retained.only(back_to == node) for node in np.unique(back_to).tolist()},
        carriage=carriage,
    )


def _lane_prices(instance: Instance, origin: Ints, destination: Ints, product: Ints) -> Floats:
    """What a unit costs on each lane; infinite where it may not go."""
    if (terms := instance.transshipment) is None:
        return np.full(len(origin), np.inf)
    travel = instance.travel_cost[origin, destination]
    returns = np.isin(destination, instance.depot_nodes)
    allowed = np.isfinite(travel) & (origin != destination) & (~returns | (terms.return_rate is not None))
    allowed &= instance.trades[origin, product] & instance.trades[destination, product]
    if terms.lanes is not None:
        allowed &= terms.lanes[origin, destination]
    if terms.max_travel_cost is not None:
        allowed &= travel <= terms.max_travel_cost
    rate = np.where(returns, terms.return_rate or 0.0, terms.rate)
    return np.multiply(rate, travel, out=np.full(len(origin), np.inf), where=allowed)


def _of_stock(code: str, fault: str) -> Kind:
    return Kind(
        code, "violation", "{scenario:scenario}, {period}{minute:clock | ? at %s}: " + fault + "{product:? (%r)}"
    )


RUNS_SHORT = _of_stock("runs_short", "site {site!r} runs short")
CLOSES_OVERFULL = _of_stock("closes_overfull", "site {site!r} closes above its capacity")
OVERFILLED = _of_stock("overfilled", "site {site!r} is filled above its capacity")
LOSES_SALES = _of_stock("loses_sales", "site {site!r} loses sales it may not")
HANDS_BACK_MORE = _of_stock("hands_back_more", "site {site!r} hands back more than it was brought")
DEPOT_OVERDRAWN = _of_stock("depot_overdrawn", "depot {depot!r} sends out more than it holds")
STOCK_RULES = (RUNS_SHORT, CLOSES_OVERFULL, OVERFILLED, LOSES_SALES, HANDS_BACK_MORE, DEPOT_OVERDRAWN)


def replay(instance: Instance, shipments: Shipments, recourse: Recourse | None) -> tuple[Floats, list[Notice]]:
    """Closing stock [scenario, node, step, product], and the limits that it breaks.

    With no `recourse`, the routes alone face the forecast. An unlimited depot is counted from 0.
    """
    demand = instance.demand if recourse else instance.scenarios.mean[None]
    nothing = np.zeros((1, len(instance.node_ids), *demand.shape[2:]))
    moved = recourse or Recourse(nothing, nothing, nothing, nothing, {}, np.zeros(1))
    sites = instance.site_nodes
    lost = moved.lost[:, sites]
    opening = instance.opening_stock[:, None]

    # What a node has kept lies between the step's early changes and its late ones.
    early = -moved.sent - moved.retained
    early[:, sites] += shipments.delivered * instance.tracked[:, None, None]
    late = moved.received.copy()
    late[:, sites] += lost - demand
    handed_back_more = np.zeros(demand.shape, bool)
    for number, (depot, node) in enumerate(zip(instance.all_depots, instance.depot_nodes, strict=True)):
        early[:, node] -= shipments.loaded[number]
        early[:, node, :: instance.steps_per_period] += instance.supply_of(depot)
        if node in moved.retained_for:
            retained = moved.retained_for[node].summed(instance)[:, sites]
            late[:, node] += retained.sum(axis=1)
            handed_back_more |= retained > shipments.delivered_from(node) + instance.quantity_slack
    closing = np.where(np.isfinite(opening), opening, 0.0) + (early + late).cumsum(axis=2)
    kept = closing - late

    # A site that opens above its capacity may keep the excess until demand takes it.
    unsold = opening[sites] - demand.cumsum(axis=2)
    capacity = instance.sites.capacity[:, None]
    slack = instance.quantity_slack
    at_sites = {
        RUNS_SHORT: np.minimum(kept, closing)[:, sites] < instance.reserve[:, None] - slack,
        CLOSES_OVERFULL: closing[:, sites] > np.maximum(capacity, unsold) + slack,
        LOSES_SALES: lost > np.where(np.isfinite(instance.sites.shortage_cost)[:, None], demand, 0.0) + slack,
        HANDS_BACK_MORE: handed_back_more,
    }
    if instance.formulation == "expected" and instance.capacity_at == "delivery":
        at_sites[OVERFILLED] = kept[:, sites] > np.maximum(capacity, unsold + demand) + slack
    found = [
        notice
        for rule, broken in at_sites.items()
        for site in np.flatnonzero(broken.any(axis=(0, 2, 3)))
        for notice in _earliest(instance, rule(site=instance.sites.ids[site]), broken[:, site])
    ]
    for node in instance.depot_nodes:
        overdrawn = (kept[:, node] < -slack) & np.isfinite(opening[node])
        found += _earliest(instance, DEPOT_OVERDRAWN(depot=instance.node_ids[node]), overdrawn)
    return closing, found if recourse else [notice.about(scenario=None) for notice in found]


def _earliest(instance: Instance, fault: Notice, broken: Flags) -> Iterator[Notice]:
    """Once for each product, at the first step that `broken` [scenario, step, product] flags."""
    for p in np.flatnonzero(broken.any(axis=(0, 1))):
        step, scenario = np.argwhere(broken[..., p].T)[0].tolist()
        period, minute = time_of_step(instance, step)
        yield fault.about(scenario=scenario + 1, period=period, product=instance.product_ids[p]).having(minute=minute)
