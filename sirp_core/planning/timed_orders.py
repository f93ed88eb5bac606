"""Orders by the clock: what is still due of each, how they give way, and which a plan leaves unmet."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from schemas.notices import Kind, Notice
from schemas.wording import exact
from sirp_core import Duty, Instance, Order
from sirp_core.model.clock import DAY, MOMENT, clock_of
from sirp_core.model.duties import Stops
from sirp_core.model.tolerances import at_most, whole_lots
from sirp_core.planning.needs import TRIFLE
from sirp_core.planning.network import Network
from sirp_core.planning.network.arrivals import day_number

_DELAYS = (240.0, DAY)
_GRACE = 120.0
"""Minutes. A delivery that was made so near to an order's window was for that order."""

UNMET = Kind(
    "order_unmet",
    "warning",
    "The order of {site} for {ordered:exact}{product:? of %s} from {opens:%Y-%m-%d %H:%M} to {closes:%H:%M} cannot be "
    "met: it gets {gets} by then{later:? , and is next served at %s}.",
)


def orders_due(
    network: Network, start: dt.date, instance: Instance, made: pd.DataFrame | None = None
) -> tuple[Order, ...]:
    """Less the books' deliveries `made`. One whose window has passed is wanted at once, as far as the day allows."""
    local = network.local_time(start)
    rows = network.records.orders
    midnight = local.wall(rows["date"])
    rows = rows.assign(site=network.node_of(rows["site_id"]) - 1, product=network.product_of(rows))
    rows["opens"] = local.elapsed(midnight + rows["opens"].fillna(0).to_numpy(float))
    rows["closes"] = local.elapsed(midnight + rows["closes"].fillna(DAY).to_numpy(float)) - MOMENT
    rows = rows[(rows["closes"] > 0) & (rows["opens"] < DAY * instance.periods) & (rows["product"] >= 0)]
    made = pd.DataFrame(columns=["time", "quantity", "node"]) if made is None else made
    came = local.elapsed((made["time"].to_numpy(float) - day_number(start)) * DAY)
    unused = made["quantity"].to_numpy(float, copy=True)

    orders = []
    for _, own in rows.groupby(["site", "closes", "opens"]):
        site, closes, opens = (own[name].iloc[0] for name in ("site", "closes", "opens"))
        least, most = np.zeros(len(instance.sizes)), np.full(len(instance.sizes), np.inf)
        least[own["product"]] = own["quantity"]
        most[own["product"]] = own["at_most"].fillna(np.inf)
        grace = _GRACE * (closes - opens < DAY - _GRACE)
        for drop in np.flatnonzero((made["node"] == site + 1) & (opens - grace <= came) & (came <= closes + grace)):
            product = made["product"].iloc[drop]
            used = min(unused[drop], least[product])
            most[product] = max(most[product] - unused[drop], 0.0)
            least[product] -= used
            unused[drop] -= used
        if (least > instance.quantity_slack).any():
            orders.append(_order(instance, site, max(opens, instance.now), closes, least, np.maximum(most, least)))
    return tuple(_adding_up(order, orders) for order in orders)


def reserve_orders(instance: Instance) -> tuple[Order, ...]:
    """For each site below its `min_stock`, which the model would never rebuild: enough to close a day above it."""
    sites = instance.sites
    if sites.min_stock is None:
        return ()
    lacking = np.where(sites.min_stock - sites.stock > TRIFLE * sites.min_stock, sites.min_stock - sites.stock, 0.0)
    sold = instance.scenarios.mean[:, : 2 * instance.steps_per_period].sum(axis=1)
    wanted = np.where(lacking > 0, np.minimum(lacking + sold, sites.capacity - sites.stock), 0.0)
    largest = max(kind.hold for kind in instance.vehicle_types)
    wanted *= largest / np.maximum(wanted @ instance.sizes, largest)[:, None]
    wanted = whole_lots(wanted, instance.lot_size)
    closes = min(instance.now + DAY, DAY * instance.periods - MOMENT)
    return tuple(
        _order(instance, site, instance.now, closes, wanted[site])
        for site in np.flatnonzero(wanted.any(axis=1)).tolist()
    )


def postponed(instance: Instance, orders: Sequence[Order], failures: Counter[str]) -> Iterator[Order]:
    """Each failure at a site lets its orders come later, until they are dropped."""
    for order in orders:
        assert order.close is not None
        if not failures[order.site]:
            yield order
        elif failures[order.site] <= len(_DELAYS):
            end = DAY * (instance.periods - order.period + 1) - MOMENT
            yield replace(order, close=min(order.close + _DELAYS[failures[order.site] - 1], end), at_most=None)


def named_in(notices: Iterable[Notice]) -> Iterator[str]:
    """The sites that they, or the causes in them, are about."""
    for notice in notices:
        yield from filter(None, [notice.subject.site])
        yield from named_in(value for value in notice.values.values() if isinstance(value, Notice))


def out_of_reach(instance: Instance, orders: Sequence[Order]) -> set[str]:
    """The sites that no vehicle could be at before an order closes, even if it were loaded at the nearest place."""
    assert instance.travel_minutes is not None
    nearest = instance.travel_minutes[instance.depot_nodes].min(axis=0)
    return {
        order.site
        for order in orders
        if DAY * (order.period - 1) + (order.close or 0.0) < instance.now + nearest[instance.node_of[order.site]]
    }


def with_orders(instance: Instance, orders: Sequence[Order]) -> Instance:
    return replace(instance, visits=replace(instance.visits, timed_orders=tuple(orders)))


def unmet_orders(network: Network, start: dt.date, stated: Instance, duties: Sequence[Duty]) -> Iterator[Notice]:
    orders = clock_of(stated).orders
    stops = Stops.of(stated, duties)
    local = network.local_time(start)
    for site, opens, closes, least in zip(orders.site, orders.open, orders.close, orders.least, strict=True):
        here = (stops.node == site + 1) & (stops.arrival > opens - MOMENT)
        in_time = here & (stops.arrival < closes + MOMENT)
        gets = stops.quantity[in_time].sum(axis=0)
        times = local.local(np.r_[opens, closes, np.sort(stops.arrival[here & ~in_time])])
        for product in np.flatnonzero(~at_most(least, gets)):
            notice = UNMET(ordered=least[product], opens=times[0], closes=times[1], gets=exact(gets[product]))
            later = f"{times[2]:%Y-%m-%d %H:%M}" if len(times) > 2 else None
            yield notice.having(later=later).about(site=stated.sites.ids[site], product=stated.product_ids[product])


def _order(
    instance: Instance, site: int, opens: float, closes: float, least: np.ndarray, most: np.ndarray | None = None
) -> Order:
    period = int(opens // DAY)
    midnight = DAY * period
    return Order(instance.sites.ids[site], period + 1, least, opens - midnight, max(opens, closes) - midnight, most)


def _adding_up(order: Order, orders: Sequence[Order]) -> Order:
    """The model counts a stop for every order whose window holds it, so a wider order takes in the narrower ones."""

    def span(each: Order) -> tuple[float, float]:
        return DAY * each.period + each.open, DAY * each.period + (each.close or 0.0)

    within = [
        other
        for other in orders
        if other.site == order.site and span(order)[0] <= span(other)[0] and span(other)[1] <= span(order)[1]
    ]
    least, most = np.array([(each.quantity, each.at_most) for each in within]).sum(axis=0)
    return replace(order, quantity=least, at_most=most)
