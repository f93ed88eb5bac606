"""What a release promised. Entries are added here, and none is changed or removed."""

import hashlib
import inspect
from importlib import import_module
from importlib.resources import files

import pytest

from warehouse.database import MIGRATIONS

RELEASED_MIGRATIONS = [
    "7dd66b8c214f964a",
    "4e12ffc284fcc672",
    "55906082b73958f2",
    "9fd4e922c5aaac7d",
    "dd6c77b79b49c4e4",
    "974ef7c34e5c6642",
    "83cfe9bd381192d9",
]
PUBLIC = {
    "sirp_core.Costs": "travel fixed holding transshipment shortage retain changes refill",
    "sirp_core.Depot": "id stock holding_cost supply",
    "sirp_core.Evaluation": "violations costs fill_rate transshipments lost_sales scenario_costs closing_stock lost "
    "retains retained",
    "sirp_core.Fleet": "vehicles capacity fixed_cost available max_route_minutes service_minutes types",
    "sirp_core.Instance": "depot sites fleet travel_cost scenarios transshipment formulation lot_size visits "
    "travel_minutes coordinates name retain_cost products",
    "sirp_core.LostSale": "scenario period site quantity product",
    "sirp_core.Plan": "status objective lower_bound routes transshipments lost_sales costs fill_rate reason "
    "warnings statistics progress retains",
    "sirp_core.Progress": "seconds upper_bound lower_bound routes",
    "sirp_core.Route": "period vehicle stops trip",
    "sirp_core.Scenarios": "demand probability",
    "sirp_core.Sites": "ids stock capacity holding_cost shortage_cost min_stock stocked refill_cost",
    "sirp_core.Stop": "site quantity quantities",
    "sirp_core.Transfer": "scenario period from_site to_site quantity product",
    "sirp_core.Transshipment": "rate return_rate lanes max_travel_cost fixed_cost",
    "sirp_core.VisitRules": "closed forbidden pinned min_delivery windows service_minutes admits max_stops orders "
    "announced change_cost",
    "sirp_core.Product": "id size",
    "sirp_core.Retain": "scenario period site quantity product",
    "sirp_core.VehicleType": "id vehicles capacity fixed_cost cost_factor available max_trips reload_minutes shift "
    "max_route_minutes compartments",
    "sirp_core.scenarios.fit_scenarios": "demand periods count seed period start sold_out",
    "sirp_core.evaluate": "instance routes",
    "sirp_core.read_instance": "path",
    "sirp_core.read_plan": "path",
    "sirp_core.solve": "instance time_limit gap seed method threads work_limit start on_progress stop elapsed",
    "sirp_core.write_instance": "instance path",
    "sirp_core.write_plan": "plan path",
    "flows.planning.Changes": "horizon commit vehicles vehicle_capacity cost_per_km fixed_cost transshipment_rate "
    "return_rate demand_uplift time_limit value_of_planning vehicles_by_type fill_rate",
    "flows.planning.planning_flow": "workspace label what_if start changes",
    "flows.commit.commit_flow": "workspace run_id file label",
    "flows.ingest.ingest_flow": "workspace files",
    "flows.dispatch.Dispatched": "date transfers",
    "flows.dispatch.dispatch_flow": "workspace date",
    "flows.backtest.Backtested": "backtest_id results report savings curve",
    "flows.backtest.backtest_flow": "workspace periods time_limit fill_rates",
    "sirp_core.solve_rolling": "instance commit time_limit work_limit start on_progress elapsed options",
    "flows.commit.Committed": "run_id based_on effect",
}


def test_no_released_migration_is_edited():
    digests = [hashlib.sha256(script.encode()).hexdigest()[:16] for script in MIGRATIONS]
    assert digests[: len(RELEASED_MIGRATIONS)] == RELEASED_MIGRATIONS


def test_migrations_are_numbered_in_their_order():
    numbers = sorted(int(file.name[:3]) for file in files("warehouse").joinpath("migrations").iterdir())
    assert numbers == list(range(1, len(MIGRATIONS) + 1))


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_keep_their_arguments_in_order(name):
    module, _, attribute = name.rpartition(".")
    parameters = list(inspect.signature(getattr(import_module(module), attribute)).parameters.values())
    promised = PUBLIC[name].split()
    assert [parameter.name for parameter in parameters[: len(promised)]] == promised
    assert all(added.default is not added.empty for added in parameters[len(promised) :])
