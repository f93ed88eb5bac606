"""The flow that only loads input."""

from prefect.artifacts import create_markdown_artifact

from flows.destinations import workspace_flow
from flows.flow_runs import best_effort
from flows.ledger import restate_ledger
from flows.tasks import ingest
from sirp_ui.report.markdown import load_markdown
from warehouse.workspace import Workspace


@workspace_flow("ingest")
def ingest_flow(workspace: str, files: list[str] | None = None) -> None:
    """Load and validate new input, and publish demand_history, sites, stock_ledger and data_issues.

    Args:
        workspace: The folder with sirp.toml.
        files: Files to load, relative to the workspace. By default those that sirp.toml names.
    """
    space = Workspace.open(workspace)
    ingested = ingest(space, [space.root / file for file in files or ()])
    with best_effort():
        create_markdown_artifact(load_markdown(ingested), key="ingest")
    restate_ledger(space)
