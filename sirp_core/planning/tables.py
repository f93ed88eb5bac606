"""One region's plan as rows, with real dates and the user's own ids."""

import datetime as dt
from collections.abc import Container, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from schemas.notices import Notice
from schemas.outputs import COMMITTED_TABLES, PLAN_TABLES
from schemas.outputs.run_files import pack
from sirp_core import Evaluation, Instance, Plan
from sirp_core.formats.instance_file import instance_to_json
from sirp_core.formats.plan_file import plan_to_json
from sirp_core.model.plan import relative_gap
from sirp_core.planning.absences import left_out
from sirp_core.planning.driving_tables import driving_tables
from sirp_core.planning.ledger import OpeningStock
from sirp_core.planning.network import Network
from sirp_core.planning.periods import DAY
from sirp_core.planning.projection import by_cell, by_period, cells, hourly_stock, stock_projection
from sirp_core.planning.replanning import Published


@dataclass(frozen=True, eq=False)
class RegionOutcome:
    region: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Its rows of each table, without `run_id` and `region`."""
    warnings: tuple[str, ...] = ()
    error: Exception | None = None
    subjects: Mapping[str, "About"] = field(default_factory=dict)
    """Of those `warnings` that are about something."""


class About(NamedTuple):
    sites: Sequence[str] = ()
    vehicle: int | None = None
    period: int | None = None

    @classmethod
    def of(cls, notice: Notice, known: Container[str]) -> Self:
        """An entry of a notice's list is a site's id, which may be followed by a product or a time."""
        subject = notice.subject
        entries = [subject.site or "", *notice.values.get("sites", ()), *notice.values.get("series", ())]
        beginnings = ([entry.rsplit(" ", cut)[0] for cut in range(entry.count(" ") + 1)] for entry in entries)
        sites = (next(filter(known.__contains__, each), None) for each in beginnings)
        return cls(tuple(dict.fromkeys(filter(None, sites))), subject.vehicle, subject.period)


def plan_tables(
    network: Network,
    start: dt.date,
    opening: OpeningStock,
    instance: Instance,
    plan: Plan,
    checked: Evaluation,
    metrics: dict[str, float],
    begun: Sequence[Published] = (),
) -> dict[str, pd.DataFrame]:
    """`checked` is the checker's verdict on `plan`, and supplies its transfers, retains and stock.

    Duties that had `begun` before a plan by the clock stay in its tables.
    """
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
    tables = driving_tables(network, start, instance, plan, checked, begun)
    tables["transshipments"] = _transshipments(instance, checked, dates)
    tables["stock_projection"] = stock_projection(network, start, instance, plan, checked)
    tables["hourly_stock"] = hourly_stock(network, start, instance, checked)
    tables["scenario_demand"] = _scenario_demand(instance, dates)
    tables["opening_stock"] = _opening_stock(instance, opening, dates[0])
    for name, rows in tables.items():
        columns = PLAN_TABLES[name].to_schema().columns
        rows = tables[name] = rows[[column for column in columns if column in rows]]
        if name in COMMITTED_TABLES and len(rows):
            rows["committed"] = rows["date"].isin(dates[:commit])
        if "product" in rows:
            _name_products(network, rows, with_unit="unit" in columns)
    return tables | {
        "run_regions": pd.DataFrame([{"status": "published", "solver_status": plan.status, **totals}]),
        "run_metrics": pd.DataFrame((figures | metrics).items(), columns=["metric", "value"]).dropna(),
        "solver_progress": pd.DataFrame(
            [(step.seconds, step.upper_bound, step.lower_bound) for step in plan.progress],
            columns=["seconds", "upper_bound", "lower_bound"],
        ),
        "commitments": commitments(network, start),
        "run_absences": left_out(network, start),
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
    kept[instance.site_nodes] &= instance.stocked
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


def _scenario_demand(instance: Instance, dates: pd.DatetimeIndex) -> pd.DataFrame:
    scenarios = instance.scenarios
    chances = pd.DataFrame({"scenario": range(1, len(scenarios) + 1), "probability": scenarios.probability})
    quantities = np.concatenate([by_cell(instance, demand) for demand in by_period(instance, scenarios.demand)])
    return chances.merge(cells(instance, dates), how="cross").assign(quantity=quantities)
