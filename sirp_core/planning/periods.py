"""Dated rows, summed into the periods of a plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from schemas.errors import InputError

_ENOUGH_OF_A_PERIOD = 0.6
"""The share of a period's usual demand that its recorded days must carry for the rest to be estimated."""


@dataclass(frozen=True, eq=False)
class PeriodTable:
    quantity: np.ndarray
    """[site, period]; NaN is unknown."""
    sold_out: np.ndarray
    warnings: tuple[str, ...] = ()


def to_periods(
    frame: pd.DataFrame,
    site_ids: Sequence[str],
    edges: Sequence[date],
    *,
    missing: Literal["unknown", "zero"] = "unknown",
) -> PeriodTable:
    """Period k runs from `edges[k]` to the day before `edges[k + 1]`. Other dates and sites are ignored."""
    bounds = np.array(edges, dtype="datetime64[D]").astype(np.int64)
    shape = (len(site_ids), max(0, len(bounds) - 1))
    site = pd.Index(site_ids).get_indexer(pd.Index(frame["site_id"]))
    day = frame["date"].to_numpy().astype("datetime64[D]").astype(np.int64)
    period = np.searchsorted(bounds, day, side="right") - 1
    inside = (site >= 0) & (period >= 0) & (period < shape[1])
    if not inside.any():
        return PeriodTable(np.full(shape, np.nan), np.zeros(shape, dtype=bool))
    site, day, period = site[inside], day[inside], period[inside]
    quantity = frame["quantity"].to_numpy()[inside]

    def total(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(site * shape[1] + period, values, shape[0] * shape[1]).reshape(shape)

    sold_out = total(frame["sold_out"].to_numpy()[inside]) > 0 if "sold_out" in frame else np.zeros(shape, dtype=bool)
    sums, recorded = total(quantity), total(None) > 0
    days, lengths = np.sort(pd.unique(day)), np.diff(bounds)
    step = _days_a_row(days, lengths, rows_a_cell=len(day) / recorded.sum())
    if missing == "zero":
        span = (bounds[:-1] <= days[-1]) & (bounds[1:] > days[0])
        recorded = np.maximum.accumulate(recorded, axis=1) & span

    if step >= lengths.min():
        known = recorded.astype(float)
    elif step > 1:
        # Weeks straddle months: a month is its weeks' daily mean, times its length.
        weeks = np.bincount(np.searchsorted(bounds, days, side="right") - 1, minlength=shape[1])
        known = (recorded * weeks if missing == "zero" else total(None)) * step / lengths
    else:
        weight = _weekday_weights(day, quantity)
        calendar = np.arange(bounds[0], bounds[-1])
        starts = bounds[:-1] - bounds[0]
        whole = np.add.reduceat(weight[calendar % 7], starts)
        if missing == "zero":
            covered = (calendar >= days[0]) & (calendar <= days[-1])
            known = recorded * np.add.reduceat(weight[calendar % 7] * covered, starts) / whole
        else:
            known = total(weight[day % 7]) / whole
    enough = known >= _ENOUGH_OF_A_PERIOD
    estimate = np.divide(sums, np.where(np.isclose(known, 1), 1, known), out=np.full(shape, np.nan), where=enough)
    scaled, dropped = (enough & (known < 1 - 1e-6)).sum() * (step == 1), (~enough & (known > 0)).sum()
    warning = (
        f"The history has {scaled + dropped:,} weeks or months of single sites with days missing: {scaled:,} were "
        f"scaled up to a whole period, and {dropped:,} had too few days and count as unknown."
    )
    return PeriodTable(estimate, sold_out & enough, (warning,) if scaled or dropped else ())


def _days_a_row(days: np.ndarray, lengths: np.ndarray, rows_a_cell: float) -> int:
    """Whether a row stands for a day, a week or a month, by the gaps between the dates."""
    gaps = np.diff(days)
    if len(gaps) == 0 or (len(gaps) < 3 and rows_a_cell == 1 and lengths.min() == 1):
        return int(lengths.min())
    monthly = gaps.min() >= 28 and np.median(gaps) <= 31 and (gaps % 7 > 0).any()
    # A holiday may move one weekly row by a day or two.
    step, name = (28, "month") if monthly else (7, "week") if np.mean(gaps % 7 == 0) > 0.7 else (1, "day")
    if step > lengths.max():
        raise InputError(
            f'The rows are a {name} apart, so shorter periods cannot be planned. Set [plan] period = "{name}".'
        )
    one_a_period = monthly or (step == 1 and rows_a_cell == 1 and gaps.min() >= 3)
    return int(lengths.min()) if one_a_period else step


def _weekday_weights(day: np.ndarray, quantity: np.ndarray) -> np.ndarray:
    """[day % 7]: the usual demand. A weekday never recorded in two weeks or more is a closed day, and has none."""
    rows = np.bincount(day % 7, minlength=7)
    if np.ptp(day) < 13:
        return np.ones(7)
    weights = np.bincount(day % 7, quantity, 7) / np.maximum(rows, 1)
    return weights if weights.any() else (rows > 0).astype(float)
