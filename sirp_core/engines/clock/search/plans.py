"""A search's state with no duties, and duties into it and out of it."""

from collections.abc import Iterator

import numpy as np

from sirp_core.engines.clock.search import state as kinds
from sirp_core.engines.clock.search.annealing import VARIANTS, anneal
from sirp_core.engines.clock.search.data import SearchData
from sirp_core.engines.clock.search.editing import add_empty_stops
from sirp_core.engines.clock.search.state import (
    ANCHOR,
    DELIVERY,
    END,
    FIXED,
    FREE,
    LOADING,
    LOCKED,
    START,
    Queue,
    State,
    Table,
)
from sirp_core.engines.numerics import INFINITE, NEVER, NO_INDEX
from sirp_core.model.arrays import Records
from sirp_core.model.clock import clock_of
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty, DutyStop

_DUTIES_A_DAY = 4
_SPARE_ROWS = 200
_HELD = 256
_DIGITS = 9


def empty_state(instance: Instance, data: SearchData, seed: np.random.SeedSequence) -> State:
    """Its sites are priced by the first call of `anneal`."""
    anchors = len(data.vehicles) + len(data.drivers)
    duties = anchors + _SPARE_ROWS + data.periods * len(data.drivers) * (_DUTIES_A_DAY if instance.drivers else 1)
    loads = (data.mean_sold[:, :, -1].sum() + data.orders["least"].sum()) / max(data.vehicles["capacity"].mean(), 1e-9)
    first_stop = data.sites + 1 + 2 * duties
    stops = first_stop + _SPARE_ROWS + 2 * data.sites * data.periods + 8 * int(min(loads, 10 * duties)) + duties
    accounts = _accounts(instance, data)
    state = State(
        data=data,
        stops=_journalled(np.zeros(stops, kinds.STOP)),
        drops=_journalled(np.zeros(stops * data.products, kinds.DROP)),
        cargo=_journalled(np.zeros(stops * data.products, kinds.CARGO)),
        duties=_journalled(np.zeros(duties, kinds.DUTY)),
        sites=_journalled(np.zeros(data.sites + 1, kinds.SITE)),
        accounts=_journalled(accounts),
        totals=np.zeros(1, kinds.TOTALS)[0],
        status=np.zeros(1, kinds.STATUS)[0],
        weights=np.zeros(data.sites + 1),
        moves=np.zeros(len(VARIANTS), kinds.MOVE_RECORD),
        need=np.zeros(1, kinds.NEED)[0],
        place=np.zeros(1, kinds.PLACE)[0],
        rng=seed.generate_state(1, np.uint64) | np.uint64(1),
        to_load=_queue(duties),
        to_time=_queue(duties),
        to_weigh=_queue(stops),
        to_fit=_queue(data.sites + 1),
        to_price=_queue(data.sites + 1),
        trips=_queue(stops),
        short=_queue(data.sites + 1),
        tried=_queue(duties),
        offered=np.zeros(duties, np.int64),
        reached=np.zeros(stops, kinds.REACHED),
        frontier=np.zeros(stops + 1, np.int64),
        held=np.zeros(_HELD, np.int64),
        level=np.zeros(len(data.probability)),
    )
    _lay_anchors(instance, state, first_stop)
    for table in _tables(state):
        table.best[:] = table.rows
    state.status["used_stops"] = first_stop
    state.status["used_duties"] = anchors
    state.status["best"] = state.status["best_breach"] = INFINITE
    _fill(state.to_fit, np.arange(1, data.sites + 1))
    _fill(state.to_load, np.arange(len(data.vehicles)))
    return state


def copy_plan(source: State, target: State) -> None:
    """The present one. Its totals are the caller's to work out."""
    for given, table in zip(_tables(source), _tables(target), strict=True):
        size = len(table.rows)
        differs = (
            (given.rows.view(np.uint8) != table.best.view(np.uint8)).reshape(size, table.rows.itemsize).any(axis=1)
        )
        table.rows[:] = given.rows
        table.newer.holds[:] = False
        _fill(table.newer, np.flatnonzero(differs))


def _tables(state: State) -> Iterator[Table]:
    return (part for part in state if isinstance(part, Table))


def _queue(size: int) -> Queue:
    return Queue(np.zeros(size + 1, np.int64), np.zeros(size + 1, bool), np.zeros(1, np.int64))


def _fill(queue: Queue, entries: np.ndarray) -> None:
    queue.entries[: len(entries)] = entries
    queue.holds[entries] = True
    queue.size[0] = len(entries)


def _journalled(rows: Records) -> Table:
    return Table(
        rows, np.zeros(len(rows), rows.dtype), _queue(len(rows)), np.zeros(len(rows), rows.dtype), _queue(len(rows))
    )


def _accounts(instance: Instance, data: SearchData) -> Records:
    depot, product = np.nonzero(data.items["account"][instance.depot_nodes] != NO_INDEX)
    node = np.asarray(instance.depot_nodes)[depot]
    size = instance.sizes[product, None]
    accounts = np.zeros((len(depot), data.periods), kinds.ACCOUNT)
    supply = clock_of(instance).supply[depot, :, product].cumsum(axis=1)
    accounts["left"] = (instance.opening_stock[node, product, None] + supply) * size
    accounts["holding"] = instance.holding_cost[node, product, None] / size
    accounts["cost"] = accounts["left"] * accounts["holding"]
    return accounts.ravel()


def _lay_anchors(instance: Instance, state: State, first_stop: int) -> None:
    """With the START and END of every duty that there may be, and the list of unused stops."""
    data = state.data
    stops = state.stops.rows
    duties = state.duties.rows
    sites = np.arange(1, data.sites + 1)
    stops["kind"][sites] = ANCHOR
    stops["node"][sites] = sites

    numbers = np.arange(len(duties))
    starts = data.sites + 1 + 2 * numbers
    ends = starts + 1
    stops["kind"][starts] = START
    stops["kind"][ends] = END
    stops["duty"][starts] = stops["duty"][ends] = numbers
    stops["before"][starts] = stops["after"][starts] = ends
    stops["before"][ends] = stops["after"][ends] = starts
    stops["after"][kinds.NONE] = first_stop
    stops["after"][first_stop:-1] = np.arange(first_stop + 1, len(stops))

    anchors = numbers[: len(data.vehicles) + len(data.drivers)]
    vehicles = numbers[: len(data.vehicles)]
    duties["active"][anchors] = True
    duties["start"][anchors] = NEVER
    duties["end"][anchors] = -NEVER
    duties["previous"][anchors] = duties["following"][anchors] = anchors
    duties["vehicle"][vehicles] = vehicles
    stops["is_head"][ends[vehicles]] = True
    stops["node"][ends[vehicles]] = data.vehicles["home"]
    cargo = state.cargo.rows.reshape(len(stops), data.products)
    cargo["account_row"] = NO_INDEX
    cargo["aboard"][ends[vehicles]] = clock_of(instance).opening_load * instance.sizes


def adopt(instance: Instance, state: State, duty: Duty) -> bool:
    """Add a duty with its times, quantities and locks. Returns whether it can be driven beside the others."""
    data = state.data
    drivers: list[str | None] = [driver.id for driver in instance.drivers]
    nodes = np.array([instance.node_of[stop.site] for stop in duty.stops])
    vehicle = int(duty.vehicle) - 1
    driver = drivers.index(duty.driver) if drivers else vehicle
    numbers = np.zeros(len(nodes), np.int64)
    row = state.duties.rows[add_empty_stops(state, vehicle, driver, float(duty.start), nodes, numbers)]
    if state.status["failed"]:
        return anneal(state, 0.0, 0.0)
    row["lock"] = FIXED if duty.locked or duty.start < data.now else LOCKED * any(stop.locked for stop in duty.stops)
    row["was_locked"] = duty.locked
    row["fetches"] = not any(stop.site in instance.site_of for stop in duty.stops)

    origin = data.vehicles[duty.vehicle - 1]["home"]
    departure = duty.start
    for given, node, number in zip(duty.stops, nodes, numbers, strict=True):
        stop = state.stops.rows[number]
        loads = np.array([given.quantity_of(product) for product in instance.product_ids]) * instance.sizes
        own = slice(number * data.products, (number + 1) * data.products)
        stop["lock"] = FIXED if duty.locked or given.arrival < data.now else LOCKED if given.locked else FREE
        stop["was_locked"] = given.locked
        stop["arrival"] = given.arrival
        stop["step"] = clock_of(instance).step_of(np.array(given.arrival))
        stop["breaks"] = given.breaks
        stop["overnight"] = given.overnight
        stop["pause"] = max(given.arrival - departure - data.minutes[origin, node], 0.0) * (departure >= data.now)
        if stop["kind"] == DELIVERY:
            stop["load"] = loads.sum()
            for name in ("quantity", "floor", "ceiling"):
                state.drops.rows[name][own] = loads
        elif stop["kind"] == LOADING and stop["lock"] != FREE:
            state.cargo.rows["bought"][own] = loads
        origin = node
        departure = (
            given.arrival + data.nodes[node]["service_minutes"] + data.nodes[node]["minutes_per_load"] * loads.sum()
        )
    return anneal(state, 0.0, 0.0)


def best_duties(instance: Instance, state: State) -> tuple[Duty, ...]:
    """In order of their starts."""
    data = state.data
    stops = state.stops.best
    drops = state.drops.best.reshape(len(stops), -1)["quantity"]
    cargo = state.cargo.best.reshape(len(stops), -1)
    heads = np.flatnonzero(stops["kind"] == LOADING)
    loaded = np.zeros(drops.shape)
    np.add.at(loaded, (cargo["source"][heads], np.arange(data.products)), cargo["bought"][heads])
    found = []
    anchors = len(data.vehicles) + len(data.drivers)
    for number in anchors + np.flatnonzero(state.duties.best["active"][anchors:]):
        duty = state.duties.best[number]
        stop = stops[data.sites + 1 + 2 * number]
        made = []
        while stop["kind"] != END:
            here = stop["after"]
            stop = stops[here]
            loads = drops[here] if stop["kind"] == DELIVERY else loaded[here]
            quantities = np.where(loads > data.tolerance, loads / instance.sizes, 0.0).round(_DIGITS)
            made.append(
                DutyStop(
                    instance.node_ids[stop["node"]],
                    float(stop["arrival"]),
                    breaks=int(stop["breaks"]),
                    overnight=bool(stop["overnight"]),
                    locked=bool(stop["was_locked"] and stop["kind"] != END),
                ).carrying(instance.product_ids, quantities)
            )
        driver = instance.drivers[duty["driver"]].id if instance.drivers else None
        found.append(
            Duty(int(duty["vehicle"]) + 1, float(duty["start"]), tuple(made), driver, bool(duty["was_locked"]))
        )
    return tuple(sorted(found, key=lambda duty: (duty.start, duty.vehicle)))
