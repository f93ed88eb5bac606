import asyncio
import datetime as dt
from itertools import islice
from zoneinfo import ZoneInfo

import pytest
from dateutil.rrule import DAILY, rrule
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from prefect.server.schemas.schedules import CronSchedule

from flows.serving.deployments import deployments
from flows.serving.schedules import last_due, prefect_cron
from schemas.errors import InputError
from tests.workspaces import make_workspace

NEW_YEAR = dt.datetime(2026, 12, 31, 23, 59, 30, tzinfo=dt.UTC)


def fires(cron, count):
    """As Prefect's own scheduler would have it."""
    return asyncio.run(CronSchedule(cron=prefect_cron(cron), timezone="UTC").get_dates(count, NEW_YEAR))


@pytest.mark.parametrize(
    ("cron", "days"),
    [
        ("0 5 * * 5L", "01-29 02-26 03-26"),
        ("0 5 * * mon-sun", "01-01 01-02 01-03"),
        ("0 5 * * sat-sun", "01-02 01-03 01-09"),
        ("0 5 * * 1-1", "01-04 01-11 01-18"),
        ("0 5 * * sun-sun", "01-03 01-10 01-17"),
        ("0 5 * * 3/2", "01-01 01-03 01-06"),
        ("0 5 * * fri-mon", "01-01 01-02 01-03"),
        ("0 5 1-1 * *", "01-01 02-01 03-01"),
        ("0 5 * * 7#1", "01-03 02-07 03-07"),
        ("0 5 15,L * *", "01-15 01-31 02-15"),
        ("0 5 */10 * tue", "01-01 01-05 01-11"),
    ],
)
def test_a_schedule_fires_on_the_days_that_it_names(cron, days):
    assert [f"{time:%m-%d}" for time in fires(cron, 3)] == days.split()


@pytest.mark.parametrize("cron", ["0 5 LW * *", "0 5 * * 1,5L", "0 5 1 * 1#2", "0 5 31 2 *", "0 5 * *", "0 25 * * *"])
def test_what_prefect_cannot_run_is_refused(cron, tmp_path):
    with pytest.raises(InputError, match=r"sirp.toml: schedule.ingest.cron: "):
        deployments(make_workspace(tmp_path, schedule={"ingest": {"cron": cron}}))


@pytest.mark.parametrize(
    ("cron", "now", "due"),
    [
        ("30 2 * * *", "2027-03-28 06:00", "2027-03-28 01:30"),
        ("30 2 * * *", "2027-03-28 01:10", "2027-03-27 01:30"),
        ("30 2 * * *", "2026-10-25 01:45", "2026-10-25 00:30"),
        ("30 * * * *", "2026-10-25 01:45", "2026-10-25 00:30"),
        ("* * * * *", "2027-01-09 10:11:12", "2027-01-09 10:11"),
        ("* * 1 * *", "2027-01-09 10:11", "2027-01-01 22:59"),
        ("0 5 1 2 *", "2027-01-09 10:11", "2026-02-01 04:00"),
    ],
)
def test_the_last_time_that_fell_due_is_prefects_own(cron, now, due):
    """In Berlin; these times are in UTC."""
    local = dt.datetime.fromisoformat(f"{now}Z").astimezone(ZoneInfo("Europe/Berlin"))
    assert asyncio.run(last_due(cron, local)) == dt.datetime.fromisoformat(f"{due}Z")


def field(low, high):
    """Its text, and the values that cron takes it for."""
    number = st.integers(low, high)
    span = st.lists(number, min_size=2, max_size=2).map(sorted)
    step = st.integers(1, high)
    term = st.one_of(
        number.map(lambda n: (str(n), [n])),
        st.builds(lambda n, by: (f"{n}/{by}", range(n, high + 1, by)), number, step),
        step.map(lambda by: (f"*/{by}", range(low, high + 1, by))),
        span.map(lambda ends: (f"{ends[0]}-{ends[1]}", range(ends[0], ends[1] + 1))),
        st.builds(lambda ends, by: (f"{ends[0]}-{ends[1]}/{by}", range(ends[0], ends[1] + 1, by)), span, step),
    )
    terms = st.lists(term, min_size=1, max_size=2)
    return terms.map(lambda terms: (",".join(text for text, _ in terms), {n for _, values in terms for n in values}))


@pytest.mark.slow
@settings(max_examples=60)
@given(field(0, 59), field(0, 23), field(1, 31), field(1, 12), field(0, 7))
def test_prefect_and_cron_agree(minute, hour, day, month, weekday):
    # Crons differ among themselves on whether a day with a star in it restricts the other.
    assume("*" not in day[0] + weekday[0])
    times = rrule(DAILY, NEW_YEAR, byminute=minute[1], byhour=hour[1], bysecond=0)
    assert fires(f"{minute[0]} {hour[0]} * * *", 12) == list(islice(times, 12))
    fives = rrule(DAILY, NEW_YEAR, bymonth=month[1], byhour=5, byminute=0, bysecond=0)
    weekdays = {number % 7 for number in weekday[1]}
    times = (time for time in fives if time.day in day[1] or time.isoweekday() % 7 in weekdays)
    assert fires(f"0 5 {day[0]} {month[0]} {weekday[0]}", 12) == list(islice(times, 12))
