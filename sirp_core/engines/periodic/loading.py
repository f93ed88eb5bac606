"""Getting the compiled code ready, which takes a minute or two the first time and a moment after that."""

import threading
from functools import cache

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.compiling import CACHE_FOLDERS
from sirp_core.engines.periodic.bounds.decomposition import Decomposition
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.running import run
from sirp_core.engines.periodic.tree.master import load_listed_cuts
from sirp_core.model.instance import Depot, Fleet, Instance, Scenarios, Sites, Transshipment

_lock = threading.Lock()


def is_compiled() -> bool:
    return all(any(folder.glob("*/*.nbc")) for folder in CACHE_FOLDERS)


def ensure_compiled() -> None:
    """Load every kernel, compiling those that the cache lacks. A solve does this before its clock starts."""
    with _lock:
        _solve_a_toy()


@cache
def _solve_a_toy() -> None:
    """It calls every kernel."""
    ones, position = np.ones(4), np.array([0.0, 10.0, 11.0, 12.0, -5.0])
    toy = Instance(
        Depot("depot"),
        Sites(tuple("abcd"), ones, 5 * ones, ones / 10, 20 * ones),
        Fleet(2, 6.0),
        np.abs(position[:, None] - position),
        Scenarios(np.arange(16.0).reshape(2, 4, 2) % 3 + 1, ones[:2] / 2),
        Transshipment(0.5),
    )
    run(toy, Budget(1e8, work_limit=5.0), 0.02, 0, "l-shaped", 1)
    Decomposition(prepare(toy), Budget(1e8)).step(0.0)
    load_listed_cuts(prepare(toy))
