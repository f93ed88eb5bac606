"""Solving nodes of the tree: cut, then prune or branch. Each thread has a worker with an LP of its own.

A node's *room* is what separates its bound from the cutoff. Thresholds are shares of it, or are in scaled units, so no
choice depends on the user's currency.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.budget import Budget
from sirp_core.engines.highs import NumericalError
from sirp_core.engines.numerics import LOAD_TOLERANCE, LP_TOLERANCE
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.pricing import Priced, Pricer
from sirp_core.engines.periodic.tree.benders import BendersSeparator
from sirp_core.engines.periodic.tree.cuts.pool import CutPool, empty_buffer
from sirp_core.engines.periodic.tree.lp import Branch, MasterLP, Solution, WarmStart
from sirp_core.engines.periodic.tree.master import Master
from sirp_core.engines.rows import NO_ROWS, Rows, stack
from sirp_core.model.arrays import Floats, Ints


class _Effort(NamedTuple):
    """How hard a node is cut."""

    rounds: int
    tailing_off: float
    """Cutting stops when so many `rounds` close less than this share of the room."""
    need_cuts: int
    """The most that a round adds."""
    underestimate: float
    """The share of the room by which the recourse must be underestimated for optimality cuts, which are dense."""


_AT_ROOT = _Effort(rounds=5, tailing_off=0.01, need_cuts=20, underestimate=0.01)
_BELOW_ROOT = _Effort(rounds=1, tailing_off=0.2, need_cuts=8, underestimate=0.05)
_MOST_ROOM = 0.1
"""As a share of the bound, for when the best plan is poor or missing."""
_MOST_ROUNDS = 500

_LEAST_VIOLATION = 0.05
"""Of a route cut at a fractional point, in visits: weaker cuts cost more LP time than they save."""
_LOT_SIZING_DISTANCE, _CUT_DISTANCE = 0.01, 1e-3
"""Likewise, from the point to a lot-sizing row, and to any other cut."""
_SURELY_BROKEN = 1.5 * LP_TOLERANCE
"""The LP would not move for a cut that is broken by less."""
_POOL_CUTS, _ENOUGH_POOL_CUTS = 10, 3
"""The most that a round takes from the pool. Below the root, the second number spares the search for need cuts."""
_LOT_SIZING_CUTS, _BUSY_ROOT = 2 / 3, 1 / 4
"""For each possible visit: the most that a round adds, and the cuts that spare the root its Benders cuts."""
_WORK_A_ROUND, _WORK_A_PLAN = 2e-4, 5e-4

_RELIABLE = 2
"""Observations in each direction after which a column's pseudo-costs are trusted."""
_PROBES, _PROBE_PIVOTS = 4, 20
"""Strong branching: the most columns that it tries at a node, and the pivots that each try gets."""
_LEAST_STEP, _LEAST_RISE = 0.01, 1e-3
"""Smaller steps of a column, and rises of the bound, say nothing."""
_DOWN, _UP = range(2)


@dataclass(frozen=True, eq=False)
class Node:
    bound: float
    branches: tuple[Branch, ...] = ()
    fixed: NDArray[np.uint8] | None = None
    """Packed bits [at its lower or upper bound, column]: what reduced costs have settled."""
    step: float = 0.0
    """How far the last branch moves its column from the parent's solution; 0 if that is not known."""
    warm_start: WarmStart | None = None
    """Where its parent's LP ended."""


class PseudoCosts:
    """How much the bound has risen for each unit by which a column was pushed down or up."""

    def __init__(self, columns: int) -> None:
        self.totals = np.zeros((2, 2, columns))
        """[rises or observations, down or up, column]"""

    def observe(self, column: int, step: float, rise: float) -> None:
        self.totals[:, _UP if step > 0 else _DOWN, column] += (max(rise, 0.0) / max(abs(step), _LEAST_STEP), 1)

    def choose(self, lp: MasterLP, solution: Solution, columns: Ints, room: float) -> tuple[int, bool]:
        """Reliability branching: the best of these fractional columns, and whether to go up first."""
        x = solution.x[columns]
        steps = np.array([np.floor(x), np.ceil(x)]) - x
        rises, counts = self.totals[:, :, columns]
        usual = (rises.sum() + 1) / (counts.sum() + 1)
        rise = np.where(counts > 0, rises / np.maximum(counts, 1), usual) * np.abs(steps)
        ranked = np.argsort(-_product_score(rise), kind="stable")
        unreliable = ranked[counts[:, ranked].min(axis=0) < _RELIABLE][:_PROBES]
        if len(columns) > 1 and len(unreliable):
            branches = [branch for k in unreliable for branch in _branches(lp, columns[k], x[k])]
            estimates = lp.probe(branches, _PROBE_PIVOTS).reshape(-1, 2).T
            rise[:, unreliable] = np.minimum(estimates - solution.bound, room)
            for k in unreliable:
                for direction in (_DOWN, _UP):
                    self.observe(columns[k], steps[direction, k], rise[direction, k])
        best = int(np.argmax(_product_score(rise)))
        return int(columns[best]), bool(rise[_UP, best] <= rise[_DOWN, best])


class Worker:
    def __init__(self, master: Master, pricer: Pricer, budget: Budget, cutoff_of: Callable[[float], float]) -> None:
        columns = len(master.matrices.cost)
        self._master = master
        self._pricer = pricer
        self._cutoff_of = cutoff_of
        self._lp = MasterLP(master.matrices, master.optional, master.initial, budget)
        self._lot_sizing = CutPool(master.lot_sizing_rows)
        self._benders = BendersSeparator(master, pricer.flows, budget)
        self._buffer = empty_buffer(columns)
        self._warm_start: WarmStart | None = None
        """Where the LP stands."""
        self._need_rounds = 0
        self.budget = budget
        self.pseudo_costs = PseudoCosts(columns)
        self.pool = CutPool()
        self.cutoff = np.inf
        self.least_pruned = np.inf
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
        except NumericalError:  # the node's bound so far stands
            self.counts["abandoned_nodes"] += 1
            children = []
        if not children:
            self.least_pruned = min(self.least_pruned, self.bound)
        return children

    def _solve(self, node: Node) -> list[Node]:
        self.counts["nodes"] += 1
        self._enter(node)
        solution = self._cut(node)
        if node.step:
            rise = min(self.bound - node.bound, self._room(node.bound))
            self.pseudo_costs.observe(node.branches[-1].column, node.step, rise)
        if solution is None:
            return []
        self._warm_start = self._lp.warm_start(solution)
        fractional = _fractional(solution.x, self._master.routes.decisions + self._master.details)
        column, up_first = self.pseudo_costs.choose(self._lp, solution, fractional, self._room(solution.bound))
        x = solution.x[column]
        down, up = _branches(self._lp, column, x)
        child = Node(self.bound, fixed=self._fix_by_reduced_costs(node, solution), warm_start=self._warm_start)
        children = [
            replace(child, branches=(*node.branches, down), step=down.upper - x),
            replace(child, branches=(*node.branches, up), step=up.lower - x),
        ]
        return children if up_first else children[::-1]

    def _room(self, bound: float) -> float:
        return min(self.cutoff - bound, _MOST_ROOM * abs(bound))

    def _enter(self, node: Node) -> None:
        matrices = self._master.matrices
        lower = matrices.lower.copy()
        upper = matrices.upper.copy()
        if node.fixed is not None:
            at_lower, at_upper = np.unpackbits(node.fixed, axis=1, count=len(lower)).view(bool)
            lower[at_upper] = matrices.upper[at_upper]
            upper[at_lower] = matrices.lower[at_lower]
        for column, least, most in node.branches:
            lower[column] = max(lower[column], least)
            upper[column] = min(upper[column], most)
        self._lp.set_bounds(lower, upper)
        if node.warm_start is not None and node.warm_start is not self._warm_start:
            self._lp.resume(node.warm_start)
        self._warm_start = None

    def _cut(self, node: Node) -> Solution | None:
        """Add cuts while they pay. Returns a fractional solution to branch on, or None if the node is done with."""
        effort = _BELOW_ROOT if node.branches else _AT_ROOT
        bounds: list[float] = []
        for _ in range(_MOST_ROUNDS):
            solution = self._lp.solve(self.cutoff)
            self.bound = max(self.bound, solution.bound if isinstance(solution, Solution) else solution)
            if not isinstance(solution, Solution) or self.bound >= self.cutoff:
                return None
            self._lp.drop_idle()
            self.budget.work += _WORK_A_ROUND + self._lot_sizing.work + self.pool.work
            room = self._room(solution.bound)
            bounds.append(solution.bound)
            if not len(_fractional(solution.x, self._master.routes.decisions)):
                whole = not len(_fractional(solution.x, self._master.details))
                cuts = self._separate_whole_routes(solution.x, whole, effort.underestimate * room)
                if whole and not cuts.size:
                    return None
            elif len(bounds) > effort.rounds and bounds[-1] - bounds[-1 - effort.rounds] < effort.tailing_off * room:
                return solution
            else:
                cuts = self._separate_fractional(solution.x, effort, room)
            if not cuts.size:
                return solution
            self._lp.add(cuts)
        raise NumericalError("the cuts do not converge")

    def _separate_whole_routes(self, x: Floats, whole: bool, underestimate: float) -> Rows:
        """No broken rule may be missed here. `whole` says that the lots and call-outs are whole too."""
        routes = self._master.routes
        cuts = self._route_cuts(x, LOAD_TOLERANCE)
        cuts = cuts.take(np.flatnonzero(cuts.activity(x) < cuts.lower - _SURELY_BROKEN))
        cuts = stack([cuts, self._lot_sizing_cuts(x), self.pool.broken(x, LP_TOLERANCE, _POOL_CUTS)])
        if cuts.size:
            return cuts
        if schedule := routes.schedule(x):
            if (cuts := routes.duration_cuts(schedule)).size:
                return self._keep(cuts, "duration_cuts")
            if whole:
                self._consider(schedule)
            else:
                self.hint = schedule
        return self._benders_cuts(x, -np.inf if whole else underestimate, lifted=False)

    def _separate_fractional(self, x: Floats, effort: _Effort, room: float) -> Rows:
        """The dearer families are tried only where the cheaper ones give little."""
        at_root = effort is _AT_ROOT
        pooled = self.pool.broken(x, _CUT_DISTANCE, _POOL_CUTS)
        cuts = stack([self._route_cuts(x, _LEAST_VIOLATION), self._lot_sizing_cuts(x), pooled])
        if at_root or pooled.size < _ENOUGH_POOL_CUTS:
            cuts = stack([cuts, self._need_cuts(x, effort)])
        if pooled.size or (at_root and cuts.size > _BUSY_ROOT * self._master.visit.size):
            return cuts
        lifted = at_root and self._master.scenario_lot_sizing is not None
        return stack([cuts, self._benders_cuts(x, effort.underestimate * room, lifted)])

    def _route_cuts(self, x: Floats, least: float) -> Rows:
        self.budget.work += self._master.routes.separate(x, least, self._buffer)
        cuts = self._buffer.take_rows()
        self.counts["route_cuts"] += cuts.size
        return cuts

    def _lot_sizing_cuts(self, x: Floats) -> Rows:
        most = _POOL_CUTS + int(_LOT_SIZING_CUTS * self._master.visit.size)
        return self._lot_sizing.broken(x, _LOT_SIZING_DISTANCE, most)

    def _need_cuts(self, x: Floats, effort: _Effort) -> Rows:
        routes = self._master.routes
        self._need_rounds += 1
        for stocks in self._master.balances:
            self.budget.work += routes.separate_needs(stocks, x, effort is _AT_ROOT, self._need_rounds, self._buffer)
        deepest = CutPool(self._buffer.take_rows()).broken(x, _CUT_DISTANCE, effort.need_cuts)
        return self._keep(deepest, "need_cuts")

    def _benders_cuts(self, x: Floats, underestimate: float, lifted: bool) -> Rows:
        """Optimality cuts are among them only if the recourse is underestimated by more than that."""
        if not len(self._master.estimates) or self.bound >= self.cutoff:
            return NO_ROWS
        found = self._benders.separate(x, lifted)
        cuts = self._keep(found.feasibility, "feasibility_cuts")
        if found.underestimate > underestimate:
            cuts = stack([cuts, self._keep(found.optimality, "optimality_cuts")])
        return cuts

    def _keep(self, cuts: Rows, family: str) -> Rows:
        if cuts.size:
            self.counts[family] += cuts.size
            self.pool.add(cuts)
            self.new_cuts.append(cuts)
        return cuts

    def _consider(self, schedule: Schedule) -> None:
        priced = self._pricer.price_exactly(schedule)
        self.budget.work += priced.outcome.work + _WORK_A_PLAN
        if priced.outcome.feasible and self._cutoff_of(priced.cost) < self.cutoff:
            self.found = priced
            self.cutoff = self._cutoff_of(priced.cost)

    def _fix_by_reduced_costs(self, node: Node, solution: Solution) -> NDArray[np.uint8]:
        """Settle the integer columns that cannot leave their first bounds without passing the cutoff."""
        matrices = self._master.matrices
        lp = self._lp
        reduced = solution.reduced_cost
        dear = matrices.integer & (np.abs(reduced) >= self.cutoff - solution.bound) & (lp.lower < lp.upper)
        at_lower = dear & (reduced > 0) & (lp.lower == matrices.lower)
        at_upper = dear & (reduced < 0) & (lp.upper == matrices.upper)
        self.least_pruned = min(self.least_pruned, solution.bound + np.abs(reduced[dear]).min(initial=np.inf))
        packed = np.packbits([at_lower, at_upper], axis=1)
        return packed if node.fixed is None else packed | node.fixed


def _fractional(x: Floats, classes: tuple[Ints, ...]) -> Ints:
    """The fractional columns of the first class that has any."""
    off = np.abs(x - np.round(x)) > LP_TOLERANCE
    return next((columns[off[columns]] for columns in classes if off[columns].any()), np.zeros(0, np.int64))


def _branches(lp: MasterLP, column: int, x: float) -> tuple[Branch, Branch]:
    return Branch(column, lp.lower[column], np.floor(x)), Branch(column, np.ceil(x), lp.upper[column])


def _product_score(rise: Floats) -> Floats:
    return np.maximum(rise, _LEAST_RISE).prod(axis=0)
