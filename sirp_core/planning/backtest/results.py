"""A backtest's results as the tables `backtests` and `backtest_periods`."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import get_args

import pandas as pd

from schemas.outputs.backtests import COSTS
from schemas.settings.planning import PolicyName
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.routes import along
from sirp_core.planning.backtest.replay import Backtest, PolicyResult, Service
from sirp_core.planning.network import Network

_SUMMED = [*COSTS, "demand", "lost", "retained", "routes", "stops", "call_outs", "announced", "announced_kept"]


def backtest_tables(
    backtest_id: str,
    started_at: dt.datetime,
    networks: Sequence[Network],
    backtests: Mapping[str, Backtest],
    results: Mapping[str, Sequence[PolicyResult]],
) -> dict[str, pd.DataFrame]:
    """`backtests` and `results` go by region."""
    totals = []
    details = []
    for network in networks:
        instance = backtests[network.region].test.network
        in_order = sorted(results[network.region], key=lambda each: get_args(PolicyName).index(each.policy))
        for result in in_order:
            key = {"backtest_id": backtest_id, "region": network.region, "policy": result.policy}
            periods = _periods(network, result)
            distance_km = sum(
                period.distance_km or sum(along(instance, route, network.km) for route in period.routes)
                for period in result.outcome.periods
            )
            details.append(periods.assign(**key))
            totals.append(
                key
                | {name: periods[name].sum() for name in _SUMMED}
                | {
                    "total_cost": result.outcome.total_cost,
                    "fill_rate": result.outcome.fill_rate,
                    "stops_kept": result.outcome.stops_kept,
                    "distance_km": distance_km,
                    "safety_level": result.safety_level,
                    "prize_share": result.prize_share,
                    "started_at": started_at,
                    "start_date": periods["date"].min(),
                    "end_date": periods["date"].max(),
                    "periods": len(periods),
                    "seconds": result.seconds,
                }
                | (_about_the_target(result.service) if result.service else {})
            )
    summary = pd.DataFrame(totals).astype(dict.fromkeys(["stops_kept", "safety_level", "prize_share"], float))
    return {"backtests": summary, "backtest_periods": pd.concat(details, ignore_index=True)}


def cost_against_service(backtests: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """policy, target, fill_rate, cost: from rows of `backtests`, all regions together.

    The cost leaves lost sales out, since their price is only the means of meeting the target.
    """
    rows = pd.concat(backtests).rename(columns={"target_fill_rate": "target"})
    sums = rows.groupby(["target", "policy"], sort=False)[["total_cost", "shortage_cost", "demand", "lost"]].sum()
    fill_rate = (1 - sums["lost"] / sums["demand"]).fillna(1)
    cost = sums["total_cost"] - sums["shortage_cost"]
    return pd.DataFrame({"fill_rate": fill_rate, "cost": cost}).reset_index()


def _about_the_target(service: Service) -> dict[str, float]:
    lowest = 1 - ratio(service.lost, service.demand, 0.0).clip(max=1).max()
    return {"target_fill_rate": service.target, "shortage_price": service.price, "lowest_site_fill_rate": lowest}


def _periods(network: Network, result: PolicyResult) -> pd.DataFrame:
    assert network.next_start
    periods = result.outcome.periods
    dates = network.calendar.dates(network.calendar.shift(network.next_start, -len(periods)), len(periods))
    return (
        pd.DataFrame([vars(period) for period in periods])
        .drop(columns=["routes", "distance_km"])
        .assign(
            date=pd.to_datetime(dates),
            routes=[len(period.routes) for period in periods],
            stops=[sum(len(route.stops) for route in period.routes) for period in periods],
        )
    )
