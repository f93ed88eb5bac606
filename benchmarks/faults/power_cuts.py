"""Whether a command syncs and renames in an order that a power cut cannot tear.

A power cut may lose whatever was written to a file since it was synced, and any name given in a folder since that was.
"""

from collections.abc import Iterator, Sequence
from pathlib import PurePath

from benchmarks.faults.injection import Operation

_SCRATCH = ("*.lock", "*.tmp", "reserved", "lock", "pushing", "pushing/*", "fetched/*")
_SQLITES_OWN = "*.sqlite*"


def hazards(operations: Sequence[Operation]) -> Iterator[str]:
    contents: set[PurePath] = set()
    names: set[PurePath] = set()
    """What is not yet synced."""
    for kind, path, source in operations:
        if kind == "rename" and _is_kept(path):
            lost = {each for each in contents if each.is_relative_to(source)}
            lost |= {each for each in names if source in each.parents}
            if path.match("snapshot=*") or path.match("plans.duckdb"):
                # This rename shows a change to readers, so all that they will read, and the record of it, comes first.
                lost |= {each for each in contents | names if _is_kept(each)}
            yield from (f"{source} becomes {path} before {each} is synced" for each in sorted(lost))
        if kind == "remove" and path.match("*.wal") and path.with_suffix("") in contents:
            yield f"{path} is removed before {path.with_suffix('')} is synced"
        if kind == "sync":
            contents.discard(path)
            names -= {each for each in names if each.parent == path}
        elif kind == "write" or (kind == "link" and source in contents):
            contents.add(path)
        if kind in ("remove", "rename"):
            gone = source if kind == "rename" else path
            for unsynced in (contents, names):
                unsynced -= {each for each in unsynced if each.is_relative_to(gone)}
        if kind in ("rename", "link", "symlink", "create"):
            names.add(path)
    yield from (f"{each} is never synced" for each in sorted(contents | names) if _is_kept(each))


def _is_kept(path: PurePath) -> bool:
    return ".staging" not in path.parts[1:-1] and not any(map(path.match, (*_SCRATCH, _SQLITES_OWN)))
