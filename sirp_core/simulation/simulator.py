"""The one simulator: it shows a policy the past, drives its routes, meets the real demand and charges for it all."""

from dataclasses import dataclass

import numpy as np

from sirp_core.arrays import Floats
from sirp_core.checks.checker import along
from sirp_core.instance import Instance, Scenarios
from sirp_core.plan import Route
from sirp_core.simulation.dispatching import dispatch
from sirp_core.simulation.network import after_demand, opening_stock, shortage_prices, stock_value, window
from sirp_core.simulation.policies import Policy


@dataclass(frozen=True, eq=False)
class Replay:
    """A stretch of history, ready to be lived through."""

    network: Instance
    """From the first period replayed to a horizon past the last, with the opening stock. Its scenarios are unused."""
    outlooks: tuple[Scenarios, ...]
    """At the start of each period, and at the end of the last: scenarios from the demand before then."""
    demand: Floats
    """[site, period]: what happened."""


@dataclass(frozen=True)
class PeriodResult:
    routes: tuple[Route, ...]
    routing_cost: float
    holding_cost: float
    transshipment_cost: float
    shortage_cost: float
    demand: float
    lost: float
    delivered: float
    transshipped: float
    closing_stock: float

    @property
    def cost(self) -> float:
        return self.routing_cost + self.holding_cost + self.transshipment_cost + self.shortage_cost


@dataclass(frozen=True)
class Outcome:
    periods: tuple[PeriodResult, ...]
    stock_adjustment: float
    """What it would cost to bring the sites back to their opening stock. Negative if they close with more."""

    @property
    def total_cost(self) -> float:
        return sum(period.cost for period in self.periods) + self.stock_adjustment

    @property
    def fill_rate(self) -> float:
        demand = sum(period.demand for period in self.periods)
        return max(0.0, 1 - sum(period.lost for period in self.periods) / demand) if demand > 0 else 1.0


def simulate(replay: Replay, policy: Policy) -> Outcome:
    network = replay.network
    stock, shortage = opening_stock(network), shortage_prices(network)
    holding = np.append(network.depot.holding_cost, network.sites.holding_cost)
    results = []
    for t, demand in enumerate(replay.demand.T):
        decision = policy(window(network, t, stock, replay.outlooks[t]))
        later = replay.outlooks[t + 1]
        # The evening looks no further than the morning's plan did.
        evening = after_demand(demand, Scenarios(later.demand[:, :, :-1], later.probability))
        done = dispatch(window(network, t, stock, evening), decision.deliveries, demand)
        stock = done.closing_stock
        travel = sum(along(network, route, network.travel_cost) for route in decision.routes)
        results.append(
            PeriodResult(
                routes=decision.routes,
                routing_cost=travel + network.fleet.fixed_cost * len(decision.routes),
                holding_cost=float(np.nansum(holding * stock)),
                transshipment_cost=sum(done.costs),
                shortage_cost=float(shortage @ done.lost),
                demand=float(demand.sum()),
                lost=float(done.lost.sum()),
                delivered=max(0.0, float(decision.deliveries[:, 0].sum() - done.refused.sum())),
                transshipped=sum(transfer.quantity for transfer in done.transfers),
                closing_stock=float(stock[1:].sum()),
            )
        )
    return Outcome(tuple(results), float(stock_value(network) @ (network.sites.stock - stock[1:])))
