import pytest


@pytest.fixture
def document():
    """An instance file that uses every field of the clock."""
    minutes = [[0 if i == j else 60 for j in range(5)] for i in range(5)]
    return {
        "format": "sirp-instance/1",
        "periods": 2,
        "steps": 4,
        "products": [{"id": "oil", "size": 2}, {"id": "gas"}],
        "depot": {"id": "yard", "loads": False},
        "depots": [
            {"id": "port", "stock": {"oil": 60}, "holding_cost": 0.5, "supply": {"oil": [0, 10]}}
            | {"unit_cost": {"oil": 2, "gas": 1}, "service_minutes": 10, "minutes_per_unit": 0.1}
            | {"windows": [{"open": 300, "close": 900}], "vehicle_types": ["truck"]}
        ],
        "sites": [
            {"id": "a", "stock": 15, "capacity": 50, "holding_cost": {"gas": 1}, "min_delivery": {"oil": 5}}
            | {"service_minutes": 15, "minutes_per_unit": 0.5, "overnight": True},
            {"id": "b", "only_orders": True, "min_delivery": 4, "max_stops": 2}
            | {"orders": [{"period": 1, "open": 500, "close": 800, "quantity": {"gas": 10}, "at_most": {"gas": 12}}]},
            {"id": "c", "stock": 10, "capacity": {"gas": 20}, "shortage_cost": 3, "windows": [{"open": 600}]},
        ],
        "fleet": {
            "types": [
                {"id": "truck", "vehicles": 2, "capacity": 100, "fixed_cost": 30, "cost_factor": 2}
                | {"cost_per_minute": 0.25, "reload_minutes": 20, "compartments": [60, 40]},
                {"id": "van", "vehicles": 1, "capacity": 30, "home": "port", "keeps_load": True, "load": {"gas": 8}},
            ],
            "absences": [{"vehicle": 2, "from": 600, "until": 700}],
        },
        "drivers": [
            {"id": "ann", "shifts": [{"open": 300, "close": 1300}], "rest_minutes": 660, "cost_per_minute": 0.5}
            | {"max_driving": 240, "break": {"after": 150, "minutes": 30}, "overnight": {"minutes": 300, "cost": 40}},
            {"id": "bob", "vehicle_types": ["van"]},
        ],
        "travel_cost": [[minute / 6 for minute in row] for row in minutes],
        "travel_minutes": minutes,
        "scenarios": [
            {"probability": 1, "demand": {"oil": [[4] * 8, [0] * 8, [0] * 8], "gas": [[1] * 8, [0] * 8, [2] * 8]}}
        ],
    }


@pytest.fixture
def plan():
    """A plan file for it that keeps every rule, most of them only just."""
    stops = [
        {"site": "port", "arrival": 360, "quantities": {"oil": 20, "gas": 10}},
        {"site": "a", "arrival": 435, "quantities": {"oil": 20}},
        {"site": "b", "arrival": 560, "quantities": {"gas": 10}, "breaks": 1},
        {"site": "yard", "arrival": 620},
    ]
    van = [{"site": "c", "arrival": 700, "quantities": {"gas": 5}}, {"site": "port", "arrival": 760}]
    return {
        "duties": [
            {"vehicle": 1, "driver": "ann", "start": 300, "stops": stops},
            {"vehicle": 3, "driver": "bob", "start": 640, "stops": van},
        ]
    }
