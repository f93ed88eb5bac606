"""What the commands that publish a plan print at their end."""

from pathlib import Path
from typing import TYPE_CHECKING

from sirp_ui.cli.printing import console, option_for, print_issues, printable

if TYPE_CHECKING:
    from warehouse.workspace import Workspace

SHOWN_WARNINGS = 10


def print_summary(space: "Workspace", run_id: str, folder: Path) -> None:
    """`folder` is the workspace as the user named it. The warnings come first, since they explain a poor plan."""
    from sirp_ui.report import report_path
    from sirp_ui.results.summary import summarise
    from warehouse.runs.stored import read_run

    tables = read_run(space, run_id)
    row = tables["runs"].fillna({"warnings": ""}).iloc[0]
    lines = summarise(tables)
    if (report := report_path(space, run_id)).exists():
        lines.append(("Report", str(folder / report.relative_to(space.root))))
    lines.append(("Tables", str(folder / "published" / "plans.duckdb")))
    if row.what_if:
        lines.append(("Next", f"sirp compare {run_id}{option_for(folder)}"))
    else:
        lines.append(("Next", f'sirp query{option_for(folder)} "FROM latest_deliveries"'))
    console.print()
    warnings = row.warnings.splitlines()
    for warning in warnings[:SHOWN_WARNINGS]:
        console.print(f"Warning: {printable(warning)}", style="yellow")
    if len(warnings) > SHOWN_WARNINGS:
        console.print(f"{len(warnings) - SHOWN_WARNINGS} more warnings are in the report.", style="yellow")
    print_issues(tables["data_issues"], folder)
    width = max(len(name) for name, _ in lines)
    for name, text in lines:
        console.print(f"{name:<{width}}  {printable(text)}")
