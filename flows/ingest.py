"""The flow that only loads input."""

from prefect import flow

from flows import artifacts
from flows.flow_runs import tag_run
from flows.ledger import restate_ledger
from flows.tasks import ingest
from warehouse.workspace import Workspace

__all__ = ["ingest_flow"]


@flow(name="ingest", flow_run_name="Ingest", on_running=[tag_run])
def ingest_flow(workspace: str, files: list[str] | None = None) -> None:
    """Load and validate new input, and publish demand_history, sites, stock_ledger and data_issues.

    Args:
        workspace: The folder with sirp.toml.
        files: Files to load, relative to the workspace. By default those that sirp.toml names.
    """
    space = Workspace.open(workspace)
    artifacts.show_ingested(ingest(space, [space.root / file for file in files or ()]))
    restate_ledger(space)
