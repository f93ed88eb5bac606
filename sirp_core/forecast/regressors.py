"""What outside causes, such as temperature or price, do to demand: a factor for each series and period.

A *driver* is how far a regressor lies below some threshold, or above it, over its own mean. Degree days are one.
Demand is taken to be its level times `1 + share * (driver - 1)`. Levels are free to differ between *blocks* of
observations, so a regressor gets no credit for the weekday or for a slow drift. Drivers are added one at a time,
while one explains more than chance would.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from sirp_core.forecast.history import History, Series, cleaned, evened
from sirp_core.forecast.unknowns import at, known_mean, ratio
from sirp_core.model.arrays import Floats, Ints

SEASON = " season"
"""Begins the name of a regressor that is only the time of year. No name in a file begins with a space."""
_THRESHOLDS = (0.0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 1.0)
"""As quantiles of the regressor."""
_MOST_DRIVERS = 5
_MOST_ROWS = 60
"""So many series of a product are enough to choose its drivers by."""
_LEAST_GAIN = 0.005
_SEASON_HANDICAP = 1.5
"""The time of year stands in for a cause only if it leaves so many times less unexplained."""
_LEAST_FACTOR = 0.02
_PRIOR_OBSERVATIONS = 8
"""A series' noise is shrunk to its product's, which counts as this many of its own observations."""
_BLOCK = 4
"""Like periods."""
_BY_CHANCE = 2e-4
"""How often one driver may be taken though it says nothing."""
_STRONG = 0.6
_BY_CHANCE_IF_STRONG = 0.01
"""Missing a driver that leaves so little unexplained does more harm than taking a false one."""
_RECENT = 8
"""Like periods, whose mean stands in for a value that is missing."""


@dataclass(frozen=True, eq=False)
class Observations:
    """Arrays are [series, block, observation]."""

    sold: Floats
    """NaN where there is no observation."""
    cluster: Ints
    """Observations of about the same time share a number, since they may err together."""
    sums: Callable[[Floats, Ints], Floats]
    """Of a table [row, period], whose rows are those series, over the periods of each observation."""


@dataclass(frozen=True, eq=False)
class Response:
    """Arrays are [series, period], over the history and the periods after it."""

    factor: Floats
    variance: Floats
    """Of the factor, relative to it, where a regressor has no value."""
    names: frozenset[str] = frozenset()
    """The regressors that have a say."""


def response_of(history: History, series: Series, periods: int) -> Response:
    """For `periods` periods from the history's first. `history` has a row for each series."""
    if not history.regressors:
        shape = len(history.demand), periods
        return Response(np.ones(shape), np.zeros(shape))
    step = history.like_step
    blocks = -(-len(history) // (_BLOCK * step))
    in_order = np.arange(len(history) - blocks * _BLOCK * step, len(history)).reshape(blocks, _BLOCK, step)
    columns = in_order.swapaxes(1, 2).reshape(-1, _BLOCK)

    def sums(table: Floats, rows: Ints) -> Floats:
        spread_over = None if history.spread_over is None else history.spread_over[rows]
        return at(evened(table[:, : len(history)], spread_over), columns)

    demand = history.demand if history.sold_out is None else np.where(history.sold_out, np.nan, history.demand)
    sold = at(cleaned(demand, history.period), columns)
    cluster = np.broadcast_to((columns - columns.min()) // step, sold.shape)
    return respond(Observations(sold, cluster, sums), history.regressors, history, series, periods)


def respond(
    seen: Observations, regressors: Mapping[str, Floats], history: History, series: Series, periods: int
) -> Response:
    """Each product has drivers of its own, and each series its own share of them."""
    factor = np.ones((len(seen.sold), periods))
    variance = np.zeros(factor.shape)
    names = set()
    has_sales = np.nansum(seen.sold, axis=(1, 2)) > 0

    def values(name: str, rows: Ints) -> Floats:
        table = np.atleast_3d(regressors[name])
        return at(table[series.site[rows] % len(table), :, series.product[rows] % table.shape[2]], np.arange(periods))

    for product in np.unique(series.product[has_sales]):
        rows = np.flatnonzero(series.product == product)
        sample = rows[has_sales[rows]]
        sample = sample[:: -(-len(sample) // _MOST_ROWS)]
        for taken in range(_MOST_DRIVERS):
            trials = []
            for name in (name for name in regressors if not (taken and _is_season(name))):
                own = values(name, sample)
                for shape in _shapes(own[:, : len(history)]):
                    fit = _Fit.of(seen, sample, factor[sample], _driver(own, shape, len(history)))
                    if fit.is_significant(seen.cluster[sample]):
                        trials.append((fit.unexplained * (_SEASON_HANDICAP if _is_season(name) else 1.0), name, shape))
            if not trials:
                break
            _, name, shape = min(trials)
            driver = _driver(values(name, rows), shape, len(history))
            share = _Fit.of(seen, rows, factor[rows], driver).shares()[:, None]
            driver, doubt = _completed(driver, history.like_step)
            own = np.maximum(1 + share * (driver - 1), _LEAST_FACTOR)
            factor[rows] *= own
            variance[rows] += np.minimum(doubt * (share / own) ** 2, 1.0)
            names.add(name)
    return Response(factor, variance, frozenset(name for name in names if not _is_season(name)))


def _is_season(name: str) -> bool:
    return name.startswith(SEASON)


def _shapes(values: Floats) -> Iterator[tuple[float, float]]:
    """Pairs of a threshold and a side. With a threshold of 0, the share is an elasticity."""
    known = values[np.isfinite(values)]
    if len(known) and np.ptp(known):
        thresholds = np.unique([*np.quantile(known, _THRESHOLDS), min(known.min(), 0.0)]).tolist()
        yield from ((threshold, 1.0) for threshold in thresholds[:-1])
        yield from ((threshold, -1.0) for threshold in thresholds if threshold > known.min())


def _driver(values: Floats, shape: tuple[float, float], past: int) -> Floats:
    threshold, side = shape
    beyond = np.maximum(side * (values - threshold), 0.0)
    return ratio(beyond, known_mean(beyond[:, :past], axis=1)[:, None], 1.0 + 0.0 * values)


def _completed(driver: Floats, step: int) -> tuple[Floats, Floats]:
    """With its gaps filled, and the variance of what fills them. After its last value it goes on as it has lately."""
    filled = np.ones(driver.shape)
    doubt = np.zeros(driver.shape)
    periods = np.arange(driver.shape[1])
    for row, values in enumerate(driver):
        if len(known := np.flatnonzero(np.isfinite(values))):
            filled[row] = np.interp(periods, known, values[known], left=values[known[: _RECENT * step]].mean())
            end = known[-1] + 1
            recent = at(filled[[row]], np.arange(end - _RECENT * step, end)).reshape(_RECENT, step)
            like = known_mean(recent, axis=0, default=1.0)
            lately = np.nanmean(recent[-2:]) - np.nanmean(recent)
            filled[row, end:] = np.resize(np.maximum(like + lately, 0.0), len(periods) - end)
            doubt[row, np.isnan(values)] = np.nanmean((recent - like) ** 2)
    return filled, doubt


@dataclass(frozen=True, eq=False)
class _Fit:
    """Of one driver. Arrays are [row, block, observation], and 0 where there is none. Every row sells 1 on average."""

    sold: Floats
    plain: Floats
    """What is expected without the driver."""
    excess: Floats
    """The driver less 1."""
    usual_excess: Floats
    """Over the block."""
    weight: Floats
    """[row, 1, 1]: noisy series count less."""
    most: float
    """The share at which the factor all but reaches 0."""
    share: float = 0.0

    @classmethod
    def of(cls, seen: Observations, rows: Ints, factor: Floats, driver: Floats) -> "_Fit":
        exposure = seen.sums(factor, rows)
        excess = ratio(seen.sums(factor * driver, rows), exposure, np.nan) - 1
        known = np.isfinite(seen.sold[rows] + excess)
        sold, exposure, excess = (np.where(known, table, 0.0) for table in (seen.sold[rows], exposure, excess))
        sold = ratio(sold * _by_row(1.0 * known), _by_row(sold), 0.0)
        portion = ratio(exposure, exposure.sum(axis=2, keepdims=True), 0.0)
        plain = portion * sold.sum(axis=2, keepdims=True)
        usual = (portion * excess).sum(axis=2, keepdims=True)
        weight = 1 / _dispersion(sold, plain, plain)
        # Within a block, sold - plain = share * (plain * excess - sold * usual), but for noise.
        instrument = weight * (excess - usual)
        share = ratio((instrument * (sold - plain)).sum(), (instrument * (plain * excess - sold * usual)).sum(), 0.0)
        most = (1 - _LEAST_FACTOR) / max(1 - driver.min(where=np.isfinite(driver), initial=1.0), _LEAST_FACTOR)
        return replace(cls(sold, plain, excess, usual, weight, most), share=min(float(share), most))

    @cached_property
    def expected(self) -> Floats:
        driven = self.plain * np.maximum(1 + self.share * self.excess, _LEAST_FACTOR)
        return driven * ratio(self.sold.sum(axis=2, keepdims=True), driven.sum(axis=2, keepdims=True), 0.0)

    @cached_property
    def unexplained(self) -> float:
        """As a share of what is so without the driver."""
        after, before = (
            (self.weight * ratio((self.sold - expected) ** 2, self.plain, 0.0)).sum()
            for expected in (self.expected, self.plain)
        )
        return float(after / before) if before > 1e-6 else 1.0

    def is_significant(self, cluster: Ints) -> bool:
        if self.unexplained > 1 - _LEAST_GAIN:
            return False
        by_chance = _BY_CHANCE_IF_STRONG if self.unexplained < _STRONG else _BY_CHANCE
        instrument = self.weight * (self.excess - self.usual_excess)
        errors = np.bincount(cluster.ravel(), (instrument * (self.sold - self.expected)).ravel())
        # A driver that moves in only a few clusters has only those to show its noise (Satterthwaite).
        information = np.bincount(cluster.ravel(), (instrument**2 * self.plain / self.weight).ravel())
        freedom = max(information.sum() ** 2 / (information**2).sum() - 1, 1.0)
        score = (instrument * (self.sold - self.plain)).sum()
        return bool(score**2 > stdtrit(freedom, by_chance) ** 2 * (errors**2).sum())

    def shares(self) -> Floats:
        """[row]: each series' own, shrunk to the common one as far as they differ by noise (DerSimonian and Laird)."""
        expected = self.expected
        precision = 1 / _dispersion(self.sold, expected, self.plain)
        slope = (self.excess - self.usual_excess) / np.maximum(1 + self.share * self.usual_excess, _LEAST_FACTOR) ** 2
        information = (precision * self.plain * slope**2).sum(axis=(1, 2))
        score = (precision * slope * (self.sold - expected)).sum(axis=(1, 2))
        beyond_noise = ratio(score**2, information, 1.0).sum() - len(score)
        spread = ratio(np.maximum(beyond_noise, 0.0), information.sum(), 0.0)
        return np.minimum(self.share + spread * score / (1 + spread * information), self.most)


def _by_row(table: Floats) -> Floats:
    return table.sum(axis=(1, 2), keepdims=True)


def _dispersion(sold: Floats, expected: Floats, plain: Floats) -> Floats:
    """[row, 1, 1]: the variance of an observation, over its mean."""
    scatter = _by_row(ratio((sold - expected) ** 2, plain, 0.0))
    freedom = _by_row(((plain > 0).sum(axis=2, keepdims=True) - 1.0).clip(min=0))
    common = scatter.sum() / max(freedom.sum(), 1.0) + 1e-9
    return (scatter + _PRIOR_OBSERVATIONS * common) / (freedom + _PRIOR_OBSERVATIONS)
