"""A figure of an instance as JSON. Its type in the file, its reading and its writing all follow from its annotation.

A figure whose first axis is the sites or the scenarios is a field of each one's record. With named products it is an
object by product id, or one number for all. Flags over periods are a list of period numbers, and windows
a list of records. Null is infinity.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any

import numpy as np
from pydantic import StrictBool, create_model

from sirp_core.formats.records import Amount, Count, Items, PerProduct, Record, did_you_mean
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.axes import Axis, Figure, Part, Quantity, clock_figures, figures_of
from sirp_core.model.clock import stacked
from sirp_core.model.validation import MAX_WINDOWS, InvalidInputError


class WindowEntry(Record):
    open: Amount = 0.0
    close: Amount | None = None
    periods: Items[Count] | None = None


_WINDOWS = ("period", "any", "any")


def regular(owner: type, *irregular: str) -> list[Figure]:
    """The figures of a dataclass, but for those that the file has in a form of their own."""
    return [figure for figure in figures_of(owner).values() if figure.name not in irregular]


def is_by_site(figure: Figure) -> bool:
    return figure.kind.axes[:1] == ("site",)


def record_with(base: type[Record], figures: Iterable[Figure]) -> Any:
    """With a field for each figure that `base` does not declare. One that is left out reads as None."""
    added: dict[str, Any] = {
        figure.name: (_json_type(figure), ... if figure.default is MISSING and not is_by_site(figure) else None)
        for figure in figures
        if figure.name not in base.model_fields
    }
    return create_model(base.__name__, __base__=base, **added)


def _nesting(figure: Figure) -> tuple[Axis, ...]:
    """The axes that are lists in a record."""
    axes = tuple(axis for axis in figure.kind.axes if axis != "product")
    return axes[1:] if axes[:1] in (("site",), ("scenario",)) else axes


def _json_type(figure: Figure) -> Any:
    if _nesting(figure) == _WINDOWS:
        return Items[WindowEntry] | None
    form: Any = {float: Amount, int: Count, bool: Count if _nesting(figure) else StrictBool}[figure.entry]
    if figure.kind.neutral == np.inf:
        form = form | None
    for _ in _nesting(figure):
        form = Items[form]
    if "product" in figure.kind.axes:
        form = PerProduct[form]  # type: ignore[misc]
    return form | None if figure.default is None and not is_by_site(figure) else form


@dataclass(frozen=True)
class Layout:
    """The sizes and names by which a file's figures are read and written. Arrays have the inner shape."""

    sites: int
    periods: int
    product_ids: tuple[str | None, ...]
    depots: int = 1
    steps: int = 1
    """In each period."""
    vehicles: int = 0

    def read(
        self, owner: type[Part], record: Record, place: str = "", stocked: Flags | bool = True, **irregular: Any
    ) -> Part:
        """A dataclass, from its `irregular` fields and those of the record. One that is left out has its default."""
        kind: type = owner
        figures = figures_of(kind)
        found = {}
        for one in fields(kind):
            if one.name in type(record).model_fields and one.name not in irregular:
                value = one.default if (given := getattr(record, one.name)) is None else given
                is_figure = one.name in figures and value is not None
                found[one.name] = (
                    self.figure(figures[one.name], place + one.name, value, stocked) if is_figure else value
                )
        return owner(**found, **irregular)

    def read_rows(
        self, figures: Iterable[Figure], records: Sequence[Record], place: str, stocked: Flags | None = None
    ) -> dict[str, Any]:
        """By name, each with a row for every record. Those of the clock only if some record has them."""

        def row(figure: Figure, i: int) -> Any:
            value = getattr(records[i], figure.name)
            return self.figure(figure, f"{place}[{i}].{figure.name}", value, True if stocked is None else stocked[i])

        return {
            one.name: np.array([row(one, i) for i in range(len(records))], one.entry)
            for one in figures
            if not one.kind.clock or any(getattr(record, one.name) is not None for record in records)
        }

    def figure(self, figure: Figure, place: str, value: Any, stocked: Flags | bool = True) -> Any:
        """One quantity stands for every product that is `stocked`."""
        if "product" not in figure.kind.axes:
            return self._of_one_product(figure, place, value)
        if isinstance(value, dict):
            known = [name for name in self.product_ids if name is not None]
            if not known:
                raise InvalidInputError(f"{place}: is given by product, but the instance has no products")
            for name in sorted(value.keys() - known):
                raise InvalidInputError(f"{place}: products does not list {name!r}{did_you_mean(name, known)}")
            each = np.array([self._of_one_product(figure, f"{place}.{name}", value.get(name)) for name in known])
            return np.ascontiguousarray(np.moveaxis(each, 0, -1))
        if isinstance(value, tuple) and self.product_ids != (None,):
            raise InvalidInputError(f"{place}: with products, this is an object by product id")
        meant = np.full(len(self.product_ids), stocked if isinstance(figure.kind, Quantity) else True)
        return np.where(meant, np.asarray(self._of_one_product(figure, place, value))[..., None], figure.kind.neutral)

    def _of_one_product(self, figure: Figure, place: str, value: Any) -> Any:
        axes = _nesting(figure)
        if axes == ("any",):
            return tuple(np.inf if entry is None else entry for entry in value)
        if axes == _WINDOWS:
            return self._windows(place, [WindowEntry()] if value is None else value)
        if not axes:
            return figure.kind.neutral if value is None else value
        lengths = {
            "node": self.sites + self.depots,
            "site": self.sites,
            "period": self.periods,
            "step": self.periods * self.steps,
            "vehicle": self.vehicles,
        }
        shape = [lengths[axis] for axis in axes]
        if value is None:
            return np.full(shape, figure.kind.neutral, figure.entry)
        if figure.entry is bool:
            return self.flagged(place, value)
        if len(value) != shape[0]:
            cause = f"values for {shape[0]} periods" if axes == ("period",) else f"rows, not {shape[0]}"
            raise InvalidInputError(f"{place}: has {len(value)} {cause}")
        for number, row in enumerate(value if len(axes) == 2 else ()):
            if len(row) != shape[1]:
                raise InvalidInputError(f"{place}[{number}]: has {len(row)} values, not {shape[1]}")
        table: np.ndarray = np.array(value, figure.entry)
        if axes == ("node", "node"):
            np.fill_diagonal(table, np.nan_to_num(table.diagonal()))  # it is never driven, so its null means nothing
        table[np.isnan(table)] = figure.kind.neutral
        return table

    def _windows(self, place: str, listed: Sequence[WindowEntry]) -> Floats:
        by_period: list[list[tuple[float, float]]] = [[] for _ in range(self.periods)]
        for number, window in enumerate(listed):
            periods = range(1, self.periods + 1) if window.periods is None else window.periods
            for period in np.flatnonzero(self.flagged(f"{place}[{number}].periods", periods)):
                by_period[period].append((window.open, np.inf if window.close is None else window.close))
                if len(by_period[period]) > MAX_WINDOWS:
                    raise InvalidInputError(f"{place}: there may be up to {MAX_WINDOWS} in a period")
        return stacked([np.reshape(own, (-1, 2)) for own in by_period])

    def flagged(self, place: str, periods: Iterable[int]) -> Flags:
        flags = np.zeros(self.periods, dtype=bool)
        for period in periods:
            if not 1 <= period <= self.periods:
                raise InvalidInputError(f"{place}: period {period} is not from 1 to {self.periods}")
            flags[period - 1] = True
        return flags

    def written(
        self, figures: Iterable[Figure], part: Any, *always: str, listed: Flags | None = None
    ) -> dict[str, Any]:
        """By name, those that differ from their defaults."""
        used = set(clock_figures(part))
        said = (figure for figure in figures if not figure.kind.clock or figure.name in used)
        given = ((figure, self.json(figure, getattr(part, figure.name), listed)) for figure in said)
        return {one.name: value for one, value in given if one.name in always or value != plain(one.default)}

    def written_row(self, figures: Iterable[Figure], part: Any, row: int, listed: Flags | None) -> dict[str, Any]:
        """By name, those that must be given, and those that are not neutral in that row."""
        return {
            figure.name: self.json(figure, table[row], listed)
            for figure in figures
            if (table := getattr(part, figure.name)) is not None
            and (figure.default is MISSING or np.any(table[row] != figure.kind.neutral))
        }

    def json(self, figure: Figure, value: Any, listed: Flags | None = None) -> Any:
        """With named products, only those that are `listed`."""
        if _nesting(figure) == _WINDOWS and value is not None:
            return list(_window_records(value))
        encode = _period_numbers if figure.entry is bool and _nesting(figure) else plain
        if "product" not in figure.kind.axes or np.ndim(value) == 0:
            return encode(value)
        if self.product_ids == (None,):
            return encode(value[..., 0])
        return {name: encode(value[..., p]) for p, name in enumerate(self.product_ids) if listed is None or listed[p]}


def _window_records(windows: Floats) -> Iterator[dict[str, Any]]:
    for window in np.unique(windows[~np.isnan(windows[..., 0])], axis=0):
        held = (windows == window).all(axis=2).any(axis=1)
        periods = {} if held.all() else {"periods": _period_numbers(held)}
        yield {"open": plain(window[0]), "close": plain(window[1])} | periods


def _period_numbers(flags: Flags) -> list[int]:
    return (np.flatnonzero(flags) + 1).tolist()


def plain(value: Any) -> Any:
    """As JSON has it, with null for infinity."""
    table = np.asarray(value)
    if table.dtype.kind == "f" and np.isinf(table).any():
        table = np.where(np.isinf(table), None, table)  # type: ignore[call-overload]
    return table.tolist()
