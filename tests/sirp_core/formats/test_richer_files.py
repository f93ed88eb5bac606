import json
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import getitem

import numpy as np
import pytest

from sirp_core import Fleet, InvalidInputError, Plan, Product, Route, Stop, read_instance
from sirp_core.checker import check
from sirp_core.diagnosis.oddities import instance_warnings
from sirp_core.diagnosis.proofs import infeasibility_cause
from sirp_core.formats.instance_file import instance_from_json, instance_to_json
from sirp_core.formats.plan_file import plan_to_json
from sirp_core.model.axes import tables
from sirp_core.model.validation import validate
from tests.instances import network


def assert_survives(instance):
    again = instance_from_json(instance_to_json(instance))
    before, after = ({place: value for place, _, value in tables(one)} for one in (instance, again))
    for place in before.keys() - {"sites.holding_cost", "sites.shortage_cost", "visits.service_minutes"}:
        np.testing.assert_array_equal(after[place], before[place], place)
    for place in ("sites.holding_cost", "sites.shortage_cost"):
        np.testing.assert_array_equal(after[place][again.stocked], before[place][instance.stocked])
    np.testing.assert_array_equal(again.service_minutes, instance.service_minutes)


def test_what_is_left_out_means_what_the_model_says(rich):
    assert rich.stocked.tolist() == [[True, True], [False, True]]
    assert rich.opening_stock.tolist() == [[40, np.inf], [5, 5], [0, 4]]
    assert rich.sites.shortage_cost[0].tolist() == [9, np.inf]
    assert rich.open.tolist() == [[True, True], [True, False]]
    assert rich.service_minutes.tolist() == [5, 15]
    assert rich.travel_cost[2, 1] == np.inf


def test_every_field_survives_the_file(rich):
    assert_survives(rich)


def test_a_type_without_a_name_survives_the_file():
    plain = network(2)
    timed = replace(plain, fleet=Fleet(types=(replace(plain.vehicle_types[0], shift=(480.0, np.inf)),)))
    assert instance_from_json(instance_to_json(timed)).fleet.types[0].shift == (480, np.inf)


@pytest.mark.slow
def test_the_shared_cases_survive_their_files(shared):
    paths = sorted([*shared.glob("richer/*.json"), *shared.glob("benchmarks/routing/*.json")])
    assert paths
    for path in paths:
        assert_survives(read_instance(path))


def test_a_plain_plan_has_none_of_the_richer_fields():
    text = plan_to_json(Plan("feasible", routes=(Route(1, 1, (Stop("a", 2.0),)),)))
    assert json.loads(text)["routes"] == [{"period": 1, "vehicle": 1, "stops": [{"site": "a", "quantity": 2}]}]
    assert "retain" not in text


def put(document, path, value):
    reduce(getitem, path[:-1], document)[path[-1]] = value
    return document


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("sites", 0, "stock"), {"oill": 1}, "sites[0].stock: products does not list 'oill'; did you mean 'oil'"),
        (("sites", 0, "stock"), {"oil": -1}, "sites[0].stock.oil: Input should be greater"),
        (("sites", 1, "stock"), {"oil": 1}, "site 'b': has stock of 'oil', but does not stock it"),
        (("scenarios", 0, "demand", "oil", 1, 0), 2, "site 'b': has demand for 'oil', but does not stock it"),
        (("scenarios", 0, "demand", "oil", 1), [0], "scenarios[0].demand.oil[1]: has 1 values, not 2"),
        (("scenarios", 0, "demand"), [[1, 1], [1, 1]], "scenarios[0].demand: with products, this is an object"),
        (("products",), [], "is given by product, but the instance has no products"),
        (("products", 0, "size"), 0, "product 'oil': size must be above 0"),
        (("sites", 0, "min_stock"), 31, "site 'a': min_stock of 'oil' is above capacity"),
        (("sites", 0, "orders", 0, "period"), 3, "sites[0].orders[0]: period 3 is not from 1 to 2"),
        (("sites", 0, "max_stops"), 0, "site 'a': max_stops must be at least 1"),
        (("sites", 1, "vehicle_types"), ["vans"], "fleet.types does not list 'vans'; did you mean 'van'"),
        (("sites", 1, "windows", 0, "close"), 60, "site 'b': a window closes at minute 60, before it opens"),
        (("fleet", "vehicles"), 2, "types replaces vehicles"),
        (("fleet", "types", 1, "id"), "van", "fleet.types: the id 'van' is used twice"),
        (("fleet", "types", 0, "shift"), [900, 60], "fleet.types[0].shift: "),
        (("fleet", "types", 0, "max_trip"), 2, "did you mean 'max_trips'"),
        (("fleet", "types", 1, "available"), [1], "fleet.types[1].available: has 1 values for 2 periods"),
        (("fleet",), {"capacity": 9}, "fleet.vehicles: is missing"),
        (("travel_minutes",), None, "needs travel_minutes"),
        (("travel_minutes", 1, 2), None, "has no time for the road from 'a' to 'b'"),
        (("formulation",), "paper", "'paper' does not support products, retain_cost, fleet.types"),
    ],
)
def test_errors_name_the_place_and_the_cause(document, read, path, value, words):
    with pytest.raises(InvalidInputError) as error:
        read(put(document, path, value))
    assert words in str(error.value)


def test_any_one_wrong_value_is_refused_clearly_or_understood(document, read):
    def paths(part, path=()):
        for key in part if isinstance(part, dict) else range(len(part)) if isinstance(part, list) else ():
            yield (*path, key)
            yield from paths(part[key], (*path, key))

    understood = 0
    for path in paths(document):
        for value in (None, 0, [], {}):
            with suppress(InvalidInputError):
                instance = read(put(json.loads(json.dumps(document)), path, value))
                assert np.isfinite(check(instance, Plan("feasible")).costs.total)
                told = [infeasibility_cause(instance), *instance_warnings(instance)]
                assert "None" not in "".join(map(str, filter(None, told)))
                understood += 1
    assert understood > 100


def test_arrays_are_held_to_their_axes(rich):
    with pytest.raises(InvalidInputError, match=r"orders: has shape \(2, 2\), not \(2, 2, 2\)"):
        validate(replace(rich, visits=replace(rich.visits, orders=np.zeros((2, 2)))))
    with pytest.raises(InvalidInputError, match="sites by periods by products"):
        validate(replace(network(2), products=(Product("oil"),)))
