"""From a company's own files to a plan, with no edit."""

import pytest

from tests import untidy
from tests.regions import metric, networks_in, outcome_of
from warehouse.workspace import Workspace


@pytest.mark.slow
@pytest.mark.parametrize(
    ("write", "periods"), [(untidy.invoice_lines, 56), (untidy.monthly_report, 24), (untidy.tank_readings, 1)]
)
def test_untidy_files_reach_a_sensible_plan(sirp, tmp_path, write, periods):
    files, totals = write(tmp_path)
    assert sirp("init", tmp_path, "--from", *files)[0] == 0
    (network,) = networks_in(Workspace.open(tmp_path))
    assert "Assumed from [sites]" in " ".join(map(str, network.records.notes))
    outcome = outcome_of(network, work_limit=1)
    sums = outcome.tables["stock_projection"].groupby("product")[["expected_demand", "delivery"]].sum()
    for product, total in totals.items():
        needed = total / periods * network.settings.plan.horizon
        assert sums["expected_demand"][product] == pytest.approx(needed, rel=0.15)
        assert 0 < sums["delivery"][product] < 1.5 * needed
    # At the assumed shortage cost, the best plans known for the invoices serve 96.5%.
    assert metric(outcome, "fill_rate") > 0.95
