"""One solution under search, by simulated annealing or by iterated local search.

A perturbation drops, adds or moves whole trips, and anneals the sites around them before it is judged. How many trips
are driven in each period matters more than anything else, but freezes early in an anneal, while it is too hot to tell.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from sirp_core.engines.budget import StoppingRule
from sirp_core.engines.numerics import EPSILON, INFINITE, LP_TOLERANCE, NO_INDEX
from sirp_core.engines.periodic.parameters import SearchParameters
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.problem.schedule import Duties, Duty, Schedule, Trip
from sirp_core.engines.periodic.search import annealing
from sirp_core.engines.periodic.search.data import SearchData
from sirp_core.engines.periodic.search.state import STATUS, State, empty_solution, empty_tables, float_records
from sirp_core.model.arrays import Ints
from sirp_core.model.instance import DEPOT

_RINGS = 200
_COOLING_STEPS = 40
_STEP_WORK = (5e-4, 0.03)
"""The least and the most at one temperature, between two looks at the clock."""
_SETTLING_SHARE = 0.02
_SETTLING_WORK = 0.2
"""The most that settles the start of an iterated local search."""
_PERTURBATION_STEPS = 5
_PERTURBATION_WORK = 2.0
_OVERLOADED = 1e12
"""Added to the score of a solution that does not fit the vehicles."""

_WORK_TO_START = 2e-4
_WORK_A_DEMAND = 1e-7
_WORK_A_CALL = 5e-5
_WORK_A_COPIED_BYTE = 1e-9

Report = Callable[["Annealer"], None]


class Annealer:
    """`adopt`, `build_inwards` or `build_at_random` gives it its first solution."""

    def __init__(
        self, problem: Problem, data: SearchData, parameters: SearchParameters, seed: np.random.SeedSequence
    ) -> None:
        self._problem = problem
        self._data = data
        self._parameters = parameters
        self._random = np.random.default_rng(seed)
        self._sites = np.arange(1, problem.site_count + 1)
        # The first solution is built at a prohibitive penalty, so that there is a plan within the vehicles at once.
        self._status = np.array([(2 * data.prohibitive, INFINITE, INFINITE, 0, 0, len(self._sites))], STATUS)[0]
        self._state = State(
            data=data,
            current=empty_solution(data, problem.products),
            saved=empty_solution(data, problem.products),
            best=empty_solution(data, problem.products),
            tables=empty_tables(data),
            status=self._status,
            bias=float_records((problem.periods,), "detour", "new_trip", "load"),
            lends_ahead=np.zeros(len(data.nodes), bool),
            seeds=self._sites.copy(),
            most_trips=np.full(problem.periods, len(data.slots) + 1),
            chosen=np.zeros(len(data.nodes), np.int64),
            adapting=np.zeros(len(data.nodes), np.int64),
            taken=np.zeros(len(data.nodes), bool),
            rng=seed.generate_state(1, np.uint64) | np.uint64(1),
        )
        self._state.bias["new_trip"] = 1.0
        self.work = _WORK_TO_START + _WORK_A_DEMAND * data.demand.nbytes / 8

    # The first solution.

    def build_inwards(self) -> None:
        """The farthest sites first. One that opens a trip pays only for the room that it is likely to take in it."""
        annealing.initialise(self._state)
        drop = self._parameters.first_drop * np.median(self._data.nodes["capacity"][self._sites])
        share = min(drop / max(self._data.types["capacity"].max(), EPSILON), 1.0)
        farthest_first = self._sites[np.argsort(-self._data.cost[DEPOT, self._sites], kind="stable")]
        for ring in np.array_split(farthest_first, min(len(self._sites), _RINGS)):
            self._state.bias["new_trip"] = share
            self._replan(ring)
        self._status["penalty"] = self._data.parameters["first_penalty"]

    def build_at_random(self) -> None:
        """Greedily, leaning to a random choice of periods."""
        strength = self._parameters.start_bias * self._random.random()
        self._state.bias["detour"] = strength * self._random.random(self._problem.periods)
        self._state.bias["new_trip"] = self._random.random(self._problem.periods)
        self._begin(self._sites)

    def adopt(self, start: Schedule) -> None:
        """Lay out its trips and quantities, and plan anew the sites whose visits do not keep the rules."""
        problem = self._problem
        duties = start.duties
        where = duties.node, duties.period
        loads = start.loads.sum(axis=1)
        totals = np.zeros(duties.stops.shape)
        np.add.at(totals, where, loads)
        self._lay_out(duties, np.divide(loads, totals[where], out=1 / duties.stops[where], where=totals[where] > 0))
        self._state.current.quantity[:] = start.quantity
        outside = (start.quantity < problem.least - LP_TOLERANCE) | (start.quantity > problem.most + LP_TOLERANCE)
        wrong = duties.stops > self._data.visits["stops"]
        wrong |= totals < duties.stops * problem.routing.least_load - LP_TOLERANCE
        wrong |= problem.routing.pinned & (duties.stops == 0)
        self._begin(np.union1d(np.flatnonzero(wrong.any(axis=1)), problem.items.node[outside.any(axis=1)]))

    def _lay_out(self, duties: Duties, shares: np.ndarray) -> None:
        solution = self._state.current
        unread = iter(shares)
        vehicles = Counter[tuple[int, int]]()
        next_node: dict[tuple[int, int], int] = {}
        for t, kind, driven in duties.listed:
            most = self._data.types["max_trips"][kind]
            first = np.searchsorted(self._data.slots["type"], kind) + vehicles[t, kind] * most
            vehicles[t, kind] += 1
            for k, trip in enumerate(driven, start=first + (most - len(driven)) // 2):
                nodes = []
                for site, share in zip(trip, unread, strict=False):
                    if (node := next_node.get((site, t), site)) != NO_INDEX:
                        nodes.append(node)
                        solution.stop["share"][t, node] = share
                        next_node[site, t] = self._data.nodes["next_stop"][node]
                solution.order[t, k, 1 : len(nodes) + 1] = nodes
                solution.trip["stops"][t, k] = len(nodes)

    def _begin(self, unplanned: Ints) -> None:
        annealing.initialise(self._state)
        self._replan(unplanned)
        self._status["penalty"] = self._data.parameters["first_penalty"]

    # Searching.

    def run(self, temperature: float, work: float, shift_share: float = 0.0, replanned: int = 0) -> None:
        self.work += _WORK_A_CALL + annealing.anneal(
            self._state, float(temperature), float(work), float(shift_share), replanned
        )

    def _replan(self, sites: Ints) -> None:
        self._state.chosen[: len(sites)] = sites
        self.run(0.0, 0.0, replanned=len(sites))

    def _scaled(self, temperature: float) -> float:
        return temperature / np.sqrt(self._problem.site_count + 1)

    def anneal(self, rule: StoppingRule, report: Report, from_hot: bool) -> tuple[Schedule, float]:
        """Cool geometrically until the rule is met. Returns the best solution, and its score."""
        parameters = self._parameters
        hot = self._scaled(parameters.reheated)
        cold = self._scaled(parameters.cold)
        if from_hot:
            hot = parameters.hot * 2 ** self._random.uniform(-parameters.hot_octaves, parameters.hot_octaves)
        step_work = float(np.clip(rule.amount / _COOLING_STEPS, *_STEP_WORK))
        while (progress := rule.progress(self.work)) < 1:
            shifting = progress < parameters.shifts_until and self._problem.periods > 1
            self.run(hot * (cold / hot) ** progress, step_work, parameters.shift_share if shifting else 0.0)
            report(self)
        return self.best(), self._score

    def iterate(self, rule: StoppingRule, report: Report) -> tuple[Schedule, float]:
        """Iterated local search until the rule is met. Returns the best solution, and its score."""
        self.run(self._scaled(self._parameters.perturbation_cold), min(_SETTLING_SHARE * rule.amount, _SETTLING_WORK))
        best = self.best()
        best_score = score = self._score
        restore = self._snapshot()
        while (progress := rule.progress(self.work)) < 1:
            self._perturb(rule)
            threshold = -self._parameters.acceptance * (1 - progress) * np.log(1 - self._random.random())
            if self._score - score > threshold:
                restore()
                continue
            score = self._score
            restore = self._snapshot()
            if score < best_score:
                best = self.best()
                best_score = score
                report(self)
        return best, best_score

    def _snapshot(self) -> Callable[[], None]:
        """A function that brings the current solution back."""
        self.work += _WORK_A_COPIED_BYTE * self._data.demand.nbytes
        # Typed, because what mypy infers for the members of a mixed tuple differs from run to run.
        current: Sequence[np.ndarray] = self._state.current
        saved: Sequence[np.ndarray] = self._state.saved
        copies = [array.copy() for array in current]
        status = self._state.status
        penalty = status["penalty"]

        def restore() -> None:
            status["penalty"] = penalty
            for array, saved_array, copy in zip(current, saved, copies, strict=True):
                array[...] = saved_array[...] = copy

        return restore

    def _perturb(self, rule: StoppingRule) -> None:
        """The score and the best solution are then those of this change alone."""
        parameters = self._parameters
        state = self._state
        trips = self._trips()
        sites, leave, join = self._draw_perturbation(trips)
        distance = self._data.cost[sites, 1 : len(self._sites) + 1].min(axis=0)
        region = self._sites[np.argsort(distance, kind="stable")]
        region = region[: parameters.region_factor * len(sites) + parameters.region_sites]
        hot = self._scaled(parameters.perturbation_hot)
        pull = hot * parameters.pull * self._random.random()
        if leave is not None:
            state.most_trips[leave] = sum(t == leave and not np.isin(trip, sites).all() for t, trip in trips)
        if join is not None:
            state.bias["new_trip"][join] = 0.0
            state.bias["detour"][join] = -pull
        self._status["best"] = INFINITE
        self._start_moves_at(region)
        self._replan(sites)
        work = parameters.moves_a_site * len(region) * self.work / max(int(self._status["moves"]), 100)
        work = min(work, rule.amount / 3, _PERTURBATION_WORK)
        for temperature in np.geomspace(hot, self._scaled(parameters.perturbation_cold), _PERTURBATION_STEPS):
            if rule.progress(self.work) < 1:
                self.run(temperature, work / _PERTURBATION_STEPS)
        self._start_moves_at(self._sites)
        state.most_trips[:] = len(self._data.slots) + 1

    def _draw_perturbation(self, trips: list[tuple[int, Ints]]) -> tuple[Ints, int | None, int | None]:
        """The sites to plan anew, the period whose trips they leave, and the one that draws them."""
        parameters = self._parameters
        periods = np.arange(self._problem.periods)
        if trips:
            leave, sites = trips[self._random.integers(len(trips))]
        else:
            leave = 0
            neighbours = self._data.neighbours[self._random.choice(self._sites), : parameters.region_sites]
            sites = self._data.nodes["site"][neighbours]
        has_room = self._problem.routing.most_trips > np.bincount([t for t, _ in trips], minlength=len(periods))
        odds = np.where(has_room & (periods != leave), parameters.odds_a_period ** np.abs(periods - leave), 0.0)
        join = int(self._random.choice(periods, p=odds / odds.sum())) if odds.any() else None
        kind = self._random.choice(["move", "move several", "drop", "add"], p=parameters.perturbations)
        if kind == "move several" and trips:
            same_period = [trip for t, trip in trips if t == leave]
            same_period.sort(key=lambda trip: self._data.cost[sites[0], trip].min())
            sites = np.concatenate(same_period[: parameters.trips_moved])
        return sites, None if kind == "add" else leave, None if kind == "drop" else join

    def _start_moves_at(self, sites: Ints) -> None:
        self._state.seeds[: len(sites)] = sites
        self._status["seed_count"] = len(sites)

    # Reading the solution.

    def _trips(self) -> list[tuple[int, Ints]]:
        """The period and the sites of each current trip."""
        order = self._state.current.order
        stops = self._state.current.trip["stops"]
        return [(t, self._data.nodes["site"][order[t, k, 1 : stops[t, k] + 1]]) for t, k in np.argwhere(stops).tolist()]

    @property
    def _score(self) -> float:
        """The surrogate cost of `best`: comparable between anneals, but not a plan's cost."""
        return float(self._status["best"] if self._status["best"] < INFINITE else _OVERLOADED + self._status["current"])

    def best(self) -> Schedule:
        """The cheapest solution that fits the vehicles; failing that, the current one."""
        solution = self._state.best if self._status["best"] < INFINITE else self._state.current
        slots = self._data.slots
        stops = solution.trip["stops"]
        shares = []
        by_vehicle = defaultdict[tuple[int, int], list[Trip]](list)
        for t, k in np.argwhere(stops).tolist():
            nodes = solution.order[t, k, 1 : stops[t, k] + 1]
            by_vehicle[t, slots["first"][k]].append(tuple(self._data.nodes["site"][nodes].tolist()))
            shares += solution.stop["share"][t, nodes].tolist()
        duties = (Duty(t, int(slots["type"][k]), tuple(driven)) for (t, k), driven in by_vehicle.items())
        return Schedule.sharing(Duties(self._problem, duties), solution.quantity, np.array(shares))
