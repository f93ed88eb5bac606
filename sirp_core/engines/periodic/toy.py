"""The engine's kernels in parts that are compiled apart. Each part calls its kernels once, on a toy."""

from functools import cache

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.loader import Part
from sirp_core.engines.periodic.bounds.lagrangian import Decomposition
from sirp_core.engines.periodic.parameters import Parameters
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.recourse.flows import FlowRecourse
from sirp_core.engines.periodic.search.annealer import Annealer
from sirp_core.engines.periodic.search.surrogate import surrogate
from sirp_core.engines.periodic.tree.cuts.pool import CutPool, empty_buffer
from sirp_core.engines.periodic.tree.lp import MasterLP
from sirp_core.engines.periodic.tree.master import MOST_LISTED_SITES, Master, build_master, list_duties
from sirp_core.model.instance import Depot, Fleet, Instance, Scenarios, Sites, Transshipment


def parts(sites: int) -> list[Part]:
    """For so many sites or more, the slowest to compile first."""
    listed = [listed_duties] if sites <= MOST_LISTED_SITES else []
    return [search, decomposition, tree, *listed, flows]


def search() -> None:
    problem = _problem()
    parameters = Parameters()
    Annealer(problem, surrogate(problem, parameters), parameters.search, np.random.SeedSequence(0)).build_at_random()


def flows() -> None:
    FlowRecourse(_problem()).solve(_problem().least)


def decomposition() -> None:
    lagrangian = Decomposition(_problem(), Budget(np.inf))
    lagrangian.step(0.0)
    lagrangian.bound()


def tree() -> None:
    budget = Budget(np.inf)
    master = build_master(_problem(), budget)
    MasterLP(master.matrices, master.optional, master.initial, budget).solve(np.inf)
    CutPool().broken(master.matrices.lower, 0.0, 1)
    _separate(master)


def listed_duties() -> None:
    budget = Budget(np.inf)
    _separate(build_master(_problem(), budget, list_duties(_problem(), budget)))


def _separate(master: Master) -> None:
    x = master.matrices.lower
    buffer = empty_buffer(len(x))
    master.routes.separate(x, 1.0, buffer)
    master.routes.separate_needs(master.balances[0], x, False, 0, buffer)


@cache
def _problem() -> Problem:
    ones = np.ones(4)
    position = np.array([0.0, 10.0, 11.0, 12.0, -5.0])
    toy = Instance(
        Depot("depot"),
        Sites(tuple("abcd"), ones, 5 * ones, ones / 10, 20 * ones),
        Fleet(2, 6.0),
        np.abs(position[:, None] - position),
        Scenarios(np.arange(16.0).reshape(2, 4, 2) % 3 + 1, ones[:2] / 2),
        Transshipment(0.5),
    )
    return prepare(toy.inner)
