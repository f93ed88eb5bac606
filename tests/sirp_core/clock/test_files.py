import csv
import json
import re
import tarfile
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from benchmarks.tiny.drawing import drawn
from sirp_core import InvalidInputError, Retain, evaluate, read_instance, read_plan
from sirp_core.diagnosis.oddities import instance_warnings
from sirp_core.diagnosis.proofs import infeasibility_cause
from sirp_core.formats.instance_file import instance_from_json, instance_to_json
from sirp_core.formats.plan_file import plan_from_json, plan_to_json
from sirp_core.model.clock import clock_of

EXAMPLES = Path(__file__).parent / "examples"
READERS = (read_instance, ".json"), (read_plan, ".plan.json")


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.plan.json")), ids=lambda path: path.name)
def test_the_examples_cost_what_they_state(path):
    plan = read_plan(path)
    verdict = evaluate(read_instance(str(path).replace(".plan", "")), plan)
    assert verdict.feasible
    assert verdict.objective == pytest.approx(plan.objective)


@pytest.mark.slow
def test_other_peoples_plans_cost_what_they_published(shared, tmp_path):
    folder = shared / "benchmarks" / "industrial"
    with tarfile.open(folder / "instances.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    rows = csv.DictReader((folder / "best_known.csv").read_text().splitlines())
    published = {row["instance"]: float(row["plan_costs"]) for row in rows if row["plan_costs"]}
    assert published
    for name, cost in published.items():
        verdict = evaluate(*(read(next(tmp_path.rglob(name + end))) for read, end in READERS))
        assert (verdict.violations, verdict.objective) == ((), pytest.approx(cost))


def assert_survives(instance):
    text = instance_to_json(instance)
    again = instance_from_json(text)
    assert instance_to_json(again) == text
    before, after = (vars(clock_of(one.inner)) for one in (instance, again))
    np.testing.assert_equal(*(clock | {"orders": vars(clock["orders"])} for clock in (before, after)))


def test_every_field_survives_the_file(document, read):
    document |= {"now": 30, "capacity_at": "close", "minimise": "cost_per_unit", "min_delivery": 2}
    document["transshipment"] = {"rate": 1, "minute": 400, "lanes": [["port", "a"]]}
    document["fleet"]["loads"] = {"oil": [0, 0, 1], "gas": [0, 0, 2]}
    assert_survives(instance := read(document))
    written = json.loads(instance_to_json(instance))
    assert written["drivers"] == document["drivers"]
    assert written["fleet"]["absences"] == document["fleet"]["absences"]
    for name in ("now", "capacity_at", "minimise", "steps"):
        assert written[name] == document[name]


def test_drawn_instances_survive_their_files():
    for seed in range(40):
        assert_survives(drawn(seed))


def test_a_plan_survives_its_file(plan):
    plan["duties"][0]["locked"] = True
    plan["duties"][1]["stops"][0] |= {"locked": True, "overnight": True}
    read = replace(plan_from_json(json.dumps(plan)), retains=(Retain(1, 1, "a", 2.0, "oil", 2, "port"),))
    assert read.duties[0].locked
    assert plan_from_json(plan_to_json(read)) == read
    assert json.loads(plan_to_json(plan_from_json('{"duties": []}')))["duties"] == []


def test_windows_are_joined_across_periods_and_cut_by_closed_ones(document, read):
    document["sites"][0] |= {"windows": [{"open": 1200, "close": 1500}, {"open": 0, "close": 120}]}
    document["sites"][2] |= {"windows": [{"open": 1200, "close": 1500}], "closed": [2]}
    windows = [np.round(spans).tolist() for spans in clock_of(read(document)).windows]
    assert windows[1:4] == [[[0, 120], [1200, 1560], [2640, 2880]], [[500, 800]], [[1200, 1440]]]


def test_a_field_of_the_clock_asks_for_it_even_at_its_default(read):
    document = json.loads((EXAMPLES / "dry-before-the-truck.json").read_text())
    document["periods"] = document.pop("steps")
    assert not read(document).by_clock
    assert read(document | {"minimise": "cost"}).by_clock
    assert read(document | {"depot": {"id": "D", "loads": True}}).by_clock


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["steps"], 0, "0 steps in a period: an instance has from 1 to 1,440"),
        (["steps"], 3, "demand.oil[0]: has 8 values, not 6"),
        (["depots"], [{"id": n} for n in range(100)], "101 depots: an instance has from 1 to 100"),
        (["drivers"], [{"id": n} for n in range(1001)], "1,001 drivers: an instance has from 0 to 1,000"),
        (["depots", 0, "id"], "a", "the id 'a' is used twice"),
        (["drivers", 1, "id"], "ann", "drivers: the id 'ann' is used twice"),
        (["fleet"], {"vehicles": 1, "capacity": 9}, "fleet.types: is missing; with steps the instance goes by"),
        (["formulation"], "paper", "'paper' does not support steps, loads, "),
        (["minimise"], "time", "minimise: Input should be 'cost' or 'cost_per_unit'"),
        (["transshipment"], {"rate": 1, "minute": 1440}, "transshipment.minute: 1440 is not a minute of the day"),
        (["fleet", "types", 1, "home"], "a", "fleet.types[1].home: there is no depot 'a'"),
        (["fleet", "types", 1, "load"], 11, "fleet.types[1].load: its size, 33, is more than the vehicle holds"),
        (["fleet", "absences", 0, "vehicle"], 4, "fleet.absences[0]: there is no vehicle 4"),
        (["fleet", "absences", 0, "until"], 5, "fleet.absences[0]: ends at minute 5, before it begins"),
        (["drivers", 1, "vehicle_types"], ["car"], "driver 'bob': has the vehicle type 'car', which"),
        (["drivers", 0, "shifts", 0, "close"], 60, "driver 'ann': a window closes at minute 60, before it opens"),
        (["drivers", 0, "break", "after"], 0, "driver 'ann': break.after must be above 0"),
        (["depots", 0, "windows", 0, "periods"], [3], "depots[0].windows[0].periods: period 3 is not from 1 to 2"),
        (["sites", 1, "only_orders"], False, "sites[1].stock: Field required"),
        (["sites", 1, "orders", 0, "close"], 5, "site 'b': an order for period 1 closes at minute 5"),
        (["sites", 1, "orders", 0, "at_most"], 5, "site 'b': an order for period 1 has an at_most below"),
    ],
)
def test_errors_name_the_place_and_the_cause(document, read, path, value, message):
    part = document
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    with pytest.raises(InvalidInputError, match=re.escape(message)):
        read(document)


def test_too_many_figures_are_refused_before_any_table_is_made(document, read):
    document |= {"periods": 366, "steps": 1440, "scenarios": document["scenarios"] * 10}
    with pytest.raises(InvalidInputError, match=r"demand figures \(.* x steps\)"):
        read(document)


def test_evaluate_lists_duties_with_their_times(sirp):
    files = (EXAMPLES / f"break-on-a-long-leg{end}" for _, end in READERS)
    status, printed = sirp("evaluate", *files, "--routes")
    assert status == 0
    assert printed.splitlines()[0] == "feasible: expected cost 1145.0000"
    assert printed.splitlines()[-4:] == [
        "duty 1, vehicle 1 (truck), driver day: leaves 06:30, back 18:00",
        "  06:30 D: load 120",
        "  12:15 A: 120, after 1 break",
        "  18:00 D: home, after 1 break",
    ]


def with_one_wrong_value(whole, values):
    def paths(part, path=()):
        for key in part if isinstance(part, dict) else range(min(len(part), 2)) if isinstance(part, list) else ():
            yield (*path, key)
            yield from paths(part[key], (*path, key))

    for (*way, last), value in product(paths(whole), values):
        part = changed = json.loads(json.dumps(whole))
        for key in way:
            part = part[key]
        part[last] = value
        yield json.dumps(changed)


@pytest.mark.filterwarnings("error")
def test_any_one_wrong_value_is_refused_clearly_or_judged(document, plan):
    document |= {"transshipment": {"rate": 1, "minute": 5}, "retain_cost": 1, "now": 0}
    values = (None, 0, [], {}, 1e15)
    pairs = [(text, json.dumps(plan)) for text in with_one_wrong_value(document, values)]
    pairs += [(json.dumps(document), text) for text in with_one_wrong_value(plan, values)]
    judged = 0
    for instance, duties in pairs:
        with suppress(InvalidInputError):
            instance = instance_from_json(instance)
            verdict = evaluate(instance, plan_from_json(duties))
            assert verdict.violations or np.isfinite(verdict.objective)
            told = [infeasibility_cause(instance), *instance_warnings(instance), *verdict.violations]
            assert "None" not in "".join(map(str, filter(None, told)))
            judged += 1
    assert judged > 200
