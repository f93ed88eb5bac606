"""Where a run's page in the Prefect UI leads: to the board, which also serves the reports."""

from pathlib import Path

from flows.server import LOOPBACK
from warehouse.published import note
from warehouse.workspace import Workspace

BOARD_URL = "board.url"
"""The address at which the board was last served."""


def board_port(prefect_port: int) -> int:
    return prefect_port + 1


def board_url(space: Workspace) -> str:
    return note(space.private / BOARD_URL) or f"http://{LOOPBACK}:{board_port(space.settings.serve.port)}"


def report_url(space: Workspace, report: Path) -> str:
    return f"{board_url(space)}/reports/{report.name}"


def plan_url(space: Workspace, run_id: str) -> str:
    return f"{board_url(space)}/?plan={run_id}"
