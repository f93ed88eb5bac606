"""Flows that read from a database and publish to others, and that run from a work pool."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import pandas as pd
import pytest
from prefect import get_client
from prefect.blocks.system import Secret
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.logging.handlers import APILogHandler

from benchmarks.data_servers import PASSWORD, S3_SECRET
from flows import destinations, tasks
from tests.remote import line_to, local_tables, manifest_tables, sql_tables
from tests.workspaces import make_workspace, one, rows, wait_for


def test_a_workspace_without_files_plans_through_outages_and_tells_no_secret(
    prefect, postgres, postgres_port, s3, sirp, tmp_path, monkeypatch
):
    files, root = s3
    space = make_workspace(
        tmp_path,
        connections={"erp": {"url_env": "ERP_URL"}, "bi": {"url_env": "BI_URL"}},
        secrets={"ERP_URL": "erp-url", "NOT_NEEDED": "absent"},
        data={"sites": {"connection": "erp", "table": "sites"}, "demand": {"connection": "erp", "table": "demand"}},
        publish=[{"connection": "bi", "schema": "bi"}, {"url": root}],
    )
    for name in ("sites", "demand"):
        frame = pd.read_csv(tmp_path / f"{name}.csv", dtype={"site_id": str})
        frame.to_sql(name, os.environ["DB_URL"], index=False)
        (tmp_path / f"{name}.csv").unlink()
    told, events = [], []
    monkeypatch.setattr(tasks.ingest, "retry_delay_seconds", 0)
    emit = destinations.emit_event
    monkeypatch.setattr(destinations, "emit_event", lambda *event, **rest: events.append(emit(*event, **rest)))

    def command(name):
        status, printed = sirp(name, "-C", tmp_path)
        told.append(printed)
        return status

    with line_to(postgres_port) as erp, line_to(postgres_port) as bi:
        Secret(value=os.environ["DB_URL"].replace(str(postgres_port), str(erp.port))).save("erp-url", overwrite=True)
        monkeypatch.setenv("ERP_URL", "")
        monkeypatch.setenv("BI_URL", os.environ["DB_URL"].replace(str(postgres_port), str(bi.port)))
        bi.left = -1
        assert command("run") == 0, told
        assert "destination bi.bi is not up to date" in told[-1]
        assert "destination bi.bi is not up to date" in one(space, "SELECT warnings FROM latest_runs")
        assert [(event.event, event.resource.name) for event in events] == [("sirp.destination.failed", "bi.bi")]
        assert manifest_tables(files, root) == local_tables(space)

        bi.left, erp.left = float("inf"), -1
        assert command("run") == 1
        assert "data.sites could not be fetched from connection erp" in one(space, "SELECT max(error) FROM runs")
        assert rows(space, "SELECT status FROM runs ORDER BY started_at") == [("published",), ("failed",)]
        assert sql_tables(postgres, schema="bi.") == local_tables(space)

        erp.left = float("inf")
        monkeypatch.setenv("ERP_URL", "")
        postgres.execute("INSERT INTO demand VALUES ('2024-03-04', '7', 9)")
        assert command("ingest") == 0
        assert sql_tables(postgres, schema="bi.") == manifest_tables(files, root) == local_tables(space)
    assert one(space, "SELECT count(*) FROM latest_deliveries") > 0
    assert one(space, "SELECT count(*) FROM plan_vs_actual WHERE forecast > 0") == 3

    APILogHandler().flush()
    with closing(sqlite3.connect(Path(os.environ["PREFECT_HOME"], "prefect.db"))) as history:
        wait_for(lambda: history.execute("SELECT 1 FROM events WHERE event = 'sirp.destination.failed'").fetchall())
        told += history.iterdump()
    told += [repr(local_tables(space)), *(page.read_text() for page in space.reports.iterdir())]
    for secret in (PASSWORD, quote(PASSWORD, safe=""), S3_SECRET):
        assert not [text for text in told if secret in text]


@pytest.mark.longest
def test_the_flows_deploy_to_a_work_pool_whose_worker_plans(prefect, sirp, tmp_path):
    program = Path(sys.executable).with_name("prefect")
    schedule = {"timezone": "Europe/Athens", "dispatch": {"cron": "0 5 29 2 *"}}
    space = make_workspace(tmp_path, serve={"prefix": "pooled"}, schedule=schedule)
    assert sirp("init", tmp_path, "--work-pool", "planning")[0] == 0
    assert sirp("init", tmp_path, "--work-pool", "planning")[0] == 2
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}

    def run(*words):
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True, "timeout": 600}
        done = subprocess.run([program, "--no-prompt", *words], check=False, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    with get_client(sync_client=True) as client:
        client.create_work_pool(WorkPoolCreate(name="planning", type="process"))
        run("deploy", "--all")
        (timed,) = client.read_deployment_by_name("dispatch/pooled-dispatch").schedules
        assert (timed.schedule.cron, timed.schedule.timezone) == ("0 5 29 2 *", "Europe/Athens")
        daily = client.read_deployment_by_name("plan/pooled-daily-plan")
        flow_run = client.create_flow_run_from_deployment(daily.id, parameters={"changes": {"horizon": 2}})
        printed = run("worker", "start", "--pool", "planning", "--run-once")
        assert client.read_flow_run(flow_run.id).state_name == "Completed", printed
    assert rows(space, "SELECT prefect_run_id, horizon FROM latest_runs") == [(str(flow_run.id), 2)]
