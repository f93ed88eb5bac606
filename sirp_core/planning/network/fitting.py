"""A network's demand scenarios: from its history, around the user's forecast, or the user's own."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from schemas.errors import InputError
from schemas.notices import Kind, Notice
from schemas.settings.sections import Scenarios as ScenarioSettings
from sirp_core import Scenarios
from sirp_core.forecast.forecast import Forecast, fit_forecast
from sirp_core.forecast.history import EVERY, Events, History
from sirp_core.forecast.sampling import ScenarioOptions, fresh_scenarios, planning_scenarios
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import DEPOT
from sirp_core.model.validation import MAX_PERIODS
from sirp_core.planning.network.fills import fill_table
from sirp_core.planning.network.network import Network
from sirp_core.planning.network.regressors import regressor_tables

PUBLIC_HOLIDAY = "public holiday"
_LONGEST_USUAL_GAP_DAYS = 28

NEW_SITES = Kind(
    "no_history", "warning", "There is no demand history for {series:listed}; the forecast is taken from other sites."
)
NEW_PRODUCTS = Kind(
    "no_history_anywhere", "warning", "There is no demand history for {series:listed}, at any site; none is forecast."
)
FORECAST_GAPS = Kind("forecast_gaps", "warning", "Your forecast has gaps for {series:listed}; sirp's own fills them.")
NEW_EVENT = Kind(
    "new_event",
    "warning",
    "The event {event} has no earlier date to learn from; the usual demand is forecast, less surely.",
)
NO_FUTURE = Kind(
    "regressor_without_future",
    "warning",
    "The regressor {name} has no value for {date}{later:? and %s later periods}{sites:listed | ? at %s}; it is taken "
    "to go on as lately, less surely.",
)
FROM_FILLS = Kind(
    "demand_from_fills",
    "warning",
    "With no demand or levels for {sites:listed}, each delivery is taken to have filled the tank. Use and stock are "
    "estimated from those{regressors:listed | ? and from %s}, and a margin for error is added to min_stock.",
)
STALE = Kind("stale", "warning", "Demand history is stale: the newest is of {newest}, and the plan starts on {start}.")
SILENT = Kind("silent_sites", "warning", "Demand history is stale at some sites, which last reported: {sites:listed}.")


@dataclass(frozen=True, eq=False)
class Fitted:
    scenarios: Scenarios
    fresh: Scenarios | None = None
    """Others, drawn independently, to judge a plan on."""
    forecast: Forecast | None = None
    notices: tuple[Notice, ...] = ()


def fit(network: Network, start: dt.date, horizon: int) -> Fitted:
    settings = network.settings.scenarios
    history = history_of(network, start)
    centre = network.by_period(network.records.forecast, start, horizon) if len(network.records.forecast) else None
    own = _own_scenarios(network, start, horizon) if len(network.records.scenarios) else None
    if not (recorded_cells(network, history).any() or (centre is not None and np.isfinite(centre).all())):
        if own is None:
            raise InputError(f"There is no demand dated before {start} to forecast from.")
        return Fitted(own)
    forecast = fit_forecast(history, horizon, centre=centre, uplift=settings.uplift)
    options = scenario_options(settings)
    count = network.settings.evaluation.scenarios
    fresh = fresh_scenarios(forecast, options, count) if count else None
    notices = tuple(_doubts(network, start, history, forecast, centre))
    return Fitted(planning_scenarios(forecast, options) if own is None else own, fresh, forecast, notices)


def history_of(network: Network, before: dt.date) -> History:
    """With its fills, events and regressors, and those of the last two that are known to follow it."""
    history = network.history(before)
    first = network.calendar.shift(before, -len(history))
    records = network.records
    return replace(
        history,
        events=_events(network, first, len(history) + MAX_PERIODS),
        regressors=regressor_tables(records, network.calendar, first, len(history) + MAX_PERIODS),
        fills=fill_table(records, network.calendar, first, len(history)) if len(records.fills) else None,
    )


def recorded_cells(network: Network, history: History) -> Flags:
    """[site, period, product]"""
    return np.isfinite(history.demand) & network.stocked[1:, None]


def scenario_options(settings: ScenarioSettings) -> ScenarioOptions:
    return ScenarioOptions(settings.method, settings.count, settings.seed, settings.spread, settings.paper_points)


def _own_scenarios(network: Network, start: dt.date, horizon: int) -> Scenarios:
    groups = list(network.records.scenarios.groupby("scenario", sort=False, observed=True))
    demand = np.array([network.by_period(rows, start, horizon) for _, rows in groups])
    if len(absent := np.argwhere(np.isnan(demand))):
        scenario, site, period, product = absent[0]
        raise InputError(
            f"data.scenarios: scenario {groups[scenario][0]} has no demand for {network.series_name(site, product)} "
            f"on {network.calendar.shift(start, int(period))} (absent in all: {len(absent):,}). Your own scenarios "
            f"must cover every site for the {horizon} periods from {start}."
        )
    probability = np.array([rows["probability"].iloc[0] for _, rows in groups])
    return Scenarios(demand * (1 + network.settings.scenarios.uplift), probability / probability.sum())


def _events(network: Network, first: dt.date, periods: int) -> Events | None:
    """Those of so many periods from `first`. An event at the depot is one at all its sites."""
    rows = network.records.events
    calendar = network.calendar
    tables = [
        pd.DataFrame(
            {
                "kind": rows["event"].astype(str).str.strip().str.casefold(),
                "period": calendar.locate(rows["date"], first, periods),
                "site": np.maximum(network.node_of(rows["site_id"]), DEPOT) - 1,
                "product": network.product_of(rows),
                "occasion": "",
            }
        )
    ]
    # A month's holidays are the same every year, which makes them part of its season.
    if (country := network.settings.scenarios.holidays) and calendar.period != "month":
        names = _public_holidays(country, range(first.year, calendar.shift(first, periods).year + 1))
        period = calendar.locate(pd.Series(pd.to_datetime(list(names))), first, periods)
        everywhere = {"kind": PUBLIC_HOLIDAY, "site": EVERY, "product": EVERY}
        tables.append(pd.DataFrame(everywhere | {"period": period, "occasion": list(names.values())}))
    events = pd.concat(tables).query("period >= 0")
    if events.empty:
        return None
    numbers = events[["period", "site", "product"]].to_numpy(dtype=np.int64).T
    return Events(events["kind"].to_numpy(str), numbers[0], numbers[1], numbers[2], events["occasion"].to_numpy(str))


def _public_holidays(code: str, years: range) -> dict[dt.date, str]:
    from holidays import country_holidays  # Slow to import.

    country, _, part = code.partition("-")
    return dict(country_holidays(country, subdiv=part or None, years=years))


def _doubts(
    network: Network, start: dt.date, history: History, forecast: Forecast, centre: Floats | None
) -> Iterator[Notice]:
    known = recorded_cells(network, history)
    yield from _staleness(network, start, known.max(axis=2, initial=False))
    sold_somewhere = known.any(axis=(0, 1))
    if series := network.series_names(forecast.borrowed & sold_somewhere):
        yield NEW_SITES(series=series)
    if series := network.series_names(forecast.borrowed & ~sold_somewhere):
        yield NEW_PRODUCTS(series=series)
    if centre is not None and (series := network.series_names(np.isnan(centre.sum(axis=1)))):
        yield FORECAST_GAPS(series=series)
    if (events := history.events) is not None:
        ahead = (events.period >= len(history)) & (events.period < len(history) + forecast.mean.shape[1])
        for kind in np.setdiff1d(events.kind[ahead], events.kind[events.period < len(history)]):
            yield NEW_EVENT(event=kind)
    yield from _missing_futures(network, start, history, forecast.mean.shape[1])
    if series := network.series_names(np.isfinite(network.margin[1:])):
        yield FROM_FILLS(sites=series, regressors=sorted(forecast.regressors) or None)
    if network.calendar.period != "day":
        yield from network.recorded_before(start).notices


def _missing_futures(network: Network, start: dt.date, history: History, horizon: int) -> Iterator[Notice]:
    for name, values in history.regressors.items():
        applies = np.isfinite(values).any(axis=1, keepdims=True) | np.isnan(values).all()
        missing = (np.isnan(values[:, len(history) : len(history) + horizon]) & applies).max(axis=2)
        if periods := np.flatnonzero(missing.any(axis=0)).tolist():
            lacking = missing.any(axis=1)
            sites = None if lacking.all() else [network.site_ids[site] for site in np.flatnonzero(lacking)]
            date = network.calendar.shift(start, periods[0])
            yield NO_FUTURE(name=name, date=date, later=len(periods) - 1 or None, sites=sites)


def _staleness(network: Network, start: dt.date, known: Flags) -> Iterator[Notice]:
    """`known` is [site, period]. A site is silent once its gap is longer than its others of the last year."""
    if not known.any():
        return
    calendar = network.calendar
    allowed = network.settings.plan.stale_after
    heard = known.any(axis=1)
    age = known[:, ::-1].argmax(axis=1)
    if (youngest := int(age[heard].min())) > allowed:
        yield STALE(newest=calendar.shift(start, -youngest - 1), start=start)
    year, month = (days // len(calendar.days(start)) for days in (366, _LONGEST_USUAL_GAP_DAYS))
    usual = np.array([min(np.diff(np.flatnonzero(row[-year:])).max(initial=1) - 1, month) for row in known])
    if silent := np.flatnonzero(heard & (age - youngest > allowed + usual)).tolist():
        yield SILENT(sites=[f"{network.site_ids[i]} on {calendar.shift(start, -int(age[i]) - 1)}" for i in silent])
