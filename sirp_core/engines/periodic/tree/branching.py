"""Choosing the column to branch on: by pseudo-costs, which strong branching starts."""

import numpy as np

from sirp_core.engines.periodic.tree.lp.lazy_lp import LazyLP, Point
from sirp_core.model.arrays import Floats, Ints

_RELIABLE = 8
"""Observations in each direction after which a column is no longer probed."""
_PROBES = 8
_PROBE_ITERATIONS = 20


class PseudoCosts:
    """How much the bound has risen for each unit by which a column was pushed down or up."""

    def __init__(self, columns: int) -> None:
        self.totals = np.zeros((2, 2, columns))
        """[rises or observations, down or up, column]"""

    def observe(self, column: int, up: bool, distance: float, rise: float) -> None:
        self.totals[:, int(up), column] += (max(rise, 0.0) / max(distance, 0.01), 1)

    def expected(self, columns: Ints, fraction: Floats) -> Floats:
        """[down or up, column]"""
        rises, counts = self.totals[:, :, columns]
        usual = (rises.sum() + 1) / (counts.sum() + 1)
        return np.where(counts > 0, rises / np.maximum(counts, 1), usual) * (fraction, 1 - fraction)

    def choose(self, lp: LazyLP, point: Point, columns: Ints, cutoff: float) -> tuple[int, bool]:
        """The best of these fractional columns, and whether to go up first."""
        x = point.x[columns]
        fraction, room = x - np.floor(x), cutoff - point.value
        rise = self.expected(columns, fraction)
        if len(columns) > 1:
            ranked = np.argsort(-_score(rise), kind="stable")
            unsure = ranked[self.totals[1][:, columns[ranked]].min(axis=0) < _RELIABLE][:_PROBES]
            choices = [
                (columns[k], *bounds)
                for k in unsure
                for bounds in ((lp.lower[columns[k]], np.floor(x[k])), (np.ceil(x[k]), lp.upper[columns[k]]))
            ]
            for number, value in enumerate(lp.probe(choices, _PROBE_ITERATIONS, cutoff) if choices else []):
                k, up = unsure[number // 2], number % 2
                rise[up, k] = min(value - point.value, room, 0.1 * abs(point.value) + 1)
                self.observe(columns[k], bool(up), abs(up - fraction[k]), rise[up, k])
        best = int(np.argmax(_score(rise)))
        return int(columns[best]), bool(rise[1, best] <= rise[0, best])


def _score(rise: Floats) -> Floats:
    return np.maximum(rise, 1e-3).prod(axis=0)
