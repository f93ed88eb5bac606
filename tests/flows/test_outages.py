"""After an outage or a suspend, today's plan runs, no past day is committed, and latest_ does not go back."""

import asyncio
import datetime as dt
import socket
from uuid import uuid4
from zoneinfo import ZoneInfo

import pytest
from prefect import get_client
from prefect.exceptions import Abort
from prefect.flow_engine import run_flow
from prefect.runner import Runner
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Cancelled, Completed, Failed, Running, Scheduled

from flows.dispatch import dispatch_flow
from flows.flow_runs import MADE_UP
from flows.planning import planning_flow
from flows.serving import runner
from flows.serving.deployments import deployments
from flows.serving.schedules import STOPPED_BY_THE_RUNNER, catch_up, close_dead_runs
from sirp_core.planning.periods import DAY
from tests.workspaces import START, make_workspace, one, rows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prefect")]
FIVE = dt.datetime.combine(START, dt.time(5), dt.UTC)


@pytest.fixture(scope="module")
def client(prefect):
    with get_client(sync_client=True) as client:
        yield client


class Served:
    """A deployment that is due at five each morning."""

    def __init__(self, folder, client, name="daily", **sections):
        self.client, self.cron = client, "0 5 * * *"
        self.space = make_workspace(
            folder, serve={"prefix": uuid4().hex}, schedule={name: {"cron": self.cron}}, **sections
        )
        scheduled = next(each for each in deployments(self.space) if each.cron)
        self.id = asyncio.run(scheduled.add_to(Runner(), self.space))

    def due(self, days, state=None):
        scheduled, key = Scheduled(scheduled_time=FIVE + days * DAY), f"{MADE_UP} {uuid4()}"
        run = self.client.create_flow_run_from_deployment(self.id, state=scheduled, idempotency_key=key)
        if state:
            self.client.set_flow_run_state(run.id, state, force=True)
        return run

    def comes_back(self, hours, up_until=None, plans=True):
        """Gives the days of the runs that are then left to start."""
        now = FIVE + dt.timedelta(hours=hours)

        async def come_back():
            async with get_client() as client:
                await close_dead_runs(client, [self.id])
                await catch_up(client, self.id, self.cron, now, up_until or now, plans=plans)

        asyncio.run(come_back())
        runs = self.client.get_scheduled_flow_runs_for_deployments([self.id])
        return sorted((run.expected_start_time - FIVE).days for run in runs)

    def start(self, days, flow=planning_flow):
        run = self.due(days)
        return run_flow(flow, flow_run=run, parameters=run.parameters)


@pytest.fixture
def it_is(monkeypatch):
    """Sets today, in days after START. With several, the date changes at each look."""

    def set_days(*days):
        days = list(days)
        monkeypatch.setattr(
            "flows.planning.starting.today", lambda _: START + DAY * (days.pop(0) if days[1:] else days[0])
        )

    return set_days


def test_after_a_long_outage_only_todays_plan_runs_and_only_once(tmp_path, client):
    served = Served(tmp_path, client)
    for days in (-9, -8, -7):
        served.due(days)
    assert served.comes_back(hours=4) == served.comes_back(hours=5) == [0]


def test_a_suspend_is_made_up_for_but_not_a_time_before_the_schedule_was_served(tmp_path, client):
    served = Served(tmp_path, client)
    assert served.comes_back(hours=4) == []
    client.pause_deployment(served.id)
    assert served.comes_back(hours=4, up_until=FIVE - 9 * DAY) == []
    client.resume_deployment(served.id)
    assert served.comes_back(hours=4, up_until=FIVE - 9 * DAY) == [0]


def test_a_plan_that_an_outage_cut_short_runs_again_but_not_one_that_ended(tmp_path, client):
    served = Served(tmp_path, client)
    for day, state in enumerate(
        [Completed(), Failed(), Cancelled(), Running(), Cancelled(message=STOPPED_BY_THE_RUNNER)]
    ):
        served.due(day, state)
        assert served.comes_back(hours=24 * day + 1) == ([day] if day >= 3 else [])


def test_a_dispatch_of_an_earlier_day_is_not_made(tmp_path, client):
    served = Served(tmp_path, client, "dispatch")
    served.due(-1)
    assert served.comes_back(hours=-1, plans=False) == []
    with pytest.raises(Abort, match="nobody can drive"):
        served.start(-1, dispatch_flow)
    assert rows(served.space, "FROM dispatches") == []


def test_a_jump_of_the_clock_is_taken_for_a_suspend(monkeypatch):
    times = iter([0, 1, 2, 5000])
    monkeypatch.setattr(runner, "time", type("Clock", (), {"time": lambda: next(times)}))

    async def caught_up(since):
        raise LookupError(since)

    with pytest.raises(LookupError, match=r"^2$"):
        asyncio.run(runner.after_each_suspend(caught_up))


def test_a_server_that_hangs_is_taken_for_dead(monkeypatch):
    monkeypatch.setattr(runner, "PROBE_SECONDS", 0.1)
    monkeypatch.setattr(runner, "DEAD_AFTER_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/api"
        with temporary_settings({PREFECT_API_URL: url}):
            assert asyncio.run(runner.until_dead(set())) == "has not answered for 1 s"


def test_an_overdue_plan_that_starts_all_the_same_commits_nothing(tmp_path, client, it_is):
    served = Served(tmp_path, client)
    it_is(2)
    todays = served.start(2)
    with pytest.raises(Abort, match="have gone by"):
        served.start(1)
    assert rows(served.space, "SELECT run_id, start_date FROM latest_runs") == [(todays, START + 2 * DAY)]
    assert rows(served.space, "SELECT DISTINCT date FROM deliveries WHERE committed") == [(START + 2 * DAY,)]
    reason, run = rows(served.space, "SELECT error, prefect_run_id FROM runs WHERE status = 'cancelled'")[0]
    assert client.read_flow_run(run).state.message == reason


def test_a_weekly_plan_that_slept_through_days_is_made_afresh_from_today(tmp_path, client, it_is):
    served = Served(tmp_path, client, plan={"commit": 3, "horizon": 4})
    it_is(0, 2)
    served.start(0)
    assert rows(served.space, "SELECT status, start_date FROM runs ORDER BY started_at") == [
        ("cancelled", START),
        ("published", START + 2 * DAY),
    ]
    assert one(served.space, "SELECT min(date) FROM deliveries WHERE committed") == START + 2 * DAY
    with pytest.raises(Abort, match="has since planned"):
        served.start(1)


def test_a_planner_may_go_back_in_time_and_is_told_so(tmp_path):
    space = make_workspace(tmp_path)
    later = planning_flow(str(tmp_path), start=START + DAY)
    planning_flow(str(tmp_path), start=START)
    ((start, warnings),) = rows(space, "SELECT start_date, warnings FROM latest_runs")
    assert (start, f"sirp commit {later}" in warnings) == (START, True)


@pytest.mark.parametrize(
    ("ran_at", "back_at", "made_up"),
    [
        ("2027-03-28 01:30", "2027-03-28 06:00", []),
        ("2027-03-27 01:30", "2027-03-28 01:10", []),
        ("2027-03-27 01:30", "2027-03-28 06:00", ["2027-03-28 01:30"]),
        ("2026-10-25 00:30", "2026-10-25 01:45", []),
        ("2026-10-24 00:30", "2026-10-25 01:10", ["2026-10-25 00:30"]),
    ],
)
def test_when_the_clocks_change_a_plan_is_made_once(tmp_path, client, ran_at, back_at, made_up):
    """Half past two in Berlin does not come in spring, and comes twice in autumn. These times are in UTC."""
    served = Served(tmp_path, client)
    ran, back = (dt.datetime.fromisoformat(f"{time}Z") for time in (ran_at, back_at))
    served.due((ran - FIVE) / DAY, Completed())

    async def come_back():
        async with get_client() as own:
            await catch_up(own, served.id, "30 2 * * *", back.astimezone(ZoneInfo("Europe/Berlin")), ran, plans=True)

    asyncio.run(come_back())
    waiting = client.get_scheduled_flow_runs_for_deployments([served.id], scheduled_before=back)
    assert [f"{run.expected_start_time:%Y-%m-%d %H:%M}" for run in waiting] == made_up
