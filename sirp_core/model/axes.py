"""What each figure of an instance is: its axes, its unit, and what it is where it is left out.

A field declares that once, in its annotation. Taking some periods, changing units, validating, and reading and writing
files all follow from it, so none of them can miss a field.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from typing import Any, ClassVar, Literal, TypeVar, get_args, get_type_hints

import numpy as np

from sirp_core.model.arrays import Flags, Ints

Axis = Literal["scenario", "node", "site", "period", "step", "product", "type", "vehicle", "any"]
Part = TypeVar("Part")


@dataclass(frozen=True, init=False)
class Table:
    """Counts, flags, minutes and ratios. `product` is always the last axis."""

    axes: tuple[Axis, ...]
    neutral: float
    """The entry that changes nothing, as of a site or product that is left out. Only if it is infinite may one be."""
    paper: bool
    """Whether the `paper` formulation allows any other entry."""
    clock: bool
    """Whether anything but its default makes the instance one by the clock."""
    quantity_power: ClassVar[int] = 0
    money_power: ClassVar[int] = 0

    def __init__(self, *axes: Axis, neutral: float = 0.0, paper: bool = True, clock: bool = False) -> None:
        vars(self).update(axes=axes, neutral=neutral, paper=paper, clock=clock)


class Quantity(Table):
    quantity_power = 1


class Money(Table):
    money_power = 1


class Price(Table):
    """Money a unit."""

    quantity_power = -1
    money_power = 1


class Rate(Table):
    """Minutes, or a share of a travel cost, a unit."""

    quantity_power = -1


@dataclass(frozen=True)
class Figure:
    """An annotated field."""

    name: str
    kind: Table
    entry: type
    """bool, int or float."""
    default: Any
    """The dataclass's, which is `dataclasses.MISSING` for a field that must be given."""


@cache
def figures_of(owner: type) -> dict[str, Figure]:
    hints = get_type_hints(owner, include_extras=True)
    figures = {}
    for field in fields(owner):
        if hasattr(hint := hints[field.name], "__metadata__"):
            types = [hint.__origin__, *get_args(hint.__origin__)]
            entry = bool if Flags in types or bool in types else int if Ints in types or int in types else float
            figures[field.name] = Figure(field.name, hint.__metadata__[0], entry, field.default)
    return figures


def tables(part: Any, place: str = "") -> Iterator[tuple[str, Table, Any]]:
    """The place, kind and value of every figure that is set in a dataclass, or in those that it holds."""
    figures = figures_of(part.__class__)
    for name, value in _values(part):
        if name in figures:
            yield place + name, figures[name].kind, value
        elif is_dataclass(value):
            yield from tables(value, f"{place}{name}.")
        elif _is_parts(value):
            for number, member in enumerate(value):
                yield from tables(member, f"{place}{name}[{number}].")


def clock_figures(part: Any) -> Iterator[str]:
    """The names of a dataclass's own figures that only the clock knows, and that say something."""
    for name, figure in figures_of(part.__class__).items():
        if figure.kind.clock and (value := getattr(part, name)) is not None and np.any(value != figure.default):
            yield name


def transformed(part: Part, change: Callable[[Table, Any], Any]) -> Part:
    """A copy with `change(kind, value)` in place of each of `tables(part)`."""
    owner: type = part.__class__
    figures = figures_of(owner)
    changed = {}
    for name, value in _values(part):
        if name in figures:
            changed[name] = change(figures[name].kind, value)
        elif is_dataclass(value):
            changed[name] = transformed(value, change)
        elif _is_parts(value):
            changed[name] = tuple(transformed(member, change) for member in value)
    return replace(part, **changed)  # type: ignore[type-var]


def _values(part: Any) -> Iterator[tuple[str, Any]]:
    return ((field.name, value) for field in fields(part) if (value := getattr(part, field.name)) is not None)


def _is_parts(value: Any) -> bool:
    return isinstance(value, tuple | list) and bool(value) and is_dataclass(value[0])
