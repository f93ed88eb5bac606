"""From a company's own files to a plan, with no edit."""

import pytest

from tests import untidy
from tests.workspaces import metrics, one
from warehouse.workspace import Workspace


@pytest.mark.parametrize(
    ("write", "periods"), [(untidy.invoice_lines, 56), (untidy.monthly_report, 24), (untidy.tank_readings, 1)]
)
def test_untidy_files_reach_a_sensible_plan(prefect, sirp, tmp_path, write, periods):
    files, totals = write(tmp_path)
    assert sirp("init", tmp_path, "--from", *files)[0] == 0
    status, said = sirp("run", "-C", tmp_path, "--time-limit", 2)
    assert status == 0, said
    assert "Assumed from [sites]" in said
    space = Workspace.open(tmp_path)
    for product, total in totals.items():
        needed = total / periods * space.settings.plan.horizon
        forecast = "SELECT sum(probability * quantity) FROM latest_scenario_demand WHERE product = ?"
        assert one(space, forecast, product) == pytest.approx(needed, rel=0.15)
        assert 0 < one(space, "SELECT sum(quantity) FROM latest_deliveries WHERE product = ?", product) < 1.5 * needed
    # At the assumed shortage cost, the best plans known for the invoices serve 96.5%.
    assert metrics(space)["fill_rate"] > 0.95
