import json
import math
from collections import Counter
from contextlib import suppress
from functools import reduce
from operator import getitem

import numpy as np
import pytest

from sirp_core import InvalidInputError, evaluate, read_instance, read_plan, solve, write_instance, write_plan
from sirp_core.checker import check
from sirp_core.formats.dimacs import instance_from_dimacs
from sirp_core.formats.instance_file import instance_from_json, instance_to_json
from sirp_core.formats.plan_file import plan_from_json, plan_to_json
from tests.instances import network, random_instance

EXAMPLE = """{"format": "sirp-instance/1", "periods": 2,
 "depot": {"id": "D", "x": 0, "y": 0, "stock": 500, "holding_cost": 0.03, "supply": [100, 100]},
 "sites": [{"id": "007", "x": 1.5, "y": 2, "stock": 20, "capacity": 90, "holding_cost": 0.2, "pinned": [2]}],
 "fleet": {"vehicles": 1, "capacity": 150},
 "transshipment": {"rate": 0.05, "return_rate": null, "lanes": [["D", "007"]]},
 "scenarios": [{"probability": 0.6, "demand": [[30, 30]]}, {"probability": 0.4, "demand": [[45, 20]]}]}"""
PLAN = '{"routes": [{"period": 2, "vehicle": 1, "stops": [{"site": "007", "quantity": 55}]}], "objective": 1}'
DIMACS = "3 2 100 1\n0 0 0 50 20 0.03\n1 3 4 10 30 2 10 0.02\n2 -6 8 5 20 0 5 0.01\n"


def test_distances_round_half_up():
    assert instance_from_json(EXAMPLE).travel_cost[0, 1] == 3


@pytest.mark.parametrize("seed", range(25))
def test_an_instance_survives_its_file(seed, tmp_path):
    instance = random_instance(seed)
    write_instance(instance, tmp_path / "a.json")
    again = read_instance(tmp_path / "a.json")
    assert json.loads(instance_to_json(again)) == json.loads(instance_to_json(instance))
    for table in ("travel_cost", "lane_cost", "open", "pinned", "least_delivery", "reserve", "supply", "available"):
        assert np.array_equal(getattr(again, table), getattr(instance, table))
    assert again.fleet.max_route_minutes == instance.fleet.max_route_minutes


@pytest.mark.slow
def test_a_plan_survives_its_file(tmp_path):
    plan = solve(network(3))
    write_plan(plan, tmp_path / "plan.json")
    assert plan.transshipments
    assert read_plan(tmp_path / "plan.json") == plan


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_dimacs_as_editors_save_it(encoding, end, tmp_path):
    (tmp_path / "a.dat").write_bytes((DIMACS + "\n").replace("\n", end).encode(encoding))
    instance = read_instance(tmp_path / "a.dat")
    assert instance.travel_cost[0].tolist() == [0, 5, 10]
    assert instance.reserve.tolist() == [2, 0]
    assert instance.scenarios.demand.tolist() == [[[10, 10], [5, 5]]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (EXAMPLE.replace("instance/1", "instance/2"), "format: "),
        (
            EXAMPLE.replace('"capacity": 90', '"capacty": 90'),
            "sites[0].capacty: unknown field; did you mean 'capacity'",
        ),
        (EXAMPLE.replace('"stock": 20', '"stock": -2'), "sites[0].stock: "),
        (EXAMPLE.replace("[45, 20]", "[45, NaN]"), "scenarios[1].demand[0][1]: "),
        (EXAMPLE.replace("[45, 20]", "[45]"), "scenarios[1].demand[0]: has 1 values, not 2"),
        (EXAMPLE.replace("0.6", "0.5"), "add up to 0.9"),
        (EXAMPLE.replace('["D", "007"]', '["D", "7"]'), "no site '7'"),
        (EXAMPLE.replace('"id": "D"', '"id": "007"').replace('"D"', '"007"'), "'007' is used twice"),
        (EXAMPLE.replace("[2]", "[3]"), "sites[0].pinned: period 3"),
        (EXAMPLE.replace('"periods": 2', '"periods": 100000000'), "from 1 to 366"),
        (EXAMPLE[:-30], "line 6"),
        ('{"name": ' + "[" * 100_000, "recursion limit"),
        ("", "is empty"),
        (DIMACS.replace("10 30", "10 x"), "line 3: max is 'x'"),
        (DIMACS.replace("3 2 100", "4 2 100"), "announces 4 nodes, but 3 follow"),
        (DIMACS.replace("3 2 100", "3000000000 2 100"), "from 1 to 5,000"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_name_the_file_the_place_and_the_cause(text, words, tmp_path):
    (tmp_path / "bad").write_text(text)
    with pytest.raises(InvalidInputError) as error:
        read_instance(tmp_path / "bad")
    assert str(error.value).startswith(f"{tmp_path / 'bad'}: ")
    assert words in str(error.value)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(2**31)
    with pytest.raises(InvalidInputError, match="larger than the limit"):
        read_instance(tmp_path / "huge.json")


def with_one_value_changed(text):
    """Every place in the document, with each of some awkward values."""

    def paths(part, path=()):
        for key in part if isinstance(part, dict) else range(len(part)) if isinstance(part, list) else ():
            yield (*path, key)
            yield from paths(part[key], (*path, key))

    for *path, key in paths(json.loads(text)):
        for value in (None, True, 0, 1, -1, 1e-300, 1e15, 1e300, math.nan, "", "007", [], [1], {}, {"a": 1}):
            document = json.loads(text)
            reduce(getitem, path, document)[key] = value
            yield json.dumps(document)


def accepted(parse, texts):
    """What is read. Anything else must be refused clearly."""
    found = []
    for text in texts:
        with suppress(InvalidInputError):
            found.append(parse(text))
    return found


@pytest.mark.slow
def test_a_changed_instance_is_refused_clearly_or_solved():
    instances = accepted(instance_from_json, with_one_value_changed(EXAMPLE))
    plans = [solve(instance, work_limit=0.05, threads=1) for instance in instances]
    for instance, plan in zip(instances, plans, strict=True):
        assert plan_from_json(plan_to_json(plan)) == plan
        assert plan.reason if plan.objective is None else check(instance, plan).feasible
    statuses = Counter(plan.status for plan in plans)
    assert statuses["optimal"] > 60
    assert statuses["infeasible"] > 2


def test_a_changed_plan_is_refused_clearly_or_judged():
    instance = instance_from_json(EXAMPLE)
    verdicts = [evaluate(instance, plan) for plan in accepted(plan_from_json, with_one_value_changed(PLAN))]
    assert all(verdict.violations or verdict.costs.total > 0 for verdict in verdicts)
    feasible = Counter(verdict.feasible for verdict in verdicts)
    assert min(feasible[True], feasible[False]) > 10


def test_changed_dimacs_is_refused_clearly_or_read():
    inserts = ("", "7", " ", "\n", ".", "-", "e9", "nan", "inf", "\0", "é")
    texts = [DIMACS[:at] + new + DIMACS[at + cut :] for at in range(len(DIMACS)) for cut in (0, 2) for new in inserts]
    instances = accepted(lambda text: instance_from_dimacs(text, "x"), texts)
    assert all(instance.site_count == 2 and np.isfinite(instance.travel_cost).all() for instance in instances)
    assert 200 < len(instances) < len(texts) / 2
