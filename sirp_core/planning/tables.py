"""One region's plan as rows, with real dates and the user's own ids."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from schemas.outputs import COMMITTED_TABLES, PLAN_TABLES
from schemas.outputs.run_files import pack
from sirp_core import Evaluation, Instance, Plan, Route, Stop
from sirp_core.diagnosis.shortages import shortage_reasons
from sirp_core.formats.instance_file import instance_to_json
from sirp_core.formats.plan_file import plan_to_json
from sirp_core.model.arrays import Floats
from sirp_core.model.compartments import loading_list
from sirp_core.model.plan import relative_gap
from sirp_core.model.routes import along, deliveries_of, loads_of, route_costs
from sirp_core.model.timetable import timetable
from sirp_core.model.tolerances import TOLERANCE
from sirp_core.planning.ledger import OpeningStock
from sirp_core.planning.network import Network
from sirp_core.planning.network.instances import timed
from sirp_core.planning.periods import DAY

Row = dict[str, Any]
_STOCK_QUANTILES = (0.05, 0.95)
_LATEST_MINUTE = 1e7
"""A timestamp cannot hold every time that an absurd distance gives."""


@dataclass(frozen=True, eq=False)
class RegionOutcome:
    region: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Its rows of each table, without `run_id` and `region`."""
    warnings: tuple[str, ...] = ()
    error: Exception | None = None


def plan_tables(
    network: Network,
    start: dt.date,
    opening: OpeningStock,
    instance: Instance,
    plan: Plan,
    checked: Evaluation,
    metrics: dict[str, float],
) -> dict[str, pd.DataFrame]:
    """`checked` is the checker's verdict on `plan`, and supplies its transfers, retains and stock."""
    assert checked.costs is not None
    commit = network.settings.plan.commit
    dates = pd.DatetimeIndex(network.calendar.dates(start, instance.periods))
    cost = checked.costs.total
    totals = {
        "expected_cost": cost,
        "lower_bound": plan.lower_bound,
        "gap": relative_gap(cost, plan.lower_bound),
        "fill_rate": checked.fill_rate,
    }
    figures = totals | {f"{kind}_cost": value for kind, value in asdict(checked.costs).items()}
    figures |= {"expected_demand": instance.scenarios.mean.sum(), "scenarios": len(instance.scenarios)}
    figures |= {"solver_seconds" if name == "seconds" else name: value for name, value in plan.statistics.items()}
    tables = _driving_tables(timed(network, instance), network.km, plan.routes, checked, dates)
    tables["transshipments"] = _transshipments(instance, checked, dates)
    tables["stock_projection"] = _stock_projection(
        instance, network.figure("capacity")[1:], plan.routes, checked, dates
    )
    tables["scenario_demand"] = _scenario_demand(instance, dates)
    tables["opening_stock"] = _opening_stock(instance, opening, dates[0])
    for name, rows in tables.items():
        if name in COMMITTED_TABLES and len(rows):
            rows["committed"] = rows["date"].isin(dates[:commit])
        if "product" in rows:
            _name_products(network, rows, with_unit="unit" in PLAN_TABLES[name].to_schema().columns)
    return tables | {
        "run_regions": pd.DataFrame([{"status": "published", "solver_status": plan.status, **totals}]),
        "run_metrics": pd.DataFrame((figures | metrics).items(), columns=["metric", "value"]).dropna(),
        "solver_progress": pd.DataFrame(
            [(step.seconds, step.upper_bound, step.lower_bound) for step in plan.progress],
            columns=["seconds", "upper_bound", "lower_bound"],
        ),
        "commitments": commitments(network, start),
        "run_files": pack(instance=instance_to_json(instance.declared), plan=plan_to_json(plan)),
    }


def commitments(network: Network, start: dt.date) -> pd.DataFrame:
    """The first and last date of each period that a run from `start` commits."""
    edges = network.calendar.dates(start, network.settings.plan.commit + 1)
    return pd.DataFrame({"date": edges[:-1], "last_date": [end - DAY for end in edges[1:]]})


def _name_products(network: Network, rows: pd.DataFrame, with_unit: bool) -> None:
    """A workspace's only product keeps its unit, but is null in the tables."""
    units = {product: network.settings.product(product).unit for product in network.records.products}
    if with_unit:
        rows["unit"] = rows["product"].map(units) if len(units) > 1 else next(iter(units.values()), None)
    if len(units) < 2:
        rows["product"] = None


def _opening_stock(instance: Instance, opening: OpeningStock, start: pd.Timestamp) -> pd.DataFrame:
    kept = np.isfinite(opening.quantity)
    kept[1:] &= instance.stocked
    nodes, products = np.nonzero(kept)
    figures = {
        "quantity": opening.quantity,
        "estimated": opening.estimated,
        "source": np.where(opening.counted, "count", "sites"),
        "source_date": opening.source_date,
        "source_quantity": opening.source_quantity,
        "delivered": opening.delivered,
    }
    return pd.DataFrame({name: values[kept] for name, values in figures.items()}).assign(
        date=start,
        site_id=np.array(instance.node_ids, object)[nodes],
        product=np.array(instance.product_ids, object)[products],
    )


def _driving_tables(
    instance: Instance, km: Floats, routes: Sequence[Route], checked: Evaluation, dates: pd.DatetimeIndex
) -> dict[str, pd.DataFrame]:
    """`instance` has travel times, and shifts that say when vehicles leave."""
    routes = sorted((route for route in routes if route.stops), key=lambda each: (each.period, each.vehicle, each.trip))
    trips: list[Row] = []
    stops: list[Row] = []
    loads: list[Row] = []
    for route, times, cost in zip(routes, timetable(instance, routes), route_costs(instance, routes), strict=True):
        assert times is not None
        date = dates[route.period - 1]
        kind = instance.vehicle_type(route.vehicle)
        key = {"date": date, "vehicle": route.vehicle, "trip": route.trip}
        trips.append(
            {
                **key,
                "vehicle_type": kind.id or None,
                "stops": len(route.stops),
                "load": loads_of(instance, route).sum(),
                "capacity": kind.capacity,
                "distance_km": along(instance, route, km),
                "minutes": times.back - times.departure,
                "cost": cost,
                "departure_time": _time(date, times.departure),
                "return_time": _time(date, times.back),
                "waiting_minutes": sum(times.waits),
            }
        )
        loads += [key | vars(load) for load in loading_list(instance, route)]
        stops += [
            {
                **key,
                "vehicle_type": kind.id or None,
                "stop_number": number,
                "site_id": stop.site,
                "product": product,
                "quantity": stop.quantity_of(product),
                "arrival_minutes": arrival - times.departure,
                "arrival_time": _time(date, arrival),
                "waiting_minutes": wait,
            }
            for number, (stop, arrival, wait) in enumerate(
                zip(route.stops, times.arrivals, times.waits, strict=True), 1
            )
            for product in _products_left(instance, stop)
        ]
    _note_retains(instance, stops, checked, dates)
    return {"routes": pd.DataFrame(trips), "deliveries": pd.DataFrame(stops), "loading_list": pd.DataFrame(loads)}


def _time(date: pd.Timestamp, minutes: float) -> pd.Timestamp:
    return date + pd.Timedelta(minutes=round(min(minutes, _LATEST_MINUTE)))


def _products_left(instance: Instance, stop: Stop) -> list[str | None]:
    """A stop that leaves nothing still has a row, under the site's first product."""
    stocked = instance.stocked[instance.site_of[stop.site]]
    left = [product for product in instance.product_ids if stop.quantity_of(product)]
    return left or [instance.product_ids[stocked.argmax()]]


def _note_retains(instance: Instance, stops: list[Row], checked: Evaluation, dates: pd.DatetimeIndex) -> None:
    """Where a site has several stops in a period, it is the last ones that find no room."""
    assert checked.retained is not None
    unexplained = np.maximum(checked.retained, 0)
    periods = {date: period for period, date in enumerate(dates)}
    for stop in sorted(stops, key=lambda stop: stop["arrival_time"], reverse=True):
        product = instance.product_ids.index(stop["product"])
        by_scenario = unexplained[:, instance.site_of[stop["site_id"]], periods[stop["date"]], product]
        own = np.minimum(by_scenario, stop["quantity"])
        by_scenario -= own
        stop["expected_retained"] = instance.scenarios.probability @ own


def _transshipments(instance: Instance, checked: Evaluation, dates: pd.DatetimeIndex) -> pd.DataFrame:
    if instance.transshipment is None or not checked.transshipments:
        return pd.DataFrame()
    node = instance.node_of
    days = list(dates)
    moves = pd.DataFrame(
        {
            "scenario": move.scenario,
            "probability": instance.scenarios.probability[move.scenario - 1],
            "date": days[move.period - 1],
            "from_site": move.from_site,
            "to_site": move.to_site,
            "quantity": move.quantity,
            "cost": move.quantity * instance.lane_cost[node[move.from_site], node[move.to_site]],
            "product": move.product,
        }
        for move in checked.transshipments
    )
    together = moves.groupby(["scenario", "date", "from_site", "to_site"])["quantity"].transform("sum")
    call_outs = instance.transshipment.fixed_cost * (moves["quantity"] / together).fillna(0)
    return moves.assign(cost=moves["cost"] + call_outs)


def _stock_projection(
    instance: Instance, capacity: Floats, routes: Sequence[Route], checked: Evaluation, dates: pd.DatetimeIndex
) -> pd.DataFrame:
    assert checked.closing_stock is not None
    assert checked.lost is not None
    assert checked.retained is not None
    probability = instance.scenarios.probability
    stock = np.maximum(checked.closing_stock, 0)
    received = _received(instance, checked)
    noise = TOLERANCE * instance.scenarios.demand

    def mean(values: np.ndarray) -> np.ndarray:
        return np.maximum(np.tensordot(probability, values, 1), 0)

    low, high = np.quantile(stock, _STOCK_QUANTILES, axis=0, weights=probability, method="inverted_cdf")
    figures = {
        "expected_stock": mean(stock),
        "low_stock": low,
        "high_stock": high,
        "stockout_probability": np.minimum(1, mean(checked.lost > noise)),
        "expected_demand": instance.scenarios.mean,
        "expected_lost": mean(checked.lost),
        "delivery": deliveries_of(instance, routes),
        "expected_retained": mean(checked.retained),
        "transfer_probability": np.minimum(1, mean(received > noise)),
        "expected_received": mean(received),
        "capacity": np.broadcast_to(capacity[:, None], low.shape),
    }
    rows = _cells(instance, dates).assign(**{name: _by_cell(instance, values) for name, values in figures.items()})
    reasons = np.full((instance.site_count, len(dates), len(instance.product_ids)), None)
    for number, product in enumerate(instance.product_ids):
        for (site, period), reason in shortage_reasons(instance, routes, checked, product).items():
            reasons[instance.site_of[site], period - 1, number] = reason
    return rows.assign(shortage_reason=_by_cell(instance, reasons))


def _received(instance: Instance, checked: Evaluation) -> Floats:
    """[scenario, site, period, product]"""
    received = np.zeros((len(instance.scenarios), instance.site_count + 1, instance.periods, len(instance.sizes)))
    products = {product: number for number, product in enumerate(instance.product_ids)}
    for move in checked.transshipments:
        cell = move.scenario - 1, instance.node_of[move.to_site], move.period - 1, products[move.product]
        received[cell] += move.quantity
    return received[:, 1:]


def _scenario_demand(instance: Instance, dates: pd.DatetimeIndex) -> pd.DataFrame:
    scenarios = instance.scenarios
    chances = pd.DataFrame({"scenario": range(1, len(scenarios) + 1), "probability": scenarios.probability})
    quantities = np.concatenate([_by_cell(instance, demand) for demand in scenarios.demand])
    return chances.merge(_cells(instance, dates), how="cross").assign(quantity=quantities)


def _cells(instance: Instance, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """A row for each site, product that it stocks, and date."""
    sites, products = np.nonzero(instance.stocked)
    ids = {
        "site_id": np.array(instance.sites.ids, object)[sites],
        "product": np.array(instance.product_ids, object)[products],
    }
    return pd.DataFrame(ids).merge(pd.DataFrame({"date": dates}), how="cross")


def _by_cell(instance: Instance, table: np.ndarray) -> np.ndarray:
    """A table [site, period, product] in the order of `_cells`."""
    return table.transpose(0, 2, 1)[instance.stocked].ravel()
