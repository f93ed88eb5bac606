"""Made-up runs of a realistic size, for exercising the warehouse without solving anything."""

import datetime as dt

import numpy as np
import pandas as pd

from schemas.outputs import PLAN_TABLES
from schemas.outputs.run_files import pack
from warehouse.runs.recording import utc_now
from warehouse.workspace import Workspace


def made_up_run(
    space: Workspace, run_id: str, start: dt.date, sites: int = 40, scenarios: int = 30, region: str = "default"
) -> dict[str, pd.DataFrame]:
    """Seven days, the first of them committed, with a stop at every site on each."""
    random = np.random.default_rng(start.toordinal())
    dates, ids = pd.date_range(start, periods=7), [f"S{number}" for number in range(sites)]

    def grid(**axes: object) -> pd.DataFrame:
        return pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)

    chances = grid(scenario=range(1, scenarios + 1), date=dates, site_id=ids)
    keys = {
        "run_regions": pd.DataFrame({"status": ["published"]}),
        "deliveries": grid(date=dates, site_id=ids),
        "routes": grid(date=dates, vehicle=[1, 2, 3]).assign(capacity=1.0),
        "transshipments": chances[::20].rename(columns={"site_id": "to_site"}).assign(from_site="S0"),
        "stock_projection": grid(date=dates, site_id=ids),
        "opening_stock": grid(date=dates[:1], site_id=ids).assign(source="count"),
        "scenario_demand": chances,
        "run_metrics": pd.DataFrame({"metric": [f"metric_{number}" for number in range(40)]}),
        "solver_progress": pd.DataFrame({"seconds": np.arange(50.0)}),
        "loading_list": grid(date=dates, vehicle=[1, 2, 3]),
        "duties": grid(date=dates, vehicle=[1, 2, 3]),
        "duty_stops": grid(date=dates, site_id=ids).assign(action="deliver"),
        "hourly_stock": grid(site_id=ids[:1]),
        "service_targets": pd.DataFrame({"target": [0.99]}),
    }
    tables = {}
    for name, model in PLAN_TABLES.items():
        frame = keys[name].assign(run_id=run_id, region=region)
        for column, details in model.to_schema().columns.items():
            if column not in frame:
                fillers = {"f": random.random(len(frame)), "i": 1, "b": True, "M": dates[0]}
                frame[column] = fillers.get(details.dtype.type.kind)
        tables[name] = frame
    row = {"run_id": run_id, "started_at": utc_now(), "finished_at": utc_now(), "start_date": start, "period": "day"}
    row |= {"status": "published", "what_if": False, "horizon": len(dates)}
    row |= {"settings": space.settings.model_dump_json(), "sirp_version": "0"}
    files = pack(instance=random.bytes(sites * 2000).hex(), plan=random.bytes(9000).hex())
    return tables | {
        "runs": pd.DataFrame([row]),
        "commitments": pd.DataFrame([{"run_id": run_id, "region": region, "date": start, "last_date": start}]),
        "run_files": files.assign(run_id=run_id, region=region),
    }
