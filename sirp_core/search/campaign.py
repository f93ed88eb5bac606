"""A campaign: several short anneals from different starts, then longer and cooler ones from the best of them.

Which periods are driven at all is settled early in an anneal and seldom changes after, so breadth comes first.
"""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sirp_core.control import Budget
from sirp_core.incumbent import Incumbent
from sirp_core.recourse.quantities import Priced, Pricer, QuantityOptimiser
from sirp_core.schedule import Schedule
from sirp_core.search.chain import Chain
from sirp_core.search.problem import make_problem

E = lambda k, v: float(os.environ.get(k, v))
_HOT, _WARM, _COLD = E("HOT", 100.0), E("WARM", 40.0), E("COLD", 2.0)
"""Temperatures, to be divided by the root of the number of sites, as the length of a leg is."""
_SLICE = 0.03
_FINAL_ROUNDS = 60


@dataclass(frozen=True, eq=False)
class _Result:
    schedule: Schedule
    priced: Priced | None
    rank: tuple[bool, float]
    work: float


class Search:
    def __init__(
        self, pricer: Pricer, incumbent: Incumbent, budget: Budget, seed: int, pool: Executor, threads: int
    ) -> None:
        self._pricer, self._incumbent, self._budget, self._pool, self._threads = (
            pricer,
            incumbent,
            budget,
            pool,
            threads,
        )
        self._problem, self._seeds = make_problem(pricer.instance), np.random.SeedSequence(seed)
        instance = pricer.instance
        visits = instance.site_count * instance.periods
        self.unit = E("UNIT", 1) * 1e-4 * visits**1.4 * (1 + len(self._problem.probability) / 8)
        """The work of one anneal that is long enough to judge its start by."""
        self._pricing = 1e-3 + 3e-6 * instance.scenarios.demand.size
        self._carried: list[Schedule] = []

    @cached_property
    def _quantities(self) -> QuantityOptimiser:
        return QuantityOptimiser(self._pricer, self._budget.share())

    def first_plan(self, start: Schedule | None) -> None:
        """A plan as soon as may be: `start` as it stands if that is one, then a brief descent from it or from nothing."""
        if start is not None:
            self._offer_as_it_is(start)
            self._carried = [start]
        chain = Chain(self._problem, self._seeds.spawn(1)[0])
        chain.restart(start)
        self._budget.work += chain.run(0.0, min(self.unit / 20, 0.3))
        self._offer_as_it_is(chain.best())

    def polish(self, schedule: Schedule, rounds: int = _FINAL_ROUNDS) -> None:
        """Offer the incumbent these tours with their best quantities."""
        budget = self._budget.share()
        self._incumbent.offer(self._quantities.optimise(schedule, rounds, budget, self._pool))
        self._budget.work += budget.work

    def campaign(self, work: float, by_clock: bool = False) -> None:
        """Spend `work` on each thread; `by_clock` takes it as seconds."""
        threads, budget = self._threads, self._budget
        _ = self._quantities
        end, polishing = budget.seconds + work, min(0.15 * work, _FINAL_ROUNDS * 2 * self._pricing)
        breadth = int(np.clip(E("BREADTH", 0.4) * work / self.unit, 0, 24))
        stages = [(breadth, 0.4), ((breadth + 3) // 4, 0.3), (1, 0.3)] if breadth >= 4 else [(1, 1.0)]
        if 2 <= breadth < 4 or (breadth < 2 and self._carried and work > self.unit):
            stages = [(max(breadth, 1), 0.5), (1, 0.5)]
        results: list[_Result] = []
        left = 1.0
        for number, (each, share) in enumerate(stages):
            spend = (
                ((end - budget.seconds if by_clock else left * work) - polishing * (by_clock or left)) * share / left
            )
            left -= share
            starts: list[Schedule | None] = [None] * (each * threads)
            if number:
                starts = [result.schedule for result in _distinct(results, each * threads)]
            elif known := self._known():
                starts[: len(known)] = known[: len(starts) - (len(stages) > 1 or work > self.unit)] or starts[:1]
                starts = (starts + [None] * threads)[: each * threads]
            job = partial(self._anneal, allowance=max(spend, 0.0) / each, by_clock=by_clock)
            finished = list(self._pool.map(job, starts, self._seeds.spawn(len(starts))))
            budget.work += sum(result.work for result in finished)
            results = sorted(results + finished, key=lambda result: result.rank)
            self._incumbent.offer(results[0].priced)
            if os.environ.get("V"):
                print(
                    number,
                    len(starts),
                    "%.1f" % budget.seconds,
                    [round(r.rank[1]) for r in sorted(finished, key=lambda r: r.rank)][:12],
                )
            if budget.share().stopped:
                return
        self._carried = []
        for result in _distinct(results, 3 if self._incumbent.best is None else 1):
            self.polish(result.schedule)

    def _known(self) -> list[Schedule]:
        best = self._incumbent.best
        return [best.schedule] if best and (self._carried or self._budget.work > self.unit) else self._carried

    def _anneal(
        self, start: Schedule | None, seed: np.random.SeedSequence, allowance: float, by_clock: bool
    ) -> _Result:
        budget, chain = self._budget.share(), Chain(self._problem, seed)
        chain.restart(start)
        began = reported = budget.seconds
        hot, cold = np.array([_HOT if start is None else _WARM, _COLD]) / np.sqrt(self._pricer.instance.site_count)
        while (spent := budget.seconds - began if by_clock else budget.work) < allowance and not budget.stopped:
            budget.work += chain.run(hot * (cold / hot) ** (spent / allowance), min(_SLICE, max(allowance / 40, 1e-3)))
            if by_clock and budget.seconds - reported > max(3.0, 100 * self._pricing):
                reported = budget.seconds
                self._offer_as_it_is(chain.best())
        schedule = chain.best()
        priced = self._as_it_is(schedule) if budget.stopped else self._quantities.optimise(schedule, 0, budget)
        rank = (False, priced.cost) if priced else (True, chain.score)
        if priced is None and self._pricing < allowance / 20:
            priced = self._quantities.optimise(schedule, 20, budget)
            rank = (False, priced.cost) if priced else rank
        return _Result(priced.schedule if priced else schedule, priced, rank, budget.work)

    def _as_it_is(self, schedule: Schedule) -> Priced | None:
        priced = self._pricer.price(schedule)
        return priced if self._incumbent.passes(priced) else None

    def _offer_as_it_is(self, schedule: Schedule) -> None:
        self._incumbent.offer(self._pricer.price(schedule))


def _distinct(results: Sequence[_Result], count: int) -> list[_Result]:
    """The best, one of each cost; repeated if there are too few."""
    unique = list({round(result.rank[1], 4): result for result in reversed(results)}.values())[::-1]
    return (unique * count)[:count]
