"""The inside of a child process. It imports no Prefect, so it starts quickly."""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from flows import COLLECT_AFTER

_SET_PARENT_DEATH_SIGNAL = 1
_parent: IO[bytes] | None = None
_sending = threading.Lock()


def command(function: Callable[[], None]) -> list[str]:
    """The command that runs a module-level function in a new interpreter, on the same import path as this one."""
    module = function.__module__
    setup = f"import gc, sys; gc.set_threshold({COLLECT_AFTER}); sys.path[:] = {sys.path!a}"
    return [sys.executable, "-P", "-c", f"{setup}; import {module}; {module}.{function.__name__}()"]


def call_for_parent() -> None:
    """Read calls from standard input, and write their reports and results to standard output."""
    global _parent
    _parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        # Compiled code that hangs may hold the interpreter, and only the kernel can end it then.
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    _prepare()
    while call := calls.get():
        try:
            function = pickle.loads(call)
            _send("began", None)
            _send("result", function())
        except Exception as error:
            error.add_note(traceback.format_exc())
            _send("error", error)


def solve_and_report(instance: Any, **options: Any) -> Any:
    from sirp_core import solve_rolling

    return solve_rolling(instance, on_progress=lambda progress: _send("report", progress), **options)


def _listen(calls: queue.SimpleQueue[bytes]) -> None:
    """Standard input closes however the parent ends."""
    try:
        with open(0, "rb", closefd=False) as parent:
            while True:
                calls.put(pickle.load(parent))
    finally:
        os._exit(0)


def _prepare() -> None:
    """Compile the solver, if this is its first use, and keep that minute off the parent's clock."""
    ready = threading.Event()

    def beat() -> None:
        while not ready.wait(0.5):
            _send("preparing", None)

    threading.Thread(target=beat, daemon=True).start()
    from sirp_core.engines.api import is_compiled
    from sirp_core.engines.periodic.engine import ensure_compiled

    if not is_compiled():
        _send("compiling", None)
    ensure_compiled()
    ready.set()


def _send(kind: str, content: object) -> None:
    assert _parent is not None
    with _sending, suppress(BrokenPipeError):
        _parent.write(pickle.dumps((kind, content)))
        _parent.flush()
