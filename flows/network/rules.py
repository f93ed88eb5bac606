"""The settings and inputs that make a plan drivable, as fields of an instance.

A rule for a day bears on a longer period only if it holds on every day of it: a week with Sundays off can be driven.
"""

import datetime as dt

import numpy as np

from flows.network.network import Network
from schemas.settings.base import WEEKDAYS
from sirp_core import Fleet, Transshipment, VisitRules
from sirp_core.arrays import Flags


def fleet(network: Network, start: dt.date, periods: int) -> Fleet:
    terms, calendar = network.fleet, network.calendar
    vehicles_on = terms.vehicles_on | dict.fromkeys(terms.days_off, 0)

    def on(day: dt.date) -> int:
        return min(terms.vehicles, vehicles_on.get(day, vehicles_on.get(WEEKDAYS[day.weekday()], terms.vehicles)))

    available = np.array([max(map(on, calendar.days(date))) for date in calendar.dates(start, periods)])
    return Fleet(
        terms.vehicles,
        terms.capacity,
        terms.fixed_cost,
        available if (available < terms.vehicles).any() else None,
        terms.max_route_minutes,
        terms.service_minutes,
    )


def transshipment(network: Network) -> Transshipment | None:
    terms, cost_per_km = network.settings.transshipment, network.fleet.cost_per_km
    if not terms.enabled:
        return None
    if terms.max_km is None:
        return Transshipment(terms.rate, terms.return_rate)
    if cost_per_km == 0:
        return Transshipment(terms.rate, terms.return_rate, lanes=network.km <= terms.max_km)
    return Transshipment(terms.rate, terms.return_rate, max_travel_cost=cost_per_km * terms.max_km)


def visits(network: Network, start: dt.date, periods: int) -> VisitRules:
    rows = network.records.visits.assign(quantity=1.0)

    def dated(rule: str) -> Flags | None:
        return _if_any(network.totals(rows[rows["rule"] == rule], start, periods)[1:] > 0)

    edges = [(date - start).days for date in network.calendar.dates(start, periods + 1)]
    weekly = np.array([[name[:3] in days for name in WEEKDAYS] for days in network.nodes["closed_days"].fillna("")])
    closed = weekly[:, (start.weekday() + np.arange(edges[-1])) % 7]
    shut = rows[rows["rule"] == "closed"]
    day = (shut["date"].to_numpy().astype("datetime64[D]") - np.datetime64(start)).astype(int)
    inside = (day >= 0) & (day < edges[-1])
    closed[network.node_of(shut["site_id"])[inside], day[inside]] = True
    closed = np.logical_and.reduceat(closed[1:], edges[:-1], axis=1)
    return VisitRules(_if_any(closed), dated("forbidden"), dated("pinned"), network.settings.plan.min_delivery)


def _if_any(flags: Flags) -> Flags | None:
    return flags if flags.any() else None
