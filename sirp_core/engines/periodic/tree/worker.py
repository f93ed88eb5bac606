"""Solving nodes of the tree: cut, then prune or branch. Each thread has a worker with an LP of its own."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.budget import Budget, OutOfTimeError
from sirp_core.engines.periodic.formulation.highs import NumericalError
from sirp_core.engines.periodic.formulation.rows import NO_ROWS, Rows, stack
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.pricing import Priced, Pricer
from sirp_core.engines.periodic.tree.branching import PseudoCosts
from sirp_core.engines.periodic.tree.cuts.pool import Pool
from sirp_core.engines.periodic.tree.cuts.row_buffer import empty_buffer
from sirp_core.engines.periodic.tree.l_shaped import LShapedCuts
from sirp_core.engines.periodic.tree.lp.lazy_lp import LazyLP, Point, WarmStart
from sirp_core.engines.periodic.tree.master import Master
from sirp_core.model.arrays import Floats, Ints

_WHOLE = 1e-7
_LEAST_VIOLATION = 0.05
"""At a fractional point, in visits: weaker cuts cost more LP time than they save."""
_LEAST_DISTANCE = 0.01
"""Likewise, from the point to a lot-sizing row."""
_NEED_CUTS, _ROOT_NEED_CUTS, _ENOUGH_KNOWN = 8, 20, 3
"""How many a round adds. Below the root none are sought if the pool had so many cuts to give."""
_TAILING_OFF, _ROOT_TAILING_OFF = (1, 0.2), (5, 0.01)
"""Cutting stops when so many rounds close less than this share of what separates the node from the cutoff."""
_WORTH_A_CUT, _WORTH_A_ROOT_CUT = 0.05, 0.01
"""The share of the same by which the recourse must be underestimated: optimality cuts are dense."""


@dataclass(frozen=True, eq=False)
class Node:
    bound: float
    branches: tuple[tuple[int, float, float], ...] = ()
    """Column, lower bound, upper bound; later ones are tighter."""
    fixed: NDArray[np.uint8] | None = None
    """Packed bits [at its lower or upper bound, column]: what reduced costs have settled."""
    step: tuple[int, bool, float] | None = None
    """The last branch, for the pseudo-costs: the column, whether up, and how far."""
    warm_start: WarmStart | None = None
    """Where its parent's LP ended."""


class Worker:
    def __init__(self, master: Master, pricer: Pricer, budget: Budget, cutoff_of: Callable[[float], float]) -> None:
        self._master, self._pricer, self.budget, self._cutoff_of = master, pricer, budget, cutoff_of
        columns = len(master.matrices.cost)
        self.lp = LazyLP(master.matrices, master.optional, master.initial, budget)
        self.pseudo_costs = PseudoCosts(columns)
        self._lot_sizing, self.pool = Pool(master.lazy_rows), Pool()
        self._l_shaped, self._buffer = LShapedCuts(master, pricer.flows, budget), empty_buffer(columns)
        self._warm_start: WarmStart | None = None
        self._turn = 0
        self.cutoff = np.inf
        self.floor = np.inf
        """The least bound of all that has been pruned."""
        self.bound = -np.inf
        """Of the node in hand."""
        self.found: Priced | None = None
        self.hint: Schedule | None = None
        """Routes whose quantities are worth optimising."""
        self.new_cuts: list[Rows] = []
        self.counts: Counter[str] = Counter()

    def solve(self, node: Node) -> list[Node]:
        """The node's children, the more promising last."""
        self.bound = node.bound
        try:
            children = self._solve(node) if node.bound < self.cutoff else []
        except OutOfTimeError:
            raise
        except Exception:  # whatever it was, the node's bound so far stands, and the search goes on
            self.counts["abandoned_nodes"] += 1
            children = []
        if not children:
            self.floor = min(self.floor, self.bound)
        return children

    def _solve(self, node: Node) -> list[Node]:
        self.counts["nodes"] += 1
        self._enter(node)
        point = self._cut(node)
        if node.step:
            self.pseudo_costs.observe(*node.step, min(self.bound, self.cutoff, 1.1 * node.bound + 1) - node.bound)
        if point is None:
            return []
        fractional = self._fractional(point.x, *self._master.routes.decisions, *self._master.details)
        warm_start = self._warm_start = self.lp.warm_start()
        column, up_first = self.pseudo_costs.choose(self.lp, point, fractional, self.cutoff)
        x, parent = point.x[column], Node(self.bound, node.branches, self._fix(node, point), warm_start=warm_start)
        down = replace(
            parent, branches=(*node.branches, (column, -np.inf, np.floor(x))), step=(column, False, x - np.floor(x))
        )
        up = replace(
            parent, branches=(*node.branches, (column, np.ceil(x), np.inf)), step=(column, True, np.ceil(x) - x)
        )
        return [down, up] if up_first else [up, down]

    def _enter(self, node: Node) -> None:
        matrices = self._master.matrices
        lower, upper = matrices.lower.copy(), matrices.upper.copy()
        if node.fixed is not None:
            at_lower, at_upper = np.unpackbits(node.fixed, axis=1, count=len(lower)).view(bool)
            lower, upper = np.where(at_upper, upper, lower), np.where(at_lower, lower, upper)
        for column, least, most in node.branches:
            lower[column], upper[column] = max(lower[column], least), min(upper[column], most)
        self.lp.set_bounds(lower, upper)
        if node.warm_start is not None and node.warm_start is not self._warm_start:
            self.lp.resume(node.warm_start)
        self._warm_start = None

    def _cut(self, node: Node) -> Point | None:
        """Add cuts while they pay. Returns a fractional point to branch on, or None if the node is done with."""
        history: list[float] = []
        patience, tail = _TAILING_OFF if node.branches else _ROOT_TAILING_OFF
        while True:
            point = self.lp.solve(self.cutoff)
            self.bound = max(self.bound, point.value if isinstance(point, Point) else point)
            if not isinstance(point, Point) or self.bound >= self.cutoff:
                return None
            self.lp.tidy()
            room = min(self.cutoff - point.value, 0.1 * abs(point.value))
            history.append(point.value)
            routed = not len(self._fractional(point.x, *self._master.routes.decisions))
            whole = routed and not len(self._fractional(point.x, *self._master.details))
            if not routed and len(history) > patience and history[-1] - history[-1 - patience] < tail * room:
                return point
            cuts = self._separate(point.x, routed, whole, room, at_root=not node.branches)
            if not cuts.size:
                return None if whole else point
            if len(history) > 500:
                raise NumericalError("the cuts do not converge")
            self.lp.add(cuts)

    def _separate(self, x: Floats, routed: bool, whole: bool, room: float, at_root: bool) -> Rows:
        master, least = self._master, 1e-8 if routed else _LEAST_VIOLATION
        self.budget.work += master.routes.separate(x, least, self._buffer)
        routes = self._buffer.rows()
        if routed and routes.size:
            routes = routes.take(np.flatnonzero(routes.activity(x) < routes.lower - 1.5e-7))
        self.counts["route_cuts"] += routes.size
        self.budget.work += 2e-4 + self._lot_sizing.work + self.pool.work
        known = self.pool.broken(x, 1e-7 if routed else 1e-3, 10)
        cuts = stack([routes, self._lot_sizing.broken(x, _LEAST_DISTANCE, 2 * master.visit.size // 3 + 10), known])
        if not routed and (at_root or known.size < _ENOUGH_KNOWN):
            cuts = stack([cuts, self._need_cuts(x, at_root)])
        if routed:
            if cuts.size:
                return cuts
            if schedule := master.routes.schedule(x):
                if (cuts := master.routes.against(schedule)).size:
                    return self._keep(cuts, "duration_cuts")
                self._consider(schedule, whole)
        elif known.size or (at_root and cuts.size > master.visit.size / 4):
            return cuts
        if not len(master.estimates) or self.bound >= self.cutoff:
            return cuts
        lifted = master.scenario_lot_sizing is not None and not routed and at_root
        found = self._l_shaped.separate(x, lifted)
        worthwhile = whole or found.shortfall > (_WORTH_A_ROOT_CUT if at_root else _WORTH_A_CUT) * room
        optimality = found.optimality if worthwhile else NO_ROWS
        return stack(
            [cuts, self._keep(found.feasibility, "feasibility_cuts"), self._keep(optimality, "optimality_cuts")]
        )

    def _need_cuts(self, x: Floats, at_root: bool) -> Rows:
        self._turn += 1
        for stocks in self._master.balances:
            self.budget.work += self._master.routes.separate_needs(stocks, x, at_root, self._turn, self._buffer)
        deepest = Pool(self._buffer.rows()).broken(x, 1e-3, _ROOT_NEED_CUTS if at_root else _NEED_CUTS)
        return self._keep(deepest, "need_cuts")

    def _keep(self, cuts: Rows, family: str) -> Rows:
        if cuts.size:
            self.counts[family] += cuts.size
            self.pool.add(cuts)
            self.new_cuts.append(cuts)
        return cuts

    def _consider(self, schedule: Schedule, whole: bool) -> None:
        if not whole:
            self.hint = schedule
            return
        priced = self._pricer.price_exactly(schedule)
        self.budget.work += priced.outcome.work + 5e-4
        if priced.outcome.feasible and self._cutoff_of(priced.cost) < self.cutoff:
            self.found, self.cutoff = priced, self._cutoff_of(priced.cost)

    def _fix(self, node: Node, point: Point) -> NDArray[np.uint8]:
        """Settle the integer columns that cannot leave their first bounds without passing the cutoff."""
        matrices, lp, reduced = self._master.matrices, self.lp, point.reduced_cost
        dear = matrices.integer & (np.abs(reduced) >= self.cutoff - point.value) & (lp.lower < lp.upper)
        fixed = np.stack(
            [dear & (reduced > 0) & (lp.lower == matrices.lower), dear & (reduced < 0) & (lp.upper == matrices.upper)]
        )
        self.floor = min(self.floor, point.value + np.abs(reduced[dear]).min(initial=np.inf))
        packed = np.packbits(fixed, axis=1)
        return packed if node.fixed is None else packed | node.fixed

    @staticmethod
    def _fractional(x: Floats, *classes: Ints) -> Ints:
        """The fractional columns of the first class that has any."""
        off = np.abs(x - np.round(x)) > _WHOLE
        return next((columns[off[columns]] for columns in classes if off[columns].any()), classes[0][:0])
