import numpy as np
import pytest

from sirp_core.model.instance import Depot, Fleet, Instance, Scenarios, Sites, Transshipment
from tests.regions import network_of


def _line(positions, stock, demand, *, capacity=100.0, shortage=50.0, holding=0.01, min_stock=None, **fields):
    """Sites A, B, ... along a road from the depot. `demand` is [scenario, site, period]."""
    count, demand = len(positions), np.asarray(demand, dtype=float)
    at = np.array([0.0, *positions])
    figures = (np.broadcast_to(np.asarray(x, dtype=float), count) for x in (stock, capacity, holding, shortage))
    sites = Sites(tuple("ABCEFGHI"[:count]), *figures, None if min_stock is None else np.array(min_stock, dtype=float))
    defaults = {"depot": Depot("D"), "fleet": Fleet(2, 200.0, 10.0), "transshipment": Transshipment(0.1)}
    scenarios = Scenarios(demand, np.full(len(demand), 1 / len(demand)))
    return Instance(sites=sites, travel_cost=np.abs(at[:, None] - at), scenarios=scenarios, **defaults | fields).inner


@pytest.fixture(scope="session")
def line():
    return _line


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """The network of `make_workspace`, for `varied` to start from."""
    return network_of(tmp_path_factory.mktemp("plain"))
