"""What any solver of the second stage answers."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sirp_core.model.arrays import Floats, Records

BREACH_TOLERANCE = 3e-7
TRANSFER = np.dtype(
    [(name, np.int64) for name in ("scenario", "period", "origin", "destination", "product")] + [("quantity", float)]
)


@dataclass(frozen=True, eq=False)
class Outcome:
    cost: Floats
    """[scenario, product], breaches charged."""
    slope: Floats
    """[scenario, item, period], like the next three: a subgradient of the product's cost in the quantity delivered."""
    lost: Floats
    retained: Floats
    breach: Floats
    """Stock that is missing (positive) or has no room (negative), whatever is done."""
    depot_breach: Floats
    """[scenario, product, period]"""
    transfers: Records
    """Of `TRANSFER`, between nodes."""
    work: float

    @property
    def worst_breach(self) -> Floats:
        """[scenario]"""
        return np.maximum(np.abs(self.breach).max(axis=(1, 2)), np.abs(self.depot_breach).max(axis=(1, 2)))

    @property
    def feasible(self) -> bool:
        return bool(self.worst_breach.max() <= BREACH_TOLERANCE)


class Recourse(Protocol):
    def solve(self, quantity: Floats, pool: Executor | None = None) -> Outcome:
        """Every scenario's answer to `quantity` [item, period]."""
