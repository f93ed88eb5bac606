"""One region's plan as rows, with real dates and the user's own ids."""

import datetime as dt
from dataclasses import asdict

import numpy as np
import pandas as pd

from schemas.outputs import COMMITTED_TABLES, PLAN_TABLES
from schemas.outputs.run_files import pack
from sirp_core import Evaluation, Instance, Plan
from sirp_core.formats import instance_to_json, plan_to_json
from sirp_core.model.plan import relative_gap
from sirp_core.planning.ledger import OpeningStock
from sirp_core.planning.network import Network
from sirp_core.planning.network.calendar import DAY
from sirp_core.planning.network.instances import timed
from sirp_core.planning.tables.driving import driving_tables
from sirp_core.planning.tables.outlook import outlook_tables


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
    tables = driving_tables(timed(network, instance), network.km, plan.routes, checked, dates)
    tables |= outlook_tables(instance, plan.routes, checked, dates)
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
    by_product = instance.with_product_axis
    kept = np.isfinite(by_product(opening.quantity))
    kept[1:] &= by_product(instance.stocked)
    nodes, products = np.nonzero(kept)
    figures = {
        "quantity": opening.quantity,
        "estimated": opening.estimated,
        "source": np.where(opening.counted, "count", "sites"),
        "source_date": opening.source_date,
        "source_quantity": opening.source_quantity,
    }
    return pd.DataFrame({name: by_product(values)[kept] for name, values in figures.items()}).assign(
        date=start,
        site_id=np.array(instance.node_ids, object)[nodes],
        product=np.array(instance.product_ids, object)[products],
    )
