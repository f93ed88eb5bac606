"""What simple counting proves: orders that cannot be met, and that an instance has no plan."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.diagnosis import by_clock
from sirp_core.diagnosis.reach import Cause, Reach
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.tolerances import TOLERANCE, whole_lots

NO_CAUSE_FOUND = Kind(
    "no_cause_found",
    "violation",
    "no routes and quantities keep every site supplied and within its capacity in all scenarios at once; "
    "allow lost sales (a shortage cost), retains, more lanes or returns, or more vehicles",
)()
PIN_BLOCKED = Kind("pin_blocked", "violation", "the visit to site {site!r} in {period} is pinned, but {cause.clause}")


def infeasibility_cause(instance: Instance) -> Notice | None:
    """A cause that proves the instance infeasible, where simple counting finds one."""
    return next((by_clock.causes if instance.by_clock else _causes)(instance.inner), None)


def _causes(instance: Instance) -> Iterator[Notice]:
    must_serve = np.isinf(instance.sites.shortage_cost) & instance.stocked
    if not (must_serve.any() or instance.pinned.any() or instance.orders.any() or instance.formulation == "paper"):
        return
    reach = Reach(instance)
    for cause, blocked in reach.obstacles.items():
        for i, t in np.argwhere(instance.pinned & blocked).tolist():
            yield PIN_BLOCKED(site=instance.sites.ids[i], period=t + 1, cause=cause)
    yield from (order.notice for order in _cut_orders(reach, proven=True))
    if instance.formulation == "paper":
        for notice in _shortfalls(reach, instance.scenarios.mean[None], np.ones_like(must_serve), transfers=False):
            yield notice.about(scenario=None).having(under="forecast")
    for notice in _shortfalls(reach, instance.scenarios.demand, must_serve, transfers=True):
        yield notice.about(scenario=notice.subject.scenario if len(instance.scenarios) > 1 else None).having(under=None)


_WHEN = "in {period}{scenario:? in scenario %d}{under:? under the %s}"
_NEED = ": by then they need {need:.6g} beyond their opening stock, but "
SITE_SHORT = Kind(
    "site_short",
    "violation",
    "site {site!r} is short of {short:.6g}{product:of} " + _WHEN + ": it needs {need:.6g} but can have at most "
    "{most:.6g} ({limit}), and neither transshipment nor lost sales may make that up",
)
DEPOT_SHORT = Kind(
    "depot_short",
    "violation",
    "the sites are short of {short:.6g}{product:of} " + _WHEN + _NEED + "the depot has only {most:.6g}",
)
FLEET_SHORT = Kind(
    "fleet_short",
    "violation",
    "the sites are short of {short:.6g}{measure:? in %s} " + _WHEN + _NEED + "the fleet can carry only {most:.6g}",
)


def _shortfalls(reach: Reach, demand: Floats, must_serve: Flags, transfers: bool) -> Iterator[Notice]:
    """Follow the most stock that each site, and then all together, could possibly have."""
    instance = reach.instance

    def beyond(fault: Notice, need: Floats, most: Floats, slack: float) -> Iterator[Notice]:
        for t, s in np.argwhere((need > most + slack).T).tolist():
            found = fault.about(scenario=s + 1, period=t + 1)
            yield found.having(short=need[s, t] - most[t], need=need[s, t], most=most[t])

    by_fleet = np.zeros((len(demand), instance.periods))
    slack = TOLERANCE * demand.max(axis=(0, 1, 2))
    usable = instance.sites.stock - instance.reserve
    ceiling = instance.ceiling(demand) - instance.reserve[:, None]
    at_depot = instance.opening_stock[DEPOT] + instance.supply.cumsum(axis=0)
    for p in np.flatnonzero(must_serve.any(axis=0)).tolist():
        served = must_serve[:, p]
        lanes = reach.lanes(p) & transfers
        yield from _site_shortfalls(reach, p, demand[..., p], ceiling[..., p], served & ~lanes[:, 1:].any(axis=0))
        lenders = lanes[1:].max(axis=1)
        own = demand[..., p][:, served].cumsum(axis=2) - usable[served, p, None]
        need = np.where(lenders[served, None], own, own.clip(min=0)).sum(axis=1) - usable[lenders & ~served, p].sum()
        yield from beyond(DEPOT_SHORT(product=instance.product_ids[p]), need, at_depot[:, p], slack[p])
        if not lanes[DEPOT].any():
            by_fleet += need.clip(min=0) * instance.sizes[p]
    fault = FLEET_SHORT(measure="total size" if instance.names_products else None)
    yield from beyond(fault, by_fleet, reach.fleet_room.cumsum(), slack @ instance.sizes)


def _site_shortfalls(reach: Reach, p: int, demand: Floats, ceiling: Floats, unaided: Flags) -> Iterator[Notice]:
    """Of one product, at the `unaided` sites. Stock and `ceiling` leave the reserve out."""
    instance = reach.instance
    slack = TOLERANCE * float(demand.max())
    stock = np.tile((instance.sites.stock - instance.reserve)[:, p], (len(demand), 1))
    for t in range(instance.periods):
        stock = stock + reach.most[:, t, p]
        if instance.formulation == "expected":
            stock = np.minimum(stock, ceiling[:, :, t])
        for s, i in np.argwhere((stock < demand[:, :, t] - slack) & unaided).tolist():
            if cause := reach.obstacle(i, t):
                limit = cause.clause
            elif stock[s, i] >= ceiling[s, i, t]:
                limit = "its capacity"
            else:
                limit = f"what vehicles can bring it with max_stops of {instance.max_stops[i]}"
            short = SITE_SHORT(short=demand[s, i, t] - stock[s, i], need=demand[s, i, t], most=stock[s, i], limit=limit)
            yield short.about(site=instance.sites.ids[i], product=instance.product_ids[p], scenario=s + 1, period=t + 1)
        stock = np.clip(stock - demand[:, :, t], 0.0, ceiling[:, :, t + 1])


_ORDERED = "site {site!r} ordered {ordered:g}{product:of} for {period}, but can get "
ORDER_CUT = Kind("order_cut", "violation", _ORDERED + "at most {possible:g}: {reason}")
ORDER_IMPOSSIBLE = Kind("order_impossible", "violation", _ORDERED + "nothing: {reason}")


@dataclass(frozen=True)
class UnmetOrder:
    site: str
    period: int
    product: str | None
    ordered: float
    possible: float
    reason: str

    @property
    def notice(self) -> Notice:
        return (ORDER_CUT if self.possible else ORDER_IMPOSSIBLE)(**vars(self))


def unmet_orders(instance: Instance) -> tuple[UnmetOrder, ...]:
    """The orders of which not all can be brought, or only by moving goods that were ordered back out of some site.

    Where orders compete for the depot's stock or the fleet's room, the earlier and then the smaller come first. Whether
    they can all be driven together is not asked.
    """
    return tuple(_cut_orders(Reach(instance.inner), proven=False))


def _cut_orders(reach: Reach, proven: bool) -> Iterator[UnmetOrder]:
    """With `proven`, every way out that the model allows counts, and the first proves the instance infeasible."""
    instance = reach.instance
    if not (orders := instance.orders).any():
        return
    sizes = instance.sizes
    slack = instance.quantity_slack
    opening = instance.opening_stock
    exits = [reach.lanes(p)[1:] for p in range(len(sizes))]
    returns = np.stack([lanes[:, DEPOT] for lanes in exits], axis=1)
    # What leaves a site again takes no room there, and what returns to the depot can be loaded twice.
    retains = instance.retain_cost is not None
    drains = retains | (np.stack([lanes.any(axis=1) for lanes in exits], axis=1) if proven else returns)
    reloads = (retains | returns.any(axis=0)) & proven
    at_depot = opening[DEPOT] + np.where(returns.any(axis=0) & proven, opening[1:].sum(axis=0), 0.0)
    least_stock = np.tile(opening[1:], (len(instance.scenarios), 1, 1))

    for t in range(instance.periods):
        at_depot = at_depot + instance.supply[t]
        free = np.where(drains, np.inf, np.maximum(instance.sites.capacity - least_stock.max(axis=0), 0.0))
        brought = np.zeros(free.shape)
        for i, p in sorted(np.argwhere(orders[:, t]).tolist(), key=lambda at: orders[at[0], t, at[1]] * sizes[at[1]]):
            too_small = (free[i] + slack) @ sizes < instance.least_delivery[i, t]
            stops = f"vehicles can bring no more with max_stops of {instance.max_stops[i]}"
            obstacle = reach.obstacle(i, t)
            loaded = brought.sum(axis=0)
            limits = {
                obstacle.clause if obstacle else stops: min(
                    reach.most[i, t, p], (reach.room[i, t] - brought[i] @ sizes) / sizes[p]
                ),
                Cause.SITE_FULL.clause: 0.0 if too_small else free[i, p],
                Cause.DEPOT_EMPTY.clause: at_depot[p] - loaded[p],
                "with the other orders, every vehicle is full": (reach.fleet_room[t] - loaded @ sizes) / sizes[p],
            }
            reason = min(limits, key=limits.__getitem__)
            possible = float(whole_lots(np.maximum(limits[reason], 0.0), instance.lot_size))
            ordered = float(orders[i, t, p])
            least = instance.least_delivery[i, t] / sizes[p] if len(sizes) == 1 else 0.0
            needed = float(whole_lots(np.maximum(ordered, least), instance.lot_size, up=True))
            if needed > possible + slack[p]:
                needed = possible = possible if possible >= least else 0.0
                yield UnmetOrder(instance.sites.ids[i], t + 1, instance.product_ids[p], ordered, possible, reason)
            brought[i, p] = needed
        at_depot = at_depot - np.where(reloads, 0.0, brought.sum(axis=0))
        least_stock = np.maximum(least_stock + brought - instance.scenarios.demand[:, :, t], instance.reserve)
