"""A made-up health district: 150 clinics, 11 products of which most sell rarely, and a fleet with little to spare.

python -m benchmarks.clinics [--time-limit 5] [--spare 0.1]
"""

import argparse

import numpy as np
from scipy.spatial.distance import cdist

from sirp_core import Depot, Fleet, Instance, Product, Scenarios, Sites, Transshipment, solve

CLINICS, PRODUCTS, TOWNS, VEHICLES, MONTHS, SCENARIOS = 150, 11, 25, 8, 4, 30
STOCKED = 0.8
"""The share of the products that a clinic keeps."""
DISPERSION = 2.0
"""The shape of the negative binomial distribution of a month's demand."""


def generated(spare: float, seed: int = 0) -> Instance:
    """The fleet carries the mean demand, and `spare` times that more."""
    random = np.random.default_rng(seed)
    towns = random.uniform(-250, 250, (TOWNS, 2))
    places = np.vstack([(0, -220), towns[random.integers(0, TOWNS, CLINICS)] + random.normal(0, 20, (CLINICS, 2))])
    stocked = random.random((CLINICS, PRODUCTS)) < STOCKED
    usual = stocked * random.lognormal(1.5, 1.3, PRODUCTS) * random.lognormal(0, 0.8, (CLINICS, 1))
    usual *= random.lognormal(0, 0.6, usual.shape)
    odds = DISPERSION / (DISPERSION + usual[:, None])
    demand = random.negative_binomial(DISPERSION, odds, (SCENARIOS, CLINICS, MONTHS, PRODUCTS)).astype(float)
    capacity = stocked * np.ceil(5 * usual + 5)
    stock = np.floor(capacity * random.uniform(0, 0.6, usual.shape))
    return Instance(
        Depot("store"),
        Sites(
            tuple(f"clinic {i}" for i in range(CLINICS)),
            stock,
            capacity,
            0.02 * stocked,
            5.0 + 0 * usual,
            stocked=stocked,
        ),
        Fleet(VEHICLES, np.ceil((1 + spare) * usual.sum() / VEHICLES), 100.0),
        1.3 * cdist(places, places),
        Scenarios(demand, np.full(SCENARIOS, 1 / SCENARIOS)),
        Transshipment(0.03),
        lot_size=1.0,
        retain_cost=1.0,
        products=tuple(Product(f"product {number}") for number in range(PRODUCTS)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spare", type=float, default=0.1)
    parser.add_argument("--time-limit", type=float, default=5)
    parser.add_argument("--work-limit", type=float)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    limits = {name: getattr(options, name) for name in ("time_limit", "work_limit", "threads")}
    plan = solve(generated(options.spare), **limits)
    print(plan.summary(), f"fill rate {plan.fill_rate:.1%}", plan.costs, sep="\n")


if __name__ == "__main__":
    main()
