import asyncio
import datetime as dt
from itertools import islice

import pytest
from cronsim import CronSim
from hypothesis import assume, given
from hypothesis import strategies as st
from prefect.server.schemas.schedules import CronSchedule

from flows.serving.deployments import prefect_cron
from schemas.settings.cron import plain_cron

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
        ("0 5 1-1 * *", "01-01 02-01 03-01"),
        ("0 5 * * 7#1", "01-03 02-07 03-07"),
        ("0 5 15,L * *", "01-15 01-31 02-15"),
        ("0 5 */10 * tue", "01-01 01-05 01-11"),
    ],
)
def test_a_schedule_fires_on_the_days_that_it_names(cron, days):
    assert [f"{time:%m-%d}" for time in fires(cron, 3)] == days.split()


@pytest.mark.parametrize("cron", ["0 5 LW * *", "0 5 * * 1,5L", "0 5 1 * 1#2", "0 5 31 2 *", "0 5 * *", "0 5 * * 5-1"])
def test_what_prefect_cannot_run_is_refused(cron):
    with pytest.raises(ValueError, match="not a cron expression"):
        plain_cron(cron)


def field(low, high):
    number = st.integers(low, high)
    span = st.lists(number, min_size=2, max_size=2).map(lambda ends: f"{min(ends)}-{max(ends)}")
    term = st.one_of(number.map(str), span, st.just("*"))
    stepped = st.builds("{}/{}".format, term, st.integers(1, high))
    return st.lists(term | stepped, min_size=1, max_size=2).map(",".join)


@given(field(0, 59), field(0, 23), field(1, 28), field(1, 12), field(0, 7))
def test_prefect_and_cron_agree(minute, hour, day, month, weekday):
    assume(all(each == "*" or not each.startswith("*") for each in (day, weekday)))
    for cron in (f"{minute} {hour} * * *", f"0 5 {day} {month} {weekday}"):
        assert fires(cron, 12) == list(islice(CronSim(cron, NEW_YEAR), 12))
