"""A region's plan while a planner works on it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

from sirp_core import Duty

Amounts = tuple[float, ...]
"""[product]"""


@dataclass(frozen=True)
class Tour:
    """A duty with its locks. By the day, its times are only shown, and a stop at the depot begins each trip."""

    period: int
    """From 1."""
    duty: Duty
    locked: bool = False
    kept: frozenset[str] = frozenset()
    """The sites whose stops are locked."""

    @property
    def crew(self) -> tuple[int, int]:
        return self.period, self.duty.vehicle


@dataclass(frozen=True)
class Phoned:
    """An order that is in no file."""

    site: str
    period: int
    quantities: Amounts


@dataclass(frozen=True)
class Sketch:
    tours: tuple[Tour, ...]
    out: frozenset[tuple[int, int]] = frozenset()
    """The periods and vehicles that have been taken out."""
    orders: tuple[Phoned, ...] = ()

    def with_tours(self, tours: Iterable[Tour | None]) -> Self:
        return replace(self, tours=tuple(sorted(filter(None, tours), key=lambda tour: (*tour.crew, tour.duty.start))))

    def replacing(self, old: Tour | None, new: Tour | None) -> Self:
        return self.with_tours([*(tour for tour in self.tours if tour is not old), new])

    def of_vehicle(self, period: int, vehicle: int) -> Iterator[Tour]:
        return (tour for tour in self.tours if tour.crew == (period, vehicle))
