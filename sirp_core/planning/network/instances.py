"""A network from some date on, as the solver's instance.

A rule for a day bears on a longer period only if it holds on every day of it: a site closed on Sundays can be visited
in any week, and at any hour at which it is open on some day.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from schemas.settings.base import WEEKDAYS
from schemas.settings.hours import DAY_MINUTES, Hours, Span, without_days
from sirp_core import Depot, Fleet, Instance, Scenarios, Sites, Transshipment, VisitRules
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.clock import stacked
from sirp_core.model.instance import DEPOT
from sirp_core.model.prices import default_change_cost, default_retain_cost
from sirp_core.planning.network.fleet import build_fleet, cost_per_km, departure, may_pass_midnight, travel_costs
from sirp_core.planning.network.network import Network

_ALWAYS: Span = (0.0, np.inf)
_DAYS_AWAY = 7
"""A route is kept off the closed days among so many from the one on which it begins."""


def build_instance(network: Network, start: dt.date, scenarios: Scenarios, stock: Floats) -> Instance:
    """`stock` [node, product] is what the first period opens with; not finite for an unlimited depot.

    A rule that the workspace does not use is left out. So are announced visits, which belong to one run.
    """
    periods = scenarios.demand.shape[2]
    stock = stock[: len(network.node_ids)]
    visits = visit_rules(network, start, periods)
    fleet = build_fleet(network, start, periods, has_windows=visits.windows is not None)
    instance = Instance(
        _depot(network, start, periods, stock),
        _sites(network, stock),
        fleet,
        travel_costs(network, network.km),
        scenarios,
        _transshipment(network),
        network.settings.plan.formulation,
        network.settings.plan.lot_size,
        visits,
        travel_minutes=network.geography.minutes if _needs_minutes(network, fleet) else None,
        coordinates=network.geography.coordinates,
        name=f"{network.region} {start}",
        products=network.products,
    )
    return _priced(network, instance.opening_with(stock))


def horizon_needed(network: Network, start: dt.date) -> int:
    """Its own, or more if a site that can be served in the committed periods must then last longer without a visit.

    A site that has no chance in the next few periods either is taken to have shut.
    """
    plan = network.settings.plan
    periods = plan.commit + _DAYS_AWAY
    if plan.horizon >= periods - 1:
        return plan.horizon
    stock = np.zeros(network.stocked.shape)
    nothing = Scenarios(np.zeros((1, len(network.site_ids), periods, len(network.products))), np.ones(1))
    now, later = np.split(build_instance(network, start, nothing, stock).open, [plan.commit], axis=1)
    return max(plan.horizon, plan.commit + int(later.argmax(axis=1).max(where=now.any(axis=1), initial=0)))


def timed(network: Network, instance: Instance) -> Instance:
    """With what a timetable needs to tell the time of day: driving times, and when vehicles without a shift leave."""
    types = instance.fleet.types or (replace(instance.vehicle_types[0], shift=(departure(network), np.inf)),)
    vehicles = Fleet(service_minutes=instance.fleet.service_minutes, types=types)
    return replace(instance, fleet=vehicles, travel_minutes=network.geography.minutes)


def _depot(network: Network, start: dt.date, periods: int, stock: Floats) -> Depot:
    if not np.isfinite(stock[DEPOT]).any():
        return Depot(network.node_ids[DEPOT])
    holding = network.figure("holding_cost")[DEPOT]
    return Depot(network.node_ids[DEPOT], stock[DEPOT], holding, network.supply(start, periods))


def _sites(network: Network, stock: Floats) -> Sites:
    return Sites(
        network.site_ids,
        stock[1:],
        network.figure("capacity")[1:],
        network.figure("holding_cost")[1:],
        np.nan_to_num(network.figure("shortage_cost")[1:], nan=np.inf),
        _if_any(network.figure("min_stock")[1:]),
        None if network.stocked.all() else network.stocked[1:],
    )


def _transshipment(network: Network) -> Transshipment | None:
    terms = network.settings.transshipment
    priced = network.fleet.cost_per_km
    if not terms.enabled:
        return None
    lanes = Transshipment(terms.rate, terms.return_rate, fixed_cost=terms.fixed_cost)
    if not priced and cost_per_km(network):
        # Travel costs are then a type's, and lanes are still free.
        lanes = replace(lanes, rate=0.0, return_rate=terms.return_rate and 0.0)
    if terms.max_km is None:
        return lanes
    if priced:
        return replace(lanes, max_travel_cost=priced * terms.max_km)
    return replace(lanes, lanes=network.km <= terms.max_km)


def _needs_minutes(network: Network, fleet: Fleet) -> bool:
    """For a rule of time, or to tell the short way round where kilometres cost nothing."""
    limited = any(kind.max_route_minutes or np.isfinite(kind.shift[1]) for kind in fleet.types)
    free = any(terms.cost_per_km == 0 for terms in network.fleet.vehicle_types.values())
    return bool(fleet.max_route_minutes or limited or free)


def _priced(network: Network, instance: Instance) -> Instance:
    """With the prices of retains and of changes. The paper's model has neither, unless the user asks."""
    plan = network.settings.plan
    retain = plan.retain_cost
    change = plan.change_cost
    if plan.formulation == "expected":
        retain = default_retain_cost(instance) if retain is None else retain
        change = default_change_cost(instance) if change is None else change
    return replace(instance.with_visits(change_cost=change or 0.0), retain_cost=retain if plan.retains else None)


def visit_rules(network: Network, start: dt.date, periods: int) -> VisitRules:
    """When, by what and with how much each site may be visited."""
    edges = [(date - start).days for date in network.calendar.dates(start, periods + 1)]
    days = edges[-1] + _DAYS_AWAY
    closed = closed_days(network, start, days)
    forbidden = _dated(network, "forbidden", start, days)

    def by_period(flags: Flags, combine: np.ufunc) -> Flags:
        return combine.reduceat(flags[:, : edges[-1]], edges[:-1], axis=1)

    windows = _windows(network, start, periods, closed | forbidden)
    shut = by_period(closed, np.logical_and)
    if windows is not None:
        # A closed day's night shift can still serve the next morning.
        no_window = np.isnan(windows[:, :, 0, 0])
        shut = no_window if network.calendar.period == "day" else shut | no_window
    max_stops = network.nodes["max_stops"].fillna(1).to_numpy(np.int64)[1:]
    has_own_service = (network.service_minutes != network.fleet.service_minutes).any()
    return VisitRules(
        closed=_if_any(shut),
        forbidden=_if_any(by_period(forbidden, np.logical_or)),
        pinned=_if_any(by_period(_dated(network, "pinned", start, days), np.logical_or)),
        min_delivery=network.settings.plan.min_delivery,
        windows=windows,
        service_minutes=network.service_minutes if has_own_service else None,
        admits=_admits(network),
        max_stops=max_stops if (max_stops > 1).any() else None,
        orders=_if_any(np.nan_to_num(network.totals(network.records.orders, start, periods)[1:])),
    )


def _dated(network: Network, rule: str, start: dt.date, days: int) -> Flags:
    """[site, day]: where the visits file has that rule."""
    rows = network.records.visits[network.records.visits["rule"] == rule]
    day = (rows["date"].to_numpy().astype("datetime64[D]") - np.datetime64(start)).astype(int)
    inside = (day >= 0) & (day < days)
    flags = np.zeros((len(network.node_ids), days), bool)
    flags[network.node_of(rows["site_id"])[inside], day[inside]] = True
    return flags[1:]


def closed_days(network: Network, start: dt.date, days: int) -> Flags:
    """[site, day]"""
    weekly = np.array([[name[:3] in cell for name in WEEKDAYS] for cell in network.nodes["closed_days"].fillna("")])
    return weekly[1:, (start.weekday() + np.arange(days)) % 7] | _dated(network, "closed", start, days)


def _windows(network: Network, start: dt.date, periods: int, shut: Flags) -> Floats | None:
    """[site, period, window, (open, close)]. With daily periods, none reaches into a day that is `shut` [site, day]."""
    daily = network.calendar.period == "day"
    allows_windows = network.settings.plan.formulation == "expected"
    if not (network.hours or (daily and allows_windows and shut.any() and may_pass_midnight(network))):
        return None
    # A night shift can serve what opens the next morning.
    shifts = [terms.shift_minutes for terms in network.fleet.vehicle_types.values()]
    ends = np.full(len(network.node_ids), max([DAY_MINUTES, *(shift[1] for shift in shifts if shift)]))
    if not any(shifts):
        # So can vehicles that leave too late for a site's hours on any day.
        leaves = departure(network)
        for node, hours in network.hours.items():
            closes = max((span[1] for spans in hours.days for span in spans), default=np.inf)
            if closes < leaves + network.geography.minutes[DEPOT, node]:
                ends[node] += leaves

    @cache
    def spans(hours: Hours | None, weekday: int, until: float, shut_days: tuple[int, ...]) -> list[Span]:
        usual = (hours if daily else hours.on_any_day).windows(weekday, until) if hours else [_ALWAYS]
        return [span for span in without_days(usual, shut_days) if span[0] < until]

    weekdays = [date.weekday() for date in network.calendar.dates(start, periods)]

    def of_site(site: int) -> Iterator[Floats]:
        for period, weekday in enumerate(weekdays):
            shut_days = tuple(np.flatnonzero(shut[site, period : period + _DAYS_AWAY]).tolist()) if daily else ()
            yield np.reshape(spans(network.hours.get(site + 1), weekday, ends[site + 1], shut_days), (-1, 2))

    return stacked([stacked(list(of_site(site))) for site in range(len(shut))])


def _admits(network: Network) -> Flags | None:
    """[site, type]"""
    names = list(network.fleet.types)
    cells = network.nodes["vehicle_types"].fillna("")[1:]
    admits = np.array([[not cell or name in cell.split(", ") for name in names] for cell in cells], dtype=bool)
    return None if admits.all() else admits


def _if_any(table: np.ndarray) -> np.ndarray | None:
    return table if table.any() else None
