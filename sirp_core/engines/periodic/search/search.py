"""A round of search: short anneals from several starts, iterated local search on the best, then one cool anneal."""

import time
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.incumbent import Incumbent
from sirp_core.engines.periodic.parameters import PARAMETERS
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.fitting import fitted
from sirp_core.engines.periodic.recourse.pricing import Priced, Pricer
from sirp_core.engines.periodic.recourse.quantities import QuantityOptimiser
from sirp_core.engines.periodic.search.annealer import Annealer
from sirp_core.engines.periodic.search.stand_in import stand_in
from sirp_core.engines.periodic.search.trajectories import Pace, Trajectory, anneal, iterate

_GRACE = 1.0
"""Seconds that pricing an anneal's best may take once the solve has been stopped."""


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
        problem = pricer.problem
        # With one seed every day, every search would lean to the same periods, and a lean to the first one is driven.
        today = zlib.crc32(problem.recourse.opening.round(4).tobytes())
        self._view, self._seeds = stand_in(problem), np.random.SeedSequence([seed, today])
        sites, scenarios = problem.site_count, self._view.goods.probability.nbytes // 8
        routing = sites * (5e-4 + 2e-6 * sites) * (3 if problem.routing.timed else 1)
        self.unit = problem.periods * (routing + len(problem.items) * (5e-4 + 6e-5 * scenarios))
        """The work of an anneal of about 200 moves a site, which is enough to judge its start by."""
        self._pricing = 0.0
        """The work of one round of optimising quantities."""
        self._checking = 0.0
        """The most seconds that the incumbent has taken over a plan."""
        self._start: Schedule | None = None
        self._rounds = 0
        self._trips = 0
        """Of the first plan."""

    @cached_property
    def _quantities(self) -> QuantityOptimiser:
        return QuantityOptimiser(self._pricer, self._budget.share())

    def _timely(self) -> Budget:
        """A share of the budget that ends in time to price and check one more plan: neither can be interrupted."""
        return self._budget.share(margin=self._pricer.seconds + self._checking)

    @property
    def too_late(self) -> bool:
        """For one more plan."""
        return self._timely().stopped

    def _keep(self, priced: Priced | None) -> None:
        began = time.monotonic()
        self._incumbent.offer(priced)
        self._checking = max(self._checking, time.monotonic() - began)

    def first_plan(self, start: Schedule | None) -> None:
        """A plan at once: `start` if it is one, and a brief descent from it or from a greedy construction.

        If its quantities have no feasible recourse, they are cut to what fits. The last resort is to drive nothing.
        """
        incumbent = self._incumbent

        def price(schedule: Schedule) -> Priced:
            priced = self._pricer.price(schedule, self._pool if self._threads > 1 else None)
            self._pricing = 1e-3 + 1e-5 * schedule.quantity.size + priced.outcome.work
            self._budget.work += priced.outcome.work
            return priced

        candidates = [price(start)] if start is not None and incumbent.allows(start) else []
        annealer = Annealer(self._view, self._seeds.spawn(1)[0], start, inwards=True)
        annealer.run(0.0, min(self.unit / 20, 0.3, self._budget.time_limit / 20))
        self._budget.work += annealer.work
        descended, is_plan = annealer.best(), bool(candidates) and candidates[0].outcome.feasible
        self._trips = len(descended.duties.trip_type)
        if not (is_plan and self.too_late):
            candidates.append(price(descended))
            if not (candidates[-1].outcome.feasible and incumbent.allows(descended)):
                candidates[-1] = price(fitted(descended))
        if is_plan and candidates[0].cost <= (1 + PARAMETERS.stale_start) * candidates[-1].cost:
            self._start = descended
        if start is not None and is_plan and self._pricer.problem.recourse.call_out:
            # Else a start whose call-outs were chosen with more care could come back dearer.
            candidates.append(self._pricer.price_exactly(start))
        # Only the cheapest is checked. Yesterday's plan runs short on its last day, and has a great many transfers.
        for candidate in sorted(candidates, key=lambda priced: priced.cost):
            self._keep(candidate)
        if incumbent.best is None:
            self._keep(price(Schedule.idle(self._pricer.problem)))

    def polish(self, schedule: Schedule, rounds: int, parallel: bool = False) -> None:
        """Offer the incumbent these routes with their best quantities."""
        budget = self._timely()
        self._keep(self._quantities.optimise(schedule, rounds, budget, self._pool if parallel else None))
        self._budget.work += budget.work

    def run(self, work: float, by_clock: bool = False, threads: int | None = None) -> None:
        """Spend `work` on each thread; `by_clock` takes it as seconds."""
        threads, budget = threads or self._threads, self._budget
        breadth = 1 if self._pricer.problem.site_count > PARAMETERS.one_anneal else threads
        if self.too_late:
            return
        end, _ = budget.seconds + work - self._checking, self._quantities
        rounds = int(np.clip(0.1 * work * threads / self._pricing, 3, PARAMETERS.polish_rounds))
        polishing = 1.3 * (rounds + 2) * self._pricing / threads + self._checking * by_clock
        # With time for a round or two only, the anneal makes better use of it.
        too_slow = PARAMETERS.polish_share * work < polishing / 2
        polishing = 0.0 if too_slow else min(PARAMETERS.polish_share * work, polishing)
        stages, results = _stages(work / self.unit), list[_Result]()
        for number, (trajectory, each, share) in enumerate(stages):
            if self.too_late:
                break
            if by_clock:
                left = (end - budget.seconds - polishing) * share / sum(stage[2] for stage in stages[number:])
                allowance = left / each - self._pricer.seconds
            else:
                allowance = (work - polishing) * share / each
            count = each * breadth
            if results:
                best = _distinct(results, 1 if trajectory is anneal else count)
                starts: list[Schedule | None] = [result.schedule for result in best * count]
            else:
                starts = [self._carried(count), *[None] * count]
            job = partial(self._follow, trajectory, allowance, by_clock)
            finished = list(self._pool.map(job, starts[:count], self._seeds.spawn(count)))
            budget.work += sum(result.work for result in finished)
            results = sorted(results + finished, key=lambda result: result.rank)
            self._keep(results[0].priced)
        for result in _distinct(results, 3 if self._incumbent.best is None else 1):
            self.polish(result.schedule, PARAMETERS.polish_rounds if by_clock else rounds, parallel=threads > 1)

    def _carried(self, anneals: int) -> Schedule | None:
        """One anneal begins at the caller's start the first time, and later at the best plan if there are others."""
        best = self._incumbent.best
        self._rounds += 1
        if self._rounds == 1:
            return self._start
        return best.schedule if best and (anneals > 1 or self._start) else None

    def _follow(
        self,
        trajectory: Trajectory,
        allowance: float,
        by_clock: bool,
        start: Schedule | None,
        seed: np.random.SeedSequence,
    ) -> _Result:
        budget = self._timely()
        pace = Pace(budget, allowance, by_clock, self._reporter(budget) if by_clock else lambda _: None)
        largeness = self._trips / PARAMETERS.many_trips[len(self._view.roads.types) > 1]
        melts = start is None and (largeness <= 1 or allowance > largeness * self.unit)
        annealer = Annealer(self._view, seed, start, inwards=not melts)
        schedule, score = trajectory(annealer, pace, melts)
        budget.work += annealer.work
        del annealer  # before pricing, as each takes much memory
        # Quantities that had to be cut to fit would misjudge their routes.
        mending = PARAMETERS.polish_rounds // 2 if self._pricing < allowance / 20 else 0
        priced = self._quantities.optimise(schedule, 0, budget, mending_rounds=mending)
        if priced is None and budget.stopped and (self._pricer.seconds < _GRACE or not self._budget.share().stopped):
            self._offer(schedule)
        if priced is None or not self._incumbent.allows(priced.schedule):
            return _Result(schedule, None, (True, score), budget.work)
        return _Result(priced.schedule, priced, (False, priced.cost), budget.work)

    def _reporter(self, budget: Budget) -> Callable[[Annealer], None]:
        """Offer a long anneal's best now and then, for progress and for whoever must restart after a crash."""
        interval = max(3.0, 15 * (self._pricing + self._checking))
        due = budget.seconds + interval

        def report(annealer: Annealer) -> None:
            nonlocal due
            if budget.seconds > due:
                self._offer(annealer.best())
                due = budget.seconds + interval

        return report

    def _offer(self, schedule: Schedule) -> None:
        priced = self._pricer.price(schedule) if self._incumbent.allows(schedule) else None
        self._keep(priced if priced and priced.outcome.feasible else self._pricer.price(fitted(schedule)))


def _stages(units: float) -> list[tuple[Trajectory, int, float]]:
    """For each stage: its trajectory, how many of them each thread follows, and its share of the work."""
    if units < 2.5:
        return [(anneal, 1, 1.0)]
    breadth = int(np.clip(0.12 * units, 1, 12))
    return [(anneal, breadth, 0.25), (iterate, 1 + breadth // 4, 0.25), (iterate, 1, 0.25), (anneal, 1, 0.25)]


def _distinct(results: Sequence[_Result], count: int) -> list[_Result]:
    """The best, one of each cost."""
    return list({round(result.rank[1], 4): result for result in reversed(results)}.values())[::-1][:count]
