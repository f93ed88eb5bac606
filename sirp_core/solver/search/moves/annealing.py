"""The annealing loop. Loads may exceed the vehicles, at a penalty that adapts to how often they do."""

from typing import NamedTuple

import numpy as np

from sirp_core.arrays import Flags, Floats, Ints, Records
from sirp_core.solver.compiling import entry_kernel, kernel
from sirp_core.solver.parameters import PARAMETERS
from sirp_core.solver.references import by_reference
from sirp_core.solver.search.moves import ruin
from sirp_core.solver.search.moves.data import Goods, Roads
from sirp_core.solver.search.moves.labels import Tables
from sirp_core.solver.search.moves.reinsertion import reinsert
from sirp_core.solver.search.moves.reordering import cross, swap_trips, two_opt
from sirp_core.solver.search.moves.state import Random, Stocks, Trips, below, copy_stocks, copy_trips, driving, uniform
from sirp_core.solver.search.moves.stock import borrow, find_spare, relieve, repay, settle
from sirp_core.solver.search.moves.trips import first_broken, measure, remove, reroute

STATUS = np.dtype([("penalty", float), ("best", float), ("current", float), ("moves", np.int64), ("focus", np.int64)])


class Course(NamedTuple):
    """What one anneal keeps between calls, besides its solution."""

    status: Records
    """One `STATUS`."""
    best: Trips
    best_quantity: Floats
    neighbours: Ints
    focus: Ints
    """Moves start at one of the first `status.focus` of these sites."""
    most_trips: Ints
    """[period]: with this many, opening another is all but forbidden."""
    chosen: Ints
    taken: Flags
    rng: Random


@entry_kernel
def load(roads: Roads, goods: Goods, trips: Trips, stocks: Stocks, tables: Tables) -> None:
    """Derive all else from the trips' nodes and shares, and the quantities."""
    _load(by_reference(roads), by_reference(goods), by_reference(trips), by_reference(stocks), by_reference(tables))


@kernel
def _load(roads: Roads, goods: Goods, trips: Trips, stocks: Stocks, tables: Tables) -> None:
    for t in range(trips.trip.shape[0]):
        for k in range(trips.trip.shape[1]):
            measure(roads, trips, stocks.quantity, t, k)
    for i in range(len(stocks.cost)):
        settle(goods, stocks, i)
    for i in range(len(stocks.cost)):
        repay(goods, stocks, i)
        find_spare(goods, stocks, i, tables.lends_ahead, tables.spare[0])
        borrow(goods, stocks, i, tables.spare[0], tables.work)


@entry_kernel
def anneal(
    roads: Roads,
    goods: Goods,
    solution: tuple[Trips, Stocks],
    saved: tuple[Trips, Stocks],
    tables: Tables,
    course: Course,
    temperature: float,
    allowance: float,
    replan: int,
) -> float:
    """Search for about `allowance` of work, which is counted, not timed. Returns the work done.

    First, the leading `replan` nodes of `course.chosen` are planned anew, whatever that costs, and so is any duty that
    breaks a rule.
    """
    problem = by_reference(roads), by_reference(goods)
    current, copy = (
        (by_reference(solution[0]), by_reference(solution[1])),
        (by_reference(saved[0]), by_reference(saved[1])),
    )
    return _anneal(problem, current, copy, by_reference(tables), by_reference(course), temperature, allowance, replan)


@kernel
def _anneal(
    problem: tuple[Roads, Goods],
    solution: tuple[Trips, Stocks],
    saved: tuple[Trips, Stocks],
    tables: Tables,
    course: Course,
    temperature: float,
    allowance: float,
    replan: int,
) -> float:
    (roads, goods), (trips, stocks), (saved_trips, saved_stocks) = problem, solution, saved
    for _ in range(trips.trip.size + 1):
        _replan(roads, goods, trips, stocks, tables, course, replan)
        t, k = first_broken(roads, trips)
        if t < 0:
            break
        replan = ruin.whole_trips(trips, t, roads.slots[k].first, roads.slots[k].end, course.chosen)
    copy_trips(trips, saved_trips, trips.trip, roads.slots)
    copy_stocks(stocks, saved_stocks, stocks.changed, stocks.marks)
    status, work, sites = course.status[0], 0.0, 0.0
    for i in range(len(stocks.cost)):
        sites += stocks.cost[i] + _missed(goods, trips.stop, i)
    routes, overload = driving(roads.slots, trips, goods.depot_total)
    while True:
        if overload == 0 and routes + sites < status.best - 1e-7:
            status.best = routes + sites
            _keep(trips, stocks.quantity, course)
        status.current = routes + sites + status.penalty * overload
        if work >= allowance:
            return work
        spent, whole = _move(roads, goods, trips, stocks, tables, course, temperature)
        work += spent + 2e-9 * trips.trip.size
        change = 0.0
        for i in stocks.changed[1 : stocks.changed[0] + 1]:
            change += stocks.cost[i] - saved_stocks.cost[i]
            change += _missed(goods, trips.stop, i) - _missed(goods, saved_trips.stop, i)
        new_routes, new_overload = driving(roads.slots, trips, goods.depot_total)
        rise = change + new_routes - routes + status.penalty * (new_overload - overload)
        if whole and rise < -temperature * np.log(1 - uniform(course.rng)) and first_broken(roads, trips)[0] < 0:
            sites, routes, overload = sites + change, new_routes, new_overload
            copy_trips(trips, saved_trips, trips.trip, roads.slots)
            copy_stocks(stocks, saved_stocks, stocks.changed, stocks.marks)
        else:
            copy_trips(saved_trips, trips, trips.trip, roads.slots)
            copy_stocks(saved_stocks, stocks, stocks.changed, stocks.marks)
        status.moves += 1
        step = (0.002 + 2 / (status.moves + 20)) * ((overload > 0) - PARAMETERS.overloaded_share)
        status.penalty = min(max(status.penalty * (1 + step), 0.1), 2 * goods.prohibitive)


@kernel
def _missed(goods: Goods, stops: Records, i: int) -> float:
    """The price of the visits that a site should have had, which counts with its first item."""
    site, price = goods.items[i].site, 0.0
    for t in range(len(stops) if i == 0 or goods.items[i - 1].site != site else 0):
        price += goods.visits[site, t].miss_price * (stops[t, site].slot < 0)
    return price


@kernel
def _keep(trips: Trips, quantity: Floats, course: Course) -> None:
    best = course.best
    for t in range(trips.trip.shape[0]):
        for k in range(trips.trip.shape[1]):
            best.trip[t, k].stops = trips.trip[t, k].stops
            for position in range(1, trips.trip[t, k].stops + 1):
                node = best.order[t, k, position] = trips.order[t, k, position]
                best.stop[t, node].share = trips.stop[t, node].share
    for i in range(len(quantity)):
        for t in range(quantity.shape[1]):
            course.best_quantity[i, t] = quantity[i, t]


@kernel
def _move(
    roads: Roads, goods: Goods, trips: Trips, stocks: Stocks, tables: Tables, course: Course, temperature: float
) -> tuple[float, bool]:
    """Change the solution at random. Returns the work, and False if a stop was left with nowhere to go."""
    rng, chosen, quantity, bias, penalty = (
        course.rng,
        course.chosen,
        stocks.quantity,
        tables.bias,
        course.status[0].penalty,
    )
    periods, nodes = trips.stop.shape
    seed, t = course.focus[below(rng, course.status[0].focus)], below(rng, periods)
    for _ in range(2 * periods):
        if trips.stop[t, seed].slot < 0:
            t = below(rng, periods)
    k, kind, neighbours = trips.stop[t, seed].slot, uniform(rng), course.neighbours[seed]
    stops, whole = trips.trip[t, max(k, 0)].stops, True

    if k >= 0 and kind < PARAMETERS.cross:
        differ = len(roads.types) > 1 or roads.slots[0].end > 1
        if differ and kind < PARAMETERS.cross * PARAMETERS.swap_trips:
            swap_trips(roads, trips, quantity, t, k, chosen, rng)
        else:
            cross(roads, trips, quantity, t, seed, neighbours, chosen, rng)
        work = 2e-6 + 2e-8 * stops
    elif k >= 0 and kind < PARAMETERS.cross + PARAMETERS.two_opt / max(stops, 10):
        two_opt(roads, trips, quantity, t, k)
        return 2e-6 + 1e-8 * stops**2, True
    elif k >= 0 and kind < PARAMETERS.cross + PARAMETERS.reorder:
        count = ruin.strings(
            trips, t, neighbours, 2 + below(rng, PARAMETERS.most_rerouted - 1), chosen, course.taken, rng
        )
        opening = -1
        if len(roads.types) > 1 and uniform(rng) < PARAMETERS.change_vehicles:
            count = ruin.trips_around(
                trips, t, neighbours, 1 + below(rng, PARAMETERS.most_trips_shared_out), chosen, course.taken
            )
            opening = below(rng, len(roads.types))
        for node in chosen[:count]:
            remove(roads, trips, quantity, t, node)
        ruin.arrange(roads, chosen[:count], rng)
        for node in chosen[:count]:
            whole = whole and reroute(roads, trips, quantity, t, node, penalty, opening, rng)
            opening = opening if uniform(rng) < PARAMETERS.another_vehicle else -1
        work = 2e-6 + count * _insertion_work(roads)
    else:
        wanted, kind = 1 + below(rng, PARAMETERS.most_replanned), uniform(rng)
        if k >= 0 and kind < PARAMETERS.empty_a_trip / max(stops, 5):
            count = ruin.whole_trips(trips, t, k, k + 1, chosen)
            bias[t].new_trip = 3.0
            bias[below(rng, periods)].new_trip = uniform(rng) ** 2
        elif k >= 0 and kind < PARAMETERS.ruin_strings:
            count = ruin.strings(trips, t, neighbours, wanted, chosen, course.taken, rng)
        else:
            count = ruin.around(neighbours, wanted, chosen, rng)
        if uniform(rng) < PARAMETERS.cheap_new_trip:
            bias[below(rng, periods)].new_trip = uniform(rng) ** 2
        if uniform(rng) < PARAMETERS.avoid_period:
            bias[t].detour = PARAMETERS.period_bias * uniform(rng)
        if uniform(rng) < PARAMETERS.favour_period:
            bias[below(rng, periods)].detour -= PARAMETERS.period_bias * uniform(rng) ** 2
        work = _replan(roads, goods, trips, stocks, tables, course, count)

    for t in range(periods if whole else 0):
        for k in range(len(roads.slots)):
            if trips.trip[t, k].changed and trips.trip[t, k].overload > 0:
                relieve(roads, goods, trips, stocks, t, k, penalty, below(rng, trips.trip[t, k].stops))
                work += trips.trip[t, k].stops * (6e-8 + 6e-9 * len(goods.probability)) * len(goods.items) / nodes
    return work, whole


@kernel
def _insertion_work(roads: Roads) -> float:
    each = 2e-9 * len(roads.nodes) + 3e-9 * len(roads.slots) * (1 + 5 * roads.compartments.shape[1])
    return (3e-7 + each) * (3 if len(roads.minutes) else 1)


@kernel
def _replan(
    roads: Roads, goods: Goods, trips: Trips, stocks: Stocks, tables: Tables, course: Course, count: int
) -> float:
    """Plan the sites of the first `count` of `course.chosen` anew. Returns the work."""
    periods, rng, penalty = len(trips.stop), course.rng, course.status[0].penalty
    count = ruin.as_sites(roads, course.chosen[:count], course.taken)
    chosen, labels, items = course.chosen[:count], 0, 0
    lend_ahead = uniform(rng) < PARAMETERS.lend_ahead
    for site in chosen:
        node = site
        while node:
            for t in range(periods):
                if trips.stop[t, node].slot >= 0:
                    remove(roads, trips, stocks.quantity, t, node)
            node = roads.nodes[node].next_stop
        tables.lends_ahead[site] = lend_ahead and uniform(rng) < 0.5
        items += roads.nodes[site].end_item - roads.nodes[site].first_item
    for t in range(periods):
        driven = 0
        for k in range(len(roads.slots) if course.most_trips[t] <= len(roads.slots) else 0):
            driven += trips.trip[t, k].stops > 0
        if driven >= course.most_trips[t]:
            tables.bias[t].new_trip = 100.0
        tables.bias[t].load = uniform(rng)
    ruin.arrange(roads, chosen, rng)
    load_price = min(penalty, PARAMETERS.first_penalty) if uniform(rng) < PARAMETERS.price_load else 0.0
    for number, site in enumerate(chosen):
        tables.lends_ahead[site], still_to_come = False, (count - 1 - number) / count
        labels += reinsert(roads, goods, trips, stocks, tables, site, penalty, load_price * still_to_come, rng)
    for t in range(periods):
        tables.bias[t].detour, tables.bias[t].new_trip = 0.0, 1.0
    scenarios, ranks = len(goods.probability), goods.lenders.shape[1]
    return periods * (count * _insertion_work(roads) + items * 4e-9 * scenarios * ranks) + labels * (
        8e-8 + 4e-9 * scenarios
    )
