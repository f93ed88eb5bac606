"""A network's instance by the day, with all that the clock adds: hours, further depots, drivers and absences.

Spans are [span, (from, until)], in the minutes that have elapsed since the first midnight.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from schemas.errors import InputError, suggestion
from schemas.limits import MAX_TRIPS
from schemas.settings.hours import parse_hours
from sirp_core import Absence, Depot, Driver, Fleet, Instance, VehicleType, VisitRules
from sirp_core.forecast.profiles import HOURS
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats
from sirp_core.model.clock import DAY, MOMENT, stacked
from sirp_core.model.prices import allowing_lost_sales
from sirp_core.model.validation import MAX_DEMAND_CELLS
from sirp_core.planning.local_time import LocalTime
from sirp_core.planning.network.fleet import (
    A_ROUND,
    build_fleet,
    departure,
    last_needed_return,
    may_pass_midnight,
    travel_costs,
)
from sirp_core.planning.network.instances import closed_days
from sirp_core.planning.network.network import Network
from sirp_core.planning.network.timing import in_steps

_USUAL_FILL = 0.5
"""Of a tank or a vehicle. Unless its `max_stops` is given, a site may have as many such stops as it sells in a day."""
_TRIPS_OF_A_DRIVER = 10


def clock_instance(network: Network, start: dt.date, by_day: Instance, stock: Floats) -> Instance:
    """`stock` [place, product] is as it is at the network's `now`. Orders are left to `orders_due`.

    Any site may lose sales, as a tank may be dry before a vehicle can come.
    """
    periods = by_day.periods
    cells = by_day.scenarios.demand.size
    steps = next((count for count in (HOURS, 12, 8, 6, 4, 2) if count * cells <= MAX_DEMAND_CELLS), 1)
    now = network.minutes_gone(start)
    first, *further = _depots(network, start, periods)
    lanes = by_day.transshipment
    if lanes and further:
        # The evening's dispatch knows only the first depot.
        allowed = np.ones(by_day.travel_cost.shape, bool) if lanes.lanes is None else lanes.lanes
        lanes = replace(lanes, lanes=np.pad(allowed, (0, len(further))))
    instance = replace(
        allowing_lost_sales(by_day),
        depot=first,
        depots=tuple(further),
        fleet=_fleet(network, start, periods),
        drivers=tuple(_drivers(network, start, periods)),
        travel_cost=travel_costs(network, network.between_places.km),
        travel_minutes=network.between_places.minutes,
        coordinates=network.between_places.coordinates,
        scenarios=in_steps(network, start, by_day.scenarios, steps, network.settings.scenarios.seed),
        transshipment=lanes and replace(lanes, minute=min(max(now, departure(network)), DAY - 1)),
        visits=_visit_rules(network, start, by_day),
        steps=steps,
        now=now,
    )
    return instance.opening_with(stock)


def absent_spans(network: Network, start: dt.date, column: str, name: object) -> Floats:
    """When the driver or the vehicle of that `name` is away."""
    rows = network.records.absences[network.records.absences[column] == name]
    local = network.local_time(start)
    spans = local.elapsed(np.column_stack([local.wall(rows["starts_at"]), local.wall(rows["ends_at"])]))
    return np.nan_to_num(spans, nan=np.inf)


def off_duty(instance: Instance, driver: Driver, spans: Floats) -> Driver:
    """With `spans` taken out of the shifts."""
    assert driver.shifts is not None
    shifts = (driver.shifts + DAY * np.arange(instance.periods)[:, None, None]).reshape(-1, 2)
    return replace(driver, shifts=_by_period(_without(shifts, spans), instance.periods))


def _visit_rules(network: Network, start: dt.date, by_day: Instance) -> VisitRules:
    periods = by_day.periods
    sites = network.nodes.iloc[1:]
    hours = sites["hours"].fillna("24/7")
    windows = {text: _windows(network.local_time(start), text, periods) for text in set(hours)}
    daily = by_day.scenarios.mean.max(axis=1)
    largest = max(kind.hold for kind in by_day.vehicle_types)
    fills = np.maximum(ratio(daily, by_day.sites.capacity, 0.0).max(axis=1), daily @ by_day.sizes / largest)
    ordered = network.records.orders[network.records.orders["date"] >= pd.Timestamp(start)]
    windows_a_day = ordered.drop_duplicates(["date", "site_id", "opens", "closes"]).value_counts(["site_id", "date"])
    most = windows_a_day.groupby("site_id").max().reindex(network.site_ids, fill_value=0).to_numpy()
    usual = (np.ceil(fills / _USUAL_FILL) + most).clip(1, MAX_TRIPS)
    least = np.nan_to_num(network.figure("min_delivery")[1:])
    return replace(
        by_day.visits,
        closed=closed_days(network, start, periods),
        windows=stacked([windows[text] for text in hours]) if network.hours else None,
        max_stops=np.where(sites["max_stops"].isna(), usual, sites["max_stops"].fillna(1)).astype(np.int64),
        orders=None,
        minutes_per_unit=sites["minutes_per_unit"].fillna(0).to_numpy(float),
        product_min_delivery=least if least.any() else None,
        overnight=sites["overnight"].fillna(False).to_numpy(bool),
    )


def _depots(network: Network, start: dt.date, periods: int) -> Iterator[Depot]:
    """A lost sale costs its margin, so a unit costs only what its depot asks above the cheapest."""
    depots = (network, *network.further)
    prices = np.array([depot.figure("unit_cost")[0] for depot in depots])
    lowest = np.where(np.isnan(prices), np.inf, prices).min(axis=0)
    for depot, price in zip(depots, prices, strict=True):
        row = depot.nodes.iloc[0].dropna()
        # A depot that has prices for some products has none of the others, if another depot has a price for them.
        lacks = np.isnan(price) & np.isfinite(price).any() & np.isfinite(lowest)
        supply = depot.supply(start, periods)
        supply[0] = 0.0  # It is in the opening stock.
        yield Depot(
            row["site_id"],
            holding_cost=depot.figure("holding_cost")[0],
            supply=supply,
            loads=row["kind"] == "depot",
            unit_cost=np.where(lacks, np.inf, np.nan_to_num(price - lowest)),
            service_minutes=float(row.get("service_minutes", 0.0)),
            minutes_per_unit=float(row.get("minutes_per_unit", 0.0)),
            windows=_depot_windows(depot, start, periods),
            vehicle_types=_names(row.get("vehicle_types")),
        )


def _depot_windows(depot: Network, start: dt.date, periods: int) -> Floats | None:
    row = depot.nodes.iloc[0].dropna()
    if "hours" not in row and not row.get("closed_days"):
        return None
    closures = "".join(f"; {day} closed" for day in row.get("closed_days", "").split(",") if day)
    return _windows(depot.local_time(start), row.get("hours", "24/7") + closures, periods)


def _fleet(network: Network, start: dt.date, periods: int) -> Fleet:
    settings = network.fleet
    homes = network.homes
    local = network.local_time(start)
    midnights = DAY * np.arange(periods)[:, None]
    # Vehicles without a shift are back by midnight, unless a site opens too late for that.
    day_ends = min(max(DAY, last_needed_return(network) + A_ROUND), departure(network) + DAY)
    types: list[VehicleType] = []
    absences: list[Absence] = []
    by_day = build_fleet(network, start, periods, has_windows=True).types
    for kind, (name, terms) in zip(by_day, settings.vehicle_types.items(), strict=True):
        if terms.home not in (None, *homes):
            place = f"fleet.types.{name}" if name else "fleet"
            raise InputError(
                f"sirp.toml: {place}.home: region {network.region} has no depot or yard {terms.home!r}"
                f"{suggestion(str(terms.home), homes)}"
            )
        has_drivers = len(network.records.drivers) > 0
        shift = kind.shift if terms.shift or may_pass_midnight(network) else (kind.shift[0], day_ends)
        # A type has one shift for all periods. When the clocks change it covers both, and absences trim it.
        shifts = local.elapsed(midnights + shift)
        shift = max(float((shifts - midnights).min()), 0.0), float((shifts - midnights).max())
        between = np.column_stack([np.r_[0.0, shifts[:, 1]], np.r_[shifts[:, 0], np.inf]])
        is_trimmed = not has_drivers and np.ptp(shifts[:, 0] - midnights[:, 0]) > 0
        first = 1 + sum(each.vehicles for each in types)
        for vehicle in range(first, first + kind.vehicles):
            spans = [*absent_spans(network, start, "vehicle", vehicle), *(between if is_trimmed else ())]
            absences += [Absence(vehicle, max(away, 0.0), back) for away, back in spans if back > max(away, 0.0)]
        has_trips = "max_trips" in settings.model_fields_set or (name and settings.types[name].max_trips)
        types.append(
            replace(
                kind,
                id=name or "vehicle",
                shift=shift,
                max_route_minutes=terms.max_route_minutes,
                max_trips=_TRIPS_OF_A_DRIVER if has_drivers and not has_trips else kind.max_trips,
                home=terms.home or homes[0],
                keeps_load=terms.keeps_load,
                cost_per_minute=terms.cost_per_hour / 60,
            )
        )
    return Fleet(service_minutes=settings.service_minutes, types=tuple(types), absences=tuple(absences))


def _drivers(network: Network, start: dt.date, periods: int) -> Iterator[Driver]:
    rules = network.settings.drivers
    for unknown in sorted(set(rules.vehicle_types) - network.fleet.types.keys()):
        raise InputError(f"sirp.toml: drivers.vehicle_types: there is no [fleet.types.{unknown}]")
    for _, row in network.records.drivers.iterrows():
        terms = rules.model_dump(exclude_none=True) | row.dropna().to_dict()
        shifts = _spans(network.local_time(start), terms["shift"], periods)
        yield Driver(
            terms["driver_id"],
            _names(row["vehicle_types"]) or rules.vehicle_types or None,
            _by_period(_without(shifts, absent_spans(network, start, "driver_id", terms["driver_id"])), periods),
            rest_minutes=60.0 * terms["rest_hours"],
            cost_per_minute=terms["cost_per_hour"] / 60,
            max_driving=60.0 * terms.get("max_driving_hours", np.inf),
            break_after=60.0 * terms.get("break_after_hours", np.inf),
            break_minutes=rules.break_minutes if rules.break_after_hours else 0.0,
            overnight_minutes=rules.overnight_hours and 60.0 * rules.overnight_hours,
            overnight_cost=rules.overnight_cost,
        )


def _names(cell: object) -> tuple[str, ...] | None:
    return tuple(cell.split(", ")) if isinstance(cell, str) else None


def _spans(local: LocalTime, hours: str, periods: int) -> Floats:
    """With the rest of the night before."""
    spans = parse_hours(hours).windows(local.start.weekday(), DAY * periods)
    return local.elapsed(np.reshape(spans, (-1, 2)))


def _windows(local: LocalTime, hours: str, periods: int) -> Floats:
    """[period, window, (open, close)], each within its period."""
    midnights = DAY * np.arange(1, periods + 1)
    spans = _spans(local, hours, periods + 1).clip(max=DAY * periods)
    return _by_period(_without(spans, np.column_stack([midnights - MOMENT, midnights])), periods)


def _without(spans: Floats, holes: Floats) -> Floats:
    for opens, closes in holes:
        spans = np.concatenate([spans.clip(max=opens), spans.clip(min=closes)])
        spans = spans[spans[:, 0] < spans[:, 1]]
    return spans[np.argsort(spans[:, 0])]


def _by_period(spans: Floats, periods: int) -> Floats:
    """[period, span, (from, until)]: each in the period in which it begins, and padded with NaN."""
    return stacked([spans[spans[:, 0] // DAY == period] - DAY * period for period in range(periods)])
