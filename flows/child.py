"""The inside of a child process. It imports no Prefect, so it starts quickly."""

import ctypes
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import IO, Any

_parent: IO[bytes] | None = None
_sending = threading.Lock()


def command(function: Callable[[], None]) -> list[str]:
    """The command that runs a module-level function in a new interpreter, on the same import path as this one."""
    module, name = function.__module__, function.__name__
    return [sys.executable, "-P", "-c", f"import sys; sys.path[:] = {sys.path!a}; import {module}; {module}.{name}()"]


def end_with_parent(last_words: Callable[[], None] = lambda: None) -> None:
    """Exit when standard input closes, as it does however the parent ends. Ctrl-C is left to the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        last_words()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def call_for_parent() -> None:
    """Read a call from standard input, and write its reports and its result to standard output."""
    global _parent
    _parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if sys.platform == "linux":
        # Compiled code that hangs may hold the interpreter, and only the kernel can end it then.
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)
    try:
        call = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError, KeyboardInterrupt):
        os._exit(1)
    end_with_parent()
    try:
        _prepare()
        _send("result", pickle.loads(call)())
    except Exception as error:
        error.add_note(traceback.format_exc())
        _send("error", error)
    os._exit(0)


def solve_and_report(instance: Any, **options: Any) -> Any:
    from sirp_core import solve

    return solve(instance, on_progress=lambda progress: _send("report", progress), **options)


def _prepare() -> None:
    """Compile the solver, if this is its first use, and keep that minute off the parent's clock."""
    ready = threading.Event()

    def beat() -> None:
        while not ready.wait(0.5):
            _send("preparing", None)

    threading.Thread(target=beat, daemon=True).start()
    from sirp_core.compiling import ensure_compiled, is_compiled

    if not is_compiled():
        _send("compiling", None)
    ensure_compiled()
    ready.set()


def _send(kind: str, content: object) -> None:
    assert _parent is not None
    with _sending:
        _parent.write(pickle.dumps((kind, content)))
        _parent.flush()
