"""Starting a process quickly. Most of that time is imports, and some of those are of no use to sirp."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

COLLECT_AFTER = 50_000
"""New objects between collections of garbage. At Python's 700, collecting is a fifth of the time that imports take."""


@contextmanager
def importing() -> Iterator[None]:
    """What imports make is never garbage, so no collection looks at it, the one at exit included."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def import_solver() -> None:
    """Once SciPy is there, Pyomo imports half of it in case it is wanted. SciPy loads on demand what is."""
    with importing():
        with _standing_in({name: ModuleType(name) for name in ("scipy.stats", "scipy.integrate")}):
            import scipy  # noqa: F401, I001
            import pyomo.environ  # noqa: F401
        import sirp_core.engines.periodic.loading  # noqa: F401


def import_pandera() -> None:
    """At its first validation it imports Dask's frames and Hypothesis, wherever they are installed."""
    with _standing_in({"dask.dataframe": None, "dask": None, "hypothesis": None}):
        import pandas as pd

        from schemas.validation import validated

        validated("dispatches", pd.DataFrame())


@contextmanager
def _standing_in(modules: dict[str, ModuleType | None]) -> Iterator[None]:
    """For those that have not been imported. With None, importing one fails."""
    absent = {name: module for name, module in modules.items() if name not in sys.modules}
    sys.modules.update(absent)  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in absent:
            del sys.modules[name]
