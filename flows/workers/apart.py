"""Calling a function in a child process. Neither HiGHS nor compiled code can be interrupted, but a process can."""

import logging
import math
import pickle
import queue
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from flows import child
from flows.errors import CancelledError, WorkerError
from flows.workers.runners import is_abandoned

log = logging.getLogger("sirp.workers")
Result = TypeVar("Result")
SLICE_SECONDS = 0.1
START_SECONDS = 5
"""Allowed on top of the timeout, for the interpreter to start."""


def run_apart(
    function: Callable[..., Result],
    *args: Any,
    timeout: float | None = None,
    on_report: Callable[[Any], None] = lambda report: None,
    on_wait: Callable[[], None] = lambda: None,
    **kwargs: Any,
) -> Result:
    """The child is killed at the timeout, when its task is abandoned, and when this process dies."""
    call = pickle.dumps(partial(function, *args, **kwargs))
    allowed = math.inf if timeout is None else timeout
    messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    process = subprocess.Popen(child.command(child.call_for_parent), stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    threading.Thread(target=_converse, args=(process, call, messages), daemon=True).start()
    deadline = time.monotonic() + allowed + START_SECONDS
    try:
        while not is_abandoned():
            try:
                kind, content = messages.get(timeout=SLICE_SECONDS)
            except queue.Empty:
                kind = "nothing"
            match kind:
                case "result":
                    return content
                case "error":
                    raise content
                case "report":
                    on_report(content)
                case "preparing":
                    deadline = time.monotonic() + allowed
                case "compiling":
                    log.info("Compiling the solver. This takes about a minute, once.")
                case "ended":
                    code = process.wait()
                    how = f"was killed by signal {-code}" if code < 0 else f"crashed with status {code}"
                    raise WorkerError(f"The solver's process {how}.")
            if time.monotonic() > deadline:
                raise WorkerError(f"The solver's process timed out after {timeout:g} s, and was stopped.")
            on_wait()
        raise CancelledError("The run was cancelled.")
    finally:
        process.kill()
        process.wait()


def _converse(process: subprocess.Popen[bytes], call: bytes, messages: queue.SimpleQueue[tuple[str, Any]]) -> None:
    assert process.stdin
    assert process.stdout
    with suppress(Exception), process.stdin, process.stdout:
        pickle.dump(call, process.stdin)
        process.stdin.flush()
        while True:
            messages.put(pickle.load(process.stdout))
    messages.put(("ended", None))
