"""The rules that depend on the scenario: transfers, retains and lost sales, and the stock that they leave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sirp_core.checker.violation import Violation, of_product, quantity_slack
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import Instance
from sirp_core.model.plan import LostSale, Plan, Retain, Transfer
from sirp_core.model.validation import MAX_NUMBER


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
    """A plan's transfers, lost sales or retains as columns. An index is -1 where the instance has no such thing."""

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
        placed = np.minimum.reduce([self.scenario, self.node, self.period, self.product]) >= 0
        return placed & (self.quantity >= 0) & (self.quantity <= MAX_NUMBER)

    def summed(self, instance: Instance, node: Ints | None = None) -> Floats:
        table = np.zeros((len(instance.scenarios), instance.site_count + 1, instance.periods, len(instance.sizes)))
        np.add.at(table, (self.scenario, self.node if node is None else node, self.period, self.product), self.quantity)
        return table


def _indices(names: Sequence[object], known: Sequence[object]) -> Ints:
    index = {name: number for number, name in enumerate(known)}
    return np.array([index.get(name, -1) for name in names], dtype=np.int64)


def recourse_of(instance: Instance, plan: Plan) -> Recourse | list[str]:
    """The plan's recourse, or else the parts of it that are impossible even to price."""
    moves = _Entries.of(instance, plan.transshipments, [move.from_site for move in plan.transshipments])
    destination = _indices([move.to_site for move in plan.transshipments], instance.node_ids)
    lost = _Entries.of(instance, plan.lost_sales, [sale.site for sale in plan.lost_sales])
    retained = _Entries.of(instance, plan.retains, [retain.site for retain in plan.retains])
    price = _lane_prices(instance, moves.node, destination, moves.product)

    def refused(item: Transfer | LostSale | Retain, fault: str) -> str:
        return f"scenario {item.scenario}, period {item.period}: {item.quantity:g}{of_product(item.product)} {fault}"

    unknown = []
    for k in np.flatnonzero(~moves.known() | (destination < 0) | np.isinf(price)):
        move = plan.transshipments[k]
        unknown.append(refused(move, f"cannot be transshipped from {move.from_site!r} to {move.to_site!r}"))
    for k in np.flatnonzero(~lost.known() | (lost.node == 0)):
        unknown.append(refused(plan.lost_sales[k], f"cannot be lost at {plan.lost_sales[k].site!r}"))
    for k in np.flatnonzero(~retained.known() | (retained.node == 0) | (instance.retain_cost is None)):
        unknown.append(refused(plan.retains[k], f"cannot be taken back from {plan.retains[k].site!r}"))
    if unknown:
        return unknown

    count, nodes = len(instance.scenarios), instance.site_count + 1
    carriage = np.bincount(moves.scenario, moves.quantity * price, count).astype(float)
    if instance.transshipment and instance.transshipment.fixed_cost:
        shape = count, instance.periods, nodes, nodes
        lanes = np.ravel_multi_index((moves.scenario, moves.period, moves.node, destination), shape)
        called = np.unravel_index(np.unique(lanes[moves.quantity > 0]), shape)[0]
        carriage += instance.transshipment.fixed_cost * np.bincount(called, minlength=count)
    sent, received = moves.summed(instance), moves.summed(instance, destination)
    return Recourse(sent, received, lost.summed(instance), retained.summed(instance), carriage)


def _lane_prices(instance: Instance, origin: Ints, destination: Ints, product: Ints) -> Floats:
    """What a unit costs on each lane; infinite where it may not go."""
    if (terms := instance.transshipment) is None:
        return np.full(len(origin), np.inf)
    travel, stocked = instance.travel_cost[origin, destination], instance.with_product_axis(instance.stocked)
    allowed = np.isfinite(travel) & (origin != destination) & ((destination > 0) | (terms.return_rate is not None))
    for node in (origin, destination):
        allowed &= (node <= 0) | stocked[np.maximum(node - 1, 0), product]
    if terms.lanes is not None:
        allowed &= terms.lanes[origin, destination]
    if terms.max_travel_cost is not None:
        allowed &= travel <= terms.max_travel_cost
    rate = np.where(destination > 0, terms.rate, terms.return_rate or 0.0)
    return np.multiply(rate, travel, out=np.full(len(origin), np.inf), where=allowed)


def replay(instance: Instance, delivered: Floats, recourse: Recourse | None) -> tuple[Floats, list[str]]:
    """Closing stock [scenario, node, period, product], and the limits that it breaks.

    With no `recourse`, the routes alone face the forecast. An unlimited depot is counted from 0.
    """
    by_product, slack, scenarios = instance.with_product_axis, quantity_slack(instance), instance.scenarios
    demand = by_product(scenarios.demand if recourse else scenarios.mean[None])
    none = np.zeros((1, instance.site_count + 1, *demand.shape[2:]))
    moved = recourse or Recourse(none, none, none, none, np.zeros(1))
    lost, retained, opening = moved.lost[:, 1:], moved.retained[:, 1:], by_product(instance.opening_stock)[:, None]

    early, late = -moved.sent, moved.received.copy()  # before and after `kept`
    early[:, 1:] += delivered - retained
    early[:, 0] += by_product(instance.supply) - delivered.sum(axis=0)
    late[:, 1:] += lost - demand
    late[:, 0] += retained.sum(axis=1)
    closing = np.where(np.isfinite(opening), opening, 0.0) + (early + late).cumsum(axis=2)
    kept = closing - late

    # A site that opens above its capacity may keep the excess until demand takes it.
    capacity, unsold = by_product(instance.sites.capacity)[:, None], opening[1:] - demand.cumsum(axis=2)
    may_lose = np.isfinite(by_product(instance.sites.shortage_cost))[:, None]
    at_sites = {
        "runs short": np.minimum(kept, closing)[:, 1:] < by_product(instance.reserve)[:, None] - slack,
        "closes above its capacity": closing[:, 1:] > np.maximum(capacity, unsold) + slack,
        "loses sales it may not": lost > demand * may_lose + slack,
        "hands back more than it was brought": retained > delivered + slack,
    }
    if instance.formulation == "expected":
        at_sites["is filled above its capacity"] = kept[:, 1:] > np.maximum(capacity, unsold + demand) + slack
    overdrawn = (kept[:, :1] < -slack) & np.isfinite(opening[:1])
    where = "scenario {}" if recourse else "under the forecast"
    found: list[str] = [line for fault, broken in at_sites.items() for line in _first(instance, broken, fault, where)]
    return closing, found + list(_first(instance, overdrawn, "sends out more than it holds", where, depot=True))


def _first(instance: Instance, broken: Flags, fault: str, where: str, depot: bool = False) -> Iterator[Violation]:
    """One for each node and product with the fault, at its first period."""
    for row, p in np.argwhere(broken.any(axis=(0, 2))):
        period, scenario = (np.argwhere(broken[:, row, :, p].T)[0] + 1).tolist()
        site, product = None if depot else instance.sites.ids[row], instance.product_ids[p]
        node = f"depot {instance.depot.id!r}" if depot else f"site {site!r}"
        message = f"{where.format(scenario)}, period {period}: {node} {fault}"
        message += "" if product is None else f" ({product!r})"
        yield Violation.about(message, period=period, site=site, product=product)
