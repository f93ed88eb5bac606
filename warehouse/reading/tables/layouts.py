"""Where in a grid the table is, and whether it is long or wide."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from warehouse.reading.context import KnownSites
from warehouse.reading.formats import Grid
from warehouse.reading.issues import ReadingError, Remedy, quoted
from warehouse.reading.tables.headers import DATE_PARTS, OF_SITES, PLACES, SHAPES, Headers, is_named_for
from warehouse.reading.values.dates import is_date
from warehouse.reading.values.words import squash

_NUMBER = r"[-+(]?[0-9][-+0-9.,'eE\s]*\D{0,6}"
_BY_SITES = {"site_id", "to_site"}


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

    @property
    def used(self) -> set[int]:
        """The grid columns that fit one of sirp's, or are spread."""
        return {*self.spread, *(index for found in self.columns.values() for index in found)}

    def spare(self, sites: KnownSites) -> set[int]:
        """The grid columns with a header that stand for none of sirp's, nor for a site, date or product."""
        spread = {index for index in self.spread if self.across != "site_id" or self.header[index] in sites}
        used = {found[0] for found in self.columns.values()} | spread
        return {index for index, header in enumerate(self.header) if header and index not in used}

    @property
    def site_facts(self) -> int:
        """How much it looks like a list of sites, of which only the id is required."""
        return sum(name in self.columns for name in OF_SITES) + any(name in self.columns for name in PLACES)


def find_layout(grids: Sequence[Grid], file: str, headers: Headers, sites: KnownSites) -> Layout:
    found = [layout for grid in grids if (layout := layout_of(grid, headers, sites))]
    if not found:
        raise _no_header(grids, file, headers)
    wanted = headers.options.sheet
    chosen = {squash(name) for name in ([wanted] if isinstance(wanted, str) else wanted)}
    found = [layout for layout in found if squash(layout.grid.sheet or "") in chosen] or found
    most = max(min(layout.site_facts, len(OF_SITES)) for layout in found)
    found = [layout for layout in found if layout.site_facts >= most]
    if len(found) > 1:
        named = [layout for layout in found if is_named_for(headers.kind, layout.grid.sheet or "")]
        if len(named) != 1:
            sheets = [layout.grid.sheet or "" for layout in found]
            remedy = Remedy(f"reading.{headers.kind}", "sheet", tuple(sheets[:1]))
            raise ReadingError(
                f"{file} has several sheets that could hold {headers.kind}: {quoted(sheets)}. Name one in sirp.toml: "
                f"{remedy}.",
                remedy,
            )
        found = named
    return found[0]


def layout_of(grid: Grid, headers: Headers, sites: KnownSites) -> Layout | None:
    shape = SHAPES[headers.kind]
    rows = [(index, row, _columns(row, headers)) for index, row in enumerate(grid.head()) if any(row)]
    long = [Layout(grid, index, row, columns) for index, row, columns in rows if not _missing(shape.required, columns)]
    if long:
        best = max(long, key=lambda layout: layout.site_facts)
        # Beside a column for each product, one that is called quantity is their total.
        if "product" in shape.wide and sum(map(headers.is_product, best.header)) > 1:
            return _wide(best, "product", headers, sites) or best
        return best
    for index, row, columns in rows:
        for across in shape.wide:
            if wide := _wide(Layout(grid, index, row, columns), across, headers, sites):
                return wide
    return None


def _columns(row: list[str], headers: Headers) -> dict[str, list[int]]:
    names = [name for name in SHAPES[headers.kind].columns if name != "time"]
    columns = headers.assign(row, names)
    if not ("year" in columns and ("month" in columns or "week" in columns)):
        columns = headers.assign(row, [name for name in names if name not in DATE_PARTS])
    if "tank_id" in columns and "site_id" not in columns:
        return headers.assign(row, [name for name in names if name != "tank_id"])
    # A column called time is the date, unless another is.
    if "time" in SHAPES[headers.kind].columns:
        used = {index for found in columns.values() for index in found}
        columns |= headers.assign(["" if index in used else text for index, text in enumerate(row)], ["time"])
    return columns


def _missing(names: Sequence[str], columns: dict[str, list[int]]) -> list[str]:
    return [name for name in names if name not in columns and not (name == "date" and "year" in columns)]


def _wide(long: Layout, across: str, headers: Headers, sites: KnownSites) -> Layout | None:
    row = long.header
    shape = SHAPES[headers.kind]
    columns = {name: found for name, found in long.columns.items() if name not in (across, shape.required[-1])}
    used = {index for found in columns.values() for index in found}
    free = [index for index, text in enumerate(row) if text and index not in used]
    if across == "date":
        labels = [index for index in free if is_date(row[index])]
    elif across == "name":
        # Any dated table would fit, so this never tells what kind a file is.
        free = labels = _numeric(long, free) if sites.ids is not None and not _missing(["date"], columns) else []
    elif across == "product":
        labels = [index for index in free if headers.is_product(row[index])]
        # Another column of numbers may be a product that the settings lack, which is then said.
        numeric = _numeric(long, free) if labels else []
        free = sorted({*labels, *(index for index in numeric if not headers.is_known(row[index]))})
    else:
        labels = [index for index in free if row[index] in sites or sites.lookalike(row[index])]
        labels = labels or [index for index in free if row[index] in headers.options.site_names]
    if not labels or (across in long.columns and (sites.ids is None or long.columns[across][0] not in labels)):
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


def _numeric(layout: Layout, columns: list[int]) -> list[int]:
    below = layout.grid.head()[layout.header_row + 1 :][:5]
    return [index for index in columns if any(re.fullmatch(_NUMBER, cells[index]) for cells in below)]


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
    top = rows[0][2]
    with_digits = sum(bool(re.search("[0-9]", cell)) for cell in top)
    if 0 < sum(map(is_date, top)) < with_digits and len(missing) > 1 and not any(map(headers.is_known, top)):
        return ReadingError(
            f"{file}, line {rows[0][0].lines[rows[0][1]]}: the header is missing, as this is a row of data. Add a "
            f"first line that names the columns, in your order: {', '.join(shape.required)}."
        )
    wide = " A wide table needs headers that are ids in the sites file." if _BY_SITES & set(shape.wide) else ""
    wide += " With a column for each product, list those under [products]." if "quantity" in missing else ""
    return ReadingError(
        f"{file} has no column for {', '.join(missing)}. The likeliest header, on {place}, is "
        f"{quoted(filter(None, row))}. Add what is missing, or name your header in "
        f'sirp.toml: [reading.columns] {missing[0]} = "your header", or for this input only under '
        f"[reading.{headers.kind}.columns].{wide}"
    )
