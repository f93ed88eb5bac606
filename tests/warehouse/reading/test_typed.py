"""What Parquet or a database has typed keeps its value, whatever the settings say of text."""

import datetime as dt
import io
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from schemas.settings.file import parse_settings
from tests.workspaces import make_workspace
from warehouse.database import connected
from warehouse.ingest import ingest_files
from warehouse.reading import Context, ReadingError
from warehouse.reading.formats import as_text

ATHENS = Context(parse_settings({"fleet": {"vehicles": 1, "capacity": 1}, "schedule": {"timezone": "Europe/Athens"}}))
FORMS = [{}, {"decimal": ",", "date_order": "day-first"}, {"decimal": ".", "date_order": "month-first"}]
RANDOM = np.random.default_rng(0).uniform(0, 1, 40) * 10.0 ** np.arange(-30, 10)


def parquet(**columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), file)
    return file.getvalue()


def utc(*texts):
    return pd.to_datetime(list(texts), utc=True)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "values",
    [
        [1.234, 12.345, 999.999],
        [1.234e-7, 5.0],
        [1234, 1234567],
        [Decimal("1.234"), Decimal("1234.000"), Decimal("0.000")],
        [Decimal("0.0000001234"), Decimal(0)],
        RANDOM.tolist(),
        [float(f"{value:.4g}") for value in RANDOM],
    ],
)
def test_numbers_and_dates(read, form, values):
    dates = [dt.date(2024, 1, 2) + dt.timedelta(day) for day in range(len(values))]
    frame = read(parquet(date=dates, site_id=["007"] * len(values), quantity=values), **form).frame
    assert frame["quantity"].tolist() == list(map(float, values))
    assert (frame["date"].dt.date.tolist(), set(frame["site_id"])) == (dates, {"007"})


def test_ids_have_all_their_digits_and_no_others():
    assert as_text(pa.array([Decimal("7.000"), Decimal("70.500")])).to_pylist() == ["7", "70.5000"]
    assert as_text(pa.array([4012345000009.0, 0.5, np.inf, None])).to_pylist() == ["4012345000009", "0.5", "inf", ""]
    assert as_text(pa.array([uuid.UUID(int=7).bytes], pa.uuid())).to_pylist() == [str(uuid.UUID(int=7))]


def test_a_length_of_time_is_not_read_as_its_ticks(read):
    minutes = pa.array([dt.timedelta(minutes=20)], pa.duration("s"))
    with pytest.raises(ReadingError, match="'0:20:00': not a number"):
        read(parquet(from_site=["D"], to_site=["A"], km=[3], minutes=minutes), kind="distances")


def test_an_orders_window_is_turned_to_local_time(read):
    window = {"from": utc("2025-07-03 05:00"), "until": utc("2025-07-03 09:30")}
    content = parquet(date=[dt.date(2025, 7, 3)], site_id=["A"], quantity=[5], **window)
    assert read(content, kind="orders", context=ATHENS).frame[["opens", "closes"]].to_numpy().tolist() == [[480, 750]]


@pytest.mark.parametrize("day", [4, 5])
def test_a_timestamp_beside_a_date_of_either_zone(read, day):
    content = parquet(date=[dt.date(2025, 3, day)], time=utc("2025-03-04 23:30"), site_id=["A"], level=[500])
    row = read(content, kind="levels", context=ATHENS).frame.iloc[0]
    assert (row["date"], row["minute"]) == (pd.Timestamp("2025-03-05"), 90)


@pytest.mark.parametrize("midnight", ["2025-03-04 22:00", "2025-03-05 00:00"])
def test_nothing_but_midnights_are_dates(read, midnight):
    row = read(parquet(date=utc(midnight), site_id=["A"], quantity=[5]), kind="stock", context=ATHENS).frame.iloc[0]
    assert row["date"] == pd.Timestamp("2025-03-05")
    assert np.isnan(row["minute"])


def test_an_absence_among_timed_ones_ends_at_its_midnight(read):
    span = {"from": utc("2025-03-03 10:00", "2025-03-03 10:00"), "until": utc("2025-03-03 22:00", "2025-03-03 16:00")}
    frame = read(parquet(driver_id=["Ann", "Bo"], **span), kind="absences", context=ATHENS).frame
    assert frame["ends_at"].dt.strftime("%d %H:%M").tolist() == ["04 00:00", "03 18:00"]


@pytest.mark.parametrize("at_once", [True, False])
def test_midnight_is_a_time_among_files_for_each_hour(tmp_path, at_once):
    space = make_workspace(tmp_path, data={"levels": "gauges-*"}, schedule={"timezone": "America/Los_Angeles"})
    for number, time in enumerate(["2024-03-02 23:00", "2024-03-03 00:00", "2024-03-03 01:00"]):
        (tmp_path / f"gauges-{number}").write_bytes(parquet(date=utc(time), site_id=["7"], level=[50 - number]))
        if number == 2 or not at_once:
            ingest_files(space)
    with connected(space) as connection:
        readings = connection.execute("SELECT day(date), minute / 60 FROM levels ORDER BY quantity DESC").fetchall()
    assert readings == [(2, 15), (2, 16), (2, 17)]
