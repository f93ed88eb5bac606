"""A campaign: short anneals from several starts, leaps from the best of those, then one long, cool anneal."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sirp_core.solver.budget import Budget
from sirp_core.solver.incumbent import Incumbent
from sirp_core.solver.recourse.quantities import Priced, Pricer, QuantityOptimiser
from sirp_core.solver.schedule import Schedule
from sirp_core.solver.search.chain import Chain
from sirp_core.solver.search.problem import make_problem
from sirp_core.solver.search.walks import Pace, Walker, anneal, leap_about

_POLISH_ROUNDS = 40
_STALE = 0.03
"""A start that a brief descent improves by more than this was made for other demand, as yesterday's plan was. Its
driving days no longer fit, and an anneal from it ends dearer than one from nothing."""
_GRACE = 1.0
"""Seconds that pricing a walk's best may take once the solve has been stopped."""


@dataclass(frozen=True, eq=False)
class _Result:
    schedule: Schedule
    priced: Priced | None
    rank: tuple[bool, float]
    """Plans by their true cost, then what is no plan by its stand-in cost."""
    work: float


class Search:
    def __init__(
        self, pricer: Pricer, incumbent: Incumbent, budget: Budget, seed: int, pool: Executor, threads: int
    ) -> None:
        self._pricer, self._incumbent, self._budget = pricer, incumbent, budget
        self._pool, self._threads = pool, threads
        self._problem, self._seeds = make_problem(pricer.instance), np.random.SeedSequence(seed)
        sites, scenarios = pricer.instance.site_count, len(self._problem.probability)
        self.unit = sites * pricer.instance.periods * (1e-3 + 6e-5 * scenarios + 2e-6 * sites)
        """The work of an anneal of about 200 moves a site, which is enough to judge its start by."""
        self._pricing = 0.0
        """The work of one round of optimising quantities."""
        self._start: Schedule | None = None
        self._campaigns = 0

    @cached_property
    def _quantities(self) -> QuantityOptimiser:
        return QuantityOptimiser(self._pricer, self._budget.share())

    def first_plan(self, start: Schedule | None) -> None:
        """A plan at once: `start` if it is one, a brief descent from it or from nothing, or else no routes."""

        def price(schedule: Schedule) -> Priced:
            priced = self._pricer.price(schedule, self._pool)
            self._pricing = 1e-3 + 1e-5 * schedule.quantity.size + priced.outcome.work
            self._budget.work += priced.outcome.work
            return priced

        candidates = [price(start)] if start is not None and self._incumbent.allows(start) else []
        chain = Chain(self._problem, self._seeds.spawn(1)[0], start)
        chain.run(0.0, min(self.unit / 20, 0.3))
        self._budget.work += chain.work
        is_plan = bool(candidates) and candidates[0].outcome.feasible
        if not (is_plan and self._budget.share(self._pricer.seconds).stopped):
            candidates.append(price(chain.best()))
        if is_plan and candidates[0].cost <= (1 + _STALE) * candidates[-1].cost:
            self._start = chain.best()
        # Only the cheaper is checked. Yesterday's plan runs short on its last day, and has a great many transfers.
        for candidate in sorted(candidates, key=lambda priced: priced.cost):
            self._incumbent.offer(candidate)
        if self._incumbent.best is None:
            idle = Schedule(((),) * self._pricer.instance.periods, np.zeros_like(chain.best().quantity))
            self._incumbent.offer(price(idle))

    def polish(self, schedule: Schedule, rounds: int, parallel: bool = False) -> None:
        """Offer the incumbent these tours with their best quantities."""
        budget = self._budget.share(margin=self._pricer.seconds)
        self._incumbent.offer(self._quantities.optimise(schedule, rounds, budget, self._pool if parallel else None))
        self._budget.work += budget.work

    def campaign(self, work: float, by_clock: bool = False, threads: int | None = None) -> None:
        """Spend `work` on each thread; `by_clock` takes it as seconds."""
        threads, budget = threads or self._threads, self._budget
        end, _ = budget.seconds + work, self._quantities
        rounds = int(np.clip(0.1 * work * threads / self._pricing, 3, _POLISH_ROUNDS))
        polishing = min(0.2 * work, 1.3 * (rounds + 2) * self._pricing / threads)
        stages, results = _stages(work / self.unit), list[_Result]()
        for number, (walker, each, share) in enumerate(stages):
            if budget.share(margin=self._pricer.seconds).stopped:
                break
            if by_clock:
                left = (end - budget.seconds - polishing) * share / sum(stage[2] for stage in stages[number:])
                allowance = left / each - self._pricer.seconds
            else:
                allowance = (work - polishing) * share / each
            walks = each * threads
            if results:
                best = _distinct(results, 1 if walker is anneal else walks)
                starts: list[Schedule | None] = [result.schedule for result in best * walks]
            else:
                starts = [self._carried(walks), *[None] * walks]
            job = partial(self._walk, walker, allowance, by_clock)
            finished = list(self._pool.map(job, starts[:walks], self._seeds.spawn(walks)))
            budget.work += sum(result.work for result in finished)
            results = sorted(results + finished, key=lambda result: result.rank)
            self._incumbent.offer(results[0].priced)
        for result in _distinct(results, 3 if self._incumbent.best is None else 1):
            self.polish(result.schedule, _POLISH_ROUNDS if by_clock else rounds, parallel=threads > 1)

    def _carried(self, walks: int) -> Schedule | None:
        """One walk begins at the caller's start the first time, and later at the best plan if there are others too."""
        best = self._incumbent.best
        self._campaigns += 1
        if self._campaigns == 1:
            return self._start
        return best.schedule if best and (walks > 1 or self._start) else None

    def _walk(
        self, walker: Walker, allowance: float, by_clock: bool, start: Schedule | None, seed: np.random.SeedSequence
    ) -> _Result:
        budget = self._budget.share(margin=self._pricer.seconds)
        pace = Pace(budget, allowance, by_clock, self._reporter(budget) if by_clock else lambda _: None)
        chain = Chain(self._problem, seed, start)
        schedule, score = walker(chain, pace, start is None)
        budget.work += chain.work
        priced = self._quantities.optimise(schedule, 0, budget)
        if priced is None and self._pricing < allowance / 20:
            priced = self._quantities.optimise(schedule, 20, budget)
        if priced is None and budget.stopped and (self._pricer.seconds < _GRACE or not self._budget.share().stopped):
            self._offer(schedule)
        if priced is None:
            return _Result(schedule, None, (True, score), budget.work)
        return _Result(priced.schedule, priced, (False, priced.cost), budget.work)

    def _reporter(self, budget: Budget) -> Callable[[Chain], None]:
        """Offer a long walk's best now and then, for progress and for whoever must restart after a crash."""
        interval = max(3.0, 15 * self._pricing)
        due = budget.seconds + interval

        def report(chain: Chain) -> None:
            nonlocal due
            if budget.seconds > due:
                self._offer(chain.best())
                due = budget.seconds + interval

        return report

    def _offer(self, schedule: Schedule) -> None:
        if self._incumbent.allows(schedule):
            self._incumbent.offer(self._pricer.price(schedule))


def _stages(units: float) -> list[tuple[Walker, int, float]]:
    """For each stage: how it walks, how many walks each thread takes, and its share of the work."""
    if units < 2.5:
        return [(anneal, 1, 1.0)]
    breadth = int(np.clip(0.12 * units, 1, 12))
    return [(anneal, breadth, 0.25), (leap_about, 1 + breadth // 4, 0.25), (leap_about, 1, 0.25), (anneal, 1, 0.25)]


def _distinct(results: Sequence[_Result], count: int) -> list[_Result]:
    """The best, one of each cost."""
    return list({round(result.rank[1], 4): result for result in reversed(results)}.values())[::-1][:count]
