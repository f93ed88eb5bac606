"""The second stage of some duties as a network, which is the same in every scenario but for its numbers.

A *place* is one product at a site that stocks it, or at a depot that can run out of it. Its steps are taken together in
*stretches*, each of which begins where something can happen: a stop, a transshipment, or a period after one for which
holding is paid. A stretch has a node that gets deliveries and sends, one that receives, and one that sells; the last
two are one where no carrier comes. A delivery that can be retained enters at a node of its own. The root is the
outside, which includes unlimited depots. Stock leaves the reserve out, and is counted in the network's `unit`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sirp_core.engines.network_simplex import ROOT
from sirp_core.engines.numerics import NO_INDEX
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.clock import DAY, clock_of
from sirp_core.model.duties import Stops
from sirp_core.model.instance import Instance
from sirp_core.model.tolerances import TOLERANCE

_LONGEST_CHAIN = 50
"""Of lanes, one after the other, that an optimum is taken to use."""


@dataclass(frozen=True, eq=False)
class Network:
    """Node v has the arc v - 1, by which its stock moves on to a later node. Then come lost sales and retains."""

    instance: Instance
    unit: float
    tail: Ints
    head: Ints
    cost: Floats
    """[arc], in the user's money for a `unit`."""
    capacity: Floats
    """[scenario, arc]"""
    supply: Floats
    """[scenario, node], without what the vehicles bring and take."""
    place: Ints
    """[node], from 1. The root has 0."""
    entry: Ints
    """[stop, product]: the node where the stop's quantity comes or goes, or the root."""
    sign: Floats
    """[stop]: 1 for a delivery, and -1 for a loading."""
    lost_arcs: slice
    lost_at: Ints
    """[site, step, product]: the place among `lost_arcs` of the one that holds the step, or -1."""
    retain_arcs: slice
    retained: tuple[Ints, ...]
    """The stop and the product of each of `retain_arcs`."""
    layers: Ints
    """[layer, (period, product)]: when the carrier moves what."""
    sends: Ints
    """[layer, the instance's node], like `receives`: where lanes begin, or -1."""
    receives: Ints

    @property
    def nodes(self) -> int:
        return len(self.place)

    @cached_property
    def lane_cost(self) -> Floats:
        return self.unit * self.instance.lane_cost if len(self.layers) else np.zeros((0, 0))

    @cached_property
    def lane_count(self) -> int:
        """In one scenario."""
        if not len(self.layers):
            return 0
        return int((((self.sends >= 0) @ np.isfinite(self.lane_cost).astype(float)) * (self.receives >= 0)).sum())

    def every_lane(self) -> Ints:
        """Rows of layer, origin and destination."""
        present = (self.sends[:, :, None] >= 0) & (self.receives[:, None] >= 0)
        return np.argwhere(present & np.isfinite(self.lane_cost)) if len(self.layers) else np.zeros((0, 3), np.int64)

    def ends(self, lanes: Ints) -> tuple[Ints, Ints]:
        """The tails and the heads of rows of layer, origin and destination."""
        return self.sends[lanes[:, 0], lanes[:, 1]], self.receives[lanes[:, 0], lanes[:, 2]]

    def brought(self, quantity: Floats) -> Floats:
        """[node]: the supply that comes of `quantity` [stop, product], which is in units."""
        return np.bincount(self.entry.ravel(), (self.sign[:, None] * quantity).ravel(), self.nodes).astype(float)

    @cached_property
    def constant(self) -> float:
        """What the arcs leave out of the cost: holding the reserve, and refilling tanks that end with only that."""
        instance = self.instance
        room = np.maximum(instance.sites.capacity, instance.sites.stock) - instance.reserve
        holding = instance.periods * instance.holding_cost[instance.site_nodes] * instance.reserve
        return float((holding + instance.refill_cost * room).sum())

    @cached_property
    def breach_price(self) -> float:
        """Of a unit that is missing or has no room: more than any way of mending that costs."""
        lane = np.max(self.lane_cost, where=np.isfinite(self.lane_cost), initial=0.0)
        if self.instance.transshipment:
            lane += self.instance.transshipment.fixed_cost
        holding = self.unit * self.instance.holding_cost.max()
        way = lane * min(len(self.instance.node_ids), _LONGEST_CHAIN) + holding
        return float(2 * way * self.instance.periods + 4 * np.abs(self.cost).max(initial=0.0)) or 1.0


def quantity_unit(instance: Instance) -> float:
    """About a period's demand at a large site, so that an LP's tolerance is well inside the checker's."""
    return float(instance.quantity_slack.min() / TOLERANCE) or 1.0


def carrier_periods(instance: Instance) -> Ints:
    """Those in which something can still be transshipped."""
    if instance.transshipment is None or not np.isfinite(instance.lane_cost).any():
        return np.zeros(0, np.int64)
    return np.flatnonzero(DAY * np.arange(instance.periods) + instance.transshipment.minute >= instance.now)


def network_of(stops: Stops) -> Network:
    instance = stops.instance
    unit = quantity_unit(instance)
    products = np.arange(len(instance.sizes))
    has_stock = instance.by_node(instance.stocked & instance.tracked[:, None], [True] * len(instance.all_depots)) > 0
    places = has_stock & np.isfinite(instance.opening_stock)
    acting = (stops.delivers | stops.loads) & ~stops.past
    may_retain = acting & stops.delivers & (instance.retain_cost is not None)
    retained = np.nonzero(may_retain[:, None] & places[stops.node])
    stretches = _Stretches.of(stops, places, acting, may_retain)

    # The nodes of retains come first, and then those of each stretch.
    widths = 2 + stretches.carried
    sending = 1 + len(retained[0]) + widths.cumsum() - widths
    selling = sending + widths - 1
    nodes = 1 + len(retained[0]) + widths.sum()

    def node_at(table: Ints, node: Ints, product: Ints, step: Ints) -> Ints:
        return np.where(places[node, product], np.r_[table, ROOT][stretches.index[node, product, step]], ROOT)

    entry = np.where(acting[:, None], node_at(sending, stops.node[:, None], products, stops.step[:, None]), ROOT)
    head = np.arange(2, nodes + 1)
    head[: len(retained[0])] = entry[retained]
    head[selling[stretches.end == instance.step_count] - 1] = ROOT
    entry[retained] = 1 + np.arange(len(retained[0]))
    place = np.zeros(nodes, np.int64)
    place[1 + len(retained[0]) :] = (stretches.begin == 0).cumsum().repeat(widths)
    place[entry[retained]] = place[head[: len(retained[0])]]

    demand, most_kept, most_selling, most_closing = stretches.limits
    capacity = np.full((len(demand), nodes - 1), np.inf)
    capacity[:, selling - 2] = most_selling
    capacity[:, sending - 1] = np.minimum(capacity[:, sending - 1], most_kept)
    capacity[:, selling - 1] = most_closing
    cost = np.zeros(nodes - 1)
    cost[selling - 1] = stretches.closing_cost
    supply = np.zeros((len(demand), nodes))
    supply[:, selling] = -demand
    supply[:, sending] = stretches.inflow

    shortage_cost = stretches.of_sites(instance.sites.shortage_cost, np.inf)
    loses = np.isfinite(shortage_cost)
    lost_place = np.r_[np.where(loses, loses.cumsum() - 1, NO_INDEX), NO_INDEX]
    lost_at = np.where(places[..., None], lost_place[stretches.index], NO_INDEX)[instance.site_nodes]
    back = node_at(selling, stops.source[retained[0]], retained[1], stops.step[retained[0]])
    first_retain = nodes - 1 + loses.sum()

    layers = np.stack(np.meshgrid(carrier_periods(instance), products, indexing="ij"), axis=-1).reshape(-1, 2)
    at = np.arange(len(places)), layers[:, 1:], stops.clock.transfer_steps[layers[:, :1]]
    trades = instance.trades.T[layers[:, 1]]
    return Network(
        instance,
        unit,
        tail=np.r_[np.arange(1, nodes), np.full(loses.sum(), ROOT), entry[retained]],
        head=np.r_[head, selling[loses], back],
        cost=unit * np.r_[cost, shortage_cost[loses], np.full(len(back), instance.retain_cost or 0.0)],
        capacity=np.hstack([capacity, demand[:, loses], np.full((len(demand), len(back)), np.inf)]) / unit,
        supply=supply / unit,
        place=place,
        entry=entry,
        sign=np.where(stops.delivers, 1.0, -1.0),
        lost_arcs=slice(nodes - 1, first_retain),
        lost_at=lost_at.swapaxes(1, 2),
        retain_arcs=slice(first_retain, first_retain + len(back)),
        retained=retained,
        layers=layers,
        sends=np.where(trades, node_at(sending, *at), NO_INDEX),
        receives=np.where(trades, node_at(sending + 1, *at), NO_INDEX),
    )


@dataclass(frozen=True, eq=False)
class _Stretches:
    """Arrays are [stretch], place after place."""

    instance: Instance
    node: Ints
    product: Ints
    begin: Ints
    end: Ints
    """The step after its last."""
    carried: Flags
    """The carrier comes in its first step."""
    index: Ints
    """[node, product, step], for a place: the stretch that holds the step."""

    @classmethod
    def of(cls, stops: Stops, places: Flags, acting: Flags, may_retain: Flags) -> "_Stretches":
        instance = stops.instance
        carried = np.zeros((*places.shape, instance.step_count), bool)
        carried[..., stops.clock.transfer_steps[carrier_periods(instance)]] = instance.trades[..., None]
        begins = carried.copy()
        daily = (instance.holding_cost > 0) | (stops.clock.depot_of >= 0)[:, None]
        begins[daily, :: instance.steps_per_period] = True
        begins[..., 0] = True
        begins[stops.node[acting], :, stops.step[acting]] = True
        begins[stops.source[may_retain], :, stops.step[may_retain]] = True
        begins[~places] = False
        node, product, begin = np.nonzero(begins)
        end = np.where(np.roll(begin, -1) == 0, instance.step_count, np.roll(begin, -1))
        return cls(instance, node, product, begin, end, carried[begins], begins.cumsum().reshape(begins.shape) - 1)

    def of_sites(self, table: Floats, at_depots: float) -> Floats:
        """From `table` [site, product]."""
        return self.instance.by_node(table, [at_depots] * len(self.instance.all_depots))[self.node, self.product]

    @property
    def limits(self) -> tuple[Floats, ...]:
        """[scenario, stretch]: the demand, and the most that may be kept, be there to sell from, and be left."""
        instance = self.instance
        at_site = clock_of(instance).depot_of[self.node] < 0
        site = np.where(at_site, self.node - 1, 0)
        sold = instance.demand.cumsum(axis=2)
        before, first, after = (
            np.where(at_site & (step > 0), sold[:, site, step - 1, self.product], 0.0)
            for step in (self.begin, self.begin + 1, self.end)
        )
        capacity = self.of_sites(instance.sites.capacity - instance.reserve, np.inf)
        opening = self.of_sites(instance.sites.stock - instance.reserve, 0.0)
        kept, first_close, close = (np.maximum(capacity, opening - gone) for gone in (before, first, after))
        selling = first_close + first - before
        return (
            after - before,
            kept if instance.capacity_at == "delivery" else np.full_like(kept, np.inf),
            selling,
            close,
        )

    @property
    def inflow(self) -> Floats:
        """Opening stock and a depot's supply."""
        instance = self.instance
        clock = clock_of(instance)
        opening = instance.opening_stock[self.node, self.product] - self.of_sites(instance.reserve, 0.0)
        period, step = np.divmod(self.begin, instance.steps_per_period)
        depot = clock.depot_of[self.node]
        supplied = np.where((depot >= 0) & (step == 0), clock.supply[depot, period, self.product], 0.0)
        return np.where(self.begin == 0, opening, 0.0) + supplied

    @property
    def closing_cost(self) -> Floats:
        """Of a unit that is left at its end."""
        instance = self.instance
        holding = np.where(self.end % instance.steps_per_period, 0.0, instance.holding_cost[self.node, self.product])
        return holding - np.where(self.end == instance.step_count, self.of_sites(instance.refill_cost, 0.0), 0.0)
