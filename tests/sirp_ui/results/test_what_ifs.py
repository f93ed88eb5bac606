import pytest

from schemas.errors import InputError
from schemas.settings.changes import Changes, differences
from schemas.settings.file import parse_settings
from tests.workspaces import SETTINGS

USUAL = parse_settings(SETTINGS)


def test_a_what_if_says_what_it_changed():
    changed = Changes(vehicles=3, fill_rate=0.99).applied_to(USUAL)
    assert differences(changed.model_dump_json(), USUAL) == [
        "plan.fill_rate is 0.99 in place of nothing",
        "fleet.vehicles is 3 in place of 2",
    ]


def test_an_uplift_that_looks_like_a_percentage_is_refused_or_pointed_out():
    with pytest.raises(InputError, match=r"2,000% more demand. For 20% more, write 0.2"):
        Changes(demand_uplift=20).applied_to(USUAL)
    doubtful = Changes(demand_uplift=2)
    assert "200% more demand" in str(doubtful.notes(doubtful.applied_to(USUAL), [])[0])
