"""The inside of a child process. It imports no Prefect, so it starts quickly."""

import logging
import os
import pickle
import queue
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from flows import COLLECT_AFTER
from schemas.system import die_with_parent, leave_stopping_to_parent, pipes_to_parent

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
    from_parent, _parent = pipes_to_parent()
    leave_stopping_to_parent()
    die_with_parent()
    compiling = logging.getLogger("sirp.compiling")
    compiling.setLevel(logging.INFO)
    compiling.addHandler(_ProgressRelay())
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(from_parent, calls), daemon=True).start()
    # While it waits for a call. Most of the time goes on libraries that both engines use.
    import sirp_core.engines.periodic.engine  # noqa: F401
    from sirp_core import Instance
    from sirp_core.engines.api import load_engine

    while call := calls.get():
        try:
            function = pickle.loads(call)
            for argument in getattr(function, "args", ()):
                if isinstance(argument, Instance):
                    load_engine(argument)
            _send("began", None)
            _send("result", function())
        except Exception as error:
            error.add_note(traceback.format_exc())
            _send("error", error)


def solve_and_report(instance: Any, **options: Any) -> Any:
    from sirp_core import solve_rolling

    return solve_rolling(instance, on_progress=lambda progress: _send("report", progress), **options)


def _listen(parent: IO[bytes], calls: queue.SimpleQueue[bytes]) -> None:
    """Ends this process once the parent is gone."""
    try:
        while True:
            calls.put(pickle.load(parent))
    finally:
        os._exit(0)


class _ProgressRelay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _send("compiling", record.getMessage())


def _send(kind: str, content: object) -> None:
    assert _parent is not None
    with _sending, suppress(OSError):
        _parent.write(pickle.dumps((kind, content)))
        _parent.flush()
