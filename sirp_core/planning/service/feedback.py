"""Correcting the price by the service that was really given.

One plan's fill rate is not what daily planning realises: it is measured on the scenarios that the plan was made for,
and mostly in periods that are planned again before anyone drives them. So the logarithm of the price follows the sum of
what was lost beyond the target. While the price stays within its range that sum is bounded, and the realised rate
tends to the target whatever the forecast or the search gets wrong.
"""

import numpy as np

from sirp_core.forecast.unknowns import known_mean, mean_beyond, ratio
from sirp_core.model.arrays import Flags, Floats
from sirp_core.planning.service.pricing import PriceRange

RECENT_PERIODS = 28
_NEGLECT = 0.25
"""A site is neglected if its fill rate is this far below the target."""


class Feedback:
    """Is told of each period in turn, and keeps the price [product] for the next."""

    def __init__(self, target: float, price: Floats, limits: PriceRange, commit: int) -> None:
        self.price, self._allowed, self._limits = price, 1 - target, limits
        self._patience = 3 + 2 * commit
        """Losing so many periods' allowance too much doubles the price. Rarer plans answer later, and would swing."""
        self._periods, self._demand, self._squares = 0, np.zeros(len(price)), np.zeros(len(price))

    def observe(self, demand: Floats, lost: Floats) -> None:
        """Both are [site, product]."""
        self._periods += 1
        weight = 1 / min(self._periods, RECENT_PERIODS)
        self._demand += weight * (demand.sum(axis=0) - self._demand)
        self._squares += weight * ((demand**2).sum(axis=0) - self._squares)
        # In a small network, one ordinary stock-out is many periods' allowance.
        stock_out = ratio(self._squares, self._demand, 0.0) / 2
        excess = lost.sum(axis=0) - self._allowed * demand.sum(axis=0)
        doublings = ratio(excess, self._patience * self._allowed * self._demand + stock_out, 0.0)
        self.price = (self.price * 2**doublings).clip(self._limits.lowest, self._limits.highest)


def unseen_demand(sales: Floats, ran_out: Flags) -> Floats:
    """[period, site, product]: what probably went unserved where stock `ran_out`, and only the `sales` were recorded.

    Demand is taken to be normal, with the mean and deviation of the site's other periods, and at least what was sold.
    """
    mean = known_mean(np.where(ran_out, np.nan, sales), axis=0, default=np.nan)
    mean = np.where(np.isnan(mean), sales.max(axis=0, initial=0.0), mean)
    deviation = np.sqrt(known_mean(np.where(ran_out, np.nan, (sales - mean) ** 2), axis=0, default=0.0))
    deviation = np.maximum(deviation, 0.05 * mean)
    above = ratio(sales - mean, np.broadcast_to(deviation, sales.shape), 0.0)
    return np.where(ran_out, deviation * (mean_beyond(above) - above), 0.0)


def neglected(demand: Floats, lost: Floats, target: float) -> Flags:
    """[site, product]: the target is met at its expense. One price serves worst those that cost most to serve."""
    return lost > (1 - target + _NEGLECT) * demand + 1e-9
