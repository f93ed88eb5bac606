"""Reading one run back, for its report and its exports."""

import pandas as pd

from schemas.errors import InputError
from schemas.outputs import COMMITTED_TABLES, PLAN_TABLES
from schemas.outputs.run_files import unpack
from warehouse.database import connected, exclusive
from warehouse.published.contents import INPUTS
from warehouse.sql import select, value
from warehouse.workspace import Workspace

REPORTED_DAYS = {"day": 120, "week": 730, "month": 1825}
"""How much demand history goes with a run."""
LEDGER_PERIODS = 14

_IN_FORCE = """
    SELECT run_id FROM runs WHERE status = 'published' AND NOT what_if
    ORDER BY run_id = $1,
        run_id IN (SELECT run_id FROM commitments WHERE date = (SELECT start_date FROM runs WHERE run_id = $1)) DESC,
        run_id = (SELECT latest_run FROM state) DESC, finished_at DESC
    LIMIT 1
"""
_NAMED = """
    FROM runs WHERE run_id = $1 OR contains(lower($1), prefect_run_id)
    ORDER BY status = 'published' DESC, started_at DESC LIMIT 1
"""
"""By its id, or by that of its flow run, which is in the address of its page in the Prefect UI."""
_RECENT = """
    SELECT run_id, label, what_if, start_date, based_on, coalesce(run_id = latest_run, false) AS in_force
    FROM runs, state WHERE status = 'published' AND pruned_at IS NULL ORDER BY in_force DESC, finished_at DESC LIMIT 30
"""


def read_run(space: Workspace, run_id: str | None = None) -> dict[str, pd.DataFrame]:
    """The tables of a published run, by default the latest, with the sites, their recent past and data issues."""
    with connected(space) as connection:
        run_id = run_id or value(connection, "SELECT latest_run FROM state")
        if run_id is None:
            raise InputError("No plan has been published yet. Make one with `sirp run`.")
        runs = select(connection, _NAMED, run_id)
        if runs.empty:
            raise InputError(f'There is no run {run_id}. List them with: sirp query "SELECT run_id, status FROM runs"')
        run = runs.iloc[0]
        run_id = run.run_id
        if run.status != "published":
            raise InputError(f"Run {run_id} has no plan; it is {run.status}: {run.error}")
        tables = {"runs": runs}
        for name in PLAN_TABLES:
            tables[name] = select(connection, f"FROM {name} WHERE run_id = ?", run_id)
        in_force = select(connection, "SELECT region, date FROM commitments WHERE run_id = ?", run_id)
        for name in COMMITTED_TABLES:
            keys = pd.MultiIndex.from_frame(tables[name][["region", "date"]])
            tables[name]["committed"] = keys.isin(pd.MultiIndex.from_frame(in_force))
        start = run.start_date.date()
        recent = f"{INPUTS['demand_history']} WHERE date BETWEEN $1::DATE - $2::INTEGER AND $1::DATE - 1 ORDER BY date"
        ledger = "FROM stock_ledger WHERE date >= $1::DATE - $2::INTERVAL AND date < $1::DATE ORDER BY date"
        return tables | {
            "sites": select(connection, INPUTS["sites"]),
            "data_issues": select(connection, INPUTS["data_issues"]),
            "demand_history": select(connection, recent, start, REPORTED_DAYS[run.period]),
            "stock_ledger": select(connection, ledger, start, f"{LEDGER_PERIODS} {run.period}s"),
        }


def read_draft(space: Workspace, run_id: str | None) -> dict[str, pd.DataFrame]:
    """The tables of `read_run`, and those that are not published: all that a new run can be made of."""
    with exclusive(space):
        tables = read_run(space, run_id)
        run = tables["runs"].iloc[0]
        if pd.notna(run.pruned_at):
            raise InputError(
                f"Run {run.run_id} cannot be committed: its dates are past, and its scenarios were pruned on "
                f"{run.pruned_at:%Y-%m-%d}, as warehouse.keep_days asks. Plan afresh with `sirp run`."
            )
        with connected(space) as connection:
            for name in ("run_files", "region_warnings", "run_absences"):
                tables[name] = select(connection, f"FROM {name} WHERE run_id = ?", run.run_id)
        return tables


def recent_runs(space: Workspace) -> pd.DataFrame:
    """The newest that are published, and the one that is `in_force`."""
    with connected(space) as connection:
        return select(connection, _RECENT)


def plan_in_force(space: Workspace, beside: str) -> str | None:
    """The run that is committed for the start of run `beside`, or else the newest that is no what-if.

    That is never `beside` itself, unless there is no other.
    """
    with connected(space) as connection:
        return value(connection, _IN_FORCE, beside)


def read_run_files(space: Workspace, run_id: str) -> dict[str, bytes]:
    with connected(space) as connection:
        return dict(unpack(select(connection, "FROM run_files WHERE run_id = ?", run_id)))
