"""A seeded sample of `python -m benchmarks.faults`."""

import errno
import shutil
import subprocess
import sys
from pathlib import PurePath

import pytest

from benchmarks.faults.injection import Operation
from benchmarks.faults.power_cuts import hazards
from schemas.files import write_file
from tests.workspaces import make_workspace
from warehouse.database import connected, exclusive

PUBLISHING = [
    "create published/.staging/0/snapshot=1/revision",
    "write published/.staging/0/snapshot=1/revision",
    "sync published/.staging/0/snapshot=1/revision",
    "sync published/.staging/0/snapshot=1",
    "create warehouse.duckdb.wal",
    "write warehouse.duckdb.wal",
    "sync warehouse.duckdb.wal",
    "sync .",
    "rename published/snapshots/snapshot=1 published/.staging/0/snapshot=1",
    "sync published/snapshots",
]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler")
@pytest.mark.longest
def test_after_a_fault_a_reader_sees_a_whole_state_and_the_next_command_succeeds():
    commands = ["first-ingest", "clock-ingest", "publish", "commit", "prune", "migration", "step", "push-sql"]
    result = subprocess.run(
        [sys.executable, "-m", "benchmarks.faults", "--sample", "3", *commands], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    rows = [line.strip("| ").split(" | ") for line in result.stdout.splitlines()[2:-1]]
    assert [(row[0], row[2], row[-1]) for row in rows] == [(name, "3", "0") for name in commands]


def test_the_check_of_the_order_misses_no_sync():
    def found(lines):
        steps = ([*line.split(), "."] for line in lines)
        return list(hazards([Operation(kind, PurePath(path), PurePath(source)) for kind, path, source, *_ in steps]))

    assert found(PUBLISHING) == []
    for sync in (line for line in PUBLISHING if line.startswith("sync")):
        assert found(line for line in PUBLISHING if line != sync), sync


def test_a_file_that_cannot_be_written_is_named_and_leaves_no_draft(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(OSError, match=r"taken'$"):
        write_file(tmp_path / "taken", b"rows")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_the_warehouse_can_be_locked_again_after_an_unlock_has_failed(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    space, flock, faults = make_workspace(tmp_path), fcntl.flock, [OSError(errno.EIO, "Input/output error")]

    def failing_once(file, operation):
        if operation == fcntl.LOCK_UN and faults:
            raise faults.pop()
        flock(file, operation)

    with exclusive(space):
        monkeypatch.setattr(fcntl, "flock", failing_once)
    assert not faults
    with connected(space) as connection:
        assert connection.sql("SELECT count(*) FROM runs").fetchall() == [(0,)]
