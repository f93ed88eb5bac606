import httpx
import pytest

from flows.login import login_of
from sirp_ui.board import start_beside
from tests.sirp_core.planning.ledger.desk import solved
from tests.workspaces import make_workspace

SITES = """site_id,name,kind,region,latitude,longitude,capacity,stock,holding_cost,shortage_cost,trading_hours
D,,depot,north,50,8,,,,,
A,Hill farm,site,north,50,8.2,40,5,0.01,50,
B,<img src=x onerror=window.ran=1>,site,north,50,8.4,40,2,0.01,50,
C,Bus yard,site,north,50,7.8,40,6,0.01,50,
E,Camp site,site,north,50,7.6,40,8,0.01,50,
F,Mill,site,north,50.05,8.3,40,38,0.01,50,
S,,depot,south,48,8,,,,,
X,,site,south,48,8.2,40,5,0.01,50,08:00-18:00
Y,,site,south,48,8.4,40,8,0.01,50,08:00-18:00
"""
"""The north is planned by the day, and the south by the clock."""


@pytest.fixture(scope="package")
def space(tmp_path_factory):
    space = make_workspace(
        tmp_path_factory.mktemp("board"),
        SITES,
        {"orders": "date,site_id,quantity\n2024-03-05,E,500\n"},
        fleet={"vehicles": 3, "capacity": 80, "service_minutes": 10},
        transshipment={"enabled": False},
        board={"tiles": "http://127.0.0.1:9/{z}/{x}/{y}.png", "attribution": "Our maps"},
    )
    solved(space)
    return space


@pytest.fixture(scope="package")
def url(space):
    return start_beside(space, 0)


@pytest.fixture(scope="package")
def login(space):
    return tuple(login_of(space.private).split(":"))


@pytest.fixture
def api(url, login):
    with httpx.Client(base_url=url, auth=login, timeout=60, trust_env=False) as client:
        yield client
