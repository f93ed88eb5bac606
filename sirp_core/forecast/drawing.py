"""Scenarios from a forecast: the set that a plan is made for, and fresh ones to judge it on."""

from dataclasses import dataclass
from math import comb
from typing import Literal

import numpy as np

from sirp_core.forecast.forecast import Forecast, uplift_factor
from sirp_core.forecast.reduction import reduce_paths
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats
from sirp_core.model.errors import InvalidInputError
from sirp_core.model.instance import Scenarios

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
    """A small set whose mean is the forecast, as nearly as whole units allow."""
    if options.method == "paper":
        steps = options.points - 1
        factors = 1 + options.spread * (np.linspace(-1, 1, options.points) if steps else np.zeros(1))
        probability = np.array([comb(steps, k) / 2**steps for k in range(options.points)])
        return Scenarios(np.multiply.outer(factors, forecast.mean), probability)
    mean = forecast.series.rows(forecast.mean)
    each = max(1, min(_POOL, _POOL_CELLS // mean.size) // options.count)
    random, size = np.random.default_rng([options.seed, 0]), each * options.count
    # Evenly spaced lots give every past path its due, where independent ones would miss some of the rare.
    pool = _draw(forecast, np.stack([(random.permutation(size) + random.random()) / size for _ in range(2)]))
    pool = ratio(pool, pool.mean(axis=0), 1.0) * mean
    if each > 1:
        scale = forecast.series.scale(mean)
        pool = reduce_paths(pool / scale, options.count) * scale
    return _equally_likely(forecast, pool, random)


def fresh_scenarios(forecast: Forecast, options: ScenarioOptions, count: int = 200) -> Scenarios:
    """Independent draws of the history's errors, whichever method made the planning set."""
    random = np.random.default_rng([options.seed, 1])
    demand = _draw(forecast, random.random((2, count))) * forecast.series.rows(forecast.mean)
    return _equally_likely(forecast, demand, random)


def own_scenarios(demand: Floats, probability: Floats | None = None, *, uplift: float = 0.0) -> Scenarios:
    """The user's own, whole. `demand` is as in `Scenarios`; `probability` may be any positive weights."""
    if demand.ndim not in (3, 4) or not demand.size or not np.isfinite(demand).all() or (demand < 0).any():
        raise InvalidInputError("every scenario must give each site and period a demand of zero or more")
    weight = np.ones(len(demand)) if probability is None else np.asarray(probability, dtype=float)
    if weight.shape != (len(demand),) or not np.isfinite(weight).all() or (weight <= 0).any():
        raise InvalidInputError("every scenario must have one probability, above zero")
    return Scenarios(demand * uplift_factor(uplift), weight / weight.sum())


def _draw(forecast: Forecast, lots: Floats) -> Floats:
    """[draw, series, period]: demand over forecast, with an expected value of 1. `lots` [2, draw] are from 0 to 1.

    A past path is blurred by a second, in proportions that keep every variance and covariance. So no draw repeats
    another, however short the history. A period with no demand stays so.
    """
    paths, weight = forecast.errors.ratios, forecast.errors.weight
    main = np.sqrt(1 - _BLEND**2)
    first, second = paths[np.searchsorted(weight.cumsum()[:-1], lots)]
    blurred = np.where(first > 0, np.maximum(1 + main * (first - 1) + _BLEND * (second - 1), 0.0), 0.0)
    return blurred / (1 - (1 - main) * np.tensordot(weight, paths == 0, 1))


def _equally_likely(forecast: Forecast, demand: Floats, random: np.random.Generator) -> Scenarios:
    whole = forecast.whole[forecast.series.product]
    demand[:, whole] = _rounded(_without_lumps(demand[:, whole], forecast.peak[whole]), random)
    return Scenarios(forecast.series.table(demand), np.full(len(demand), 1 / len(demand)))


def _without_lumps(demand: Floats, peak: Floats) -> Floats:
    """Where under a unit a period is expected, what exceeds the series' `peak` is shared out over all scenarios.

    The errors of so rare a seller hold one or two sales, which would otherwise have to carry its whole forecast.
    """
    mean = demand.mean(axis=0)
    capped = np.minimum(demand, np.where(mean < 1, np.maximum(peak[:, None], np.ceil(3 * mean)), np.inf))
    return capped + (demand - capped).mean(axis=0)


def _rounded(demand: Floats, random: np.random.Generator) -> Floats:
    """[scenario, series, period] in whole units: 0.3 becomes 1 three times in ten.

    What one rounding leaves over is carried into the next, so a series' total over all scenarios, up to any period,
    is right to within one unit.
    """
    count, series, periods = demand.shape
    cells = demand.transpose(1, 2, 0)
    order = random.random(cells.shape).argsort(axis=2)
    parts = np.take_along_axis(cells % 1, order, axis=2).reshape(series, periods * count)
    ups = np.diff(np.floor(random.random((series, 1)) + parts.cumsum(axis=1)), prepend=0.0)
    return (cells // 1 + np.take_along_axis(ups.reshape(cells.shape), order.argsort(axis=2), axis=2)).transpose(2, 0, 1)
