"""What the commands print. Users' text is never taken for markup, and no value is cut to fit the terminal."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console

from schemas.system import quoted
from schemas.wording import percent, target_name

if TYPE_CHECKING:
    import pandas as pd

    from sirp_ui.results.savings import Saving
    from warehouse.workspace import Workspace

console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
notes = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)
SHOWN_ISSUES = 5
SHOWN_WARNINGS = 10


def printable(text: object) -> str:
    """Users' text, without the characters that would steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


def complain(message: str) -> None:
    notes.print(f"Error: {printable(message)}", style="red")


def option_for(workspace: Path) -> str:
    """For a command that the user is told to run."""
    return "" if workspace == Path() else f" -C {quoted(str(workspace))}"


def print_rows(names: Sequence[str], rows: Sequence[Sequence[Any]], number_format: str | None = None) -> None:
    columns = []
    for name, *values in zip(names, *rows, strict=True):
        numeric = any(isinstance(value, int | float | Decimal) and not isinstance(value, bool) for value in values)
        cells = [_cell(value, number_format) for value in (name, *values)]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([gap + cell if numeric else cell + gap for gap, cell in zip(gaps, cells, strict=True)])
    print("\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True)))


def print_frame(frame: pd.DataFrame) -> None:
    rows = frame.astype(object).mask(frame.isna(), None).to_numpy().tolist()
    print_rows(list(frame.columns), rows, ",.2f")


def print_issues(issues: pd.DataFrame, workspace: Path) -> None:
    """The first few, rejected rows before warnings."""
    if len(issues):
        command = f'sirp query{option_for(workspace)} "FROM data_issues"'
        console.print(f"Data issues: {len(issues):,}. See them all with: {command}", style="yellow")
        first = issues.sort_values("severity", kind="stable").head(SHOWN_ISSUES)
        print_frame(first[["severity", "file", "line", "column", "value", "reason"]])


def print_summary(space: Workspace, run_id: str, folder: Path) -> None:
    """`folder` is the workspace as the user named it. The warnings come first, since they explain a poor plan."""
    from sirp_ui.report import report_path
    from sirp_ui.results.summary import summarise
    from warehouse.runs.stored import read_run

    tables = read_run(space, run_id)
    run = tables["runs"].iloc[0]
    lines = summarise(tables)
    if (report := report_path(space, run_id)).exists():
        lines.append(("Report", str(folder / report.relative_to(space.root))))
    lines.append(("Tables", str(folder / "published" / "plans.duckdb")))
    where = option_for(folder)
    step = f"compare {run_id}{where}" if run.what_if else f'query{where} "FROM latest_deliveries"'
    lines.append(("Next", f"sirp {step}"))
    console.print()
    warnings = run.warnings.splitlines() if isinstance(run.warnings, str) else []
    for warning in warnings[:SHOWN_WARNINGS]:
        console.print(f"Warning: {printable(warning)}", style="yellow")
    if len(warnings) > SHOWN_WARNINGS:
        console.print(f"{len(warnings) - SHOWN_WARNINGS} more warnings are in the report.", style="yellow")
    print_issues(tables["data_issues"], folder)
    width = max(len(name) for name, _ in lines)
    for name, text in lines:
        console.print(f"{name:<{width}}  {printable(text)}")


def print_backtest(results: pd.DataFrame, savings: Sequence[Saving], curve: pd.DataFrame | None) -> None:
    from schemas.outputs.backtests import COSTS
    from sirp_ui.results.savings import OURS, policy_totals

    first = results.iloc[0]
    aim = f", to a target of {target_name(first.target_fill_rate)}" if "target_fill_rate" in first else ""
    console.print(
        f"\nBacktest of {first.periods} periods, {first.start_date:%Y-%m-%d} to {first.end_date:%Y-%m-%d}{aim}"
    )
    totals = policy_totals(results)
    costs = ["total_cost", *(kind for kind in COSTS if kind != "retain_cost" or totals[kind].any())]
    print_frame(totals[costs].assign(fill_rate=totals["fill_rate"].apply(percent, decimals=2)).reset_index())
    for rank, saving in enumerate(savings):
        best = "Against the best rival, " if rank == 0 and len(savings) > 1 else ""
        console.print(f"{best}{OURS} cost {saving}.")
    if OURS in totals.index and (ours := totals.loc[OURS])["announced"]:
        kept = percent(ours["announced_kept"] / ours["announced"], 0)
        console.print(f"{OURS} kept {kept} of the stops that it announced.")
    if curve is not None:
        console.print("\nCost against service, with lost sales left out of the cost")
        print_frame(
            curve.assign(
                target=curve["target"].map(target_name), fill_rate=curve["fill_rate"].apply(percent, decimals=2)
            )
        )


def narrate() -> None:
    """Print sirp's own log lines."""
    logger = logging.getLogger("sirp")
    logger.setLevel(logging.INFO)
    logger.propagate = False
    if not any(isinstance(handler, _Narrator) for handler in logger.handlers):
        logger.addHandler(_Narrator())


class _Narrator(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "in_summary", False):
            notes.print(printable(record.getMessage()), style="dim" if record.levelno <= logging.INFO else "yellow")


def _cell(value: object, number_format: str | None) -> str:
    if not isinstance(value, float):
        return "" if value is None else printable(value).replace("\n", " ")
    if number_format:
        return format(value, number_format)
    return f"{value:.4g}" if abs(value) < 1 else f"{value:.2f}".rstrip("0").rstrip(".")
