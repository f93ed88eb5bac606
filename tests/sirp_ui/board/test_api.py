import pytest

from sirp_ui.board.plans import Plans
from warehouse.database import exclusive

pytestmark = pytest.mark.slow
LOCK = {"kind": "lock", "tour": 0}


@pytest.fixture
def key(api):
    return api.get("/api/plans").json()["in_force"]


@pytest.mark.parametrize("path", ["/", "/api/plans", "/api/openapi.json", "/reports/any.html", "/main.js"])
def test_nothing_is_given_without_the_login(api, path):
    assert [api.get(path, auth=auth).status_code for auth in (None, ("planner", "guess"))] == [401, 401]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
        {"Host": "elsewhere.example"},
    ],
)
def test_another_sites_page_is_refused_even_with_the_login(api, key, headers):
    assert api.post(f"/api/plans/{key}/steps?version=0", json=LOCK, headers=headers).status_code == 403


def test_a_link_from_the_prefect_ui_opens_the_page(api):
    assert api.get("/", headers={"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"}).status_code == 200
    assert "/api/plans/{key}/steps" in api.get("/api/openapi.json").json()["paths"]


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ({"kind": "lock", "tour": 99}, "no such route"),
        ({"kind": "remove", "stop": {"tour": 0, "trip": 0, "site": "?"}}, "no stop at ?"),
        ({"kind": "add", "site": "D", "to": {"period": 1}}, "no site 'D'"),
        ({"kind": "add", "site": "F", "to": {"period": 9}}, "beyond the plan"),
        ({"kind": "add", "site": "F", "to": {"period": 1, "vehicle": 9}}, "no vehicle 9"),
        ({"kind": "add", "site": "F", "to": {"period": 1}, "quantities": [-1]}, "0 or more"),
        ({"kind": "add", "site": "F", "to": {"period": 1}, "ordered": True}, "Give a quantity"),
    ],
)
def test_a_step_that_makes_no_sense_is_refused_with_its_cause(api, key, step, cause):
    answer = api.post(f"/api/plans/{key}/steps?version=0", json=step)
    assert answer.status_code == 400
    assert cause in answer.json()["detail"]


def test_a_draft_survives_a_restart_and_refuses_a_window_that_is_behind(api, space, key):
    draft = api.post(f"/api/plans/{key}/steps?version=0", json=LOCK).json()["key"]
    assert api.post(f"/api/plans/{draft}/steps?version=0", json=LOCK).status_code == 409
    restarted = Plans(space.root)
    assert restarted.shown(restarted.draft(draft), None).sketch.tours[0].locked
    api.delete(f"/api/plans/{draft}")
    assert "discarded" in api.get(f"/api/plans/{draft}").json()["detail"]


def test_an_open_board_needs_no_lock_on_the_warehouse(api, space, key):
    api.get(f"/api/plans/{key}")
    with exclusive(space):
        assert api.post(f"/api/plans/{key}/steps?version=0", json=LOCK).json()["tours"][0]["locked"]


def test_a_plan_that_cannot_be_opened_is_not_read_again_each_time(api, space):
    refusal = api.get("/api/plans/gone").json()["detail"]
    with exclusive(space):
        assert api.get("/api/plans/gone").json()["detail"] == refusal
    assert "no run gone" in refusal


def test_an_offer_tells_of_the_warning_that_it_would_bring(api, key):
    step = {"kind": "add", "site": "Y", "to": {"period": 2}, "quantities": [60]}
    offers = api.post(f"/api/plans/{key}/offers?region=south", json=step).json()
    assert "can be left at Y" in offers[0]["warning"]


def test_with_no_place_to_offer_it_says_what_the_nearest_breaks(api, key):
    step = {"kind": "add", "site": "F", "to": {"period": 1}, "quantities": [81]}
    assert "At the nearest: Overloaded" in api.post(f"/api/plans/{key}/offers", json=step).json()["detail"]
