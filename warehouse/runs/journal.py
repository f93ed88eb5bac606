"""Runs in progress.

Each has a folder in `.sirp/runs/`, with its row of `runs` so far and, once it is solved, its tables. The run holds
a lock on the folder, which the system drops if the process dies: that is how a later run knows to mark it failed.
"""

import json
import shutil
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile, ZipInfo

import pandas as pd

from schemas.errors import InputError
from schemas.files import make_folder, move, write_draft
from schemas.outputs import Tables
from schemas.settings.operations import Warehouse
from schemas.system import locked, sync_folder
from warehouse.database import connected, exclusive
from warehouse.runs.recording import new_id, record_failures, record_plan, utc_now
from warehouse.sql import value
from warehouse.workspace import Workspace

DIED = "The process ended before the run did: it was killed, or the machine stopped."
PLAN = "plan.zip"
ROW_BYTES = 32_768
"""`run.json` is padded to this, so that it can be rewritten in place on a full disk."""


@dataclass
class Run:
    folder: Path
    row: dict[str, Any]
    """Its row of `runs`. Until it is told otherwise, this says that the process died."""
    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    replaces_newer: bool = False
    """Someone has asked for this very plan, whatever was published since."""

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def has_plan(self) -> bool:
        return (self.folder / PLAN).exists()

    def timing(self, step: str) -> AbstractContextManager[None]:
        return timing(self.seconds, step)

    def note(self, **values: Any) -> None:
        self.row |= values
        write_draft(self.folder / "run.json", json.dumps(self.row, default=str).encode().ljust(ROW_BYTES))

    def reserve(self, size: int) -> None:
        """Hold disk space for the plan, in case the disk fills while it is being solved."""
        with suppress(OSError), (self.folder / "reserved").open("wb") as file:
            for _ in range(size // 2**16 + 1):
                file.write(bytes(2**16))

    def keep(self, tables: Tables) -> None:
        packed = BytesIO()
        with ZipFile(packed, "w") as archive:
            for name, frame in tables.items():
                archive.writestr(ZipInfo(name), frame.to_parquet(compression="zstd", index=False))
        # Written over the reserved space: were that freed first, whatever is filling the disk would take it.
        write_draft(self.folder / "reserved", packed.getvalue())
        move(self.folder / "reserved", self.folder / PLAN)

    def publish(self, space: Workspace) -> None:
        # ZipFile would report a failed read as a bad file.
        with ZipFile(BytesIO((self.folder / PLAN).read_bytes())) as archive:
            tables = {name: pd.read_parquet(BytesIO(archive.read(name))) for name in archive.namelist()}
        tables["runs"]["finished_at"] = pd.Timestamp(utc_now())
        record_plan(space, tables, replace_newer=self.replaces_newer)
        self.row["status"] = "published"

    def discard_plan(self) -> None:
        (self.folder / PLAN).unlink(missing_ok=True)


@contextmanager
def timing(metrics: dict[str, float], step: str) -> Iterator[None]:
    began = time.monotonic()
    yield
    metrics[f"seconds_{step}"] = time.monotonic() - began


@contextmanager
def new_run(space: Workspace, **row: Any) -> Iterator[Run]:
    run_id = new_id()
    run = Run(_folder(space) / run_id, {"run_id": run_id, "status": "failed", "error": DIED})
    with _holding(run):
        make_folder(run.folder)
        run.note(started_at=utc_now(), sirp_version=version("sirp"), **row)
        sync_folder(run.folder)
        yield run


@contextmanager
def kept_run(space: Workspace, run_id: str | None) -> Iterator[Run]:
    """A run that was solved but not published; by default the newest."""
    kept = sorted(plan.parent.name for plan in _folder(space).glob(f"*/{PLAN}"))
    if not kept or (run_id and run_id not in kept):
        others = f" These are: {', '.join(kept)}." if kept else ""
        raise InputError(f"No solved plan{f' of run {run_id}' if run_id else ''} is waiting to be published.{others}")
    with connected(space) as connection:
        latest = value(connection, "SELECT latest_run FROM state")
    if run_id is None and latest is not None and latest > kept[-1]:
        raise InputError(f"Run {latest} is newer than the plan that is waiting. To replace it: sirp publish {kept[-1]}")
    run = Run(_folder(space) / (run_id or kept[-1]), {"status": "failed"}, replaces_newer=True)
    try:
        with _holding(run):
            yield run
    except TimeoutError:
        raise InputError(f"Run {run.id} is still at work, and will publish its plan itself.") from None


def settle_ended_runs(space: Workspace) -> list[dict[str, Any]]:
    """Record every run that ended without publishing. A plan that it had solved stays, to be published later."""
    # The rows can wait for a later run, so no program that has the warehouse open is waited for.
    space = replace(space, settings=space.settings.model_copy(update={"warehouse": Warehouse(wait_seconds=0)}))
    rows = []
    with exclusive(space):
        for folder in sorted(path.parent for path in _folder(space).glob("*/run.json")):
            run = Run(folder, {"status": "failed"})
            with suppress(TimeoutError, FileNotFoundError), _holding(run):
                # An empty or torn file is that of a run that had barely begun.
                with suppress(json.JSONDecodeError):
                    rows.append(json.loads((folder / "run.json").read_bytes()))
                    record_failures(space, pd.DataFrame(rows[-1:]))
                (folder / "run.json").unlink()
    return rows


@contextmanager
def _holding(run: Run) -> Iterator[None]:
    lock = run.folder.with_suffix(".lock")
    with locked(lock, seconds=0):
        try:
            yield
        finally:
            (run.folder / "reserved").unlink(missing_ok=True)
            if run.row["status"] == "published" or not (run.has_plan or (run.folder / "run.json").exists()):
                shutil.rmtree(run.folder, ignore_errors=True)
                with suppress(OSError):
                    lock.unlink()


def _folder(space: Workspace) -> Path:
    folder = space.private / "runs"
    make_folder(folder)
    return folder
