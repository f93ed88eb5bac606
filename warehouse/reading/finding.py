"""Which files are meant, and what each holds."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from schemas.inputs import InputKind
from schemas.settings.reading import ReadingOptions
from warehouse.reading.formats import read_grids
from warehouse.reading.headers import Headers
from warehouse.reading.issues import ReadingError
from warehouse.reading.known_sites import KnownSites
from warehouse.reading.layouts import SHAPES, is_named_for, layout_of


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
        names = glob.glob(pattern, root_dir=folder, recursive=True)
    except (OSError, ValueError):
        return []
    names.sort(key=lambda name: (re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()), name))
    # Excel keeps a ~$ file beside each workbook that is open.
    return [path for name in names if (path := folder / name).is_file() and not path.name.startswith("~$")]


def detect_kind(path: Path, options: ReadingOptions) -> InputKind:
    """By its headers and, where those fit several kinds, by its name. Dated quantities are demand by default."""
    grids = read_grids(path, str(path), options.encoding, Headers("demand", options).is_known)
    layouts = {
        kind: layout
        for kind in SHAPES
        for grid in grids
        if (layout := layout_of(grid, Headers(kind, options), KnownSites()))
    }
    long = [kind for kind, layout in layouts.items() if not layout.across]
    if "supply" in long and sum(map(bool, layouts["supply"].header)) > 2 and not is_named_for("supply", path.name):
        long.remove("supply")
    if "visits" in long and "demand" in long and not is_named_for("visits", path.name):
        long.remove("visits")
    if long and long[0] in ("sites", "distances", "scenarios"):
        return long[0]
    named = [kind for kind in long or SHAPES if kind != "sites" and is_named_for(kind, path.name)]
    if named or long:
        return (named or long)[0]
    return "sites" if not layouts and is_named_for("sites", path.name) else "demand"
