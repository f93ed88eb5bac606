"""A plan's routes as the tables `routes`, `deliveries` and `loading_list`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sirp_core import Evaluation, Instance, Route, Stop
from sirp_core.checker.loading import loading_list
from sirp_core.checker.timetable import timetable
from sirp_core.model.arrays import Floats
from sirp_core.model.routes import along, loads_of, route_costs

Row = dict[str, Any]
_LATEST_MINUTE = 1e7
"""A timestamp cannot hold every time that an absurd distance gives."""


def driving_tables(
    instance: Instance, km: Floats, routes: Sequence[Route], checked: Evaluation, dates: pd.DatetimeIndex
) -> dict[str, pd.DataFrame]:
    """`instance` has travel times, and shifts that say when vehicles leave."""
    routes = sorted((route for route in routes if route.stops), key=lambda each: (each.period, each.vehicle, each.trip))
    trips: list[Row] = []
    stops: list[Row] = []
    loads: list[Row] = []
    for route, times, cost in zip(routes, timetable(instance, routes), route_costs(instance, routes), strict=True):
        assert times is not None
        date, kind = dates[route.period - 1], instance.vehicle_types[instance.type_of(route.vehicle)]
        key = {"date": date, "vehicle": route.vehicle, "trip": route.trip}
        trips.append(
            {
                **key,
                "vehicle_type": kind.id or None,
                "stops": len(route.stops),
                "load": loads_of(instance, route).sum(),
                "capacity": kind.capacity,
                "distance_km": along(instance, route, km),
                "minutes": times.back - times.departure,
                "cost": cost,
                "departure_time": _time(date, times.departure),
                "return_time": _time(date, times.back),
                "waiting_minutes": sum(times.waits),
            }
        )
        loads += [key | vars(load) for load in loading_list(instance, route)]
        stops += [
            {
                **key,
                "vehicle_type": kind.id or None,
                "stop_number": number,
                "site_id": stop.site,
                "product": product,
                "quantity": stop.quantity_of(product),
                "arrival_minutes": arrival - times.departure,
                "arrival_time": _time(date, arrival),
                "waiting_minutes": wait,
            }
            for number, (stop, arrival, wait) in enumerate(
                zip(route.stops, times.arrivals, times.waits, strict=True), 1
            )
            for product in _products_left(instance, stop)
        ]
    _note_retains(instance, stops, checked, dates)
    return {"routes": pd.DataFrame(trips), "deliveries": pd.DataFrame(stops), "loading_list": pd.DataFrame(loads)}


def _time(date: pd.Timestamp, minutes: float) -> pd.Timestamp:
    return date + pd.Timedelta(minutes=round(min(minutes, _LATEST_MINUTE)))


def _products_left(instance: Instance, stop: Stop) -> list[str | None]:
    """A stop that leaves nothing still has a row, under the site's first product."""
    stocked = instance.with_product_axis(instance.stocked)[instance.node_of[stop.site] - 1]
    left = [product for product in instance.product_ids if stop.quantity_of(product)]
    return left or [instance.product_ids[stocked.argmax()]]


def _note_retains(instance: Instance, stops: list[Row], checked: Evaluation, dates: pd.DatetimeIndex) -> None:
    """Where a site has several stops in a period, it is the last ones that find no room."""
    assert checked.retained is not None
    unexplained = np.maximum(instance.with_product_axis(checked.retained), 0)
    periods = {date: period for period, date in enumerate(dates)}
    for stop in sorted(stops, key=lambda stop: stop["arrival_time"], reverse=True):
        site, product = instance.node_of[stop["site_id"]] - 1, instance.product_ids.index(stop["product"])
        by_scenario = unexplained[:, site, periods[stop["date"]], product]
        own = np.minimum(by_scenario, stop["quantity"])
        by_scenario -= own
        stop["expected_retained"] = instance.scenarios.probability @ own
