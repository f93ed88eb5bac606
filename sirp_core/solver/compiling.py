"""Numba kernels: compiled on first use, then read from a cache."""

import hashlib
import inspect
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.Lock()
_folders: set[Path] = set()


def kernel(function: Function) -> Function:
    """A hot function that only compiled code calls. It allocates nothing, so it need not count references."""
    fastmath = {"reassoc", "nsz", "nnan", "contract"}
    return _compile(function, _nrt=False, no_cpython_wrapper=True, fastmath=fastmath)


def entry_kernel(function: Function) -> Function:
    """A compiled function that Python calls. It releases the GIL, may allocate, and is cached with all it calls."""
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    _folders.add(folder)
    config: Any = numba.config
    shared, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return _compile(function, cache=True, nogil=True)
    finally:
        config.CACHE_DIR = shared


def _compile(function: Function, **options: Any) -> Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


@cache
def _cache_folder(package: Path) -> Path:
    """Numba misses a change to a kernel's callees in other files, so the folder is named for all of a package's."""
    sources = (path.read_bytes() for path in sorted(package.glob("*.py")))
    digest = hashlib.sha256(b"".join(text for text in sources if b"kernel\n" in text or b"(NamedTuple)" in text))
    digest.update(numba.__version__.encode())
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        root = Path(chosen)
    elif os.access(package, os.W_OK):
        root = package / "__pycache__"
    else:
        root = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache")).expanduser() / "sirp"
    return root / f"{package.name}-{digest.hexdigest()[:12]}"


def is_compiled() -> bool:
    """Whether the cache is filled, so that `ensure_compiled` takes a moment rather than a minute."""
    import sirp_core.solver.running  # noqa: F401 - declares every kernel

    return all(any(folder.glob("*/*.nbc")) for folder in _folders)


def ensure_compiled() -> None:
    """Load every kernel, compiling those that the cache lacks. A solve does this before its clock starts."""
    with _lock:
        _load()


@cache
def _load() -> None:
    from sirp_core.solver.running import warm_up

    warm_up()
