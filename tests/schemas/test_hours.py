from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.settings.base import WEEKDAYS
from schemas.settings.hours import parse_days, parse_hours, parse_span


def week(text):
    """Each day's spans, in hours."""
    return [[(start / 60, end / 60) for start, end in spans] for spans in parse_hours(text).days]


@pytest.mark.parametrize(
    ("text", "spans"),
    [
        ("8-12, 14-18", [(8, 12), (14, 18)]),
        ("8-12; 14-18", [(8, 12), (14, 18)]),
        ("14:00–18:00 and 08:00—12:00", [(8, 12), (14, 18)]),
        ("8am-5pm", [(8, 17)]),
        ("8:30 A.M. to 5 P.M.", [(8.5, 17)]),
        ("9-5pm", [(9, 17)]),
        ("1-5pm", [(13, 17)]),
        ("9am-5", [(9, 17)]),
        ("12am-12pm", [(0, 12)]),
        ("noon-midnight", [(12, 24)]),
        ("0630-1400", [(6.5, 14)]),
        ("8h30-12h", [(8.5, 12)]),
        ("7.30-12.00 Uhr", [(7.5, 12)]),
        ("08:00:00-12:00:00", [(8, 12)]),
        ("８:００～１２:００", [(8, 12)]),
        ("22:00-04:00", [(22, 28)]),
        ("10pm-4am", [(22, 28)]),
        ("22-4", [(22, 28)]),
        ("09:00-05:00", [(9, 29)]),
        ("daily 6-10, 9-11", [(6, 11)]),
        ("24/7", [(0, 24)]),
        ("Open 24 hours", [(0, 24)]),
        ("00:00-00:00", [(0, 24)]),
        ("0-24", [(0, 24)]),
        ("closed", []),
    ],
)
def test_the_same_hours_every_day(text, spans):
    assert week(text) == [spans] * 7


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("Mo-Fr 07:00-13:00", [[(7, 13)]] * 5 + [[], []]),
        ("mon-fri 07:00-13:00; sat 07:00-10:00", [[(7, 13)]] * 5 + [[(7, 10)], []]),
        ("Monday to Friday: 7-13\nSaturday: 7-10\nSunday: closed", [[(7, 13)]] * 5 + [[(7, 10)], []]),
        ("7-13 weekdays, 7-10 sat", [[(7, 13)]] * 5 + [[(7, 10)], []]),
        ("7-13, closed on Sundays", [[(7, 13)]] * 6 + [[]]),
        ("Su off", [[(0, 24)]] * 6 + [[]]),
        ("sat-mon", [[(0, 24)], [], [], [], [], [(0, 24)], [(0, 24)]]),
        ("Mo,We 8-12,14-18", [[(8, 12), (14, 18)], [], [(8, 12), (14, 18)], [], [], [], []]),
        ("Mo-We 8-18; Tu 8-12", [[(8, 18)], [(8, 12)], [(8, 18)], [], [], [], []]),
        ("mon 8-12; mon 14-18", [[(8, 12), (14, 18)], [], [], [], [], [], []]),
    ],
)
def test_hours_by_weekday(text, days):
    assert week(text) == days


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9-5", "afternoon or the next morning"),
        ("8-12, 1-5", "morning or the afternoon"),
        ("08:00-08:00", "ends when it begins"),
        ("8-25", "'25' is not a time of day"),
        ("8:75-12", "'8:75' is not a time of day"),
        ("8am-17pm", "'17pm' is not a time of day"),
        ("08:00", "'08:00' is neither days nor a span"),
        ("mornings", "'mornings' is not a weekday"),
        ("Mo-Fr 8-12; PH off", "'ph off' is neither"),
        ("8-17 mon-fri, sun closed", "which days and times go together"),
        ("2025-08-12 00:00:00", "spreadsheet"),
        ("", "neither days nor times"),
        ("8-12, " * 100, "at most 500"),
    ],
)
def test_the_rest_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_hours(text)


def test_a_night_runs_into_the_next_day():
    hours = parse_hours("sun 22:00-04:00; mon 10:00-12:00")
    assert hours.windows(6) == ((1320, 1680),)
    assert hours.windows(6, until=2100) == ((1320, 1680), (2040, 2160))
    assert hours.windows(0) == ((0, 240), (600, 720))
    assert (hours.always, parse_hours("06:00-18:00, 18:00-06:00").always) == (False, True)


def test_a_shift_is_one_span():
    assert (parse_span("05:00-14:00"), parse_span("10pm - 6am")) == ((300, 840), (1320, 1800))
    with pytest.raises(ValueError, match="not a span of time"):
        parse_span("5-9, 10-14")


CLOCKS = [
    lambda hour, minute: f"{hour:02}:{minute:02}",
    lambda hour, minute: f"{hour:02}{minute:02}",
    lambda hour, minute: f"{hour}h{minute:02}",
    lambda hour, minute: f"{hour % 12 or 12}:{minute:02} {'ap'[hour // 12]}m",
]
SPAN = st.builds(lambda start, length: (start, (start + length) % 1440), st.integers(0, 1439), st.integers(1, 1200))
SPANS = st.lists(SPAN, max_size=2).map(sorted)


@given(
    st.lists(SPANS, min_size=7, max_size=7),
    st.sampled_from(CLOCKS),
    st.sampled_from(["-", " – ", " to "]),
    st.sampled_from(["; ", ", ", "\n"]),
    st.integers(2, 9),
    st.lists(st.integers(0, 7 * 1440 - 1), min_size=20, max_size=20),
)
def test_any_week_reads_back_as_it_was_typed(days, clock, dash, joint, letters, moments):
    text = joint.join(
        f"{name[:letters].title()} "
        + (", ".join(dash.join(clock(*divmod(time, 60)) for time in span) for span in spans) or "closed")
        for name, spans in zip(WEEKDAYS, days, strict=True)
    )
    hours = parse_hours(text)
    for moment in moments:
        typed = any(
            (moment - 1440 * day - start) % (7 * 1440) < (end - start) % 1440
            for day, spans in enumerate(days)
            for start, end in spans
        )
        assert typed == any(start <= moment % 1440 < end for start, end in hours.windows(moment // 1440))


@given(st.text() | st.lists(st.sampled_from([*"0123456789-:., ;h/", "am", "pm", "mo", "sun", "closed"])).map("".join))
def test_any_text_gives_ordered_spans_or_a_cause(text):
    with suppress(ValueError):
        for spans in parse_hours(text).days:
            times = [time for span in spans for time in span]
            assert times == sorted(set(times))
            assert all(0 <= start < 1440 and end < 2880 for start, end in spans)


def test_a_list_of_weekdays_has_nothing_else():
    for text in ("Sat. & Sun.", "sa/su", "saturday and sunday", "sat sun", "Sat to Sun", "sat;sun", "weekends"):
        assert parse_days(text) == [5, 6]
    for text in ("sat closed", "sat 8-12", "s", "never"):
        with pytest.raises(ValueError, match="days"):
            parse_days(text)
