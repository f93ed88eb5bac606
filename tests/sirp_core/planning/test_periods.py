import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from schemas.errors import InputError
from sirp_core.planning.periods import to_periods

WEEKS = list(pd.date_range("2024-01-01", periods=6, freq="7D").date)
DAYS = list(pd.date_range("2024-01-01", periods=30).date)
SHAPE = np.array([1, 1, 1, 1, 2, 4, 0.0])


def history(days, quantity=None):
    days = pd.DatetimeIndex(days)
    return pd.DataFrame(
        {"date": days, "site_id": "A", "quantity": SHAPE[days.day_of_week] if quantity is None else quantity}
    )


def test_a_part_week_is_scaled_by_its_weekdays_or_left_unknown():
    table = to_periods(history(pd.date_range("2024-01-03", "2024-01-30")), ["A", "new"], WEEKS)
    assert_allclose(table.quantity, [[10, 10, 10, 10, np.nan], [np.nan] * 5])
    assert "1 were scaled up" in str(table.notices[0])


def test_a_weekday_that_is_never_recorded_is_a_closed_day():
    table = to_periods(history(pd.bdate_range("2024-01-01", "2024-02-02")), ["A"], WEEKS)
    assert_allclose(table.quantity, [[6] * 5])
    assert not table.notices


def test_weekly_rows_are_whole_weeks_on_whatever_day_they_are_dated():
    rows = history(pd.date_range("2024-01-07", periods=4, freq="7D"), 70.0)
    assert_allclose(to_periods(rows, ["A"], WEEKS).quantity, [[70, 70, 70, 70, np.nan]])
    with pytest.raises(InputError, match='period = "week"'):
        to_periods(rows, ["A"], DAYS)


@pytest.mark.parametrize(("step", "quantity"), [("7D", 7.0), ("D", 1.0), ("MS", [31.0, 29, 31])])
def test_months_from_weeks_days_or_months(step, quantity):
    months = list(pd.date_range("2024-01-01", periods=4, freq="MS").date)
    rows = history(pd.date_range("2024-01-01", "2024-03-31", freq=step), quantity)
    assert_allclose(to_periods(rows, ["A"], months).quantity, [[31, 29, 31]])


def test_absent_days_are_zero_only_from_a_sites_first_record_to_the_newest_date():
    rows = history(["2024-01-02", "2024-01-04"], 5.0)
    assert_allclose(to_periods(rows, ["A"], DAYS[:6], missing="zero").quantity, [[np.nan, 5, 0, 5, np.nan]])
    assert_allclose(to_periods(rows, ["A"], DAYS[:6]).quantity, [[np.nan, 5, np.nan, 5, np.nan]])
