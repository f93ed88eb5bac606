"""Sharing a solve's time between the route search and the tree.

The search goes first and keeps a share throughout, since a good plan is what lets the tree prune. The tree has the
rest for as long as it looks like finishing. When it does not, its bound stands and the search has all that is left.
"""

from concurrent.futures import Executor

import numpy as np

from sirp_core.instance import Instance
from sirp_core.solver.budget import Budget
from sirp_core.solver.incumbent import Incumbent
from sirp_core.solver.model.extensive import solve_extensive
from sirp_core.solver.recourse.quantities import Pricer
from sirp_core.solver.schedule import Schedule
from sirp_core.solver.search.campaign import Search
from sirp_core.solver.tree.master import master_columns
from sirp_core.solver.tree.tree import Tree

_TRIAL = 0.08
"""The share of the solve that the tree has to show its promise in."""
_SEARCH_SHARE = 0.25
_AMPLE = 300
"""Anneals after which more searching is unlikely to help."""
_BUILDING = 1.5e-5
"""Work for each column of the master."""
_ROOT = 1e-4
"""Likewise, for solving the root."""
_TINY, _MOST_COLUMNS = 1_000, 400_000


class Strategy:
    def __init__(
        self, instance: Instance, incumbent: Incumbent, budget: Budget, seed: int, pool: Executor, threads: int
    ) -> None:
        self._instance, self._incumbent, self._budget = instance, incumbent, budget
        self._seed, self._pool, self._threads = seed, pool, threads
        self._pricer = Pricer(instance)
        self._search = Search(self._pricer, incumbent, budget, seed, pool, threads)
        self._by_clock = budget.work_limit > 3 * threads * budget.time_limit
        self._whole = budget.time_limit if self._by_clock else budget.work_limit / threads
        """The work that each thread can expect to do."""
        self._trial, self._searched = _TRIAL * self._whole + 0.2, 0.0
        self._tree: Tree | None = None
        self._statistics: dict[str, float] = {}

    def begin(self, start: Schedule | None) -> None:
        self._search.first_plan(start)

    def extensive(self, gap: float) -> None:
        result = solve_extensive(self._instance, gap, self._seed, self._budget)
        self._statistics["nodes"] = result.nodes
        if result.schedule is not None:
            self._incumbent.offer(self._pricer.price(result.schedule))
        self._incumbent.raise_bound(result.bound)

    def l_shaped(self) -> None:
        search, columns = self._search, master_columns(self._instance)
        building, planless = columns * _BUILDING, self._incumbent.best is None
        affordable = building < (self._whole / 2 if planless else self._trial / 2) and search.unit < self._whole / 3
        if columns <= _MOST_COLUMNS and (affordable or columns < _TINY):
            self._tree = Tree(self._instance, self._pricer, self._incumbent, self._budget)
            self._budget.work += building
            if self._grow(self._tree, on_trial=True):
                return
            if _AMPLE * search.unit < self._left() / 2:
                search.campaign(_AMPLE * search.unit)
                if self._grow(self._tree, on_trial=False):
                    return
        self._budget.check()
        search.campaign(self._budget.seconds_left if self._by_clock else self._left(), self._by_clock)

    def statistics(self) -> dict[str, float]:
        return self._statistics | (dict(self._tree.counts) if self._tree else {})

    def _left(self) -> float:
        return self._whole - self._budget.work / self._threads

    def _grow(self, tree: Tree, on_trial: bool) -> bool:
        """Take turns in the tree until it is finished (True) or fails its trial (False)."""
        incumbent, grown, gaps = self._incumbent, 0.0, []
        while tree.open_nodes and not incumbent.settled:
            grown += self._take_turn(tree, grown)
            gaps.append((grown, incumbent.gap))
            if incumbent.settled or not tree.open_nodes:
                break
            judged = on_trial and grown >= self._trial and incumbent.best is not None
            if judged and not (tree.has_branched and _may_finish(gaps, self._whole)):
                return False
            self._give_search_its_share(grown)
        return True

    def _take_turn(self, tree: Tree, grown: float) -> float:
        """Every thread works in the tree, which has had `grown` work so far. Returns the longest one's work."""
        budget = self._budget
        budget.check()
        most = (budget.work_limit - budget.work) / self._threads
        if not tree.has_branched:
            most = min(most, self._trial - grown + 1e-3 if grown < self._trial else grown)
        jobs = [self._pool.submit(job) for job in tree.deal(self._threads, min(max(grown / 5, 0.01), 0.4), most)]
        if not self._searched:
            self._search_beside_root(tree)
        works = [job.result() for job in jobs]
        budget.work += sum(works)
        for hint in tree.gather():
            self._search.polish(hint, rounds=10)
        return max(works)

    def _search_beside_root(self, tree: Tree) -> None:
        """The root is work for one thread, so the first campaign has the others."""
        root = _ROOT * len(tree.master.optional) * (self._threads > 1)
        self._searched = min(max(self._search.unit, root), self._trial)
        self._search.campaign(self._searched, threads=max(self._threads - 1, 1))

    def _give_search_its_share(self, grown: float) -> None:
        share = _SEARCH_SHARE if self._incumbent.best else 1.0
        if self._searched < min(share * grown, _AMPLE * self._search.unit):
            self._search.campaign(min(self._searched, self._left() / 2))
            self._searched *= 2


def _may_finish(gaps: list[tuple[float, float]], whole: float) -> bool:
    """A tree's gap falls by about the same amount each time its work quadruples. Guesses so made run long."""
    grown, gap = gaps[-1]
    earlier = float(np.interp(grown / 4, [work for work, _ in gaps], [gap for _, gap in gaps]))
    return gap <= (earlier - gap) * np.log(max(20 * whole / grown, 1.0)) / np.log(4)
