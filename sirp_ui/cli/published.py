"""Commands that read what was published."""

import csv
import json
import math
import sys
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from sirp_ui.cli.options import WorkspaceOption
from sirp_ui.cli.printing import console, print_rows, printable


def query(
    sql: Annotated[str, typer.Argument(metavar="SQL", help='Such as "FROM latest_deliveries".')],
    workspace: WorkspaceOption = Path(),
    form: Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print it.")] = "table",
) -> None:
    """Read the published tables."""
    from warehouse.querying import run_query

    names, rows = run_query(workspace, sql)
    if form == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows([names, *rows])
    elif form == "json":
        escaped = "utf" not in sys.stdout.encoding.lower()
        objects = (json.dumps(_plain(dict(zip(names, row, strict=True))), ensure_ascii=escaped) for row in rows)
        print("[" + ",\n ".join(objects) + "]")
    else:
        print_rows(names, rows)


def export(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    run_id: Annotated[str | None, typer.Argument(metavar="[RUN_ID]", help="By default the latest.")] = None,
    workspace: WorkspaceOption = Path(),
) -> None:
    """Write a run's exact instance and plan, sheets for drivers, CSV and GeoJSON."""
    from schemas.files import write_file
    from sirp_ui.sheets import write_exports
    from warehouse.runs.stored import read_run, read_run_files
    from warehouse.workspace import Workspace

    space = Workspace.open(workspace)
    tables = read_run(space, run_id)
    paths = write_exports(tables, out)
    for name, content in read_run_files(space, tables["runs"]["run_id"].iloc[0]).items():
        paths.append(out / name)
        write_file(paths[-1], content)
    for path in paths:
        console.print(f"Wrote {path}")


def compare(
    run_id: Annotated[str, typer.Argument(metavar="RUN_ID", help="The run to look at, such as a what-if.")],
    other: Annotated[str | None, typer.Argument(metavar="[OTHER]", help="By default the plan in force.")] = None,
    workspace: WorkspaceOption = Path(),
) -> None:
    """Set two runs side by side: cost, service, and the stops added, moved and dropped."""
    from schemas.errors import InputError
    from sirp_ui.results.comparison import compare_runs
    from sirp_ui.results.run_tables import RunTables
    from warehouse.runs.stored import plan_in_force, read_run
    from warehouse.workspace import Workspace

    space = Workspace.open(workspace)
    run = RunTables(read_run(space, run_id))
    run_id = run.run["run_id"]
    if not (other := other or plan_in_force(space, run_id)):
        raise InputError(f"No plan is in force. Name the run to compare with: sirp compare {run_id} OTHER")
    comparison = compare_runs(run, RunTables(read_run(space, other)))
    print_rows(["", other, run_id, "change"], comparison.figures)
    for line in ["", *comparison.notes, f"Stops: {comparison.tally}."]:
        console.print(printable(line))
    if comparison.changes:
        print_rows(["stop", "site", other, run_id], comparison.changes)


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
