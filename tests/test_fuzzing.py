"""A seeded sample of `python -m benchmarks.fuzz`, and what that has found."""

import math
from random import Random

import pyarrow as pa
import pytest

from benchmarks.fuzz.mutations import mutated
from benchmarks.fuzz.targets import TARGETS, Target
from schemas.errors import InputError
from schemas.settings.file import parse_settings
from warehouse.reading.values.dates import clock_minutes
from warehouse.reading.values.numbers import degrees_in


# Whole tables have tests/warehouse/reading/test_fuzz.py.
@pytest.mark.parametrize("name", sorted(TARGETS.keys() - {"tables"}))
def test_a_parser_gives_a_value_or_a_clear_error(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    target, chance = TARGETS[name], Random(0)
    # A shift has few forms, so it takes more texts to reach them.
    texts = [mutated(target.examples, chance) for _ in range(300 if name == "shifts" else 60)]
    outcomes = {target.outcome(text): text for text in texts}
    assert len(outcomes) > 5
    assert {outcome: text for (outcome, is_fault), text in outcomes.items() if is_fault} == {}


def test_an_error_that_nobody_wrote_is_a_fault():
    assert Target(lambda text: str(int(text)), (), ValueError).outcome("x")[1]


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("13:00 pm", 780),
        ("12:30 am", 30),
        ("10:15:30:123", 615.5),
        ("2:303pm", None),
        ("13:00 am", None),
        ("99:00 pm", None),
    ],
)
def test_a_time_is_not_bent_into_another(text, minutes):
    (found,) = clock_minutes(pa.array([text]), alone=True)
    assert math.isnan(found) if minutes is None else found == minutes


@pytest.mark.parametrize(
    ("text", "place"),
    [
        *(("8 4S", (-4, 8)), ("POINT(3 6W)", (3, -6)), ("POINT(3 6)", (6, 3)), ("4°30'W 8", (8, -4.5))),
        *((text, None) for text in ("4N 4S", "4W 4E", "4°75'N 4°E", "-4N 4E")),
    ],
)
def test_the_letters_of_a_place_are_heeded_and_must_agree(text, place):
    assert degrees_in(text) == place


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("dimacs", "3 2 -0 1\n0 5 5 3 4 0\n1 1 2 2 6 0 2 0\n2 0 0 1 30 5 1 0"),
        ("dates", "4/14/2019 1:05" + " " * 2000 + "\0 PM"),
        ("instances", TARGETS["instances"].examples[0].replace('"capacity"', f'"{"petrol" * 900}"')),
    ],
    ids=["a negative zero", "a run of spaces", "a long key"],
)
def test_odd_texts_are_no_fault(name, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not TARGETS[name].outcome(text)[1]


@pytest.mark.parametrize("zone", ["x" * 5000, "Europe/" * 500 + "Athens"], ids=["one word", "many folders"])
def test_a_long_setting_is_not_quoted_whole(zone):
    with pytest.raises(InputError, match=r"^settings: schedule\.timezone: .{0,600} is not a time zone"):
        parse_settings({"fleet": {"vehicles": 1, "capacity": 1}, "schedule": {"timezone": zone}})
