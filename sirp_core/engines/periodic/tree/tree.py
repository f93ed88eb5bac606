"""The open nodes, and the turns in which workers take them.

Workers meet only between turns, and a turn is measured in work. So the tree does not depend on the threads' timing.
"""

import heapq
import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sirp_core.engines.budget import Budget, OutOfTimeError
from sirp_core.engines.periodic.formulation.duties import DutyChoice
from sirp_core.engines.periodic.incumbent import Incumbent
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.pricing import Pricer
from sirp_core.engines.periodic.tree.master import build_master
from sirp_core.engines.periodic.tree.worker import Node, PseudoCosts, Worker
from sirp_core.engines.rows import stack

_BATCH = 20
"""The most open nodes that a worker takes into a turn."""
_MOST_WARM_STARTS = 10_000
"""Open nodes beyond these forget their LP, to bound the memory."""


class Tree:
    def __init__(self, pricer: Pricer, incumbent: Incumbent, budget: Budget, duties: DutyChoice | None = None) -> None:
        self._pricer = pricer
        self._incumbent = incumbent
        self._budget = budget
        self.master = build_master(pricer.problem, budget, duties)
        self._workers: list[Worker] = []
        self._batches: list[list[Node]] = []
        self._order = itertools.count()
        self._open = [(-np.inf, next(self._order), Node(-np.inf))]
        """A heap, with the least bound first."""
        self._pseudo_costs = PseudoCosts(len(self.master.matrices.cost))

    @property
    def open_nodes(self) -> int:
        return len(self._open)

    @property
    def has_branched(self) -> bool:
        return not self._open or bool(self._open[0][2].branches)

    @property
    def mean_gap(self) -> float:
        """Over the whole tree, of which each branch takes half. Unlike the worst, it falls with every dive."""
        nodes = [node for _, _, node in self._open]
        shares = 0.5 ** np.array([len(node.branches) for node in nodes])
        return float(shares @ self._incumbent.gaps(np.array([node.bound for node in nodes])))

    @property
    def is_conclusive(self) -> bool:
        """Every node has been dealt with, and under all the rules."""
        exact = self.master.routes.exact and not self.master.problem.recourse.call_out
        return exact and not (self._open or self.counts["abandoned_nodes"])

    @property
    def counts(self) -> Counter[str]:
        return sum((worker.counts for worker in self._workers), Counter())

    def assign(self, threads: int, work: float, most_work: float) -> list[Callable[[], float]]:
        """Start a turn: jobs that can run side by side, each returning its work. `gather` must follow.

        A job takes no new node after `work`, and breaks off the one under way at `most_work`.
        """
        threads = min(threads, len(self._open))
        while len(self._workers) < threads:
            self._workers.append(Worker(self.master, self._pricer, self._budget.share(), self._incumbent.cutoff))
            if len(self._workers) > 1:
                self._workers[-1].pool.add(self._workers[0].pool.rows)
        self._batches = [[] for _ in range(threads)]
        for number in range(min(len(self._open), _BATCH * threads)):
            self._batches[number % threads].insert(0, heapq.heappop(self._open)[2])
        for worker in self._workers:
            worker.cutoff = self._incumbent.cutoff(self._incumbent.cost)
            worker.budget.work_limit = worker.budget.work + most_work
            worker.pseudo_costs.totals = self._pseudo_costs.totals.copy()
        return [
            partial(_dive, worker, batch, work) for worker, batch in zip(self._workers, self._batches, strict=False)
        ]

    def gather(self) -> list[Schedule]:
        """End a turn: pool what the workers learned, and report plans and the bound. Returns their hints."""
        for node in itertools.chain(*self._batches):
            light = node if len(self._open) < _MOST_WARM_STARTS else replace(node, warm_start=None)
            heapq.heappush(self._open, (node.bound, next(self._order), light))
        self._batches = []
        known = self._pseudo_costs.totals
        self._pseudo_costs.totals = known + sum(worker.pseudo_costs.totals - known for worker in self._workers)
        hints = [worker.hint for worker in self._workers if worker.hint]
        for worker in self._workers:
            self._incumbent.offer(worker.found)
            for other in self._workers:
                if other is not worker:
                    other.pool.add(stack(worker.new_cuts))
            worker.found = worker.hint = None
            worker.new_cuts = []
        least_pruned = min(worker.least_pruned for worker in self._workers)
        least_open = self._open[0][0] if self._open else np.inf
        self._incumbent.raise_bound(min(least_pruned, least_open))
        return hints


def _dive(worker: Worker, batch: list[Node], work: float) -> float:
    """Depth first, because a node's LP is then close to the last one solved."""
    began = worker.budget.work
    while batch and worker.budget.work < began + work:
        node = batch.pop()
        try:
            batch += worker.solve(node)
        except OutOfTimeError:
            batch.append(Node(worker.bound, node.branches, node.fixed))
            break
    return worker.budget.work - began
