"""Which files are meant, and what each holds."""

import glob
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from schemas.inputs import LISTS, InputKind
from schemas.settings.reading import ReadingOptions
from warehouse.reading.context import KnownSites
from warehouse.reading.exports import plain_grids, read_export
from warehouse.reading.formats import Grid, read_grids
from warehouse.reading.formats.matrices import is_reply
from warehouse.reading.issues import ReadingError
from warehouse.reading.tables.headers import OF_SITES, PLACES, SHAPES, Headers, is_named_for
from warehouse.reading.tables.layouts import layout_of
from warehouse.reading.values.words import plain

_CREW = re.compile("driver|fahrer|chauffeur|conductor|shift|schicht|vehicle|fahrzeug|truck|tanker")


def find_files(patterns: str | Sequence[str], folder: Path) -> list[Path]:
    """The files that paths and globs name. A glob's files come in the order of their names, with 9 before 10."""
    found: list[Path] = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        for spelling in (pattern, pattern.replace("\\", "/")):
            if matches := _matches(str(Path(spelling).expanduser()) if spelling.startswith("~/") else spelling, folder):
                break
        else:
            what = "No file matches" if glob.has_magic(pattern) else "There is no file"
            raise ReadingError(f"{what} {pattern!r} in {folder}. Check the paths under [data] in sirp.toml.")
        found += matches
    return list(dict.fromkeys(found))


def _matches(pattern: str, folder: Path) -> list[Path]:
    try:
        if (folder / pattern).is_file():
            return [folder / pattern]
        names = in_order_of_names(glob.glob(pattern, root_dir=folder, recursive=True))
    except (OSError, ValueError):
        return []
    # Excel keeps a ~$ file beside each workbook that is open.
    return [path for name in names if (path := folder / name).is_file() and not path.name.startswith("~$")]


def in_order_of_names(names: Iterable[str]) -> list[str]:
    return sorted(
        names, key=lambda name: (re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name)
    )


def short_name(path: Path, folder: Path | None) -> str:
    return (path.relative_to(folder) if folder and path.is_relative_to(folder) else path).as_posix()


def detect_kind(path: Path, options: ReadingOptions) -> InputKind:
    """By its headers and, where those fit several kinds, by its name. Dated quantities are demand by default."""
    if is_reply(path):
        return "distances"
    headers = Headers("demand", options.of("demand"))
    grids = read_grids(path, str(path), headers.options.encoding, headers.is_known)
    return kind_of(grids, path.name, options)


def kind_of(grids: Sequence[Grid], name: str, options: ReadingOptions) -> InputKind:
    if plain_grids(grids):
        return "delivered"
    layouts = {
        kind: layout
        for kind in SHAPES
        for grid in grids
        if (layout := layout_of(grid, Headers(kind, options.of(kind)), KnownSites()))
    }
    long = [kind for kind, layout in layouts.items() if not layout.across]
    dated = [kind for kind in SHAPES if "date" in SHAPES[kind].required]
    if "sites" in long:
        sites = layouts["sites"]
        has_dates = not set(long).isdisjoint(dated)
        if (
            "site_products" in long
            and not has_dates
            and sites.site_facts
            and sites.columns.keys().isdisjoint({"kind", *PLACES})
        ):
            return "site_products"
        if sites.site_facts >= (len(OF_SITES) if has_dates else 2):
            return "sites"
    unlikely = {
        "supply": "supply" in long and sum(map(bool, layouts["supply"].header)) > 2,
        "visits": "demand" in long,
        "events": "demand" in long,
        "drivers": "drivers" in long and not _of_a_crew(layouts["drivers"].header),
        "absences": "absences" in long and not _of_a_crew(layouts["absences"].header),
    }
    long = [kind for kind in long if kind not in LISTS and (not unlikely.get(kind) or is_named_for(kind, name))]
    if long and long[0] in ("distances", "scenarios"):
        return long[0]
    named = [kind for kind in long or SHAPES if kind not in LISTS and is_named_for(kind, name)]
    if named or long:
        return (named or long)[0]
    return "sites" if layouts.keys() <= set(LISTS) and is_named_for("sites", name) else "demand"


def _of_a_crew(header: Sequence[str]) -> bool:
    """A list of names with hours, or with two dates, may be about anything."""
    return any(_CREW.search(plain(text)) for text in header)


def is_own_export(path: Path) -> bool:
    """Whether `sirp export` wrote it. Cheap for any other file."""
    try:
        with path.open("rb") as stream:
            start = stream.read(4096)
        if not start.startswith(b"PK"):
            return {b"run_id", b"vehicle"} <= set(re.findall(rb"\w+", start.replace(b"\0", b"").splitlines()[0]))
        with CalamineWorkbook.from_path(path) as book:
            by_date = any(re.fullmatch(r"\d{4}-\d\d-\d\d", name) for name in book.sheet_names)
        return by_date and read_export(path) is not None
    except (OSError, IndexError, CalamineError, ReadingError):
        return False
