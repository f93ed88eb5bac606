"""A Pyomo model as matrices: re-solving through Pyomo costs twenty times what HiGHS itself does."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from sirp_core.engines.periodic.formulation.rows import Rows
from sirp_core.model.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Matrices:
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Flags
    rows: Rows
    positions: dict[int, int]

    def where(self, component: pyo.Component, *shape: int) -> Ints:
        """The columns of a variable, or the rows of a constraint, in the order of its index."""
        found = np.array([self.positions[id(member)] for member in component.values()], dtype=np.int64)
        return found.reshape(shape or -1)


def to_matrices(model: pyo.ConcreteModel, objective: object, checkpoint: Callable[[], None] = lambda: None) -> Matrices:
    """`checkpoint` is called now and again, and may raise to abandon a long compilation."""
    variables = list(model.component_data_objects(pyo.Var))
    positions = {id(variable): column for column, variable in enumerate(variables)}
    bounds = np.array([variable.bounds for variable in variables], dtype=float)
    start, columns, values, sides = [0], [], [], []
    for row, constraint in enumerate(model.component_data_objects(pyo.Constraint)):
        checkpoint()
        positions[id(constraint)] = row
        least, body, most = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = generate_standard_repn(body, quadratic=False)
        columns += [positions[id(variable)] for variable in terms.linear_vars]
        values += terms.linear_coefs
        start.append(len(columns))
        sides.append(
            (-np.inf if least is None else least - terms.constant, np.inf if most is None else most - terms.constant)
        )
    terms = generate_standard_repn(objective, quadratic=False)
    cost = np.zeros(len(variables))
    cost[[positions[id(variable)] for variable in terms.linear_vars]] = terms.linear_coefs
    lower, upper = np.array(sides, dtype=float).reshape(-1, 2).T.copy()
    return Matrices(
        cost,
        float(terms.constant),
        np.nan_to_num(bounds[:, 0], nan=-np.inf),
        np.nan_to_num(bounds[:, 1], nan=np.inf),
        np.array([variable.is_integer() for variable in variables]),
        Rows(np.array(start), np.array(columns, dtype=np.int64), np.array(values, dtype=float), lower, upper),
        positions,
    )
