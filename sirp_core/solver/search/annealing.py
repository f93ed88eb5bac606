"""The annealing loop. Loads may exceed the vehicles, at a penalty that adapts to how often they do."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.solver.compiling import entry_kernel, kernel
from sirp_core.solver.search import ruin
from sirp_core.solver.search.problem import PROHIBITIVE, Problem
from sirp_core.solver.search.reinsertion import Tables, reinsert
from sirp_core.solver.search.state import Stocks, Tours, below, copy_stocks, copy_tours, driving, uniform
from sirp_core.solver.search.stock import borrow, find_spare, missed_pins, relieve, repay, settle
from sirp_core.solver.search.tours import cross, measure, remove, reroute, untangle

PENALTY, BEST, CURRENT, ITERATIONS, FOCUS = range(5)
_OVERLOADED = 0.7
"""The share of the time that the penalty lets a chain spend above the vehicles' capacity."""
_MOST_REPLANNED = 8


class Walk(NamedTuple):
    """What one chain keeps between calls, besides its solution."""

    figures: Floats
    """Indexed by the constants above."""
    best_nodes: NDArray[np.int32]
    best_stops: Ints
    best_quantity: Floats
    focus: Ints
    """Moves start at one of the first `figures[FOCUS]` of these nodes."""
    most_tours: Ints
    """[period]: with this many, opening another is all but forbidden."""
    chosen: Ints
    taken: Flags
    rng: NDArray[np.uint64]


@entry_kernel
def load(problem: Problem, tours: Tours, stocks: Stocks, spare: Floats, work: Floats, generous: Flags) -> None:
    """Derive all else from the tours' nodes and the quantities."""
    for t in range(tours.stops.shape[0]):
        for k in range(tours.stops.shape[1]):
            measure(problem, tours, stocks.quantity, t, k)
    for i in range(1, len(stocks.cost)):
        settle(problem, stocks, i)
    for i in range(1, len(stocks.cost)):
        repay(problem, stocks, i)
        find_spare(problem, stocks, i, generous, spare)
        borrow(problem, stocks, i, spare, work)


@entry_kernel
def anneal(
    problem: Problem,
    tours: Tours,
    stocks: Stocks,
    saved_tours: Tours,
    saved_stocks: Stocks,
    tables: Tables,
    walk: Walk,
    temperature: float,
    seconds: float,
    replan: int,
) -> float:
    """Search for about `seconds` of work, which is counted, not timed. Returns the work done.

    First, the leading `replan` nodes of `walk.chosen` are planned anew, whatever that costs.
    """
    _replan(problem, tours, stocks, tables, walk, replan)
    copy_tours(tours, saved_tours, tours.changed)
    copy_stocks(stocks, saved_stocks, stocks.changed, stocks.marks)
    figures, rng, work = walk.figures, walk.rng, 0.0
    sites = 0.0
    for i in range(1, len(stocks.cost)):
        sites += stocks.cost[i] + missed_pins(problem, tours, i)
    routes, overload = driving(problem, tours)
    while True:
        if overload == 0 and routes + sites < figures[BEST] - 1e-7:
            figures[BEST] = routes + sites
            _keep(tours, stocks, walk)
        figures[CURRENT] = routes + sites + figures[PENALTY] * overload
        if work >= seconds:
            return work
        spent, whole = _move(problem, tours, stocks, tables, walk, temperature)
        work += spent
        change = 0.0
        for i in stocks.changed[1 : stocks.changed[0] + 1]:
            change += stocks.cost[i] - saved_stocks.cost[i]
            change += missed_pins(problem, tours, i) - missed_pins(problem, saved_tours, i)
        new_routes, new_overload = driving(problem, tours)
        rise = change + new_routes - routes + figures[PENALTY] * (new_overload - overload)
        if whole and rise < -temperature * np.log(1 - uniform(rng)):
            sites, routes, overload = sites + change, new_routes, new_overload
            copy_tours(tours, saved_tours, tours.changed)
            copy_stocks(stocks, saved_stocks, stocks.changed, stocks.marks)
        else:
            copy_tours(saved_tours, tours, tours.changed)
            copy_stocks(saved_stocks, stocks, stocks.changed, stocks.marks)
        figures[ITERATIONS] += 1
        step = (0.002 + 2 / (figures[ITERATIONS] + 20)) * ((overload > 0) - _OVERLOADED)
        figures[PENALTY] = min(max(figures[PENALTY] * (1 + step), 0.1), 2 * PROHIBITIVE)


@kernel
def _driven(tours: Tours, t: int) -> int:
    count = 0
    for stops in tours.stops[t]:
        count += stops > 0
    return count


@kernel
def _keep(tours: Tours, stocks: Stocks, walk: Walk) -> None:
    for t in range(tours.stops.shape[0]):
        for k in range(tours.stops.shape[1]):
            walk.best_stops[t, k] = tours.stops[t, k]
            for position in range(1, tours.stops[t, k] + 1):
                node = walk.best_nodes[t, k, position] = tours.nodes[t, k, position]
                walk.best_quantity[node, t] = stocks.quantity[node, t]


@kernel
def _move(
    problem: Problem, tours: Tours, stocks: Stocks, tables: Tables, walk: Walk, temperature: float
) -> tuple[float, bool]:
    """Change the solution at random. Returns the work, and False if a stop was left with nowhere to go."""
    rng, chosen, taken = walk.rng, walk.chosen, walk.taken
    periods, nodes = tours.vehicle.shape
    seed, t = walk.focus[below(rng, int(walk.figures[FOCUS]))], below(rng, periods)
    for _ in range(2 * periods):
        if tours.vehicle[t, seed] < 0:
            t = below(rng, periods)
    k, kind = tours.vehicle[t, seed], uniform(rng)

    # Half the moves reorder one period and keep the quantities; the rest plan sites anew.
    if k >= 0 and kind < 0.2:
        cross(problem, tours, stocks.quantity, t, seed, chosen, rng)
        return 2e-6 + 2e-8 * tours.stops[t, k] + _relieve(problem, tours, stocks, walk), True
    if k >= 0 and kind < 0.2 + 0.3 / max(tours.stops[t, k], 10):
        untangle(problem, tours, stocks.quantity, t, k)
        return 2e-6 + 1e-8 * tours.stops[t, k] ** 2, True
    if k >= 0 and kind < 0.5:
        count = ruin.strings(problem, tours, t, seed, 2 + below(rng, 15), chosen, taken, rng)
        for i in chosen[:count]:
            remove(problem, tours, t, i, stocks.quantity[i, t])
            taken[i] = False
        ruin.arrange(problem, chosen[:count], rng)
        whole = True
        for i in chosen[:count]:
            whole &= reroute(problem, tours, t, i, stocks.quantity[i, t], walk.figures[PENALTY], rng)
        return 2e-6 + count * (4e-7 + 2e-9 * nodes) + _relieve(problem, tours, stocks, walk), whole

    wanted, kind = 1 + below(rng, _MOST_REPLANNED), uniform(rng)
    if k >= 0 and kind < 0.3 / max(tours.stops[t, k], 5):
        count = ruin.whole_tour(tours, t, k, chosen, taken)
        tables.opening_share[t] = 3.0
        tables.opening_share[below(rng, periods)] = uniform(rng) ** 2
    elif k >= 0 and kind < 0.6:
        count = ruin.strings(problem, tours, t, seed, wanted, chosen, taken, rng)
    else:
        count = ruin.around(problem, seed, wanted, chosen, taken, rng)
    if uniform(rng) < 0.1:
        tables.opening_share[below(rng, periods)] = uniform(rng) ** 2
    if uniform(rng) < 0.2:
        tables.day_bias[t] = 100.0 * uniform(rng)
    if uniform(rng) < 0.1:
        tables.day_bias[below(rng, periods)] -= 100.0 * uniform(rng) ** 2
    return _replan(problem, tours, stocks, tables, walk, count) + _relieve(problem, tours, stocks, walk), True


@kernel
def _replan(problem: Problem, tours: Tours, stocks: Stocks, tables: Tables, walk: Walk, count: int) -> float:
    periods, nodes = tours.vehicle.shape
    chosen, labels = walk.chosen[:count], 0
    generous = uniform(walk.rng) < 0.1
    for i in chosen:
        for t in range(periods):
            if tours.vehicle[t, i] >= 0:
                remove(problem, tours, t, i, stocks.quantity[i, t])
        walk.taken[i], tables.generous[i] = False, generous and uniform(walk.rng) < 0.5
    for t in range(periods):
        if _driven(tours, t) >= walk.most_tours[t]:
            tables.opening_share[t] = 100.0
    ruin.arrange(problem, chosen, walk.rng)
    toll = min(walk.figures[PENALTY], 100.0) if uniform(walk.rng) < 0.4 else 0.0
    for t in range(periods):
        tables.toll_share[t] = uniform(walk.rng)
    for number, i in enumerate(chosen):
        tables.generous[i] = False
        labels += reinsert(
            problem, tours, stocks, tables, i, walk.figures[PENALTY], toll * (count - 1 - number) / count, walk.rng
        )
    for t in range(periods):
        tables.day_bias[t], tables.opening_share[t] = 0.0, 1.0
    scenarios, ranks = len(problem.probability), problem.lenders.shape[1]
    return count * periods * (3e-7 + 2e-9 * nodes + 4e-9 * scenarios * ranks) + labels * (8e-8 + 4e-9 * scenarios)


@kernel
def _relieve(problem: Problem, tours: Tours, stocks: Stocks, walk: Walk) -> float:
    work = 0.0
    for t in range(tours.stops.shape[0]):
        for k in range(problem.vehicles[t]):
            if tours.changed[t, k] and tours.load[t, k] > problem.capacity:
                relieve(problem, tours, stocks, t, k, walk.figures[PENALTY], below(walk.rng, tours.stops[t, k]))
                work += tours.stops[t, k] * (6e-8 + 6e-9 * len(problem.probability))
    return work
