"""Numba kernels: compiled on first use, then read from a cache."""

import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_ENGINES = Path(__file__).parent
_IMPORT = re.compile(r"^from (sirp_core[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_COMMON: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_HOT: dict[str, Any] = _COMMON | {
    "_nrt": False,
    "no_cpython_wrapper": True,
    "fastmath": {"reassoc", "nsz", "nnan", "contract"},
}
CACHE_FOLDERS: set[Path] = set()
"""Those of the kernels that have been imported."""


def kernel(function: Function) -> Function:
    """A hot function that only compiled code calls. It allocates nothing, so it need not count references."""
    return cast(Function, numba.njit(**_HOT)(function))


def shared_kernel(function: Function) -> Function:
    """A rule that kernels and Python both use. Python runs it uncompiled."""
    return cast(Function, register_jitable(_nrt=False, error_model="numpy")(function))


def entry_kernel(function: Function) -> Function:
    """A compiled function that Python calls. It releases the GIL, may allocate, and is cached with all it calls."""
    source = Path(inspect.getfile(function))
    folder = _cache_root() / f"{source.stem}-{fingerprint(source, _ENGINES.parents[1])}"
    CACHE_FOLDERS.add(folder)
    config: Any = numba.config
    shared, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_COMMON)(function))
    finally:
        config.CACHE_DIR = shared


def fingerprint(source: Path, root: Path) -> str:
    """Of a file and all under `root` that it imports, however indirectly: Numba itself watches only the one file."""
    texts, waiting = dict[Path, str](), [source]
    while waiting:
        path = waiting.pop()
        if path not in texts and path.is_file():
            texts[path] = path.read_text(encoding="utf-8")
            for module, names in _IMPORT.findall(texts[path]):
                stem = root.joinpath(*module.split("."))
                waiting += [stem.with_suffix(".py"), *(stem / f"{name}.py" for name in re.findall(r"\w+", names))]
    return hashlib.sha256("".join([numba.__version__, *sorted(texts.values())]).encode()).hexdigest()[:12]


@cache
def _cache_root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    personal = Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME", "~/.cache")), "sirp")
    for folder in (_ENGINES / "__pycache__", personal):
        existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
        if folder.is_absolute() and existing.is_dir() and os.access(existing, os.W_OK):
            return folder
    return Path(tempfile.mkdtemp(prefix="sirp-"))
