"""Replaying history under each policy, the rivals first tuned on the periods before."""

import time
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Literal

import numpy as np

from sirp_core.forecast import History, ScenarioOptions, fit_forecast, planning_scenarios
from sirp_core.model.errors import InvalidInputError
from sirp_core.model.instance import Instance
from sirp_core.planning.backtest.outlooks import certain
from sirp_core.planning.backtest.policies import Effort, Policy, Replanning, with_safety_stock
from sirp_core.planning.backtest.rivals import MustGoMayGo
from sirp_core.planning.backtest.simulator import Outcome, Replay, simulate

PolicyName = Literal["stochastic", "forecast", "may_go", "reorder_point"]

SAFETY_LEVELS = (-3.0, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0)
"""In standard deviations."""
PRIZE_SHARES = (0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7)
_TUNING_ITERATIONS = 5
"""PyVRP's, for each site."""


@dataclass(frozen=True)
class _Grid:
    """The values that tuning tries for one parameter."""

    values: tuple[float, ...]
    usual: float
    reach: int
    """Costs are noisy, so a policy that is quick to replay looks further than one step each way."""

    def around(self, value: float) -> tuple[float, ...]:
        index = self.values.index(value)
        return self.values[max(index - self.reach, 0) : index + self.reach + 1]


_GRIDS: dict[PolicyName, dict[str, _Grid]] = {
    "stochastic": {},
    "forecast": {"safety_level": _Grid(tuple(level for level in SAFETY_LEVELS if level >= 0), 1.0, reach=1)},
    "may_go": {"safety_level": _Grid(SAFETY_LEVELS, 1.0, reach=2), "prize_share": _Grid(PRIZE_SHARES, 0.45, reach=2)},
    "reorder_point": {"safety_level": _Grid(SAFETY_LEVELS, 1.0, reach=2)},
}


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
    seconds: float
    safety_level: float | None = None
    prize_share: float | None = None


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
    whole = (np.nan_to_num(history.demand) % 1 == 0).all(axis=(0, 1))
    expected = np.where(whole, expected.round(), expected)
    demand = np.where(np.isfinite(recorded), recorded.clip(min=0), expected)

    def stretch(start: int, count: int) -> Replay:
        part = network.during(start, certain(network.scenarios.mean[:, start : start + count + horizon]))
        return Replay(part, outlooks[start : start + count + 1], demand[:, start : start + count])

    return Backtest(stretch(0, tuning) if tuning else None, stretch(tuning, periods), commit)


def replay_policy(backtest: Backtest, name: PolicyName, effort: Effort) -> PolicyResult:
    started = time.monotonic()
    tuning = tuned(backtest, name, effort.halved())
    outcome = simulate(backtest.test, make_policy(name, backtest.commit, effort, **tuning))
    return PolicyResult(name, outcome, time.monotonic() - started, **tuning)


def make_policy(
    name: PolicyName, commit: int, effort: Effort, safety_level: float = 0.0, prize_share: float = 0.0
) -> Policy:
    if name == "stochastic":
        return Replanning(commit, effort)
    if name == "forecast":
        return Replanning(commit, effort, partial(with_safety_stock, safety_level=safety_level, commit=commit))
    return MustGoMayGo(safety_level, prize_share, effort)


def tuned(backtest: Backtest, name: PolicyName, effort: Effort) -> dict[str, float]:
    """Descend from the usual values, one parameter at a time, until no step lowers the cost of the tuning periods."""
    grids, replay = _GRIDS[name], backtest.tuning
    best = {parameter: grid.usual for parameter, grid in grids.items()}
    if replay is None:
        return best

    @cache
    def cost(**values: float) -> float:
        policy = make_policy(name, backtest.commit, effort, **values)
        if isinstance(policy, MustGoMayGo):
            policy = replace(policy, iterations_a_site=_TUNING_ITERATIONS)
        return simulate(replay, policy).total_cost

    if name == "may_go":
        # Without prizes the routes are short and quick to find, and the best level is much the same.
        best |= tuned(backtest, "reorder_point", effort)
    previous = None
    while best != previous:
        previous = best
        for parameter, grid in grids.items():
            around = (best | {parameter: value} for value in grid.around(best[parameter]))
            best = min([best, *around], key=lambda values: cost(**values))
    return best
