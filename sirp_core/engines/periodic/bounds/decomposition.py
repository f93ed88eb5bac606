"""Lagrangian decomposition: with a price on all that ties them together, the trips and the items are planned apart.

Any prices give a bound. `step` improves them, and `bound` proves what they are worth.
"""

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.bounds.ascent import Ascent, Price
from sirp_core.engines.periodic.bounds.fleet import Charges, Fleet, Map, Offer
from sirp_core.engines.periodic.bounds.sites import Sites
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.problem.segments import NEVER
from sirp_core.model.arrays import Floats

_FOLLOWING = 0.1
"""The share of the way to the offer that the stops' prices move in each step."""
_ROUNDING = 1e-9


class Decomposition:
    def __init__(self, problem: Problem, budget: Budget, each: Map = map) -> None:
        self._routing, self._each = problem.routing, each
        self._fleet = fleet = Fleet(problem, budget)
        types, periods = problem.routing.types, problem.periods
        trip = (types["fixed_cost"] / types["max_trips"])[:, None] + np.outer(
            types["cost_factor"], fleet.round_trip[1:]
        )
        radial = np.minimum((trip / np.maximum(types["capacity"], 1e-9)[:, None]).min(axis=0) * fleet.level, 1e5)
        few = min(3, problem.site_count)
        hop = types["cost_factor"].min() * np.minimum([np.partition(row, few)[few] for row in fleet.ways[1:]], 1e5)
        hop = (hop + np.median(hop)) / 2
        usual = 0.6 * fleet.tank
        stop = hop + radial * usual + 1e-3
        self._sites = Sites(problem, fleet, stop / usual, budget)
        self._cheapest_trip = types["cost_factor"] * fleet.round_trip[1:].min()

        self.spans = _spans(periods)
        """[span, period]: the periods whose trips are counted together."""
        self.limits = np.array([np.zeros(len(self.spans)), self.spans @ problem.routing.most_trips])
        """[fewest or most, span]: of those trips. The bound holds for the plans that keep them."""
        self.trips = np.zeros(periods)
        """[period]: how many the prices lead to, smoothed."""
        slopes = np.zeros((periods, *fleet.bends.shape))
        slopes[:, :, 0], slopes[:, :, -1] = 0.6 * hop, 0.9 * radial
        a_trip, by_type = 0.2 * min(float(np.median(trip.min(axis=0))), 1e5) + 1e-3, np.zeros((periods, len(types)))
        self.ascent = Ascent(
            [
                Price(slopes, 0.3 * stop[:, None] / np.minimum(fleet.bends, fleet.tank[:, None]), 0.0),
                Price(by_type, a_trip, 0.0, growth=3.0),
                Price(by_type, 1.0 * (types["longest"] < NEVER / 2), 0.0, 1.0),
                Price(0 * self.limits, 4 * a_trip, 0.0, growth=3.0),
                *self._sites.prices(),
            ]
        )
        """The prices of stops; a rent on a vehicle's day; the share of the day's cost that is charged by the minute and
        not by the trip; the prices of the `limits`; and those of the sites."""

    def step(self, pace: float, every_leg: bool = False) -> None:
        values, types = self.ascent.values, self._routing.types
        slopes, rent, timed = values[:3]
        offer, _ = self._offer(values, every_leg)
        wants = self._sites.plan(offer, values[4:], False, self._each)
        usage = self._fleet.usage(offer, wants.loads[:, :, -1])
        trips = usage.trips.sum(axis=1)
        self.trips += self.ascent.weight / 3 * (trips - self.trips)
        by_trips, by_minutes = usage.trips / types["max_trips"], usage.minutes / np.maximum(types["longest"], 1e-9)
        slopes += _FOLLOWING * (offer.slopes - slopes)
        rates = [
            wants.loads - usage.loads,
            by_trips + timed * (by_minutes - by_trips) - self._routing.available.T,
            (types["fixed_cost"] + rent) * (by_minutes - by_trips),
            (self.spans @ trips - self.limits) * [[-1], [1]],
        ]
        self.ascent.climb([*rates, *wants.rates], pace)

    def bound(self) -> float:
        values = [value.copy() for value in self.ascent.smoothed]
        offer, owed = self._offer(values, every_leg=True)
        cost = self._sites.plan(offer, values[4:], True, self._each).cost
        return cost - owed - _ROUNDING * (abs(cost) + abs(owed))

    def _offer(self, values: list[Floats], every_leg: bool) -> tuple[Offer, float]:
        """With what the charges on trips come to beyond their true costs, at the most."""
        (slopes, rent, timed, (bonus, toll)), types = values[:4], self._routing.types
        day = types["fixed_cost"] + rent
        a_trip = (1 - timed) * day / types["max_trips"] + (toll @ self.spans)[:, None]
        # No trip may be paid for being driven, or no price of its stops would be low enough.
        room, paid = (a_trip + self._cheapest_trip).min(axis=1), bonus @ self.spans
        bonus *= np.divide(room, paid, out=np.ones(len(room)), where=paid > room).min()
        charges = Charges(a_trip - (bonus @ self.spans)[:, None], timed * day / np.maximum(types["longest"], 1e-9))
        owed = (rent * self._routing.available.T).sum() + toll @ self.limits[1] - bonus @ self.limits[0]
        return self._fleet.offer(slopes, charges, every_leg, self._each), float(owed)


def _spans(periods: int) -> Floats:
    """From the first period up to each, the whole horizon first; then each later period alone."""
    return np.vstack([np.tri(periods)[::-1], np.eye(periods)[1:]])
