"""Numba kernels: compiled on first use, then read from a cache."""

import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_ENGINES = Path(__file__).parent
_PACKAGE = "sirp_core.engines"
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
    usual_folder = config.CACHE_DIR
    config.CACHE_DIR = str(folder)
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_COMMON)(function))
    finally:
        config.CACHE_DIR = usual_folder


def fingerprint(source: Path, root: Path) -> str:
    """Of all that is compiled into a file's kernels: Numba itself watches only the one file.

    That is the text of the engines' files that it imports, however indirectly, and the numbers imported from others.
    """
    texts: dict[Path, str] = {}
    numbers: set[str] = set()
    waiting = [source]
    while waiting:
        path = waiting.pop()
        if path in texts or not path.is_file():
            continue
        texts[path] = path.read_text(encoding="utf-8")
        for module, listed in _IMPORT.findall(texts[path]):
            names = re.findall(r"\w+", listed)
            if module.startswith(_PACKAGE):
                stem = root.joinpath(*module.split("."))
                waiting += [stem.with_suffix(".py"), *(stem / f"{name}.py" for name in names)]
            else:
                values = {name: getattr(import_module(module), name, None) for name in names}
                numbers |= {f"{name}={value}" for name, value in values.items() if isinstance(value, int | float)}
    everything = [numba.__version__, *sorted(texts.values()), *sorted(numbers)]
    return hashlib.sha256("".join(everything).encode()).hexdigest()[:12]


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
