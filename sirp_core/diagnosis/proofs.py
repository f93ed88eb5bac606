"""Causes that prove an instance infeasible by simple counting."""

from collections.abc import Iterator

import numpy as np

from sirp_core.checker.violation import TOLERANCE, of_product
from sirp_core.diagnosis.orders import cut_orders
from sirp_core.diagnosis.reach import Reach, lanes_of
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import Instance

NO_NAMED_CAUSE = (
    "no routes and quantities keep every site supplied and within its capacity in all scenarios at once; "
    "allow lost sales (a shortage cost), retains, more lanes or returns, or more vehicles"
)


def infeasibility(instance: Instance) -> str | None:
    """A cause that proves the instance infeasible, where simple counting finds one."""
    return next(_causes(instance), None)


def _causes(instance: Instance) -> Iterator[str]:
    must_serve = instance.with_product_axis(np.isinf(instance.sites.shortage_cost) & instance.stocked)
    if not (must_serve.any() or instance.pinned.any() or instance.orders.any() or instance.formulation == "paper"):
        return
    reach = Reach(instance)
    for cause, blocked in reach.obstacles.items():
        for i, t in np.argwhere(instance.pinned & blocked):
            yield f"the visit to site {instance.sites.ids[i]!r} in period {t + 1} is pinned, but {cause.clause}"
    yield from map(str, cut_orders(reach, proven=True))
    if instance.formulation == "paper":
        yield from _shortfalls(reach, instance.scenarios.mean[None], np.ones_like(must_serve), "under the forecast")
    where = "in scenario {}" if len(instance.scenarios) > 1 else ""
    yield from _shortfalls(reach, instance.scenarios.demand, must_serve, where, transfers=True)


def _shortfalls(reach: Reach, demand: Floats, must_serve: Flags, where: str, transfers: bool = False) -> Iterator[str]:
    """Follow the most stock that each site, and then all together, could possibly have."""
    instance, demand = reach.instance, reach.instance.with_product_axis(demand)

    def beyond(needed: Floats, limit: Floats, slack: float, what: str, holder: str) -> Iterator[str]:
        for t, s in np.argwhere((needed > limit + slack).T):
            yield (
                f"the sites are short of {needed[s, t] - limit[t]:.6g}{what} {_when(where, s, t)}: by then they need "
                f"{needed[s, t]:.6g} beyond their opening stock, but {holder} only {limit[t]:.6g}"
            )

    by_fleet, slack = np.zeros((len(demand), instance.periods)), TOLERANCE * demand.max(axis=(0, 1, 2))
    for p in np.flatnonzero(must_serve.any(axis=0)).tolist():
        one, served, lanes = instance.by_product[p], must_serve[:, p], lanes_of(instance, p) & transfers
        yield from _site_shortfalls(reach, p, demand[..., p], served & ~lanes[:, 1:].any(axis=0), where)
        opening, lenders = one.sites.stock - one.reserve, lanes[1:].sum(axis=1) > 0
        own = demand[..., p][:, served].cumsum(axis=2) - opening[served, None]
        needed = np.where(lenders[served, None], own, own.clip(min=0)).sum(axis=1) - opening[lenders & ~served].sum()
        at_depot = one.opening_stock[0] + one.supply.cumsum()
        yield from beyond(needed, at_depot, slack[p], of_product(instance.product_ids[p]), "the depot has")
        if not lanes[0].any():
            by_fleet += needed.clip(min=0) * instance.sizes[p]
    in_size = " in total size" if instance.names_products else ""
    yield from beyond(by_fleet, reach.fleet_room.cumsum(), slack @ instance.sizes, in_size, "the fleet can carry")


def _site_shortfalls(reach: Reach, p: int, demand: Floats, unaided: Flags, where: str) -> Iterator[str]:
    one, most, slack = reach.instance.by_product[p], reach.most[..., p], TOLERANCE * float(demand.max())
    ceiling = one.ceiling(demand) - one.reserve[:, None]
    stock = np.tile(one.sites.stock - one.reserve, (len(demand), 1))
    for t in range(one.periods):
        stock = stock + most[:, t]
        if one.formulation == "expected":
            stock = np.minimum(stock, ceiling[:, :, t])
        for s, i in np.argwhere((stock < demand[:, :, t] - slack) & unaided):
            if cause := reach.obstacle(i, t):
                limit = cause.clause
            elif stock[s, i] >= ceiling[s, i, t]:
                limit = "its capacity"
            else:
                limit = f"what vehicles can bring it with max_stops of {one.max_stops[i]}"
            yield (
                f"site {one.sites.ids[i]!r} is short of {demand[s, i, t] - stock[s, i]:.6g}"
                f"{of_product(reach.instance.product_ids[p])} {_when(where, s, t)}: it needs {demand[s, i, t]:.6g} but "
                f"can have at most {stock[s, i]:.6g} ({limit}), "
                "and neither transshipment nor lost sales may make that up"
            )
        stock = np.clip(stock - demand[:, :, t], 0.0, ceiling[:, :, t + 1])


def _when(where: str, s: int, t: int) -> str:
    return f"in period {t + 1} {where.format(s + 1)}".strip()
