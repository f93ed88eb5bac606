"""Choosing the exact method for a problem, and sharing the time between it and the search.

The search goes first and keeps a share throughout, since a good plan is what lets the tree prune. The tree has the
rest for as long as it looks like finishing. Whenever no proof comes of it, the search has all that is left.
"""

import logging
from concurrent.futures import Executor
from contextlib import suppress

import numpy as np

from schemas.notices import Kind
from sirp_core.engines.budget import AfterWork, Budget, OutOfTimeError
from sirp_core.engines.periodic.bounds.by_site import site_bound
from sirp_core.engines.periodic.bounds.lagrangian import LagrangianBound
from sirp_core.engines.periodic.bounds.trip_subproblem import q_routes_are_tight
from sirp_core.engines.periodic.formulation.duties import DutyChoice
from sirp_core.engines.periodic.formulation.extensive import Extensive, UnsupportedError
from sirp_core.engines.periodic.incumbent import Incumbent
from sirp_core.engines.periodic.large_search import LargeSearch
from sirp_core.engines.periodic.parameters import Parameters
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.pricing import Pricer
from sirp_core.engines.periodic.search.search import Search
from sirp_core.engines.periodic.tree.master import list_duties, listing_work, master_columns, relaxed_rules
from sirp_core.engines.periodic.tree.tree import Tree
from sirp_core.engines.record import PlanRecord

TREE_FAILED = Kind(
    "tree_failed",
    "warning",
    "the proof met a numerical failure, so the bound may be weaker than it could be; the plan itself is sound",
)
WORKER_FAILED = Kind(
    "worker_failed",
    "warning",
    "the proof was ended by an error in sirp, {error}, so the bound may be weaker than it could be; "
    "the plan itself is sound",
)

# Work for each column of the master, and for each leg and demand figure of the bound by sites.
_WORK_TO_BUILD = 1.5e-5
_WORK_AT_THE_ROOT = 1e-4
_WORK_A_FIGURE = 2e-7
_LONGEST_SITE_INTERVAL = 31

_ALWAYS_BUILT = 1_000
_NEVER_BUILT = 400_000
"""Columns of the master."""
_MIP_COLUMNS = 3_000
_MIP_COLUMNS_A_SECOND = 200
_MOST_MIP_SECONDS = 600
"""Together, the most that the extensive form may have when it is not asked for."""
_MOST_PROVEN = 30
"""Sites. With more, and several vehicles, the tree will not finish, and its bound is below the decomposition's."""
_LEAST_TURN = 1e-3
_OPTIMISM = 20
"""A tree is given up once it looks like needing so many times the whole solve. Such guesses run long."""


class _WorkerFailedError(Exception):
    pass


class Strategy:
    def __init__(
        self,
        problem: Problem,
        record: PlanRecord,
        budget: Budget,
        parameters: Parameters,
        seed: int,
        pool: Executor,
        threads: int,
    ) -> None:
        self._problem = problem
        self._record = record
        self._budget = budget
        self._parameters = parameters
        self._shares = parameters.shares
        self._seed = seed
        self._pool = pool
        self._threads = threads
        self._pricer = Pricer(problem)
        self._incumbent = Incumbent(record, self._pricer)
        self._search = Search(self._incumbent, budget, parameters, seed, pool, threads)
        self._limit = budget.binding_rule(threads)
        self._whole = self._limit.amount
        """The work that each thread can expect to do."""
        self._trial = self._shares.tree_trial * self._whole + self._shares.least_trial
        self._is_large = problem.site_count >= parameters.neighbourhoods.least_sites and not problem.cover
        self._searched = 0.0
        """Beside the tree."""
        self._tree: Tree | None = None

    @property
    def too_late(self) -> bool:
        """To start again."""
        return self._search.too_late

    def run(self, start: Schedule | None, extensive: bool, bound_share: float | None) -> None:
        with suppress(OutOfTimeError):
            # An extensive form that is too large is refused before any time goes on a plan.
            asked = Extensive(self._problem, Budget(np.inf)) if extensive else None
            self._search.first_plan(start)
            if asked:
                self._solve_extensive(asked, self._budget)
            elif (bound_share == 0 and self._incumbent.best) or not self._prove_or_bound(bound_share):
                self._search_to_the_end()
        self._drop_tree()
        if self._problem.recourse.call_out and self._incumbent.best and not self._incumbent.settled:
            self._incumbent.offer(self._pricer.price_exactly(self._incumbent.best.schedule))

    def _prove_or_bound(self, bound_share: float | None) -> bool:
        """Returns whether that leaves nothing to search for."""
        if relaxed_rules(self._problem) and (small := self._small_extensive_form()):
            self._search_for(min(self._search.short_anneal, self._shares.search_before_mip * self._whole))
            proven = self._prove_by_extensive_form(small)
        else:
            proven = self._prove_by_tree()
        if not proven:
            self._budget.check()
            self._bound_by_site()
            self._bound_by_decomposition(bound_share)
        return proven or self._incumbent.settled

    def _search_to_the_end(self) -> None:
        rule = self._limit.restarted(self._limit.left(self._budget.work / self._threads))
        if self._is_large and self._incumbent.best:
            search = LargeSearch(self._incumbent, self._search, self._parameters, self._seed)
            search.run(rule, self._pool, self._threads)
        else:
            self._search.run(rule)

    def _search_for(self, work: float, threads: int | None = None) -> None:
        self._search.run(AfterWork(self._budget, work), threads)

    def _work_left(self) -> float:
        return self._whole - self._budget.work / self._threads

    # Bounds without a proof.

    def _bound_by_site(self) -> None:
        problem = self._problem
        figures = (
            problem.routing.cost.size + problem.binding.demand.size * min(problem.periods, _LONGEST_SITE_INTERVAL) / 4
        )
        if _WORK_A_FIGURE * figures < self._shares.site_bound * self._work_left():
            self._budget.work += _WORK_A_FIGURE * figures
            self._incumbent.raise_bound(site_bound(problem))

    def _work_to_spare(self) -> float:
        """For the decomposition: what the search will not miss."""
        shares = self._shares
        usable = self._whole - shares.short_solve
        least, most = np.multiply(shares.decomposition, usable)
        # Neighbourhoods gain little after their first pass.
        spare = most if self._is_large else self._work_left() - shares.enough_anneals * self._search.short_anneal
        return min(max(least, min(most, spare)), shares.decomposition_of_rest * self._work_left())

    def _bound_by_decomposition(self, share: float | None) -> None:
        if self._incumbent.gap < self._shares.close_gap or not self._incumbent.trusts_bounds:
            return
        work = self._work_to_spare() if share is None else share * self._work_left()
        seconds = self._budget.seconds_left / 2 if self._limit.repeatable else work
        lagrangian = LagrangianBound(
            self._problem, self._budget, self._pool.map if self._threads > 1 else map, self._threads
        )
        for bound in lagrangian.bounds(work * self._threads, seconds):
            self._incumbent.raise_bound(bound)
            if self._incumbent.settled:
                return

    # The extensive form.

    def _small_extensive_form(self) -> Extensive | None:
        budget = self._budget.part(self._shares.mip / 3)
        columns = _MIP_COLUMNS + _MIP_COLUMNS_A_SECOND * min(self._whole, _MOST_MIP_SECONDS)
        try:
            return Extensive(self._problem, budget, int(columns))
        except (UnsupportedError, OutOfTimeError):
            return None
        finally:
            self._budget.work += budget.work

    def _prove_by_extensive_form(self, extensive: Extensive) -> bool:
        budget = self._budget.part(self._shares.mip)
        with suppress(OutOfTimeError):
            self._solve_extensive(extensive, budget)
        self._budget.work += budget.work
        return self._incumbent.settled

    def _solve_extensive(self, extensive: Extensive, budget: Budget) -> None:
        result = extensive.solve(self._record.gap, self._seed, budget)
        self._record.counts["nodes"] += result.nodes
        if result.schedule is not None:
            self._incumbent.offer(self._pricer.price_exactly(result.schedule))
        self._incumbent.raise_bound(result.bound)

    # The tree.

    def _tree_is_worth_trying(self) -> bool:
        problem = self._problem
        has_plan = self._incumbent.best is not None
        too_large = problem.site_count > _MOST_PROVEN and problem.routing.most_trips.max() > 1 and problem.periods > 1
        if has_plan and too_large and q_routes_are_tight(problem):
            return False
        columns = master_columns(problem)
        affordable = columns * _WORK_TO_BUILD < (self._trial if has_plan else self._whole) / 2
        has_time = self._search.short_anneal < self._whole / 3
        return columns < _ALWAYS_BUILT or (columns <= _NEVER_BUILT and affordable and has_time)

    def _prove_by_tree(self) -> bool:
        if not self._tree_is_worth_trying():
            return False
        try:
            tree = self._run_trees()
        except _WorkerFailedError:
            return False
        if tree.counts["abandoned_nodes"] and not self._incumbent.settled:
            self._record.warn(TREE_FAILED())
        return self._incumbent.settled or (tree.is_conclusive and self._incumbent.trusts_bounds)

    def _run_trees(self) -> Tree:
        """Legs prove easy networks soonest. After as much work as listing duties takes, it starts again on those."""
        listing = listing_work(self._problem)
        can_list = listing < self._shares.listing * self._whole
        tree = self._new_tree(None)
        self._grow(tree, on_trial=True, most=listing if can_list else np.inf)
        if can_list and not (self._incumbent.settled or tree.is_conclusive):
            if duties := list_duties(self._problem, self._budget):
                tree = self._new_tree(duties)
                self._trial = max(self._trial, self._shares.listed_trial * self._whole)
            self._grow(tree, on_trial=True)
        ample = self._shares.ample_anneals * self._search.short_anneal
        if self._goes_on(tree) and ample < self._work_left() / 2:
            self._search_for(ample)
            self._grow(tree, on_trial=False)
        return tree

    def _new_tree(self, duties: DutyChoice | None) -> Tree:
        self._drop_tree()
        self._tree = Tree(self._pricer, self._incumbent, self._budget, duties)
        self._budget.work += _WORK_TO_BUILD * len(self._tree.master.optional)
        return self._tree

    def _drop_tree(self) -> None:
        if self._tree:
            self._record.counts.update(self._tree.counts)
        self._tree = None

    def _goes_on(self, tree: Tree) -> bool:
        return bool(tree.open_nodes) and self._incumbent.trusts_bounds and not self._incumbent.settled

    def _grow(self, tree: Tree, on_trial: bool, most: float = np.inf) -> None:
        """Take turns in the tree until it is finished, fails its trial, or has had `most` work."""
        grown = 0.0
        gaps = []
        while self._goes_on(tree) and grown < most:
            grown += self._take_turn(tree, grown)
            gaps.append((grown, tree.mean_gap))
            judged = on_trial and grown >= self._trial and self._incumbent.best is not None
            if not self._goes_on(tree) or (judged and not (tree.has_branched and _may_finish(gaps, self._whole))):
                return
            self._give_search_its_share(grown)

    def _take_turn(self, tree: Tree, grown: float) -> float:
        """Every thread works in the tree, which has had `grown` work so far. Returns the longest one's work."""
        self._budget.check()
        most = (self._budget.work_limit - self._budget.work) / self._threads
        if not tree.has_branched:
            most = min(most, self._trial - grown + _LEAST_TURN if grown < self._trial else grown)
        turn = float(np.clip(self._shares.turn * grown, *self._shares.turn_work))
        jobs = [self._pool.submit(job) for job in tree.assign(self._threads, turn, most)]
        if not self._searched:
            self._search_beside_root(tree)
        if errors := [error for job in jobs if (error := job.exception())]:
            # Its nodes are lost, so the tree can prove no more. The search does not depend on it.
            logging.getLogger(__name__).error("A worker of the tree failed.", exc_info=errors[0])
            self._record.counts["failed_workers"] += len(errors)
            self._record.warn(WORKER_FAILED(error=repr(errors[0])))
            raise _WorkerFailedError
        works = [job.result() for job in jobs]
        self._budget.work += sum(works)
        for hint in tree.gather():
            self._search.polish(hint, self._shares.hint_rounds)
        return max(works)

    def _search_beside_root(self, tree: Tree) -> None:
        """The root is work for one thread, so the first round of search has the others."""
        root = _WORK_AT_THE_ROOT * len(tree.master.optional) if self._threads > 1 else 0.0
        self._searched = min(max(self._search.short_anneal, root), self._trial)
        self._search_for(self._searched, threads=max(self._threads - 1, 1))

    def _give_search_its_share(self, grown: float) -> None:
        share = self._shares.search_beside_tree if self._incumbent.best else 1.0
        if self._searched < min(share * grown, self._shares.ample_anneals * self._search.short_anneal):
            self._search_for(min(self._searched, self._work_left() / 2))
            self._searched *= 2


def _may_finish(gaps: list[tuple[float, float]], whole: float) -> bool:
    """From its work and mean gap so far. That falls by about the same amount each time the work quadruples."""
    grown, gap = gaps[-1]
    earlier = float(np.interp(grown / 4, [work for work, _ in gaps], [gap for _, gap in gaps]))
    return gap <= (earlier - gap) * np.log(max(_OPTIMISM * whole / grown, 1.0)) / np.log(4)
