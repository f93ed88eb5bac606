"""The forecast's past errors, as paths of demand over forecast for all sites and leads together; and its accuracy.

A path is what followed one past origin, so it holds whatever dependence there is between sites and between periods.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtr

from sirp_core.forecast.history import ASSUMED_VARIATION, History
from sirp_core.forecast.rolling import RollingForecasts
from sirp_core.forecast.unknowns import at, known_mean, ratio
from sirp_core.model.arrays import Floats, Ints

_FEWEST_PATHS = 12
_HALF_LIFE = 90
"""The age, in periods, at which a path is half as likely as the newest."""
SHUT = 0.15
"""Below this seasonal factor a site is as good as shut, and its relative error says nothing of other periods."""
_ASSUMED_PATHS = 200
_ACCURACY_ORIGINS = 4


@dataclass(frozen=True, eq=False)
class ErrorPaths:
    ratios: Floats
    """[path, site, lead]: never negative, with a weighted mean of 1."""
    weight: Floats
    """[path]"""


def error_paths(history: History, rolling: RollingForecasts, origin: int = -1) -> ErrorPaths:
    """The errors that were known at one of `rolling`'s origins, fitted to the periods forecast from there."""
    origin %= len(rolling.target)
    seen = len(history) - (len(rolling.target) - 1 - origin)
    past = slice(max(0, origin - 4 * _HALF_LIFE), origin)
    actual = at(rolling.demand[:, :seen], rolling.target[past]).transpose(1, 0, 2)
    ratios = ratio(actual, np.nan_to_num(rolling.forecast[past]), np.nan)
    ratios[rolling.season[past] < SHUT] = np.nan
    # A ratio to a forecast that had sunk, as after a closure, would turn into demand the site has never seen.
    peak = np.nan_to_num(actual).max(axis=(0, 2), initial=0.0)[:, None]
    most = np.maximum(2.5, ratio(peak, np.nan_to_num(rolling.forecast[origin]), 0.0))

    cells = np.isfinite(ratios).sum(axis=(1, 2))
    usable = (rolling.target[past, -1] < seen) & (4 * cells > cells.max(initial=0))
    # The first forecasts had almost nothing to go on, and err as no later one will.
    usable[np.flatnonzero(usable & (rolling.target[past, 0] < 14))[: max(0, usable.sum() - 2 * _FEWEST_PATHS)]] = False
    if usable.sum() < _FEWEST_PATHS:
        return assumed_paths(ratios.shape[1], ratios.shape[2], evidence=np.minimum(ratios, most))
    ratios = ratios[usable]
    if history.period == "day":
        ratios = _move_to_weekdays(ratios, rolling.target[past][usable] % 7, rolling.target[origin] % 7)
    age = np.flatnonzero(usable)[-1] - np.flatnonzero(usable)
    return _centred(_fill_gaps(np.minimum(ratios, most)), 0.5 ** (age / _HALF_LIFE))


def assumed_paths(sites: int, horizon: int, evidence: Floats | None = None) -> ErrorPaths:
    """For a history too short to show its errors: gamma variation, partly shared between sites and between leads."""
    variance = np.full(sites, ASSUMED_VARIATION**2)
    if evidence is not None:
        count = np.isfinite(evidence[:, :, 0]).sum(axis=0)
        variance = (3 * variance + count * known_mean((evidence - 1) ** 2, axis=(0, 2), default=0.0)) / (3 + count)
    random = np.random.default_rng(0)
    shares = {(sites, horizon): 0.6, (1, horizon): 0.2, (sites, 1): 0.1, (1, 1): 0.1}.items()
    normal = sum(np.sqrt(share) * random.standard_normal((_ASSUMED_PATHS, *shape)) for shape, share in shares)
    scale = np.sqrt(sum(share for _, share in shares))
    ratios = gammaincinv(1 / variance[:, None], ndtr(normal / scale))
    return _centred(ratios, np.ones(_ASSUMED_PATHS))


def widened(paths: ErrorPaths, variance: Floats) -> ErrorPaths:
    """With a further, independent error of relative `variance` [site, lead], half of it shared by all sites."""
    if not variance.any():
        return paths
    random = np.random.default_rng(0)
    (count, sites, horizon) = paths.ratios.shape
    normal = random.standard_normal((count, 1, horizon)) + random.standard_normal((count, sites, horizon))
    return _centred(paths.ratios * np.exp(normal / normal.std(axis=0) * np.sqrt(np.log1p(variance))), paths.weight)


def _centred(ratios: Floats, weight: Floats) -> ErrorPaths:
    weight = weight / weight.sum()
    return ErrorPaths(ratio(ratios, np.tensordot(weight, ratios, 1), 1.0), weight)


def _move_to_weekdays(ratios: Floats, weekday: Ints, wanted: Ints) -> Floats:
    """Rescale each error from the spread of the weekday it fell on to that of the weekday it will stand for."""
    size = np.abs(ratios - 1).transpose(1, 0, 2)
    overall = known_mean(size, axis=(1, 2), default=0.0)
    spread = np.stack([known_mean(size[:, weekday == day], axis=1, default=overall) for day in range(7)], axis=1)
    weeks = np.isfinite(size[:, :, 0]).sum(axis=1, keepdims=True) / 7
    spread = (weeks * spread + 10 * overall[:, None]) / (weeks + 10)
    factor = ratio(spread[:, None, wanted], spread[:, weekday], 1.0).transpose(1, 0, 2)
    return np.where(ratios == 0, 0.0, np.maximum(1 + (ratios - 1) * factor, 0.0))


def _fill_gaps(ratios: Floats) -> Floats:
    """An unknown error is the network's at that time, times how the site stood to the network at another.

    A site with few errors of its own borrows another site's.
    """
    paths, _, horizon = ratios.shape
    known = np.isfinite(ratios)
    random = np.random.default_rng(0)
    # The site's own share of the mean is damped, or a small network's noise would pass for a common cause.
    network = ((ratios.sum(axis=1, where=known) + 5) / (known.sum(axis=1) + 5)).clip(min=0.2)
    count = known.sum(axis=(0, 2))
    donors = np.flatnonzero(count >= min(_FEWEST_PATHS * horizon, count.max()))
    filled = ratios.copy()
    for site in np.flatnonzero(~known.all(axis=(0, 2))):
        donor = site if site in donors else random.choice(donors)
        own = ratios[:, donor] / network
        whole = np.flatnonzero(known[:, donor].any(axis=1))
        borrowed = own[random.choice(whole, paths)]
        borrowed = np.where(np.isfinite(borrowed), borrowed, random.choice(own[known[:, donor]], (paths, horizon)))
        filled[:, site] = np.where(known[:, site], ratios[:, site], network * borrowed)
    return filled


@dataclass(frozen=True)
class Accuracy:
    wape: float
    """Absolute error over demand."""
    bias: float
    """Forecast less demand, over demand."""
    relative_error: float | None
    """Absolute error over that of repeating the last week of days, or the last week or month."""
    coverage_90: float
    """The share of demands that fell inside the 90% interval."""
    origins: int

    def metrics(self) -> dict[str, float]:
        return {f"forecast_{name}": float(value) for name, value in vars(self).items() if value is not None}


def recent_accuracy(history: History, rolling: RollingForecasts, recorded: Floats, factor: Floats) -> Accuracy | None:
    """Over the last few horizons that have ended. `recorded` is the demand before any cleaning, NaN if sold out.

    `factor` [site, period] has been divided out of both it and the forecasts.
    """
    recorded = recorded * factor[:, : len(history)]
    horizon = rolling.target.shape[1]
    ended = np.flatnonzero(rolling.target[:, -1] < len(history))
    origins = ended[::-1][:: max(horizon, history.like_step)][:_ACCURACY_ORIGINS]
    actual = rolling.actual(recorded)[origins]
    forecast = rolling.forecast[origins] * rolling.actual(factor)[origins]
    known = np.isfinite(actual + forecast)
    demand = actual[known].sum()
    if demand <= 0:
        return None
    error = np.abs(forecast - actual)

    inside = np.zeros(actual.shape, dtype=bool)
    for row, origin in enumerate(origins):
        paths = error_paths(history, rolling, origin)
        above = paths.ratios * forecast[row] - actual[row]
        tails = (np.tensordot(paths.weight, side, 1) for side in (above <= 1e-9, above >= -1e-9))
        inside[row] = np.minimum(*tails) >= 0.05

    step = history.like_step
    seen = len(history) - (len(rolling.target) - 1 - origins)
    target = rolling.target[origins]
    repeated = target - ((target - seen[:, None]) // step + 1) * step
    naive = np.abs(np.where(repeated >= 0, recorded[:, repeated.clip(min=0)], np.nan).transpose(1, 0, 2) - actual)
    both = known & np.isfinite(naive)
    return Accuracy(
        wape=float(error[known].sum() / demand),
        bias=float(forecast[known].sum() / demand - 1),
        relative_error=float(error[both].sum() / naive[both].sum()) if naive[both].sum() > 0 else None,
        coverage_90=float(inside[known].mean()),
        origins=len(origins),
    )
