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
        (FLEET + "[plan]\nhorizon = 7\ncommit = 8", "commit (8) cannot be more than horizon (7)"),
        (FLEET + "[solver]\ntime_limit = nan", "solver.time_limit should be"),
        (FLEET + "days_off = ['sundy']", "did you mean sunday?"),
        (FLEET + "[schedule]\ntimezone = 'Mars/Base'", "schedule.timezone: 'Mars/Base' is not a time zone"),
        (FLEET + "[schedule.daily]\ncron = 'at five'", "schedule.daily.cron: 'at five' is not a cron expression"),
        (FLEET + '[data]\ndemand = "C:\\Users\\x.csv"', "Write paths with /"),
        ("[fleet]\nvehicles = 1", "fleet.capacity is missing"),
        ("[fleet.types.van]\nvehicles = 1", "fleet.types.van.capacity is missing"),
        (FLEET + "[fleet.types.van]\nshfit = 1", "did you mean fleet.types.van.shift?"),
        (FLEET + "shift = 'early'", "fleet.shift: "),
        (FLEET + "[products]\n101 = { sise = 2 }", "did you mean products.101.size?"),
        (FLEET + "[reading.stock.colums]", "did you mean reading.stock.columns?"),
        (FLEET + "[reading.stock.columns]\nDip = 'quantity'", "reading.stock.columns: 'Dip' is not a column"),
        (FLEET + "[plan]\nretain_cost = -1", "plan.retain_cost: should be a cost of 0 or more, or false"),
        (FLEET + "[roads]\nengine = 'osrm'", "roads: give both engine"),
        (FLEET + "[roads]\nengine = 'osrm'\nurl = 'file:///x'", "roads.url: 'file:///x' is not an address"),
        (FLEET + "[sites]\ncapacity = 1\ncapacity_periods = 2", "capacity or capacity_periods, not both"),
        (FLEET + "[scenarios]\nholidays = 'DE-XX'", "scenarios.holidays: DE has no part 'XX'"),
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
    changed = override(read(tmp_path, FLEET), {"transshipment.return_rate": 1, "fleet.vehicles": 3})
    assert not changed.transshipment.enabled
    assert "departure" not in changed.fleet.model_fields_set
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


TYPES = """
[fleet]
cost_per_km = 2
shift = "05:00-14:00"
[fleet.types.truck]
vehicles = 1
compartments = [600, 400]
[fleet.types.van]
vehicles = 2
capacity = 300
cost_per_km = 0.8
shift = "22:00-04:00"
[regions.north]
max_trips = 2
[regions.north.types.van]
vehicles = 5
"""


def test_a_type_takes_what_it_lacks_from_its_region_and_the_fleet(tmp_path):
    settings = read(tmp_path, TYPES)
    truck, van = settings.fleet_of("north").vehicle_types.values()
    assert (truck.capacity, truck.cost_per_km, truck.shift_minutes, truck.max_trips) == (1000, 2, (300, 840), 2)
    assert (van.vehicles, van.capacity, van.cost_per_km, van.shift_minutes) == (5, 300, 0.8, (1320, 1680))
    assert (settings.fleet.vehicle_types["van"].vehicles, settings.fleet.vehicle_types["van"].max_trips) == (2, 1)
    assert list(read(tmp_path, FLEET).fleet.vehicle_types) == [""]
    assert parse_settings(settings.model_dump(mode="json")) == settings


@pytest.mark.parametrize(("key", "vehicles"), [("fleet.vehicles", [3, 3]), ("fleet.types.van.vehicles", [1, 3])])
def test_a_change_reaches_every_type_or_the_one_named(tmp_path, key, vehicles):
    fleet = override(read(tmp_path, TYPES), {key: 3}).fleet_of("north")
    assert [kind.vehicles for kind in fleet.vehicle_types.values()] == vehicles


@pytest.mark.parametrize(("written", "cost"), [("true", None), ("false", False), ("0", 0.0), ("0.5", 0.5)])
def test_retains_have_a_price_or_are_off(tmp_path, written, cost):
    plan = override(read(tmp_path, f"{FLEET}[plan]\nretain_cost = {written}"), {}).plan
    assert (repr(plan.retain_cost), plan.retains) == (repr(cost), written != "false")
