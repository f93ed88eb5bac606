"""A network's demand scenarios: from its history, around the user's forecast, or the user's own."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from schemas.errors import InputError
from schemas.settings.sections import Scenarios as ScenarioSettings
from schemas.wording import some
from sirp_core import Scenarios
from sirp_core.forecast import (
    Forecast,
    History,
    ScenarioOptions,
    fit_forecast,
    fresh_scenarios,
    own_scenarios,
    planning_scenarios,
)
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.validation import MAX_PERIODS
from sirp_core.planning.network.events import events_from
from sirp_core.planning.network.network import Network

_LONGEST_USUAL_GAP = 28
"""In days."""


@dataclass(frozen=True, eq=False)
class Fitted:
    scenarios: Scenarios
    fresh: Scenarios | None = None
    """Others, drawn independently, to judge a plan on."""
    forecast: Forecast | None = None
    warnings: tuple[str, ...] = ()


def fit(network: Network, start: dt.date, horizon: int) -> Fitted:
    settings, history = network.settings.scenarios, history_of(network, start)
    centre = _own_forecast(network, start, horizon)
    own = _own_scenarios(network, start, horizon) if len(network.records.scenarios) else None
    if not (_known(network, history).any() or (centre is not None and np.isfinite(centre).all())):
        if own is None:
            raise InputError(f"There is no demand dated before {start} to forecast from.")
        return Fitted(own)
    forecast = fit_forecast(history, horizon, centre=centre, uplift=settings.uplift)
    options = scenario_options(settings)
    count = network.settings.evaluation.scenarios
    fresh = fresh_scenarios(forecast, options, count) if count else None
    warnings = tuple(_warnings(network, start, history, forecast, centre))
    return Fitted(planning_scenarios(forecast, options) if own is None else own, fresh, forecast, warnings)


def history_of(network: Network, before: dt.date) -> History:
    """With the events in it, and those that are known to follow it."""
    history = network.history(before)
    first = network.calendar.shift(before, -len(history))
    return replace(history, events=events_from(network, first, len(history) + MAX_PERIODS))


def scenario_options(settings: ScenarioSettings) -> ScenarioOptions:
    return ScenarioOptions(settings.method, settings.count, settings.seed, settings.spread, settings.paper_points)


def _own_forecast(network: Network, start: dt.date, horizon: int) -> Floats | None:
    return network.by_period(network.records.forecast, start, horizon) if len(network.records.forecast) else None


def _own_scenarios(network: Network, start: dt.date, horizon: int) -> Scenarios:
    groups = list(network.records.scenarios.groupby("scenario", sort=False, observed=True))
    demand = np.array([network.by_period(rows, start, horizon) for _, rows in groups])
    if len(absent := np.argwhere(np.isnan(network.with_product_axis(demand)))):
        scenario, site, period, product = absent[0]
        raise InputError(
            f"data.scenarios: scenario {groups[scenario][0]} has no demand for {_name(network, site, product)} on "
            f"{network.calendar.shift(start, int(period))} (absent in all: {len(absent):,}). Your own scenarios must "
            f"cover every site for the {horizon} periods from {start}."
        )
    probability = np.array([rows["probability"].iloc[0] for _, rows in groups])
    return own_scenarios(demand, probability, uplift=network.settings.scenarios.uplift)


def _name(network: Network, site: int, product: int) -> str:
    return network.site_ids[site] + (f" ({network.product_ids[product]})" if network.names_products else "")


def _some_series(network: Network, chosen: Flags) -> str:
    """`chosen` is [site, product]."""
    names = [_name(network, *place) for place in np.argwhere(network.with_product_axis(chosen))]
    return some(names, [True] * len(names))


def _known(network: Network, history: History) -> Flags:
    """[site, period, product]"""
    return network.with_product_axis(np.isfinite(history.demand) & network.stocked[1:, None])


def _warnings(
    network: Network, start: dt.date, history: History, forecast: Forecast, centre: Floats | None
) -> Iterator[str]:
    known = _known(network, history)
    yield from _staleness(network, start, known.max(axis=2, initial=False))
    unheard = network.as_declared(np.broadcast_to(~known.any(axis=(0, 1)), known.shape[::2]))
    if (borrowed := forecast.borrowed & ~unheard).any():
        names = _some_series(network, borrowed)
        yield f"There is no demand history for {names}; the forecast is taken from other sites."
    if (nothing := forecast.borrowed & unheard).any():
        yield f"There is no demand history for {_some_series(network, nothing)}, at any site; none is forecast."
    if centre is not None and (gaps := np.isnan(centre.sum(axis=1))).any():
        yield f"Your forecast has gaps for {_some_series(network, gaps)}; sirp's own fills them."
    if (events := history.events) is not None:
        ahead = (events.period >= len(history)) & (events.period < len(history) + forecast.mean.shape[1])
        for kind in np.setdiff1d(events.kind[ahead], events.kind[events.period < len(history)]):
            yield f"The event {kind} has no earlier date to learn from; the usual demand is forecast, less surely."
    if network.calendar.period != "day":
        yield from network.recorded_before(start).warnings


def _staleness(network: Network, start: dt.date, known: Flags) -> Iterator[str]:
    """`known` is [site, period]. A site is silent once its gap is longer than its others of the last year."""
    if not known.any():
        return
    calendar, allowed = network.calendar, network.settings.plan.stale_after
    age = np.where(known.any(axis=1), known[:, ::-1].argmax(axis=1), -1)
    if (youngest := int(age[age >= 0].min())) > allowed:
        newest = calendar.shift(start, -youngest - 1)
        yield f"Demand history is stale: the newest is of {newest}, and the plan starts on {start}."
    year, month = (days // len(calendar.days(start)) for days in (366, _LONGEST_USUAL_GAP))
    usual = [min(np.diff(np.flatnonzero(row[-year:])).max(initial=1) - 1, month) for row in known]
    if (silent := age - youngest > allowed + np.array(usual)).any():
        since = [
            f"{site} has reported nothing since {calendar.shift(start, -periods - 1)}"
            for site, periods in zip(network.site_ids, age.tolist(), strict=True)
        ]
        yield f"Demand history is stale at some sites: {some(since, silent)}."
