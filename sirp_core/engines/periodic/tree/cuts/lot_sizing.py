"""Lot-sizing rows, of the (l, S) kind: what one item's stock implies for its site's visits.

Each row is `stock terms + coefficients . visits >= constant`. The stock terms are the same in every scenario, and the
rest is given for each, so that the rows serve a scenario's LP, an average of scenarios, and the paper's forecast.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sirp_core.engines.numerics import LP_TOLERANCE, NO_INDEX
from sirp_core.engines.periodic.problem.problem import Problem, Stocks
from sirp_core.engines.rows import Rows, table_rows
from sirp_core.model.arrays import Floats, Ints

CLOSING, GAINED = range(2)
_LONGEST = 8
"""Periods in an interval. Stock seldom lasts longer, and the rows grow with the square."""
_LEAST_STEP = 1e-6

_Term = tuple[int, int | slice, float]
"""A kind of stock column, its periods, and their coefficient."""
_Row = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class LotSizing:
    stock_terms: Floats
    """[pattern, kind, period]; every item has a row of each pattern."""
    visit_terms: Floats
    """[scenario, item, pattern, period]"""
    constant: Floats
    """[scenario, item, pattern]"""

    def rows(self, stock_columns: Ints, visit_columns: Ints | None, weights: Floats) -> Rows:
        """The weighted average over scenarios. `stock_columns` is [item, kind, period], or `NO_INDEX` for zero."""
        items, patterns = self.constant.shape[1:]
        columns = stock_columns.reshape(items, 1, -1)
        values = np.where(columns == NO_INDEX, 0.0, self.stock_terms.reshape(1, patterns, -1))
        if visit_columns is not None:
            columns = np.concatenate([columns, visit_columns[:, None]], axis=2)
            values = np.concatenate([values, np.tensordot(weights, self.visit_terms, 1)], axis=2)
        table = np.broadcast_to(columns, values.shape).reshape(items * patterns, -1)
        return table_rows(table, values.reshape(table.shape), lower=np.tensordot(weights, self.constant, 1).ravel())


def lot_sizing(problem: Problem, stocks: Stocks) -> LotSizing:
    full = stocks.full
    opening = np.broadcast_to(stocks.opening, full.shape[:2])
    vehicle = problem.routing.types["capacity"].max() / problem.items.size
    rows = [
        row
        for first in range(problem.periods)
        for last in range(first, min(first + _LONGEST, problem.periods))
        for row in _interval(stocks.demand, full, opening, first, last, vehicle)
    ]
    stock_terms, visit_terms, constant = zip(*rows, strict=True)
    return LotSizing(np.array(stock_terms), np.stack(visit_terms, axis=2), np.stack(constant, axis=2))


def _interval(demand: Floats, full: Floats, opening: Floats, first: int, last: int, vehicle: Floats) -> Iterator[_Row]:
    """`full` is the most that a site keeps after a visit. What it gains, it is sent or does not sell."""
    span = slice(first, last + 1)
    earlier = max(first - 1, 0)
    wanted = demand[:, :, span]

    def row(visits: Floats, constant: Floats, *terms: _Term) -> _Row:
        stock_terms = np.zeros((2, demand.shape[2]))
        for kind, periods, coefficient in terms:
            stock_terms[kind, periods] += coefficient
        visit_terms = np.zeros(demand.shape)
        visit_terms[:, :, span] = visits
        return stock_terms, visit_terms, constant

    def until_first_visit(need: Floats, *terms: _Term) -> _Row:
        return row(need[:, :, ::-1].cumsum(axis=2)[:, :, ::-1], need.sum(axis=2), *terms)

    # Stock and gains cover the demand that comes before the first visit.
    cover: list[_Term] = [(GAINED, span, 1.0)]
    if first:
        cover.append((CLOSING, earlier, 1.0))
        yield until_first_visit(wanted, *cover)

    # Gains alone cover the part of it that even the fullest site could not.
    most_before = np.maximum(full[:, :, earlier] - demand[:, :, earlier], 0) if first else opening
    beyond = np.diff(np.maximum(wanted.cumsum(axis=2) - most_before[:, :, None], 0), axis=2, prepend=0)
    yield until_first_visit(beyond, (GAINED, slice(earlier, last + 1), 1.0))

    # Since its last visit the site has been emptying, from full at the most.
    drop = np.maximum(full[:, :, span] - np.dstack([most_before, (full - demand)[:, :, first:last]]), 0)
    yield row(
        drop.cumsum(axis=2),
        drop.sum(axis=2) - (full - demand)[:, :, last],
        (CLOSING, last, -1.0),
        (GAINED, slice(earlier, last + 1), 1.0),
    )

    # A visit adds at most `step`. Mixed-integer rounding says what cover it takes to do with one visit fewer.
    step = np.maximum(np.minimum(full[:, :, span].max(axis=2), vehicle), _LEAST_STEP)
    need = wanted.sum(axis=2) - (0 if first else opening)
    visits = np.maximum(np.ceil(need / step - LP_TOLERANCE), 0)
    remainder = np.where(visits > 0, np.minimum(need - step * (visits - 1), step), 0)
    yield row(remainder[:, :, None], remainder * visits, *cover)
