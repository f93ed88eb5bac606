import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial

import psutil
import pytest
from prefect import get_client
from prefect.exceptions import Abort
from prefect.runtime import flow_run
from prefect.states import Cancelling

from flows import processes
from flows.errors import WorkerError
from flows.planning import Changes, planning_flow
from flows.planning.retries import Checkpoint
from schemas.errors import FlowError
from schemas.outputs import PLAN_TABLES
from tests.workspaces import (
    SIRP,
    hard_sites,
    held_open,
    is_alive,
    make_workspace,
    metrics,
    one,
    rows,
    solvers,
    wait_for,
)
from warehouse.ingest import ingest_files

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prefect")]


@pytest.fixture
def mid_solve(monkeypatch):
    """Has an action done once, when the solver reports its first plan. Gives the cost of each plan, by attempt."""

    def arrange(action):
        offer, costs = Checkpoint.offer, {}

        def offer_and_act(self, cost, routes):
            offer(self, cost, routes)
            is_first = not costs
            costs.setdefault(self.attempts, []).append(cost)
            if is_first:
                action()

        monkeypatch.setattr(Checkpoint, "offer", offer_and_act)
        return costs

    return arrange


def hard_workspace(folder, **solver):
    return make_workspace(
        folder,
        hard_sites(),
        fleet={"vehicles": 3, "capacity": 400},
        solver={"work_limit": None, "time_limit": 2} | solver,
    )


@contextmanager
def solving_in_the_background(space, seconds=600, environment=None):
    command = [*SIRP, "run", "-C", space.root, "--time-limit", str(seconds)]
    # A test suite that runs in the background passes on its deafness to Ctrl-C.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True, env=environment, preexec_fn=listen) as process:
        try:
            assert any("best plan" in line for line in process.stderr)
            yield process
        finally:
            if process.poll() is None:
                process.kill()


@pytest.mark.parametrize("fault", [signal.SIGSTOP, signal.SIGKILL], ids=["hangs", "is killed"])
def test_a_solver_that_fails_is_stopped_and_retried_from_its_best_plan(tmp_path, mid_solve, caplog, fault):
    space, struck = hard_workspace(tmp_path, timeout=4), []

    def strike():
        idle = [child.process.pid for child in processes._idle]
        struck.extend(process for process in solvers() if process.pid not in idle)
        for process in struck:
            process.send_signal(fault)

    costs = mid_solve(strike)
    planning_flow(str(tmp_path))
    assert metrics(space)["attempts"] == 2
    assert one(space, "SELECT expected_cost FROM runs") <= min(costs[1]) * (1 + 1e-9)
    assert not any(map(is_alive, struck))


def test_a_solver_that_never_answers_fails_the_run(tmp_path):
    space = hard_workspace(tmp_path, time_limit=600, timeout=0.5, retries=0)
    with pytest.raises(WorkerError, match="timed out"):
        planning_flow(str(tmp_path))
    assert rows(space, "SELECT status FROM runs WHERE error LIKE '%timed out%'") == [("failed",)]


def test_a_run_cancelled_in_prefect_stops_and_publishes_nothing(tmp_path, mid_solve):
    space = hard_workspace(tmp_path, time_limit=600)
    with get_client(sync_client=True) as client:
        mid_solve(lambda: client.set_flow_run_state(flow_run.id, Cancelling(), force=True))
        with pytest.raises(Abort):
            planning_flow(str(tmp_path))
        assert client.read_flow_run(one(space, "SELECT prefect_run_id FROM runs")).state.is_cancelled()
    assert rows(space, "SELECT status FROM runs") == [("cancelled",)]
    assert all(rows(space, f"FROM {name}") == [] for name in PLAN_TABLES)


def test_ctrl_c_stops_a_run_and_publishes_nothing(tmp_path):
    space = hard_workspace(tmp_path)
    with solving_in_the_background(space) as process:
        children = process.children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 1
        assert "Traceback" not in process.stderr.read()
    wait_for(lambda: not any(map(is_alive, children)))
    assert rows(space, "SELECT status, (SELECT count(*) FROM deliveries) FROM runs") == [("cancelled", 0)]


@pytest.mark.longest
def test_a_run_whose_server_dies_publishes_its_plan_and_says_so_once(tmp_path, own_server):
    space = hard_workspace(tmp_path)
    with solving_in_the_background(space, 2, own_server(space) | {"PREFECT_CLIENT_MAX_RETRIES": "0"}) as process:
        next(child for child in process.children() if "run_server" in " ".join(child.cmdline())).kill()
        said = [line for line in process.stderr if "best plan" not in line]
        assert process.wait() == 1
    assert [line.split()[:4] for line in said] == [
        ["Prefect's", "server", "does", "not"],
        ["Error:", "Prefect's", "server", "failed:"],
    ]
    assert rows(space, "SELECT status FROM latest_runs") == [("published",)]


@pytest.mark.longest
def test_two_runs_at_once_and_then_one_is_killed(tmp_path):
    space = hard_workspace(tmp_path)
    with solving_in_the_background(space) as process:
        good = planning_flow(str(tmp_path))
        assert rows(space, "SELECT run_id, status FROM runs") == [(good, "published")]
        children = process.children(recursive=True)
        process.kill()
    wait_for(lambda: not any(map(is_alive, children)))
    assert rows(space, "SELECT DISTINCT run_id FROM latest_deliveries") == [(good,)]
    planning_flow(str(tmp_path))
    assert rows(space, "SELECT status, error LIKE '%killed%' FROM runs ORDER BY started_at") == [
        ("failed", True),
        ("published", None),
        ("published", None),
    ]
    with get_client(sync_client=True) as client:
        dead = client.read_flow_run(one(space, "SELECT prefect_run_id FROM runs WHERE status = 'failed'"))
    assert dead.state.is_crashed()


def test_two_runs_that_start_and_end_together_are_not_mixed(tmp_path):
    space = make_workspace(tmp_path)
    with ThreadPoolExecutor() as pool:
        jobs = {
            horizon: pool.submit(copy_context().run, planning_flow, str(tmp_path), changes=Changes(horizon=horizon))
            for horizon in (2, 4)
        }
    counts = dict(rows(space, "SELECT run_id, count(*) FROM stock_projection GROUP BY 1"))
    assert counts == {job.result(): 3 * horizon for horizon, job in jobs.items()}
    assert rows(space, "SELECT DISTINCT run_id FROM deliveries WHERE committed") == rows(
        space, "SELECT run_id FROM latest_runs"
    )
    assert one(space, "SELECT count(*) FROM demand_history") == 168


def test_a_plan_that_meets_a_held_warehouse_is_kept_and_published_later(tmp_path, sirp):
    space = make_workspace(tmp_path)
    ingest_files(space)
    with held_open(space.database, read_only=True):
        status, printed = sirp("run", "-C", tmp_path)
    assert (status, "Another program has" in printed, "sirp publish" in printed) == (1, True, True)
    assert rows(space, "FROM deliveries") == []
    status, printed = sirp("publish", "-C", tmp_path)
    assert (status, "Solving" in printed) == (0, False)
    assert rows(space, "SELECT status, error FROM runs") == [("published", None)]
    assert one(space, "SELECT count(*) FROM latest_deliveries") > 0
    assert sirp("publish", "-C", tmp_path)[0] == 2


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", tmp_path]
    if os.geteuid() or subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("filling a disk needs the right to mount a small one")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_plan_that_meets_a_full_disk_is_kept_and_published_later(small_disk, mid_solve, sirp, monkeypatch):
    space = make_workspace(small_disk)
    good = planning_flow(str(small_disk))

    def fill():
        with pytest.raises(OSError, match="No space"):
            (small_disk / "filler").write_bytes(bytes(41 * 2**20))

    mid_solve(fill)
    # What is left of the reserve would do for publishing so small a plan, so the disk goes on filling.
    monkeypatch.setattr("flows.planning.publishing.raise_if_cancelled", fill)
    with pytest.raises(FlowError, match=r"(?s)No space.*sirp publish"):
        planning_flow(str(small_disk))
    assert rows(space, "SELECT DISTINCT run_id FROM deliveries") == [(good,)]
    (small_disk / "filler").unlink()
    assert sirp("publish", "-C", small_disk)[0] == 0
    assert rows(space, "SELECT status FROM runs") == [("published",)] * 2
    assert one(space, "SELECT run_id FROM latest_runs") != good
