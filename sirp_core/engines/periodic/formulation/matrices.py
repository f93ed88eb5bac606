"""Linear programmes as arrays. A Pyomo model is compiled once: re-solving through Pyomo takes twenty times as long."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from sirp_core.engines.rows import Rows, counted_rows
from sirp_core.model.arrays import Flags, Floats, Ints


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
        rows=counted_rows(*entries, np.array(lower), np.array(upper)),
        positions=positions,
    )
