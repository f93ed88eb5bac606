"""The items' side of the decomposition: what each does at the prices of stops and of stock."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.numerics import EPSILON
from sirp_core.engines.periodic.bounds.item_paths import Choices, plan_items
from sirp_core.engines.periodic.bounds.item_terms import CallPrices, ItemData, StockPrices, Tariff, project_prices
from sirp_core.engines.periodic.bounds.subgradient import Multiplier
from sirp_core.engines.periodic.bounds.trip_subproblem import Map, StopPrices, TripSubproblem
from sirp_core.engines.periodic.problem.problem import Problem, can_send
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.instance import DEPOT

_LENDERS = 48
"""The nearest, whose lanes an item knows. Any other is taken to be as near as the next."""
_FORBIDDEN = 1e9
"""The price of what is not allowed. It is small enough that real costs survive being added to it."""
_POINTS_A_TANK, _FEWEST_POINTS, _MOST_POINTS, _FINER = 16, 32, 256, 8
"""The grid of quantities, and how much finer it is for a proof."""
_LEAST_EXTENT = 1e-6
_BATCH = 40_000
"""Demand figures between two looks at the clock."""

# Where the multipliers start and how far they move. These steer the ascent, and cannot make a bound wrong.
_DEAREST_LANE, _START_PREMIUM, _STOCK_SCALE, _CLOSED_PRICE = 4, 5, 6, 100
"""In what it costs to bring a unit. The last is that of a top-up where no vehicle may stop."""
_START_SENDING, _START_FADING = 0.1, 0.7
"""The share of the cheapest lane that a sender pays, and that of a unit's worth which is gone by the horizon's end."""
_START_AID, _AID_SCALE = 0.5, 4
"""In an item's share of a call-out."""
_START_CALL_SHARES, _CALL_SHARE_SCALE = (0.0, -2.0), 5.0
"""As logarithms."""
_LARGEST_LOGARITHM = 40.0
_GROWTH = 8.0


class ItemPrices(NamedTuple):
    """The multipliers, or the subgradients in them. The middle six are those of `StockPrices` and `CallPrices`."""

    log_stop_shares: Floats
    """[item, period]: of the price of its site's stop."""
    lent: Floats
    bought: Floats
    sent: Floats
    surcharge: Floats
    premium: Floats
    aid: Floats
    log_call_shares: Floats
    """Of a call-out, for each of `CallPrices.charges`."""


class ItemPlans(NamedTuple):
    cost: float
    loads: Floats
    """[period, site, breakpoint]: of the stops, each up to the breakpoint."""
    subgradients: ItemPrices


class ItemSubproblem:
    def __init__(self, problem: Problem, trips: TripSubproblem, a_level: Floats, budget: Budget) -> None:
        """`a_level` [site] is about what it costs to bring one there."""
        self._items = items = problem.items
        self._trips = trips
        self._budget = budget
        self._site = items.node - 1
        self._data, self._constant = _item_data(problem)
        self._a_unit = a_level[self._site] * items.size / trips.level
        self._call_out = problem.binding.call_out if problem.binding.has_lanes else 0.0
        self._sends = can_send(items, problem.binding)
        tanks = self._data.extent / np.maximum(self._data.full.max(axis=(1, 2)), EPSILON)
        self._points = int(np.clip(_POINTS_A_TANK * np.median(tanks), _FEWEST_POINTS, _MOST_POINTS))

    def multipliers(self) -> list[Multiplier]:
        """In the order of `ItemPrices`."""
        data = self._data
        items, scenarios, periods = data.demand.shape
        unit = self._a_unit[:, None, None]
        ahead = 1 - np.arange(periods) / periods
        lane = np.minimum(data.lanes[:, :1, None], _DEAREST_LANE * unit)
        buying = np.minimum(np.minimum(data.losing, data.from_depot[:, None])[:, None], lane)
        starts = StockPrices(
            lent=np.where(self._sends[:, None, None], -_START_SENDING * lane, -_DEAREST_LANE * unit),
            bought=buying * (1 - _START_FADING * (1 - ahead)),
            sent=_START_SENDING * lane * ahead,
            surcharge=np.zeros(unit.shape),
        )
        load = data.demand.sum(axis=(1, 2)) * self._items.size + EPSILON
        limits = -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM
        tables = [Multiplier(np.tile(np.log(load / load.max())[:, None], periods), 1.0, *limits)]
        for start in starts:
            tables.append(Multiplier(np.broadcast_to(start, data.demand.shape), _STOCK_SCALE * unit, growth=_GROWTH))

        callers = items if self._call_out else 0
        shape = callers, scenarios, periods
        unit = unit[:callers]
        call = self._call_out / np.diff(self._items.first)[self._items.node[:callers], None, None]
        return [
            *tables,
            Multiplier(np.broadcast_to(_START_PREMIUM * unit * ahead, shape), _STOCK_SCALE * unit, 0.0, growth=_GROWTH),
            Multiplier(np.broadcast_to(_START_AID * call * ahead, shape), _AID_SCALE * call, 0.0),
            Multiplier(np.broadcast_to(_START_CALL_SHARES, (callers, scenarios, 2)), _CALL_SHARE_SCALE, *limits),
        ]

    def solve(self, stops: StopPrices, prices: ItemPrices, proven: bool, each: Map) -> ItemPlans:
        """`prices` are projected in place. With `proven` only the cost is worked out."""
        items = self._items
        shares = np.exp(prices.log_stop_shares)
        shares /= items.by_site(shares)[self._site]
        tariff = self._tariff(stops, shares)
        call_shares, whole_charges = self._share_call_outs(prices.log_call_shares)
        stock = StockPrices(prices.lent, prices.bought, prices.sent, prices.surcharge)
        calls = CallPrices(prices.premium, prices.aid, call_shares * whole_charges)
        project_prices(self._data, tariff, stock, calls)
        shape = self._data.demand.shape
        choices = Choices(
            cost=np.zeros(len(items)),
            delivered=np.zeros(shares.shape),
            topped_up=np.zeros(shares.shape),
            borrowed=np.zeros(shape),
            lender=np.zeros(shape, np.int64),
            by_stock=StockPrices(*map(np.zeros_like, stock)),
            by_calls=CallPrices(*map(np.zeros_like, calls)),
        )
        points = self._points * (_FINER if proven else 1)

        def plan_batch(batch: tuple[Ints, Ints]) -> None:
            self._budget.check()
            plan_items(self._data, tariff, stock, calls, *batch, points, proven, choices)

        list(each(plan_batch, self._batches(prices.lent)))
        by_stock = choices.by_stock
        by_calls = choices.by_calls
        lent = np.bincount(choices.lender.ravel(), choices.borrowed.ravel(), choices.borrowed.size)
        by_stock.lent[:] += lent.reshape(shape)
        by_stock.surcharge[:] -= choices.topped_up[:, None]

        levels = (items.size / self._trips.level)[:, None, None]
        delivered = choices.delivered[:, :, None] * levels
        breakpoints = self._trips.breakpoints[self._site, None] * shares[:, :, None]
        loads = items.by_site(np.minimum(delivered, breakpoints) + choices.topped_up[:, :, None] * levels)
        line = (delivered > breakpoints).sum(axis=2, keepdims=True)
        paid = np.take_along_axis(tariff.fixed, line, axis=2)[:, :, 0] / shares
        by_share = paid - items.by_site(paid * shares)[self._site]
        called = by_calls.charges * whole_charges
        by_call_share = called - self._over_site(called * call_shares)
        subgradients = ItemPrices(by_share, *by_stock, by_calls.premium, by_calls.aid, by_call_share)
        return ItemPlans(self._constant + float(choices.cost.sum()), loads.swapaxes(0, 1), subgradients)

    def _share_call_outs(self, logarithms: Floats) -> tuple[Floats, Floats]:
        """The shares, and what each of `CallPrices.charges` would be with all of the call-out.

        A site calls at least once for each interval in which an item gets a transfer, and at least once for each time
        that the item could be filled by what it gets. So it calls at least any weighted mean of those counts.
        """
        count = len(logarithms)
        shares = np.exp(logarithms)
        filling = np.maximum((self._data.most_closing[:count] + self._data.demand[:count]).max(axis=2), EPSILON)
        return shares / self._over_site(shares), self._call_out / np.dstack([np.ones(filling.shape), filling])

    def _over_site(self, table: Floats) -> Floats:
        """[item, scenario, 1]: the sum over both charges and all of its site's items."""
        return self._items.by_site(table.sum(axis=2, keepdims=True))[self._site] if len(table) else table

    def _tariff(self, stops: StopPrices, shares: Floats) -> Tariff:
        """An item with a share `a` of the stop pays `a` times the price of `1 / a` times its load."""
        level = self._trips.level
        size = self._items.size[:, None]
        slopes = stops.slopes.swapaxes(0, 1)[self._site]
        breakpoints = self._trips.breakpoints[self._site, None, :-1]
        is_open = stops.reachable.T[self._site] & (self._data.most > 0)
        fixed = np.zeros(slopes.shape)
        fixed[:, :, 1:] = (slopes[:, :, :-1] * breakpoints).cumsum(axis=2) * shares[:, :, None]
        by_unit = np.ascontiguousarray(slopes[:, :, ::-1].cumsum(axis=2)[:, :, ::-1] * size[:, :, None] / level)
        by_unit[:, :, 0] = np.where(is_open, by_unit[:, :, 0], _CLOSED_PRICE * self._a_unit[:, None])
        return Tariff(fixed, by_unit, np.ascontiguousarray(np.where(is_open, shares * level / size, np.inf)))

    def _batches(self, lent: Floats) -> list[tuple[Ints, Ints]]:
        """Items of one product, with the one of that product [scenario, period] that lends for least."""
        batches = []
        for members in filter(len, self._items.of_product):
            lenders = members[self._sends[members]] if self._sends[members].any() else members
            cheapest = lenders[lent[lenders].argmin(axis=0)]
            batches += [(part, cheapest) for part in np.array_split(members, 2 + len(members) * lent[0].size // _BATCH)]
        return batches


def _item_data(problem: Problem) -> tuple[ItemData, float]:
    """With the cost that no choice changes. The depot holds what the sites do not, so they carry its holding cost."""
    stocks = problem.binding
    node = problem.items.node
    periods = problem.periods
    at_depot = np.where(stocks.limited, stocks.depot_holding, 0.0)
    spared = at_depot[problem.items.product]
    constant = at_depot @ stocks.depot_inflow.cumsum(axis=1).sum(axis=1)
    constant += spared @ (stocks.opening[:, None] - stocks.mean.cumsum(axis=1)).sum(axis=1)
    constant += stocks.refill @ stocks.brim
    most_supplied = (stocks.demand.cumsum(axis=2) - stocks.demand + stocks.full).max(axis=(0, 2))
    lenders, lanes = _nearest_lenders(problem)
    data = ItemData(
        demand=stocks.demand.swapaxes(0, 1).copy(),
        full=stocks.full.swapaxes(0, 1).copy(),
        most_closing=stocks.most_closing.swapaxes(0, 1).copy(),
        probability=stocks.probability,
        opening=np.ascontiguousarray(stocks.opening),
        returning=np.minimum(stocks.lane_cost[node, DEPOT], _FORBIDDEN),
        extent=np.maximum(most_supplied - stocks.opening, _LEAST_EXTENT),
        holding=(stocks.holding - spared)[:, None] - np.outer(stocks.refill, np.eye(periods)[-1]),
        losing=np.minimum(stocks.shortage[:, None] + spared[:, None] * np.arange(periods, 0, -1), _FORBIDDEN),
        from_depot=stocks.lane_cost[DEPOT, node],
        retaining=float(min(stocks.retain_cost, _FORBIDDEN)),
        least=np.ascontiguousarray(problem.least),
        most=np.ascontiguousarray(problem.most),
        lenders=lenders,
        lanes=lanes,
    )
    return data, float(constant)


def _nearest_lenders(problem: Problem) -> tuple[Ints, Floats]:
    items = problem.items
    lenders = np.zeros((len(items), _LENDERS), np.int64)
    lanes = np.full((len(items), _LENDERS + 1), np.inf)
    for members in items.of_product if problem.binding.has_lanes else ():
        for item in members:
            cost = problem.binding.lane_cost[items.node[members], items.node[item]]
            near = np.argpartition(cost, min(_LENDERS, len(cost) - 1))[: _LENDERS + 1]
            near = near[cost[near].argsort(kind="stable")]
            lanes[item, : len(near)] = cost[near]
            lenders[item, : len(near)] = members[near[:_LENDERS]]
    return lenders, np.minimum(lanes, 2 * _FORBIDDEN)
