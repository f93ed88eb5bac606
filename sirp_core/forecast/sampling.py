"""Scenarios from a forecast: the set that a plan is made for, and fresh ones to judge it on."""

from dataclasses import dataclass
from math import comb
from typing import Literal

import numpy as np

from sirp_core.forecast.forecast import Forecast
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.parts import Scenarios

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


def planning_scenarios(forecast: Forecast, options: ScenarioOptions) -> Scenarios:
    """A small set whose mean is the forecast, as nearly as whole units allow."""
    if options.method == "paper":
        steps = options.points - 1
        factors = 1 + options.spread * (np.linspace(-1, 1, options.points) if steps else np.zeros(1))
        probability = np.array([comb(steps, k) / 2**steps for k in range(options.points)])
        return Scenarios(np.multiply.outer(factors, forecast.mean), probability)
    mean = forecast.series.rows(forecast.mean)
    each = max(1, min(_POOL, _POOL_CELLS // mean.size) // options.count)
    random = np.random.default_rng([options.seed, 0])
    size = each * options.count
    # Evenly spaced quantiles give every past path its due, where independent ones would miss some of the rare.
    pool = _draw(forecast, np.stack([(random.permutation(size) + random.random()) / size for _ in range(2)]))
    pool = ratio(pool, pool.mean(axis=0), 1.0) * mean
    if each > 1:
        scale = forecast.series.scale(mean)
        pool = _reduced(pool / scale, options.count) * scale
    return _equally_likely(forecast, pool, random)


def fresh_scenarios(forecast: Forecast, options: ScenarioOptions, count: int = 200) -> Scenarios:
    """Independent draws of the history's errors, whichever method made the planning set."""
    random = np.random.default_rng([options.seed, 1])
    demand = _draw(forecast, random.random((2, count))) * forecast.series.rows(forecast.mean)
    return _equally_likely(forecast, demand, random)


def _draw(forecast: Forecast, quantiles: Floats) -> Floats:
    """[draw, series, period]: demand over forecast, with an expected value of 1. `quantiles` [2, draw] are from 0 to 1.

    A past path is blended with a second, in proportions that keep every variance and covariance. So no draw repeats
    another, however short the history. A period with no demand stays so.
    """
    paths = forecast.errors.ratios
    weight = forecast.errors.weight
    main = np.sqrt(1 - _BLEND**2)
    first, second = paths[np.searchsorted(weight.cumsum()[:-1], quantiles)]
    blended = np.where(first > 0, np.maximum(1 + main * (first - 1) + _BLEND * (second - 1), 0.0), 0.0)
    return blended / (1 - (1 - main) * np.tensordot(weight, paths == 0, 1))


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


def _reduced(paths: Floats, count: int) -> Floats:
    """`count` paths for `paths` [path, site, period], whose number is a multiple of it.

    Representative paths are chosen whole, and give the order of the scenarios in each cell. The values are the means
    of the cell's `count` equally likely slices, stretched to make up the variance that lay within the slices.
    Keeping only the most central paths, as forward selection does, would narrow the spread and so hide shortages.
    """
    chosen = paths[_representatives(paths, count)]
    slices = np.sort(paths, axis=0).reshape(count, -1, *paths.shape[1:]).mean(axis=1)
    mean = paths.mean(axis=0)
    deviation = paths.std(axis=0)
    for _ in range(3):
        slices = np.maximum(mean + (slices - mean) * ratio(deviation, slices.std(axis=0), 1.0), 0.0)
        slices *= ratio(mean, slices.mean(axis=0), 0.0)
    # Ties, such as the zeros of slow sellers, must not fall to the same scenario at every site.
    order = np.lexsort((np.random.default_rng(0).random(chosen.shape), chosen), axis=0)
    np.put_along_axis(chosen, order, slices, axis=0)
    return chosen


def _representatives(paths: Floats, count: int) -> Ints:
    """Add, one by one, the path that brings the chosen nearest to the whole in energy distance.

    Distance is between cumulative demands, each site's and the network's, because those are what empty a stock.
    One path comes from each slice of the network's total, which keeps the rare periods when everything sells.
    """
    running = (paths - paths.mean(axis=0)).cumsum(axis=2)
    running /= np.sqrt(np.arange(1, paths.shape[2] + 1))
    points = np.concatenate([running.reshape(len(paths), -1), running.sum(axis=1) / paths.shape[1] ** 0.25], axis=1)
    products = points @ points.T
    distance = np.sqrt((products.diagonal()[:, None] + products.diagonal() - 2 * products).clip(min=0))
    to_all = distance.mean(axis=1)
    to_chosen = np.zeros(len(paths))
    stratum = paths.sum(axis=(1, 2)).argsort().argsort() * count // len(paths)
    chosen = np.empty(count, dtype=np.int64)
    for k in range(count):
        score = to_all - to_chosen / (k + 1)
        score[np.isin(stratum, stratum[chosen[:k]])] = np.inf
        chosen[k] = score.argmin()
        to_chosen += distance[chosen[k]]
    return chosen
