"""The readers of whole files. Each function asserts what must hold of a value, and says what kind of value it got."""

import json
from functools import cache
from pathlib import Path

import pandas as pd

import sirp_core
from schemas.settings.file import read_settings
from schemas.settings.reading import ReadingOptions
from sirp_core.checker import check
from sirp_core.formats.instance_file import instance_from_json, instance_to_json
from sirp_core.formats.plan_file import plan_from_json, plan_to_json
from warehouse.reading import read_input

_PROJECT = Path(__file__).parents[2]
_EXAMPLES = _PROJECT / "tests" / "sirp_core" / "engines"
_CLOCK_EXAMPLES = _PROJECT / "tests" / "sirp_core" / "clock" / "examples"
_CLOCK_NAMES = sorted(path.name.removesuffix(".plan.json") for path in _CLOCK_EXAMPLES.glob("*.plan.json"))
_SITES = pd.DataFrame({"site_id": ["D", "A", "B"], "kind": ["depot", "site", "site"]})


def _clock_example(name: str) -> dict[str, object]:
    return json.loads((_CLOCK_EXAMPLES / f"{name}.json").read_text())


FILE = Path("fuzzed")
"""In the current folder."""
INSTANCES = tuple(path.read_text() for path in sorted(_EXAMPLES.glob("*/*0[1-3].json")))
CLOCK_INSTANCES = tuple(json.dumps(_clock_example(name) | {"name": name}) for name in _CLOCK_NAMES)
CLOCK_PLANS = tuple(json.dumps(_clock_example(f"{name}.plan") | {"instance": name}) for name in _CLOCK_NAMES)
DIMACS = ("3 2 100 1\n0 5.0 5.0 300 40 0.03\n1 10.0 2.5 20 60 0 20 0.02\n2 -4.0 9.0 10 30 5 10 0.3\n",)
SETTINGS = (
    *(path.read_text(encoding="utf-8") for path in sorted(_PROJECT.glob("sirp_ui/templates/files/*demo.toml"))),
    '[fleet]\nvehicles = 1\ncapacity = 9\ndays_off = ["sun", 2024-12-25]\n[fleet.types.van]\nshift = "05:00-14:00"\n'
    '[schedule]\ntimezone = "Europe/Athens"\ndaily = { cron = "0 5 * * 2-6" }\n[reading]\nencoding = "cp1250"\n',
    '[fleet]\nvehicles = 1\ncapacity = 9\nhome = "Y"\n[drivers]\nbreak_after_hours = 4.5\n[connections]\n'
    'erp = { url = "sqlite:///erp.db" }\n[data]\nsites = { connection = "erp", table = "shops" }\n'
    'levels = "s3://gauges/*.parquet"\n[[publish]]\nconnection = "erp"\ntables = ["runs"]\n',
)
TABLES = (
    "demand\ndate;site;qty\n13/01/2024;A;1.234,5\n14/01/2024;B;(2)\n15/01/2024;A;3 kg\n",
    "demand\nYear,Month,A,B\n2024,Jan,1,2\n2024,2,3,\n",
    "stock\ndate,time,site,qty\n2024-01-13,14:30,A,1\n2024-01-13,2:30 pm,A,2\n2024-W03,,B,3\n",
    "levels\ndate,site,qty\n2024-01-13T06:00:00,A,9\n45305.75,A,2\n",
    "orders\ndate,site,qty,from,until,at_most\n2024-01-13,A,9,8am,12:00Z,10\n2024-01-13,B,2,22:00,02:00,\n",
    "drivers\ndriver,shift,cost_per_hour,rest_hours\nAnn,mon-fri 05:00-15:00,31.5,11 h\nAnn,sat 6-14,,\n",
    "absences\ndriver,vehicle,from,until\nAnn,,13/01/2024,14/01/2024\n,2,2024-01-13 12:00,2024-01-14T00:00:00Z\n",
    "regressors\ndate,name,value,site\n2024-01-13,temperature,-4.5 °C,A\n2024-01-13 06:00,price,2,\n",
    "distances\nfrom,to,km,minutes\nD,A,1.5,2\nA,D,no road,\n",
    "scenarios\nscenario,probability,date,site,qty\n1,50%,2024-01-13,A,1\n2,50%,2024-01-13,A,2\n",
    "sites\nid;kind;coordinates;capacity;stock;holding_cost;shortage_cost;hours;closed_days;max_stops\n"
    "D;depot;45.7, 4.8;;;;;;;\nA;site;45°45'N 4°49'E;9;1;1;1;mon-fri 8am-5pm;sun;2\nB;site;45.2 4.7;9;1;1;;24/7;;\n",
    "sites\nid,kind,lat,lon,capacity,stock,holding_cost,shortage_cost,vehicles,service_minutes\n"
    "D,depot,45,7,,,,,2,\nA,site,45.1,7,9,1,1,1,,5 min\nB,site,45.2,7.1,9,1,1,,,\n",
)
"""The first line names the input."""


def instance(text: str) -> str:
    written = instance_to_json(sirp_core.read_instance(_saved(text)))
    assert instance_to_json(instance_from_json(written)) == written, "it changes when written and read again"
    return " ".join(json.loads(written))


def plans() -> list[str]:
    """One for each instance, whose name it bears."""
    texts = []
    for name, each in _instances(INSTANCES).items():
        site, other = each.sites.ids[0], each.sites.ids[-1]
        product = each.product_ids[0] if each.products else None
        load = {"quantities": {product: 1}} if product else {"quantity": 1}
        event = {"scenario": 1, "period": 1, "quantity": 1, "product": product}
        routes = [{"period": 1, "vehicle": 1, "trip": 1, "stops": [{"site": stop} | load for stop in (site, other)]}]
        document = {"instance": name, "status": "feasible", "objective": 9, "lower_bound": 1, "fill_rate": 1}
        document |= {"routes": routes, "costs": {"travel": 9}, "statistics": {"seconds": 1}, "warnings": ["none"]}
        document |= {"lost_sales": [event | {"site": site}], "retains": [event | {"site": site}]}
        document |= {"transshipments": [event | {"from": site, "to": other}], "progress": [{"seconds": 1}]}
        texts.append(json.dumps(document))
    return texts


def plan(text: str) -> str:
    return _plan(text, _instances(INSTANCES))


def clock_plan(text: str) -> str:
    return _plan(text, _instances(CLOCK_INSTANCES))


def _plan(text: str, instances: dict[str, sirp_core.Instance]) -> str:
    """A plan is only half read until it is held against an instance."""
    read = sirp_core.read_plan(_saved(text))
    written = plan_to_json(read)
    assert plan_to_json(plan_from_json(written)) == written, "it changes when written and read again"
    read.summary()
    against = next((each for name, each in instances.items() if name in text), next(iter(instances.values())))
    return " ".join([*check(against, read).violations[:1], *sirp_core.evaluate(against, read).violations[:1]])


def settings(text: str) -> str:
    return " ".join(sorted(read_settings(_saved(text)).model_fields_set))


def table(text: str) -> str:
    kind, _, content = text.partition("\n")
    if not any(each.startswith(f"{kind}\n") for each in TABLES):
        return "no input"
    sites = None if kind == "sites" else _SITES
    loaded = read_input(kind, [_saved(content)], ReadingOptions(max_bad_share=1), sites=sites)
    assert not loaded.rows_rejected or "rejected" in set(loaded.issues["severity"]), "rows left out in silence"
    return " ".join([kind, *sorted(set(loaded.issues["reason"]))])


@cache
def _instances(texts: tuple[str, ...]) -> dict[str, sirp_core.Instance]:
    return {each.name: each for each in map(instance_from_json, texts)}


def _saved(text: str) -> Path:
    FILE.write_bytes(text.encode(errors="surrogateescape" if "\udcff" in text else "replace"))
    return FILE
