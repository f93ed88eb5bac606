"""The annealing loop. Loads may exceed the vehicles, at a penalty that adapts to how often they do."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.periodic.parameters import PARAMETERS
from sirp_core.engines.periodic.references import by_reference
from sirp_core.engines.periodic.search.moves import ruin
from sirp_core.engines.periodic.search.moves.course import Course, change_at_sites, missed
from sirp_core.engines.periodic.search.moves.reordering import cross, swap_trips, two_opt
from sirp_core.engines.periodic.search.moves.replanning import insertion_work, replan
from sirp_core.engines.periodic.search.moves.shifting import shift
from sirp_core.engines.periodic.search.moves.state import Trips, below, copy_stocks, copy_trips, driving, uniform
from sirp_core.engines.periodic.search.moves.stock import borrow, find_spare, relieve, repay, settle
from sirp_core.engines.periodic.search.moves.trips import NOWHERE, first_broken, measure, remove, reroute
from sirp_core.model.arrays import Floats


class Stint(NamedTuple):
    temperature: float
    allowance: float
    """Of work, which is counted, not timed."""
    shift_share: float
    replan: int
    """So many of `Course.chosen` are first planned anew, whatever that costs, as is any duty that breaks a rule."""


@entry_kernel
def load(course: Course) -> None:
    """Derive all else from the trips' nodes and shares, and the quantities."""
    _load(by_reference(course))


@entry_kernel
def anneal(course: Course, stint: Stint) -> float:
    """Returns the work done."""
    return _anneal(by_reference(course), stint)


@kernel
def _load(course: Course) -> None:
    roads, goods, trips, stocks, tables = course.roads, course.goods, course.trips, course.stocks, course.tables
    for t in range(trips.trip.shape[0]):
        for k in range(trips.trip.shape[1]):
            measure(roads, trips, stocks.quantity, t, k)
    for i in range(len(stocks.cost)):
        settle(goods, stocks, i)
    for i in range(len(stocks.cost)):
        repay(goods, stocks, i)
        find_spare(goods, stocks, i, tables.lends_ahead, tables.spare[0])
        borrow(goods, stocks, i, tables.spare[0])


@kernel
def _anneal(course: Course, stint: Stint) -> float:
    roads, goods, trips, stocks = course.roads, course.goods, course.trips, course.stocks
    saved_trips, saved_stocks, count = course.saved_trips, course.saved_stocks, stint.replan
    for _ in range(trips.trip.size + 1):
        replan(course, count, NOWHERE)
        t, k = first_broken(roads, trips)
        if t < 0:
            break
        count = ruin.whole_trips(trips, t, roads.slots[k].first, roads.slots[k].end, course.chosen)
    copy_trips(trips, saved_trips, trips.trip, roads.slots)
    copy_stocks(stocks, saved_stocks, stocks.changed, stocks.marks)
    status, work, sites = course.status[0], 0.0, 0.0
    for i in range(len(stocks.cost)):
        sites += stocks.cost[i] + missed(goods, trips.stop, i)
    routes, overload = driving(roads.slots, trips, goods.depot_total)
    while True:
        if overload == 0 and routes + sites < status.best - 1e-7:
            status.best = routes + sites
            _keep(trips, stocks.quantity, course)
        status.current = routes + sites + status.penalty * overload
        if work >= stint.allowance:
            return work
        tolerated = -stint.temperature * np.log(1 - uniform(course.rng))
        shifting = stint.shift_share > 0 and status.shift_credit > 0
        tolerated *= PARAMETERS.shift_temperature if shifting else 1.0
        spent, whole = _move(course, routes + status.penalty * overload + tolerated, shifting)
        spent += 1e-7 + 4e-9 * trips.trip.size
        work += spent
        status.shift_credit += (stint.shift_share - shifting) * spent
        change = change_at_sites(course)
        new_routes, new_overload = driving(roads.slots, trips, goods.depot_total)
        rise = change + new_routes - routes + status.penalty * (new_overload - overload)
        if whole and rise < tolerated and first_broken(roads, trips)[0] < 0:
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
def _move(course: Course, limit: float, shifting: bool) -> tuple[float, bool]:
    """Change the solution at random. Returns the work, and False if a stop was left out.

    It is of no use if the trips' cost and the change at the sites come to more than `limit`.
    """
    roads, goods, trips, stocks, rng = course.roads, course.goods, course.trips, course.stocks, course.rng
    chosen, quantity, bias, penalty = course.chosen, stocks.quantity, course.tables.bias, course.status[0].penalty
    periods, nodes = trips.stop.shape
    seed, t = course.focus[below(rng, course.status[0].focus)], below(rng, periods)
    for _ in range(2 * periods):
        if trips.stop[t, seed].slot < 0:
            t = below(rng, periods)
    k, kind, neighbours = trips.stop[t, seed].slot, uniform(rng), roads.neighbours[seed]
    stops, whole = trips.trip[t, max(k, 0)].stops, True

    if k >= 0 and shifting:
        work = shift(course, seed, t, limit)
    elif k >= 0 and kind < PARAMETERS.cross:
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
        work = 2e-6 + count * insertion_work(roads)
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
        work, whole = replan(course, count, limit)

    for t in range(periods if whole else 0):
        for k in range(len(roads.slots)):
            if trips.trip[t, k].changed and trips.trip[t, k].overload > 0:
                relieve(roads, goods, trips, stocks, t, k, penalty, below(rng, trips.trip[t, k].stops))
                work += trips.trip[t, k].stops * (6e-8 + 1e-8 * len(goods.probability)) * len(goods.items) / nodes
    return work, whole
