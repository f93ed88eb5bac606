"""A round of search: short anneals from several starts, iterated local search on the best, then one cool anneal."""

import time
import zlib
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sirp_core.engines.budget import Budget, StoppingRule
from sirp_core.engines.periodic.incumbent import Incumbent
from sirp_core.engines.periodic.parameters import Parameters
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.pricing import Priced, Pricer
from sirp_core.engines.periodic.recourse.quantities import QuantityOptimiser
from sirp_core.engines.periodic.recourse.quantity_limits import fitted
from sirp_core.engines.periodic.search.annealer import Annealer, Report
from sirp_core.engines.periodic.search.surrogate import surrogate

_GRACE = 1.0
"""Seconds that pricing an anneal's best may take once the solve has been stopped."""
_REPORT_SECONDS = 3.0
_REPORT_SHARE = 1 / 15
"""The least time between two reports of one anneal, and the most of its time that they take."""
_TRIES_FOR_A_PLAN = 3
"""Results whose quantities are optimised while there is no plan at all."""

# The work of a short anneal, for each period.
_WORK_A_SITE = 5e-4
_WORK_A_PAIR = 2e-6
_TIMED_SLOWDOWN = 3
_WORK_AN_ITEM = 5e-4
_WORK_A_DEMAND = 6e-5
# Of a round of optimising quantities, besides its flows. The last ones are given some room to spare.
_WORK_A_ROUND = 1e-3
_WORK_A_QUANTITY = 1e-5
_POLISH_MARGIN = 1.3


@dataclass(frozen=True)
class _Stage:
    """The stages of a round have equal shares of it."""

    iterated: bool
    runs: int
    """On each thread."""


@dataclass(frozen=True, eq=False)
class _Result:
    schedule: Schedule
    priced: Priced | None
    cost: float
    """The surrogate's, if it is no plan."""
    work: float


class Search:
    def __init__(
        self, incumbent: Incumbent, budget: Budget, parameters: Parameters, seed: int, pool: Executor, threads: int
    ) -> None:
        self._incumbent = incumbent
        self._pricer: Pricer = incumbent.pricer
        self._problem = problem = self._pricer.problem
        self._budget = budget
        self._parameters = parameters.search
        self._pool = pool
        self._threads = threads
        self._data = surrogate(problem, parameters)
        # With one seed every day, every search would lean to the same periods, and a lean to the first one is driven.
        today = zlib.crc32(problem.recourse.opening.round(4).tobytes())
        self._seeds = np.random.SeedSequence([seed, today])
        self.short_anneal = self.short_anneals(1)
        """The work of one."""
        self._round_work = 0.0
        """Of optimising quantities."""
        self._checking_seconds = 0.0
        """The most that the incumbent has taken over a plan."""
        self._start: Schedule | None = None
        self._has_run = False
        self._first_plans_trips = 0

    def short_anneals(self, parts: int) -> float:
        """The work of one in each of so many equal parts of the network."""
        problem = self._problem
        routing = problem.site_count * (_WORK_A_SITE + _WORK_A_PAIR * problem.site_count / parts)
        routing *= _TIMED_SLOWDOWN if problem.routing.timed else 1
        scenarios = self._data.probability.nbytes // 8
        stock = len(problem.items) * (_WORK_AN_ITEM + _WORK_A_DEMAND * scenarios)
        return problem.periods * (routing + stock)

    @cached_property
    def _quantities(self) -> QuantityOptimiser:
        return QuantityOptimiser(self._pricer, self._budget.share())

    @property
    def seconds_a_plan(self) -> float:
        """To price and check one. Neither can be interrupted."""
        return self._pricer.seconds + self._checking_seconds

    def _timely(self) -> Budget:
        """A share of the budget that ends in time for one more plan."""
        return self._budget.share(margin=self.seconds_a_plan)

    @property
    def too_late(self) -> bool:
        """For one more plan."""
        return self._timely().stopped

    def first_plan(self, start: Schedule | None) -> None:
        """A plan at once: `start` if it is one, and a brief descent from it or from a greedy construction.

        If its quantities have no feasible recourse, they are cut to what fits. The last resort is to drive nothing.
        """
        parameters = self._parameters
        candidates = [self._price(start)] if start is not None and self._incumbent.allows(start) else []
        start_is_plan = bool(candidates) and candidates[0].outcome.feasible
        annealer = self._annealer(self._seeds.spawn(1)[0], start, from_hot=False)
        work = parameters.descent_share * min(self.short_anneal, self._budget.time_limit)
        annealer.run(0.0, min(work, parameters.descent_work))
        self._budget.work += annealer.work
        descended = annealer.best()
        self._first_plans_trips = len(descended.duties.trip_type)
        if not (start_is_plan and self.too_late):
            candidates.append(self._price(descended))
            if not (candidates[-1].outcome.feasible and self._incumbent.allows(descended)):
                candidates[-1] = self._price(fitted(descended))
        if start_is_plan and candidates[0].cost <= (1 + parameters.stale_start) * candidates[-1].cost:
            self._start = descended
        if start_is_plan and self._problem.recourse.call_out:
            # Else a start whose call-outs were chosen with more care could come back dearer.
            candidates.append(self._pricer.price_exactly(candidates[0].schedule))
        # Only the cheapest is checked. Yesterday's plan runs short on its last day, and has a great many transfers.
        for candidate in sorted(candidates, key=lambda priced: priced.cost):
            self._keep(candidate, is_guess=True)
        if self._incumbent.best is None:
            self._keep(self._price(Schedule.idle(self._problem)), is_guess=True)

    def _price(self, schedule: Schedule) -> Priced:
        priced = self._pricer.price(schedule, self._pool if self._threads > 1 else None)
        self._round_work = _WORK_A_ROUND + _WORK_A_QUANTITY * schedule.quantity.size + priced.outcome.work
        self._budget.work += priced.outcome.work
        return priced

    def polish(self, schedule: Schedule, rounds: int, parallel: bool = False) -> None:
        """Offer the incumbent these routes with their best quantities."""
        budget = self._timely()
        if priced := self._quantities.optimise(schedule, rounds, budget, self._pool if parallel else None):
            self._keep(priced, _lacks_stops(priced, schedule))
        self._budget.work += budget.work

    def run(self, rule: StoppingRule, threads: int | None = None) -> None:
        """One round, in which each thread spends the rule's amount."""
        if self.too_late:
            return
        threads = threads or self._threads
        _ = self._quantities  # built now, before the threads would each build one
        rounds, polishing = self._plan_polish(rule, threads)
        reserved = polishing + rule.charge_for(self._checking_seconds)
        stages = self._stages(rule.amount)
        results: list[_Result] = []
        allotted = 0.0
        for number, stage in enumerate(stages):
            if self.too_late:
                break
            amount = (rule.left(allotted) - reserved) / (len(stages) - number)
            allotted += amount
            count = stage.runs * threads
            if results:
                best = _distinct(results, count if stage.iterated else 1)
                starts: list[Schedule | None] = [result.schedule for result in best * count]
            else:
                starts = [self._carried_start(count), *[None] * count]
            job = partial(self._follow, stage, rule, amount / stage.runs - rule.charge_for(self._pricer.seconds))
            finished = list(self._pool.map(job, starts[:count], self._seeds.spawn(count)))
            self._budget.work += sum(result.work for result in finished)
            results = sorted(results + finished, key=lambda result: (result.priced is None, result.cost))
            self._keep(results[0].priced)
        for result in _distinct(results, _TRIES_FOR_A_PLAN if self._incumbent.best is None else 1):
            self.polish(result.schedule, rounds, parallel=threads > 1)

    def _plan_polish(self, rule: StoppingRule, threads: int) -> tuple[int, float]:
        """The rounds of optimising quantities that end a round, and what to keep back for them."""
        least, most = self._parameters.polish_rounds
        affordable = self._parameters.polish_share * rule.amount
        rounds = int(np.clip(affordable / 2 * threads / self._round_work, least, most))
        needed = _POLISH_MARGIN * (rounds + 2) * self._round_work / threads + rule.charge_for(self._checking_seconds)
        # With time for a round or two only, the anneal makes better use of it.
        kept_back = 0.0 if affordable < needed / 2 else min(affordable, needed)
        return rounds if rule.repeatable else most, kept_back

    def _stages(self, work: float) -> list[_Stage]:
        anneals = work / self.short_anneal
        if anneals < self._parameters.least_for_stages:
            return [_Stage(False, 1)]
        starts = int(np.clip(self._parameters.starts_an_anneal * anneals, 1, self._parameters.most_starts))
        return [_Stage(False, starts), _Stage(True, 1 + starts // 4), _Stage(True, 1), _Stage(False, 1)]

    def _carried_start(self, anneals: int) -> Schedule | None:
        """One anneal begins at the caller's start the first time, and later at the best plan if there are others."""
        if not self._has_run:
            self._has_run = True
            return self._start
        best = self._incumbent.best
        return best.schedule if best and (anneals > 1 or self._start) else None

    def _annealer(self, seed: np.random.SeedSequence, start: Schedule | None, from_hot: bool) -> Annealer:
        annealer = Annealer(self._problem, self._data, self._parameters, seed)
        if start is not None:
            annealer.adopt(start)
        elif from_hot:
            annealer.build_at_random()
        else:
            annealer.build_inwards()
        return annealer

    def _follow(
        self, stage: _Stage, rule: StoppingRule, amount: float, start: Schedule | None, seed: np.random.SeedSequence
    ) -> _Result:
        """One run of a stage, on any thread."""
        parameters = self._parameters
        budget = self._timely()
        rule = rule.restarted(amount, budget)
        report = self._reporter(rule)
        many = parameters.many_mixed_trips if len(self._data.types) > 1 else parameters.many_trips
        settling = self._first_plans_trips / many
        from_hot = start is None and (settling <= 1 or amount > settling * self.short_anneal)
        annealer = self._annealer(seed, start, from_hot)
        schedule, score = annealer.iterate(rule, report) if stage.iterated else annealer.anneal(rule, report, from_hot)
        budget.work += annealer.work
        del annealer  # before pricing, as each takes much memory
        # Quantities that had to be cut to fit would misjudge their routes.
        mending = parameters.polish_rounds[1] // 2
        priced = self._quantities.optimise(
            schedule, 0, budget, None, mending if mending * self._round_work < amount else 0
        )
        if priced is None and budget.stopped and (self._pricer.seconds < _GRACE or not self._budget.share().stopped):
            self.offer(schedule)
        if priced is None or not self._incumbent.allows(priced.schedule, _lacks_stops(priced, schedule)):
            return _Result(schedule, None, score, budget.work)
        return _Result(priced.schedule, priced, priced.cost, budget.work)

    def _reporter(self, rule: StoppingRule) -> Report:
        """Offer a long anneal's best now and then, for progress and for whoever must restart after a crash."""
        interval = max(_REPORT_SECONDS, (self._round_work + self._checking_seconds) / _REPORT_SHARE)
        due = np.inf if rule.repeatable else self._budget.seconds + interval

        def report(annealer: Annealer) -> None:
            nonlocal due
            if self._budget.seconds > due:
                self.offer(annealer.best())
                due = self._budget.seconds + interval

        return report

    def offer(self, schedule: Schedule, parallel: bool = False) -> None:
        """To the incumbent, with its own quantities or else with those that fit."""
        price = self._price if parallel else self._pricer.price
        priced = price(schedule) if self._incumbent.allows(schedule) else None
        self._keep(priced if priced and priced.outcome.feasible else price(fitted(schedule)), is_guess=True)

    def _keep(self, priced: Priced | None, is_guess: bool = False) -> None:
        began = time.monotonic()
        self._incumbent.offer(priced, is_guess)
        self._checking_seconds = max(self._checking_seconds, time.monotonic() - began)


def _lacks_stops(priced: Priced, schedule: Schedule) -> bool:
    """Such a plan is a guess: the way past a stop that was too small to make may be no road, or a slower one."""
    return priced.schedule.duties is not schedule.duties


def _distinct(results: Sequence[_Result], count: int) -> list[_Result]:
    """The best, one of each cost."""
    return list({round(result.cost, 4): result for result in reversed(results)}.values())[::-1][:count]
