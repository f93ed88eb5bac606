"""Choosing the exact method for a problem, and sharing the time between it and the search.

The search goes first and keeps a share throughout, since a good plan is what lets the tree prune. The tree has the
rest for as long as it looks like finishing. Whenever no proof comes of it, the search has all that is left.
"""

from collections import Counter
from concurrent.futures import Executor
from contextlib import suppress

import numpy as np

from sirp_core.engines.budget import Budget, OutOfTimeError
from sirp_core.engines.periodic.bounds.by_site import site_bound
from sirp_core.engines.periodic.bounds.climbing import Climb
from sirp_core.engines.periodic.bounds.fleet import suits
from sirp_core.engines.periodic.formulation.duties import DutyChoice
from sirp_core.engines.periodic.formulation.extensive import Extensive, UnsupportedError
from sirp_core.engines.periodic.incumbent import Incumbent, Record
from sirp_core.engines.periodic.parameters import PARAMETERS
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.pricing import Pricer
from sirp_core.engines.periodic.search.search import Search
from sirp_core.engines.periodic.tree.master import list_duties, listing_work, master_columns, relaxed_rules
from sirp_core.engines.periodic.tree.tree import Tree

_BUILDING = 1.5e-5
"""Work for each column of the master."""
_ROOT = 1e-4
"""Likewise, for solving the root."""
_SITE_BOUND = 2e-7
"""For each leg, and for each demand figure and a few periods."""
_TINY, _MOST_COLUMNS = 1_000, 400_000
_MIP_COLUMNS = (3_000, 200)
"""The most that the extensive form may have when it is not asked for: so many, and so many more for each second."""
_MOST_PROVEN = 30
"""Sites. With more, and several vehicles, the tree will not finish, and its bound is below the decomposition's."""
TREE_FAILED = "the proof met a numerical failure, so the bound may be weaker than it could be; the plan itself is sound"


class Strategy:
    def __init__(
        self, problem: Problem, record: Record, budget: Budget, seed: int, pool: Executor, threads: int
    ) -> None:
        self._problem, self._budget, self._seed, self._pool, self._threads = problem, budget, seed, pool, threads
        self._pricer = Pricer(problem)
        self.incumbent = Incumbent(record, self._pricer)
        self._search = Search(self._pricer, self.incumbent, budget, seed, pool, threads)
        self._by_clock = budget.work_limit > 3 * threads * budget.time_limit
        self._whole = budget.time_limit if self._by_clock else budget.work_limit / threads
        """The work that each thread can expect to do."""
        self._trial, self._searched = PARAMETERS.tree_trial * self._whole + 0.2, 0.0
        listing = listing_work(problem)
        self._listing = listing if listing < self._whole / 8 else np.inf
        """Legs prove easy networks soonest. After this work the tree starts again, on listed duties."""
        self._tree: Tree | None = None
        self._counts = Counter[str]()

    def run(self, method: str, start: Schedule | None) -> None:
        with suppress(OutOfTimeError):
            self._run(method, start)
        if self._problem.recourse.call_out and self.incumbent.best and not self.incumbent.settled:
            self.incumbent.offer(self._pricer.price_exactly(self.incumbent.best.schedule))

    def _run(self, method: str, start: Schedule | None) -> None:
        asked = Extensive(self._problem, Budget(np.inf)) if method == "extensive" else None
        self._search.first_plan(start)
        if asked:
            self._solve_extensive(asked, self._budget)
            return
        if relaxed_rules(self._problem) and (small := self._small_extensive_form()):
            self._search.run(min(self._search.unit, PARAMETERS.search_before_mip * self._whole))
            proven = self._prove_by_extensive_form(small)
        else:
            proven = self._prove_by_tree()
        if not proven:
            self._budget.check()
            self._bound_by_site()
            self._bound_by_decomposition()
        if not (proven or self.incumbent.settled):
            self._search.run(self._budget.seconds_left if self._by_clock else self._left(), self._by_clock)

    @property
    def too_late(self) -> bool:
        """To start again."""
        return self._search.too_late

    def counts(self) -> Counter[str]:
        return self._counts + (self._tree.counts if self._tree else Counter())

    def _left(self) -> float:
        return self._whole - self._budget.work / self._threads

    def _bound_by_site(self) -> None:
        problem = self._problem
        work = _SITE_BOUND * (problem.routing.cost.size + problem.binding.demand.size * min(problem.periods, 31) / 4)
        if work < self._left() / 10:
            self._budget.work += work
            self.incumbent.raise_bound(site_bound(problem))

    def _bound_by_decomposition(self) -> None:
        if self.incumbent.gap < PARAMETERS.close_gap or not self.incumbent.trusts_bounds:
            return
        budget, threads = self._budget, self._threads
        least, most = np.multiply(PARAMETERS.bound_shares, self._whole - PARAMETERS.short_solve)
        work = min(
            max(least, min(most, self._left() - PARAMETERS.enough_anneals * self._search.unit)), 0.6 * self._left()
        )
        seconds = work if self._by_clock else budget.seconds_left / 2
        climb = Climb(self._problem, budget, self._pool.map if threads > 1 else map, threads)
        for bound in climb.bounds(work * threads, seconds):
            self.incumbent.raise_bound(bound)
            if self.incumbent.settled:
                return

    def _small_extensive_form(self) -> Extensive | None:
        budget = self._budget.part(PARAMETERS.mip_share / 3)
        try:
            return Extensive(self._problem, budget, int(_MIP_COLUMNS[0] + _MIP_COLUMNS[1] * min(self._whole, 600)))
        except (UnsupportedError, OutOfTimeError):
            return None
        finally:
            self._budget.work += budget.work

    def _prove_by_extensive_form(self, extensive: Extensive) -> bool:
        budget = self._budget.part(PARAMETERS.mip_share)
        with suppress(OutOfTimeError):
            self._solve_extensive(extensive, budget)
        self._budget.work += budget.work
        return self.incumbent.settled

    def _solve_extensive(self, extensive: Extensive, budget: Budget) -> None:
        result = extensive.solve(self.incumbent.record.gap, self._seed, budget)
        self._counts["nodes"] += result.nodes
        if result.schedule is not None:
            self.incumbent.offer(self._pricer.price_exactly(result.schedule))
        self.incumbent.raise_bound(result.bound)

    def _prove_by_tree(self) -> bool:
        search, columns, ample = (
            self._search,
            master_columns(self._problem),
            PARAMETERS.ample_anneals * self._search.unit,
        )
        building, planless = columns * _BUILDING, self.incumbent.best is None
        affordable = building < (self._whole / 2 if planless else self._trial / 2) and search.unit < self._whole / 3
        problem = self._problem
        hopeless = problem.site_count > _MOST_PROVEN and problem.routing.most_trips.max() > 1 and suits(problem)
        if hopeless and problem.periods > 1 and not planless:
            return False
        if columns > _MOST_COLUMNS or not (affordable or columns < _TINY):
            return False
        tree = self._plant(None)
        self._grow(tree, on_trial=True, most=self._listing)
        if np.isfinite(self._listing) and not (self.incumbent.settled or tree.is_conclusive):
            if duties := list_duties(problem, self._budget):
                tree, self._trial = self._plant(duties), max(self._trial, PARAMETERS.listed_trial * self._whole)
            self._grow(tree, on_trial=True)
        if self._goes_on(tree) and ample < self._left() / 2:
            search.run(ample)
            self._grow(tree, on_trial=False)
        if tree.counts["abandoned_nodes"] and not self.incumbent.settled:
            self.incumbent.record.warn(TREE_FAILED)
        return self.incumbent.settled or (tree.is_conclusive and self.incumbent.trusts_bounds)

    def _plant(self, duties: DutyChoice | None) -> Tree:
        self._counts = self.counts()
        self._tree = Tree(self._pricer, self.incumbent, self._budget, duties)
        self._budget.work += _BUILDING * len(self._tree.master.optional)
        return self._tree

    def _goes_on(self, tree: Tree) -> bool:
        return bool(tree.open_nodes) and self.incumbent.trusts_bounds and not self.incumbent.settled

    def _grow(self, tree: Tree, on_trial: bool, most: float = np.inf) -> None:
        """Take turns in the tree until it is finished, fails its trial, or has had `most` work."""
        grown, gaps = 0.0, []
        while self._goes_on(tree) and grown < most:
            grown += self._take_turn(tree, grown)
            gaps.append((grown, self.incumbent.gap))
            judged = on_trial and grown >= self._trial and self.incumbent.best is not None
            if not self._goes_on(tree) or (judged and not (tree.has_branched and _may_finish(gaps, self._whole))):
                return
            self._give_search_its_share(grown)

    def _take_turn(self, tree: Tree, grown: float) -> float:
        """Every thread works in the tree, which has had `grown` work so far. Returns the longest one's work."""
        budget = self._budget
        budget.check()
        most = (budget.work_limit - budget.work) / self._threads
        if not tree.has_branched:
            most = min(most, self._trial - grown + 1e-3 if grown < self._trial else grown)
        jobs = [self._pool.submit(job) for job in tree.assign(self._threads, min(max(grown / 5, 0.01), 0.4), most)]
        if not self._searched:
            self._search_beside_root(tree)
        works = [job.result() for job in jobs]
        budget.work += sum(works)
        for hint in tree.gather():
            self._search.polish(hint, rounds=10)
        return max(works)

    def _search_beside_root(self, tree: Tree) -> None:
        """The root is work for one thread, so the first round of search has the others."""
        root = _ROOT * len(tree.master.optional) * (self._threads > 1)
        self._searched = min(max(self._search.unit, root), self._trial)
        self._search.run(self._searched, threads=max(self._threads - 1, 1))

    def _give_search_its_share(self, grown: float) -> None:
        share = PARAMETERS.search_beside_tree if self.incumbent.best else 1.0
        if self._searched < min(share * grown, PARAMETERS.ample_anneals * self._search.unit):
            self._search.run(min(self._searched, self._left() / 2))
            self._searched *= 2


def _may_finish(gaps: list[tuple[float, float]], whole: float) -> bool:
    """A tree's gap falls by about the same amount each time its work quadruples. Guesses so made run long."""
    grown, gap = gaps[-1]
    earlier = float(np.interp(grown / 4, [work for work, _ in gaps], [gap for _, gap in gaps]))
    return gap <= (earlier - gap) * np.log(max(20 * whole / grown, 1.0)) / np.log(4)
