"""Replaying history under each policy, the rivals first tuned on the periods before."""

import time
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

import numpy as np

from sirp_core.errors import InvalidInputError
from sirp_core.instance import Instance
from sirp_core.scenarios import History, ScenarioOptions, fit_forecast, planning_scenarios
from sirp_core.simulation.network import certain, opening_stock, window
from sirp_core.simulation.policies import Effort, Policy, Replanning, with_safety_stock
from sirp_core.simulation.reorder_point import ReorderPoint
from sirp_core.simulation.simulator import Outcome, Replay, simulate

PolicyName = Literal["stochastic", "forecast", "reorder_point"]

SAFETY_LEVELS = (-3.0, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0)
"""In standard deviations."""
_USUAL_LEVEL = 1.0


@dataclass(frozen=True, eq=False)
class Backtest:
    """All that a policy's replay needs. It pickles, so the replay can run on any machine."""

    tuning: Replay | None
    test: Replay
    commit: int


@dataclass(frozen=True)
class PolicyResult:
    policy: PolicyName
    outcome: Outcome
    safety_level: float | None
    seconds: float


def prepare_backtest(
    network: Instance,
    history: History,
    options: ScenarioOptions,
    *,
    periods: int,
    tuning: int,
    horizon: int,
    commit: int,
) -> Backtest:
    """Fit the scenarios of each of the last `tuning` + `periods` periods of `history`, from the periods before it.

    `network` runs from the first of those for `tuning` + `periods` + `horizon` periods. Both stretches open with its
    stock. Demand that was not recorded is taken to have been as forecast.
    """
    first = len(history) - tuning - periods
    if first < 1 or not np.isfinite(history.demand[:, :first]).any():
        raise InvalidInputError(f"there is no demand history before the {tuning + periods} periods to replay")
    outlooks = tuple(
        planning_scenarios(fit_forecast(history.between(0, origin), horizon), options)
        for origin in range(first, len(history) + 1)
    )
    recorded = history.demand[:, first:]
    expected = np.stack([outlook.mean[:, 0] for outlook in outlooks[:-1]], axis=1)
    demand = np.where(np.isfinite(recorded), recorded.clip(min=0), expected)

    def stretch(start: int, count: int) -> Replay:
        unused = certain(np.zeros((network.site_count, count + horizon)))
        part = window(network, start, opening_stock(network), unused)
        return Replay(part, outlooks[start : start + count + 1], demand[:, start : start + count])

    return Backtest(stretch(0, tuning) if tuning else None, stretch(tuning, periods), commit)


def replay_policy(backtest: Backtest, name: PolicyName, effort: Effort) -> PolicyResult:
    started = time.monotonic()
    level = None if name == "stochastic" else _tuned_level(backtest, name, effort.halved())
    outcome = simulate(backtest.test, make_policy(name, level, backtest.commit, effort))
    return PolicyResult(name, outcome, level, time.monotonic() - started)


def make_policy(name: PolicyName, safety_level: float | None, commit: int, effort: Effort) -> Policy:
    if safety_level is None:
        return Replanning(commit, effort)
    if name == "forecast":
        return Replanning(commit, effort, partial(with_safety_stock, safety_level=safety_level, commit=commit))
    return ReorderPoint(safety_level, effort)


def _tuned_level(backtest: Backtest, name: PolicyName, effort: Effort) -> float:
    """Walk from the usual level to the cheapest. Costs are noisy, so the quick policy looks two steps each way."""
    tuning = backtest.tuning
    if tuning is None:
        return _USUAL_LEVEL
    levels = [level for level in SAFETY_LEVELS if level >= 0 or name == "reorder_point"]
    reach = 2 if name == "reorder_point" else 1

    @cache
    def cost(index: int) -> float:
        return simulate(tuning, make_policy(name, levels[index], backtest.commit, effort)).total_cost

    best, previous = levels.index(_USUAL_LEVEL), None
    while best != previous:
        around = range(max(best - reach, 0), min(best + reach + 1, len(levels)))
        best, previous = min([best, *around], key=cost), best
    return levels[best]
