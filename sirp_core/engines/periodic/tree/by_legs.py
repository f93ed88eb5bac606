"""The master's routes as legs between nodes, which suits any size."""

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.periodic.formulation.legs import traced_schedule
from sirp_core.engines.periodic.formulation.matrices import Matrices
from sirp_core.engines.periodic.formulation.rows import Rows
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.tree.cuts.duration import duration_cuts
from sirp_core.engines.periodic.tree.cuts.entries import separate_entries
from sirp_core.engines.periodic.tree.cuts.needs import Balances
from sirp_core.engines.periodic.tree.cuts.routes import separate_routes
from sirp_core.engines.periodic.tree.cuts.row_buffer import Layout, RowBuffer
from sirp_core.model.arrays import Flags, Floats, Ints

_NEAR = 3
_SEEDS = 3
"""Sites from which a set is grown for a cut about its need, for each run of periods."""


class ByLegs:
    """Reads a compiled model to which `add_legs` was applied."""

    def __init__(self, problem: Problem, m: pyo.ConcreteModel, matrices: Matrices) -> None:
        n, periods, items, routing = problem.site_count, problem.periods, problem.items, problem.routing
        self._problem, self._pairs = problem, np.array(list(m.pairs))
        self._legs, trips = matrices.where(m.leg, -1, periods), matrices.where(m.trips)
        visit, quantity = matrices.where(m.visit, n, periods), matrices.where(m.quantity, -1, periods)
        leg = np.zeros((periods, n + 1, n + 1), np.int64)
        leg[:, self._pairs[:, 1], self._pairs[:, 0]] = self._legs.T
        leg[:, self._pairs[:, 0], self._pairs[:, 1]] = self._legs.T
        passes, capacity = np.vstack([trips, visit]).T.copy(), max(float(routing.types["capacity"].max()), 1e-9)
        self.layout = Layout(leg, passes, quantity.T.copy(), items.first, items.size, not routing.symmetric, capacity)
        self.exact, self.columns = not routing.rich_rules, self._legs.ravel()
        self.likely = near(routing.cost, self._pairs).repeat(periods)
        if routing.rich_rules:
            trips = np.r_[matrices.where(m.used), trips]
        # With one vehicle, whether it drives decides most. With more, a short trip answers such a branch cheaply.
        calls = (trips, visit.ravel()) if routing.most_trips.max() <= 1 else (np.r_[trips, visit.ravel()],)
        self.decisions: tuple[Ints, ...] = (*calls, self.columns)

    def separate(self, x: Floats, least: float, buffer: RowBuffer) -> float:
        separate_routes(self.layout, x, least, buffer)
        return 3e-8 * self.layout.leg.size

    def separate_needs(self, stocks: Balances, x: Floats, at_root: bool, turn: int, buffer: RowBuffer) -> float:
        separate_entries(self.layout, stocks, x, _SEEDS, turn, buffer)
        return 1e-7 * self.layout.leg.size

    def schedule(self, x: Floats) -> Schedule | None:
        if not self.exact:
            return None
        return traced_schedule(
            self._problem, self._pairs, x[self._legs], self.layout.directed, x[self.layout.quantity.T]
        )

    def against(self, schedule: Schedule) -> Rows:
        return duration_cuts(self.layout, schedule.duties)


def near(cost: Floats, pairs: Ints) -> Flags:
    """[pair, 1]: it has the depot at one end, or is among the cheapest at either."""
    rank = cost.argsort(axis=1, kind="stable").argsort(axis=1)
    near = (rank <= _NEAR) | (rank.T <= _NEAR)
    near[0], near[:, 0] = True, True
    return near[pairs[:, :1], pairs[:, 1:]]
