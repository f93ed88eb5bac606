"""Cycles beside the season, such as a pay day every other Friday or on the 25th: a factor for each phase.

A cycle is believed only if some phase stands out, time after time, by far more than chance allows among all the
phases that are tried. It is sought in each product's total first, and then in each series.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from sirp_core.forecast.history import History, Series, cleaned
from sirp_core.forecast.unknowns import around, ratio
from sirp_core.model.arrays import Floats, Ints

_LONGEST = {"day": 35, "week": 13}
_PERIODS_USED = {"day": 420, "week": 156}
_BY_CHANCE = 1e-7
"""For one phase. Some 700 are tried in each series."""
_FEWEST_TURNS = 4
_PLAIN = 2.0
"""In a cycle that is believed, a phase within so many standard errors of the usual is left alone."""
_LEAST_VARIANCE = 1e-3
"""Relative. Demand with no noise at all would otherwise show a cycle in any rounding error."""
_MOST_CYCLES = 2
_REFITS = 4
_LEAST_FACTOR = 0.01
_RECENT = {"day": 63, "week": 26}
"""A cycle that has not helped in so many periods has ended."""


def cycle_factors(history: History, series: Series, periods: int) -> Floats:
    """[series, period], for `periods` periods from the history's first. `history` has a row for each series."""
    factor = np.ones((len(history.demand), periods))
    if history.period not in _LONGEST:
        return factor
    past = slice(max(0, len(history) - _PERIODS_USED[history.period]), len(history))
    demand = cleaned(np.where(history.is_exact, history.demand, np.nan)[:, past], history.period)
    phases = _phases(history, periods)
    for _ in range(_MOST_CYCLES):
        rest = demand / factor[:, past]
        usual = around(rest, history.like_step)
        known = np.isfinite(rest + usual)
        total, usual_total = (series.by_product(np.where(known, table, 0.0)) for table in (rest, usual))
        shared = _clearest(total, usual_total, phases[:, past])[series.product]
        chosen = np.where(shared >= 0, shared, _clearest(rest, usual, phases[:, past]))
        if (chosen < 0).all():
            break
        for cycle in np.unique(chosen[chosen >= 0]):
            for product in np.unique(series.product[chosen == cycle]):
                rows = (chosen == cycle) & (series.product == product)
                factor[rows] *= _fitted(rest[rows], history, phases[cycle, past], phases[cycle].max())[:, phases[cycle]]
    return factor


def _phases(history: History, periods: int) -> Ints:
    """[cycle, period]: cycles of a fixed length, and for days those of the month, from its start and from its end."""
    lengths = range(2, _LONGEST[history.period] + 1)
    phases = [np.arange(periods) % length for length in lengths if length != history.cycle]
    if history.period == "day" and history.end is not None:
        dates = np.datetime64(history.end, "D") + (np.arange(periods) - len(history))
        month = dates.astype("datetime64[M]")
        days_gone = (dates - month).astype(int)
        days_left = (month + 1 - dates).astype(int) - 1
        weekday = np.arange(periods) % 7
        phases += [days_gone, days_left, 7 * (days_gone // 7) + weekday, 7 * (days_left // 7) + weekday]
    return np.array(phases)


def _deviations(demand: Floats, usual: Floats, phase: Ints, last: int) -> tuple[Floats, Floats, Floats, Floats]:
    """[row, phase]: how far demand is above the usual, as a share; that share's variance; its weight; and the turns."""
    members = csr_array((np.ones(len(phase)), (np.arange(len(phase)), phase)), (len(phase), last + 1))
    known = np.isfinite(demand) & (usual > 0)
    base = np.where(known, usual, 0.0)
    miss = np.where(known, demand - usual, 0.0)
    turns, weight, missed, squares = (table @ members for table in (1.0 * known, base, miss, ratio(miss**2, base, 0.0)))
    share = ratio(missed, weight, 0.0)
    scatter = squares - share * missed
    # A phase is as unsure as its own turns show, and at least as unsure as the others: one odd day makes no cycle.
    overall = ratio(scatter.sum(axis=1), (turns - 1).clip(min=0).sum(axis=1), np.inf)[:, None]
    dispersion = np.maximum(ratio(scatter, turns - 1, np.inf), overall) + _LEAST_VARIANCE * ratio(weight, turns, 0.0)
    return share, ratio(dispersion, weight, np.inf), weight, turns


def _clearest(demand: Floats, usual: Floats, phases: Ints) -> Ints:
    """[row]: the cycle that explains most beyond chance, or -1."""
    explained = np.zeros((1 + len(phases), len(demand)))
    freedom = np.maximum((np.isfinite(demand) & (usual > 0)).sum(axis=1) / 2, 1.0)
    threshold = stdtrit(freedom, _BY_CHANCE)[:, None] ** 2
    for cycle, phase in enumerate(phases):
        share, variance, weight, turns = _deviations(demand, usual, phase, phase.max())
        stands_out = (turns >= _FEWEST_TURNS) & (share**2 > threshold * variance)
        gain = weight * (share**2 - _PLAIN**2 * variance).clip(min=0)
        explained[1 + cycle] = np.where(stands_out.any(axis=1), gain.sum(axis=1), 0.0)
    return explained.argmax(axis=0) - 1


def _fitted(demand: Floats, history: History, phase: Ints, last: int) -> Floats:
    """[row, phase]: the rows' common factors, and each row's own as far as they plainly differ."""

    def believed(sold: Floats, expected: Floats) -> Floats:
        share, variance, _, _ = _deviations(sold, expected, phase, last)
        trust = 1 - ratio(_PLAIN**2 * variance, share**2, 1.0).clip(max=1)
        return np.maximum(1 + trust * share, _LEAST_FACTOR)

    factor = np.ones((len(demand), last + 1))
    # The usual demand has the cycle in it at first, so each is found from the other in turn.
    for _ in range(_REFITS):
        usual = around(demand / factor[:, phase], history.like_step, factor[:, phase])
        known = np.isfinite(demand + usual)
        common = believed(*(table.sum(axis=0, where=known, keepdims=True) for table in (demand, usual)))
        factor = common * believed(demand, usual * common[:, phase])
    recent = slice(-_RECENT[history.period], None)
    with_cycle, without = (
        np.nansum((demand - expected)[:, recent] ** 2)
        for expected in (usual * factor[:, phase], around(demand, history.like_step))
    )
    return factor if with_cycle < without else np.ones(factor.shape)
