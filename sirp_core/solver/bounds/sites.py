"""The sites' side of the decomposition: what each item does at the prices of stops and of stock."""

from typing import NamedTuple

import numpy as np

from sirp_core.arrays import Floats, Ints
from sirp_core.solver.bounds.ascent import Price
from sirp_core.solver.bounds.fleet import Fleet, Map, Offer
from sirp_core.solver.bounds.items import Choices, StockPrices, Stores, Tariff, make_consistent, plan_items
from sirp_core.solver.budget import Budget
from sirp_core.solver.problem.problem import Problem, can_send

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
        self._sends = can_send(items, problem.binding)
        tanks = self._stores.extent / np.maximum(self._stores.full.max(axis=(1, 2)), 1e-9)
        self._points = int(np.clip(_POINTS_A_TANK * np.median(tanks), *_POINTS))

    def prices(self) -> list[Price]:
        """First the logarithms of the items' shares of a stop, then the `StockPrices`."""
        stores, unit = self._stores, self._a_unit[:, None, None]
        shape, periods = stores.demand.shape, stores.demand.shape[2]
        load = stores.demand.sum(axis=(1, 2)) * self._items.size + 1e-9
        lane, left = np.minimum(stores.lanes[:, :1, None], 4 * unit), 1 - np.arange(periods) / periods
        starts = StockPrices(
            lent=np.where(self._sends[:, None, None], -0.1 * lane, -4 * unit),
            bought=np.minimum(stores.buying[:, None], lane) * (0.3 + 0.7 * left),
            sent=0.1 * lane * left,
            surcharge=0 * unit,
        )
        shares = Price(np.tile(np.log(load / load.max())[:, None], periods), 1.0, -40.0, 40.0)
        return [shares, *(Price(np.broadcast_to(start, shape), 6 * unit, growth=8.0) for start in starts)]

    def plan(self, offer: Offer, values: list[Floats], proven: bool, each: Map) -> Wants:
        """`values` are of `prices`, and are made consistent in place. With `proven` only the cost is worked out."""
        items, stores, fleet, prices = self._items, self._stores, self._fleet, StockPrices(*values[1:])
        shares = np.exp(values[0])
        shares /= items.by_site(shares)[self._site]
        tariff = self._tariff(offer, shares)
        make_consistent(stores, tariff, prices)
        shape = stores.demand.shape
        choices = Choices(np.zeros(len(items)), 0 * shares, 0 * shares, np.zeros(shape), np.zeros(shape, np.int64))
        rates = StockPrices(*np.zeros((len(prices), *shape)))

        def plan_batch(batch: tuple[Ints, Ints]) -> None:
            self._budget.check()
            plan_items(stores, tariff, prices, *batch, self._points * (_FINER if proven else 1), proven, choices, rates)

        list(each(plan_batch, self._batches(prices.lent)))
        rates.lent[:] += np.bincount(choices.lender.ravel(), choices.borrowed.ravel(), rates.lent.size).reshape(shape)
        rates.surcharge[:] -= choices.topped_up[:, None]

        levels = (items.size / fleet.level)[:, None, None]
        delivered, bends = choices.delivered[:, :, None] * levels, fleet.bends[self._site, None] * shares[:, :, None]
        loads = items.by_site(np.minimum(delivered, bends) + choices.topped_up[:, :, None] * levels)
        line = (delivered > bends).sum(axis=2, keepdims=True)
        paid = np.take_along_axis(tariff.fixed, line, axis=2)[:, :, 0] / shares
        by_share = paid - items.by_site(paid * shares)[self._site]
        return Wants(self._constant + float(choices.cost.sum()), loads.swapaxes(0, 1), [by_share, *rates])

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
    # A call-out is spread over the most that its site could take in.
    call_out = stocks.call_out / np.maximum(items.by_site((stocks.most_closing + demand).max(axis=(0, 2))), 1e-9)
    call_out = call_out[items.node - 1]
    lenders, lanes = _nearest_lenders(problem)
    losing = stocks.shortage[:, None] + spared[:, None] * np.arange(periods, 0, -1)
    buying = np.minimum(losing, (stocks.lane_cost[0, items.node] + call_out)[:, None])
    stores = Stores(
        demand=demand.swapaxes(0, 1).copy(),
        full=full.swapaxes(0, 1).copy(),
        most_closing=stocks.most_closing.swapaxes(0, 1).copy(),
        probability=stocks.probability,
        opening=np.ascontiguousarray(stocks.opening),
        returning=np.minimum(stocks.lane_cost[items.node, 0], _DEAR),
        extent=np.maximum((demand.cumsum(axis=2) - demand + full).max(axis=(0, 2)) - stocks.opening, 1e-6),
        holding=np.outer(stocks.holding - spared, by_period) - np.outer(stocks.refill, np.eye(periods)[-1]),
        buying=np.minimum(buying, _DEAR),
        retaining=np.minimum(stocks.retain_cost, _DEAR) * by_period,
        least=np.ascontiguousarray(problem.least),
        most=np.ascontiguousarray(problem.most),
        lenders=lenders,
        lanes=lanes + call_out[:, None],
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
