"""Simulated annealing at one temperature. A site may break its rules, at a penalty that adapts."""

from collections.abc import Callable, Sequence

import numpy as np

from sirp_core.engines.clock.search.flow import balance
from sirp_core.engines.clock.search.insertion import recreate
from sirp_core.engines.clock.search.moves import MOVES, SEEDLESS, Move
from sirp_core.engines.clock.search.partners import draw_seed
from sirp_core.engines.clock.search.settling import settle
from sirp_core.engines.clock.search.state import NONE, State, end_move, keep_as_best, objective
from sirp_core.engines.compiling import hot_entry_kernel, kernel
from sirp_core.engines.draws import uniform
from sirp_core.engines.intrinsics import by_reference, inlined
from sirp_core.engines.numerics import EPSILON, INFINITE

VARIANTS = tuple((number, repairs) for number, move in enumerate(MOVES) for repairs in move.repairs)
"""The rows of `State.moves`."""
_MOVE_OF = np.array([number for number, _ in VARIANTS])
_REPAIRS = np.array([repairs for _, repairs in VARIANTS])
_SEEDLESS = len(SEEDLESS)
_WORK_A_MOVE = 4e-7


@hot_entry_kernel
def anneal(whole: State, temperature: float, work: float) -> bool:
    """Make moves for that much work. Edits that were made from outside count as a first move, which is kept if it can
    be driven. Returns whether it was."""
    state = by_reference(whole)
    status = state.status
    until = status.work + work
    status.limit = INFINITE
    is_outside = adopted = True
    variant = 0
    while is_outside or status.work < until:
        totals = state.totals.cost, state.totals.delivered, state.totals.breach, state.totals.penalty
        broken = state.totals.broken
        before = objective(state)
        work_before = status.work
        if not is_outside:
            variant = _begin_move(state)
            # The Metropolis threshold is drawn now, so that a move can give up as soon as it is out of reach.
            status.limit = before - temperature * state.moves[variant].heat * np.log(1 - uniform(state.rng))
        repairs = _REPAIRS[variant] and not is_outside
        complete = not status.failed and settle(state, repairs, not is_outside, not repairs)
        if complete and repairs:
            complete = recreate(state, state.data.parameters.most_visits) and _finish(state)
        accepted = complete and objective(state) <= status.limit
        end_move(state, accepted)
        if accepted:
            _keep_if_best(state)
        else:
            state.totals.cost, state.totals.delivered, state.totals.breach, state.totals.penalty = totals
            state.totals.broken = broken
        if is_outside:
            adopted = accepted
        else:
            state.moves[variant].tries += 1
            status.work += _WORK_A_MOVE
            state.moves[variant].work += status.work - work_before
            state.moves[variant].gain += min(max(before - objective(state), 0.0), state.data.stop_cost)
        is_outside = False
    return adopted


@kernel
def _begin_move(state: State) -> int:
    """Draw one, and make its edits. Returns its variant."""
    data = state.data
    draw = uniform(state.rng)
    variant = 0
    while draw >= state.moves[variant].share and variant < len(state.moves) - 1:
        variant += 1
    worth = state.status.reward * data.largest_load + data.stop_cost
    state.status.optimism = data.parameters.optimism * worth * uniform(state.rng) ** 4
    seed = draw_seed(state)
    if seed == NONE and _MOVE_OF[variant] >= _SEEDLESS:
        state.status.failed = True
    else:
        _apply(state, seed, _MOVE_OF[variant])
    return variant


@inlined
def _finish(state: State) -> bool:
    """After the last new visit, the room that is left is used."""
    balance(state, True, True)
    return not state.to_time.size[0] or settle(state, False, True, False)


@kernel
def _keep_if_best(state: State) -> None:
    """The best plan breaks the rules least, and then costs least: in all, or for each load if those are rewarded."""
    totals = state.totals
    status = state.status
    breach = totals.breach if totals.broken else 0.0
    cost = totals.cost
    if status.reward:
        cost = cost / totals.delivered if totals.delivered > state.data.tolerance else INFINITE
    if breach < status.best_breach - EPSILON or (breach <= status.best_breach and cost < status.best * (1 - EPSILON)):
        status.best = cost
        status.best_breach = breach
        keep_as_best(state)


def _dispatch(moves: Sequence[Move]) -> Callable[[State, int, int], None]:
    """A kernel that makes the move of that number. Compiled code cannot index functions."""
    if len(moves) == 1:
        apply = moves[0].apply
        return inlined(lambda state, seed, number: apply(state, seed))
    half = len(moves) // 2
    apply_earlier = _dispatch(moves[:half])
    apply_later = _dispatch(moves[half:])

    @inlined
    def choose(state: State, seed: int, number: int) -> None:
        if number < half:
            apply_earlier(state, seed, number)
        else:
            apply_later(state, seed, number - half)

    return choose


_apply = _dispatch(MOVES)
