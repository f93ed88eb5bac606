"""The recourse without call-outs, which falls apart into a flow for each product and scenario.

This gives the optimum and the duals of `model.stocks`. Where there are call-outs it is a relaxation.
"""

from concurrent.futures import Executor
from itertools import pairwise

import numpy as np

from sirp_core.arrays import Floats, Records
from sirp_core.solver.problem.problem import Problem
from sirp_core.solver.recourse.flow_network import Answers, Terms, solve_flows
from sirp_core.solver.recourse.outcome import Outcome
from sirp_core.solver.recourse.simplex import ENDLESS

_WORK_A_STEP = 8e-9
_FIRST_LANES = 8
_PIECES = 10


class FlowRecourse:
    def __init__(self, problem: Problem, surcharge: Floats | None = None) -> None:
        """`surcharge` [origin, destination] is added to the price of each lane."""
        self._problem = problem
        self._terms = [_terms(problem, product, surcharge) for product in range(problem.products)]

    def solve(self, quantity: Floats, pool: Executor | None = None, lanes: Records | None = None) -> Outcome:
        """With `lanes`, rows of `TRANSFER` in order of scenario, no others are open."""
        problem, stocks = self._problem, self._problem.recourse
        count, periods = len(stocks.probability), problem.periods
        cost, depot_breach = np.zeros((count, problem.products)), np.zeros((count, problem.products, periods))
        slope, lost, retained, breach = np.zeros((4, count, *quantity.shape))
        edges = [count * piece // _PIECES for piece in range(_PIECES + 1)]
        transfers, steps = [], 0
        for product, members in enumerate(problem.items.of_product):
            terms = self._terms[product] if lanes is None else self._restricted(product, lanes)
            delivered = np.zeros((len(members) + 1, periods))
            delivered[1:] = quantity[members]
            inflow = delivered.copy()
            inflow[0] = stocks.depot_inflow[product] - delivered.sum(axis=0)
            inflow[1:, 0] += stocks.opening[members]
            answers = Answers(np.zeros(count), *np.zeros((4, count, *inflow.shape)))
            if pool and terms.demand.size > 5000:
                jobs = [pool.submit(solve_flows, terms, inflow, delivered, *span, answers) for span in pairwise(edges)]
                parts = [job.result() for job in jobs]
            else:
                parts = [solve_flows(terms, inflow, delivered, 0, count, answers)]
            cost[:, product] = answers.cost + stocks.refill[members] @ stocks.brim[members]
            depot_breach[:, product] = answers.breach[:, 0]
            for table, by_place in zip((slope, lost, retained, breach), answers[1:], strict=True):
                table[:, members] = by_place[:, 1:]
            nodes = problem.items.nodes_with(product)
            for moves, taken in parts:
                moves["origin"], moves["destination"] = nodes[moves["origin"]], nodes[moves["destination"]]
                moves["product"] = product
                transfers.append(moves)
                steps += taken
        moved = transfers[0] if len(transfers) == 1 else np.concatenate(transfers)
        return Outcome(cost, slope, lost, retained, breach, depot_breach, moved, steps * _WORK_A_STEP)

    def _restricted(self, product: int, lanes: Records) -> Terms:
        terms, place = self._terms[product], np.full(self._problem.site_count + 1, -1)
        place[self._problem.items.nodes_with(product)] = np.arange(len(terms.holding))
        rows = np.column_stack([lanes["period"], place[lanes["origin"]], place[lanes["destination"]]])
        usable = (rows >= 0).all(axis=1)
        edges = np.searchsorted(lanes["scenario"][usable], np.arange(len(terms.demand) + 1))
        return terms._replace(
            first_lanes=np.ascontiguousarray(rows[usable]),
            lane_rows=np.column_stack([edges[:-1], edges[1:]]),
            next_cheapest=np.full(len(terms.holding), ENDLESS),
        )


def _terms(problem: Problem, product: int, surcharge: Floats | None) -> Terms:
    stocks, members, nodes = problem.recourse, problem.items.of_product[product], problem.items.nodes_with(product)
    lanes = stocks.lanes_between(nodes) + (0.0 if surcharge is None else surcharge[np.ix_(nodes, nodes)])
    cost_into = np.minimum(lanes.T, ENDLESS, order="C")
    holding = np.r_[stocks.depot_holding[product], stocks.holding[members]]
    shortage = np.minimum(np.r_[np.inf, stocks.shortage[members]], ENDLESS)
    retain_cost = min(stocks.retain_cost, ENDLESS)

    def dearest(prices: Floats | float) -> float:
        return float(np.max(prices, where=np.less(prices, ENDLESS), initial=0.0))

    # A simple path has at most one lane a node, but long chains of the dearest lanes do not occur in an optimum
    # except where lanes are few, and then so are their links.
    path = dearest(cost_into) * min(len(nodes), 50) + holding.max() + dearest(retain_cost)
    first = np.zeros(cost_into.shape, bool)
    np.put_along_axis(first, np.argsort(cost_into, kind="stable")[:, :_FIRST_LANES], True, axis=1)
    first[0], first[:, 0] = True, True
    pairs = np.argwhere((first & (cost_into < ENDLESS)).T)
    rows = np.column_stack([np.arange(problem.periods).repeat(len(pairs)), np.tile(pairs, (problem.periods, 1))])
    tables = stocks.demand, stocks.most_kept, stocks.most_closing
    demand, most_kept, most_closing = (np.minimum(table[:, members], ENDLESS, order="C") for table in tables)
    return Terms(
        demand=demand,
        most_kept=most_kept,
        most_closing=most_closing,
        holding=holding,
        last_holding=holding - np.r_[0.0, stocks.refill[members]],
        shortage=shortage,
        cost_into=cost_into,
        first_lanes=np.ascontiguousarray(rows),
        lane_rows=np.tile([0, len(rows)], (len(demand), 1)),
        next_cheapest=cost_into.min(axis=1, where=~first, initial=ENDLESS),
        unlimited=not stocks.limited[product],
        retain_cost=float(retain_cost),
        breach_price=2 * (path * problem.periods + dearest(shortage) + dearest(stocks.refill)) + 1e4,
    )
