"""Calling a function in a child process. Neither HiGHS nor compiled code can be interrupted, but a process can."""

import math
import os
import pickle
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from subprocess import PIPE, Popen
from typing import Any, TypeVar

from flows import child, log
from flows.errors import CancelledError, WorkerError
from flows.runners import is_abandoned
from schemas.settings.sections import Settings

Result = TypeVar("Result")
SLICE_SECONDS = 0.1
LOADING_SECONDS = 900
"""For which a child may be silent while it loads or compiles the solver. A call's timeout begins after that."""
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""NumPy's own threads spin while they wait, on cores that other solves need. Dask's nanny sets the same."""

_idle: list["_Child"] = []
"""A child takes seconds to load the solver, so one that has finished waits for another call, as in a pool."""
_idle_lock = threading.Lock()
_starter = ThreadPoolExecutor(1)
"""Linux ends a child with the thread that started it, and this one lasts."""


def run_in_child(function: Callable[..., Result], *args: Any, timeout: float | None = None, **kwargs: Any) -> Result:
    """The child is killed at the timeout, when its task is abandoned, and when this process dies."""
    return watch_in_child(partial(function, *args, **kwargs), timeout, lambda report: None, lambda: None)


def watch_in_child(
    call: Callable[[], Result], timeout: float | None, on_report: Callable[[Any], None], on_wait: Callable[[], None]
) -> Result:
    """`run_in_child`, which also passes on what the call reports, and calls `on_wait` several times a second."""
    with _idle_lock:
        _idle[:] = [each for each in _idle if each.process.poll() is None]
        worker = _idle.pop() if _idle else _Child()
    try:
        failed, outcome = worker.call(call, math.inf if timeout is None else timeout, on_report, on_wait)
    except BaseException:
        worker.kill()
        raise
    with _idle_lock:
        _idle.append(worker)
    if failed:
        raise outcome
    return outcome


def warm_up(settings: Settings) -> None:
    """Have a child load the solver while this process does something else, unless a cluster is to solve."""
    with _idle_lock:
        if not (_idle or settings.cluster.scheduler):
            _idle.append(_Child())


class _Child:
    def __init__(self) -> None:
        command = child.command(child.call_for_parent)
        start: Callable[[], Any] = partial(Popen, command, stdin=PIPE, stdout=PIPE, env=ONE_THREAD | os.environ)
        self.process: Popen[bytes] = _starter.submit(start).result()
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def call(
        self, call: Callable[[], Any], timeout: float, on_report: Callable[[Any], None], on_wait: Callable[[], None]
    ) -> tuple[bool, Any]:
        """Whether the call raised, and its error or its result."""
        threading.Thread(target=self._send, args=(pickle.dumps(call),), daemon=True).start()
        allowed: float = LOADING_SECONDS
        since = time.monotonic()
        while not is_abandoned():
            try:
                kind, content = self._messages.get(timeout=SLICE_SECONDS)
            except queue.Empty:
                kind = "nothing"
            match kind:
                case "result" | "error":
                    return kind == "error", content
                case "report":
                    on_report(content)
                case "began":
                    allowed = timeout
                    since = time.monotonic()
                case "compiling":
                    log.info("%s", content)
                    since = time.monotonic()
                case "ended":
                    how = f"was killed by signal {-content}" if content < 0 else f"crashed with status {content}"
                    raise WorkerError(f"The solver's process {how}.")
            if time.monotonic() > since + allowed:
                raise WorkerError(f"The solver's process timed out after {allowed:g} s, and was stopped.")
            on_wait()
        raise CancelledError("The run was cancelled.")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def _send(self, call: bytes) -> None:
        assert self.process.stdin
        with suppress(OSError, ValueError):
            pickle.dump(call, self.process.stdin)
            self.process.stdin.flush()

    def _listen(self) -> None:
        assert self.process.stdout
        with suppress(Exception):
            while True:
                self._messages.put(pickle.load(self.process.stdout))
        self.kill()
        self._messages.put(("ended", self.process.returncode))
        with suppress(OSError), self.process:
            pass
