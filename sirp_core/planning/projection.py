"""What a plan expects of each site's stock: by the period, by the hour, and when its deliveries fit and are needed."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sirp_core import Evaluation, Instance, Plan
from sirp_core.diagnosis.reach import Cause
from sirp_core.diagnosis.shortages import shortage_reasons
from sirp_core.model.arrays import Floats
from sirp_core.model.duties import Stops
from sirp_core.model.routes import deliveries_of
from sirp_core.model.tolerances import TOLERANCE
from sirp_core.planning.local_time import LocalTime
from sirp_core.planning.network import Network
from sirp_core.planning.network.timing import step_edges

_STOCK_QUANTILES = (0.05, 0.95)


def by_period(instance: Instance, table: Floats) -> Floats:
    """The sums of [..., step, product]."""
    return table.reshape(*table.shape[:-2], instance.periods, -1, table.shape[-1]).sum(axis=-2)


def delivered_by_step(instance: Instance, plan: Plan) -> Floats:
    """[site, step, product]: what is yet to be brought."""
    if not instance.by_clock:
        return deliveries_of(instance, plan.routes)
    stops = Stops.of(instance, plan.duties)
    return stops.by_step(stops.delivers)[instance.site_nodes]


def stock_projection(
    network: Network, start: dt.date, instance: Instance, plan: Plan, checked: Evaluation
) -> pd.DataFrame:
    assert checked.closing_stock is not None
    assert checked.retained is not None
    steps = instance.steps_per_period
    stock = np.maximum(checked.closing_stock[:, :, steps - 1 :: steps], 0)
    figures = {
        **spread(instance, stock),
        "expected_retained": _mean(instance, by_period(instance, checked.retained)),
        "capacity": np.broadcast_to(network.figure("capacity")[1:, None], stock.shape[1:]),
    }
    rows = stock_risks(network, start, instance, plan, checked).assign(**_columns(instance, figures))
    if instance.by_clock:
        of_cells = np.where(rows["delivery"] > 0, Cause.TOO_LATE.value, Cause.NO_DELIVERY.value)
        return rows.assign(shortage_reason=np.where(rows["stockout_probability"] > 0, of_cells, np.array(None)))
    reasons = np.full(stock.shape[1:], None)
    for number, product in enumerate(instance.product_ids):
        for (site, period), reason in shortage_reasons(instance, plan.routes, checked, product).items():
            reasons[instance.site_of[site], period - 1, number] = reason
    return rows.assign(shortage_reason=by_cell(instance, reasons))


def stock_risks(network: Network, start: dt.date, instance: Instance, plan: Plan, checked: Evaluation) -> pd.DataFrame:
    """The quick columns of `stock_projection`: whether a site runs dry, and when."""
    assert checked.lost is not None
    lost = by_period(instance, checked.lost)
    received = _received(instance, checked)
    delivered = delivered_by_step(instance, plan)
    noise = TOLERANCE * by_period(instance, instance.scenarios.demand)
    figures = {
        "stockout_probability": np.minimum(1, _mean(instance, lost > noise)),
        "expected_demand": by_period(instance, instance.scenarios.mean),
        "expected_lost": _mean(instance, lost),
        "delivery": by_period(instance, delivered),
        "transfer_probability": np.minimum(1, _mean(instance, received > noise)),
        "expected_received": _mean(instance, received),
    }
    dates = pd.DatetimeIndex(network.calendar.dates(start, instance.periods))
    rows = cells(instance, dates).assign(**_columns(instance, figures))
    fits_from, dry_at = delivery_spans(network, start, instance, delivered)
    return rows.assign(fits_from=fits_from, dry_at=dry_at)


def hourly_stock(network: Network, start: dt.date, instance: Instance, checked: Evaluation) -> pd.DataFrame:
    if not instance.by_clock:
        return pd.DataFrame()
    assert checked.closing_stock is not None
    assert checked.lost is not None
    ends = step_edges(instance.steps_per_period, instance.periods, instance.now)[: network.settings.plan.commit + 1, 1:]
    shown = np.flatnonzero(ends.ravel() > instance.now)
    figures = spread(instance, np.maximum(checked.closing_stock[:, :, shown], 0))
    figures["expected_lost"] = _mean(instance, checked.lost[:, :, shown])
    rows = cells(instance, network.local_time(start).local(ends.ravel()[shown])).rename(columns={"date": "time"})
    return rows.assign(**_columns(instance, figures))


def delivery_spans(
    network: Network, start: dt.date, instance: Instance, delivered: Floats
) -> Iterator[pd.DatetimeIndex]:
    """In the order of `cells`: when the next of `delivered` fits, and then when the site is empty without it.

    Both go by the forecast, which is taken to be even within a step, and leave transfers out.
    """
    if instance.by_clock:
        local = network.local_time(start)
        edges = step_edges(instance.steps_per_period, instance.periods, instance.now)
        edges = np.append(edges[:, :-1], edges[-1, -1])
    else:
        local = LocalTime(start)
        edges = local.wall(pd.Series(pd.to_datetime(network.calendar.dates(start, instance.periods + 1))))
    demand = instance.scenarios.mean
    sold = np.insert(demand.cumsum(axis=1), 0, 0.0, axis=1)
    capacity = network.figure("capacity")[1:]
    spans = np.full((2, instance.site_count, instance.periods, len(instance.sizes)), np.nan)
    stock = filled_to = instance.sites.stock
    since = np.zeros(stock.shape, np.int64)
    for step in range(instance.step_count):
        period, within = divmod(step, instance.steps_per_period)
        if not within:
            ahead = delivered[:, step:]
            coming = np.take_along_axis(ahead, (ahead > 0).argmax(axis=1)[:, None], axis=1)[:, 0]
            room_needed = np.where(coming > 0, filled_to + coming - capacity, np.inf)
            spans[0, :, period] = _when_sold(sold, edges, since, room_needed, -instance.quantity_slack)
            spans[1, :, period] = _when_sold(sold, edges, since, filled_to - instance.reserve, instance.quantity_slack)
        brought = delivered[:, step] > 0
        stock = np.minimum(stock + delivered[:, step], np.maximum(capacity, stock))
        filled_to = np.where(brought, stock, filled_to)
        since = np.where(brought, step, since)
        stock = np.maximum(stock - demand[:, step], instance.reserve)
    return (local.local(by_cell(instance, each)) for each in spans)


def _when_sold(sold: Floats, edges: Floats, since: np.ndarray, amount: Floats, slack: Floats) -> Floats:
    """[site, product]: the minute by which `amount` has been sold since that step. `sold` runs over `edges`."""

    def at(edge: np.ndarray) -> Floats:
        return np.take_along_axis(sold, edge[:, None], axis=1)[:, 0]

    total = at(since) + amount
    after = (sold < (total + slack)[:, None]).sum(axis=1)
    edge = after.clip(1, len(edges) - 1)
    share = np.divide(total - at(edge - 1), gap := at(edge) - at(edge - 1), out=np.zeros(total.shape), where=gap > 0)
    minute = edges[edge - 1] + share.clip(0, 1) * np.diff(edges)[edge - 1]
    return np.where(after < len(edges), np.maximum(minute, edges[since]), np.nan)


def _mean(instance: Instance, values: np.ndarray) -> Floats:
    return np.maximum(instance.scenarios.expected(values), 0)


def spread(instance: Instance, stock: Floats) -> dict[str, Floats]:
    low, high = np.quantile(
        stock, _STOCK_QUANTILES, axis=0, weights=instance.scenarios.probability, method="inverted_cdf"
    )
    return {"expected_stock": _mean(instance, stock), "low_stock": low, "high_stock": high}


def _received(instance: Instance, checked: Evaluation) -> Floats:
    """[scenario, site, period, product]"""
    received = np.zeros((len(instance.scenarios), len(instance.node_ids), instance.periods, len(instance.sizes)))
    products = {product: number for number, product in enumerate(instance.product_ids)}
    for move in checked.transshipments:
        cell = move.scenario - 1, instance.node_of[move.to_site], move.period - 1, products[move.product]
        received[cell] += move.quantity
    return received[:, instance.site_nodes]


def cells(instance: Instance, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """A row for each site, product that it stocks, and date."""
    sites, products = np.nonzero(instance.stocked)
    ids = {
        "site_id": np.array(instance.sites.ids, object)[sites],
        "product": np.array(instance.product_ids, object)[products],
    }
    return pd.DataFrame(ids).merge(pd.DataFrame({"date": dates}), how="cross")


def by_cell(instance: Instance, table: np.ndarray) -> np.ndarray:
    """A table [site, period, product] in the order of `cells`."""
    return table.transpose(0, 2, 1)[instance.stocked].ravel()


def _columns(instance: Instance, tables: dict[str, Floats]) -> dict[str, np.ndarray]:
    return {name: by_cell(instance, table) for name, table in tables.items()}
