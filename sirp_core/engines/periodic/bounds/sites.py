"""The sites' side of the decomposition: what each item does at the prices of stops and of stock."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.bounds.ascent import Price
from sirp_core.engines.periodic.bounds.fleet import Fleet, Map, Offer
from sirp_core.engines.periodic.bounds.items import Choices, plan_items
from sirp_core.engines.periodic.bounds.terms import CallPrices, StockPrices, Stores, Tariff, make_consistent
from sirp_core.engines.periodic.problem.problem import Problem, can_send
from sirp_core.model.arrays import Floats, Ints

_LENDERS = 48
_DEAR = 1e9
"""Stands for a price that is infinite."""
_POINTS_A_TANK, _POINTS, _FINER = 16, (32, 256), 8
"""The grid of quantities: its steps, their fewest and most, and how much finer it is for a proof."""
_BATCH = 40_000
"""Demand figures between two looks at the clock."""


class Wants(NamedTuple):
    cost: float
    loads: Floats
    """[period, site, bend]: of the stops, each up to the bend."""
    rates: list[Floats]
    """Of the cost, in each of the sites' prices."""


class Sites:
    def __init__(self, problem: Problem, fleet: Fleet, a_level: Floats, budget: Budget) -> None:
        """`a_level` [site] is about what it costs to bring one there."""
        self._items, self._fleet, self._budget = problem.items, fleet, budget
        items, self._site = problem.items, problem.items.node - 1
        self._stores, self._constant = _stores(problem)
        self._a_unit = a_level[self._site] * items.size / fleet.level
        self._call_out = problem.binding.call_out * problem.binding.has_lanes
        self._sends = can_send(items, problem.binding)
        tanks = self._stores.extent / np.maximum(self._stores.full.max(axis=(1, 2)), 1e-9)
        self._points = int(np.clip(_POINTS_A_TANK * np.median(tanks), *_POINTS))

    def prices(self) -> list[Price]:
        """First the logarithms of the items' shares of a stop, then the `StockPrices`, then `_call_prices`."""
        stores, unit = self._stores, self._a_unit[:, None, None]
        shape, periods = stores.demand.shape, stores.demand.shape[2]
        load = stores.demand.sum(axis=(1, 2)) * self._items.size + 1e-9
        lane, left = np.minimum(stores.lanes[:, :1, None], 4 * unit), 1 - np.arange(periods) / periods
        starts = StockPrices(
            lent=np.where(self._sends[:, None, None], -0.1 * lane, -4 * unit),
            bought=np.minimum(np.minimum(stores.losing, stores.from_depot[:, None])[:, None], lane)
            * (0.3 + 0.7 * left),
            sent=0.1 * lane * left,
            surcharge=0 * unit,
        )
        shares = Price(np.tile(np.log(load / load.max())[:, None], periods), 1.0, -40.0, 40.0)
        stock = [Price(np.broadcast_to(start, shape), 6 * unit, growth=8.0) for start in starts]
        return [shares, *stock, *self._call_prices()]

    def _call_prices(self) -> list[Price]:
        """The `CallPrices`, with the logarithms of the items' shares of a call-out in place of their charges."""
        count = len(self._items) * bool(self._call_out)
        shape, unit = (count, *self._stores.demand.shape[1:]), self._a_unit[:count, None, None]
        left = 1 - np.arange(shape[2]) / shape[2]
        call = self._call_out / np.diff(self._items.first)[self._items.node[:count], None, None]
        return [
            Price(np.broadcast_to(5 * unit * left, shape), 6 * unit, 0.0, growth=8.0),
            Price(np.broadcast_to(0.5 * call * left, shape), 4 * call, 0.0),
            Price(np.broadcast_to([0.0, -2.0], (*shape[:2], 2)), 5.0, -40.0, 40.0),
        ]

    def plan(self, offer: Offer, values: list[Floats], proven: bool, each: Map) -> Wants:
        """`values` are of `prices`, and are made consistent in place. With `proven` only the cost is worked out."""
        items, stores, fleet, prices = self._items, self._stores, self._fleet, StockPrices(*values[1:5])
        shares = np.exp(values[0])
        shares /= items.by_site(shares)[self._site]
        tariff = self._tariff(offer, shares)
        call_shares, a_call = self._share_call_outs(values[7])
        calls = CallPrices(values[5], values[6], call_shares * a_call)
        make_consistent(stores, tariff, prices, calls)
        shape = stores.demand.shape
        choices = Choices(np.zeros(len(items)), 0 * shares, 0 * shares, np.zeros(shape), np.zeros(shape, np.int64))
        rates = StockPrices(*np.zeros((len(prices), *shape)))
        call_rates = CallPrices(*map(np.zeros_like, calls))
        points = self._points * (_FINER if proven else 1)

        def plan_batch(batch: tuple[Ints, Ints]) -> None:
            self._budget.check()
            plan_items(stores, tariff, prices, calls, *batch, points, proven, choices, rates, call_rates)

        list(each(plan_batch, self._batches(prices.lent)))
        rates.lent[:] += np.bincount(choices.lender.ravel(), choices.borrowed.ravel(), rates.lent.size).reshape(shape)
        rates.surcharge[:] -= choices.topped_up[:, None]

        levels = (items.size / fleet.level)[:, None, None]
        delivered, bends = choices.delivered[:, :, None] * levels, fleet.bends[self._site, None] * shares[:, :, None]
        loads = items.by_site(np.minimum(delivered, bends) + choices.topped_up[:, :, None] * levels)
        line = (delivered > bends).sum(axis=2, keepdims=True)
        paid = np.take_along_axis(tariff.fixed, line, axis=2)[:, :, 0] / shares
        by_share = paid - items.by_site(paid * shares)[self._site]
        called = call_rates.charges * a_call
        by_call_share = called - self._over_site(called * call_shares)
        every_rate = [by_share, *rates, call_rates.premium, call_rates.aid, by_call_share]
        return Wants(self._constant + float(choices.cost.sum()), loads.swapaxes(0, 1), every_rate)

    def _share_call_outs(self, logarithms: Floats) -> tuple[Floats, Floats]:
        """The shares, and what each of `CallPrices.charges` would be with all of the call-out.

        A site calls at least once for each interval in which an item gets a transfer, and at least once for each time
        that the item could be filled by what it gets. So it calls at least any weighted mean of those counts.
        """
        stores, count, shares = self._stores, len(logarithms), np.exp(logarithms)
        filling = np.maximum((stores.most_closing[:count] + stores.demand[:count]).max(axis=2), 1e-9)
        return shares / self._over_site(shares), self._call_out / np.dstack([np.ones(filling.shape), filling])

    def _over_site(self, table: Floats) -> Floats:
        """[item, scenario, 1]: the sum over both charges and all of its site's items."""
        return self._items.by_site(table.sum(axis=2, keepdims=True))[self._site] if len(table) else table

    def _tariff(self, offer: Offer, shares: Floats) -> Tariff:
        """An item with a share `a` of the stop pays `a` times the price of `1 / a` times its load."""
        fleet, site, size = self._fleet, self._site, self._items.size[:, None]
        slopes, open_ = offer.slopes.swapaxes(0, 1)[site], offer.reachable.T[site] & (self._stores.most > 0)
        fixed = np.zeros(slopes.shape)
        fixed[:, :, 1:] = (slopes[:, :, :-1] * fleet.bends[site, None, :-1]).cumsum(axis=2) * shares[:, :, None]
        by_unit = np.ascontiguousarray(slopes[:, :, ::-1].cumsum(axis=2)[:, :, ::-1] * size[:, :, None] / fleet.level)
        by_unit[:, :, 0] = np.where(open_, by_unit[:, :, 0], 100 * self._a_unit[:, None])
        return Tariff(fixed, by_unit, np.ascontiguousarray(np.where(open_, shares * fleet.level / size, np.inf)))

    def _batches(self, lent: Floats) -> list[tuple[Ints, Ints]]:
        """Items of one product, with the one of that product [scenario, period] that lends for least."""
        batches = []
        for members in filter(len, self._items.of_product):
            lenders = members[self._sends[members]] if self._sends[members].any() else members
            cheapest, parts = lenders[lent[lenders].argmin(axis=0)], 2 + len(members) * lent[0].size // _BATCH
            batches += [(part, cheapest) for part in np.array_split(members, parts)]
        return batches


def _stores(problem: Problem) -> tuple[Stores, float]:
    """With the cost that no choice changes. The depot holds what the sites do not, so they carry its holding cost."""
    stocks, items, periods = problem.binding, problem.items, problem.periods
    at_depot = np.where(stocks.limited, stocks.depot_holding, 0.0)
    spared = at_depot[items.product]
    constant = at_depot @ stocks.depot_inflow.cumsum(axis=1).sum(axis=1)
    constant += spared @ (stocks.opening[:, None] - stocks.mean.cumsum(axis=1)).sum(axis=1)
    constant += stocks.refill @ stocks.brim
    full, demand, by_period = stocks.full, stocks.demand, np.ones(periods)
    lenders, lanes = _nearest_lenders(problem)
    losing = stocks.shortage[:, None] + spared[:, None] * np.arange(periods, 0, -1)
    stores = Stores(
        demand=demand.swapaxes(0, 1).copy(),
        full=full.swapaxes(0, 1).copy(),
        most_closing=stocks.most_closing.swapaxes(0, 1).copy(),
        probability=stocks.probability,
        opening=np.ascontiguousarray(stocks.opening),
        returning=np.minimum(stocks.lane_cost[items.node, 0], _DEAR),
        extent=np.maximum((demand.cumsum(axis=2) - demand + full).max(axis=(0, 2)) - stocks.opening, 1e-6),
        holding=np.outer(stocks.holding - spared, by_period) - np.outer(stocks.refill, np.eye(periods)[-1]),
        losing=np.minimum(losing, _DEAR),
        from_depot=stocks.lane_cost[0, items.node],
        retaining=np.minimum(stocks.retain_cost, _DEAR) * by_period,
        least=np.ascontiguousarray(problem.least),
        most=np.ascontiguousarray(problem.most),
        lenders=lenders,
        lanes=lanes,
    )
    return stores, float(constant)


def _nearest_lenders(problem: Problem) -> tuple[Ints, Floats]:
    stocks, items = problem.binding, problem.items
    lenders, lanes = np.zeros((len(items), _LENDERS), np.int64), np.full((len(items), _LENDERS + 1), np.inf)
    for members in items.of_product if stocks.has_lanes else ():
        for item in members:
            cost = stocks.lane_cost[items.node[members], items.node[item]]
            near = np.argpartition(cost, min(_LENDERS, len(cost) - 1))[: _LENDERS + 1]
            near = near[cost[near].argsort(kind="stable")]
            lanes[item, : len(near)], lenders[item, : len(near)] = cost[near], members[near[:_LENDERS]]
    return lenders, np.minimum(lanes, 2 * _DEAR)
