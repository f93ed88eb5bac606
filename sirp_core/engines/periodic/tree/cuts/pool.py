"""Cuts that are dear to find again, kept outside the LP until they are broken."""

import numpy as np

from sirp_core.engines.compiling import entry_kernel
from sirp_core.engines.periodic.formulation.rows import NO_ROWS, Rows, stack
from sirp_core.model.arrays import Floats

_MOST_ENTRIES = 150_000


class Pool:
    def __init__(self, rows: Rows = NO_ROWS) -> None:
        self.rows, self._used, self._checks = rows, np.zeros(rows.size, np.int64), 0

    @property
    def work(self) -> float:
        """Of one check."""
        return 1e-9 * len(self.rows.value)

    def add(self, cuts: Rows) -> None:
        """When the pool is full, the half that has gone longest unbroken makes way."""
        self.rows, self._used = stack([self.rows, cuts]), np.concatenate([self._used, np.full(cuts.size, self._checks)])
        if len(self.rows.value) > _MOST_ENTRIES and self.rows.size > 200:
            kept = np.sort(np.argsort(self._used, kind="stable")[self.rows.size // 2 :])
            self.rows, self._used = self.rows.take(kept), self._used[kept]

    def broken(self, x: Floats, least: float, most: int) -> Rows:
        """The `most` cuts that are farthest from `x`, if by more than `least`."""
        distance = _distances(self.rows, x)
        chosen = np.flatnonzero(distance > least)
        if not len(chosen):
            return NO_ROWS
        if len(chosen) > most:
            chosen = np.sort(chosen[np.argsort(-distance[chosen], kind="stable")[:most]])
        self._checks += 1
        self._used[chosen] = self._checks
        return self.rows.take(chosen)


@entry_kernel
def _distances(rows: Rows, x: Floats) -> Floats:
    distance = np.zeros(len(rows.lower))
    for row in range(len(distance)):
        missing, norm = rows.lower[row], 1e-12
        for entry in range(rows.start[row], rows.start[row + 1]):
            missing -= rows.value[entry] * x[np.uint64(rows.column[entry])]
        if missing > 1e-6:
            for entry in range(rows.start[row], rows.start[row + 1]):
                norm += rows.value[entry] ** 2
            distance[row] = missing / np.sqrt(norm)
    return distance
