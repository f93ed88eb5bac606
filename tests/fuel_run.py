"""A hand-made plan for a workspace with two products and two vehicle types, published as a run would be."""

import numpy as np
import pandas as pd

from flows.planning.publishing import tabulate
from flows.tasks import load_networks
from sirp_core import LostSale, Plan, Route, Scenarios, Stop, Transfer
from sirp_core.checker import check
from sirp_core.model.plan import Retain
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.tables import RegionOutcome, plan_tables
from tests.workspaces import START
from warehouse.ingest import ingest_files
from warehouse.runs.journal import new_run
from warehouse.workspace import Workspace

SITES = """site_id,kind,name,address,x,y,hours,max_stops
D,depot,Harbour depot,1 Quay Road,0,0,,
A,site,Hill farm,"12 Long Lane, Upper Hill",30,0,06:00-07:00,
B,site,Bus yard,3 Station Street,30,40,09:00-13:00,
007,site,Camp site,Lakeside,0,-60,,2
"""
SITE_PRODUCTS = """site_id,product,capacity,stock,holding_cost,shortage_cost
A,diesel,2000,600,0.001,2
A,gas,40,10,0.01,20
B,diesel,1000,100,0.001,2
007,gas,60,5,0.01,20
"""
SETTINGS = """
data = { sites = "sites.csv", site_products = "site_products.csv", demand = "demand.csv" }
products = { diesel = { unit = "litres" }, gas = { size = 20, unit = "bottles" } }
plan = { horizon = 2, retain_cost = 0.1 }
transshipment = { rate = 0.001, fixed_cost = 25 }

[fleet]
speed_kmh = 60
service_minutes = 10
cost_per_km = 1

[fleet.types.tanker]
vehicles = 1
capacity = 3000
compartments = [1000, 1000, 1000]
fixed_cost = 100
cost_per_km = 2
shift = "05:00-14:00"

[fleet.types.van]
vehicles = 1
capacity = 600
fixed_cost = 40
max_trips = 2
reload_minutes = 20
shift = "21:00-06:00"
"""
DEMAND = np.array([[[400, 8], [300, 0], [0, 20]], [[500, 10], [500, 0], [0, 35.0]]])[:, :, None].repeat(2, axis=2)
"""[scenario, site, period, product]: low, with a chance of 3 in 4, and high."""
ROUTES = (
    Route(1, 1, (Stop("A", 1220, {"diesel": 1200, "gas": 20}), Stop("B", 800, {"diesel": 800}))),
    Route(1, 2, (Stop("007", 30, {"gas": 30}),)),
    Route(1, 2, (Stop("007", 25, {"gas": 25}),), trip=2),
)
PLAN = Plan(
    "feasible",
    routes=ROUTES,
    transshipments=(Transfer(2, 2, "A", "B", 100, "diesel"),),
    lost_sales=(LostSale(2, 2, "007", 10, "gas"),),
    retains=(Retain(1, 1, "007", 8, "gas"),),
)


def make_fuel_workspace(folder):
    usual = {("A", "diesel"): 400, ("A", "gas"): 8, ("B", "diesel"): 400, ("007", "gas"): 25}
    random, dates = np.random.default_rng(0), pd.date_range(end=START, periods=29)[:-1]
    rows = [(date, *key, random.poisson(mean)) for date in dates for key, mean in usual.items()]
    pd.DataFrame(rows, columns=["date", "site_id", "product", "quantity"]).to_csv(folder / "demand.csv", index=False)
    for name, text in {"sites.csv": SITES, "site_products.csv": SITE_PRODUCTS, "sirp.toml": SETTINGS}.items():
        (folder / name).write_text(text)
    space = Workspace.open(folder)
    ingest_files(space)
    return space


def publish(space, plan=PLAN, warnings=(), demand=DEMAND, **row):
    """Gives the run's id."""
    (network,) = load_networks.fn(space)
    scenarios = Scenarios(demand.reshape(*demand.shape[:3], -1), np.array([0.75, 0.25]))
    opening = opening_stock(network, START)
    instance = build_instance(network, START, scenarios, opening.quantity)
    checked = check(instance, plan)
    assert checked.feasible, checked.violations
    outcome = RegionOutcome(network.region, plan_tables(network, START, opening, instance, plan, checked, {}), warnings)
    row = {"what_if": False, "start_date": START, "period": "day", "horizon": 2, "commit_periods": 1} | row
    with new_run(space, **row) as run:
        run.warnings += ["of the run"] if warnings else []
        run.keep(tabulate.fn(run, [outcome]))
        run.publish(space)
    return run.id
