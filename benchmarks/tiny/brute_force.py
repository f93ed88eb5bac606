"""Every plan of a few deliveries: each sequence, in each step and window, with its best quantities.

Breaks are taken only when they are due, and a trip loads at one depot, so an engine may now and then do better.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, islice, product
from random import Random

import numpy as np

from sirp_core import Driver, Duty, DutyStop, Instance
from sirp_core.checker import unknown_in_duties
from sirp_core.checker.duty_rules import duty_costs, duty_violations
from sirp_core.engines.budget import Budget
from sirp_core.engines.clock.quantities import best_quantities
from sirp_core.engines.clock.recourse import evaluate_duties
from sirp_core.model.clock import DAY, clock_of
from sirp_core.model.duties import Stops

_OF_QUANTITIES = {"not_aboard", "not_empty", "overloaded", "not_apart", "too_small", "too_little_of", "part_of_a_lot"}
_OF_QUANTITIES |= {"not_at_depot", "order_missed", "order_exceeded"}
_TOKEN = 1e-9
"""Makes a stop at a depot a loading."""


def best_plan(instance: Instance, deliveries: int = 2) -> tuple[Duty, ...] | None:
    best = None
    least = math.inf
    for duties in skeletons(instance, deliveries):
        driving = duty_costs(Stops.of(instance, duties))
        if instance.minimise == "cost" and driving["travel"] + driving["fixed"] >= least:
            continue
        if (filled := best_quantities(instance, duties, Budget(math.inf))) is not None:
            verdict = evaluate_duties(instance, filled)
            if verdict.feasible and verdict.objective < least:
                best = filled
                least = verdict.objective
    return best


def skeletons(instance: Instance, deliveries: int) -> Iterator[tuple[Duty, ...]]:
    """Up to two duties that keep every rule but those of quantities."""
    singles = [duty for duty in _duties(instance, deliveries) if _is_drivable(instance, [duty], "pin_missed")]
    counted = [(duty, sum(stop.site in instance.site_of for stop in duty.stops)) for duty in singles]
    short = [pair for pair in counted if pair[1] < deliveries]
    pairs = ((a, b) for (a, m), (b, n) in combinations(short, 2) if m + n <= deliveries)
    return (duties for duties in ((), *((duty,) for duty in singles), *pairs) if _is_drivable(instance, duties))


def some_skeletons(instance: Instance, count: int) -> list[tuple[Duty, ...]]:
    """Of one or two duties, drawn by chance."""
    random = Random(0)
    duties = list(_duties(instance, 2))
    tries = (tuple(random.choices(duties, k=random.choice([1, 2, 2]))) for _ in range(20 * count if duties else 0))
    return list(islice((one for one in tries if _is_drivable(instance, one)), count))


def _is_drivable(instance: Instance, duties: Sequence[Duty], *but: str) -> bool:
    if unknown_in_duties(instance, duties):
        return False
    return all(fault.kind.code in (*_OF_QUANTITIES, *but) for fault in duty_violations(Stops.of(instance, duties)))


def _duties(instance: Instance, deliveries: int) -> Iterator[Duty]:
    clock = clock_of(instance)
    for vehicle, driver in product(range(1, instance.vehicle_count + 1), instance.drivers or [None]):
        kind = instance.vehicle_type(vehicle)
        home = int(clock.home[instance.type_of(vehicle)])
        starts = DAY * np.arange(instance.periods) + (0 if driver else kind.shift[0])
        if driver:
            starts = np.union1d(starts, clock.shifts[instance.drivers.index(driver)][:, 0])
        starts = np.union1d(starts, [absence.end for absence in instance.fleet.absences])
        for nodes in _sequences(instance, deliveries, kind.keeps_load):
            nights = [None, *range(len(nodes) + 1)] if driver and driver.overnight_minutes else [None]
            timed = {
                duty: None
                for night, start in product(nights, starts.tolist())
                for duty in _timed(
                    instance, Duty(vehicle, start, (), driver and driver.id), [home, *nodes, home], night
                )
            }
            yield from timed


def _sequences(instance: Instance, deliveries: int, keeps_load: bool) -> Iterator[list[int]]:
    """Before each delivery there may be a loading."""
    depots = [
        node for node, depot in zip(instance.depot_nodes.tolist(), instance.all_depots, strict=True) if depot.loads
    ]
    for count in range(1, deliveries + 1):
        for sites in product(range(1, instance.site_count + 1), repeat=count):
            for loadings in product([None, *depots], repeat=count):
                if keeps_load or loadings[0] is not None:
                    yield [node for pair in zip(loadings, sites, strict=True) for node in pair if node is not None]


def _timed(instance: Instance, duty: Duty, nodes: list[int], night: int | None) -> Iterator[Duty]:
    """With each stop at the first time that it can have in each step and window."""
    clock = clock_of(instance)
    driver = next((one for one in instance.drivers if one.id == duty.driver), Driver(""))
    reload = instance.vehicle_type(duty.vehicle).reload_minutes

    def extend(stops: tuple[DutyStop, ...], now: float, at_wheel: float, legs: tuple[float, ...]) -> Iterator[Duty]:
        origin, node = nodes[len(stops)], nodes[len(stops) + 1]
        rests = len(stops) == night
        at_wheel += instance.travel_minutes[origin, node]
        pauses = max(math.ceil(at_wheel / driver.break_after) - 1, rests)
        at_wheel = max(at_wheel - (pauses and pauses * driver.break_after), 0.0)
        leg = instance.travel_minutes[origin, node] + (pauses - rests) * driver.break_minutes
        leg += driver.overnight_minutes if rests else 0.0
        stop = DutyStop(instance.node_ids[node], float(now + leg), breaks=pauses - rests, overnight=rests)
        if len(stops) == len(nodes) - 2:
            yield _left_late(instance, replace(duty, stops=(*stops, stop)), (*legs, leg))
            return
        stay = clock.service_minutes[node]
        edges = [*clock.windows[node][:, 0]]
        if clock.depot_of[node] < 0:
            edges += [
                *clock.step_minutes * np.arange(instance.step_count),
                *clock.orders.open[clock.orders.site == node - 1],
            ]
        else:
            stay += reload if clock.depot_of[origin] < 0 else 0.0
            stop = stop.carrying(instance.product_ids, np.full(len(instance.sizes), _TOKEN))
        for arrival in sorted({max(float(edge), stop.arrival) for edge in edges}):
            if any(opens <= arrival <= closes for opens, closes in clock.windows[node]):
                yield from extend((*stops, replace(stop, arrival=arrival)), arrival + stay, at_wheel, (*legs, leg))

    return extend((), duty.start, 0.0, ())


def _left_late(instance: Instance, duty: Duty, legs: Sequence[float]) -> Duty:
    """Without the wait before its first delivery, as far as a depot's hours allow."""
    first, *rest = duty.stops
    if first.site not in instance.site_of:
        clock = clock_of(instance)
        node = instance.node_of[first.site]
        closes = next(closes for opens, closes in clock.windows[node] if opens <= first.arrival <= closes)
        first = replace(first, arrival=float(min(closes, rest[0].arrival - legs[1] - clock.service_minutes[node])))
    return replace(duty, start=float(first.arrival - legs[0]), stops=(first, *rest))
