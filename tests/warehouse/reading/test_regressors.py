import pandas as pd
import pytest

from schemas.settings.reading import ReadingOptions
from warehouse.reading import ReadingError, detect_kind


@pytest.mark.parametrize(
    "content",
    [
        "date,name,value\n2024-01-13,temperature,-2.5\n2024-01-14,Temperature,4\n2024-01-15,temperature,\n",
        "Datum;Variable;Wert\n13.01.2024;Temperature;-2,5 °C\n14.01.2024;Temperature;4 °C\n",
        "date,temperature,summary\n2024-01-13,-2.5,snow\n2024-01-14,4,rain\n",
        "time,temperature\n2024-01-13 03:00,-5\n2024-01-13 15:00,0\n2024-01-14 12:00,4\n",
        "date,name,value,region\n2024-01-13,temperature,-2.5,Vermont\n2024-01-14,temperature,4,Vermont\n",
    ],
    ids=["plain", "German", "a column for each", "by the hour", "the only region"],
)
def test_temperatures_as_people_save_them(read, content):
    sites = pd.DataFrame({"site_id": ["D", "A"], "kind": ["depot", "site"]})
    frame = read(content, kind="regressors", sites=sites).frame
    assert frame["date"].dt.day.tolist() == [13, 14]
    assert frame["value"].tolist() == [-2.5, 4]
    assert set(frame["name"]) == {"temperature"}
    assert frame[["site_id", "region"]].isna().all(axis=None)


def test_a_region_that_no_site_is_in_is_named(read):
    sites = pd.DataFrame({"site_id": ["D", "A"], "kind": ["depot", "site"], "region": "north"})
    with pytest.raises(ReadingError, match=r"line 3.*nroth.*not a region of the sites file, which has 'north'"):
        read("date,name,value,region\n2024-01-13,t,1,North\n2024-01-14,t,2,nroth\n", kind="regressors", sites=sites)


@pytest.mark.parametrize(
    ("name", "header", "kind"),
    [
        ("new.csv", "date,name,value", "regressors"),
        ("weather.csv", "date,temperature,wind", "regressors"),
        ("regressors.csv", "date,name,value,site_id", "regressors"),
        ("new.csv", "date,name,value,site_id", "demand"),
        ("new.csv", "date,name", "events"),
    ],
)
def test_the_kind_is_told(tmp_path, name, header, kind):
    (tmp_path / name).write_text(header + "\n")
    assert detect_kind(tmp_path / name, ReadingOptions()) == kind
