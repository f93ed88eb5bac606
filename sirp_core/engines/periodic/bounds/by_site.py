"""A bound at any size and under every rule, from a relaxation that falls apart by site.

A trip's cost is shared out, never in full, as a price for each visit and a price for each unit of load. A site then
chooses its visits by a shortest path over the periods, and each scenario its own quantities.

A trip goes out to its farthest site and back. So with `d` the cheapest way from the depot, the changes in `d` along its
legs come to at least `2 d[i] load[i] / capacity`, summed over its stops. A share of that is the price of load. What is
left of each leg is split between its ends, and a visit pays for its two cheapest.
"""

import numpy as np

from sirp_core.engines.numerics import TINY
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import DEPOT
from sirp_core.model.prices import from_depot

_RADIAL_SHARES = (0.0, 0.5, 0.8, 1.0)
"""Of the way out and back, charged by the load. The rest of each leg is charged by the visit."""
_SENDER_SHARE = 0.25
"""Of a site's cheapest lane out, charged to it; the receiver pays the rest."""
_LONGEST_INTERVAL = 31
_NO_QUANTITY = 1e-6
_ROWS = 64
"""Of a table of legs at a time, to spare memory."""


def site_bound(problem: Problem) -> float:
    routing = problem.routing
    legs = routing.cost if routing.symmetric else np.minimum(routing.cost, routing.cost.T)
    reach = from_depot(legs)
    # A site that no road reaches gets no visit, so any price is right for it.
    reach = np.where(np.isfinite(reach), reach, 0.0)
    buying, disposing = _recourse_prices(problem)
    bounds = (
        _by_site(problem, *_routing_prices(problem, legs, reach, share), buying, disposing) for share in _RADIAL_SHARES
    )
    return max(bounds)


def _routing_prices(problem: Problem, legs: Floats, reach: Floats, share: float) -> tuple[Floats, Floats]:
    """[site]: of a visit, and of a unit of load."""
    types = problem.routing.types
    admits = problem.routing.admits[1:]
    # What is left of a leg, once its change in distance from the depot is paid for, is split between its sites.
    two_legs = np.zeros(len(admits))
    for sites in np.array_split(np.arange(1, len(legs)), len(legs) // _ROWS + 1):
        rest = np.maximum(legs[sites] - share * np.abs(reach[sites, None] - reach), 0.0) / 2
        rest[np.arange(len(sites)), sites] = (
            2 * rest[:, DEPOT]
        )  # in place of a leg to itself: the depot's, a second time
        rest[:, DEPOT] *= 2
        two_legs[sites - 1] = np.partition(rest, 1, axis=1)[:, :2].sum(axis=1)
    a_trip = types["fixed_cost"] / types["max_trips"] + 2 * share * reach[1:, None] * types["cost_factor"]
    a_unit = np.where(admits, a_trip / np.maximum(types["capacity"], TINY), np.inf).min(axis=1)
    factor = np.where(admits, types["cost_factor"], types["cost_factor"].max()).min(axis=1)
    return np.where(np.isfinite(two_legs), factor * np.nan_to_num(two_legs, posinf=0.0), np.inf), a_unit


def _recourse_prices(problem: Problem) -> tuple[Floats, Floats]:
    """[item]: the least that it costs to come by a unit without a visit, and to be rid of one."""
    stocks = problem.binding
    node = problem.items.node
    cheapest = stocks.lane_cost.min(axis=1)
    sending = _SENDER_SHARE * np.where(np.isfinite(cheapest), cheapest, 0.0)
    sending[DEPOT] = 0.0
    receiving = (stocks.lane_cost - sending[:, None]).min(axis=0)
    return np.minimum(stocks.shortage, receiving[node]), np.where(np.isfinite(cheapest), sending, np.inf)[node]


def _by_site(problem: Problem, a_visit: Floats, a_load: Floats, buying: Floats, disposing: Floats) -> float:
    stocks = problem.binding
    items = problem.items
    routing = problem.routing
    periods = problem.periods
    full = stocks.full
    a_unit = np.minimum(a_load[items.node - 1] * items.size, buying)

    # The opening stock serves the first demand. Each of its units is held until then, or got rid of.
    unsold = np.maximum(stocks.opening[:, None] - stocks.demand.cumsum(axis=2), 0.0)
    before = np.dstack([np.broadcast_to(stocks.opening, unsold.shape[:2]), unsold[:, :, :-1]])
    demand = np.maximum(stocks.demand - before, 0.0)
    held = np.minimum(stocks.holding[:, None] * np.arange(periods + 1), disposing[:, None])
    opening_cost = float(stocks.probability @ (unsold * np.diff(held)).sum(axis=(1, 2)))

    def cost(price: Floats, quantity: Floats) -> Floats:
        """[site]; an infinite price counts only where there is more than rounding to pay it on."""
        mean = stocks.probability @ quantity
        return items.by_site(np.where(np.isinf(price) & (mean <= _NO_QUANTITY), 0.0, price) * mean)

    # cheapest[t]: of all periods before t, if the next visit is in t.
    missed = np.where(routing.pinned, np.inf, routing.miss_cost)[1:]
    cheapest = np.zeros((periods + 1, problem.site_count))
    cheapest[1:] = np.cumsum([cost(buying, demand[:, :, t]) + missed[:, t] for t in range(periods)], axis=0)
    for visit in range(periods):
        total = np.where(routing.max_stops[1:, visit] > 0, cheapest[visit] + a_visit, np.inf)
        room = np.maximum(full[:, :, visit] - before[:, :, visit], 0.0)
        for t in range(visit, min(visit + _LONGEST_INTERVAL, periods)):
            served = np.minimum(demand[:, :, t], room)
            room = room - served
            total = total + cost(np.minimum(a_unit + stocks.holding * (t - visit), buying), served)
            total = total + cost(buying, demand[:, :, t] - served) + (missed[:, t] if t > visit else 0.0)
            cheapest[t + 1] = np.minimum(cheapest[t + 1], total)
        # What a visit serves beyond that is taken to be free.
        cheapest[t + 1 :] = np.minimum(cheapest[t + 1 :], total)
    return opening_cost + float(cheapest[-1].sum())
