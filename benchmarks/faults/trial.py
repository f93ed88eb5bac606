"""One command on one workspace, and what must hold after a fault in it."""

import filecmp
import hashlib
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import duckdb

from benchmarks.faults import injection
from benchmarks.faults.commands import Command
from benchmarks.faults.injection import Ending, Fault
from warehouse.database import MIGRATIONS
from warehouse.published import STAGING, snapshot_folders
from warehouse.workspace import Workspace

_KEPT = {"runs": "runs WHERE status <> 'failed'"}
_LEEWAY = 2
"""Operations. DuckDB's log takes a write more or fewer from run to run, so the last may not come."""


class Trial:
    def __init__(self, command: Command, folder: Path) -> None:
        self.command = command
        self.root = folder / "here"
        self.original = folder / command.prepare.__name__
        """Trials in one folder share it."""
        self._seen: dict[str, str] = {}
        self._recovered: dict[str, str] = {}
        """Many faults leave the very same files, and what follows from those is worked out once."""
        if not self.original.exists():
            shutil.rmtree(self.root, ignore_errors=True)
            command.prepare(self.root)
            self.root.rename(self.original)
        self._reset()
        self.space = Workspace.open(self.root)
        self.old = self._reader_sees()
        self.old_files = self._digest("published")
        self.old_record = self._record()
        # Run in this process, the command loads what each fork would otherwise load again.
        command.run(self.space, "next")
        self.next_alone = self._reader_sees()
        self._reset()
        self.operations = self._run("struck").operations
        self.new = self._reader_sees()
        self.next_after_new = self._after_the_next_command()
        assert self.old != self.new, "the command changes nothing"

    def strike(self, nth: int, fault: Fault) -> tuple[Ending, list[str]]:
        """How the command ended, and what is wrong."""
        self._reset()
        ending = self._run("struck", nth, fault)
        return ending, list(self._wrongs(ending, nth))

    def _wrongs(self, ending: Ending, nth: int) -> Iterator[str]:
        if len(ending.operations) < nth - _LEEWAY:
            yield "the operation was not reached"
        if ending.how == "crashed":
            yield f"no clear error: {ending.error}"
        seen = self._reader_sees()
        if seen not in (self.old, self.new):
            yield f"a reader sees neither the old state nor the new: {seen}"
        elif ending.how == "done" and seen != self.new:
            yield "it says that it is done, and a reader sees the old state"
        is_unmigrated = self.old_record and (record := self._record())
        if is_unmigrated and (record, self._digest("published")) != (self.old_record, self.old_files):
            yield "a migration that failed has changed the workspace"
        after = self._after_the_next_command()
        if after != self.next_after_new and (after != self.next_alone or seen == self.new):
            yield f"after the next command: {after}"

    def _after_the_next_command(self) -> str:
        if (files := self._digest("")) not in self._recovered:
            ending = self._run("next")
            failure = ending.error if ending.how != "done" else self._untidiness()
            self._recovered[files] = failure or self._reader_sees()
        return self._recovered[files]

    def _untidiness(self) -> str | None:
        published = self.space.published
        for file in published.glob("*.parquet"):
            if not filecmp.cmp(file, snapshot_folders(published)[0] / file.name):
                return f"{file.name} is stale"
        return "the staging folder is left" if (published / STAGING).exists() else None

    def _reader_sees(self) -> str:
        views = self._views()
        try:
            return f"{views} {self._look()}" if self.command.look else views
        except Exception as error:
            return repr(error)

    def _look(self) -> str:
        """On a copy, since to open a store may mend it, which is left to the next command."""
        copy = self.root.with_name("copy")
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(self.root, copy, ignore=shutil.ignore_patterns("published"))
        return self.command.look(replace(self.space, root=copy))

    def _views(self) -> str:
        """A digest of every row of every view. A run that failed is rightly a new row of `runs`, and is left out."""
        if not (self.space.published / "plans.duckdb").exists():
            return "nothing"
        if (files := self._digest("published", without=("reports",))) not in self._seen:
            try:
                self._seen[files] = _rows_in(self.space.published / "plans.duckdb")
            except duckdb.Error as error:
                self._seen[files] = str(error)
        return self._seen[files]

    def _record(self) -> str | None:
        """A digest of the warehouse's rows, while it has an earlier format."""
        if not self.space.database.exists():
            return None
        try:
            with duckdb.connect(self.space.database, read_only=True) as connection:
                (version,) = connection.sql("FROM format_version").fetchall()[0]
        except duckdb.Error:
            # The checkpoint after the commit was torn. The next command is held to mending that.
            return None
        return _rows_in(self.space.database) if version < len(MIGRATIONS) else None

    def _digest(self, folder: str, without: tuple[str, ...] = ()) -> str:
        digest = hashlib.sha1()
        for path in sorted((self.root / folder).rglob("*")):
            parts = path.relative_to(self.root).parts
            if not folder or set(parts).isdisjoint((STAGING, *without)):
                digest.update(repr(parts).encode() + (path.read_bytes() if path.is_file() else b""))
        return digest.hexdigest()

    def _run(self, run_id: str, nth: int = 0, fault: Fault = "error") -> Ending:
        return injection.run(lambda: self.command.run(self.space, run_id), self.root, nth, fault)

    def _reset(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)
        # Unlike copytree, this keeps hard links.
        subprocess.run(["cp", "-a", self.original, self.root], check=True)


def _rows_in(database: Path) -> str:
    with duckdb.connect(database, read_only=True, config={"threads": 1}) as connection:
        rows = {
            name: sorted(map(_as_text, connection.execute(f"FROM {_KEPT.get(name, name)}").fetchall()))
            for (name,) in connection.execute("SHOW TABLES").fetchall()
        }
    return hashlib.sha1(repr(rows).encode()).hexdigest()


def _as_text(row: tuple[object, ...]) -> str:
    """Rounded, as the last bit of a sum in a migration depends on the order in which threads finish."""
    return repr([round(cell, 9) if isinstance(cell, float) else cell for cell in row])
