"""Commands that meet real demand: one period's, or the history's."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from sirp_ui.cli.options import WorkspaceOption, parse_date
from sirp_ui.cli.printing import console, print_frame, printable
from sirp_ui.cli.session import flow_session

SHOWN_TRANSFERS = 40


def dispatch(
    workspace: WorkspaceOption = Path(),
    date: Annotated[
        dt.date | None,
        typer.Option("--date", parser=parse_date, metavar="DATE", help="By default the newest with demand."),
    ] = None,
) -> None:
    """Choose and publish one period's transshipments, once its demand is known."""
    with flow_session(workspace) as space:
        from flows.dispatch import dispatch_flow

        done = dispatch_flow(str(space.root), date)
    transfers = done.transfers
    if transfers.empty:
        console.print(f"No transfers to book for {done.date}.")
        return
    console.print(f"Transfers to book for {done.date}: {len(transfers):,}, costing {transfers['cost'].sum():,.2f}")
    print_frame(transfers.head(SHOWN_TRANSFERS).drop(columns="region").dropna(axis=1, how="all"))
    if len(transfers) > SHOWN_TRANSFERS:
        console.print(f"{len(transfers) - SHOWN_TRANSFERS:,} more are in the table latest_dispatches.")


def backtest(
    workspace: WorkspaceOption = Path(),
    periods: Annotated[int | None, typer.Option(metavar="N", help="By default backtest.periods.")] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Seconds for each solve.")] = None,
    fill_rate: Annotated[
        list[str] | None,
        typer.Option(metavar="SHARE", help="A target, such as 0.99. With 0.9,0.95,0.99: cost against service."),
    ] = None,
) -> None:
    """Replay the last periods of history under sirp's plans and under rival policies."""
    try:
        targets = [float(part) for option in fill_rate or [] for part in option.split(",")]
    except ValueError:
        raise typer.BadParameter("give shares, such as 0.99 or 0.95,0.99", param_hint="--fill-rate") from None
    with flow_session(workspace, {"plan.fill_rate": max(targets, default=None)}) as space:
        from flows.backtest import backtest_flow
        from schemas.outputs.backtests import COSTS
        from schemas.wording import target_name
        from sirp_ui.results.savings import OURS

        done = backtest_flow(str(space.root), periods, time_limit, targets)
    first = done.results.iloc[0]
    costs = ["total_cost", *(kind for kind in COSTS if kind != "retain_cost" or done.results[kind].any())]
    totals = done.results.groupby("policy", sort=False)[[*costs, "demand", "lost", "announced", "announced_kept"]].sum()
    served = (1 - totals["lost"] / totals["demand"]).fillna(1).map("{:.2%}".format)
    title = f"Backtest of {first.periods} periods, {first.start_date:%Y-%m-%d} to {first.end_date:%Y-%m-%d}"
    aim = f", to a target of {target_name(first.target_fill_rate)}" if "target_fill_rate" in first else ""
    console.print(f"\n{title}{aim}")
    print_frame(totals[costs].assign(fill_rate=served).reset_index())
    for rank, saving in enumerate(done.savings):
        best = "Against the best rival, " if rank == 0 and len(done.savings) > 1 else ""
        console.print(f"{best}{OURS} cost {saving}.")
    if OURS in totals.index and (ours := totals.loc[OURS])["announced"]:
        console.print(f"{OURS} kept {ours['announced_kept'] / ours['announced']:.0%} of the stops that it announced.")
    if (curve := done.curve) is not None:
        console.print("\nCost against service, with lost sales left out of the cost")
        shares = {"target": curve["target"].map(target_name), "fill_rate": curve["fill_rate"].map("{:.2%}".format)}
        print_frame(curve.assign(**shares))
    if done.report:
        console.print(f"Report: {printable(workspace / done.report.relative_to(space.root))}")
