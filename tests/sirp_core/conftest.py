import json

import pytest

from sirp_core.formats.instance_file import instance_from_json


@pytest.fixture
def document():
    """An instance file that uses every richer field."""
    return {
        "format": "sirp-instance/1",
        "periods": 2,
        "products": [{"id": "oil", "size": 2}, {"id": "gas"}],
        "depot": {"id": "D", "stock": {"oil": 40}, "holding_cost": 0.1, "supply": {"oil": [0, 10]}},
        "sites": [
            {
                "id": "a",
                "stock": 5,
                "capacity": {"oil": 30, "gas": 50},
                "holding_cost": {"gas": 1},
                "shortage_cost": {"oil": 9},
                "orders": [{"period": 1, "quantity": {"oil": 25}}],
                "max_stops": 2,
            },
            {
                "id": "b",
                "stock": 4,
                "capacity": {"gas": 20},
                "shortage_cost": 7,
                "windows": [{"open": 480, "close": 600, "periods": [1]}],
                "service_minutes": 15,
                "vehicle_types": ["van"],
                "announced": [1, 2],
            },
        ],
        "fleet": {
            "service_minutes": 5,
            "types": [
                {"id": "van", "vehicles": 1, "capacity": 50, "fixed_cost": 30, "cost_factor": 0.5, "max_trips": 2}
                | {"reload_minutes": 20, "shift": [420, 900], "max_route_minutes": 400, "compartments": [30, 20]},
                {"id": "truck", "vehicles": 2, "capacity": 90, "fixed_cost": 80, "available": [1, 0]},
            ],
        },
        "travel_cost": [[0, 10, 20], [10, 0, 6], [20, None, 0]],
        "travel_minutes": [[0, 30, 60], [30, 0, 18], [60, None, 0]],
        "transshipment": {"rate": 0.5, "fixed_cost": 11},
        "retain_cost": 0.25,
        "change_cost": 3,
        "scenarios": [
            {"probability": 0.5, "demand": {"oil": [[10, 10], [0, 0]], "gas": [[10, 10], [5, 5]]}},
            {"probability": 0.5, "demand": {"oil": [[20, 20], [0, 0]], "gas": [[10, 5], [10, 10]]}},
        ],
    }


@pytest.fixture
def read():
    return lambda document: instance_from_json(json.dumps(document))


@pytest.fixture
def rich(document, read):
    return read(document)
