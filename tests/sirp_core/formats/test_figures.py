"""A new field needs only its annotation."""

import json
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest

from sirp_core import InvalidInputError
from sirp_core.formats.figures import Layout, record_with, regular
from sirp_core.formats.records import Record, parse_json
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.axes import Money, Price, Quantity, Table

LAYOUT = Layout(sites=2, periods=3, product_ids=("oil", "gas"))


@dataclass(frozen=True)
class ForAll:
    toll: Annotated[float, Money()] = 0.0
    escorts: Annotated[Ints | None, Table("period")] = None
    quota: Annotated[Floats | None, Quantity("period", "product", neutral=np.inf)] = None


@dataclass(frozen=True)
class BySite:
    stop_cost: Annotated[Floats | None, Money("site")] = None
    guarded: Annotated[Flags | None, Table("site")] = None
    busy: Annotated[Flags | None, Table("site", "period")] = None
    duty: Annotated[Floats | None, Price("site", "product")] = None
    most: Annotated[Floats | None, Quantity("site", "period", neutral=np.inf)] = None


def record(owner, document):
    return parse_json(record_with(Record, regular(owner)), json.dumps(document))


def test_figures_for_all_are_read_and_written():
    document = {"escorts": [1, 0, 2], "quota": {"oil": [5, None, 7], "gas": [None] * 3}}
    part = LAYOUT.read(ForAll, record(ForAll, document))
    assert (part.toll, part.escorts.dtype) == (0, np.int64)
    assert part.quota.tolist() == [[5, np.inf], [np.inf, np.inf], [7, np.inf]]
    assert LAYOUT.written(regular(ForAll), part) == document


def test_figures_by_site_are_neutral_where_they_are_left_out():
    sites = [{"stop_cost": 4, "guarded": True, "busy": [1, 3], "duty": {"oil": 0, "gas": 2}, "most": [9, None, 9]}, {}]
    part = BySite(**LAYOUT.read_rows(regular(BySite), [record(BySite, site) for site in sites], "sites"))
    assert part.stop_cost.tolist() == [4, 0]
    assert part.busy.tolist() == [[True, False, True], [False] * 3]
    assert part.most[1].tolist() == [np.inf] * 3
    assert [LAYOUT.written_row(regular(BySite), part, site, None) for site in (0, 1)] == sites


@pytest.mark.parametrize(
    ("site", "words"),
    [
        ({"stop_cost": -1}, "stop_cost: Input should be greater"),
        ({"stop_costs": 1}, "did you mean 'stop_cost'"),
        ({"busy": [4]}, r"sites\[0\].busy: period 4 is not from 1 to 3"),
        ({"most": [1]}, r"sites\[0\].most: has 1 values for 3 periods"),
        ({"duty": {"tar": 1}}, r"sites\[0\].duty: products does not list 'tar'"),
    ],
)
def test_their_errors_name_the_place_and_the_cause(site, words):
    with pytest.raises(InvalidInputError, match=words):
        LAYOUT.read_rows(regular(BySite), [record(BySite, site)], "sites")
