"""Orders by the clock: what is still due of each, how they give way, and which a plan leaves unmet."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from schemas.notices import Kind, Notice
from schemas.wording import exact
from sirp_core import Duty, Instance, Order
from sirp_core.diagnosis.by_clock import Chances
from sirp_core.model.arrays import Floats
from sirp_core.model.clock import DAY, MOMENT, clock_of
from sirp_core.model.duties import Stops
from sirp_core.model.tolerances import at_most, whole_lots
from sirp_core.planning.needs import TRIFLE
from sirp_core.planning.network import Network
from sirp_core.planning.network.arrivals import day_number
from sirp_core.planning.network.fleet import A_ROUND

_DELAYS = (0.0, 240.0, DAY)
"""Minutes by which an order may come late, one after the other."""
_GRACE = 120.0
"""Minutes. A delivery that was made so near to an order's window was for that order."""

UNMET = Kind(
    "order_unmet",
    "warning",
    "The order of {site} for {ordered:exact}{product:? of %s} from {opens:%Y-%m-%d %H:%M} to {closes:%H:%M} cannot be "
    "met: it gets {gets} by then{later:? , and is next served at %s}.",
)
OVERDUE = Kind(
    "order_unmet",
    "warning",
    "The order of {site} for {ordered:exact}{product:? of %s} is overdue{later:? , and is next served at %s}.",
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
        least = np.bincount(own["product"], own["quantity"], len(instance.sizes)).astype(float)
        most = np.full(len(instance.sizes), np.inf)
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
    return tuple(order for _, own in groupby(orders, lambda order: order.site) for order in _adding_up(list(own)))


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
    # One that failed would take all the others with it, so it needs more than a last-minute chance.
    chances = Chances(instance)
    return tuple(
        _order(instance, site, instance.now, closes, wanted[site])
        for site in np.flatnonzero(wanted.any(axis=1)).tolist()
        if chances.between(site, instance.now, closes - A_ROUND)
    )


def postponed(instance: Instance, orders: Sequence[Order], failures: Counter[str]) -> Iterator[Order]:
    """Each failure at a site lets its orders come later, until they are dropped. So does having no chance."""
    assert instance.travel_minutes is not None
    chances = Chances(instance)
    soonest = instance.now + instance.travel_minutes[instance.depot_nodes, instance.site_nodes].min(axis=0)
    for order in orders:
        site = instance.site_of[order.site]
        opens, closes = _span(order)
        for delay in _DELAYS[failures[order.site] :]:
            later = min(closes + delay, DAY * instance.periods - MOMENT)
            if soonest[site] <= later and chances.between(site, opens, later):
                yield _order(instance, site, opens, later, order.quantity) if delay else order
                break


def with_causes(notices: Iterable[Notice]) -> Iterator[Notice]:
    """Each, and those that it holds."""
    for notice in notices:
        yield notice
        yield from with_causes(value for value in notice.values.values() if isinstance(value, Notice))


def with_orders(instance: Instance, orders: Sequence[Order]) -> Instance:
    return instance.with_visits(timed_orders=tuple(orders))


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
            if closes < stated.now + MOMENT:
                notice = OVERDUE(ordered=least[product])
            else:
                notice = UNMET(ordered=least[product], opens=times[0], closes=times[1], gets=exact(gets[product]))
            later = f"{times[2]:%Y-%m-%d %H:%M}" if len(times) > 2 else None
            yield notice.having(later=later).about(site=stated.sites.ids[site], product=stated.product_ids[product])


def _order(
    instance: Instance, site: int, opens: float, closes: float, least: Floats | float, most: Floats | None = None
) -> Order:
    period = int(opens // DAY)
    midnight = DAY * period
    return Order(instance.sites.ids[site], period + 1, least, opens - midnight, max(opens, closes) - midnight, most)


def _span(order: Order) -> tuple[float, float]:
    """In minutes after the first midnight."""
    assert order.close is not None
    midnight = DAY * (order.period - 1)
    return midnight + order.open, midnight + order.close


def _adding_up(orders: Sequence[Order]) -> Iterator[Order]:
    """Of one site. The model counts a stop for every order whose window holds it.

    So a window asks for all the orders within it, and windows that overlap have one more that spans them.
    """
    for first in {_span(order): order for order in orders}.values():
        opens, reach = _span(first)
        ends = [reach]
        for later, closes in sorted(map(_span, orders)):
            if opens < later <= ends[-1] < closes:
                ends.append(closes)
        for end in ends:
            within = [order for order in orders if opens <= _span(order)[0] and _span(order)[1] <= end]
            least, most = np.array([(order.quantity, order.at_most) for order in within]).sum(axis=0)
            yield replace(first, close=end - DAY * (first.period - 1), quantity=least, at_most=most)
