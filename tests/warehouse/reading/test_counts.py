import datetime as dt

import pandas as pd
import pytest

from warehouse.reading import Context

HEADER = "date,site_id,quantity\n"


@pytest.mark.parametrize(
    "content",
    [
        HEADER + "2025-03-02 22:30,A,15\n2025-03-02 06:00,A,70\n",
        HEADER + "3/2/2025 10:30 PM,A,15\n3/2/2025 6:00 AM,A,70\n",
        HEADER + "2025-03-02T22:30:00+01:00,A,15\n2025-03-02T06:00:00.000Z,A,70\n",
        HEADER + "45718.9375,A,15\n45718.25,A,70\n",
        HEADER + "1740954600,A,15\n1740895200,A,70\n",
        "Datum;Uhrzeit;Filiale;Menge\n2025-03-02;22.30;A;15\n2025-03-02;6:00;A;70\n",
        "date,time,site_id,quantity\n2025-03-02,22h30,A,15\n2025-03-02,0600,A,70\n",
        "time,A\n2025-03-02 22:30,15\n2025-03-02 06:00,70\n",
        "site,2025-03-02 22:30,2025-03-02 06:00\nA,15,70\n",
    ],
)
@pytest.mark.parametrize("kind", ["levels", "stock", "delivered"])
def test_clock_times_are_kept(read, content, kind):
    frame = read(content, kind=kind, date_order="month-first").frame
    assert sorted(frame[["minute", "quantity"]].to_numpy().tolist()) == [[360, 70], [1350, 15]]


def test_a_date_with_no_time_is_its_close(read):
    for content in ("2025-03-02,A,15\n", "2025-03-02 00:00:00,A,15\n"):
        assert read(HEADER + content, kind="levels").frame["minute"].isna().all()


@pytest.mark.parametrize(
    ("written", "closing"),
    [("2024-02", "02-29"), ("Dec-24", "12-31"), ("202412", "12-31"), ("2024-W10", "03-10"), ("2024-12-01", "12-01")],
)
def test_a_count_for_a_month_or_week_is_its_closing_stock(rows, written, closing):
    assert rows(f"{HEADER}{written},A,60\n", kind="stock") == [(f"2024-{closing}", "A", 60)]


def test_a_sites_tanks_add_up_on_the_dates_that_have_them_all(read):
    lines = ["01 08:00,A,T1,9", "01 20:00,A,T1,5", "01 20:10,A,T2,7", "02 20:00,A,T1,4"]
    content = "date,site,vessel,level\n" + "".join(f"2025-03-{line}\n" for line in lines)
    loaded = read(content, kind="levels", add_up="vessel")
    assert loaded.frame[["quantity", "minute"]].to_numpy().tolist() == [[12, 1210]]
    assert loaded.issues["line"].tolist() == [5]


def test_what_was_delivered_beats_what_was_planned_and_a_zero_is_kept(rows):
    content = "date,site_id,quantity,delivered\n2025-03-03,A,30,10\n2025-03-03,A,30,15\n2025-03-03,B,30,0\n"
    assert rows(content, kind="delivered") == [("2025-03-03", "A", 25), ("2025-03-03", "B", 0)]


def daily(values, start="2025-02-03"):
    days = pd.date_range(start, periods=len(values))
    return HEADER + "".join(
        f"{day:%F},{site},{value}\n" for day, value in zip(days, values, strict=True) for site in "AB"
    )


@pytest.mark.parametrize("slip", ["2052-03-01", "2026-02-20"])
def test_a_slip_in_a_year_does_not_move_the_start(read, slip):
    loaded = read(daily([20] * 28) + f"{slip},A,20\n", sites=None)
    assert (str(loaded.frame["date"].max().date()), loaded.issues["line"].tolist()) == ("2025-03-02", [58])


def test_a_days_file_with_a_slip_is_held_against_the_history_and_a_new_season_is_not(read):
    context = Context(newest=dt.date(2025, 3, 2))
    assert read(daily([20], "2092-03-03"), context=context, max_bad_share=1).frame.empty
    assert read(daily([20] * 28) + "2025-11-01,A,1\n2025-11-01,B,1\n", context=context).issues.empty
