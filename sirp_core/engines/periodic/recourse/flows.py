"""The recourse without call-outs, which falls apart into a flow for each product and scenario.

This gives the optimum and the duals of `formulation.stocks`. Where there are call-outs it is a relaxation.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sirp_core.engines.numerics import BREACH_TOLERANCE, INFINITE, NO_INDEX
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.recourse.flow_network import Answers, FlowData, solve_flows
from sirp_core.engines.tables import nearest
from sirp_core.model.arrays import Floats, Ints, Records
from sirp_core.model.instance import DEPOT

_WORK_A_STEP = 8e-9
_NEAR_LANES = 16
_JOBS = 10
_DEMANDS_WORTH_JOBS = 5000
_DESTINATIONS_AT_ONCE = 64
_LONGEST_CHAIN = 50
"""An optimum has long chains of the dearest lanes only where lanes are few, and then so are their links."""
_LEAST_BREACH_PRICE = 1e4


@dataclass(frozen=True, eq=False)
class Outcome:
    cost: Floats
    """[scenario, product], breaches charged."""
    slope: Floats
    """[scenario, item, period], as are the next three: a subgradient of the cost in the quantity delivered."""
    lost: Floats
    retained: Floats
    breach: Floats
    """Stock that is missing (positive) or has no room (negative), whatever is done."""
    depot_breach: Floats
    """[scenario, product, period]"""
    transfers: Records
    """Of `flow_network.TRANSFER`, between nodes."""
    work: float

    @property
    def worst_breach(self) -> Floats:
        """[scenario]"""
        return np.maximum(np.abs(self.breach).max(axis=(1, 2)), np.abs(self.depot_breach).max(axis=(1, 2)))

    @property
    def feasible(self) -> bool:
        return bool(self.worst_breach.max() <= BREACH_TOLERANCE)


class FlowRecourse:
    def __init__(self, problem: Problem, surcharge: Floats | None = None) -> None:
        """`surcharge` [origin, destination] is added to the price of each lane."""
        self._problem = problem
        lanes = problem.recourse.lane_cost if surcharge is None else problem.recourse.lane_cost + surcharge
        self._data = [_flow_data(problem, product, lanes) for product in range(problem.products)]

    def solve(self, quantity: Floats, pool: Executor | None = None, lanes: Records | None = None) -> Outcome:
        """The answer to `quantity` [item, period]. With `lanes`, transfers in order of scenario, no others are open."""
        problem = self._problem
        stocks = problem.recourse
        count = len(stocks.probability)
        cost = np.zeros((count, problem.products))
        depot_breach = np.zeros((count, problem.products, problem.periods))
        slope, lost, retained, breach = np.zeros((4, count, *quantity.shape))
        transfers = []
        steps = 0
        for product in range(problem.products):
            data = self._data[product] if lanes is None else self._restricted(product, lanes)
            members = problem.items.index[data.node[1:], product]
            delivered = np.zeros((len(members) + 1, problem.periods))
            delivered[1:] = quantity[members]
            inflow = delivered.copy()
            inflow[DEPOT] = stocks.depot_inflow[product] - delivered.sum(axis=0)
            inflow[1:, 0] += stocks.opening[members]
            answers = Answers(np.zeros(count), *np.zeros((4, count, *inflow.shape)))
            if pool and data.demand.size > _DEMANDS_WORTH_JOBS:
                spans = pairwise(count * job // _JOBS for job in range(_JOBS + 1))
                jobs = [pool.submit(solve_flows, data, inflow, delivered, *span, answers) for span in spans]
                parts = [job.result() for job in jobs]
            else:
                parts = [solve_flows(data, inflow, delivered, 0, count, answers)]
            cost[:, product] = answers.cost + stocks.refill[members] @ stocks.brim[members]
            depot_breach[:, product] = answers.breach[:, DEPOT]
            for table, by_place in zip((slope, lost, retained, breach), answers[1:], strict=True):
                table[:, members] = by_place[:, 1:]
            for moves, taken in parts:
                moves["origin"] = data.node[moves["origin"]]
                moves["destination"] = data.node[moves["destination"]]
                moves["product"] = product
                transfers.append(moves)
                steps += taken
        moved = transfers[0] if len(transfers) == 1 else np.concatenate(transfers)
        return Outcome(cost, slope, lost, retained, breach, depot_breach, moved, steps * _WORK_A_STEP)

    def _restricted(self, product: int, lanes: Records) -> FlowData:
        data = self._data[product]
        place = np.full(self._problem.site_count + 1, NO_INDEX)
        place[data.node] = np.arange(len(data.holding))
        rows = np.column_stack([lanes["period"], place[lanes["origin"]], place[lanes["destination"]]])
        usable = (rows != NO_INDEX).all(axis=1)
        edges = np.searchsorted(lanes["scenario"][usable], np.arange(len(data.demand) + 1))
        return data._replace(
            first_lanes=np.ascontiguousarray(rows[usable]),
            lane_rows=np.column_stack([edges[:-1], edges[1:]]),
            near=np.zeros((len(data.holding), 0), np.int64),
            from_district=np.zeros((len(data.holding), 0)),
        )


def _flow_data(problem: Problem, product: int, lane_cost: Floats) -> FlowData:
    stocks = problem.recourse
    districts = _districts(problem.routing.cost, problem.items.nodes_with(product))
    nodes = np.concatenate([[DEPOT], *districts])
    members = problem.items.index[nodes[1:], product]
    holding = np.r_[stocks.depot_holding[product], stocks.holding[members]]
    shortage = np.minimum(np.r_[np.inf, stocks.shortage[members]], INFINITE)
    retain_cost = min(stocks.retain_cost, INFINITE)

    def dearest(prices: Floats | float) -> float:
        return float(np.max(prices, where=np.less(prices, INFINITE), initial=0.0))

    path = dearest(lane_cost) * min(len(nodes), _LONGEST_CHAIN) + holding.max() + dearest(retain_cost)
    from_depot = np.c_[np.full(len(nodes), DEPOT), np.arange(len(nodes))]
    pairs = np.r_[from_depot, from_depot[:, ::-1]]
    pairs = pairs[np.isfinite(lane_cost[nodes[pairs[:, 0]], nodes[pairs[:, 1]]])]
    edges = np.cumsum([1, *map(len, districts)])
    near, near_cost, from_district = _lanes_into(lane_cost, nodes, edges)
    rows = np.column_stack([np.arange(problem.periods).repeat(len(pairs)), np.tile(pairs, (problem.periods, 1))])
    tables = stocks.demand, stocks.most_kept, stocks.most_closing
    demand, most_kept, most_closing = (np.minimum(table[:, members], INFINITE, order="C") for table in tables)
    return FlowData(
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
        breach_price=2 * (path * problem.periods + dearest(shortage) + dearest(stocks.refill)) + _LEAST_BREACH_PRICE,
    )


def _districts(cost: Floats, nodes: Ints) -> list[Ints]:
    """The nodes after the depot, by which of every so many of them they are nearest to."""
    sites = nodes[1:]
    district = cost[np.ix_(sites[:: int(len(sites) ** 0.5 / 2) + 1], sites)].argmin(axis=0) if len(sites) else sites
    return [sites[district == number] for number in np.unique(district)]


def _lanes_into(lane_cost: Floats, nodes: Ints, edges: Ints) -> tuple[Ints, Floats, Floats]:
    """`FlowData.near`, `near_cost` and `from_district`, a few destinations at a time to spare memory."""
    parts = []
    for destinations in np.array_split(nodes, len(nodes) // _DESTINATIONS_AT_ONCE + 1):
        lanes = lane_cost[:, destinations][nodes[1:]].T.copy()
        near = nearest(lanes, _NEAR_LANES)
        near_cost = np.take_along_axis(lanes, near, axis=1)
        np.put_along_axis(lanes, near, np.inf, axis=1)
        parts.append((near + 1, near_cost, np.minimum.reduceat(lanes, edges[:-1] - 1, axis=1)))
    near, near_cost, from_district = map(np.concatenate, zip(*parts, strict=True))
    return near, near_cost, from_district
