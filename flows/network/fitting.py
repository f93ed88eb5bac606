"""A network's demand scenarios: from its history, around the user's forecast, or the user's own."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flows.network.network import Network
from schemas.errors import InputError
from schemas.settings.sections import Scenarios as ScenarioSettings
from sirp_core import Scenarios
from sirp_core.arrays import Floats
from sirp_core.scenarios import (
    Forecast,
    History,
    ScenarioOptions,
    fit_forecast,
    fresh_scenarios,
    own_scenarios,
    planning_scenarios,
)
from warehouse.reading import to_periods


@dataclass(frozen=True, eq=False)
class Fitted:
    scenarios: Scenarios
    fresh: Scenarios | None = None
    """Others, drawn independently, to judge a plan on."""
    forecast: Forecast | None = None
    warnings: tuple[str, ...] = ()


def fit(network: Network, start: dt.date, horizon: int) -> Fitted:
    settings, history = network.settings.scenarios, network.history(start)
    centre = _own_forecast(network, start, horizon)
    own = _own_scenarios(network, start, horizon) if len(network.records.scenarios) else None
    if not (np.isfinite(history.demand).any() or (centre is not None and np.isfinite(centre).all())):
        if own is None:
            raise InputError(f"There is no demand dated before {start} to forecast from.")
        return Fitted(own)
    forecast = fit_forecast(history, horizon, centre=centre, uplift=settings.uplift)
    options = scenario_options(settings)
    count = network.settings.evaluation.scenarios
    fresh = fresh_scenarios(forecast, options, count) if count else None
    warnings = tuple(_warnings(network, start, history, forecast, centre))
    return Fitted(planning_scenarios(forecast, options) if own is None else own, fresh, forecast, warnings)


def scenario_options(settings: ScenarioSettings) -> ScenarioOptions:
    return ScenarioOptions(settings.method, settings.count, settings.seed, settings.spread, settings.paper_points)


def some(ids: Sequence[str], chosen: Any) -> str:
    """The first few of the chosen ids, for a message."""
    names = [name for name, is_chosen in zip(ids, chosen, strict=True) if is_chosen]
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def _own_forecast(network: Network, start: dt.date, horizon: int) -> Floats | None:
    return _by_period(network, network.records.forecast, start, horizon) if len(network.records.forecast) else None


def _own_scenarios(network: Network, start: dt.date, horizon: int) -> Scenarios:
    groups = list(network.records.scenarios.groupby("scenario", sort=False, observed=True))
    demand = np.array([_by_period(network, rows, start, horizon) for _, rows in groups])
    if len(absent := np.argwhere(np.isnan(demand))):
        scenario, site, period = absent[0]
        raise InputError(
            f"data.scenarios: scenario {groups[scenario][0]} has no demand for {network.site_ids[site]} on "
            f"{network.calendar.shift(start, int(period))} (absent in all: {len(absent):,}). Your own scenarios must "
            f"cover every site for the {horizon} periods from {start}."
        )
    probability = np.array([rows["probability"].iloc[0] for _, rows in groups])
    return own_scenarios(demand, probability, uplift=network.settings.scenarios.uplift)


def _by_period(network: Network, rows: pd.DataFrame, start: dt.date, horizon: int) -> Floats:
    return to_periods(rows, network.site_ids, network.calendar.dates(start, horizon + 1)).quantity


def _warnings(
    network: Network, start: dt.date, history: History, forecast: Forecast, centre: Floats | None
) -> Iterator[str]:
    ids, period, allowed = network.site_ids, network.calendar.period, network.settings.plan.stale_after
    known = np.isfinite(history.demand)
    if known.any():
        age = np.where(known.any(axis=1), known[:, ::-1].argmax(axis=1), -1)
        youngest = int(age[age >= 0].min())
        if youngest > allowed:
            newest = network.calendar.shift(start, -youngest - 1)
            yield f"Demand history is stale: the newest is of {newest}, and the plan starts on {start}."
        elif (silent := age > allowed + 28 // len(network.calendar.days(start))).any():
            yield f"Demand history is stale at {some(ids, silent)}: nothing for {age[silent].min()} {period}s or more."
    if forecast.borrowed.any():
        yield f"There is no demand history for {some(ids, forecast.borrowed)}; the forecast is taken from other sites."
    if centre is not None and np.isnan(centre).any():
        yield f"Your forecast has gaps for {some(ids, np.isnan(centre).any(axis=1))}; sirp's own fills them."
    if period != "day":
        yield from network.recorded_before(start).warnings
