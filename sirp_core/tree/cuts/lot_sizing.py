"""Lot-sizing rows: what one site's stock implies for its visits.

Each row is `stock terms + coefficients . visits >= constant`. The stock terms are the same in every scenario, and the
rest is given for each, so that the rows serve a scenario's LP, an average of scenarios, and the paper's forecast.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sirp_core.arrays import Floats, Ints
from sirp_core.instance import Instance
from sirp_core.model.rows import Rows, table_rows

CLOSING, GAINED, KEPT, QUANTITY = range(4)
_LONGEST = 8
"""Periods in an interval. Stock seldom lasts longer, and the rows grow with the square."""
FAM = os.environ.get("FAM", "1234")

_Row = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class LotSizing:
    stock_terms: Floats
    """[pattern, kind, period]; every site has a row of each pattern."""
    visit_terms: Floats
    """[scenario, site, pattern, period]"""
    constant: Floats
    """[scenario, site, pattern]"""

    def rows(self, stock_columns: Ints, visit_columns: Ints | None, weights: Floats) -> Rows:
        """The weighted average over scenarios. `stock_columns` is [site, kind, period], and -1 where a kind is zero."""
        sites, patterns = self.constant.shape[1:]
        columns = stock_columns.reshape(sites, 1, -1)
        values = self.stock_terms.reshape(1, patterns, -1) * (columns >= 0)
        if visit_columns is not None:
            columns = np.concatenate([columns, visit_columns[:, None]], axis=2)
            values = np.concatenate([values, np.tensordot(weights, self.visit_terms, 1)], axis=2)
        columns = np.broadcast_to(columns, values.shape).reshape(sites * patterns, -1)
        return table_rows(columns, values.reshape(columns.shape), lower=np.tensordot(weights, self.constant, 1).ravel())


def lot_sizing(instance: Instance, demand: Floats, unaided: bool) -> LotSizing:
    """For `demand` [scenario, site, period]. `unaided` says that nothing is transshipped or lost."""
    ceiling = instance.ceiling(demand)
    full = ceiling[:, :, 1:] + demand if instance.formulation == "paper" else ceiling[:, :, :-1]
    opening = np.broadcast_to(instance.sites.stock, demand.shape[:2])
    rows = [
        row
        for first in range(instance.periods)
        for last in range(first, min(first + _LONGEST, instance.periods))
        for row in _interval(demand, full, opening, first, last, instance.fleet.capacity, unaided)
    ]
    stock_terms, visit_terms, constant = zip(*rows, strict=True)
    return LotSizing(np.array(stock_terms), np.stack(visit_terms, axis=2), np.stack(constant, axis=2))


def _interval(
    demand: Floats, full: Floats, opening: Floats, first: int, last: int, vehicle: float, unaided: bool
) -> Iterator[_Row]:
    span = slice(first, last + 1)

    def row(visits: Floats, constant: Floats, *terms: tuple[int, int | slice, float]) -> _Row:
        stock_terms, visit_terms = np.zeros((4, demand.shape[2])), np.zeros(demand.shape)
        for kind, periods, coefficient in terms:
            stock_terms[kind, periods] += coefficient
        visit_terms[:, :, span] = visits
        return stock_terms, visit_terms, constant

    def until_first_visit(need: Floats, *terms: tuple[int, int | slice, float]) -> _Row:
        """`terms` cover each period's `need`, unless there has been a visit by then."""
        return row(need[:, :, ::-1].cumsum(axis=2)[:, :, ::-1], need.sum(axis=2), *terms)

    def beyond(stock: Floats) -> Floats:
        return np.diff(np.maximum(demand[:, :, span].cumsum(axis=2) - stock[:, :, None], 0), axis=2, prepend=0)

    most_before = full[:, :, first - 1] - demand[:, :, first - 1] if first else opening
    gains = (GAINED, slice(max(first - 1, 0), last + 1), 1.0)
    before = [(CLOSING, first - 1, 1.0)] if first else []
    if first and "1" in FAM:
        yield until_first_visit(demand[:, :, span], *before, (GAINED, span, 1.0))
    if "2" in FAM:
        yield until_first_visit(beyond(np.maximum(most_before, 0)), gains)

    if "3" in FAM:
        # Since its last visit the site has been emptying, from full at the most.
        drop = np.concatenate(
            [(full[:, :, first] - most_before)[:, :, None], np.diff(full[:, :, span]) + demand[:, :, first:last]],
            axis=2,
        )
        drop = np.maximum(drop, 0)
        yield (
            row(
                drop.cumsum(axis=2),
                drop.sum(axis=2) - full[:, :, last],
                (KEPT, last, -1.0),
                (GAINED, slice(max(first - 1, 0), last), 1.0),
            )
            if not unaided
            else row(
                drop.cumsum(axis=2), drop.sum(axis=2) - full[:, :, last] + demand[:, :, last], (CLOSING, last, -1.0)
            )
        )

    if "4" in FAM:
        # A visit adds at most `step`, so rounding the visits that the interval needs costs stock beforehand.
        step = np.maximum(np.minimum(full[:, :, span].max(axis=2), vehicle), 1e-6)
        need = demand[:, :, span].sum(axis=2) - (0 if first else opening)
        visits = np.maximum(np.ceil(need / step - 1e-7), 0)
        rest = np.where(visits > 0, need - step * (visits - 1), 0)
        yield row(rest[:, :, None], rest * visits, *before, (GAINED, span, 1.0))
