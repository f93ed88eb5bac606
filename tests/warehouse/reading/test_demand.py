import pandas as pd
import pytest

from warehouse.reading import ReadingError

HEADER = "date,site_id,quantity\n"
GOOD = "".join(f"{day:%Y-%m-%d},A,1\n" for day in pd.date_range("2023-01-01", periods=200))


def test_every_bad_cell_is_listed_in_one_pass(read):
    loaded = read(HEADER + "2023-02-30,A,x\n2023-03-01,,1\n2023-03-01,Z,1\n2091-03-01,A,1\n" + GOOD)
    assert sorted(loaded.issues[["file", "line", "column", "value"]].to_numpy().tolist()) == [
        ["file1.csv", 2, "date", "2023-02-30"],
        ["file1.csv", 2, "quantity", "x"],
        ["file1.csv", 3, "site_id", ""],
        ["file1.csv", 4, "site_id", "Z"],
        ["file1.csv", 5, "date", "2091-03-01"],
    ]
    assert (len(loaded.frame), loaded.rows_rejected) == (200, 4)


def test_a_wide_file_names_the_cell_and_blames_a_bad_date_once(read):
    loaded = read("date,A,B,Z\n2024-01-01,1,x,1\nsoon,1,2,1\n2024-01-03,3,4,1\n", max_bad_share=1)
    assert loaded.issues[["line", "column", "value"]].to_numpy().tolist() == [
        [1, "Z", "Z"],
        [2, "B", "x"],
        [3, "date", "soon"],
    ]
    assert loaded.frame["quantity"].sum() == 8


def test_too_many_bad_rows_refuse_the_load(read):
    content = HEADER + GOOD + "2024-01-01,A,x\n" * 20
    with pytest.raises(ReadingError, match=r"(?s)20 of its 220 rows.*max_bad_share.*line 202") as caught:
        read(content)
    assert len(caught.value.issues) == 20
    assert len(read(content, max_bad_share=0.1).frame) == 200


def test_other_networks_rows_are_left_out_without_refusing_unless_there_is_nothing_else(read):
    loaded = read(HEADER + GOOD + GOOD.replace("A", "Z"))
    assert (len(loaded.frame), loaded.rows_rejected) == (200, 200)
    assert "180 more" in loaded.issues["reason"].iloc[-1]
    with pytest.raises(ReadingError, match="none of its rows"):
        read(HEADER + GOOD.replace("A", "Z"))


def test_one_file_among_many_may_be_about_other_sites_only(read, tmp_path):
    closed = tmp_path / "closed.csv"
    closed.write_text(HEADER + GOOD.replace("A", "Z"))
    assert read(closed, siblings=[closed, tmp_path / "open.csv"]).rows_rejected == 200


def test_a_dropped_leading_zero_is_said_and_not_guessed(read):
    loaded = read(HEADER + GOOD + "2023-01-01,7,1\n")
    assert "'007'" in loaded.issues["reason"][0]
    assert set(loaded.frame["site_id"]) == {"A"}
    with pytest.raises(ReadingError, match=r"'007'.*leading zeros"):
        read("date,7\n2023-01-01,1\n")


def test_an_id_written_as_a_float_is_the_id(rows):
    sites = pd.DataFrame({"site_id": ["12"], "kind": "site"})
    assert rows(HEADER + "2024-01-01,12.0,5\n", sites=sites) == [("2024-01-01", "12", 5)]


def test_transactions_add_up_and_exact_duplicates_are_counted(read):
    content = "receipt,date,site,qty\n1,2024-01-01,A,2\n2,2024-01-01,A,2\n2,2024-01-01,A,2\n3,2024-01-01,B,1\n"
    loaded = read(content)
    assert loaded.frame["quantity"].tolist() == [6, 1]
    assert loaded.issues.set_index("line")["reason"][4].startswith("1 exact duplicate ")
    assert read(content, duplicates="drop").frame["quantity"].tolist() == [4, 1]


def test_exact_duplicates_are_found_among_timestamps_and_in_a_wide_file(rows):
    stamped = HEADER + "".join(f"01/13/2024 {time},A,2\n" for time in ("9:00", "9:05", "9:00"))
    assert rows(stamped, duplicates="drop") == [("2024-01-13", "A", 4)]
    wide = "date,A,B\n2024-01-01,1,2\n2024-01-01,1,3\n"
    assert rows(wide, duplicates="drop") == [("2024-01-01", "A", 1), ("2024-01-01", "B", 5)]


@pytest.mark.parametrize(("negative", "totals"), [("net", [3, 0]), ("ignore", [5, 0]), ("reject", [5])])
def test_returns(read, negative, totals):
    loaded = read(HEADER + "2024-01-01,A,5\n2024-01-01,A,-2\n2024-01-02,A,-1\n", negative=negative, max_bad_share=1)
    assert loaded.frame["quantity"].tolist() == totals
    assert {3, 4} <= set(loaded.issues["line"])


def test_an_empty_cell_is_unknown_unless_the_settings_say_zero(rows):
    content = "date,A,B\n2024-01-01,,n/a\n2024-01-02,0,1\n"
    assert len(rows(content)) == 2
    assert rows(content, missing="zero")[:2] == [("2024-01-01", "A", 0), ("2024-01-02", "A", 0)]


@pytest.mark.parametrize("header", ["product", "SKU", "Item description", "fuel_type"])
def test_products_are_never_summed(rows, header):
    content = f"date,site,Product category,{header},qty\n2024-01-01,A,fuel,Diesel,1\n2024-01-01,A,fuel,Petrol,2\n"
    with pytest.raises(ReadingError, match=r"'Diesel', 'Petrol'.*\[reading\] product"):
        rows(content)
    with pytest.raises(ReadingError, match=r"no row for.*Gas.*'Diesel'"):
        rows(content, product="Gas")
    assert rows(content, product="petrol") == [("2024-01-01", "A", 2)]


def test_sold_out_flags(read):
    content = "date,site,qty,Sold out\n2024-01-01,A,1,\n2024-01-01,A,2,TRUE\n2024-01-02,A,1,no\n2024-01-03,A,1,1.0\n"
    assert read(content).frame["sold_out"].tolist() == [True, False, True]


def test_a_later_file_replaces_an_earlier_ones_value(rows):
    assert rows(HEADER + "2024-01-01,A,1\n2024-01-01,B,2\n", HEADER, "date,B\n2024-01-01,9\n") == [
        ("2024-01-01", "A", 1),
        ("2024-01-01", "B", 9),
    ]
