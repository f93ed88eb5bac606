"""A solve by the clock: a first plan, then rounds of annealing, each ended by the LP of the quantities."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import count

import numpy as np

from sirp_core.checker import unknown_in_duties
from sirp_core.engines.budget import AfterWork, Budget, StoppingRule
from sirp_core.engines.clock.parameters import Parameters
from sirp_core.engines.clock.quantities import best_quantities
from sirp_core.engines.clock.recourse import evaluate_duties
from sirp_core.engines.clock.search.annealer import Annealer
from sirp_core.engines.clock.search.preparing import search_data
from sirp_core.engines.numerics import COST_TOLERANCE
from sirp_core.engines.record import PlanRecord
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty, DutyStop


class Strategy:
    def __init__(
        self,
        instance: Instance,
        record: PlanRecord,
        budget: Budget,
        parameters: Parameters,
        seed: int,
        pool: Executor,
        threads: int,
    ) -> None:
        self._instance = instance
        self._record = record
        self._budget = budget
        self._shares = parameters.shares
        self._pool = pool
        self._rule = budget.binding_rule(threads)
        self._parameters = parameters
        self._seeds = np.random.SeedSequence(seed)
        self._threads = threads
        self._teams: dict[bool, list[Annealer]] = {}
        """An annealer for each thread, by whether they trust the carrier."""
        self._trusts_carrier = False
        self._reported: tuple[Duty, ...] | None = None
        self._check_cost = 0.0
        """What checking a plan last took of the limit."""

    def run(self, start: Sequence[Duty]) -> None:
        """The search only estimates what the carrier can do. So every other round, if there are several, trusts it."""
        start = tuple(duty for duty in start if duty.stops and not unknown_in_duties(self._instance, [duty]))
        if start:
            self._offer(start, is_sound=False)
        in_vain = 0
        for number in count():
            self._trusts_carrier = self._instance.transshipment is not None and number % 2 == 1
            if self._trusts_carrier not in self._teams and not self._begin(start):
                return
            if self._record.settled or self._budget.stopped:
                return
            cost = self._record.cost
            rule, is_last = self._next_round()
            self._anneal(rule)
            self._polish()
            in_vain = 0 if self._record.cost < cost * (1 - COST_TOLERANCE) else in_vain + 1
            patience = self._shares.vain_rounds if self._record.duties is not None else self._shares.rounds_for_a_plan
            if is_last or in_vain >= patience:
                return

    @property
    def _annealers(self) -> list[Annealer]:
        return self._teams[self._trusts_carrier]

    @property
    def _left(self) -> float:
        return self._rule.left(self._budget.work / self._threads)

    @property
    def _leader(self) -> Annealer:
        return min(self._annealers, key=lambda annealer: annealer.best)

    def _begin(self, start: tuple[Duty, ...]) -> bool:
        """New searches, with first plans from as much of the start as can be driven. Returns whether its locks can."""
        instance = self._instance
        parameters = self._parameters
        prices = replace(parameters.prices, trusts_carrier=self._trusts_carrier)
        data = search_data(instance, replace(parameters, prices=prices))
        seeds = self._seeds.spawn(self._threads)
        self._teams[self._trusts_carrier] = [Annealer(instance, data, parameters.anneal, seed) for seed in seeds]
        binding = [duty for duty in start if _kept_part(duty, instance)]
        for annealer in self._annealers:
            for duty in sorted(binding, key=lambda duty: (not duty.locked, duty.start)):
                kept = _kept_part(duty, instance) or duty
                if not any(map(annealer.adopt, (duty, kept, replace(kept, locked=True)))):
                    return False
            for duty in sorted(start, key=lambda duty: duty.start):
                if duty not in binding:
                    annealer.adopt(duty)
            annealer.forget_best()
        first_plan = self._rule.restarted(self._shares.first_plan * self._rule.amount)
        self._on_each(lambda annealer: annealer.build(first_plan))
        self._report()
        return True

    def _next_round(self) -> tuple[StoppingRule, bool]:
        """Its limit, and whether it is the last. A small network gains more from many rounds than from a long one."""
        shares = self._shares
        ample = max(shares.ample_round * self._leader.size**shares.ample_power, shares.least_round)
        kept_back = min(shares.polish_checks * self._check_cost, shares.most_polish * self._rule.amount)
        left = self._left - kept_back - shares.margin * self._rule.amount
        if left > 2 * ample:
            return AfterWork(self._budget, ample), False
        return self._rule.restarted(left), True

    def _anneal(self, rule: StoppingRule) -> None:
        """The threads meet after each stage. Late in the round, all go on from the one that is ahead."""
        shares = self._shares
        for annealer in self._annealers:
            annealer.begin_round()
        unreported = 0.0
        for stage in range(1, shares.stages + 1):
            end = stage / shares.stages
            self._on_each(lambda annealer, end=end: annealer.cool(rule, end))  # type: ignore[misc]
            if self._budget.stopped:
                return
            if shares.together_from <= end < 1:
                ahead = min(self._annealers, key=lambda annealer: annealer.recent_cost)
                for annealer in self._annealers:
                    annealer.follow(ahead)
            unreported += rule.amount / shares.stages
            is_due = self._record.duties is None or unreported * shares.reporting > self._check_cost
            if is_due and end < 1 and self._leader.is_sound:
                self._report()
                unreported = 0.0

    def _polish(self) -> None:
        """The best plan of each thread, with the LP's quantities; or with its own, if there is no time."""
        self._report()
        for annealer in sorted(self._annealers, key=lambda annealer: annealer.best):
            margin = self._shares.last_checks * self._check_cost
            if self._budget.stopped or self._left < 2 * margin:
                break
            budget = self._budget.share(0.0 if self._rule.repeatable else margin)
            budget.work_limit = self._budget.work_limit - self._budget.work
            polished = best_quantities(self._instance, annealer.duties(), budget)
            self._budget.work += budget.work
            if polished is not None and not self._budget.interrupted:
                self._offer(polished, is_sound=bool(polished))

    def _report(self) -> None:
        leader = self._leader
        duties = leader.duties()
        if duties != self._reported and not (self._budget.interrupted and self._record.duties is not None):
            self._reported = duties
            self._offer(duties, is_sound=leader.is_sound and not self._trusts_carrier)

    def _offer(self, duties: tuple[Duty, ...], is_sound: bool) -> None:
        """A plan that `is_sound` is counted as refused if the checker does not pass it."""
        # A stop that leaves nothing is kept only where it pays, as a way round or to allow a night away.
        for candidate in dict.fromkeys([_without_empty_stops(duties, self._instance), duties]):
            left = self._left
            verdict = evaluate_duties(self._instance, candidate, self._budget)
            self._check_cost = left - self._left
            if not verdict.feasible:
                self._record.fail_with(verdict)
            if verdict.feasible or (is_sound and candidate == duties):
                self._record.offer(candidate, verdict)

    def _on_each(self, task: Callable[[Annealer], None]) -> None:
        work = sum(annealer.work for annealer in self._annealers)
        list(self._pool.map(task, self._annealers))
        self._budget.work += sum(annealer.work for annealer in self._annealers) - work


def _without_empty_stops(duties: tuple[Duty, ...], instance: Instance) -> tuple[Duty, ...]:
    """The others keep their times. A stop that is locked, past, or perhaps pinned or announced stays."""
    expected = {instance.sites.ids[site] for site in np.flatnonzero((instance.pinned | instance.announced).any(axis=1))}

    def stays(stop: DutyStop) -> bool:
        is_bound = stop.locked or stop.arrival < instance.now or stop.site in expected
        return is_bound or stop.quantity > 0 or stop.breaks > 0 or stop.overnight

    return tuple(
        duty if duty.locked else replace(duty, stops=(*filter(stays, duty.stops[:-1]), duty.stops[-1]))
        for duty in duties
    )


def _kept_part(duty: Duty, instance: Instance) -> Duty | None:
    """A duty with only the deliveries that are past or locked; None if nothing binds it."""
    if duty.locked:
        return duty
    if duty.start >= instance.now and not any(stop.locked for stop in duty.stops):
        return None
    stops = [one for one in duty.stops if one.locked or one.arrival < instance.now or one.site not in instance.site_of]
    return replace(duty, stops=tuple(stops))
