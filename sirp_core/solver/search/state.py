"""A solution under search, and its undoing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.solver.compiling import kernel
from sirp_core.solver.search.problem import PROHIBITIVE, Problem

SLACK = 1e-8


class Tours(NamedTuple):
    nodes: NDArray[np.int32]
    """[period, vehicle, position], with the depot at both ends."""
    stops: Ints
    load: Floats
    travel: Floats
    minutes: Floats
    vehicle: Ints
    """[period, node]; -1 where there is no visit."""
    changed: Flags
    """[period, vehicle]: differs from the saved copy."""


class Stocks(NamedTuple):
    quantity: Floats
    """[node, period]. A site taken out of the tours keeps its quantities, and lends from them, until it is put back."""
    cost: Floats
    closing: Floats
    """[node, period, scenario]"""
    lent: Floats
    received: Floats
    borrowed: Floats
    """[node, lender's rank, period, scenario]"""
    loan_cost: Floats
    """[node, lender's rank]; 0 when nothing is borrowed."""
    changed: Ints
    """A count, then the nodes that differ from the saved copy."""
    marks: Ints
    """[node]: 1 if its stock has changed, 2 if its borrowing has too."""


def empty_tours(problem: Problem) -> Tours:
    nodes, periods = problem.most.shape
    shape = (periods, max(int(problem.vehicles.max()), 1))
    return Tours(
        np.zeros((*shape, nodes + 1), np.int32),
        np.zeros(shape, np.int64),
        np.zeros(shape),
        np.zeros(shape),
        np.zeros(shape),
        np.full((periods, nodes), -1),
        np.zeros(shape, bool),
    )


def empty_stocks(problem: Problem) -> Stocks:
    nodes, periods, scenarios = shape = problem.demand.shape
    return Stocks(
        np.zeros((nodes, periods)),
        np.zeros(nodes),
        np.zeros(shape),
        np.zeros(shape),
        np.zeros(shape),
        np.zeros((*problem.lenders.shape, periods, scenarios)),
        np.zeros(problem.lenders.shape),
        np.zeros(nodes + 1, np.int64),
        np.zeros(nodes, np.int64),
    )


@kernel
def uniform(rng: NDArray[np.uint64]) -> float:
    """A number in [0, 1), by xorshift: each chain has its own stream, whichever thread runs it."""
    x = rng[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    rng[0] = x
    return np.int64(x >> np.uint64(11)) * 2.0**-53


@kernel
def below(rng: NDArray[np.uint64], bound: int) -> int:
    return int(uniform(rng) * bound)


@kernel
def mark(stocks: Stocks, node: int, level: int) -> None:
    if not stocks.marks[node]:
        stocks.changed[0] += 1
        stocks.changed[stocks.changed[0]] = node
    stocks.marks[node] = max(stocks.marks[node], level)


@kernel
def copy_tours(source: Tours, target: Tours, changed: Flags) -> None:
    for t in range(changed.shape[0]):
        for k in range(changed.shape[1]):
            if changed[t, k]:
                for position in range(1, target.stops[t, k] + 1):
                    target.vehicle[t, target.nodes[t, k, position]] = -1
        for k in range(changed.shape[1]):
            if changed[t, k]:
                for position in range(1, source.stops[t, k] + 2):
                    node = target.nodes[t, k, position] = source.nodes[t, k, position]
                    target.vehicle[t, node] = k
                target.stops[t, k], target.load[t, k] = source.stops[t, k], source.load[t, k]
                target.travel[t, k], target.minutes[t, k] = source.travel[t, k], source.minutes[t, k]
                changed[t, k] = False


@kernel
def copy_stocks(source: Stocks, target: Stocks, changed: Ints, marks: Ints) -> None:
    _, ranks, periods, scenarios = source.borrowed.shape
    for index in range(1, changed[0] + 1):
        i = changed[index]
        target.cost[i] = source.cost[i]
        for t in range(periods):
            target.quantity[i, t] = source.quantity[i, t]
            for s in range(scenarios):
                target.closing[i, t, s], target.lent[i, t, s] = source.closing[i, t, s], source.lent[i, t, s]
        if marks[i] == 2 and ranks:
            for t in range(periods):
                for s in range(scenarios):
                    target.received[i, t, s] = source.received[i, t, s]
            for m in range(ranks):
                if source.loan_cost[i, m] or target.loan_cost[i, m]:
                    target.loan_cost[i, m] = source.loan_cost[i, m]
                    for t in range(periods):
                        for s in range(scenarios):
                            target.borrowed[i, m, t, s] = source.borrowed[i, m, t, s]
        marks[i] = 0
    changed[0] = 0


@kernel
def driving(problem: Problem, tours: Tours) -> tuple[float, float]:
    """What the tours cost, and by how much they overload the vehicles and overdraw the depot."""
    cost, overload, overdraft, shipped = 0.0, 0.0, 0.0, 0.0
    for t in range(len(problem.vehicles)):
        for k in range(problem.vehicles[t]):
            if tours.stops[t, k]:
                cost += tours.travel[t, k] + problem.fixed_cost
                cost += PROHIBITIVE * (tours.minutes[t, k] > problem.max_minutes)
                overload += max(tours.load[t, k] - problem.capacity - SLACK, 0.0)
                shipped += tours.load[t, k]
        overdraft = max(overdraft, shipped - problem.available[t] - SLACK)
    return cost, overload + overdraft
