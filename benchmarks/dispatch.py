"""The time of one dispatch on generated networks in which three stocks in ten are short.

python -m benchmarks.dispatch
"""

import time

import numpy as np

from sirp_core import Depot, Fleet, Instance, Product, Scenarios, Sites, Transshipment
from sirp_core.planning.dispatch import dispatch

SCENARIOS, PERIODS = 30, 7


def evening(sites: int, products: int, call_out: float) -> tuple[Instance, np.ndarray]:
    """A network, and its deliveries."""
    random = np.random.default_rng(0)
    places, mean = random.uniform(0, 60, (sites + 1, 2)), random.uniform(5, 50, (sites, products))
    days = np.where(
        random.random(mean.shape) < 0.3, random.uniform(0.3, 1, mean.shape), random.uniform(1, 4, mean.shape)
    )
    demand = random.poisson(mean[:, None], (SCENARIOS, sites, PERIODS, products)).astype(float)
    visited = (random.random((sites, PERIODS)) < 0.3) & (np.arange(PERIODS) > 0)
    prices = np.full(mean.shape, 0.02), np.full(mean.shape, 4.0)
    instance = Instance(
        Depot("D"),
        Sites(tuple(map(str, range(sites))), np.rint(mean * days), np.rint(5 * mean), *prices),
        Fleet(5, 5000.0),
        np.linalg.norm(places[:, None] - places, axis=2),
        Scenarios(demand, np.full(SCENARIOS, 1 / SCENARIOS)),
        Transshipment(0.02, fixed_cost=call_out),
        retain_cost=0.1,
        products=tuple(Product(str(number)) for number in range(products)),
    )
    return instance, np.rint(3 * mean[:, None] * visited[..., None])


def main() -> None:
    for sites, products in ((35, 3), (1000, 1), (200, 10)):
        for call_out in (0, 25):
            instance, deliveries = evening(sites, products, call_out)
            began = time.process_time()
            done = dispatch(instance, deliveries, instance.scenarios.demand[0, :, 0])
            taken = time.process_time() - began
            print(f"{sites} sites x {products}, call-out {call_out}: {done.call_outs} lanes used, {taken:.2f} s of CPU")


if __name__ == "__main__":
    main()
