"""Which files are to be read, and as what."""

import glob
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import pandas as pd

from schemas.errors import InputError
from schemas.inputs import InputKind
from warehouse.reading import ReadingError, detect_kind, find_files
from warehouse.reading.finding import is_own_export
from warehouse.reading.tables.shapes import SHAPES, is_named_for
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")

HISTORIES = ("demand", "stock", "delivered", "levels")
"""These add up over time. Of every other kind, the warehouse holds what the files now say."""
CONFIGURED = "sirp.toml"
"""The name of the source that is all the files which the settings name for a kind."""
_UNDATED = tuple(kind for kind, shape in SHAPES.items() if "date" not in shape.required)


@dataclass(frozen=True)
class Source:
    kind: InputKind
    name: str
    paths: Sequence[Path]
    siblings: Sequence[Path] = ()
    outranked_by: Sequence[str] = ()
    """Files that the settings list after this one. Their values stand even when this one changes."""
    read_as: frozenset[str] = frozenset()


def find_sources(
    space: Workspace, files: list[Path], known: pd.DataFrame, refusals: list[ReadingError]
) -> Iterator[Source]:
    """Sites come first, because every other input is checked against them. `known` lists the earlier loads.

    A file that the settings name in vain is added to `refusals`.
    """
    for file in files:
        if not file.is_file():
            raise InputError(f"{file} is not a file")
    configured: dict[InputKind, list[Path]] = {}
    for kind in get_args(InputKind):
        taken = {path for other in _UNDATED if kind not in _UNDATED for path in configured.get(other, ())}
        configured[kind], faults = _configured(space, kind, taken, kind in set(known["kind"]))
        refusals += [] if files else faults

    def read_as(paths: list[Path]) -> frozenset[str]:
        return frozenset(kind for kind, others in configured.items() if not set(paths).isdisjoint(others))

    named = {path for paths in configured.values() for path in paths}
    extra = {file: _kind_of(space, file, known) for file in files if file not in named}
    for kind, paths in configured.items():
        others = [file for file in extra if extra[file] == kind]
        wanted = [path for path in paths if path in files or not files]
        if kind in HISTORIES:
            names = [_name(space, path) for path in paths]
            for path in [file for file in files if file in wanted + others] or wanted:
                later = names[paths.index(path) + 1 :] if path in paths else []
                yield Source(kind, _name(space, path), [path], paths, later, read_as([path]))
            continue
        if wanted or (paths and kind in ("sites", "site_products")) or not files:
            yield Source(kind, CONFIGURED, paths, read_as=read_as(paths))
        for path in others:
            if kind == "site_products":
                raise InputError(f"{path.name} lists what sites stock. Name it in sirp.toml, as data.site_products.")
            yield Source(kind, _name(space, path), [*paths, path] if kind == "sites" else [path], paths)


def _kind_of(space: Workspace, file: Path, known: pd.DataFrame) -> InputKind:
    kind = detect_kind(file, space.settings.reading)
    # A workspace may keep its sales in files called orders.
    sales = known.loc[known["kind"] == "demand", "source"]
    if kind in ("delivered", "levels", "orders") and not getattr(space.settings.data, kind) and not is_own_export(file):
        return "demand" if any(is_named_for(kind, Path(name).name) for name in sales) else kind
    return kind


def _configured(
    space: Workspace, kind: InputKind, taken: set[Path], loaded_before: bool
) -> tuple[list[Path], list[ReadingError]]:
    """A glob does not match what sirp wrote, nor files that are `taken` for other inputs."""
    paths: list[Path] = []
    faults: list[tuple[str, InputError]] = []
    empty: list[tuple[str, InputError]] = []
    for pattern in getattr(space.settings.data, kind):
        try:
            found = [path.resolve() for path in find_files(pattern, space.root)]
        except InputError as error:
            (empty if glob.has_magic(pattern) else faults).append((pattern, error))
            continue
        if glob.has_magic(pattern) and not (space.root / pattern).is_file():
            found = [path for path in found if path not in taken and not path.is_relative_to(space.published)]
        for path in found:
            if kind == "delivered" or not is_own_export(path):
                paths.append(path)
            else:
                log.info("%s is sirp's own export, so it is not read as %s.", _name(space, path), kind)
    # A folder that files are dropped into may be empty for now, or have been cleared.
    has_demand = loaded_before or space.settings.data.levels
    if not paths and (kind in _UNDATED or kind == "scenarios" or (kind == "demand" and not has_demand)):
        faults += empty
    else:
        for pattern, _ in empty:
            level = logging.INFO if (space.root / pattern).parent.is_dir() else logging.WARNING
            log.log(level, "No file matches data.%s = %r.", kind, pattern)
    return list(dict.fromkeys(paths)), [ReadingError(f"sirp.toml: data.{kind}: {error}") for _, error in faults]


def _name(space: Workspace, path: Path) -> str:
    return (path.relative_to(space.root) if path.is_relative_to(space.root) else path).as_posix()
