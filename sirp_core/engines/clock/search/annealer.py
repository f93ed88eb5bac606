"""One thread's search: between chunks of moves it sets the temperature, the penalties and the moves' shares."""

import numpy as np

from sirp_core.engines.budget import StoppingRule
from sirp_core.engines.clock.parameters import AnnealParameters
from sirp_core.engines.clock.search.annealing import VARIANTS, anneal
from sirp_core.engines.clock.search.data import SearchData
from sirp_core.engines.clock.search.moves import MOVES
from sirp_core.engines.clock.search.plans import adopt, best_duties, copy_plan, empty_state
from sirp_core.engines.clock.search.state import DELIVERY
from sirp_core.engines.numerics import INFINITE, NO_ROAD, TINY
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty

_BUILD_WORK = 1e-3
_BUILD_TRIES = 25
"""Between two looks at whether the first plan still improves."""
_STILL_IMPROVING = 0.99
_MENDING_WORK = 1e-4
"""Times the square of the stops: the most that is spent on making the first plan keep the rules."""
_PRIOR_WORK = 1e-5
_COUNTS = ("work", "gain", "tries")


class Annealer:
    def __init__(
        self, instance: Instance, data: SearchData, parameters: AnnealParameters, seed: np.random.SeedSequence
    ) -> None:
        self._instance = instance
        self._parameters = parameters
        self.state = empty_state(instance, data, seed)
        # Breaking a rule must not pay, so its price goes by a round trip or a day's lost sales.
        items = data.items[: data.sites + 1]
        day_lost = np.where(items["shortage_price"] < INFINITE, items["shortage_price"] * items["daily"], 0.0).sum(
            axis=1
        )
        self._stakes = np.maximum(data.nodes["round_trip"][: data.sites + 1], day_lost)
        self._is_ratio = instance.minimise == "cost_per_unit"
        self._favour = np.array([MOVES[move].ruins for move, _ in VARIANTS]) * parameters.ruin_favour + 1
        self.state.moves["heat"] = np.where(self._favour > 1, 1.0, parameters.small_move_heat)
        self._round_began = 0.0
        self._costs: list[float] = []
        self.state.weights[:] = parameters.last_weight * self._stakes
        self._update_totals()
        self.forget_best()

    @property
    def work(self) -> float:
        return float(self.state.status["work"])

    @property
    def best(self) -> tuple[float, float]:
        """The best plan's breach, and its cost as the search sees it."""
        return float(self.state.status["best_breach"]), float(self.state.status["best"])

    @property
    def is_sound(self) -> bool:
        """Whether the best plan keeps the rules, and has a cost."""
        return self.best[0] == 0 and self.best[1] < INFINITE

    @property
    def size(self) -> int:
        """The stops of the present plan, or the sites if those are more."""
        stops = self.state.stops.rows[: self.state.status["used_stops"]]
        return max(int(np.count_nonzero(stops["kind"] == DELIVERY)), self.state.data.sites)

    @property
    def recent_cost(self) -> float:
        """The mean over the last stage, with penalties: less a matter of chance than the present plan's."""
        return float(np.mean(self._costs or [0.0]))

    def duties(self) -> tuple[Duty, ...]:
        return best_duties(self._instance, self.state)

    def adopt(self, duty: Duty) -> bool:
        return adopt(self._instance, self.state, duty)

    def forget_best(self) -> None:
        """The present plan takes its place."""
        self.state.status["best"] = self.state.status["best_breach"] = INFINITE
        anneal(self.state, 0.0, 0.0)

    def build(self, rule: StoppingRule) -> None:
        """Serve the sites that are short for as long as that helps, and then anneal until the plan keeps the rules."""
        state = self.state
        began = self.work
        state.moves["share"] = 1.0
        before = INFINITE
        while (cost := state.totals["cost"] + state.totals["penalty"]) < before * _STILL_IMPROVING:
            before = cost
            tries = state.moves["tries"][0] + _BUILD_TRIES
            while state.moves["tries"][0] < tries and not rule.budget.stopped:
                anneal(state, 0.0, _BUILD_WORK)
        for name in _COUNTS:
            state.moves[name] = 0.0
        limit = min(_MENDING_WORK * self.size**2, rule.amount)
        while state.totals["broken"] or not self.is_sound:
            if rule.progress(self.work - began) >= 1 or self.work - began >= limit:
                break
            self._run(1.0, self._parameters.mending_temperature, min(self._parameters.chunk_work, limit / 20))

    def begin_round(self) -> None:
        """Breaches become cheap again."""
        self.forget_best()
        self.state.weights[:] = self._parameters.first_weight * self._stakes
        self._round_began = self.work

    def cool(self, rule: StoppingRule, end: float) -> None:
        """Until that share of the round is over."""
        parameters = self._parameters
        fall = parameters.last_temperature / parameters.first_temperature
        work = min(parameters.chunk_work, rule.amount / parameters.least_chunks)
        totals = self.state.totals
        self._costs = []
        while (progress := rule.progress(self.work - self._round_began)) < end:
            self._run(progress, parameters.first_temperature * fall**progress, work)
            cost = totals["cost"] + totals["penalty"]
            self._costs.append(cost / max(totals["delivered"], TINY) if self._is_ratio else cost)

    def follow(self, other: "Annealer") -> None:
        """Go on from another's present plan. Each keeps its own best."""
        if other is self:
            return
        for name in ("used_stops", "used_duties"):
            self.state.status[name] = max(self.state.status[name], other.state.status[name])
        copy_plan(other.state, self.state)
        self.state.weights[:] = other.state.weights

    def _run(self, progress: float, temperature: float, work: float) -> None:
        """One chunk, so far through a round. The temperature is in stops."""
        self._adapt_weights(progress)
        self._update_totals()
        self._share_moves()
        anneal(self.state, temperature * self.state.data.stop_cost, work)

    def _adapt_weights(self, progress: float) -> None:
        parameters = self._parameters
        strictness = max(progress - parameters.strict_from, 0.0) / (1 - parameters.strict_from)
        least = parameters.least_weight * (parameters.last_weight / parameters.least_weight) ** strictness
        weights = self.state.weights
        weights *= np.where(self.state.sites.rows["breach"] > 0, parameters.weight_rise, parameters.weight_decay)
        np.clip(
            weights, least * self._stakes, np.maximum(self.state.data.prohibitive, least * self._stakes), out=weights
        )

    def _update_totals(self) -> None:
        """Afresh, since the weights change and rounding adds up; and from them the reward."""
        state = self.state
        totals = state.totals
        stops = state.stops.rows[: state.status["used_stops"]]
        sites = state.sites.rows
        priced = stops, sites, state.accounts.rows, state.duties.rows[: state.status["used_duties"]]
        totals["cost"] = sum(rows["cost"].sum() for rows in priced)
        totals["breach"] = sum(rows["breach"].sum() for rows in priced)
        totals["broken"] = sum(np.count_nonzero(rows["breach"]) for rows in priced)
        totals["delivered"] = stops["load"] @ stops["is_head"]
        others = stops["breach"].sum() + state.accounts.rows["breach"].sum()
        totals["penalty"] = sites["breach"] @ state.weights + others * state.data.prohibitive
        if self._is_ratio:
            # While nothing is delivered, the reward doubles until something pays.
            guess = min(2 * max(state.status["reward"], self._stakes.max() / state.data.largest_load), NO_ROAD)
            ratio = totals["cost"] / totals["delivered"] if totals["delivered"] > state.data.tolerance else guess
            state.status["reward"] = max(self._parameters.reward_share * ratio, TINY)

    def _share_moves(self) -> None:
        """Each move's share of the work goes by what it has lately gained for its work."""
        parameters = self._parameters
        moves = self.state.moves
        for name in _COUNTS:
            moves[name] *= parameters.memory
        work = moves["work"] + _PRIOR_WORK
        merit = self._favour * ((moves["gain"] / work) ** parameters.gain_power + TINY)
        share = parameters.least_share * self._favour / self._favour.sum()
        share += (1 - parameters.least_share) * merit / merit.sum()
        chance = share * (moves["tries"] + 1) / work
        moves["share"] = chance.cumsum() / chance.sum()
