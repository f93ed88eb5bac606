"""Lagrangian decomposition: with a price on all that ties them together, the trips and the items are planned apart.

Any prices give a bound. A share of the solve goes first to raising it, and then to branching on numbers of trips.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.numerics import EPSILON, NEVER
from sirp_core.engines.periodic.bounds.item_paths import LONGEST_INTERVAL
from sirp_core.engines.periodic.bounds.item_subproblem import ItemPrices, ItemSubproblem
from sirp_core.engines.periodic.bounds.subgradient import Ascent, Multiplier
from sirp_core.engines.periodic.bounds.trip_subproblem import Map, StopPrices, TripCharges, TripSubproblem, level_count
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.model.arrays import Floats

_FEWEST_STEPS, _STEPS_BEFORE_BRANCHING, _MOST_STEPS, _BRANCH_STEPS = 12, 500, 2_000, 100
_ROOT_STEP_SIZES, _BRANCH_STEP_SIZES = (0.08, 0.002), (0.015, 0.002)
"""The first and the last. Between them they fall geometrically."""
_USUAL_STEPS = 600
"""Which the root's sizes are for. Fewer could neither recover from so long a first, nor afford so short a last."""
_FEW_STEPS = 40
"""Fewer still have the same sizes, or they would get nowhere."""
_TREND_STEPS = 4
"""Steps are halved whenever so many prove less than those before them, and less than the first did."""
_FULL_PRICINGS, _FULL_PRICING_SHARE = (0.15, 0.4, 0.7), 0.25
"""How far through the steps every leg is tried, to learn which long ones matter; and the most work that this takes."""
_CLOCK_LEAD = 0.25
"""By how much of the way the clock may be ahead of the steps before it sets their size."""
_FEW_TRIPS = 15
"""Over the horizon. With more, rounding their number adds less than further steps do."""
_MOST_BRANCHINGS = 100
_LEAST_FRACTION = 0.05
"""Of a trip, to be worth a branch."""
_LEAST_GAIN = 1e-3
"""The share that more steps must add to a node that cannot be split."""
_FOLLOWING = 0.1
"""The share of the way to their feasible prices that the stops' multipliers move in each step."""
_TRIP_AVERAGING = 3
"""The numbers of trips are averaged over so many times more steps than the prices."""

# Where the multipliers start and how far they move. These steer the ascent, and cannot make a bound wrong.
_NEIGHBOUR = 3
"""The leg to this nearest node is taken as a stop's detour."""
_USUAL_FILL = 0.6
_START_DETOUR, _START_RADIAL = 0.6, 0.9
"""The shares of its detour, and of its load's way out and back, that a stop pays at first."""
_STOP_SCALE, _RENT_SCALE, _LIMIT_SCALE = 0.3, 0.2, 4
"""In the cost of a usual stop, in that of a direct trip, and in the scale of a rent."""
_GROWTH = 3.0
_LEAST_SCALE, _MOST_SCALE = 1e-3, 1e5

_WORK_A_STEP, _WORK_A_PERIOD, _WORK_A_DEMAND, _WORK_A_LABEL, _WORK_A_LEG = 5e-4, 1e-4, 3e-8, 1.5e-7, 1e-9
_WORK_AN_INTERVAL, _WORK_A_SCENARIO, _WORK_A_PROVEN_INTERVAL, _CALL_OUT_FACTOR = 5e-7, 5e-8, 3e-6, 6
_WORK_A_SHORTCUT, _WORK_AN_ITEM = 3e-10, 5e-5


class _TripPrices(NamedTuple):
    slopes: Floats
    """[period, site, breakpoint], as in `StopPrices`."""
    rent: Floats
    """[period, type]: of a vehicle's day."""
    timed_share: Floats
    """[period, type]: of the day's cost, which is charged by the minute and not by the trip."""
    limits: Floats
    """[fewest or most, span]: a bonus and a toll for each trip in it."""


class Decomposition:
    def __init__(self, problem: Problem, budget: Budget, each: Map = map) -> None:
        types = problem.routing.types
        periods = problem.periods
        self._routing = problem.routing
        self._each = each
        self._trips = trips = TripSubproblem(problem, budget)
        self._cheapest_trip = types["cost_factor"] * trips.round_trip[1:].min()
        self.spans = np.vstack([np.tri(periods)[::-1], np.eye(periods)[1:]])
        """[span, period]: the whole horizon, then from the first period to each other, then each later period alone."""
        self.limits = np.array([np.zeros(len(self.spans)), self.spans @ problem.routing.most_trips])
        """[fewest or most, span]: of its trips. The bound holds for the plans that keep them."""
        self.trip_counts = np.zeros(periods)
        """[period]: how many the prices lead to, averaged."""

        fixed = types["fixed_cost"] / types["max_trips"]
        direct = fixed[:, None] + np.outer(types["cost_factor"], trips.round_trip[1:])
        a_unit = (direct / np.maximum(types["capacity"], EPSILON)[:, None]).min(axis=0)
        radial = np.minimum(a_unit * trips.level, _MOST_SCALE)
        rank = min(_NEIGHBOUR, problem.site_count)
        neighbour = np.minimum([np.partition(row, rank)[rank] for row in trips.ways[1:]], _MOST_SCALE)
        detour = types["cost_factor"].min() * neighbour
        detour = (detour + np.median(detour)) / 2
        usual_load = _USUAL_FILL * trips.tank
        a_stop = detour + radial * usual_load + _LEAST_SCALE
        self._items = ItemSubproblem(problem, trips, a_stop / usual_load, budget)

        slopes = np.zeros((periods, *trips.breakpoints.shape))
        slopes[:, :, 0] = _START_DETOUR * detour
        slopes[:, :, -1] = _START_RADIAL * radial
        slope_scale = _STOP_SCALE * a_stop[:, None] / np.minimum(trips.breakpoints, trips.tank[:, None])
        rent_scale = _RENT_SCALE * min(float(np.median(direct.min(axis=0))), _MOST_SCALE) + _LEAST_SCALE
        by_type = np.zeros((periods, len(types)))
        trip_multipliers = [
            Multiplier(slopes, slope_scale, least=0.0),
            Multiplier(by_type, rent_scale, least=0.0, growth=_GROWTH),
            Multiplier(by_type, np.where(types["longest"] < NEVER / 2, 1.0, 0.0), least=0.0, most=1.0),
            Multiplier(np.zeros(self.limits.shape), _LIMIT_SCALE * rent_scale, least=0.0, growth=_GROWTH),
        ]
        self.ascent = Ascent(trip_multipliers + self._items.multipliers())
        """Of the `_TripPrices` and then the `ItemPrices`."""

    def step(self, size: float, every_leg: bool = False) -> float:
        """Improve the prices. Returns about what they proved before."""
        types = self._routing.types
        prices, item_prices = _split(self.ascent.values)
        stops, overcharge = self._stop_prices(prices, every_leg)
        plans = self._items.solve(stops, item_prices, False, self._each)
        usage = self._trips.usage(stops, plans.loads[:, :, -1])
        counts = usage.trips.sum(axis=1)
        self.trip_counts += self.ascent.weight / _TRIP_AVERAGING * (counts - self.trip_counts)
        days_by_trips = usage.trips / types["max_trips"]
        more_by_minutes = usage.minutes / np.maximum(types["longest"], EPSILON) - days_by_trips
        prices.slopes[:] += _FOLLOWING * (stops.slopes - prices.slopes)
        fewest, most = self.limits
        subgradients = _TripPrices(
            slopes=plans.loads - usage.loads,
            rent=days_by_trips + prices.timed_share * more_by_minutes - self._routing.available.T,
            timed_share=(types["fixed_cost"] + prices.rent) * more_by_minutes,
            limits=np.array([fewest - self.spans @ counts, self.spans @ counts - most]),
        )
        self.ascent.step([*subgradients, *plans.subgradients], size)
        return plans.cost - overcharge

    def bound(self) -> float:
        """What the averaged prices prove."""
        prices, item_prices = _split([value.copy() for value in self.ascent.averaged])
        stops, overcharge = self._stop_prices(prices, every_leg=True)
        cost = self._items.solve(stops, item_prices, True, self._each).cost
        return cost - overcharge - EPSILON * (abs(cost) + abs(overcharge))

    def _stop_prices(self, prices: _TripPrices, every_leg: bool) -> tuple[StopPrices, float]:
        """With what the charges on trips come to beyond their true costs, at the most."""
        types = self._routing.types
        bonus, toll = prices.limits
        a_day = types["fixed_cost"] + prices.rent
        a_trip = (1 - prices.timed_share) * a_day / types["max_trips"] + (toll @ self.spans)[:, None]
        a_minute = prices.timed_share * a_day / np.maximum(types["longest"], EPSILON)
        # No trip may be paid for being driven, or no price of its stops would be low enough.
        cheapest = (a_trip + self._cheapest_trip).min(axis=1)
        paid = bonus @ self.spans
        bonus *= np.divide(cheapest, paid, out=np.ones(len(paid)), where=paid > cheapest).min()
        charges = TripCharges(a_trip - (bonus @ self.spans)[:, None], a_minute)
        fewest, most = self.limits
        overcharge = (prices.rent * self._routing.available.T).sum() + toll @ most - bonus @ fewest
        return self._trips.solve(prices.slopes, charges, every_leg, self._each), float(overcharge)


def _split(values: list[Floats]) -> tuple[_TripPrices, ItemPrices]:
    count = len(_TripPrices._fields)
    return _TripPrices(*values[:count]), ItemPrices(*values[count:])


@dataclass(order=True)
class _Node:
    bound: float
    limits: Floats = field(compare=False)
    prices: list[Floats] = field(compare=False)
    trip_counts: Floats = field(compare=False)


class LagrangianBound:
    """It estimates the decomposition's work beforehand, to fit the steps to a budget."""

    def __init__(self, problem: Problem, budget: Budget, each: Map, threads: int) -> None:
        self._problem = problem
        self._budget = budget
        self._each = each
        stocks = problem.binding
        periods = problem.periods
        directions = 1 if problem.routing.symmetric else 2
        labels = np.count_nonzero(problem.routing.available) * level_count(problem) * problem.site_count * directions
        intervals = len(problem.items) * periods * (min(periods, LONGEST_INTERVAL) + 3) / 2
        if stocks.call_out:
            intervals *= _CALL_OUT_FACTOR
        parallel = _WORK_A_LABEL * labels + intervals * (_WORK_A_SCENARIO * len(stocks.probability) + _WORK_AN_INTERVAL)
        serial = _WORK_A_STEP + _WORK_A_PERIOD * periods + _WORK_A_DEMAND * stocks.demand.size
        # What one thread does while the others wait counts for all of them.
        self._step_work = parallel + threads * serial
        self._pricing_work = _WORK_A_LEG * labels * problem.site_count
        self._proof_work = self._pricing_work + self._step_work + _WORK_A_PROVEN_INTERVAL * intervals
        self._setup_work = threads * (_WORK_A_SHORTCUT * problem.site_count**3 + _WORK_AN_ITEM * len(problem.items))

    def bounds(self, work: float, seconds: float) -> Iterator[float]:
        """Ever higher ones, within that much work over all threads, and that much time. None if it is too little."""
        budget = self._budget
        last_work = budget.work + work
        last_second = budget.seconds + seconds
        work -= self._setup_work + self._proof_work
        affordable = _FULL_PRICING_SHARE * work / max(self._pricing_work, EPSILON)
        pricings = _FULL_PRICINGS[: max(int(affordable), 0)]
        steps = int((work - len(pricings) * self._pricing_work) / self._step_work)
        if steps < _FEWEST_STEPS:
            return
        parts = Decomposition(self._problem, budget, self._each)
        budget.work += self._setup_work
        branches = self._fewest_trips() <= _FEW_TRIPS
        seconds = (last_second - budget.seconds) * work / (work + self._proof_work)
        steps = min(steps, _STEPS_BEFORE_BRANCHING if branches and not self._problem.binding.call_out else _MOST_STEPS)
        nodes = [self._ascend(parts, steps, seconds, _root_step_sizes(steps), pricings)]
        yield nodes[0].bound
        branching_work = 2 * (_BRANCH_STEPS * self._step_work + self._proof_work)
        for _ in range(_MOST_BRANCHINGS if branches else 0):
            if budget.work + branching_work > last_work or budget.seconds > last_second:
                return
            parent = heapq.heappop(nodes)
            halves = _halves(parent, parts.spans)
            for limits in halves or [parent.limits]:
                parts.limits = limits
                parts.ascent.restart(parent.prices)
                child = self._ascend(parts, _BRANCH_STEPS, np.inf, _BRANCH_STEP_SIZES, ())
                child.bound = max(child.bound, parent.bound)
                heapq.heappush(nodes, child)
            yield nodes[0].bound
            if not halves and child.bound <= parent.bound * (1 + _LEAST_GAIN):
                return

    def _ascend(
        self, parts: Decomposition, steps: int, seconds: float, sizes: tuple[float, float], pricings: tuple[float, ...]
    ) -> _Node:
        """The step size falls with the steps, or with the clock once a slow machine has fallen well behind."""
        budget = self._budget
        started = budget.seconds
        first, last = sizes
        values = []
        for done in range(steps):
            by_clock = (1 + _CLOCK_LEAD) * (budget.seconds - started) / max(seconds, EPSILON) - _CLOCK_LEAD
            progress = max(done / steps, by_clock)
            if progress >= 1:
                break
            every_leg = bool(pricings) and progress >= pricings[0]
            values.append(parts.step(first * (last / first) ** progress, every_leg))
            if _diverges(values):
                first = max(first / 2, last)
            budget.work += self._step_work
            if every_leg:
                budget.work += self._pricing_work
                pricings = pricings[1:]
        bound = parts.bound()
        budget.work += self._proof_work
        return _Node(bound, parts.limits, [price.copy() for price in parts.ascent.averaged], parts.trip_counts.copy())

    def _fewest_trips(self) -> float:
        problem = self._problem
        load = np.maximum(problem.binding.mean.sum(axis=1) - problem.binding.opening, 0.0) @ problem.items.size
        return float(load / max(problem.routing.types["capacity"].max(), EPSILON))


def _root_step_sizes(steps: int) -> tuple[float, float]:
    first, last = _ROOT_STEP_SIZES
    length = float(np.sqrt(max(steps, _FEW_STEPS) / _USUAL_STEPS))
    first *= min(length, 1.0)
    return first, min(last / length, first)


def _diverges(values: list[float]) -> bool:
    if len(values) % _TREND_STEPS or len(values) < 2 * _TREND_STEPS:
        return False
    before, latest = np.reshape(values[-2 * _TREND_STEPS :], (2, -1)).mean(axis=1)
    return bool(latest < min(before, values[0]))


def _halves(node: _Node, spans: Floats) -> list[Floats]:
    """The node's limits, split where a number of trips is farthest from whole. Nothing if all of them are."""
    counts = np.clip(spans @ node.trip_counts, *node.limits)
    fraction = np.abs(counts - counts.round())
    fraction[0] *= 2  # the whole horizon decides most
    span = int(fraction.argmax())
    if fraction[span] < _LEAST_FRACTION:
        return []
    fewer = node.limits.copy()
    fewer[1, span] = np.floor(counts[span])
    more = node.limits.copy()
    more[0, span] = np.ceil(counts[span])
    return [fewer, more]
