import pytest

from schemas.errors import InputError
from schemas.settings.changes import Changes
from schemas.settings.file import parse_settings
from tests.workspaces import make_workspace

TYPES = {"truck": {"vehicles": 1, "capacity": 300}, "van": {"vehicles": 3, "capacity": 80}}


@pytest.mark.parametrize(
    ("changes", "counts"),
    [
        ({"vehicles": 8}, [2, 6]),
        ({"vehicles": 2}, [1, 1]),
        ({"vehicles": 0}, [0, 0]),
        ({"vehicles_by_type": {"van": 5}}, [1, 5]),
    ],
)
def test_a_run_may_change_the_vehicles_of_all_types_or_of_one(changes, counts):
    settings = parse_settings({"fleet": {"types": TYPES}, "regions": {"north": {"fixed_cost": 9}}})
    changed = Changes(**changes).applied_to(settings)
    for region in ("north", "south"):
        assert [terms.vehicles for terms in changed.fleet_of(region).vehicle_types.values()] == counts
    notes = map(str, Changes(**changes).notes(changed, ["north", "south"]))
    assert [f"truck={counts[0]}, van={counts[1]}" in note for note in notes] == [True] * ("vehicles" in changes)


@pytest.mark.slow
@pytest.mark.usefixtures("prefect")
@pytest.mark.parametrize(
    ("vehicles", "cause"), [("bus=1", "fleet.types.bus"), ("van=x", "not like 3 or van=3"), ("van=-1", "vehicles")]
)
def test_a_wrong_count_of_vehicles_is_refused(sirp, tmp_path, vehicles, cause):
    make_workspace(tmp_path, fleet={"types": TYPES})
    status, printed = sirp("run", "-C", tmp_path, "--vehicles", vehicles)
    assert (status, cause in printed) == (2, True)
    with pytest.raises(InputError, match="not both"):
        Changes(vehicles=1, vehicles_by_type={"van": 1}).applied_to(parse_settings({"fleet": {"types": TYPES}}))
