"""Linear programmes as arrays. A Pyomo model is compiled once: re-solving through Pyomo takes twenty times as long."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from sirp_core.model.arrays import Flags, Floats, Ints

ZERO_COEFFICIENT = 1e-11
"""A smaller one is what is left of terms that cancel, and is not stored."""

Side = Floats | float


class Rows(NamedTuple):
    """`lower <= A x <= upper`, with `A` in compressed sparse rows."""

    start: Ints
    column: Ints
    value: Floats
    lower: Floats
    upper: Floats

    @property
    def size(self) -> int:
        return len(self.lower)

    def activity(self, x: Floats) -> Floats:
        totals = np.zeros(len(self.value) + 1)
        np.cumsum(self.value * x[self.column], out=totals[1:])
        return totals[self.start[1:]] - totals[self.start[:-1]]

    def take(self, chosen: Ints) -> "Rows":
        lengths = self.start[chosen + 1] - self.start[chosen]
        start = _starts(lengths)
        entries = np.arange(start[-1]) + np.repeat(self.start[chosen] - start[:-1], lengths)
        return Rows(start, self.column[entries], self.value[entries], self.lower[chosen], self.upper[chosen])


NO_ROWS = Rows(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))


def table_rows(columns: Ints, values: Floats, lower: Side = -np.inf, upper: Side = np.inf) -> Rows:
    """Rows from a table of `values` [row, entry] and the `columns` they belong to. Zeros are left out."""
    used = np.abs(values) > ZERO_COEFFICIENT
    return _rows(used.sum(axis=1), np.broadcast_to(columns, values.shape)[used], values[used], lower, upper)


def grouped_rows(row: Ints, columns: Ints, values: Floats, lower: Side = -np.inf, upper: Side = np.inf) -> Rows:
    """Rows from entries in any order, each of which names its `row`."""
    order = np.argsort(row, kind="stable")
    return _rows(np.bincount(row), columns[order], values[order], lower, upper)


def stack(parts: Sequence[Rows]) -> Rows:
    filled = [part for part in parts if part.size]
    if len(filled) <= 1:
        return filled[0] if filled else NO_ROWS
    starts, *fields = zip(*filled, strict=True)
    lengths = np.concatenate([start[1:] - start[:-1] for start in starts])
    return Rows(_starts(lengths), *map(np.concatenate, fields))


def _rows(lengths: Ints, columns: Ints, values: Floats, lower: Side, upper: Side) -> Rows:
    count = len(lengths)
    return Rows(_starts(lengths), columns, values, np.full(count, lower, float), np.full(count, upper, float))


def _starts(lengths: Ints) -> Ints:
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start


@dataclass(frozen=True, eq=False)
class Matrices:
    """Minimise `cost . x + offset`."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Flags
    rows: Rows
    positions: dict[int, int]
    """The column of each variable and the row of each constraint, by its `id`."""

    def where(self, component: pyo.Component, *shape: int) -> Ints:
        """The columns of a variable, or the rows of a constraint, in the order of its index."""
        found = np.array([self.positions[id(member)] for member in component.values()], dtype=np.int64)
        return found.reshape(shape or -1)


def to_matrices(model: pyo.ConcreteModel, objective: object, checkpoint: Callable[[], None] = lambda: None) -> Matrices:
    """`checkpoint` is called now and again, and may raise to abandon a long compilation."""
    variables = list(model.component_data_objects(pyo.Var))
    positions = {id(variable): column for column, variable in enumerate(variables)}
    bounds = np.array([variable.bounds for variable in variables], dtype=float)
    lengths, columns, values, lower, upper = [], [], [], [], []
    for row, constraint in enumerate(model.component_data_objects(pyo.Constraint)):
        checkpoint()
        positions[id(constraint)] = row
        least, body, most = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = generate_standard_repn(body, quadratic=False)
        lengths.append(len(terms.linear_vars))
        columns += [positions[id(variable)] for variable in terms.linear_vars]
        values += terms.linear_coefs
        lower.append(-np.inf if least is None else least - terms.constant)
        upper.append(np.inf if most is None else most - terms.constant)
    entries = np.array(lengths, np.int64), np.array(columns, np.int64), np.array(values, float)
    terms = generate_standard_repn(objective, quadratic=False)
    cost = np.zeros(len(variables))
    cost[[positions[id(variable)] for variable in terms.linear_vars]] = terms.linear_coefs
    return Matrices(
        cost=cost,
        offset=float(terms.constant),
        lower=np.nan_to_num(bounds[:, 0], nan=-np.inf),
        upper=np.nan_to_num(bounds[:, 1], nan=np.inf),
        integer=np.array([variable.is_integer() for variable in variables]),
        rows=_rows(*entries, np.array(lower), np.array(upper)),
        positions=positions,
    )
