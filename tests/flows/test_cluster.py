import datetime as dt
import os
import pickle
import socket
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
def cluster(prefect):
    """Its workers know the server by another address. The tests kill one of them, and then the rest."""
    with dask_cluster(2, PREFECT_API_URL=f"{prefect}/") as started:
        yield started


def test_a_worker_reports_to_the_server_by_its_own_address(cluster, prefect):
    with ClusterRunner(address=cluster[0]) as runner:
        assert runner.submit(task(lambda: get_current_settings().api.url), {}).result() == f"{prefect}/"


def test_weekly_policies_are_replayed_on_a_cluster(cluster, tmp_path):
    backtest = {"tuning_periods": 2, "time_limit": 0.1, "policies": ["stochastic", "reorder_point"]}
    make_workspace(tmp_path, plan={"period": "week"}, cluster={"scheduler": cluster[0]}, backtest=backtest)
    results = backtest_flow(str(tmp_path), periods=2).results
    assert results["policy"].tolist() == ["stochastic", "reorder_point"]
    assert set(results["start_date"].dt.date) == {START - dt.timedelta(weeks=2)}
    assert results["fill_rate"].min() > 0.9


def test_regions_are_solved_on_a_cluster_although_a_worker_is_killed(cluster, tmp_path):
    address, workers = cluster
    with distributed.Client(address, set_as_default=False) as client:
        solver = {"time_limit": 4, "work_limit": None}
        settings = {"fleet": {"capacity": 400}, "solver": solver, "cluster": {"scheduler": address}}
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
            victim = next(worker for worker in workers if worker.pid == busy)
            opened, orphans = [file.path for file in victim.open_files()], solvers(victim)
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
    address, workers = cluster

    def kill_and_gather(futures):
        for worker in filter(is_alive, workers):
            worker.kill()
        return gather(futures)

    monkeypatch.setattr("flows.cluster.WAIT_FOR_WORKER_SECONDS", 1)
    monkeypatch.setattr("flows.planning.regions.gather", kill_and_gather)
    make_workspace(tmp_path, cluster={"scheduler": address})
    status, printed = sirp("run", "-C", tmp_path)
    assert (status, "no worker is left" in printed) == (1, True)


def test_a_cluster_that_is_down_is_a_clear_error(tmp_path, sirp):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}):
        silent.bind(("127.0.0.1", 0))
        make_workspace(tmp_path, cluster={"scheduler": f"tcp://127.0.0.1:{silent.getsockname()[1]}"})
        status, printed = sirp("run", "-C", tmp_path)
    assert (status, "cluster.scheduler" in printed) == (1, True)
