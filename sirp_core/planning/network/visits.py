"""When, by what and with how much a site may be visited, as fields of an instance.

A rule for a day bears on a longer period only if it holds on every day of it: a site closed on Sundays can be visited
in any week, and at any hour at which it is open on some day.
"""

import datetime as dt
from functools import cache

import numpy as np
import pandas as pd

from schemas.settings.base import WEEKDAYS
from schemas.settings.hours import DAY_MINUTES, Hours, Span
from sirp_core import VisitRules
from sirp_core.model.arrays import Flags, Floats
from sirp_core.planning.network.network import Network


def visit_rules(network: Network, start: dt.date, periods: int) -> VisitRules:
    rows = network.records.visits
    windows, shut = _windows(network, start, periods), _closed(network, start, periods)
    if windows is not None:
        shut |= np.isnan(windows[:, :, 0, 0])
    max_stops = np.nan_to_num(network.column("max_stops")[1:], nan=1).astype(np.int64)
    orders = np.nan_to_num(network.totals(network.records.orders, start, periods)[1:])
    return VisitRules(
        closed=_if_any(shut),
        forbidden=_if_any(_dated(network, rows[rows["rule"] == "forbidden"], start, periods)),
        pinned=_if_any(_dated(network, rows[rows["rule"] == "pinned"], start, periods)),
        min_delivery=network.settings.plan.min_delivery,
        windows=windows,
        service_minutes=network.service_minutes
        if (network.service_minutes != network.fleet.service_minutes).any()
        else None,
        admits=_admits(network),
        max_stops=max_stops if (max_stops > 1).any() else None,
        orders=orders if orders.any() else None,
    )


def _dated(network: Network, rows: pd.DataFrame, start: dt.date, periods: int) -> Flags:
    """[site, period]: where there is a row."""
    period, flags = (
        network.calendar.locate(rows["date"], start, periods),
        np.zeros((len(network.node_ids), periods), bool),
    )
    flags[network.node_of(rows["site_id"])[period >= 0], period[period >= 0]] = True
    return flags[1:]


def _closed(network: Network, start: dt.date, periods: int) -> Flags:
    edges = [(date - start).days for date in network.calendar.dates(start, periods + 1)]
    weekly = np.array([[name[:3] in days for name in WEEKDAYS] for days in network.nodes["closed_days"].fillna("")])
    closed = weekly[:, (start.weekday() + np.arange(edges[-1])) % 7]
    shut = network.records.visits[network.records.visits["rule"] == "closed"]
    day = (shut["date"].to_numpy().astype("datetime64[D]") - np.datetime64(start)).astype(int)
    inside = (day >= 0) & (day < edges[-1])
    closed[network.node_of(shut["site_id"])[inside], day[inside]] = True
    return np.logical_and.reduceat(closed[1:], edges[:-1], axis=1)


def _windows(network: Network, start: dt.date, periods: int) -> Floats | None:
    if not network.hours:
        return None
    # A night shift can serve what opens the next morning.
    shifts = [terms.shift_minutes for terms in network.fleet.vehicle_types.values()]
    until = max([DAY_MINUTES, *(shift[1] for shift in shifts if shift)])

    @cache
    def on(hours: Hours, weekday: int) -> tuple[Span, ...]:
        return (hours if network.calendar.period == "day" else hours.on_any_day).windows(weekday, until)

    weekdays = [date.weekday() for date in network.calendar.dates(start, periods)]
    most = max(1, *(len(on(hours, day)) for hours in network.hours.values() for day in set(weekdays)))
    windows = np.full((len(network.site_ids), periods, most, 2), np.nan)
    windows[:, :, 0] = 0, np.inf
    for node, hours in network.hours.items():
        for period, weekday in enumerate(weekdays):
            spans = on(hours, weekday)
            windows[node - 1, period] = [*spans, *[(np.nan, np.nan)] * (most - len(spans))]
    return windows


def _admits(network: Network) -> Flags | None:
    """[site, type]"""
    names = list(network.fleet.types)
    cells = network.nodes["vehicle_types"].fillna("")[1:]
    admits = np.array([[not cell or name in cell.split(", ") for name in names] for cell in cells], dtype=bool)
    return None if admits.all() else admits


def _if_any(flags: Flags) -> Flags | None:
    return flags if flags.any() else None
