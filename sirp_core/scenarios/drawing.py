"""Scenarios from a forecast: the set that a plan is made for, and fresh ones to judge it on."""

from dataclasses import dataclass
from math import comb
from typing import Literal

import numpy as np

from sirp_core.arrays import Floats
from sirp_core.errors import InvalidInputError
from sirp_core.instance import Scenarios
from sirp_core.scenarios.forecast import Forecast, uplift_factor
from sirp_core.scenarios.history import ratio
from sirp_core.scenarios.reduction import reduce_paths

_POOL = 600
_POOL_CELLS = 10_000_000
_BLEND = 0.25
"""The weight of the second path in a draw."""


@dataclass(frozen=True)
class ScenarioOptions:
    method: Literal["history", "paper"] = "history"
    count: int = 30
    """For `history`."""
    seed: int = 0
    spread: float = 0.2
    """For `paper`: how far the outermost points are from the forecast, as a share of it."""
    points: int = 3
    """For `paper`: an odd number."""

    def __post_init__(self) -> None:
        if self.method not in ("history", "paper"):
            raise InvalidInputError(f"the scenario method is {self.method!r}, and must be 'history' or 'paper'")
        if self.count < 1 or self.seed < 0:
            raise InvalidInputError("the scenario count must be at least 1, and the seed at least 0")
        if not 0 <= self.spread <= 1 or self.points < 1 or self.points % 2 == 0:
            raise InvalidInputError("the scenario spread must be from 0 to 1, and the number of points odd")


def planning_scenarios(forecast: Forecast, options: ScenarioOptions) -> Scenarios:
    """A small set whose mean is the forecast."""
    if options.method == "paper":
        steps = options.points - 1
        factors = 1 + options.spread * (np.linspace(-1, 1, options.points) if steps else np.zeros(1))
        probability = np.array([comb(steps, k) / 2**steps for k in range(options.points)])
        return Scenarios(factors[:, None, None] * forecast.mean, probability)
    each = max(1, min(_POOL, _POOL_CELLS // forecast.mean.size) // options.count)
    random, size = np.random.default_rng([options.seed, 0]), each * options.count
    # Evenly spaced lots give every past path its due, where independent ones would miss some of the rare.
    pool = _draw(forecast, np.stack([(random.permutation(size) + random.random()) / size for _ in range(2)]))
    pool = ratio(pool, pool.mean(axis=0), 1.0) * forecast.mean
    return _equally_likely(reduce_paths(pool, options.count) if each > 1 else pool)


def fresh_scenarios(forecast: Forecast, options: ScenarioOptions, count: int = 200) -> Scenarios:
    """Independent draws of the history's errors, whichever method made the planning set."""
    lots = np.random.default_rng([options.seed, 1]).random((2, count))
    return _equally_likely(_draw(forecast, lots) * forecast.mean)


def own_scenarios(demand: Floats, probability: Floats | None = None, *, uplift: float = 0.0) -> Scenarios:
    """The user's own, whole. `demand` is [scenario, site, period]; `probability` may be any positive weights."""
    if demand.ndim != 3 or not demand.size or not np.isfinite(demand).all() or (demand < 0).any():
        raise InvalidInputError("every scenario must give each site and period a demand of zero or more")
    weight = np.ones(len(demand)) if probability is None else np.asarray(probability, dtype=float)
    if weight.shape != (len(demand),) or not np.isfinite(weight).all() or (weight <= 0).any():
        raise InvalidInputError("every scenario must have one probability, above zero")
    return Scenarios(demand * uplift_factor(uplift), weight / weight.sum())


def _draw(forecast: Forecast, lots: Floats) -> Floats:
    """[draw, site, period]: demand over forecast, with an expected value of 1. `lots` [2, draw] are from 0 to 1.

    A past path is blurred by a second, in proportions that keep every variance and covariance. So no draw repeats
    another, however short the history. A period with no demand stays so.
    """
    paths, weight = forecast.errors.ratios, forecast.errors.weight
    main = np.sqrt(1 - _BLEND**2)
    first, second = paths[np.searchsorted(weight.cumsum()[:-1], lots)]
    blurred = np.where(first > 0, np.maximum(1 + main * (first - 1) + _BLEND * (second - 1), 0.0), 0.0)
    return blurred / (1 - (1 - main) * np.tensordot(weight, paths == 0, 1))


def _equally_likely(demand: Floats) -> Scenarios:
    return Scenarios(demand, np.full(len(demand), 1 / len(demand)))
