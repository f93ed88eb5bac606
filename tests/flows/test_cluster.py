import datetime as dt
import os
import pickle
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import distributed
import pytest
from prefect import task
from prefect.settings import get_current_settings

from benchmarks.cluster import dask_cluster
from flows.backtest import backtest_flow
from flows.cluster import ClusterRunner
from flows.planning import planning_flow
from flows.runners import gather
from tests.workspaces import START, hard_sites, is_alive, make_workspace, rows, solvers, wait_for

pytestmark = pytest.mark.usefixtures("prefect")


@pytest.fixture(scope="module")
def shared_cluster(prefect):
    """Its workers know the server by another address."""
    with dask_cluster(2, PREFECT_API_URL=f"{prefect}/") as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    """Has a worker, whatever earlier tests have killed."""
    shared_cluster.have_workers(1)
    return shared_cluster


def pause_above(share):
    """Has a worker pause once it uses this share of its memory."""
    return lambda dask_worker: setattr(dask_worker.memory_manager, "memory_pause_fraction", share)


def test_a_worker_reports_to_the_server_by_its_own_address(cluster, prefect):
    with ClusterRunner(address=cluster.address) as runner:
        assert runner.submit(task(lambda: get_current_settings().api.url), {}).result() == f"{prefect}/"


def test_paused_workers_are_waited_for_but_not_for_ever(cluster, monkeypatch):
    monkeypatch.setattr("flows.cluster.WAIT_FOR_WORKER_SECONDS", 0.2)
    monkeypatch.setattr("flows.cluster.LOOK_SECONDS", 0.05)

    def statuses():
        return {worker["status"] for worker in client.scheduler_info()["workers"].values()}

    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.run(pause_above(1e-6))
        try:
            wait_for(lambda: statuses() == {"paused"})
            with monkeypatch.context() as impatient, ClusterRunner(address=cluster.address) as runner:
                impatient.setattr("flows.cluster.WAIT_FOR_MEMORY_SECONDS", 0.2)
                (outcome,) = gather([runner.submit(task(lambda: "done"), {})])
            assert "paused for lack of memory" in str(outcome)
            with ClusterRunner(address=cluster.address) as runner:
                waiting = runner.submit(task(lambda: "done"), {})
                time.sleep(0.6)
                client.run(pause_above(0.8))
                assert gather([waiting]) == ["done"]
        finally:
            client.run(pause_above(0.8))


def test_a_worker_that_pauses_finishes_what_it_has_begun(cluster, monkeypatch):
    for name in ("WAIT_FOR_WORKER_SECONDS", "WAIT_FOR_MEMORY_SECONDS"):
        monkeypatch.setattr(f"flows.cluster.{name}", 1)
    monkeypatch.setattr("flows.cluster.LOOK_SECONDS", 0.05)

    with ClusterRunner(address=cluster.address) as runner:
        working = runner.submit(task(lambda: time.sleep(3) or "done"), {})
        wait_for(lambda: any(runner.client.run(lambda dask_worker: dask_worker.state.executing_count).values()))
        runner.client.run(pause_above(1e-6))
        outcomes = gather([working])
        runner.client.run(pause_above(0.8))
    assert outcomes == ["done"]


def test_weekly_policies_are_replayed_on_a_cluster(cluster, tmp_path):
    backtest = {"tuning_periods": 2, "time_limit": 0.1, "policies": ["stochastic", "reorder_point"]}
    make_workspace(tmp_path, plan={"period": "week"}, cluster={"scheduler": cluster.address}, backtest=backtest)
    results = backtest_flow(str(tmp_path), periods=2).results
    assert results["policy"].tolist() == ["stochastic", "reorder_point"]
    assert set(results["start_date"].dt.date) == {START - dt.timedelta(weeks=2)}
    assert results["fill_rate"].min() > 0.9


def test_regions_are_solved_on_a_cluster_although_a_worker_is_killed(cluster, tmp_path):
    cluster.have_workers(2)
    with distributed.Client(cluster.address, set_as_default=False) as client:
        solver = {"time_limit": 4, "work_limit": None}
        settings = {"fleet": {"capacity": 400}, "solver": solver, "cluster": {"scheduler": cluster.address}}
        space = make_workspace(tmp_path, hard_sites(["north", "south"]), **settings)

        def best_costs():
            saved = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.task_metadata)
            return [cost for _, cost, _ in map(pickle.loads, saved.values()) if cost]

        def kill_a_worker_mid_solve():
            # Both regions have a plan by then, or one is done and the other has.
            wait_for(lambda: len(client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.task_metadata)) == 2)
            wait_for(lambda: len(best_costs()) == sum(map(len, client.processing().values())) > 0)
            pids = client.run(os.getpid)
            busy = next(pids[name] for name, tasks in client.processing().items() if tasks)
            victim = next(worker for worker in cluster.workers if worker.pid == busy)
            opened = [file.path for file in victim.open_files()]
            orphans = solvers(victim)
            victim.kill()
            return opened, orphans

        with ThreadPoolExecutor() as pool:
            killing = pool.submit(kill_a_worker_mid_solve)
            planning_flow(str(tmp_path))
        opened, orphans = killing.result()
        assert orphans
        assert not any(map(is_alive, orphans))
        assert not any(path.startswith(str(tmp_path)) for path in opened)

    assert rows(space, "SELECT region, status FROM run_regions") == [("north", "published"), ("south", "published")]
    assert rows(space, "SELECT value FROM run_metrics WHERE metric = 'attempts' ORDER BY 1") == [(1,), (2,)]


def test_a_run_whose_last_worker_dies_fails(cluster, tmp_path, sirp, monkeypatch):
    def kill_and_gather(futures):
        for worker in cluster.workers:
            worker.kill()
            worker.wait()
        return gather(futures)

    monkeypatch.setattr("flows.cluster.WAIT_FOR_WORKER_SECONDS", 0.2)
    monkeypatch.setattr("flows.runners.gather", kill_and_gather)
    make_workspace(tmp_path, cluster={"scheduler": cluster.address})
    status, printed = sirp("run", "-C", tmp_path)
    assert (status, "no worker is left" in printed) == (1, True)


def test_a_cluster_that_is_down_is_a_clear_error(tmp_path, sirp):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}):
        silent.bind(("127.0.0.1", 0))
        make_workspace(tmp_path, cluster={"scheduler": f"tcp://127.0.0.1:{silent.getsockname()[1]}"})
        status, printed = sirp("run", "-C", tmp_path)
    assert (status, "cluster.scheduler" in printed) == (1, True)


@pytest.mark.longest
def test_a_worker_plans_and_replans_by_the_clock(cluster, tmp_path):
    where = {"scheduler": cluster.address}
    space = make_workspace(
        tmp_path, files={"drivers": "driver_id,shift\nAnn,06:00-20:00\nBo,06:00-20:00\n"}, cluster=where
    )
    planning_flow(str(tmp_path))
    planning_flow(str(tmp_path), at=dt.datetime.combine(START, dt.time(5)), without=["Ann"])
    assert rows(space, "SELECT DISTINCT driver FROM deliveries WHERE committed") == [("Bo",)]
