"""One region's plan as rows, with real dates and the user's own ids."""

import datetime as dt
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from flows.network import Network
from flows.network.calendar import DAY
from flows.network.stock import OpeningStock
from sirp_core import Evaluation, Instance, Plan
from sirp_core.checks.checker import along, arrival_minutes, deliveries_of
from sirp_core.checks.diagnosis import shortage_reasons
from sirp_core.formats import instance_to_json, plan_to_json
from sirp_core.plan import relative_gap
from warehouse.results.run_files import pack

LOW, HIGH = 0.05, 0.95


def plan_tables(
    network: Network,
    start: dt.date,
    opening: OpeningStock,
    instance: Instance,
    plan: Plan,
    checked: Evaluation,
    metrics: dict[str, float],
) -> dict[str, pd.DataFrame]:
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
    ends = network.calendar.dates(start, commit + 1)[1:]
    return {
        "run_regions": pd.DataFrame([{"status": "published", "solver_status": plan.status, **totals}]),
        **_driving(network, instance, plan, dates),
        "transshipments": _transshipments(instance, plan, dates),
        "stock_projection": _stock_projection(instance, plan, checked, dates),
        "opening_stock": _opening_stock(network, opening, dates[0]),
        "scenario_demand": _scenario_demand(instance, dates),
        "run_metrics": pd.DataFrame((figures | metrics).items(), columns=["metric", "value"]).dropna(),
        "solver_progress": pd.DataFrame(
            [(step.seconds, step.upper_bound, step.lower_bound) for step in plan.progress],
            columns=["seconds", "upper_bound", "lower_bound"],
        ),
        "commitments": pd.DataFrame({"date": dates[:commit].date, "last_date": [end - DAY for end in ends]}),
        "run_files": pack(instance=instance_to_json(instance), plan=plan_to_json(plan)),
    }


def _driving(network: Network, instance: Instance, plan: Plan, dates: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
    timed = replace(instance, travel_minutes=network.geography.minutes)
    routes, stops = [], []
    for route in sorted((route for route in plan.routes if route.stops), key=lambda each: (each.period, each.vehicle)):
        date = dates[route.period - 1]
        key = {"date": date, "vehicle": route.vehicle, "committed": route.period <= network.settings.plan.commit}
        key |= {"trip": route.trip, "waiting_minutes": 0.0}
        arrivals, minutes = arrival_minutes(timed, route) or ([], 0.0)
        departure = pd.Timestamp.combine(date.date(), network.fleet.departure.replace(tzinfo=None))
        routes.append(
            {
                **key,
                "stops": len(route.stops),
                "load": route.load,
                "capacity": instance.fleet.capacity,
                "distance_km": along(instance, route, network.km),
                "minutes": minutes,
                "departure_time": departure,
                "return_time": departure + pd.Timedelta(minutes=round(min(minutes, 1e7))),
                "cost": instance.fleet.fixed_cost + along(instance, route, instance.travel_cost),
            }
        )
        stops += [
            {
                **key,
                "stop_number": number,
                "site_id": stop.site,
                "quantity": stop.quantity,
                "expected_retained": 0.0,
                "arrival_minutes": arrival,
                "arrival_time": departure + pd.Timedelta(minutes=round(min(arrival, 1e7))),
            }
            for number, (stop, arrival) in enumerate(zip(route.stops, arrivals, strict=True), start=1)
        ]
    loads = [
        {key: row[key] for key in ("date", "vehicle", "trip", "committed")} | {"quantity": row["load"]}
        for row in routes
    ]
    return {"routes": pd.DataFrame(routes), "deliveries": pd.DataFrame(stops), "loading_list": pd.DataFrame(loads)}


def _transshipments(instance: Instance, plan: Plan, dates: pd.DatetimeIndex) -> pd.DataFrame:
    node, days = instance.node_of, list(dates)
    return pd.DataFrame(
        {
            "scenario": move.scenario,
            "probability": instance.scenarios.probability[move.scenario - 1],
            "date": days[move.period - 1],
            "from_site": move.from_site,
            "to_site": move.to_site,
            "quantity": move.quantity,
            "cost": move.quantity * instance.lane_cost[node[move.from_site], node[move.to_site]],
        }
        for move in plan.transshipments
    )


def _stock_projection(instance: Instance, plan: Plan, checked: Evaluation, dates: pd.DatetimeIndex) -> pd.DataFrame:
    assert checked.closing_stock is not None
    assert checked.lost is not None
    probability, stock = instance.scenarios.probability, np.maximum(checked.closing_stock, 0)
    ids, reasons = instance.sites.ids, shortage_reasons(instance, plan.routes, checked)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.tensordot(probability, values, 1).ravel()

    received = np.zeros(stock.shape)
    for move in plan.transshipments:
        if node := instance.node_of[move.to_site]:
            received[move.scenario - 1, node - 1, move.period - 1] += move.quantity
    low, high = np.quantile(stock, [LOW, HIGH], axis=0, weights=probability, method="inverted_cdf")
    return _grid(site_id=ids, date=dates).assign(
        expected_stock=mean(stock),
        low_stock=low.ravel(),
        high_stock=high.ravel(),
        stockout_probability=np.minimum(1, mean(checked.lost > 1e-6 * instance.scenarios.demand)),
        expected_demand=instance.scenarios.mean.ravel(),
        expected_lost=mean(checked.lost),
        expected_retained=0.0,
        transfer_probability=np.minimum(1, mean(received > 0)),
        expected_received=mean(received),
        delivery=deliveries_of(instance, plan.routes).ravel(),
        shortage_reason=pd.Series([reasons.get((site, t + 1)) for site in ids for t in range(len(dates))]),
    )


def _opening_stock(network: Network, opening: OpeningStock, start: pd.Timestamp) -> pd.DataFrame:
    rows = {
        "date": start,
        "site_id": network.node_ids,
        "quantity": opening.quantity,
        "estimated": opening.estimated,
        "source": np.where(opening.counted, "count", "sites"),
        "source_date": opening.source_date,
        "source_quantity": opening.source_quantity,
    }
    return pd.DataFrame(rows).dropna(subset="quantity")


def _scenario_demand(instance: Instance, dates: pd.DatetimeIndex) -> pd.DataFrame:
    scenarios = instance.scenarios
    rows = _grid(scenario=range(1, len(scenarios) + 1), site_id=instance.sites.ids, date=dates)
    return rows.assign(probability=scenarios.probability[rows["scenario"] - 1], quantity=scenarios.demand.ravel())


def _grid(**axes: range | tuple[str, ...] | pd.Index) -> pd.DataFrame:
    """A row for each cell of an array with these axes."""
    return pd.MultiIndex.from_product([pd.Index(axis) for axis in axes.values()], names=list(axes)).to_frame(False)
