"""Simulated annealing at one temperature. Loads may exceed the vehicles, at a penalty that adapts."""

from collections.abc import Callable, Sequence

import numpy as np

from sirp_core.engines.compiling import hot_entry_kernel, kernel
from sirp_core.engines.draws import randrange, uniform
from sirp_core.engines.intrinsics import by_reference, inlined
from sirp_core.engines.numerics import INFINITE, LP_TOLERANCE, NO_INDEX
from sirp_core.engines.periodic.search import ruin, stock
from sirp_core.engines.periodic.search.data import SearchData
from sirp_core.engines.periodic.search.moves import MOVES, Move, Seed, replan_sites
from sirp_core.engines.periodic.search.state import (
    Solution,
    State,
    change_at_sites,
    copy_changes,
    depot_overdraft,
    trip_totals,
    visit_cost,
)
from sirp_core.engines.periodic.search.trips import first_broken, update_trip
from sirp_core.model.arrays import Record

_WORK_A_MOVE = 1e-7
_WORK_A_SLOT = 4e-9
_WORK_A_LIGHTENED_ITEM = 6e-8
_WORK_A_LIGHTENED_BUNDLE = 1e-8


@hot_entry_kernel
def initialise(whole: State) -> None:
    """Derive all of the current solution from its trips' nodes and shares, and its quantities."""
    state = by_reference(whole)
    data = state.data
    for t in range(data.periods):
        for k in range(len(data.slots)):
            update_trip(data, state.current, t, k)
    for i in range(len(data.items)):
        stock.update_stock(data, state.current, i)
    for i in range(len(data.items)):
        stock.repay(data, state.current, i)
        stock.find_spare(data, state.current, i, state.lends_ahead, state.tables.spare[0])
        stock.borrow(data, state.current, i, state.tables.spare[0])


@hot_entry_kernel
def anneal(whole: State, temperature: float, allowance: float, shift_share: float, replanned: int) -> float:
    """Make moves for that much work, and return the work done.

    The first `replanned` of `state.chosen` are planned anew before that, whatever it costs.
    """
    state = by_reference(whole)
    data = state.data
    current = state.current
    status = state.status
    _repair(state, replanned)
    copy_changes(data, current, state.saved, current)
    site_cost = 0.0
    for i in range(len(data.items)):
        site_cost += current.stock_cost[i] + visit_cost(data, current, i)
    trip_cost, overload = trip_totals(data, current)
    overload += depot_overdraft(data, current)
    work = 0.0
    while True:
        if overload == 0 and trip_cost + site_cost < status.best - LP_TOLERANCE:
            status.best = trip_cost + site_cost
            _keep_best(data, current, state.best)
        status.current = trip_cost + site_cost + status.penalty * overload
        if work >= allowance:
            return work

        # The Metropolis threshold is drawn first, so that a move can give up as soon as it is out of reach.
        threshold = -temperature * np.log(1 - uniform(state.rng))
        shift_is_due = shift_share > 0 and status.shift_credit > 0
        if shift_is_due:
            threshold *= data.parameters.shift_temperature
        seed = _draw_seed(state, shift_is_due, trip_cost + status.penalty * overload + threshold)
        move_work, complete = _make_a_move(state, seed, uniform(state.rng))
        move_work += _WORK_A_MOVE + _WORK_A_SLOT * current.trip.size
        work += move_work
        status.shift_credit += (shift_share - 1 if shift_is_due else shift_share) * move_work

        change = change_at_sites(state)
        new_trip_cost, new_overload = trip_totals(data, current)
        new_overload += depot_overdraft(data, current)
        rise = change + new_trip_cost - trip_cost + status.penalty * (new_overload - overload)
        if complete and rise < threshold and first_broken(data, current)[0] == NO_INDEX:
            site_cost += change
            trip_cost = new_trip_cost
            overload = new_overload
            copy_changes(data, current, state.saved, current)
        else:
            copy_changes(data, state.saved, current, current)
        status.moves += 1
        _adapt_penalty(data, status, overload > 0)


@inlined
def _repair(state: State, count: int) -> None:
    """Plan the first `count` of `state.chosen` anew, and then the sites of any duty that breaks a rule."""
    for _ in range(state.current.trip.size + 1):
        ruin.replan(state, count, INFINITE)
        t, k = first_broken(state.data, state.current)
        if t == NO_INDEX:
            break
        count = ruin.choose_trips(state, t, state.data.slots[k].first, state.data.slots[k].end)


@kernel
def _draw_seed(state: State, shift_is_due: bool, limit: float) -> Seed:
    """A site, and most likely a period in which it is visited."""
    site = state.seeds[randrange(state.rng, state.status.seed_count)]
    t = randrange(state.rng, state.data.periods)
    for _ in range(2 * state.data.periods):
        if state.current.stop[t, site].slot == NO_INDEX:
            t = randrange(state.rng, state.data.periods)
    k = state.current.stop[t, site].slot
    return Seed(site, t, k, 0 if k == NO_INDEX else state.current.trip[t, k].stops, shift_is_due, limit)


@kernel
def _lighten_trips(state: State) -> float:
    """Those that a move has left overloaded. Returns the work."""
    data = state.data
    work_an_item = _WORK_A_LIGHTENED_ITEM + _WORK_A_LIGHTENED_BUNDLE * len(data.probability)
    work = 0.0
    for t in range(data.periods):
        for k in range(len(data.slots)):
            trip = state.current.trip[t, k]
            if trip.changed and trip.overload > 0:
                stock.lighten(data, state.current, t, k, state.status.penalty, randrange(state.rng, trip.stops))
                work += trip.stops * work_an_item * len(data.items) / len(data.nodes)
    return work


def _roulette(moves: Sequence[Move]) -> Callable[[State, Seed, float], tuple[float, bool]]:
    """A kernel that makes the move on which a draw in [0, 1) falls. Compiled code cannot loop over functions."""
    probability, apply, changes_loads = moves[0] if moves else (None, replan_sites, True)

    @inlined
    def make(state: State, seed: Seed, draw: float) -> tuple[float, bool]:
        work, complete = apply(state, seed)
        if complete and changes_loads:
            work += _lighten_trips(state)
        return work, complete

    if probability is None:
        return make
    make_another = _roulette(moves[1:])

    @inlined
    def choose(state: State, seed: Seed, draw: float) -> tuple[float, bool]:
        share = 0.0 if seed.slot == NO_INDEX else probability(state.data, seed)
        return make(state, seed, draw) if draw < share else make_another(state, seed, draw - share)

    return choose


_make_a_move = _roulette(MOVES)


@kernel
def _adapt_penalty(data: SearchData, status: Record, is_overloaded: bool) -> None:
    """Towards the penalty at which `overloaded_share` of all solutions are overloaded; in larger steps at first."""
    parameters = data.parameters
    step = parameters.penalty_step + parameters.early_penalty_step / (1 + status.moves / parameters.early_moves)
    error = 1 - parameters.overloaded_share if is_overloaded else -parameters.overloaded_share
    status.penalty = min(max(status.penalty * (1 + step * error), parameters.least_penalty), 2 * data.prohibitive)


@kernel
def _keep_best(data: SearchData, current: Solution, best: Solution) -> None:
    for t in range(data.periods):
        for k in range(len(data.slots)):
            best.trip[t, k].stops = current.trip[t, k].stops
            for position in range(1, current.trip[t, k].stops + 1):
                node = best.order[t, k, position] = current.order[t, k, position]
                best.stop[t, node].share = current.stop[t, node].share
    for i in range(len(data.items)):
        for t in range(data.periods):
            best.quantity[i, t] = current.quantity[i, t]
