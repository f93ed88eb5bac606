"""A region's plan while a planner works on it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

from sirp_core import Duty, DutyStop
from sirp_core.model.clock import DAY

Amounts = tuple[float, ...]
"""[product]"""
Window = tuple[float, float]
"""When it opens and closes: minutes on the wall since its period began."""
ANY_TIME: Window = 0.0, DAY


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
    window: Window = ANY_TIME


@dataclass(frozen=True)
class Sketch:
    tours: tuple[Tour, ...]
    out: frozenset[tuple[int, int]] = frozenset()
    """The periods and vehicles that have been taken out."""
    orders: tuple[Phoned, ...] = ()

    @property
    def duties(self) -> list[Duty]:
        return [tour.duty for tour in self.tours]

    def stops_in(self, period: int) -> list[DutyStop]:
        return [stop for tour in self.tours if tour.period == period for stop in tour.duty.stops]

    def with_tours(self, tours: Iterable[Tour | None]) -> Self:
        return replace(self, tours=tuple(sorted(filter(None, tours), key=lambda tour: (*tour.crew, tour.duty.start))))

    def replacing(self, old: Tour | None, new: Tour | None) -> Self:
        return self.with_tours([*(tour for tour in self.tours if tour is not old), new])

    def order_of(self, site: str, period: int) -> Phoned | None:
        return next((order for order in self.orders if (order.site, order.period) == (site, period)), None)

    def of_vehicle(self, period: int, vehicle: int) -> Iterator[Tour]:
        return (tour for tour in self.tours if tour.crew == (period, vehicle))
