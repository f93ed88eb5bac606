"""Where in a grid the table is, and whether it is long or wide."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from schemas.inputs import InputKind, Sites
from warehouse.reading.formats import Grid
from warehouse.reading.headers import Headers
from warehouse.reading.issues import ReadingError, shorten
from warehouse.reading.known_sites import KnownSites
from warehouse.reading.values.dates import is_date
from warehouse.reading.values.words import plain, squash

DATE_PARTS = ("year", "month", "week", "day")


@dataclass(frozen=True)
class Shape:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    wide: tuple[str, ...] = ()
    """The columns whose values may run along the header instead. The cells are then the last required column."""
    names: tuple[str, ...] = ()
    """Words that tell the kind in the name of a file or a sheet."""

    @property
    def columns(self) -> tuple[str, ...]:
        parts = DATE_PARTS if "date" in self.required else ()
        return tuple(dict.fromkeys((*self.required, *self.optional, *parts, "product")))


_BY_SITE = ("date", "site_id", "quantity")
_EITHER_WAY = ("site_id", "date")
SHAPES: dict[InputKind, Shape] = {
    "sites": Shape(
        ("site_id", "kind", "capacity", "stock", "holding_cost", "shortage_cost"),
        tuple(Sites.__annotations__),
        names=("site", "location"),
    ),
    "distances": Shape(("from_site", "to_site", "km"), ("minutes",), ("to_site",), ("distance", "matrix")),
    "scenarios": Shape(("scenario", *_BY_SITE), ("probability",), _EITHER_WAY, ("scenario",)),
    "visits": Shape(("date", "site_id", "rule"), (), _EITHER_WAY, ("visit", "calendar")),
    "demand": Shape(_BY_SITE, ("sold_out",), _EITHER_WAY, ("demand", "sales", "history")),
    "stock": Shape(_BY_SITE, (), _EITHER_WAY, ("stock", "inventory", "counts", "counted")),
    "forecast": Shape(_BY_SITE, (), _EITHER_WAY, ("forecast",)),
    "supply": Shape(("date", "quantity"), ("site_id",), names=("supply", "supplies", "inbound")),
}


@dataclass(frozen=True, eq=False)
class Layout:
    grid: Grid
    header_row: int
    header: list[str]
    columns: dict[str, list[int]]
    """The grid columns that fit each of sirp's."""
    across: str | None = None
    """In a wide table, the column whose values are the headers of `spread`."""
    spread: list[int] = field(default_factory=list)


def is_named_for(kind: InputKind, name: str) -> bool:
    return any(word.startswith(SHAPES[kind].names) for word in re.findall("[a-z]+", plain(name)))


def find_layout(grids: Sequence[Grid], file: str, headers: Headers, sites: KnownSites) -> Layout:
    found = [layout for grid in grids if (layout := layout_of(grid, headers, sites))]
    if not found:
        raise _no_header(grids, file, headers)
    wanted = headers.options.sheet
    chosen = {squash(name) for name in ([wanted] if isinstance(wanted, str) else wanted)}
    found = [layout for layout in found if squash(layout.grid.sheet or "") in chosen] or found
    if len(found) > 1:
        named = [layout for layout in found if is_named_for(headers.kind, layout.grid.sheet or "")]
        if len(named) != 1:
            sheets = [layout.grid.sheet for layout in found]
            raise ReadingError(
                f"{file} has several sheets that could hold {headers.kind}: {', '.join(map(repr, sheets))}. "
                f'Name one in sirp.toml: [reading] sheet = "{sheets[0]}".'
            )
        found = named
    return found[0]


def layout_of(grid: Grid, headers: Headers, sites: KnownSites) -> Layout | None:
    shape = SHAPES[headers.kind]
    rows = [(index, row, _columns(row, headers)) for index, row in enumerate(grid.head()) if any(row)]
    for index, row, columns in rows:
        if not _missing(shape.required, columns):
            return Layout(grid, index, row, columns)
    for index, row, columns in rows:
        for across in shape.wide:
            if wide := _wide(Layout(grid, index, row, columns), across, shape, sites):
                return wide
    return None


def _columns(row: list[str], headers: Headers) -> dict[str, list[int]]:
    names = SHAPES[headers.kind].columns
    columns = headers.assign(row, names)
    if "year" in columns and ("month" in columns or "week" in columns):
        return columns
    return headers.assign(row, [name for name in names if name not in DATE_PARTS])


def _missing(names: Sequence[str], columns: dict[str, list[int]]) -> list[str]:
    return [name for name in names if name not in columns and not (name == "date" and "year" in columns)]


def _wide(long: Layout, across: str, shape: Shape, sites: KnownSites) -> Layout | None:
    row = long.header
    columns = {name: found for name, found in long.columns.items() if name not in (across, shape.required[-1])}
    used = {index for found in columns.values() for index in found}
    free = [index for index, text in enumerate(row) if text and index not in used]
    if across == "date":
        labels = [index for index in free if is_date(row[index])]
    else:
        labels = [index for index in free if row[index] in sites or sites.lookalike(row[index])]
    if not labels or (across in long.columns and long.columns[across][0] not in labels):
        return None
    missing = _missing([name for name in shape.required[:-1] if name != across], columns)
    if len(missing) == 1 and labels[0] > 0 and sites.ids is not None:
        # The corner of a wide table may be blank or hold any word, but a row of data is not a header.
        corner = labels[0] - 1
        blank = not row[corner]
        wordy = len(labels) > 1 and not any(map(str.isdigit, row[corner])) and row[corner] not in sites
        if corner not in used and (blank or wordy):
            columns[missing.pop()] = [corner]
            free = [index for index in free if index != corner]
    if missing:
        return None
    return Layout(long.grid, long.header_row, row, columns, across, labels if across == "date" else free)


def _no_header(grids: Sequence[Grid], file: str, headers: Headers) -> ReadingError:
    shape = SHAPES[headers.kind]
    rows = [(grid, index, row) for grid in grids for index, row in enumerate(grid.head()) if any(row)]
    if not rows:
        return ReadingError(f"{file} is empty. It needs the columns {', '.join(shape.required)}.")
    grid, index, row = min(
        rows,
        key=lambda entry: (len(_missing(shape.required, _columns(entry[2], headers))), sum(map(bool, entry[2])) < 2),
    )
    missing = _missing(shape.required, _columns(row, headers))
    place = f"line {grid.lines[index]}" + (f" of sheet {grid.sheet!r}" if grid.sheet else "")
    wide = " A wide table needs headers that are ids in the sites file." if shape.wide else ""
    return ReadingError(
        f"{file} has no column for {', '.join(missing)}. The likeliest header, on {place}, is "
        f"{shorten(', '.join(repr(cell) for cell in row if cell), 300)}. Add what is missing, or name your header in "
        f'sirp.toml: [reading.columns] {missing[0]} = "your header".{wide}'
    )
