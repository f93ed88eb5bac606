"""A published run, read back so that a new run can be made of it."""

import pandas as pd

from warehouse.database import connected, select
from warehouse.results.stored import read_run
from warehouse.workspace import Workspace


def read_draft(space: Workspace, run_id: str | None) -> dict[str, pd.DataFrame]:
    """The tables of `read_run`, and `run_files`."""
    tables = read_run(space, run_id)
    with connected(space) as connection:
        return tables | {
            "run_files": select(connection, "FROM run_files WHERE run_id = ?", tables["runs"]["run_id"][0])
        }
