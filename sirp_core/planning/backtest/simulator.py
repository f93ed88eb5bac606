"""The one simulator: it shows a policy the past, drives its routes, meets the real demand and charges for it all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance, Scenarios
from sirp_core.model.plan import Duty, Route
from sirp_core.model.prices import shortage_prices, stock_value
from sirp_core.model.routes import route_costs
from sirp_core.planning.dispatch import after_demand, dispatch
from sirp_core.planning.service import Feedback, at_price


@dataclass(frozen=True, eq=False)
class Decision:
    routes: tuple[Route, ...]
    """Those to drive now."""
    deliveries: Floats
    """[site, period, product]: theirs, and those that the policy expects to make later."""
    announced: frozenset[str] = frozenset()
    """The sites that the plan before this one would have visited now."""
    duties: tuple[Duty, ...] = ()
    """By the clock, in place of the routes and the deliveries."""


Policy = Callable[[Instance], Decision]


@dataclass(frozen=True, eq=False)
class Replay:
    """A stretch of history, ready to be lived through."""

    network: Instance
    """From the first period replayed to a horizon past the last, with the opening stock. Its scenarios are unused."""
    outlooks: tuple[Scenarios, ...]
    """At the start of each period, and at the end of the last: scenarios from the demand before then."""
    demand: Floats
    """[site, period, product]: what happened."""

    @property
    def opening(self) -> Instance:
        """Of the first plan."""
        return self.network.during(0, self.outlooks[0])

    def lived(self, policy: Policy, feedback: Feedback | None) -> "Outcome":
        return _by_periods(self, policy, feedback)


@dataclass(frozen=True)
class PeriodResult:
    """Quantities are in units, of all products together."""

    routes: tuple[Route, ...]
    routing_cost: float
    holding_cost: float
    transshipment_cost: float
    shortage_cost: float
    retain_cost: float
    stock_adjustment: float
    """What it would cost to bring the sites back to the stock that they opened with. Negative if they gained."""
    demand: float
    lost: float
    delivered: float
    retained: float
    transshipped: float
    closing_stock: float
    call_outs: int
    announced: int
    """The visits that the plan before the one driven had in this period."""
    announced_kept: int
    distance_km: float | None = None
    """By the clock, where the routes do not tell it."""

    @property
    def cost(self) -> float:
        paid = self.routing_cost + self.holding_cost + self.transshipment_cost + self.shortage_cost + self.retain_cost
        return paid + self.stock_adjustment


@dataclass(frozen=True)
class Outcome:
    periods: tuple[PeriodResult, ...]

    @property
    def total_cost(self) -> float:
        return sum(period.cost for period in self.periods)

    @property
    def fill_rate(self) -> float:
        demand = sum(period.demand for period in self.periods)
        return max(0.0, 1 - sum(period.lost for period in self.periods) / demand) if demand > 0 else 1.0

    @property
    def stops_kept(self) -> float | None:
        """The share of the announced visits that were made. None if none were announced."""
        announced = sum(period.announced for period in self.periods)
        return sum(period.announced_kept for period in self.periods) / announced if announced else None


def simulate(replay: Replay, policy: Policy, feedback: Feedback | None = None) -> Outcome:
    """`feedback` sets the price that each period's decisions go by. What is charged stays at the network's own."""
    return replay.lived(policy, feedback)


def _by_periods(replay: Replay, policy: Policy, feedback: Feedback | None) -> Outcome:
    network = replay.network
    stock = network.opening_stock
    shortage = shortage_prices(network)
    value = stock_value(network)
    results = []
    for t in range(replay.demand.shape[1]):
        demand = replay.demand[:, t]
        later = replay.outlooks[t + 1]
        steered = at_price(network, feedback.price) if feedback else network
        decision = policy(steered.during(t, replay.outlooks[t]).opening_with(stock))
        # The evening looks no further than the morning's plan did.
        ahead = later.demand[:, :, : decision.deliveries.shape[1] - 1]
        evening = after_demand(demand, Scenarios(ahead, later.probability))
        done = dispatch(steered.during(t, evening).opening_with(stock), decision.deliveries, demand)
        opening = stock
        stock = done.stock.closing
        if feedback:
            feedback.observe(demand, done.stock.lost)
        visited = {stop.site for route in decision.routes for stop in route.stops}
        results.append(
            PeriodResult(
                routes=decision.routes,
                routing_cost=sum(route_costs(network, decision.routes)),
                holding_cost=float(np.vdot(network.holding_cost, np.nan_to_num(stock, posinf=0.0))),
                transshipment_cost=sum(done.costs),
                shortage_cost=float(np.vdot(shortage, done.stock.lost)),
                retain_cost=done.retain_cost,
                stock_adjustment=float(np.vdot(value, opening[1:] - stock[1:])),
                demand=float(demand.sum()),
                lost=float(done.stock.lost.sum()),
                delivered=float(done.stock.delivered.sum()),
                retained=float(done.stock.refused.sum()),
                transshipped=sum(transfer.quantity for transfer in done.transfers),
                closing_stock=float(stock[1:].sum()),
                call_outs=done.call_outs,
                announced=len(decision.announced),
                announced_kept=len(decision.announced & visited),
            )
        )
    return Outcome(tuple(results))
