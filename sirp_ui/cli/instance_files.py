"""`sirp solve` and `sirp evaluate`: instance files, with no workspace and no Prefect."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from schemas.notices import texts
from schemas.system import on_stop
from schemas.wording import against_the_best, money, percent
from sirp_ui.cli.options import BAD_INPUT, NO_PLAN
from sirp_ui.cli.printing import notes

if TYPE_CHECKING:
    import sirp_core

InstanceFile = Annotated[Path, typer.Argument(metavar="FILE", help="A sirp-instance/1 JSON file or a DIMACS file.")]
ShowRoutes = Annotated[bool, typer.Option("--routes", help="List every trip, with its times and its load.")]


def solve(
    file: InstanceFile,
    out: Annotated[Path | None, typer.Option(metavar="PLAN", help="Write the plan here, whatever its status.")] = None,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds, model building included.")] = 60.0,
    gap: Annotated[float, typer.Option(metavar="G", help="Stop once the plan is proven this near the optimum.")] = 1e-3,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the search.")] = 0,
    method: Annotated[
        Literal["l-shaped", "extensive"], typer.Option(help="`extensive` is a cross-check.")
    ] = "l-shaped",
    threads: Annotated[int | None, typer.Option(metavar="N", help="Cores to use.", show_default="2")] = None,
    work_limit: Annotated[
        float | None, typer.Option(metavar="W", help="A repeatable limit, in units of about a second of one core.")
    ] = None,
    start: Annotated[Path | None, typer.Option(metavar="PLAN", help="Begin from this plan's routes.")] = None,
    show_routes: ShowRoutes = False,
) -> None:
    """Solve an instance file. Ctrl-C stops with the best plan so far."""
    began = time.monotonic()
    import sirp_core
    from sirp_core.engines.api import driven_in, load_engine
    from sirp_ui.cli import plan_text

    instance = sirp_core.read_instance(file)
    routes = None if start is None else driven_in(instance, sirp_core.read_plan(start))
    if out is not None:
        _check_writable(out, file)
    began += load_engine(instance)
    # Loading the libraries and the file counts against the limit, past a second's grace and up to half of it.
    elapsed = max(min(time.monotonic() - began - 1, time_limit / 2), 0.0)
    stop = threading.Event()
    with on_stop(stop.set):
        with _live_progress() as show:
            plan = sirp_core.solve(
                instance,
                time_limit=time_limit,
                gap=gap,
                seed=seed,
                method=method,
                threads=threads,
                work_limit=work_limit,
                start=routes,
                on_progress=show,
                stop=stop,
                elapsed=elapsed,
            )
        if out is not None:
            sirp_core.write_plan(plan, out)
    _warn(plan.warnings)
    typer.echo(f"{plan.summary()} [{plan.statistics['seconds']:.1f} s]", err=plan.objective is None)
    if plan.costs is None or plan.objective is None:
        raise typer.Exit(NO_PLAN)
    _show(plan_text.figures(instance, plan.routes, plan.costs, plan))
    typer.echo(f"  {against_the_best(plan.objective, plan.lower_bound)}")
    if show_routes:
        _show(plan_text.listing(instance, plan))
    typer.echo("Add --out PLAN to keep the plan." if out is None else f"Plan written to {out}")


def evaluate(
    file: InstanceFile,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file; its routes are read.")],
    show_routes: ShowRoutes = False,
) -> None:
    """Check and price a plan's routes, with the best transshipments for them."""
    import sirp_core
    from sirp_core.checker import unknown_names
    from sirp_core.diagnosis.oddities import instance_warnings
    from sirp_core.diagnosis.shortages import service_warnings
    from sirp_core.engines.api import driven_in
    from sirp_core.model.duties import routes_of
    from sirp_ui.cli import plan_text

    instance = sirp_core.read_instance(file).inner
    given = sirp_core.read_plan(plan)
    evaluation = sirp_core.evaluate(instance, driven_in(instance, given))
    unknown = unknown_names(instance, given)
    routes = routes_of(instance, given.duties) if instance.by_clock and not unknown else given.routes
    _warn(texts(service_warnings(instance, routes, evaluation) if evaluation.feasible else ()))
    _warn(texts(instance_warnings(instance)))
    if evaluation.costs is not None:
        verdict = "feasible" if evaluation.feasible else "not feasible"
        ratio = f", cost per unit {evaluation.objective:.9g}" if instance.minimise == "cost_per_unit" else ""
        typer.echo(f"{verdict}: expected cost {evaluation.costs.total:.4f}{ratio}")
        _show(plan_text.figures(instance, routes, evaluation.costs, evaluation))
    if show_routes and not unknown:
        _show(plan_text.listing(instance, given))
    for violation in evaluation.violations:
        typer.echo(f"{plan}: {violation}", err=True)
    if evaluation.violations:
        raise typer.Exit(BAD_INPUT)


def _show(lines: Iterable[str]) -> None:
    for line in lines:
        typer.echo(line)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)


def _check_writable(out: Path, file: Path) -> None:
    """Before the solve, so that a slip in the path does not cost its result."""
    from sirp_core import InvalidInputError

    if out.is_dir() or (out.exists() and out.samefile(file)):
        raise InvalidInputError(f"--out {out}: is {'a folder' if out.is_dir() else 'the instance file'}")
    if not out.exists() and not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise InvalidInputError(f"--out {out}: {out.parent} is not a folder that can be written to")


@contextmanager
def _live_progress() -> Iterator[Callable[["sirp_core.Progress"], None]]:
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=notes, transient=True, disable=not notes.is_terminal, refresh_per_second=4) as line:
        task = line.add_task("looking for a first plan")

        def show(step: "sirp_core.Progress") -> None:
            best, bound = (money(cost, 2) for cost in (step.upper_bound, step.lower_bound))
            line.update(task, description=f"best plan {best}   bound {bound}   gap {percent(step.gap, 2)}")

        yield show
