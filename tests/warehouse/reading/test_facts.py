import pandas as pd
import pytest

from warehouse.reading import ReadingError


def test_counts_do_not_add_up_and_may_be_of_the_depot(rows):
    content = "date,site,on hand\n2024-01-01,A,5\n2024-01-01,A,6\n2024-01-01,D,100\n"
    assert rows(content, kind="stock") == [("2024-01-01", "A", 6), ("2024-01-01", "D", 100)]


def test_supply_adds_up_and_names_its_depot_where_there_are_several(rows):
    content = "date,quantity\n2024-01-01,5\n2024-01-01,6\n"
    assert rows(content, kind="supply") == [("2024-01-01", "D", 11)]
    with pytest.raises(ReadingError, match="needs a site_id column"):
        rows(content, kind="supply", sites=pd.DataFrame({"site_id": ["D", "E"], "kind": "depot"}))


@pytest.mark.parametrize("content", ["From;To;Distance (km)\nD;A;1,5\nA;D;2\n", ",D,A\nD,,1.5\nA,2,\n"])
def test_distances_as_a_list_or_a_matrix(read, content):
    frame = read(content, kind="distances").frame
    assert sorted(frame[["from_site", "to_site", "km"]].to_numpy().tolist()) == [["A", "D", 2], ["D", "A", 1.5]]


def test_visits(read):
    frame = read("date,A,B\n2024-01-01,Pin,\n2024-01-02,closed,forbid\n", kind="visits").frame
    assert frame["rule"].tolist() == ["pinned", "closed", "forbidden"]


@pytest.mark.parametrize(
    ("written", "right"), [(("", "", ""), [0.5, 0.5, 0.5]), (("25%", "", "75%"), [0.25, 0.25, 0.75])]
)
def test_scenario_probabilities(read, written, right):
    content = "scenario,probability,date,A\nlow,{},2024-01-01,1\nlow,{},2024-01-02,1\nhigh,{},2024-01-01,2\n"
    assert read(content.format(*written), kind="scenarios").frame["probability"].tolist() == right
    for wrong, message in (((0.2, 0.3, 0.8), "different"), ((0.2, 0.2, 0.5), "add up to 0.7"), ((1, 1, ""), "has no")):
        with pytest.raises(ReadingError, match=message):
            read(content.format(*wrong), kind="scenarios")
