"""The last step of a plan, where `warehouse.keep_days` is set."""

import datetime as dt
import logging

from flows.history.pruning import prune_history
from flows.tasks import step
from schemas.errors import WarehouseError
from schemas.wording import counted
from warehouse.runs.pruning import prune
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.flows")


@step(name="Prune")
def prune_old_runs(space: Workspace, days: int) -> None:
    """Remove old reports, scenario tables and Prefect history. The plan stands even if this fails."""
    flow_runs = prune_history(space, _days_ago(days))
    try:
        pruned = prune(space, days)
    except (WarehouseError, OSError) as error:
        log.warning("Old reports and scenario tables were not pruned. %s", error)
        return
    if flow_runs or pruned.runs or pruned.reports:
        counts = counted(pruned.reports, "report"), counted(pruned.runs, "run"), counted(flow_runs, "flow run")
        log.info("Pruned %s, the scenario tables of %s, and Prefect's history of %s.", *counts)


def _days_ago(days: int) -> dt.datetime:
    return dt.datetime.now(dt.UTC) - dt.timedelta(days=days)
