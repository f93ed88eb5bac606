"""`refill_cost`: the price of the room that is left at the end."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.instances import split_into_products
from sirp_core import (
    Depot,
    Fleet,
    Instance,
    InvalidInputError,
    Scenarios,
    Sites,
    evaluate,
    read_instance,
    read_plan,
    solve,
    write_instance,
    write_plan,
)
from tests.instances import network, random_instance


def priced(instance, refill):
    return replace(instance, sites=replace(instance.sites, refill_cost=refill * np.ones(instance.sites.stock.shape)))


def one_site():
    sites = Sites(("A",), *np.array([[10.0], [100.0], [0.1], [9.0]]))
    scenarios = Scenarios(np.array([[[20.0]], [[40.0]]]), np.full(2, 0.5))
    return Instance(Depot("D"), sites, Fleet(1, 500), np.array([[0.0, 25.0], [25.0, 0.0]]), scenarios)


@pytest.mark.parametrize(("refill", "quantity", "charge"), [(0.05, 30, 0.05 * 90), (0.5, 90, 0.5 * 30)])
def test_a_stop_fills_the_site_if_holding_is_cheaper_than_refilling(refill, quantity, charge):
    plan = solve(priced(one_site(), refill), gap=0)
    assert (plan.status, plan.routes[0].load) == ("optimal", pytest.approx(quantity))
    assert plan.costs.refill == pytest.approx(charge)
    assert plan.objective == pytest.approx(50 + 0.1 * (quantity - 20) + charge)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_both_methods_find_the_same_optimum(seed):
    instance, random = replace(random_instance(seed, sites=3), formulation="expected"), np.random.default_rng(seed)
    instance = priced(replace(instance, retain_cost=0.5 if seed % 2 else None), random.uniform(0, 6, 3))
    tree, reference = (solve(instance, gap=1e-6, method=method, threads=1) for method in ("l-shaped", "extensive"))
    assert tree.status == reference.status != "feasible"
    assert tree.objective == pytest.approx(reference.objective, rel=1e-5)


def test_it_survives_the_files_and_holds_for_each_product(tmp_path):
    whole = priced(network(3, periods=2, scenarios=2), np.array([0.0, 1.0, 2.0]))
    write_instance(split_into_products(whole), tmp_path / "instance.json")
    instance = read_instance(tmp_path / "instance.json")
    write_plan(solve(instance, gap=1e-6, threads=1), tmp_path / "plan.json")
    plan = read_plan(tmp_path / "plan.json")
    assert plan.costs.refill == pytest.approx(evaluate(instance, plan).costs.refill)
    assert plan.objective == pytest.approx(solve(whole, gap=1e-6, threads=1).objective, rel=1e-5)


def test_the_papers_model_refuses_it():
    with pytest.raises(InvalidInputError, match="refill_cost"):
        solve(replace(priced(one_site(), 1.0), formulation="paper"))
