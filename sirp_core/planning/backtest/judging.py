"""A plan's cost and fill rate on scenarios that it was not made for."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from sirp_core import evaluate
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance, Scenarios
from sirp_core.model.plan import Route, Stop
from sirp_core.model.prices import allowing_lost_sales
from sirp_core.model.routes import deliveries_of
from sirp_core.planning.backtest.outlooks import certain
from sirp_core.planning.stock.step import Storage, step

_FIRST_BATCH = 4
_BATCH_CELLS = 200_000


@dataclass(frozen=True)
class Estimate:
    """A mean, and its 95% confidence interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Judgement:
    cost: Estimate | None
    fill_rate: Estimate | None
    scenarios: int
    """How many there was time for."""
    unfollowable: float
    """The share of those in which the routes cannot be followed to the letter."""
    warnings: tuple[str, ...] = ()

    def metrics(self) -> dict[str, float]:
        figures = {"scenarios": float(self.scenarios), "unfollowable": self.unfollowable}
        for name, estimate in (("cost", self.cost), ("fill_rate", self.fill_rate)):
            if estimate:
                figures |= {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
        return {f"out_of_sample_{name}": value for name, value in figures.items()}


def judge(instance: Instance, routes: Sequence[Route], fresh: Scenarios, *, time_limit: float = 20.0) -> Judgement:
    """Price `routes` under the best recourse in each of `fresh`, independent and equally likely, while time lasts.

    A scenario in which they cannot be followed is not left out, which would flatter the plan. It is priced with the
    deliveries cut to what fits, and with forbidden lost sales at the price of last resort.
    """
    deadline = time.monotonic() + time_limit
    outcomes: list[tuple[float, float]] = []
    unfollowable, size = 0, _FIRST_BATCH
    while len(outcomes) < len(fresh) and (len(outcomes) < 2 or time.monotonic() < deadline):
        started = time.monotonic()
        batch = fresh.demand[len(outcomes) : len(outcomes) + size]
        priced = _price(instance, routes, batch)
        if priced is None and len(batch) > 1:
            size = max(1, len(batch) // 4)
            continue
        if priced is None:
            unfollowable += 1
            priced = _price(*_as_delivered(instance, routes, batch[0]), batch) or [(np.nan, np.nan)]
        else:
            affordable = 0.8 * (deadline - time.monotonic()) * len(batch) / max(time.monotonic() - started, 1e-6)
            growth = 1.5 if unfollowable else 8
            size = max(1, round(min(growth * size, affordable, _BATCH_CELLS // batch[0].size)))
        outcomes += priced

    count = len(outcomes)
    cost, lost = np.array(outcomes).reshape(count, 2).T
    demand = _by_scenario(fresh.demand[:count])
    warnings = []
    if unfollowable:
        warnings.append(
            f"in {unfollowable} of {count} fresh scenarios the plan cannot be followed to the letter: "
            "a delivery does not fit, or a site that may not run short does"
        )
    if count < 2 or np.isnan(cost).any():
        return Judgement(None, None, count, unfollowable / max(count, 1), tuple(warnings))
    # The fill rate is a ratio of two means, and varies as does this linear form of it.
    scale = demand.mean() or 1.0
    lost_share = lost.mean() / scale
    fill_rate = _estimate(1 - lost_share - (lost - lost_share * demand) / scale, most=1.0)
    return Judgement(_estimate(cost), fill_rate, count, unfollowable / count, tuple(warnings))


def _price(instance: Instance, routes: Sequence[Route], demand: Floats) -> list[tuple[float, float]] | None:
    """Each scenario's cost and lost sales, or None if the routes fail in any."""
    count = len(demand)
    scenarios = Scenarios(demand, np.full(count, 1 / count))
    if instance.formulation == "paper":
        # There the routes must cover the scenarios' mean, which has to stay the forecast that they were made for.
        slight = np.full(count, 1e-10)
        paths = np.concatenate([demand, instance.scenarios.mean[None]])
        scenarios = Scenarios(paths, np.append(slight, 1 - slight.sum()))
    evaluation = evaluate(replace(instance, scenarios=scenarios), routes)
    if not evaluation.feasible or evaluation.scenario_costs is None or evaluation.lost is None:
        return None
    return list(zip(evaluation.scenario_costs, _by_scenario(evaluation.lost), strict=True))[:count]


def _as_delivered(instance: Instance, routes: Sequence[Route], demand: Floats) -> tuple[Instance, list[Route]]:
    """What would happen on the ground: drivers leave only what was loaded and fits, and any site can run short."""
    visits = replace(instance.visits, min_delivery=0.0, orders=None)
    instance = replace(allowing_lost_sales(instance), scenarios=certain(demand), lot_size=None, visits=visits)
    planned, storage, stock = deliveries_of(instance, routes), Storage.of(instance), instance.opening_stock
    left = np.zeros(planned.shape)
    for t in range(instance.periods):
        done = step(storage, stock, planned[:, t], demand[:, t], supply=instance.supply[t])
        left[:, t], stock = done.delivered, done.closing
    share = instance.with_product_axis(np.divide(left, planned, out=left, where=planned > 0))

    def cut(stop: Stop, period: int) -> Stop:
        quantities = [stop.quantity_of(product) for product in instance.product_ids]
        return Stop.of(stop.site, instance.product_ids, share[instance.node_of[stop.site] - 1, period - 1] * quantities)

    return instance, [replace(route, stops=tuple(cut(stop, route.period) for stop in route.stops)) for route in routes]


def _by_scenario(table: Floats) -> Floats:
    return table.sum(axis=tuple(range(1, table.ndim)))


def _estimate(samples: Floats, most: float = np.inf) -> Estimate:
    mean = float(samples.mean())
    margin = float(stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples)))
    return Estimate(min(mean, most), max(mean - margin, 0.0), min(mean + margin, most))
