import numpy as np
import pytest

from schemas.errors import InputError
from sirp_core.planning.input_checks import SELLS_TOO_MUCH, UNLIMITED_DEPOT
from sirp_core.planning.network.fitting import fit
from sirp_core.planning.region import region_problem
from tests.regions import network_of, varied
from tests.workspaces import START, hard_sites


def kinds(network):
    return [
        notice.kind
        for notice in region_problem(network, START, fit(network, START, 3), network.settings.solver).notices
    ]


def selling(network, factors):
    demand = network.records.demand
    return {
        "demand": demand.assign(quantity=demand["quantity"] * np.array(factors)[network.node_of(demand["site_id"]) - 1])
    }


@pytest.mark.parametrize("period", ["day", "week"])
@pytest.mark.parametrize("factors", [(1000, 1000, 1000), (1, 100, 1)])
def test_demand_in_another_unit_than_capacity_stops_the_run(plain, factors, period):
    with pytest.raises(InputError, match=r"7 is forecast to sell .* a day, and has a capacity of 60.*different units"):
        kinds(varied(plain, records=selling(plain, factors), plan={"period": period}))


def test_a_minor_site_with_an_absurd_capacity_is_named_and_the_rest_is_planned(plain):
    figures = {"capacity": [np.nan, 1, 600, 600], "stock": [np.nan, 1, 0, 0]}
    assert kinds(varied(plain, None, selling(plain, (1, 10, 10)), figures)) == [SELLS_TOO_MUCH]


def test_stock_in_another_unit_stops_the_run(plain):
    with pytest.raises(InputError, match=r"007 opens with 4,000, and has a capacity of 60 \(and likewise 7\)"):
        kinds(varied(plain, figures={"stock": [np.nan, 4000, 6000, 30]}))


def test_vehicles_in_another_unit_stop_the_run(plain):
    with pytest.raises(InputError, match=r"carries 0\.2 a day.*fleet\.capacity"):
        kinds(varied(plain, fleet={"capacity": 0.1}))


def test_what_is_merely_tight_or_is_meant_is_planned(plain):
    assert kinds(varied(plain, records=selling(plain, (20, 20, 20)))) == []
    assert kinds(varied(plain, {"max_stops": 9}, selling(plain, (50, 50, 50)))) == []
    assert kinds(varied(plain, plan={"period": "week"}, figures={"capacity": [np.nan, 10, 10, 10]})) == []
    assert kinds(varied(plain, scenarios={"uplift": 50})) == []
    assert kinds(varied(plain, fleet={"vehicles": 0})) == []


def test_one_vehicle_of_a_large_fleet_is_too_few_and_not_in_another_unit(tmp_path):
    network = network_of(tmp_path, hard_sites(count=80), fleet={"vehicles": 1, "capacity": 14})
    assert kinds(network) == []


def test_in_the_papers_model_a_site_may_sell_many_times_what_it_holds(plain):
    assert kinds(varied(plain, records=selling(plain, (50, 50, 50)), plan={"formulation": "paper"})) == []


def test_supply_at_an_unlimited_depot_is_named(plain):
    assert kinds(varied(plain, figures={"supply": [50, 0, 0, 0]})) == [UNLIMITED_DEPOT]
