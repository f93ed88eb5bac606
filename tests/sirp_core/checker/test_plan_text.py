from sirp_core import LostSale, Plan, Route, Stop
from sirp_core.checker import check
from sirp_ui.cli import plan_text

ROUTES = (
    Route(1, 1, (Stop("a", 10, {"oil": 10}),), trip=2),
    Route(1, 1, (Stop("a", 25, {"oil": 15, "gas": 10}), Stop("b", 2.5, {"gas": 2.5}))),
)


def test_trips_are_listed_with_their_times_and_loads(rich):
    assert list(plan_text.trips(rich, ROUTES)) == [
        "period 1, vehicle 1 (van), trip 1: leaves 07:07, back 09:15",
        "  load 15 of oil in compartment 1",
        "  load 12.5 of gas in compartment 2",
        "  07:37 a: 15 of oil, 10 of gas",
        "  08:00 b: 2.5 of gas",
        "period 1, vehicle 1 (van), trip 2: leaves 09:35, back 10:40",
        "  load 10 of oil in compartment 1",
        "  10:05 a: 10 of oil",
    ]


def test_figures_are_given_by_vehicle_type_and_product(rich):
    evaluation = check(rich, Plan("feasible", routes=ROUTES, lost_sales=(LostSale(2, 2, "a", 12, "oil"),)))
    lines = list(plan_text.figures(rich, ROUTES, evaluation.costs, evaluation))
    assert "  vehicle type van: 2 trips in 1 shift" in lines
    assert "  product oil: 25 delivered, fill rate 80.00%" in lines
