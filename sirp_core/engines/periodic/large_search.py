"""The search of a large network: passes over its neighbourhoods, each of which has a search of its own on one thread.

A move costs less in a neighbourhood than in the whole network, and no two threads spend their work on the same sites.
"""

import time
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial

import numpy as np

from sirp_core.engines.budget import StoppingRule
from sirp_core.engines.periodic.incumbent import Incumbent
from sirp_core.engines.periodic.neighbourhoods import Neighbourhood, neighbourhoods
from sirp_core.engines.periodic.parameters import Parameters
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.problem.schedule import Duties, Schedule, from_routes
from sirp_core.engines.periodic.recourse.pricing import Pricer
from sirp_core.engines.periodic.search.search import Search
from sirp_core.engines.record import PlanRecord
from sirp_core.model.plan import Route


class LargeSearch:
    """It goes on from the incumbent's plan. `whole` prices the plans that it puts together."""

    def __init__(self, incumbent: Incumbent, whole: Search, parameters: Parameters, seed: int) -> None:
        self._record = incumbent.record
        self._problem = incumbent.pricer.problem
        self._whole = whole
        self._parameters = parameters
        self._random = np.random.default_rng(seed)
        self._seconds_to_join = whole.seconds_a_plan
        """To put a plan together, price it and check it: a guess, or the longest that it has taken."""

    def run(self, rule: StoppingRule, pool: Executor, threads: int) -> None:
        """Each thread spends the rule's amount."""
        parameters = self._parameters.neighbourhoods
        budget = rule.budget
        began = budget.work
        turns = max(round(self._problem.site_count / parameters.sites / threads), 1)
        count = min(turns * threads, self._problem.site_count)
        a_pass = parameters.anneals_a_pass * self._whole.short_anneals(count) / threads
        a_pass += rule.charge_for(self._seconds_to_join)
        passes = int(np.clip(round(rule.amount / a_pass), *parameters.passes))
        for number in range(passes):
            if budget.share(margin=self._seconds_to_join).stopped:
                return
            routes = () if number == 0 and passes > 1 else self._record.routes or ()
            parts = neighbourhoods(self._record.instance, routes, count, self._random)
            amount = rule.left((budget.work - began) / threads) / (passes - number)
            amount -= rule.charge_for(self._seconds_to_join)
            seeds = self._random.integers(2**31, size=len(parts)).tolist()
            improved = list(pool.map(partial(self._improve, rule, amount / turns), parts, seeds))
            budget.work += sum(work for _, work in improved)
            if not budget.interrupted:
                self._join([routes for routes, _ in improved])

    def _improve(
        self, rule: StoppingRule, amount: float, part: Neighbourhood, seed: int
    ) -> tuple[tuple[Route, ...], float]:
        """Its best routes, and the work that they took."""
        budget = rule.budget.share(margin=self._seconds_to_join)
        if budget.stopped:
            return part.routes, 0.0
        own = rule.restarted(amount, budget)
        record = PlanRecord(part.instance, 0.0, budget)
        problem = prepare(part.instance)
        with ThreadPoolExecutor(1) as pool:
            search = Search(Incumbent(record, Pricer(problem)), budget, self._parameters, seed, pool, 1)
            search.first_plan(from_routes(part.instance, problem, part.routes) if part.routes else None)
            search.run(own.restarted(own.left(budget.work)))
        return part.routes if record.routes is None else record.routes, budget.work

    def _join(self, parts: list[tuple[Route, ...]]) -> None:
        """Offer them as one plan. Each numbers its vehicles from the first, so they are read one by one."""
        began = time.monotonic()
        schedules = [from_routes(self._record.instance, self._problem, routes) for routes in parts]
        duties = Duties(self._problem, (duty for schedule in schedules for duty in schedule.duties.listed))
        self._whole.offer(Schedule(duties, np.vstack([schedule.drops for schedule in schedules])), parallel=True)
        self._seconds_to_join = max(self._seconds_to_join, time.monotonic() - began)
