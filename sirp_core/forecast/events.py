"""What known events do to demand: a factor for each, learnt from the past dates of its kind.

An estimate over all sites and dates is refined by the same occasion in other years, by the site's own dates, and by
both. Each refinement is trusted as far as it predicts past dates that it was not shown.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from dateutil.easter import easter

from sirp_core.forecast.history import ASSUMED_VARIATION, EVERY, History, Series, cleaned
from sirp_core.forecast.unknowns import around, at, ratio
from sirp_core.model.arrays import Flags, Floats, Ints

_SHRINKAGES = (0.0, 0.15, 0.5, 2.0, 8.0, np.inf)
"""An estimate from n dates has the weight n / (n + shrinkage)."""
_STRONG = 0.2
"""A kind that typically moves demand by this share hides the usual level, and may move the days beside it."""
_TYPO = 10.0
"""Demand at one event that is this many times any other is a typing error."""


@dataclass(frozen=True, eq=False)
class Effects:
    """[series, period], over the history and the periods after it."""

    factor: Floats
    variance: Floats
    """Of the factor, relative to it, beyond the noise of an ordinary period."""
    unusual: Flags

    def removed_from(self, demand: Floats) -> Floats:
        past = slice(demand.shape[1])
        return np.where(self.unusual[:, past], np.nan, ratio(demand, self.factor[:, past], np.nan))


@dataclass(frozen=True, eq=False)
class _EventKind:
    periods: Ints
    applies: Flags
    """[series, date]"""
    alike: Flags
    """[date, date]: the same occasion in different years."""


def event_effects(history: History, series: Series, periods: int) -> Effects:
    """For `periods` periods from the history's first. `history` has a row for each series."""
    shape = len(history.demand), periods
    effects = Effects(np.ones(shape), np.zeros(shape), np.zeros(shape, dtype=bool))
    if not (kinds := _kinds(history, series, periods)):
        return effects
    marked = np.zeros(shape, dtype=bool)
    for kind in kinds:
        marked[:, kind.periods] |= kind.applies
    ordinary = cleaned(np.where(marked[:, : len(history)], np.nan, history.demand), history.period)
    scale = series.scale(ordinary)
    usual = around(ordinary, history.like_step) / scale
    seen = np.isfinite(ordinary + usual)
    noise = float(ratio(((ordinary / scale - usual) ** 2).sum(where=seen), (usual**2).sum(where=seen), 0.0))
    demand = history.demand / scale
    peak = np.nan_to_num(ordinary / scale).max(axis=1, keepdims=True)

    def learn(kind: _EventKind) -> bool:
        """Adds the kind's effect to those learnt before it, and tells whether it is strong."""
        expected = at(usual, kind.periods) * effects.factor[:, kind.periods]
        factor, variance = _factors(kind, _without_typos(at(demand, kind.periods), peak), expected, series, noise)
        strong = bool(np.abs(factor - 1)[kind.applies].mean() > _STRONG)
        effects.factor[:, kind.periods] *= np.where(kind.applies, factor, 1.0)
        effects.variance[:, kind.periods] += np.where(kind.applies, variance, 0.0)
        effects.unusual[:, kind.periods] |= kind.applies & (strong | (np.abs(factor - 1) > 2 * _STRONG))
        return strong

    # The commonest first, so that a holiday is measured against the promotion that it fell in.
    strong_kinds = [kind for kind in sorted(kinds, key=lambda kind: -kind.applies.sum()) if learn(kind)]
    if history.period == "day":
        for kind in (kind for kind in strong_kinds if (kind.periods < len(history)).sum() > 1):
            for beside in (kind.periods - 1, kind.periods + 1):
                inside = (beside >= 0) & (beside < periods)
                applies = kind.applies[:, inside] & ~marked[:, beside[inside]]
                if applies.any():
                    learn(_EventKind(beside[inside], applies, kind.alike[np.ix_(inside, inside)]))
                    marked[:, beside[inside]] |= applies
    return effects


def _without_typos(demand: Floats, peak: Floats) -> Floats:
    """[series, date]: unknown where it is far above the series' other dates and its ordinary `peak`."""
    if demand.shape[1] < 3:
        return demand
    next_largest = np.maximum(np.sort(np.nan_to_num(demand), axis=1)[:, [-2]], peak)
    return np.where((demand > _TYPO * next_largest) & (next_largest > 0), np.nan, demand)


def _factors(kind: _EventKind, demand: Floats, expected: Floats, series: Series, noise: float) -> tuple[Floats, float]:
    """[series, date], each from the other dates alone; and how far they err beyond the `noise` of any period."""
    known = kind.applies & np.isfinite(demand + expected)
    demand = np.where(known, demand, 0.0)
    expected = np.where(known, expected, 0.0)
    others = ~np.eye(len(kind.periods), dtype=bool)
    factor = np.ones(known.shape)

    def error(factor: Floats) -> float:
        return float(((factor * expected - demand) ** 2).sum())

    def beyond_noise(factor: Floats) -> float:
        size = ((np.maximum(factor, 1.0) * expected) ** 2).sum()
        return max(error(factor) / size - noise, 0.0) if size else 0.0

    def everywhere(rows: Floats) -> Floats:
        return rows.sum(axis=0, keepdims=True)

    steps: list[tuple[Callable[[Floats], Floats], Flags]] = [
        (everywhere, others),
        (series.pooled, others),
        (series.pooled, others & kind.alike),
        (np.asarray, others),
        (np.asarray, others & kind.alike),
    ]
    for pool, dates in steps:
        pooled = pool(expected)
        among = dates.astype(float)
        change = ratio(pool(demand) @ among, pooled @ among, 1.0) - factor
        count = (pooled > 0) @ among
        # Where no past date has another like it, all err alike and the first stands: noise over what is unexplained.
        shrinkages = noise / (beyond_noise(factor) or 1e-12), *_SHRINKAGES
        factor = min((factor + change * ratio(count, count + shrinkage, 0.0) for shrinkage in shrinkages), key=error)

    checked = max(int((expected > 0).any(axis=0).sum()) - 1, 0)
    return factor, (checked * min(beyond_noise(factor), 1.0) + ASSUMED_VARIATION**2) / (checked + 1)


def _kinds(history: History, series: Series, periods: int) -> list[_EventKind]:
    if (events := history.events) is None:
        return []
    kinds = []
    inside = (events.period >= 0) & (events.period < periods)
    for name in np.unique(events.kind[inside]):
        own = np.flatnonzero(inside & (events.kind == name))
        dates, first, column = np.unique(events.period[own], return_index=True, return_inverse=True)
        # `EVERY` indexes one more site and one more product, at the end.
        named = np.zeros((len(series.stocked) + 1, series.stocked[0].size + 1, len(dates)), dtype=bool)
        named[events.site[own], events.product[own], column] = True
        applies = named[series.site, series.product] | named[series.site, EVERY]
        applies |= named[EVERY, series.product] | named[EVERY, EVERY]
        if applies.any():
            kinds.append(_EventKind(dates, applies, _alike(history, dates, events.occasion[own[first]])))
    return kinds


def _alike(history: History, periods: Ints, occasions: np.ndarray) -> Flags:
    """Occasions are told by their names, or else by their place in the year."""

    def same(keys: np.ndarray | list[int]) -> Flags:
        return np.equal.outer(keys, keys) & (periods[:, None] != periods)

    if (occasions != "").all():
        return same(np.unique(occasions, return_inverse=True)[1])
    if history.period != "day" or history.end is None:
        return same(periods % (364 if history.period == "day" else history.cycle))
    days: list[date] = [history.end + timedelta(days=period - len(history)) for period in periods.tolist()]
    fixed = same([100 * day.month + day.day for day in days]) | same([(day - easter(day.year)).days for day in days])
    unmatched = ~fixed.any(axis=1)
    nth_weekday = same([100 * day.month + 10 * ((day.day - 1) // 7) + day.weekday() for day in days])
    return fixed | (nth_weekday & np.outer(unmatched, unmatched))
