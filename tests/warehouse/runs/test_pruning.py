import datetime as dt
import shutil

import pytest

from benchmarks.stored_runs import made_up_run
from schemas.errors import InputError
from schemas.outputs import PLAN_TABLES
from tests.workspaces import START, make_workspace, rows
from warehouse.database import connected, refresh
from warehouse.published.contents import PRUNABLE
from warehouse.runs.pruning import Pruned, prune
from warehouse.runs.recording import record_plan, utc_now
from warehouse.runs.stored import read_draft, read_run, read_run_files

pytestmark = pytest.mark.slow
RUNS = {"past": (40, -7), "recent": (1, -30), "unspent": (40, -6), "latest": (40, 0)}
"""Days since it was published, and its start in days after the latest run's. Each plans seven days."""


def test_only_reports_and_scenario_rows_of_old_and_spent_runs_go(tmp_path):
    space = make_workspace(tmp_path)
    space.reports.mkdir(parents=True)
    for run_id, (age, start) in RUNS.items():
        tables = made_up_run(space, run_id, START + dt.timedelta(days=start), sites=2, scenarios=2)
        tables["runs"]["finished_at"] = utc_now() - dt.timedelta(days=age)
        record_plan(space, tables)
        (space.reports / f"{run_id}.html").touch()
    (space.reports / "mine.html").touch()
    files = read_run_files(space, "past")

    assert [prune(space, days) for days in (10**9, 30, 30)] == [Pruned(0, 0), Pruned(1, 1), Pruned(0, 0)]
    assert {path.stem for path in space.reports.iterdir()} == {*RUNS, "mine"} - {"past"}
    assert rows(space, "SELECT run_id FROM runs WHERE pruned_at IS NOT NULL") == [("past",)]
    for rebuilt in (False, True):
        if rebuilt:
            shutil.rmtree(space.published)
            refresh(space)
        stored = read_run(space, "past")
        for name in PLAN_TABLES:
            kept = {run_id for (run_id,) in rows(space, f"SELECT run_id FROM {name}")}
            assert kept == RUNS.keys() - ({"past"} if name in PRUNABLE else set())
            assert (space.published / name / "past.parquet").exists() == (not stored[name].empty) == ("past" in kept)
    assert read_run_files(space, "past") == files
    with pytest.raises(InputError, match=r"past cannot be committed.*pruned"):
        read_draft(space, "past")
    assert len(read_draft(space, "unspent")["scenario_demand"]) == 28


def test_old_backtests_lose_their_reports_but_for_the_latest(tmp_path):
    space = make_workspace(tmp_path)
    ids = [f"{utc_now() - dt.timedelta(days=age):%Y%m%d-%H%M%S}-abcdef" for age in (50, 40, 1)]
    space.reports.mkdir(parents=True)
    with connected(space, read_only=False) as connection:
        columns = connection.execute("DESCRIBE backtests").fetchall()[1:]
        fillers = ", ".join("now()" if kind in ("DATE", "TIMESTAMP") else "1" for _, kind, *_ in columns)
        for each in ids:
            connection.execute(f"INSERT INTO backtests VALUES (?, {fillers})", [each])
            (space.reports / f"backtest-{each}.html").touch()
        connection.execute("UPDATE state SET latest_backtest = ?", [ids[1]])
    assert prune(space, 30) == Pruned(0, 1)
    assert sorted(path.stem for path in space.reports.iterdir()) == [f"backtest-{each}" for each in ids[1:]]
    assert len(rows(space, "FROM backtests")) == 3
