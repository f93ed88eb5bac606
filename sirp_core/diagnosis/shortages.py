"""Why a plan brings a site no more, wherever it loses sales or needs a transfer; and why it serves poorly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.checker.route_rules import visits_and_deliveries
from sirp_core.diagnosis.reach import Cause, Reach
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.clock import time_of_step
from sirp_core.model.compartments import assign_compartments
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.parts import VehicleType
from sirp_core.model.plan import Evaluation, Route
from sirp_core.model.routes import duties, loads_of
from sirp_core.model.tolerances import TOLERANCE, at_most

POOR_SERVICE = 0.9
"""A plan that serves less than this share of the demand for some product says why."""
_WORTH_NAMING = 0.1
"""The least share of the shortfall for which a cause is named."""
_NOTICEABLE = 0.01
"""With less than this share of a truckload, a depot is empty, and a vehicle has no room."""

_AT = ": at {sites:named site}{share:.0% | ? (%s of the shortfall)}, {clause}; see {settings}"
MAIN_CAUSE = Kind("main_cause", "warning", "the plan {outcome}" + _AT)
FURTHER_CAUSE = Kind("further_cause", "warning", "also" + _AT)
NOTHING_NEEDED = Kind(
    "nothing_needed",
    "warning",
    "the plan drives nothing, because the sites' opening stock covers all the demand in the horizon",
)
IDLE = Kind("idle", "warning", "drives nothing{shortfall:? and %s}")
SERVES_LITTLE = Kind("serves_little", "warning", "serves only {served:.0%} of demand")
SERVES_LITTLE_OF = Kind(
    "serves_little_of", "warning", "serves only {served:.0%} of the demand for {products:named product}"
)
LOSES_MOST = Kind(
    "loses_most",
    "warning",
    "the plan {outcome}: sales are lost at {sites:named site}, most at {site!r}, from {period}{minute:clock | ? at %s}"
    "; see the vehicles, shifts and opening hours, and shortage_cost against the cost of a visit",
)


def service_warnings(instance: Instance, routes: Sequence[Route], evaluation: Evaluation) -> tuple[Notice, ...]:
    """One for each main cause, the greatest first. Nothing for a plan that drives and serves well."""
    if evaluation.fill_rate is None:
        return ()
    instance = instance.inner
    idle = not any(route.stops for route in routes)
    wanted = instance.scenarios.mean.sum(axis=(0, 1))
    lost = instance.scenarios.probability @ _inner(instance, evaluation.lost).sum(axis=(1, 2))
    poor = lost > (1 - POOR_SERVICE) * wanted
    if not idle and not poor.any():
        return ()
    if instance.by_clock:
        return _by_clock(instance, evaluation, poor if poor.any() else wanted > 0, idle)

    # Each product's shortfall counts as a share of its own demand, since their units may differ.
    reach = Reach(instance)
    shortfall = {cause: np.zeros(instance.site_count) for cause in Cause}
    transferred = 0.0
    for p in np.flatnonzero(wanted > 0 if idle else poor).tolist():
        short = _shortages(reach, routes, evaluation, p)
        missing = short.lost / wanted[p]
        if idle:
            missing += short.received / wanted[p]
            transferred += short.received.sum() / wanted[p]
        for cause, flags in short.causes.items():
            shortfall[cause] += missing.sum(axis=1, where=flags)
    if not (total := sum(by_site.sum() for by_site in shortfall.values())):
        return (NOTHING_NEEDED(),)

    outcome = None
    if evaluation.fill_rate < POOR_SERVICE:
        outcome = SERVES_LITTLE(served=_whole_percent(evaluation.fill_rate))
    elif poor.any():
        served = _whole_percent(1 - lost[poor].sum() / wanted[poor].sum())
        outcome = SERVES_LITTLE_OF(served=served, products=tuple(compress(instance.product_ids, poor)))
    found: list[Notice] = []
    for cause in sorted(Cause, key=lambda cause: -shortfall[cause].sum()):
        by_site = shortfall[cause]
        share = by_site.sum() / total
        if found and share < _WORTH_NAMING:
            break
        sites = tuple(instance.sites.ids[i] for i in np.argsort(-by_site, kind="stable") if by_site[i])
        clause, settings = _advice(instance, cause, transferred > total / 2)
        line = FURTHER_CAUSE() if found else MAIN_CAUSE(outcome=IDLE(shortfall=outcome) if idle else outcome)
        part = None if round(share, 2) == 1 else share
        found.append(line.having(sites=sites, share=part, cause=cause, clause=clause, settings=settings))
    return tuple(found)


def _by_clock(instance: Instance, evaluation: Evaluation, products: Flags, idle: bool) -> tuple[Notice, ...]:
    """The sites that lose the most of these `products`, and when the worst of them begins to."""
    lost = instance.scenarios.expected(_inner(instance, evaluation.lost)[..., products]).sum(axis=2)
    if not lost.any():
        return () if evaluation.transshipments else (NOTHING_NEEDED(),)
    served = _whole_percent(1 - lost.sum() / instance.scenarios.mean[instance.tracked][..., products].sum())
    outcome = SERVES_LITTLE(served=served)
    if not products.all() and instance.names_products:
        outcome = SERVES_LITTLE_OF(served=served, products=tuple(compress(instance.product_ids, products)))
    worst = [i for i in np.argsort(-lost.sum(axis=1), kind="stable") if lost[i].any()]
    period, minute = time_of_step(instance, int(np.flatnonzero(lost[worst[0]])[0]))
    sites = tuple(instance.sites.ids[i] for i in worst)
    found = LOSES_MOST(outcome=IDLE(shortfall=outcome) if idle else outcome, sites=sites, minute=minute)
    return (found.about(site=sites[0], period=period),)


def _advice(instance: Instance, cause: Cause, by_transfer: bool) -> tuple[str, str]:
    """A clause about the sites, and the settings to see."""
    if cause is Cause.DETOUR and by_transfer:
        return "transfers cost less than a visit", "transshipment.rate, against the fleet's fixed_cost and travel cost"
    if cause is Cause.SITE_FULL and instance.retain_cost is None and len(instance.scenarios) > 1:
        return "more might not fit", f"{cause.settings}, and retain_cost, which lets a driver take the rest back"
    return cause.clause, cause.settings


def _whole_percent(share: float) -> float:
    """Rounded down, so that 89.7% is not called 90%."""
    return max(int(100 * share + TOLERANCE), 0) / 100


def _inner(instance: Instance, table: Floats | None) -> Floats:
    """One of an evaluation's tables, which has no product axis if it comes from the public `evaluate`."""
    assert table is not None
    return table.reshape(instance.scenarios.demand.shape)


def shortage_reasons(
    instance: Instance, routes: Sequence[Route], evaluation: Evaluation, product: str | None = None
) -> dict[tuple[str, int], str]:
    """The cause's label for each (site, period) where some scenario loses sales of `product` or needs a transfer."""
    if evaluation.lost is None:
        return {}
    causes = _shortages(Reach(instance.inner), routes, evaluation, instance.product_ids.index(product)).causes
    ids = instance.sites.ids
    return {(ids[i], t + 1): cause.value for cause, flags in causes.items() for i, t in np.argwhere(flags).tolist()}


@dataclass(frozen=True, eq=False)
class _Shortages:
    """[site, period], of one product. Quantities are expected ones."""

    lost: Floats
    received: Floats
    causes: dict[Cause, Flags]
    """Each shortage has exactly one."""


def _shortages(reach: Reach, routes: Sequence[Route], evaluation: Evaluation, p: int) -> _Shortages:
    instance = reach.instance
    lost = _inner(instance, evaluation.lost)[..., p]
    received = np.zeros((len(lost), instance.site_count + 1, instance.periods))
    from_depot = np.zeros((len(lost), instance.periods))
    for move in evaluation.transshipments:
        if move.product == instance.product_ids[p]:
            received[move.scenario - 1, instance.node_of[move.to_site], move.period - 1] += move.quantity
            if move.from_site == instance.depot.id:
                from_depot[move.scenario - 1, move.period - 1] += move.quantity

    stops, deliveries = visits_and_deliveries(instance, routes)
    delivered = deliveries[..., p]
    lot = instance.lot_size or 0.0
    # The depot's stock after loading. What comes back in a period is too late for it.
    back = received[:, DEPOT] + _inner(instance, evaluation.retained)[..., p].sum(axis=1)
    change = instance.supply[:, p] - delivered.sum(axis=0) - from_depot + back
    left = (instance.opening_stock[DEPOT, p] + change.cumsum(axis=1) - back).min(axis=0)
    least_later = np.minimum.accumulate(left[::-1])[::-1]

    # Without retains a delivery must fit in the fullest scenario; with them, more helps unless all are full.
    opening = np.insert(_inner(instance, evaluation.closing_stock)[:, :, :-1, p], 0, instance.sites.stock[:, p], axis=2)
    held = delivered + (opening.max(axis=0) if instance.retain_cost is None else opening.min(axis=0))
    slack = instance.quantity_slack[p]
    room = instance.sites.capacity - instance.reserve
    spare = _spare(reach, routes, p)
    in_order = [
        *reach.obstacles.items(),
        (Cause.LOT, (delivered == 0) & ~at_most(lot, np.minimum(room[:, p, None], reach.largest / instance.sizes[p]))),
        (Cause.MINIMUM, (stops == 0) & ~at_most(instance.visits.min_delivery, room @ instance.sizes)[:, None]),
        (Cause.DEPOT_EMPTY, least_later < max(lot, _NOTICEABLE * reach.holds.max() / instance.sizes[p])),
        (Cause.SITE_FULL, instance.sites.capacity[:, p, None] - held < max(lot - slack, slack)),
        (Cause.STOCK, spare.on_visit),
        (Cause.FLEET_FULL, ~spare.room),
        (Cause.VEHICLE_FULL, stops >= instance.max_stops[:, None]),
        (Cause.SHIFTS_FULL, ~spare.time),
        (Cause.NO_WINDOW, ~spare.window),
        (Cause.DETOUR, np.True_),
    ]
    unexplained = (lost + received[:, 1:]).max(axis=0) > 0
    causes = {cause: np.zeros_like(unexplained) for cause in Cause}
    for cause, flags in in_order:
        causes[cause] |= unexplained & flags
        unexplained &= ~flags
    return _Shortages(instance.scenarios.expected(lost), instance.scenarios.expected(received[:, 1:]), causes)


@dataclass(frozen=True, eq=False)
class _Spare:
    """[site, period]: whether the vehicles could bring a little more. One of them has each, and all before it."""

    on_visit: Flags
    """A trip that stops there has room."""
    room: Flags
    time: Flags
    window: Flags


def _spare(reach: Reach, routes: Sequence[Route], product: int) -> _Spare:
    instance = reach.instance
    found = _Spare(*np.zeros((4, instance.site_count, instance.periods), dtype=bool))
    idle = instance.available.T.copy()
    for duty in duties(routes):
        trips = [routes[number] for number in duty]
        t = trips[0].period - 1
        number = instance.type_of(trips[0].vehicle)
        kind = instance.vehicle_types[number]
        allowed = reach.visits[:, t, number]
        idle[t, number] -= 1
        tours = [[instance.node_of[stop.site] for stop in trip.stops] for trip in trips]
        roomy = [_has_room(instance, kind, trip, product) for trip in trips]
        for tour, has_room in zip(tours, roomy, strict=True):
            found.on_visit[np.array(tour) - 1, t] |= has_room
        for nodes, legs in _chances(tours, roomy, kind):
            in_time, in_window = _fits(instance, kind, t, nodes, legs)
            found.room[:, t] |= allowed
            found.time[:, t] |= allowed & in_time
            found.window[:, t] |= allowed & in_window
    for flags in (found.room, found.time, found.window):
        flags |= (reach.visits & (idle > 0)).any(axis=2)
    return found


def _has_room(instance: Instance, kind: VehicleType, trip: Route, product: int) -> bool:
    loads = loads_of(instance, trip)
    loads[product] += max((instance.lot_size or 0.0) * instance.sizes[product], _NOTICEABLE * kind.capacity)
    apart = not kind.compartments or assign_compartments(loads * (1 - TOLERANCE), kind.compartments) is not None
    return apart and bool(at_most(loads.sum(), kind.capacity))


def _chances(tours: list[list[int]], roomy: list[bool], kind: VehicleType) -> Iterator[tuple[Ints, Ints]]:
    """A duty's nodes, and those of its legs where a stop could go: on a trip with room, or on a new trip."""
    options = [(tours, roomy)] if any(roomy) else []
    if len(tours) < kind.max_trips:
        places = range(len(tours) + 1)
        options += [([*tours[:k], [], *tours[k:]], [place == k for place in places]) for k in places]
    for trips, usable in options:
        nodes = np.array([DEPOT, *(node for tour in trips for node in (*tour, DEPOT))])
        yield nodes, np.flatnonzero(np.repeat(usable, [len(tour) + 1 for tour in trips]))


def _fits(instance: Instance, kind: VehicleType, t: int, nodes: Ints, legs: Ints) -> tuple[Flags, Flags]:
    """[site]: a stop on one of the `legs` keeps the duty's length; and that, with every window too."""
    if (minutes := instance.travel_minutes) is None:
        return np.ones(instance.site_count, dtype=bool), np.ones(instance.site_count, dtype=bool)
    service = instance.service_minutes
    windows = instance.windows[:, t]
    drive = np.where(nodes[:-1] == nodes[1:], 0.0, minutes[nodes[:-1], nodes[1:]])
    stay = np.r_[0.0, np.where(nodes[1:-1] == DEPOT, kind.reload_minutes, service[nodes[1:-1] - 1]), 0.0]
    own = [[[0.0, np.inf]] if node == DEPOT else windows[node - 1].tolist() for node in nodes]
    leave = np.full(len(nodes), float(kind.shift[0]))
    latest = np.full(len(nodes), float(kind.shift[1]))
    for k in range(1, len(nodes)):
        arrival = leave[k - 1] + drive[k - 1]
        starts = (max(arrival, opens) for opens, closes in own[k] if at_most(arrival, closes))
        leave[k] = min(starts, default=arrival) + stay[k]
    for k in range(len(nodes) - 2, 0, -1):
        start = latest[k + 1] - drive[k] - stay[k]
        latest[k] = max((min(start, closes) for opens, closes in own[k] if at_most(opens, start)), default=start)

    there = minutes[nodes[legs], 1:]
    onward = service + minutes[1:, nodes[legs + 1]].T
    longest = min(kind.shift[1] - kind.shift[0], np.inf if kind.max_route_minutes is None else kind.max_route_minutes)
    in_time = at_most(drive.sum() + stay.sum() - drive[legs, None] + there + onward, longest)
    start = np.maximum((leave[legs, None] + there)[..., None], windows[..., 0])
    in_window = at_most(start, windows[..., 1]) & at_most(start + onward[..., None], latest[legs + 1, None, None])
    return in_time.max(axis=0), (in_time & in_window.max(axis=2)).max(axis=0)
