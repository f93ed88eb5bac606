"""`published/`: the warehouse's tables as Parquet files, and the views that read them.

    plans.duckdb                 views only, so it is never written to and a reader blocks nothing
    TABLE/ID.parquet             one run's or one backtest's rows; written once
    snapshots/snapshot=N/        everything else, as of one revision; appears whole, by one rename
    NAME.parquet                 links to the newest snapshot's files, for tools that read Parquet themselves
    .staging/                    there only while a change is being published, or if one was cut short

Readers need nothing that is hidden, so a copy that skips hidden files is whole.

No file that a view reads is ever replaced: DuckDB opens a Parquet file more than once in a query. The one exception
is an upgrade that migrates the warehouse: every file is then written again, so that a table's files have equal columns.
"""

from pathlib import Path

from schemas.files import exists, names_in

VIEWS_FILE = "plans.duckdb"
SNAPSHOTS = "snapshots"
STAGING = ".staging"
BLANK = "_columns"
"""Names a file with no rows, so that a table can be read before its first run."""
_LAST_NUMBER = 9_999_999_999
"""Snapshots count down from here. A view opens the first file by name, which must not be one about to be removed."""


def snapshot_folders(published: Path) -> list[Path]:
    """Newest first."""
    return [published / SNAPSHOTS / name for name in names_in(published / SNAPSHOTS) if name.startswith("snapshot=")]


def next_snapshot(earlier: list[Path]) -> Path:
    """Relative to `published/`."""
    return Path(SNAPSHOTS, f"snapshot={int(earlier[0].name.partition('=')[2]) - 1 if earlier else _LAST_NUMBER}")


def note(path: Path) -> str | None:
    """The text of a small file, such as a snapshot's `revision` or `format`."""
    try:
        return path.read_text(errors="replace")
    except FileNotFoundError:
        return None


def is_finished(published: Path, version: int) -> bool:
    """Whether the last change ran to its end, and was made for this format of the warehouse."""
    newest = snapshot_folders(published)[:1]
    whole = exists(published / VIEWS_FILE) and not exists(published / STAGING)
    return whole and bool(newest) and note(newest[0] / "format") == str(version)
