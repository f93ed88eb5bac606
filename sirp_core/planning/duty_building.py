"""Duties from trips that a person or a rule has chosen: where they load, and when each stop is made."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sirp_core import Duty, DutyStop, Instance
from sirp_core.model.arrays import Floats
from sirp_core.model.clock import MOMENT, clock_of
from sirp_core.model.duties import ANYONE
from sirp_core.model.routes import amounts


def retimed(instance: Instance, duty: Duty) -> Duty:
    """Each stop at the first time from its `arrival` on that the way, the breaks and the opening hours allow.

    What lies before the instance's `now` is kept. A rule that cannot be kept is left for the checker to name.
    """
    assert instance.travel_minutes is not None
    clock = clock_of(instance)
    kind = instance.type_of(duty.vehicle)
    driver = next((each for each in instance.drivers if each.id == duty.driver), ANYONE)
    sites = [instance.site_of[stop.site] for stop in duty.stops if stop.site in instance.site_of]
    may_rest = driver.overnight_minutes is not None and bool(clock.overnight[sites].any())
    origin = clock.home[kind]
    time = duty.start
    since_break = since_rest = 0.0
    stops = []
    for stop in duty.stops:
        node = instance.node_of[stop.site]
        leg = 0.0 if node == origin else float(instance.travel_minutes[origin, node])
        is_served = clock.depot_of[node] < 0 or stop.quantity > 0
        if stop.arrival >= instance.now and math.isfinite(leg):
            overnight = bool(may_rest and since_rest + leg > driver.max_driving)
            breaks = max(math.ceil((since_break + leg) / driver.break_after - MOMENT**2) - 1 - overnight, 0)
            time += leg + breaks * driver.break_minutes + overnight * (driver.overnight_minutes or 0.0)
            time = max(time, stop.arrival)
            windows = clock.windows[node] if is_served else np.zeros((0, 2))
            time = max([time, *windows[windows[:, 1] >= time][:1, 0].tolist()])
            stop = replace(stop, arrival=time, breaks=breaks, overnight=overnight)
        pauses = stop.breaks + stop.overnight
        since_break = max(since_break + leg - (pauses and pauses * driver.break_after), 0.0)
        since_rest = max(since_rest + leg - (stop.overnight and driver.max_driving), 0.0)
        may_rest = may_rest and not stop.overnight
        time = stop.arrival
        if is_served:
            size = amounts(instance, stop) @ instance.sizes
            time += clock.service_minutes[node] + clock.minutes_per_unit[node] * size
            if clock.depot_of[origin] < 0 <= clock.depot_of[node]:
                time += instance.vehicle_types[kind].reload_minutes
        stops.append(stop)
        origin = node
    return replace(duty, stops=tuple(stops))


def loadings(
    instance: Instance, vehicle: int, origin: str, first: str, wanted: Floats, time: float, usual: Sequence[str] = ()
) -> Iterator[DutyStop]:
    """Those that put `wanted` aboard between two places, no earlier than `time`.

    The `usual` depots come first, and then those that are open, by what their detour and their prices cost.
    """
    assert instance.travel_minutes is not None
    clock = clock_of(instance)
    kind = instance.type_of(vehicle)
    nodes = instance.depot_nodes
    has = np.isfinite(clock.unit_cost) & clock.admits[nodes, kind][:, None]
    has &= instance.opening_stock[nodes] + clock.supply.sum(axis=1) > 0
    detour = (
        instance.travel_cost[instance.node_of[origin], nodes] + instance.travel_cost[nodes, instance.node_of[first]]
    )
    arrival = time + instance.travel_minutes[instance.node_of[origin], nodes]
    is_shut = [
        not ((clock.windows[node][:, 0] <= at + 60) & (at <= clock.windows[node][:, 1])).any()
        for node, at in zip(nodes, arrival, strict=True)
    ]
    is_new = [instance.node_ids[node] not in usual for node in nodes]
    cost = instance.vehicle_types[kind].cost_factor * detour + np.where(has, clock.unit_cost, 0.0) @ wanted
    runs_out = (wanted > instance.opening_stock[nodes] + clock.supply[:, 0]).any(axis=1)
    for depot in np.lexsort(np.array([cost, runs_out, is_shut, is_new])):
        if (taken := np.where(has[depot] & (wanted > instance.quantity_slack), wanted, 0.0)).any():
            yield DutyStop(instance.node_ids[nodes[depot]], time).carrying(instance.product_ids, taken)
            wanted = wanted - taken


def home_of(instance: Instance, vehicle: int) -> str:
    return instance.node_ids[clock_of(instance).home[instance.type_of(vehicle)]]
