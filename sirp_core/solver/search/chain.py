"""One annealing chain, behind a plain face."""

from collections.abc import Sequence

import numpy as np

from sirp_core.arrays import Ints
from sirp_core.solver.schedule import Schedule
from sirp_core.solver.search.annealing import BEST, CURRENT, FOCUS, ITERATIONS, PENALTY, Walk, anneal, load
from sirp_core.solver.search.problem import PROHIBITIVE, Problem
from sirp_core.solver.search.reinsertion import empty_tables
from sirp_core.solver.search.state import empty_stocks, empty_tours

_NONE = 1e30


class Chain:
    def __init__(self, problem: Problem, seed: np.random.SeedSequence, start: Schedule | None = None) -> None:
        """Begin at `start`, or at a new solution whose sites lean towards a random choice of periods."""
        self.problem, self.random = problem, np.random.default_rng(seed)
        self._tours, self._saved_tours, best = (empty_tours(problem) for _ in range(3))
        self._stocks, self._saved_stocks, self._tables = (
            empty_stocks(problem),
            empty_stocks(problem),
            empty_tables(problem),
        )
        nodes, periods = problem.most.shape
        self._walk = Walk(
            figures=np.array([2 * PROHIBITIVE, _NONE, _NONE, 0.0, nodes - 1]),
            best_nodes=best.nodes,
            best_stops=best.stops,
            best_quantity=np.zeros((nodes, periods)),
            focus=np.arange(1, nodes),
            most_tours=problem.vehicles + 1,
            chosen=np.zeros(nodes, np.int64),
            taken=np.zeros(nodes, bool),
            rng=seed.generate_state(1, np.uint64) | np.uint64(1),
        )
        self.work = 2e-4 + 1e-7 * problem.demand.size
        tables = self._tables
        if start is None:
            replan = np.arange(1, nodes)
            tables.day_bias[:] = 60 * self.random.random() * self.random.random(periods)
            tables.opening_share[:] = self.random.random(periods)
        else:
            for t, tours in enumerate(start.tours):
                for k, tour in enumerate(tours):
                    self._tours.nodes[t, k, 1 : len(tour) + 1], self._tours.stops[t, k] = tour, len(tour)
            self._stocks.quantity[1:] = start.quantity
            allowed = (problem.least[1:] - 1e-7 <= start.quantity) & (start.quantity <= problem.most[1:] + 1e-7)
            replan = 1 + np.flatnonzero(np.where(start.visited, ~allowed, problem.pinned[1:]).any(axis=1))
        load(problem, self._tours, self._stocks, tables.spare, tables.work, tables.generous)
        # Built at a prohibitive penalty, so that there is a plan within the vehicles from the outset.
        self.run(0.0, 0.0, replan)
        self._walk.figures[PENALTY] = 100.0

    def run(self, temperature: float, work: float, replan: Sequence[int] | Ints = ()) -> None:
        self._walk.chosen[: len(replan)] = replan
        solutions = (self._tours, self._stocks, self._saved_tours, self._saved_stocks)
        self.work += 5e-5 + anneal(
            self.problem, *solutions, self._tables, self._walk, float(temperature), float(work), len(replan)
        )

    @property
    def iterations(self) -> int:
        return int(self._walk.figures[ITERATIONS])

    def tours(self) -> list[tuple[int, Ints]]:
        """The period and the nodes of each current tour."""
        nodes, stops = self._tours.nodes, self._tours.stops
        return [(t, nodes[t, k, 1 : stops[t, k] + 1].astype(np.int64)) for t, k in np.argwhere(stops).tolist()]

    def force(self, nodes: Ints, focus: Ints, leave: int | None, join: int | None, pull: float) -> None:
        """Plan `nodes` anew, without their tours in period `leave`, and drawn by `pull` to new ones in `join`.

        Until `release`, moves start within `focus`, the tours left stay closed, and `best` counts from here.
        """
        walk, tables = self._walk, self._tables
        walk.focus[: len(focus)], walk.figures[FOCUS], walk.figures[BEST] = focus, len(focus), _NONE
        if leave is not None:
            walk.most_tours[leave] = sum(t == leave and not np.isin(tour, nodes).all() for t, tour in self.tours())
        if join is not None:
            tables.opening_share[join], tables.day_bias[join] = 0.0, -pull
        self.run(0.0, 0.0, nodes)

    def release(self) -> None:
        walk = self._walk
        walk.focus[:], walk.figures[FOCUS] = np.arange(1, len(walk.focus) + 1), len(walk.focus)
        walk.most_tours[:] = self.problem.vehicles + 1

    def snapshot(self) -> list[np.ndarray]:
        self.work += 1e-8 * self.problem.demand.size
        return [array.copy() for array in (*self._tours, *self._stocks, self._walk.figures[PENALTY : PENALTY + 1])]

    def restore(self, snapshot: list[np.ndarray]) -> None:
        for tours, stocks in ((self._tours, self._stocks), (self._saved_tours, self._saved_stocks)):
            arrays: list[np.ndarray] = [*tours, *stocks, self._walk.figures[PENALTY : PENALTY + 1]]
            for array, copy in zip(arrays, snapshot, strict=True):
                array[...] = copy

    @property
    def score(self) -> float:
        """The stand-in cost of `best`: comparable between chains, but not a plan's cost."""
        figures = self._walk.figures
        return float(figures[BEST] if figures[BEST] < _NONE else 1e12 + figures[CURRENT])

    def best(self) -> Schedule:
        """The cheapest solution that fits the vehicles; failing that, the current one."""
        walk = self._walk
        nodes, stops, quantity = walk.best_nodes, walk.best_stops, walk.best_quantity
        if walk.figures[BEST] >= _NONE:
            nodes, stops, quantity = self._tours.nodes, self._tours.stops, self._stocks.quantity
        tours = tuple(
            tuple(tuple(nodes[t, k, 1 : count + 1].tolist()) for k, count in enumerate(counts) if count)
            for t, counts in enumerate(stops)
        )
        return Schedule(tours, quantity[1:] * Schedule(tours, quantity[1:]).visited)
