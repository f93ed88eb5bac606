"""The recourse where each lane used is charged a call-out. Once the lanes to call are chosen, it is a flow again.

Small problems choose them by an integer programme. Others spread the charge over a large load to find candidates, and
call those that then save more than they cost. Either way the cost is that of the transfers returned.
"""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.budget import Budget
from sirp_core.engines.highs import new_highs, run_mip
from sirp_core.engines.numerics import BREACH_TOLERANCE, EPSILON, NO_INDEX
from sirp_core.engines.periodic.formulation.matrices import to_matrices
from sirp_core.engines.periodic.formulation.quantities import quantity_model
from sirp_core.engines.periodic.formulation.stocks import add_call_outs, add_stocks
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.recourse.flow_network import TRANSFER
from sirp_core.engines.periodic.recourse.flows import FlowRecourse, Outcome
from sirp_core.model.arrays import Floats, Ints, Records
from sirp_core.model.instance import DEPOT

_MOST_EXACT_LANES = (200, 2_000)
"""Over all periods: in one scenario, and in all scenarios and products."""
_MIP_SECONDS = 60
_MIP_NODES = 200
_LEAST_LOAD = 0.01
_LANE = ("scenario", "period", "origin", "destination")


class CallOutRecourse:
    def __init__(self, problem: Problem, flows: FlowRecourse) -> None:
        self._problem = problem
        self._flows = flows
        self._spread = FlowRecourse(problem, spread_call_out(problem))

    def solve(self, quantity: Floats, pool: Executor | None = None) -> Outcome:
        stocks = self._problem.recourse
        candidates = self._spread.solve(quantity, pool)
        moves = candidates.transfers
        lanes, lane_of = _lanes_of(moves)
        unaided = self._flows.solve(quantity, pool, lanes[:0])
        # What a unit is worth at either end with no lanes; a site cannot gain more than the price of running short.
        origin, destination = (self._problem.items.index[moves[end], moves["product"]] for end in _LANE[2:])
        worth_there = np.where(destination != NO_INDEX, stocks.shortage[destination], 0.0)
        in_the_way = np.where(origin != NO_INDEX, unaided.slope[moves["scenario"], origin, moves["period"]], 0.0)
        gain = worth_there + np.maximum(in_the_way, 0.0) - stocks.lane_cost[moves["origin"], moves["destination"]]
        lanes = lanes[np.bincount(lane_of, gain * moves["quantity"], len(lanes)) > stocks.call_out]
        outcome = self._charged(self._flows.solve(quantity, pool, lanes))
        work = candidates.work + unaided.work + outcome.work

        # Each scenario keeps the better of calling those lanes and calling none. One left with a breach calls them all.
        none = unaided.cost.sum(axis=1) < outcome.cost.sum(axis=1)
        breached = np.where(none, unaided.worst_breach, outcome.worst_breach) > BREACH_TOLERANCE
        breached &= candidates.worst_breach <= BREACH_TOLERANCE
        if none.any() or breached.any():
            every = moves[breached[moves["scenario"]]]
            lanes, _ = _lanes_of(np.concatenate([lanes[~none[lanes["scenario"]]], every]))
            outcome = self._charged(self._flows.solve(quantity, pool, lanes))
            work += outcome.work
        return replace(outcome, work=work)

    def solve_exactly(self, quantity: Floats) -> Outcome:
        """The best lanes, unless there are too many to choose from."""
        stocks = self._problem.recourse
        guess = self.solve(quantity)
        sizes = np.isfinite(stocks.lane_cost).sum() * self._problem.periods * np.array([1, guess.cost.size])
        if (sizes > _MOST_EXACT_LANES).any() or not guess.feasible:
            return guess
        lanes = [(s, *lane, 0, 0.0) for s in range(len(stocks.probability)) for lane in self._best_lanes(quantity, s)]
        outcome = self._charged(self._flows.solve(quantity, None, np.array(lanes, TRANSFER)))
        return min(outcome, guess, key=lambda each: stocks.probability @ each.cost.sum(axis=1))

    def _best_lanes(self, quantity: Floats, s: int) -> list[tuple[int, int, int]]:
        fixed = replace(self._problem, least=quantity, most=quantity)
        stocks = fixed.recourse.scenario(s)
        m = quantity_model(fixed)
        m.scenario = pyo.Block()
        add_stocks(m.scenario, fixed, stocks)
        add_call_outs(m.scenario, fixed, stocks)
        matrices = to_matrices(m, m.scenario.cost)
        highs = new_highs(matrices.cost, matrices.lower, matrices.upper, matrices.rows)
        integers = np.flatnonzero(matrices.integer)
        x = run_mip(highs, integers, Budget(_MIP_SECONDS), mip_rel_gap=EPSILON, mip_max_nodes=_MIP_NODES)
        called = [] if x is None else zip(m.scenario.called, x[matrices.where(m.scenario.called)], strict=True)
        return [(t, origin, destination) for (origin, destination, t), value in called if value > 0.5]

    def _charged(self, outcome: Outcome) -> Outcome:
        """The call-outs count with the first product."""
        lanes, _ = _lanes_of(outcome.transfers[outcome.transfers["quantity"] > EPSILON])
        outcome.cost[:, 0] += self._problem.recourse.call_out * np.bincount(lanes["scenario"], None, len(outcome.cost))
        return outcome


def spread_call_out(problem: Problem) -> Floats:
    """[origin, destination]: a call-out's charge for each unit, if the lane carries a period's demand at its site."""
    load = problem.items.by_node(problem.recourse.mean.mean(axis=1))
    by_lane = np.tile(load, (len(load), 1))
    by_lane[:, DEPOT] = load
    return problem.recourse.call_out / np.maximum(by_lane, _LEAST_LOAD)


def _lanes_of(moves: Records) -> tuple[Records, Ints]:
    """One row for each lane used, in order of scenario, and the lane of each move."""
    ends = [moves[name] for name in _LANE]
    key = np.ravel_multi_index(ends, [end.max(initial=0) + 1 for end in ends])
    _, first, lane_of = np.unique(key, return_index=True, return_inverse=True)
    return moves[first], lane_of
