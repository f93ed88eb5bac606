"""Numba kernels, and the cache that keeps them once they are compiled. `loader` gets them ready."""

import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import lower_builtin, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])

_ENGINES = Path(__file__).parent
_PACKAGE = "sirp_core.engines"
_IMPORT = re.compile(r"^from (sirp_core[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_COMMON: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_HOT: dict[str, Any] = _COMMON | {"_nrt": False, "fastmath": {"reassoc", "nsz", "nnan", "contract"}}
_INNER: dict[str, Any] = _HOT | {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """A hot function of compiled code. It allocates nothing, so it need not count references. Python runs it as it is.

    Numba takes each constant for a type of its own, and so would compile the function again, with all that it calls,
    for every constant that it is called with. Here a constant is typed as any other number is.
    """
    compiled = numba.njit(**_INNER)(function)

    @type_callable(function)
    def typer(context: Any) -> Any:
        @wraps(function)
        def signature(*arguments: Any) -> Any:
            return context.resolve_function_type(numba.typeof(compiled), tuple(map(_plain, arguments)), {})

        return signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_function(numba.typeof(compiled), signature)(builder, arguments)

    return function


def _plain(kind: Any) -> Any:
    return types.int64 if kind == types.int32 else types.unliteral(kind)


def entry_kernel(function: Function) -> Function:
    """A compiled function that Python calls. It releases the GIL, may allocate, and is cached with all it calls."""
    return _cached(function, _COMMON)


def hot_entry_kernel(function: Function) -> Function:
    """An `entry_kernel` that allocates nothing, and runs as fast as a `kernel`."""
    return _cached(function, _HOT)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    source = Path(inspect.getfile(function))
    config: Any = numba.config
    usual_folder = config.CACHE_DIR
    config.CACHE_DIR = str(cache_root() / fingerprint(source, _ENGINES.parents[1]))
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **options)(function))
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
def cache_root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    personal = Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME", "~/.cache")), "sirp")
    for folder in (_ENGINES / "__pycache__", personal):
        with suppress(OSError):
            if folder.is_absolute():
                folder.mkdir(parents=True, exist_ok=True)
                (folder / "writable").touch()  # Windows has no other way to tell.
                return folder
    return Path(tempfile.mkdtemp(prefix="sirp-"))
