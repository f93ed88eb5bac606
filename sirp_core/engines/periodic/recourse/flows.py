"""The recourse without call-outs, which falls apart into a flow for each product and scenario.

This gives the optimum and the duals of `model.stocks`. Where there are call-outs it is a relaxation.
"""

from concurrent.futures import Executor
from itertools import pairwise

import numpy as np

from sirp_core.engines.periodic.problem.nearest import nearest
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.recourse.flow_network import Answers, Terms, solve_flows
from sirp_core.engines.periodic.recourse.outcome import Outcome
from sirp_core.engines.periodic.recourse.simplex import ENDLESS
from sirp_core.model.arrays import Floats, Ints, Records

_WORK_A_STEP = 8e-9
_NEAR_LANES = 16
_PIECES = 10


class FlowRecourse:
    def __init__(self, problem: Problem, surcharge: Floats | None = None) -> None:
        """`surcharge` [origin, destination] is added to the price of each lane."""
        self._problem = problem
        lanes = problem.recourse.lane_cost if surcharge is None else problem.recourse.lane_cost + surcharge
        self._terms = [_terms(problem, product, lanes) for product in range(problem.products)]

    def solve(self, quantity: Floats, pool: Executor | None = None, lanes: Records | None = None) -> Outcome:
        """With `lanes`, rows of `TRANSFER` in order of scenario, no others are open."""
        problem, stocks = self._problem, self._problem.recourse
        count, periods = len(stocks.probability), problem.periods
        cost, depot_breach = np.zeros((count, problem.products)), np.zeros((count, problem.products, periods))
        slope, lost, retained, breach = np.zeros((4, count, *quantity.shape))
        edges = [count * piece // _PIECES for piece in range(_PIECES + 1)]
        transfers, steps = [], 0
        for product in range(problem.products):
            terms = self._terms[product] if lanes is None else self._restricted(product, lanes)
            members = problem.items.index[terms.node[1:], product]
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
            for moves, taken in parts:
                moves["origin"], moves["destination"] = terms.node[moves["origin"]], terms.node[moves["destination"]]
                moves["product"] = product
                transfers.append(moves)
                steps += taken
        moved = transfers[0] if len(transfers) == 1 else np.concatenate(transfers)
        return Outcome(cost, slope, lost, retained, breach, depot_breach, moved, steps * _WORK_A_STEP)

    def _restricted(self, product: int, lanes: Records) -> Terms:
        terms, place = self._terms[product], np.full(self._problem.site_count + 1, -1)
        place[terms.node] = np.arange(len(terms.holding))
        rows = np.column_stack([lanes["period"], place[lanes["origin"]], place[lanes["destination"]]])
        usable = (rows >= 0).all(axis=1)
        edges = np.searchsorted(lanes["scenario"][usable], np.arange(len(terms.demand) + 1))
        return terms._replace(
            first_lanes=np.ascontiguousarray(rows[usable]),
            lane_rows=np.column_stack([edges[:-1], edges[1:]]),
            near=np.zeros((len(terms.holding), 0), np.int64),
            from_district=np.zeros((len(terms.holding), 0)),
        )


def _terms(problem: Problem, product: int, lane_cost: Floats) -> Terms:
    stocks, districts = problem.recourse, _districts(problem.routing.cost, problem.items.nodes_with(product))
    nodes = np.concatenate([[0], *districts])
    members, places = problem.items.index[nodes[1:], product], np.arange(len(nodes))
    holding = np.r_[stocks.depot_holding[product], stocks.holding[members]]
    shortage = np.minimum(np.r_[np.inf, stocks.shortage[members]], ENDLESS)
    retain_cost = min(stocks.retain_cost, ENDLESS)

    def dearest(prices: Floats | float) -> float:
        return float(np.max(prices, where=np.less(prices, ENDLESS), initial=0.0))

    # A simple path has at most one lane a node, but long chains of the dearest lanes do not occur in an optimum
    # except where lanes are few, and then so are their links.
    path = dearest(lane_cost) * min(len(nodes), 50) + holding.max() + dearest(retain_cost)
    pairs = np.r_[np.c_[0 * places, places], np.c_[places, 0 * places]]
    pairs = pairs[np.isfinite(lane_cost[nodes[pairs[:, 0]], nodes[pairs[:, 1]]])]
    edges = np.cumsum([1, *map(len, districts)])
    near, near_cost, from_district = _lanes_into(lane_cost, nodes, edges)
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
        lane_cost=lane_cost,
        node=nodes,
        first_lanes=np.ascontiguousarray(rows),
        lane_rows=np.tile([0, len(rows)], (len(demand), 1)),
        near=near,
        near_cost=near_cost,
        district_edges=edges,
        from_district=from_district,
        unlimited=not stocks.limited[product],
        retain_cost=float(retain_cost),
        breach_price=2 * (path * problem.periods + dearest(shortage) + dearest(stocks.refill)) + 1e4,
    )


def _districts(cost: Floats, nodes: Ints) -> list[Ints]:
    """The nodes after the depot, by which of every so many of them they are nearest to."""
    sites = nodes[1:]
    district = cost[np.ix_(sites[:: int(len(sites) ** 0.5 / 2) + 1], sites)].argmin(axis=0) if len(sites) else sites
    return [sites[district == number] for number in np.unique(district)]


def _lanes_into(lane_cost: Floats, nodes: Ints, edges: Ints) -> tuple[Ints, Floats, Floats]:
    """`Terms.near`, `near_cost` and `from_district`, a few destinations at a time to spare memory."""
    parts = []
    for destinations in np.array_split(nodes, len(nodes) // 64 + 1):
        lanes = lane_cost[:, destinations][nodes[1:]].T.copy()
        near = nearest(lanes, _NEAR_LANES)
        near_cost = np.take_along_axis(lanes, near, axis=1)
        np.put_along_axis(lanes, near, np.inf, axis=1)
        parts.append((near + 1, near_cost, np.minimum.reduceat(lanes, edges[:-1] - 1, axis=1)))
    near, near_cost, from_district = map(np.concatenate, zip(*parts, strict=True))
    return near, near_cost, from_district
