import datetime as dt
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.errors import InputError
from schemas.settings.file import all_keys, override, parse_settings, read_settings

FLEET = "[fleet]\nvehicles = 2\ncapacity = 10\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sirp.toml").write_text(text, encoding=encoding)
    return read_settings(tmp_path / "sirp.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_be_saved_by_any_editor(tmp_path, encoding):
    assert read(tmp_path, FLEET + '[data]\ndemand = "café.csv"', encoding).data.demand == ("café.csv",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FLEET + "vehicels = 3", "unknown key fleet.vehicels; did you mean fleet.vehicles?"),
        (FLEET + "horizon = 3", "unknown key fleet.horizon; did you mean plan.horizon?"),
        (FLEET + "[solvr]", "unknown key solvr; did you mean solver?"),
        (FLEET + "[regions.north]\ncapacty = 1", "did you mean regions.north.capacity?"),
        (FLEET + "[schedule.daily]\nchron = 1", "did you mean schedule.daily.cron?"),
        (FLEET + "[reading]\ndecimals = ','", "did you mean reading.decimal?"),
        (FLEET + "[plan]\nhorizon = 0", "plan.horizon should be greater than or equal to 1"),
        (FLEET + "[plan]\nhorizon = 100000", "plan.horizon should be less than or equal to 366"),
        (FLEET + "[plan]\nhorizon = true", "plan.horizon: cannot be true or false"),
        (FLEET + "[plan]\ncommit = 8", "commit (8) cannot be more than horizon (7)"),
        (FLEET + "[solver]\ntime_limit = nan", "solver.time_limit should be"),
        (FLEET + "days_off = ['sundy']", "did you mean sunday?"),
        (FLEET + "[schedule]\ntimezone = 'Mars/Base'", "schedule.timezone: 'Mars/Base' is not a time zone"),
        (FLEET + "[schedule.daily]\ncron = 'at five'", "schedule.daily.cron: 'at five' is not a cron expression"),
        (FLEET + '[data]\ndemand = "C:\\Users\\x.csv"', "Write paths with /"),
        ("[fleet]\nvehicles = 1", "fleet.capacity is missing"),
        ("fleet = 3", "fleet should be a section"),
        ("a = " + "[" * 5000, "too deeply nested"),
    ],
)
def test_an_error_names_the_key(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, text)


def test_days_are_weekdays_or_dates(tmp_path):
    fleet = read(tmp_path, FLEET + 'days_off = ["Sun", 2024-12-25]\nvehicles_on = { sat = 1, 2024-12-24 = 0 }').fleet
    assert fleet.days_off == ("sunday", dt.date(2024, 12, 25))
    assert fleet.vehicles_on == {"saturday": 1, dt.date(2024, 12, 24): 0}


def test_a_region_inherits_the_fleet_and_a_change_reaches_it(tmp_path):
    settings = read(tmp_path, FLEET + "[regions.north]\nvehicles = 5")
    assert (settings.fleet_of("north").vehicles, settings.fleet_of("north").capacity) == (5, 10)
    assert settings.fleet_of("south").vehicles == 2
    assert override(settings, {"fleet.vehicles": 1}).fleet_of("north").vehicles == 1
    assert override(settings, {"fleet.vehicles": None}) == settings


def test_there_is_no_transshipment_without_its_section(tmp_path):
    assert not read(tmp_path, FLEET).transshipment.enabled
    assert read(tmp_path, FLEET + "[transshipment]\nrate = 0.2").transshipment.enabled


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.dates() | st.times(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
    max_leaves=3,
)


@given(st.sampled_from(sorted(all_keys())), VALUES)
def test_any_value_is_taken_or_refused_by_name(key, value):
    values = {"fleet": {"vehicles": 1, "capacity": 1}}
    *sections, name = key.split(".")
    table = values
    for section in sections:
        table = table.setdefault(section, {})
    table[name] = value
    try:
        settings = parse_settings(values)
    except InputError as error:
        message = str(error)
    else:
        assert override(settings, {}) == settings
        return
    assert key.split(".")[0] in message
