"""Reading one run back, for its report and its exports."""

import pandas as pd

from schemas.errors import InputError
from schemas.outputs import COMMITTED_TABLES, PLAN_TABLES
from warehouse.database import connected, select, value
from warehouse.published.inputs import INPUTS
from warehouse.results.run_files import unpack
from warehouse.workspace import Workspace

REPORTED_DAYS = {"day": 120, "week": 730, "month": 1825}
"""How much demand history goes with a run."""


def read_run(space: Workspace, run_id: str | None = None) -> dict[str, pd.DataFrame]:
    """The tables of a published run, by default the latest, with the sites, recent demand and data issues."""
    with connected(space) as connection:
        run_id = run_id or value(connection, "SELECT latest_run FROM state")
        if run_id is None:
            raise InputError("No plan has been published yet. Make one with `sirp run`.")
        runs = select(connection, "FROM runs WHERE run_id = ?", run_id)
        if runs.empty:
            raise InputError(f'There is no run {run_id}. List them with: sirp query "SELECT run_id, status FROM runs"')
        run = runs.iloc[0]
        if run.status != "published":
            raise InputError(f"Run {run_id} has no plan; it is {run.status}: {run.error}")
        tables = {"runs": runs}
        for name in PLAN_TABLES:
            tables[name] = select(connection, f"FROM {name} WHERE run_id = ?", run_id)
        in_force = select(connection, "SELECT region, date FROM commitments WHERE run_id = ?", run_id)
        for name in COMMITTED_TABLES:
            keys = pd.MultiIndex.from_frame(tables[name][["region", "date"]])
            tables[name]["committed"] = keys.isin(pd.MultiIndex.from_frame(in_force))
        recent = f"{INPUTS['demand_history']} WHERE date BETWEEN $1::DATE - $2::INTEGER AND $1::DATE - 1 ORDER BY date"
        return tables | {
            "sites": select(connection, INPUTS["sites"]),
            "data_issues": select(connection, INPUTS["data_issues"]),
            "demand_history": select(connection, recent, run.start_date.date(), REPORTED_DAYS[run.period]),
        }


def read_run_files(space: Workspace, run_id: str) -> dict[str, bytes]:
    with connected(space) as connection:
        return dict(unpack(select(connection, "FROM run_files WHERE run_id = ?", run_id)))
