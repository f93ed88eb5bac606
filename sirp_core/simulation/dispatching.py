"""One period's transfers, once its demand is known and while later demand is not."""

from dataclasses import dataclass, replace

import numpy as np

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.instance import Instance, Scenarios
from sirp_core.plan import Transfer
from sirp_core.scenarios.reduction import reduce_paths
from sirp_core.simulation.network import opening_stock, window
from sirp_core.simulation.stock_tree import StockTree

_CELLS = 2500
"""Sites times later periods times scenarios. A larger network looks less far and at fewer, down to the least below."""
_LEAST_PERIODS = 3
_LEAST_SCENARIOS = 5
_LATER_LANES = 5
_PRICED_LANES = 4


@dataclass(frozen=True, eq=False)
class Dispatch:
    transfers: tuple[Transfer, ...]
    costs: tuple[float, ...]
    """Of each transfer."""
    closing_stock: Floats
    """[node], NaN for an unlimited depot."""
    lost: Floats
    """[site]. Also where lost sales are forbidden, if nothing could prevent them."""
    refused: Floats
    """[site]: what of a delivery stays at the depot, as it is not there to load, or fits nowhere."""


def dispatch(instance: Instance, deliveries: Floats, demand: Floats) -> Dispatch:
    """The best transfers in `instance`'s first period, in which the sites' demand turned out to be `demand`.

    `deliveries` [site, period] are that period's, and those expected later. Later periods decide who lends: a site
    that will need its stock before its next delivery is spared. Every lane is open to the known period.
    """
    instance = _outlook(instance, demand)
    deliveries = deliveries[:, : instance.periods]
    tree = StockTree(instance, deliveries)
    tree.add_lanes(*_later_lanes(instance, deliveries, tree))
    closed = ~np.isfinite(instance.lane_cost)
    if instance.depot.stock is None:
        # An unlimited depot has no use for stock, and to send it back only to save holding is to deliver it twice.
        closed[1:, 0] |= instance.sites.stock + deliveries[:, 0] <= instance.sites.capacity * (1 + 1e-9)
    while (wanted := _cheapest(np.where(closed, np.inf, tree.solve()), _PRICED_LANES, below=-2e-6)).any():
        origin, destination = np.nonzero(wanted)
        tree.add_lanes(np.zeros_like(origin), origin, destination)
        closed |= wanted

    moved, closing, lost, refused = tree.outcome()
    closing = np.where(np.isnan(opening_stock(instance)), np.nan, closing.clip(min=0))
    ids, lanes = instance.node_ids, np.argwhere(moved > 0)
    transfers = tuple(Transfer(1, 1, ids[i], ids[j], float(moved[i, j])) for i, j in lanes)
    costs = tuple(float(moved[i, j] * instance.lane_cost[i, j]) for i, j in lanes)
    return Dispatch(transfers, costs, closing, lost.clip(min=0), refused.clip(min=0))


def _outlook(instance: Instance, demand: Floats) -> Instance:
    """The instance with its first period known, and no more periods and scenarios than are quick to solve."""
    sites, scenarios = instance.site_count, instance.scenarios
    later = min(instance.periods - 1, max(_LEAST_PERIODS, _CELLS // (sites * _LEAST_SCENARIOS)))
    count = max(_LEAST_SCENARIOS, _CELLS // (sites * max(later, 1)))
    paths, probability = scenarios.demand[:, :, : later + 1].copy(), scenarios.probability
    if len(scenarios) > count:
        size = count * -(-len(scenarios) // count) * 2
        paths = reduce_paths(paths[np.searchsorted(probability.cumsum()[:-1], (np.arange(size) + 0.5) / size)], count)
        probability = np.full(count, 1 / count)
    paths[:, :, 0] = demand
    outlook = window(instance, 0, opening_stock(instance), Scenarios(paths, probability))
    return outlook if later else replace(outlook, scenarios=Scenarios(paths[:1], np.ones(1)))


def _later_lanes(instance: Instance, deliveries: Floats, tree: StockTree) -> tuple[Ints, Ints, Ints]:
    """Step, origin and destination: from the depot and near neighbours, to sites that are then nearly empty."""
    demand = instance.scenarios.demand
    spare = (instance.sites.stock - instance.reserve)[:, None] + (deliveries - demand).cumsum(axis=2)
    # A site that ran short was brought back to empty, and did not stay in debt.
    spare -= np.minimum.accumulate(spare, axis=2).clip(max=0)
    low = (spare <= instance.scenarios.mean.mean(axis=1, keepdims=True))[tree.scenario, :, tree.period]
    low[0] = False
    near = _cheapest(instance.lane_cost, _LATER_LANES, below=np.inf)
    near[0] = np.isfinite(instance.lane_cost[0])
    origin, site = np.nonzero(near[:, 1:])
    step, lane = np.nonzero(low[:, site])
    return step, origin[lane], site[lane] + 1


def _cheapest(cost: Floats, count: int, below: float) -> Flags:
    """[origin, destination]: the `count` cheapest lanes into each node, of those that cost less than `below`."""
    chosen = np.zeros(cost.shape, dtype=bool)
    np.put_along_axis(chosen, np.argpartition(cost, min(count, len(cost)) - 1, axis=0)[:count], True, axis=0)
    return chosen & (cost < below)
