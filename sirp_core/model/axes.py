"""What each figure of an instance is: its axes and its unit.

A field declares them once, in its annotation. Taking some periods or one product, changing units and checking shapes
all follow from that, so none of them can miss a field.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from typing import Any, ClassVar, Literal, TypeVar, get_type_hints

Axis = Literal["scenario", "node", "site", "period", "product", "type", "any"]
Part = TypeVar("Part")


@dataclass(frozen=True, init=False)
class Table:
    """Counts, flags, minutes and ratios. `product` is always the last axis, and is absent without `products`."""

    axes: tuple[Axis, ...]
    quantity_power: ClassVar[int] = 0
    money_power: ClassVar[int] = 0

    def __init__(self, *axes: Axis) -> None:
        object.__setattr__(self, "axes", axes)


class Quantity(Table):
    quantity_power = 1


class Money(Table):
    money_power = 1


class Price(Table):
    """Money a unit."""

    quantity_power, money_power = -1, 1


class Rate(Table):
    """A share of a travel cost, a unit."""

    quantity_power = -1


def tables(part: Any, place: str = "") -> Iterator[tuple[str, Table, Any]]:
    """The place, kind and value of every figure that is set in a dataclass, or in those that it holds."""
    kinds = _kinds(part)
    for name, value in _values(part):
        if name in kinds:
            yield place + name, kinds[name], value
        elif is_dataclass(value):
            yield from tables(value, f"{place}{name}.")
        elif _is_parts(value):
            for number, member in enumerate(value):
                yield from tables(member, f"{place}{name}[{number}].")


def transformed(part: Part, change: Callable[[Table, Any], Any]) -> Part:
    """A copy with `change(kind, value)` in place of each of `tables(part)`."""
    kinds, changed = _kinds(part), {}
    for name, value in _values(part):
        if name in kinds:
            changed[name] = change(kinds[name], value)
        elif is_dataclass(value):
            changed[name] = transformed(value, change)
        elif _is_parts(value):
            changed[name] = tuple(transformed(member, change) for member in value)
    return replace(part, **changed)  # type: ignore[type-var]


def _values(part: Any) -> Iterator[tuple[str, Any]]:
    return ((field.name, value) for field in fields(part) if (value := getattr(part, field.name)) is not None)


def _is_parts(value: Any) -> bool:
    return isinstance(value, tuple | list) and bool(value) and is_dataclass(value[0])


def _kinds(part: Any) -> dict[str, Table]:
    return _declared(part.__class__)


@cache
def _declared(owner: type) -> dict[str, Table]:
    hints = get_type_hints(owner, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items() if hasattr(hint, "__metadata__")}
