"""Running a function in a forked process, in which one operation on a folder fails. Linux only."""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Literal, NamedTuple

from schemas.errors import InputError, RemoteError, WarehouseError

Fault = Literal["error", "kill"]
_REFUSED, _CRASHED, _PATIENCE_SECONDS = 2, 3, 600


class Operation(NamedTuple):
    kind: str
    path: PurePath
    source: PurePath
    """Of a rename or a link."""


@dataclass(frozen=True)
class Ending:
    how: Literal["done", "refused", "killed", "crashed"]
    """A refusal is an error that the command line prints without a traceback."""
    error: str
    operations: list[Operation]


def run(function: Callable[[], object], folder: Path, nth: int = 0, fault: Fault = "error") -> Ending:
    """With no `nth`, nothing fails."""
    with tempfile.TemporaryFile("a+") as log, tempfile.TemporaryFile("w+") as said:
        if not (child := os.fork()):
            status = _CRASHED
            try:
                signal.alarm(_PATIENCE_SECONDS)
                ctypes.CDLL(None).arm(bytes(folder), ctypes.c_long(nth), fault == "kill", log.fileno())
                function()
                status = 0
            except (InputError, RemoteError, WarehouseError, OSError) as error:
                status = _REFUSED
                print(error, file=said, flush=True)
            except BaseException:
                print(traceback.format_exc(-4), file=said, flush=True)
            finally:
                os._exit(status)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        log.seek(0)
        said.seek(0)
        rows = (line.rstrip("\n").split("\t") for line in log)
        operations = [Operation(kind, PurePath(path), PurePath(source)) for kind, path, source in rows]
        how = {0: "done", _REFUSED: "refused", -signal.SIGKILL: "killed"}.get(status, "crashed")
        return Ending(how, said.read().strip() or f"status {status}", operations)


def has_shim() -> bool:
    return hasattr(ctypes.CDLL(None), "arm")


def again_with_shim() -> int:
    """Build the shim, and run this very command under it."""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "shim.so")
        source = Path(__file__).with_name("shim.c")
        subprocess.run(["cc", "-shared", "-fPIC", "-O1", "-o", library, source, "-ldl"], check=True)
        return subprocess.run([sys.executable, *sys.orig_argv[1:]], env=os.environ | {"LD_PRELOAD": library}).returncode
