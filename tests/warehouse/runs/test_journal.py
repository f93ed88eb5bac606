import pytest

from benchmarks.stored_runs import made_up_run
from schemas.errors import InputError
from tests.workspaces import START, make_workspace, rows
from warehouse.runs.journal import DIED, kept_run, new_run, settle_ended_runs
from warehouse.runs.recording import record_plan

pytestmark = pytest.mark.slow


def test_a_run_is_recorded_as_failed_only_once_it_has_ended(tmp_path):
    space = make_workspace(tmp_path)
    with new_run(space, what_if=False):
        assert settle_ended_runs(space) == []
    settle_ended_runs(space)
    assert rows(space, "SELECT status, error FROM runs") == [("failed", DIED)]
    assert list((space.private / "runs").iterdir()) == []


def test_a_kept_plan_replaces_a_newer_one_only_when_it_is_named(tmp_path):
    space = make_workspace(tmp_path)
    with new_run(space, what_if=False) as run:
        run.keep(made_up_run(space, run.id, START, sites=2, scenarios=2))
        with pytest.raises(InputError, match="still at work"), kept_run(space, None):
            pass
    settle_ended_runs(space)
    record_plan(space, made_up_run(space, "9999-newer", START, sites=2, scenarios=2))
    with pytest.raises(InputError, match=f"sirp publish {run.id}"), kept_run(space, None):
        pass
    with kept_run(space, run.id) as kept:
        kept.publish(space)
    assert rows(space, "SELECT run_id, status FROM latest_runs") == [(run.id, "published")]
    assert rows(space, "SELECT count(*) FROM runs") == [(2,)]
