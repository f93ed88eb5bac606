"""A target for the fill rate, met by putting a price on lost sales. docs/fleets.md describes it.

Each product has its own price and meets the target by itself, since their units differ.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from schemas.notices import Kind, Notice
from schemas.settings.sections import Solver
from schemas.wording import percent, target_name
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty, Plan, Route
from sirp_core.model.prices import LAST_RESORT_FACTOR, last_resort_price, stock_value
from sirp_core.model.tolerances import at_most

Start = Sequence[Route] | Sequence[Duty]
"""What a solve starts from: routes, or by the clock duties."""
Trial = Callable[[Instance, Solver, Start], Plan]

TRIALS = 6
RECENT_PERIODS = 28
_SHORTEST_TRIAL = 0.3
"""Seconds. A shorter solve says more about the search than about the price."""
_NEAR_ENOUGH = 0.7
"""A trial that loses this share of what the target allows has found the price."""
_AIM = 0.85
"""The share that the next trial aims at."""
_LONGEST_STEP = 4.0
_NEGLECT = 0.25
"""A site is neglected if its fill rate is this far below the target."""

NEGLECTED = Kind(
    "neglected_sites",
    "warning",
    "Some sites are served far below the target of {target} in {when}: {sites:listed}. The target is for the region "
    "as a whole; give them orders, or raise it.",
)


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
        unpriced = at_price(instance, np.full(len(instance.sizes), np.inf))
        cost = stock_value(unpriced) + instance.sites.holding_cost
        weight = instance.scenarios.mean.sum(axis=1)
        delivery = ratio((cost * weight).sum(axis=0), weight.sum(axis=0), 0.0)
        if not delivery.all():
            delivery[delivery == 0] = delivery.max() or last_resort_price(unpriced) / LAST_RESORT_FACTOR
        # As for a newsvendor, the share lost is about inversely proportional to what a sale is worth above its cost.
        return cls(delivery / 8, delivery, delivery * (1 + 0.05 / (1 - target)), delivery * (10 + 3 / (1 - target)))


def at_price(instance: Instance, price: Floats) -> Instance:
    """With `price` [product] in place of every site's shortage cost."""
    return instance.with_sites(shortage_cost=np.tile(price, (instance.site_count, 1)))


def lost_by_site(instance: Instance, plan: Plan) -> Floats:
    """[site, product]: the sales that the plan expects to lose."""
    lost = np.zeros(instance.stocked.shape)
    for sale in plan.lost_sales:
        chance = instance.scenarios.probability[sale.scenario - 1]
        lost[instance.site_of[sale.site], instance.product_ids.index(sale.product)] += chance * sale.quantity
    return lost


def fill_rates(instance: Instance, plan: Plan) -> Floats:
    """[product]"""
    demand = instance.scenarios.mean.sum(axis=(0, 1))
    return (1 - ratio(lost_by_site(instance, plan).sum(axis=0), demand, 0.0)).clip(0, 1)


def find_price(instance: Instance, target: float, solver: Solver, start: Start, trial: Trial) -> tuple[Floats, Start]:
    """The lowest price [product] at which a trial's plan met the target, or else a guess; and the last trial's routes.

    `solver` has the limits of all the trials together. Each starts from the plan of the one before.
    """
    limits = PriceRange.of(instance, target)
    deadline = time.monotonic() + solver.time_limit
    trials = int(np.clip(solver.time_limit / _SHORTEST_TRIAL, 1, TRIALS))
    price = limits.likely
    bracket = _Bracket(len(price))
    for left in range(trials, 0, -1):
        if (seconds := deadline - time.monotonic()) <= 0:
            break
        each = solver.scaled(1 / trials).model_copy(update={"time_limit": seconds / left})
        plan = trial(at_price(instance, price), each, start)
        if plan.status == "infeasible":
            break
        if plan.objective is None:
            continue
        start = plan.duties or plan.routes
        tried = price
        loss = (1 - fill_rates(instance, plan)) / (1 - target)
        price = bracket.next_price(tried, loss).clip(limits.delivery, limits.highest)
        if np.allclose(price, tried, rtol=0.01, atol=0):
            break
    return np.where(np.isnan(bracket.enough), price, bracket.enough), start


def best_fill_rates(instance: Instance, target: float, solver: Solver, plan: Plan, trial: Trial) -> Floats | None:
    """[product]: those of a plan made from `plan` at the highest price, or its own where they are better.

    None if `plan` meets the target.
    """
    own = fill_rates(instance, plan)
    if at_most(target, own).all():
        return None
    best = trial(at_price(instance, PriceRange.of(instance, target).highest), solver, plan.duties or plan.routes)
    return own if best.objective is None else np.maximum(own, fill_rates(instance, best))


def neglect(instance: Instance, demand: Floats, lost: Floats, target: float, when: str) -> tuple[Notice, ...]:
    """Names the sites at whose expense the target is met, the worst first. Both tables are [site, product].

    One price serves worst those that cost most to serve.
    """
    served = (1 - ratio(lost, demand, 0.0)).clip(min=0)
    sites = []
    for site in np.argsort(served.min(axis=1), kind="stable"):
        product = served[site].argmin()
        if served[site, product] < target - _NEGLECT:
            of = f" of {instance.product_ids[product]}" if len(instance.products) > 1 else ""
            sites.append(f"{instance.sites.ids[site]} ({percent(served[site, product], 0)}{of})")
    return (NEGLECTED(target=target_name(target), when=when, sites=sites),) if sites else ()


class Feedback:
    """Corrects the price [product] by the service that was really given, period by period.

    One plan's fill rate is not what daily planning realises: it is measured on the scenarios that the plan was made
    for, and mostly in periods that are planned again before anyone drives them. So the logarithm of the price follows
    the sum of what was lost beyond the target. While the price stays within its range that sum is bounded, and the
    realised rate tends to the target whatever the forecast or the search gets wrong.
    """

    def __init__(self, target: float, price: Floats, limits: PriceRange, commit: int) -> None:
        self.price = price
        self.history: list[tuple[Floats, Floats, Floats]] = []
        """Each period's price, demand and lost sales."""
        self._allowed = 1 - target
        self._limits = limits
        self._patience = 3 + 2 * commit
        """Losing so many periods' allowance too much doubles the price. Rarer plans answer later, and would swing."""
        self._demand = np.zeros(len(price))
        self._squares = np.zeros(len(price))

    def observe(self, demand: Floats, lost: Floats) -> None:
        """Both are [site, product]."""
        self.history.append((self.price, demand, lost))
        weight = 1 / min(len(self.history), RECENT_PERIODS)
        self._demand += weight * (demand.sum(axis=0) - self._demand)
        self._squares += weight * ((demand**2).sum(axis=0) - self._squares)
        # In a small network, one ordinary stock-out is many periods' allowance.
        stock_out = ratio(self._squares, self._demand, 0.0) / 2
        excess = lost.sum(axis=0) - self._allowed * demand.sum(axis=0)
        doublings = ratio(excess, self._patience * self._allowed * self._demand + stock_out, 0.0)
        self.price = (self.price * 2**doublings).clip(self._limits.lowest, self._limits.highest)


class _Bracket:
    """For each product, the newest prices that were too low and that were enough. NaN until there is one."""

    def __init__(self, products: int) -> None:
        self._low, self._low_miss, self.enough, self._enough_miss = np.full((4, products), np.nan)

    def next_price(self, price: Floats, loss: Floats) -> Floats:
        """`loss` is as a share of what is allowed. By false position, on logarithmic scales."""
        met = at_most(loss, 1.0)
        miss = np.log((loss + 0.1) / (_AIM + 0.1))
        self.enough[met] = price[met]
        self._enough_miss[met] = miss[met]
        self._low[~met] = price[~met]
        self._low_miss[~met] = miss[~met]
        # Products share their stops, so what was true of one may cease to be when another's price moves.
        crossed = self._low >= self.enough
        self._low[crossed & met] = np.nan
        self.enough[crossed & ~met] = np.nan

        share = (self._low_miss / (self._low_miss - self._enough_miss)).clip(0.25, 0.75)
        between = self._low * (self.enough / self._low) ** share
        beyond = price * np.exp(0.7 * miss).clip(1 / _LONGEST_STEP, _LONGEST_STEP)
        return np.where(met & (loss >= _NEAR_ENOUGH), price, np.where(np.isnan(between), beyond, between))
