"""One annealing chain, behind a plain face."""

import os

import numpy as np

from sirp_core.arrays import Flags
from sirp_core.schedule import Schedule
from sirp_core.search.annealing import BEST, CURRENT, Walk, anneal
from sirp_core.search.problem import Problem
from sirp_core.search.reinsertion import empty_tables
from sirp_core.search.state import empty_stocks, empty_tours

KNOBS = np.array(eval(os.environ.get("KNOBS", "[0.002, 0.5, 0.5, 12, 0.1, 0.2, 0.1, 0.1]")), dtype=float)


class Chain:
    def __init__(self, problem: Problem, seed: np.random.SeedSequence) -> None:
        self._problem = problem
        self._random = np.random.default_rng(seed)
        self._tables = empty_tables(problem)
        nodes = len(problem.cost)
        tours = empty_tours(problem)
        self._walk = Walk(
            figures=np.array([100.0, 1e30, 1e30, 0.0]),
            best_nodes=tours.nodes,
            best_stops=tours.stops,
            best_quantity=np.zeros(problem.most.shape),
            chosen=np.zeros(nodes, np.int64),
            taken=np.zeros(nodes, bool),
            rng=seed.generate_state(1, np.uint64) | np.uint64(1),
            knobs=KNOBS,
        )

    def restart(self, start: Schedule | None = None) -> None:
        """Continue from `start`, or from a new solution whose sites lean towards a random choice of periods."""
        problem, tables = self._problem, self._tables
        self._tours, self._saved_tours = empty_tours(problem), empty_tours(problem)
        self._stocks, self._saved_stocks = empty_stocks(problem), empty_stocks(problem)
        self._walk.figures[BEST] = 1e30
        if start is None:
            replan = np.ones(len(problem.cost), bool)
            tables.day_bias[:] = 60 * self._random.random() * self._random.random(len(tables.day_bias))
            tables.opening_share[:] = self._random.random(len(tables.day_bias))
        else:
            for t, tours in enumerate(start.tours):
                for k, tour in enumerate(tours):
                    self._tours.nodes[t, k, 1 : len(tour) + 1], self._tours.stops[t, k] = tour, len(tour)
            self._stocks.quantity[1:] = start.quantity
            allowed = (problem.least[1:] - 1e-7 <= start.quantity) & (start.quantity <= problem.most[1:] + 1e-7)
            replan = np.r_[False, np.where(start.visited, ~allowed, problem.pinned[1:]).any(axis=1)]
        self._anneal(0.0, 0.0, replan)
        tables.day_bias[:], tables.opening_share[:] = 0.0, 1.0

    def run(self, temperature: float, work: float) -> float:
        return self._anneal(temperature, work, np.zeros(0, bool))

    def _anneal(self, temperature: float, work: float, replan: Flags) -> float:
        solutions = (self._tours, self._stocks, self._saved_tours, self._saved_stocks)
        return anneal(self._problem, *solutions, self._tables, self._walk, float(temperature), float(work), replan)

    @property
    def score(self) -> float:
        """The stand-in cost of `best`: comparable between chains, but not a plan's cost."""
        figures = self._walk.figures
        return float(figures[BEST] if figures[BEST] < 1e30 else 1e12 + figures[CURRENT])

    def best(self) -> Schedule:
        """The cheapest solution since the restart that fits the vehicles; failing that, the current one."""
        walk = self._walk
        nodes, stops, quantity = walk.best_nodes, walk.best_stops, walk.best_quantity
        if walk.figures[BEST] >= 1e30:
            nodes, stops, quantity = self._tours.nodes, self._tours.stops, self._stocks.quantity
        tours = tuple(
            tuple(tuple(nodes[t, k, 1 : count + 1].tolist()) for k, count in enumerate(counts) if count)
            for t, counts in enumerate(stops)
        )
        return Schedule(tours, quantity[1:] * Schedule(tours, quantity[1:]).visited)
