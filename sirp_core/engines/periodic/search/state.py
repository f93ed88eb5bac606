"""All that one anneal changes: its solution, the copy that undoes a move, its scratch tables and its random numbers."""

import mmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import Random
from sirp_core.engines.intrinsics import Bundles, zeros
from sirp_core.engines.numerics import LOAD_TOLERANCE, NO_INDEX
from sirp_core.engines.periodic.search.data import SearchData
from sirp_core.model.arrays import Flags, Floats, Ints, Record, Records

UNCHANGED, STOCK_CHANGED, LOANS_CHANGED = range(3)
"""How an item differs from the saved copy. The last includes the second."""
MOST_OFFERS = 4
MOST_LEVELS = 12
MOST_LIVE = 16
"""Labels that survive a period."""
_SPLIT_OFFERS = 2
_MOST_LABELS = MOST_LIVE * (MOST_OFFERS + _SPLIT_OFFERS + 1) + MOST_LEVELS

_TRIP = np.dtype(
    [
        ("stops", np.int64),
        ("travel", float),
        ("load", float),
        ("overload", float),
        ("changed", bool),  # differs from the saved copy
        ("timed", bool),  # on a vehicle's first slot: its `segments` are up to date
    ],
    align=True,
)
_STOP = np.dtype([("slot", np.int64), ("window", np.int64), ("share", float)])
_LABEL = np.dtype(
    [
        ("cost", float),
        ("mean", float),  # of its stock, as a load
        ("load", float),  # of its visit
        ("moved", float),  # the part of that which the visit before brings
        ("top_up", float),  # how much more its last visit could have left,
        ("top_up_price", float),  # and at what a unit
        ("parent", np.int32),
        ("offer", np.int32),  # NO_INDEX without a visit
    ]
)
_OFFER = np.dtype(
    [("detour", float), ("room", float)] + [(name, np.int64) for name in ("slot", "position", "window", "stops")]
)
STATUS = np.dtype(
    [
        ("penalty", float),  # for each unit of overload
        ("best", float),  # the cost of `State.best`
        ("current", float),
        ("shift_credit", float),  # the work that shifts have yet to get, of their share
        ("moves", np.int64),
        ("seed_count", np.int64),
    ]
)


class Solution(NamedTuple):
    order: NDArray[np.int32]
    """[period, slot, position]: nodes, with the depot at both ends."""
    trip: Records
    """[period, slot]"""
    loads: Floats
    """[period, slot, product]"""
    stop: Records
    """[period, node]: its slot, or NO_INDEX; the window in which it is served; its share of the site's quantities."""
    segments: Floats
    """[period, each node and then each slot, (from the duty's start, to its end), field of `DurationSegment`]"""
    quantity: Floats
    """[item, period]. A site taken out of the trips keeps its quantities, and lends from them, until it is put back."""
    stock_cost: Floats
    """[item]"""
    closing: Bundles
    """[item, period, scenario], as are `lent` and `received`."""
    lent: Bundles
    received: Bundles
    borrowed: Bundles
    """[item, lender's rank, period, scenario]"""
    loan_cost: Floats
    """[item, lender's rank]; 0 when nothing is borrowed."""
    changed: Ints
    """A count, then the items that differ from the saved copy."""
    marks: Ints
    """[item]: how it differs."""
    scratch: Floats
    """[3, product]"""
    candidates: Ints
    """Scratch, for `trips.list_slots`."""
    far: Flags
    """[slot]: scratch, for `trips.mark_far_trips`."""


class Tables(NamedTuple):
    """Of the dynamic programme in `reinsertion`. A *part* is one of the site's items."""

    labels: Records
    """[period + 1, label]"""
    parts: Records
    """[period + 1, label, part]"""
    held: Bundles
    """[period parity, part, label, scenario], as is `owed`."""
    owed: Bundles
    live: Ints
    offers: Records
    """[period, offer]: places in trips."""
    levels: Floats
    """[level, part]: mean stocks to deliver up to. The first is full."""
    parents: Records
    """[live label]: the load that fills the site, and that the depot has."""
    fills: Records
    """[live label, level]"""
    wanted: Floats
    """[live label, level, part]"""
    outlook: Records
    """[part, period]: means. The `need` is the demand, and what the site lends."""
    spare: Bundles
    """[part, lender's rank, period, scenario]"""
    within: Bundles
    """[lender's rank, scenario]: what it and the nearer ones can spare."""
    savings: Floats
    """[lender's rank]: by how much a unit from it is cheaper than one from the next."""


class State(NamedTuple):
    data: SearchData
    current: Solution
    saved: Solution
    """The last that was accepted."""
    best: Solution
    """The cheapest without an overload: only its stops and quantities."""
    tables: Tables
    status: Record
    bias: Records
    """[period]: what is added to every detour; the share of a new trip's cost that its first site is charged; the
    share of a load price that holds. They push sites off a day, or on to one, together."""
    lends_ahead: Flags
    """[site]: it lends any amount, as it is about to be planned again and will then order for both."""
    seeds: Ints
    """Moves start at one of the first `status.seed_count` of these sites."""
    most_trips: Ints
    """[period]: with this many, opening another is all but forbidden."""
    chosen: Ints
    """The nodes that a move takes out."""
    adapting: Ints
    """The sites that adapt to a shift."""
    taken: Flags
    """[node]: scratch, all False between uses."""
    rng: Random


def empty_solution(data: SearchData, products: int) -> Solution:
    items, periods, bundles = shape = data.demand.shape
    slots = len(data.slots)
    nodes = len(data.nodes)
    stop = np.zeros((periods, nodes), _STOP)
    stop["slot"] = NO_INDEX
    # Only the pages that are written take memory. NumPy would ask for huge ones, of which none stays unwritten.
    pages = mmap.mmap(-1, 4 * periods * slots * (nodes + 2) + 1, access=mmap.ACCESS_COPY)
    return Solution(
        order=np.ndarray((periods, slots, nodes + 2), np.int32, pages),
        trip=np.zeros((periods, slots), _TRIP),
        loads=np.zeros((periods, slots, products)),
        stop=stop,
        segments=np.zeros((periods, nodes + slots if data.timed else 0, 2, 4)),
        quantity=np.zeros((items, periods)),
        stock_cost=np.zeros(items),
        closing=zeros(*shape),
        lent=zeros(*shape),
        received=zeros(*shape),
        borrowed=zeros(*data.lenders.shape, periods, bundles),
        loan_cost=np.zeros(data.lenders.shape),
        changed=np.zeros(items + 1, np.int64),
        marks=np.zeros(items, np.int64),
        scratch=np.zeros((3, products)),
        candidates=np.zeros(slots, np.int64),
        far=np.zeros(slots, bool),
    )


def empty_tables(data: SearchData) -> Tables:
    _, periods, bundles = data.demand.shape
    ranks = data.lenders.shape[1]
    parts = int((data.nodes["end_item"] - data.nodes["first_item"]).max())
    return Tables(
        labels=np.zeros((periods + 1, _MOST_LABELS), _LABEL),
        parts=float_records((periods + 1, _MOST_LABELS, parts), "mean", "shipped", "quantity"),
        held=zeros(2, parts, _MOST_LABELS, bundles),
        owed=zeros(2, parts, _MOST_LABELS, bundles),
        live=np.zeros(_MOST_LABELS, np.int64),
        offers=np.zeros((periods, MOST_OFFERS + _SPLIT_OFFERS), _OFFER),
        levels=np.zeros((MOST_LEVELS, parts)),
        parents=float_records((MOST_LIVE,), "space", "in_depot"),
        fills=float_records((MOST_LIVE, MOST_LEVELS), "load", "overdraft"),
        wanted=np.zeros((MOST_LIVE, MOST_LEVELS, parts)),
        outlook=float_records((parts, periods), "need", "lent", "in_depot"),
        spare=zeros(parts, ranks, periods, bundles),
        within=zeros(ranks, bundles),
        savings=np.zeros(ranks),
    )


def float_records(shape: tuple[int, ...], *names: str) -> Records:
    return np.zeros(shape, [(name, float) for name in names])


@kernel
def mark(solution: Solution, i: int, change: int) -> None:
    if solution.marks[i] == UNCHANGED:
        solution.changed[0] += 1
        solution.changed[solution.changed[0]] = i
    solution.marks[i] = max(solution.marks[i], change)


@kernel
def copy_changes(data: SearchData, source: Solution, target: Solution, current: Solution) -> None:
    """Save or undo a move: copy all that has changed in `current`, which is one of the other two."""
    for t in range(data.periods):
        touched = False
        for k in range(len(data.slots)):
            if current.trip[t, k].changed:
                touched = True
                for position in range(1, target.trip[t, k].stops + 1):
                    target.stop[t, target.order[t, k, position]].slot = NO_INDEX
        if not touched:
            continue
        for k in range(len(data.slots)):
            if current.trip[t, k].changed:
                current.trip[t, k].changed = False
                for position in range(1, source.trip[t, k].stops + 2):
                    node = target.order[t, k, position] = source.order[t, k, position]
                    target.stop[t, node] = source.stop[t, node]
                for product in range(source.loads.shape[2]):
                    target.loads[t, k, product] = source.loads[t, k, product]
                target.trip[t, k] = source.trip[t, k]
                target.trip[t, data.slots[k].first].timed = False
    for i in current.changed[1 : current.changed[0] + 1]:
        _copy_item(source, target, i, current.marks[i] == LOANS_CHANGED)
        current.marks[i] = UNCHANGED
    current.changed[0] = 0


@kernel
def _copy_item(source: Solution, target: Solution, i: int, with_loans: bool) -> None:
    _, ranks, periods, bundles = source.borrowed.shape
    target.stock_cost[i] = source.stock_cost[i]
    for t in range(periods):
        target.quantity[i, t] = source.quantity[i, t]
        for s in range(bundles):
            target.closing[i, t, s] = source.closing[i, t, s]
            target.lent[i, t, s] = source.lent[i, t, s]
    if not (with_loans and ranks):
        return
    for t in range(periods):
        for s in range(bundles):
            target.received[i, t, s] = source.received[i, t, s]
    for rank in range(ranks):
        if source.loan_cost[i, rank] or target.loan_cost[i, rank]:
            target.loan_cost[i, rank] = source.loan_cost[i, rank]
            for t in range(periods):
                for s in range(bundles):
                    target.borrowed[i, rank, t, s] = source.borrowed[i, rank, t, s]


@kernel
def trip_totals(data: SearchData, solution: Solution) -> tuple[float, float]:
    """What the trips cost, and by how much they overload the vehicles."""
    cost = overload = 0.0
    for t in range(data.periods):
        paid_vehicle = NO_INDEX
        for k in range(len(data.slots)):
            trip = solution.trip[t, k]
            if trip.stops:
                slot = data.slots[k]
                cost += slot.cost_factor * trip.travel + (0.0 if slot.first == paid_vehicle else slot.fixed_cost)
                overload += max(trip.overload - LOAD_TOLERANCE, 0.0)
                paid_vehicle = slot.first
    return cost, overload


@kernel
def depot_overdraft(data: SearchData, solution: Solution) -> float:
    """The load that the trips take and the depot does not have. It is penalised like an overload."""
    overdraft = 0.0
    for product in range(len(data.depot_total)):
        shipped = worst = 0.0
        for t in range(data.periods):
            for k in range(len(data.slots)):
                shipped += solution.loads[t, k, product]
            worst = max(worst, shipped - data.depot_total[product, t] - LOAD_TOLERANCE)
        overdraft += worst
    return overdraft


@kernel
def visit_cost(data: SearchData, solution: Solution, i: int) -> float:
    """Of a site's stops, and of the visits that it misses. It counts with the site's first item."""
    site = data.items[i].site
    cost = 0.0
    if i != data.nodes[site].first_item:
        return cost
    for t in range(data.periods):
        visit = data.visits[site, t]
        cost += visit.miss_cost if solution.stop[t, site].slot == NO_INDEX else 0.0
        node = site
        while visit.stop_cost and node != NO_INDEX:
            cost += 0.0 if solution.stop[t, node].slot == NO_INDEX else visit.stop_cost
            node = data.nodes[node].next_stop
    return cost


@kernel
def change_at_sites(state: State) -> float:
    """In the cost of their stock and visits, since the saved copy."""
    change = 0.0
    for i in state.current.changed[1 : state.current.changed[0] + 1]:
        change += state.current.stock_cost[i] - state.saved.stock_cost[i]
        change += visit_cost(state.data, state.current, i) - visit_cost(state.data, state.saved, i)
    return change
