import datetime as dt

import numpy as np
import pandas as pd
import pytest

from flows.ledger import restate_ledger
from sirp_core.planning.network import split_into_networks
from tests.workspaces import START, make_workspace, rows
from warehouse.ingest import ingest_files
from warehouse.records import read_records


@pytest.mark.parametrize(("period", "missing"), [("day", "unknown"), ("day", "zero"), ("month", "unknown")])
def test_the_ledger_is_the_same_without_old_demand(tmp_path, period, missing):
    """Site 7's sales ended long ago, and it still gets deliveries."""
    counted = START - dt.timedelta(days=70)
    delivered = "".join(f"{START - dt.timedelta(days=days)},7,30\n" for days in (40, 25, 10))
    header = "date,site_id,quantity\n"
    files = {"stock": f"{header}{counted},007,50\n{counted},7,50\n", "delivered": header + delivered}
    space = make_workspace(tmp_path, files=files, plan={"period": period}, reading={"missing": missing})
    random = np.random.default_rng(0)
    dates = pd.date_range(end=START, periods=1500)
    demand = pd.DataFrame({"date": [*dates, *dates[:200]], "site_id": ["007"] * 1500 + ["7"] * 200})
    demand = demand.assign(quantity=random.poisson(1, len(demand))).sample(frac=0.8, random_state=0)
    demand.to_csv(tmp_path / "demand.csv", index=False)
    ingest_files(space)
    records = read_records(space)
    assert len(read_records(space, for_ledger=True).demand) < len(records.demand) / 3

    def published():
        return [rows(space, f"FROM {table} ORDER BY ALL") for table in ("stock_ledger", "demand_history")]

    restate_ledger(space)
    quick = published()
    restate_ledger(space, split_into_networks(records, space.settings))
    assert quick == published()
    assert len(quick[0]) >= 4
