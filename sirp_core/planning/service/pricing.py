"""The price of a lost sale at which one plan meets the target."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sirp_core import solve
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Plan, Route
from sirp_core.model.prices import last_resort_price, stock_value
from sirp_core.planning.backtest.policies import Effort

TRIALS = 6
_SHORTEST_TRIAL = 0.3
"""Seconds. A shorter solve says more about the search than about the price."""
_NEAR, _AIM = 0.7, 0.85
"""Shares of the loss that the target allows: a trial that loses this much is near enough, and the next aims at that."""
_LONGEST_STEP = 4.0


@dataclass(frozen=True, eq=False)
class PriceRange:
    """Each array is [product]."""

    lowest: Floats
    delivery: Floats
    """What it typically costs to bring a unit and hold it. At a lower price, few sales are worth making."""
    likely: Floats
    highest: Floats
    """Far above the likely price. What this does not buy, the fleet cannot do."""

    @classmethod
    def of(cls, instance: Instance, target: float) -> Self:
        unpriced = replace(instance, sites=replace(instance.sites, shortage_cost=np.inf + instance.sites.holding_cost))
        cost = instance.with_product_axis(stock_value(unpriced) + instance.sites.holding_cost)
        weight = instance.with_product_axis(instance.scenarios.mean).sum(axis=1)
        delivery = ratio((cost * weight).sum(axis=0), weight.sum(axis=0), 0.0)
        if not delivery.all():
            delivery[delivery == 0] = delivery.max() or last_resort_price(unpriced) / 10
        # As for a newsvendor, the share lost is about inversely proportional to what a sale is worth above its cost.
        return cls(delivery / 8, delivery, delivery * (1 + 0.05 / (1 - target)), delivery * (10 + 3 / (1 - target)))


def at_price(instance: Instance, price: Floats) -> Instance:
    """With `price` [product] in place of every site's shortage cost."""
    cost = instance.as_declared(np.tile(price, (instance.site_count, 1)))
    return replace(instance, sites=replace(instance.sites, shortage_cost=cost))


def lost_by_site(instance: Instance, plan: Plan) -> Floats:
    """[site, product]: the sales that the plan expects to lose."""
    lost, product = np.zeros((instance.site_count, len(instance.sizes))), instance.product_ids.index
    for sale in plan.lost_sales:
        chance = instance.scenarios.probability[sale.scenario - 1]
        lost[instance.node_of[sale.site] - 1, product(sale.product)] += chance * sale.quantity
    return lost


def fill_rates(instance: Instance, plan: Plan) -> Floats:
    """[product]"""
    demand = instance.with_product_axis(instance.scenarios.mean).sum(axis=(0, 1))
    return (1 - ratio(lost_by_site(instance, plan).sum(axis=0), demand, 0.0)).clip(0, 1)


def find_price(
    instance: Instance, target: float, effort: Effort, start: Sequence[Route] = ()
) -> tuple[Floats, tuple[Route, ...]]:
    """The lowest price [product] at which a trial's plan met the target, or else a guess; and the last trial's routes.

    `effort` is that of all the trials together. Each starts from the plan of the one before.
    """
    limits, deadline = PriceRange.of(instance, target), time.monotonic() + effort.time_limit
    trials = int(np.clip(effort.time_limit / _SHORTEST_TRIAL, 1, TRIALS))
    price, routes, bracket = limits.likely, tuple(start), _Bracket(len(limits.likely))
    for left in range(trials, 0, -1):
        if (seconds := deadline - time.monotonic()) <= 0:
            break
        each = replace(effort, time_limit=seconds / left, work_limit=effort.work_limit and effort.work_limit / trials)
        plan = solve(at_price(instance, price), start=routes or None, **each.options)
        if plan.status == "infeasible":
            break
        if plan.objective is None:
            continue
        routes, loss = plan.routes, (1 - fill_rates(instance, plan)) / (1 - target)
        tried, price = price, bracket.next_price(price, loss).clip(limits.delivery, limits.highest)
        if np.allclose(price, tried, rtol=0.01, atol=0):
            break
    return np.where(np.isnan(bracket.enough), price, bracket.enough), routes


def best_fill_rates(instance: Instance, target: float, effort: Effort, plan: Plan) -> Floats:
    """[product]: those of a plan made from `plan` at the highest price, or its own where they are better."""
    dearest = at_price(instance, PriceRange.of(instance, target).highest)
    best = solve(dearest, start=plan.routes or None, **effort.options)
    return np.maximum(fill_rates(instance, plan), 0.0 if best.objective is None else fill_rates(instance, best))


class _Bracket:
    """For each product, the newest prices that were too low and that were enough. NaN until there is one."""

    def __init__(self, products: int) -> None:
        self._low, self._low_miss, self.enough, self._enough_miss = np.full((4, products), np.nan)

    def next_price(self, price: Floats, loss: Floats) -> Floats:
        """`loss` is as a share of what is allowed. By false position, on logarithmic scales."""
        met, miss = loss <= 1 + 1e-9, np.log((loss + 0.1) / (_AIM + 0.1))
        self.enough[met], self._enough_miss[met] = price[met], miss[met]
        self._low[~met], self._low_miss[~met] = price[~met], miss[~met]
        # Products share their stops, so what was true of one may cease to be when another's price moves.
        crossed = self._low >= self.enough
        self._low[crossed & met], self.enough[crossed & ~met] = np.nan, np.nan

        share = (self._low_miss / (self._low_miss - self._enough_miss)).clip(0.25, 0.75)
        between = self._low * (self.enough / self._low) ** share
        beyond = price * np.exp(0.7 * miss).clip(1 / _LONGEST_STEP, _LONGEST_STEP)
        return np.where(met & (loss >= _NEAR), price, np.where(np.isnan(between), beyond, between))
