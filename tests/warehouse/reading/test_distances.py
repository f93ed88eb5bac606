import json

import numpy as np
import pandas as pd
import pytest

from warehouse.reading import ReadingError

SITES = pd.DataFrame({"site_id": ["9", "1", "2"], "kind": ["depot", "site", "site"]})
RIGHT = [[0, 1.5, 2], [1.25, 0, 3], [2, 3.125, 0]]
NO_ROAD = [[0, 1.5, np.inf], [1.25, 0, np.inf], [np.inf, np.inf, 0]]


def matrix(loaded):
    table = loaded.frame.astype({"from_site": str, "to_site": str}).pivot(
        index="from_site", columns="to_site", values="km"
    )
    km = table.reindex(index=SITES["site_id"], columns=SITES["site_id"]).to_numpy(copy=True)
    np.fill_diagonal(km, 0)
    return km.tolist()


def valhalla(km):
    return {
        "units": "kilometers",
        "sources_to_targets": [[{"distance": each, "time": 60} for each in row] for row in km],
    }


@pytest.mark.parametrize(
    ("content", "by_order"),
    [
        (",9,1,2\n9,inf,1.5,2\n1,1.25,Infinity,3\n2,2,3.125,-\n", False),
        ("9,1,2\n0,1.5,2\n1.25,0,3\n2,3.125,0\n", False),
        ("0,1.5,2\n1.25,0,3\n2,3.125,0\n\n", True),
        ("0;1,5;2\n1,25;0;3\n2;3,125;0\n", True),
        (json.dumps({"code": "Ok", "distances": (1000 * np.array(RIGHT)).tolist()}), True),
        (json.dumps(valhalla(RIGHT), indent=1).encode("utf-16"), True),
        (json.dumps({"sources_to_targets": {"distances": RIGHT, "durations": RIGHT}}), True),
    ],
)
def test_matrices_with_and_without_ids(read, content, by_order):
    loaded = read(content, kind="distances", sites=SITES)
    assert matrix(loaded) == RIGHT
    assert ["order of the sites file" in reason for reason in loaded.issues["reason"]] == [True] * by_order


def test_a_routers_seconds_are_minutes(read):
    assert set(read(json.dumps(valhalla(RIGHT)), kind="distances", sites=SITES).frame["minutes"]) == {1}


@pytest.mark.parametrize(
    "content",
    [
        *(f",9,1,2\n9,0,1.5,{no}\n1,1.25,0,{no}\n2,{no},{no},0\n" for no in ("null", "inf", "NaN", "#N/A", "")),
        "from,to,km,minutes\n9,1,1.5,2\n1,9,1.25,2\n"
        + "".join(f"{pair},None,None\n" for pair in ("9,2", "2,9", "1,2", "2,1")),
        json.dumps(valhalla([[0, 1.5, None], [1.25, 0, None], [None, None, 0]])),
    ],
)
def test_a_pair_with_no_road_is_kept_as_such(read, content):
    assert matrix(read(content, kind="distances", sites=SITES)) == NO_ROAD


def test_the_other_half_of_a_triangle_is_no_missing_road(read):
    frame = read(",9,1,2\n9,0,NaN,NaN\n1,1,0,NaN\n2,2,3,0\n", kind="distances", sites=SITES).frame
    assert sorted(frame["km"]) == [0, 0, 0, 1, 2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1.5\n1.5,0\n", "2 places without ids, and the sites file has 3"),
        ('{"code": "Ok", "durations": [[0]]}', "annotations=distance.*no 'distances'"),
        ('{"distances": [[0, 1], [1]]}', "not a reply"),
        ('{"distances": [[0, ', "not a reply"),
    ],
)
def test_what_cannot_be_matched_to_the_sites_is_refused(read, content, message):
    with pytest.raises(ReadingError, match=message):
        read(content, kind="distances", sites=SITES)
