"""What sirp's plans saved on each rival in a backtest, and how sure that is."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from schemas.outputs.backtests import COSTS

OURS = "stochastic"
"""The name of sirp's own policy."""
POLICIES = {
    "stochastic": "sirp's plans, made for many scenarios of demand",
    "forecast": "the same solver on the forecast alone, with a safety stock",
    "may_go": "fill up the sites that must go, and those that are worth a detour",
    "reorder_point": "fill up the sites that are below their reorder point",
}
_FEWEST_PERIODS = 5
_FEWEST_BATCHES = 3


@dataclass(frozen=True)
class Saving:
    rival: str
    share: float
    """Of the rival's cost. Negative if the rival was cheaper."""
    interval: tuple[float, float] | None
    """At 95% confidence, and cut off where the whole cost is saved. None if too few periods were replayed."""

    def __str__(self) -> str:
        text = f"{abs(self.share):.1%} {'less' if self.share >= 0 else 'more'} than {self.rival}"
        if self.interval is None:
            return text
        low, high = self.interval
        return f"{text} (a saving of {low:.1%} to {high:.1%}, at 95% confidence)"


def policy_totals(results: pd.DataFrame) -> pd.DataFrame:
    """By policy: one backtest's rows of `backtests`, all regions together."""
    totals = results.groupby("policy", sort=False).sum(numeric_only=True)
    return totals.assign(fill_rate=(1 - totals["lost"] / totals["demand"]).fillna(1))


def savings(periods: pd.DataFrame) -> list[Saving]:
    """From one backtest's rows of `backtest_periods`, all regions together. The best rival is first."""
    cost = periods.assign(cost=periods[COSTS].sum(axis=1)).pivot_table("cost", "date", "policy", aggfunc="sum")
    if OURS not in cost:
        return []
    cost = cost.fillna(0)
    totals = cost.drop(columns=OURS).sum().sort_values()
    return [saving_on(rival, cost[OURS].to_numpy(), cost[rival].to_numpy()) for rival in totals[totals > 0].index]


def saving_on(rival: str, ours: np.ndarray, theirs: np.ndarray) -> Saving:
    """From each period's costs.

    A visit saved today is made tomorrow, and shortages come in spells, so periods are not independent. The interval
    is that of batch means. With more batches than the cube root of the periods, spells make it too narrow.
    """
    share = float(1 - ours.sum() / theirs.sum())
    if len(ours) < _FEWEST_PERIODS:
        return Saving(rival, share, None)
    count = max(_FEWEST_BATCHES, round(math.cbrt(len(ours))))
    batches = np.bincount(np.arange(len(ours)) * count // len(ours), (1 - share) * theirs - ours)
    margin = float(stdtrit(count - 1, 0.975) * batches.std(ddof=1) * math.sqrt(count) / theirs.sum())
    return Saving(rival, share, (share - margin, min(share + margin, max(share, 1.0))))
