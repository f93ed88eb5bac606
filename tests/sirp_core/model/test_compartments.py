from itertools import product

import numpy as np
import pytest

from sirp_core import Depot, Fleet, Instance, Product, Route, Scenarios, Sites, Stop, VehicleType
from sirp_core.checker import route_violations
from sirp_core.model.compartments import Load, loading_list


def loaded(units, sizes, compartments):
    ones = np.ones((1, len(units)))
    instance = Instance(
        Depot("D"),
        Sites(("a",), ones, ones, ones, ones),
        Fleet(types=(VehicleType("tanker", 1, 1e6, compartments=tuple(compartments)),)),
        np.ones((2, 2)),
        Scenarios(ones[None, None], np.ones(1)),
        products=tuple(Product(f"p{p}", size) for p, size in enumerate(sizes)),
    )
    return instance, Route(1, 1, (Stop.of("a", instance.product_ids, units),))


def test_a_load_fits_exactly_when_brute_force_finds_an_assignment():
    random, fitted = np.random.default_rng(0), 0
    for _ in range(400):
        count, compartments = random.integers(1, 4), random.integers(2, 9, random.integers(1, 6))
        sizes = random.choice([0.5, 1, 2], count)
        units = np.round(random.dirichlet(np.ones(count)) * compartments.sum() * random.uniform(0.6, 1) / sizes)
        fits = any(
            (np.bincount(holds, compartments, count) >= units * sizes).all()
            for holds in product(range(count), repeat=len(compartments))
        )
        instance, route = loaded(units, sizes, compartments)
        loads, fitted = loading_list(instance, route), fitted + fits
        assert (route_violations(instance, [route]) == []) == fits
        for p, name in enumerate(instance.product_ids):
            assert sum(load.quantity for load in loads if load.product == name) == pytest.approx(units[p])
        if fits:
            assert len({load.compartment for load in loads}) == len(loads)
            assert all(
                load.quantity * sizes[int(load.product[1])] <= compartments[load.compartment - 1] for load in loads
            )
    assert 100 < fitted < 350


def test_units_stay_whole_in_their_compartments():
    assert loading_list(*loaded([35, 20], [2, 1], [53, 21, 26])) == (
        Load("p0", 26, 1),
        Load("p1", 20, 2),
        Load("p0", 9, 3),
    )


def test_a_shared_hold_has_no_compartments():
    assert loading_list(*loaded([3, 0, 4], [1, 1, 1], [])) == (Load("p0", 3), Load("p2", 4))
