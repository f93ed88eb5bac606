"""Getting an engine's kernels ready: from the cache, or else compiled side by side, each part in a process of its own.

Numba compiles on one core. A process that needs a part which another is compiling waits for that one.
"""

import gc
import logging
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from importlib import import_module
from itertools import zip_longest
from subprocess import DEVNULL, PIPE, Popen
from typing import Literal

from numba.core import event

from schemas.system import cores, locked, pipes_to_parent
from sirp_core.engines.compiling import cache_root

log = logging.getLogger("sirp.compiling")
Part = Callable[[], None]
"""A module's function that calls some entry kernels on a toy, with the types that a solve gives them."""

_PROGRESS_SECONDS = 10
_PROGRESS = "Compiling the solver, once, for about a minute: %.0f s so far, %d of %d parts done."
_COLLECT_AFTER = 100_000
"""New objects between collections of garbage. At Python's 700, collecting takes a tenth of the time."""
_loaded: set[Part] = set()


def load_engines(names: Iterable[Literal["periodic", "clock"]], sites: int = 0) -> float:
    """What they need for so many sites or more. Returns the seconds that went on compiling."""
    by_rank = zip_longest(*(import_module(f"{__package__}.{name}.toy").parts(sites) for name in names))
    return load(part for parts in by_rank for part in parts if part)


def load(parts: Iterable[Part]) -> float:
    """Likewise. The slowest part should come first."""
    missing = [part for part in parts if not _load_cached(part)]
    if not missing:
        return 0.0
    began = time.monotonic()
    pool = ThreadPoolExecutor(cores(), "sirp-compile")
    try:
        waiting = {pool.submit(_compile, part) for part in missing}
        while waiting:
            log.info(_PROGRESS, time.monotonic() - began, len(missing) - len(waiting), len(missing))
            _, waiting = wait(waiting, _PROGRESS_SECONDS)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    for part in missing:
        part()  # If its process failed, it is compiled here, where an error can be seen.
        _loaded.add(part)
    return time.monotonic() - began


class _NotCachedError(Exception):
    pass


class _Refusal(event.Listener):
    """Of all compiling in the thread that made it. Only Numba knows if its cache suits this processor."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: event.Event) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCachedError

    def on_end(self, _: event.Event) -> None:
        pass


def _load_cached(part: Part) -> bool:
    if part not in _loaded:
        try:
            with event.install_listener("numba:compile", _Refusal()):
                part()
        except _NotCachedError:
            return False
        _loaded.add(part)
    return True


def _compile(part: Part) -> None:
    with locked(cache_root() / f"{part.__module__}.{part.__name__}.lock"):
        if not _load_cached(part):
            with in_background(part) as process:
                process.wait()


@contextmanager
def in_background(call: Callable[[], object]) -> Iterator[Popen[bytes]]:
    """In a silent process with the same cache. It ends with this block at the latest, or with this process."""
    program = f"import sys; sys.path[:] = {sys.path!a}; import {__name__}; {__name__}.call_for_parent()"
    command = [sys.executable, "-P", "-c", program]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache_root())}
    with Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, env=environment) as process:
        assert process.stdin
        process.stdin.write(pickle.dumps(call))
        process.stdin.flush()
        yield process


def call_for_parent() -> None:
    """The inside of such a process."""
    gc.set_threshold(_COLLECT_AFTER)
    from_parent, _ = pipes_to_parent()
    call = pickle.load(from_parent)

    def end_with_parent() -> None:
        from_parent.read()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        call()
    finally:
        os._exit(0)  # An orderly exit would take a second to free what Numba has made.
