"""What sirp's plans saved on each rival in a backtest, and how sure that is."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from schemas.outputs.backtests import COSTS

OURS = "stochastic"
"""The name of sirp's own policy."""
_LEAST_BATCHES = 3


@dataclass(frozen=True)
class Saving:
    rival: str
    share: float
    """Of the rival's cost. Negative if the rival was cheaper."""
    interval: tuple[float, float] | None
    """At 95% confidence, and cut off where the whole cost is saved. None if too few periods were replayed."""

    def __str__(self) -> str:
        text = f"{abs(self.share):.1%} {'less' if self.share >= 0 else 'more'} than {self.rival}"
        return text + (
            " (a saving of {:.1%} to {:.1%}, at 95% confidence)".format(*self.interval) if self.interval else ""
        )


def policy_totals(results: pd.DataFrame) -> pd.DataFrame:
    """By policy: one backtest's rows of `backtests`, all regions together."""
    totals = results.groupby("policy", sort=False).sum(numeric_only=True)
    return totals.assign(fill_rate=(1 - totals["lost"] / totals["demand"]).fillna(1))


def savings(periods: pd.DataFrame) -> list[Saving]:
    """From one backtest's rows of `backtest_periods`, all regions together. The best rival is first.

    A visit saved today is made tomorrow, so periods are not independent. The interval is that of batch means: the
    paired differences are summed over runs of about the square root of the number of periods.
    """
    cost = periods.assign(cost=periods[COSTS].sum(axis=1)).pivot_table("cost", "date", "policy", aggfunc="sum")
    if OURS not in cost:
        return []
    count = math.ceil(math.sqrt(len(cost)))
    batches = cost.groupby(np.arange(len(cost)) * count // len(cost)).sum()
    found = []
    for rival, total in cost.drop(columns=OURS).sum().sort_values().items():
        if total > 0:
            share = float(1 - cost[OURS].sum() / total)
            interval = None
            if count >= _LEAST_BATCHES:
                spread = ((1 - share) * batches[rival] - batches[OURS]).std()
                margin = float(stdtrit(count - 1, 0.975) * spread * math.sqrt(count) / total)
                interval = share - margin, min(share + margin, max(share, 1.0))
            found.append(Saving(str(rival), share, interval))
    return found
