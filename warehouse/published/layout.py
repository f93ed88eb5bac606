"""Where the published files lie.

    plans.duckdb                 views only, so it is never written to and a reader blocks nothing
    TABLE/ID.parquet             one run's or one backtest's rows; written once
    .snapshots/snapshot=N/       everything else, as of one revision; appears whole, by one rename
    NAME.parquet                 links to the newest snapshot's files, for tools that read Parquet themselves

No file that a view reads is ever replaced: DuckDB opens a Parquet file more than once in a query. The one exception
is an upgrade that migrates the warehouse: every file is then written again, so that a table's files have equal columns.
"""

from pathlib import Path

VIEWS_FILE = "plans.duckdb"
SNAPSHOTS = ".snapshots"
LAST_NUMBER = 9_999_999_999
"""Snapshots count down from here. A view opens the first file by name, which must not be one about to be removed."""


def snapshots(published: Path) -> list[Path]:
    """Newest first."""
    return sorted((published / SNAPSHOTS).glob("snapshot=*"))


def format_of(snapshot: Path) -> int:
    """The warehouse's format when the snapshot was written. The first format left no note."""
    note = snapshot / "format"
    return int(note.read_text()) if note.exists() else 1


def number_of(snapshot: Path) -> int:
    return int(snapshot.name.partition("=")[2])
