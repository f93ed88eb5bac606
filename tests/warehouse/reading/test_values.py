import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from warehouse.reading import ReadingError


def with_numbers(texts, separator=";"):
    lines = [("date", "site", "qty"), *((f"2024-01-{day:02}", "A", f'"{text}"') for day, text in enumerate(texts, 1))]
    return "\n".join(separator.join(line) for line in lines)


def with_dates(texts):
    return "date;site;qty\n" + "".join(f"{text};A;1\n" for text in texts)


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1.234", "0.500"], [1.234, 0.5]),
        (["1.234", "12,5"], [1234, 12.5]),
        (["1,234", "12.5"], [1234, 12.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1\xa0234,5", "1'234", "1 234,567"], [1234.5, 1234, 1234.567]),
        (["1,23,456.5", "+2", "1.5E+3", "１２", ".5"], [123456.5, 2, 1500, 12, 0.5]),
        (["12 kg", "1,5kg", "3"], [12, 1.5, 3]),
        (["$1,200.00", "$ 3"], [1200, 3]),
        (["(2)", "2-", "−2"], [0, 0, 0]),
    ],
)
def test_a_column_of_numbers_is_read_from_all_its_values(rows, texts, values):
    assert [row[2] for row in rows(with_numbers(texts))] == values


@pytest.mark.parametrize(
    "text", ["inf", "12abc", "5k", "1e999", "1.2.3", "12 34", "10²", "10⁴", "3①", "5%", "=1+1", "3 t", "1,5"]
)
def test_what_is_no_number_in_its_column_is_rejected(read, text):
    loaded = read(with_numbers(["1.5 kg", "2.5 kg", text]), max_bad_share=1)
    assert loaded.frame["quantity"].tolist() == [1.5, 2.5]
    assert loaded.issues[["line", "column", "value", "severity"]].to_numpy().tolist() == [[4, "qty", text, "rejected"]]


@pytest.mark.parametrize(("text", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_a_mark_that_fits_both_ways_needs_the_setting(rows, text, point, comma):
    content = with_numbers([text, "987"])
    with pytest.raises(ReadingError, match=r"line 2, column 'qty'.*\[reading\] decimal"):
        rows(content)
    assert (rows(content, decimal=".")[0][2], rows(content, decimal=",")[0][2]) == (point, comma)


def test_commas_between_cells_mean_a_decimal_point(rows):
    assert [row[2] for row in rows(with_numbers(["1.234", "987"], ","))] == [1.234, 987]
    assert [row[2] for row in rows(with_numbers(["1,234", "987"], ","))] == [1234, 987]


def test_one_slip_does_not_decide_the_decimal_mark(rows):
    days = pd.date_range("2024-01-01", periods=201).strftime("%Y-%m-%d")
    texts = ["1,234", "987"] * 100 + ["1,23"]
    with pytest.raises(ReadingError, match="decimal"):
        rows("date;site;qty\n" + "".join(f"{day};A;{text}\n" for day, text in zip(days, texts, strict=True)))


FORMS = [
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y/%m/%d", "%Y/%m/%d", "%Y%m%d", "%d%m%Y", "%d-%b-%y"),
    *(
        "%B %d, %Y",
        "%a %d %b %Y",
        "%Y-%m-%dT23:30:00-05:00",
        "%m/%d/%Y 1:05 PM",
        "%Y-%m-%d 00:00:00.000",
        "%Y年%m月%d日",
    ),
]


@pytest.mark.slow
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(FORMS), st.dates(pd.Timestamp("1990").date(), pd.Timestamp("2024").date()), st.integers(1, 500))
def test_a_run_of_dates_is_read_rightly_or_refused_and_a_month_of_them_is_never_refused(rows, form, start, count):
    days = pd.date_range(start, periods=count)
    try:
        found = [row[0] for row in rows(with_dates(days.strftime(form)))]
    except ReadingError as error:
        found = str(error)
    assert found == days.strftime("%Y-%m-%d").tolist() or (count < 31 and "date_order" in found)


@pytest.mark.parametrize(
    ("text", "day"),
    [
        *((text, "2019-04-14") for text in ("43569", "43569,75", "14th April 2019", "14. avril 2019", "1555243200")),
        *((text, "2019-04-01") for text in ("2019-04", "4/2019", "201904", "Apr-19", "April 2019", "2019-W14")),
    ],
)
def test_other_forms_of_date(rows, text, day):
    assert rows(with_dates([text]))[0][0] == day


def test_year_and_month_or_week_in_two_columns(rows):
    assert rows("Year,Month,A\n2023,Dec,5\n2024,1,6\n") == [("2023-12-01", "A", 5), ("2024-01-01", "A", 6)]
    assert rows("Year,Week,A\n2024,2,5\n") == [("2024-01-08", "A", 5)]


def test_dates_that_fit_both_ways_need_the_setting(rows):
    content = with_dates(["01/01/2024", "01/02/2024", "01/03/2024"])
    with pytest.raises(ReadingError, match=r"line 3.*2024-02-01 or 2024-01-02.*date_order"):
        rows(content)
    assert rows(content, date_order="day-first")[1][0] == "2024-02-01"
    assert rows(content, date_order="month-first")[1][0] == "2024-01-02"


def test_a_file_that_proves_its_order_is_not_overruled_by_the_setting(rows):
    assert rows(with_dates(["01/02/2024", "01/13/2024"]), date_order="day-first")[0][0] == "2024-01-02"


def test_months_with_two_digit_years_are_not_taken_for_days_of_2001(rows):
    months = pd.date_range("2021-01-01", periods=36, freq="MS")
    with pytest.raises(ReadingError, match="date_order"):
        rows(with_dates(months.strftime("%d/%m/%y")))
    assert rows(with_dates(months.strftime("%d/%m/%y")), date_order="day-first")[-1][0] == "2023-12-01"


def test_mixed_orders_are_refused(rows):
    with pytest.raises(ReadingError, match=r"day first.*month first"):
        rows(with_dates(["13/01/2024", "01/14/2024", "01/02/2024"]))


def test_a_file_with_the_same_header_settles_a_doubt(rows, tmp_path):
    doubtful, history = "date;site;qty\n01/02/2024;A;1.234\n", tmp_path / "history.csv"
    history.write_text("date;site;qty\n31/01/2024;A;0.5\n")
    assert rows(doubtful, siblings=[history]) == [("2024-02-01", "A", 1.234)]
    assert rows(doubtful, history)[1] == ("2024-02-01", "A", 1.234)
    history.write_text("day;site;qty\n31/01/2024;A;0.5\n")
    with pytest.raises(ReadingError, match="date_order"):
        rows(doubtful, siblings=[history])
