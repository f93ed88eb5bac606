"""What one attempt at a solve leaves for the next."""

import pickle
from dataclasses import dataclass, field
from uuid import uuid4

from flows.workers.runners import dask_worker
from sirp_core import Route


@dataclass(eq=False)
class Checkpoint:
    """On a cluster it is kept by the scheduler, and so outlives the worker."""

    key: str = field(default_factory=lambda: f"sirp-{uuid4()}")
    attempts: int = 0
    cost: float | None = None
    routes: tuple[Route, ...] | None = None

    def begin_attempt(self) -> None:
        if (worker := dask_worker()) and (saved := worker.client.get_metadata(self.key, None)):
            self.attempts, self.cost, self.routes = pickle.loads(saved)
        self.attempts += 1
        self._save()

    def offer(self, cost: float, routes: tuple[Route, ...]) -> None:
        if self.cost is None or cost < self.cost:
            self.cost, self.routes = cost, routes
            self._save()

    def clear(self) -> None:
        self.cost = self.routes = None
        self._save()

    def _save(self) -> None:
        if worker := dask_worker():
            worker.client.set_metadata(self.key, pickle.dumps((self.attempts, self.cost, self.routes)))
