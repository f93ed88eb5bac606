import datetime as dt
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from schemas.settings.file import parse_settings
from schemas.validation import validated
from tests.remote import FROM_ENVIRONMENT
from tests.sirp_core.planning.ledger import desk
from tests.workspaces import START, make_workspace, one, rows
from warehouse.destinations import push
from warehouse.runs.recording import record_dispatch

DAY = dt.timedelta(days=1)
HUB = "<b>*x*"


@pytest.fixture(scope="module")
def space(tmp_path_factory):
    """Monday is planned twice and 007 gets less than planned, 7 runs dry, and Tuesday has no plan."""
    space = make_workspace(tmp_path_factory.mktemp("reviews"), files={"delivered": "date,site_id,quantity\n"})
    desk.plan(space, {"007": 50}, {"7": 50})
    desk.plan(space, {"007": 30})
    desk.plan(space, {"7": 40}, what_if=True)
    (space.root / "delivered.csv").write_text(f"date,site_id,quantity\n{START},007,20\n")
    with (space.root / "demand.csv").open("a") as demand:
        demand.write(f"{START},007,9\n{START},7,10\n{START},{HUB},1\n{START + DAY},007,5\n")
    desk.ingest(space)
    return space


def test_each_site_has_the_plan_in_force_beside_what_happened(space):
    query = "SELECT site_id, planned, delivered, demand, lost, closing_stock FROM plan_vs_actual WHERE date = ?"
    assert rows(space, query, START) == [("007", 30, 20, 9, 0, 15), ("7", 0, 0, 10, 4, 0), (HUB, 0, 0, 1, 0, 29)]
    assert [row[:4] for row in rows(space, query, START + DAY)[:2]] == [("007", None, 0, 5), ("7", None, 0, None)]
    forecasts = "SELECT run_id, site_id, {} WHERE date = ? ORDER BY ALL"
    assert rows(space, forecasts.format("forecast FROM plan_vs_actual"), START) == rows(
        space, forecasts.format("expected_demand FROM latest_stock_projection"), START
    )


def test_a_day_has_its_routes_once_and_its_transfers(space):
    query = "SELECT stops, distance_km, delivered, cost, cost_per_unit, fill_rate, sites_dry FROM daily_kpis"
    monday, tuesday = rows(space, f"{query} WHERE date >= '{START}'")
    assert monday == (1, 10, 20, 15, 0.75, 0.8, 1)
    assert tuesday[:5] == (None, None, 0, None, None)
    transfer = {"region": "default", "from_site": HUB, "to_site": "7", "quantity": 4.0, "cost": 3.0}
    record_dispatch(space, START, pd.DataFrame([transfer]))
    assert one(space, "SELECT cost FROM daily_kpis WHERE date = ?", START) == 18


def test_the_managers_queries_give_the_same_answers_in_postgres(space, postgres):
    settings = space.settings.model_dump() | {"connections": FROM_ENVIRONMENT, "publish": {"connection": "db"}}
    assert push(replace(space, settings=parse_settings(settings))) == {}
    manual = (Path(__file__).parents[2] / "docs" / "analysts.md").read_text()
    for query in re.findall("```sql\n(.*?)```", manual, re.DOTALL)[:4]:
        # The month has a time zone in PostgreSQL.
        assert [row[1:] for row in postgres.execute(query)] == [row[1:] for row in rows(space, query)] != []


@pytest.mark.parametrize("name", ["plan_vs_actual", "daily_kpis"])
def test_they_keep_to_their_models(space, name):
    frame = pd.read_parquet(space.published / f"{name}.parquet")
    assert list(validated(name, frame)) == list(frame)
