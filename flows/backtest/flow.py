"""Replaying history under several policies, each a task that needs neither a disk nor the warehouse."""

import logging
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from prefect import flow
from prefect.utilities.annotations import quote

from flows.backtest.tables import backtest_tables
from flows.network import Network
from flows.network.fitting import history_of, scenario_options
from flows.network.instances import build_instance
from flows.network.stock import opening_stock
from flows.tasks import ingest, load_networks, step
from flows.workers import run_apart, task_runner
from flows.workers.waiting import gather, raise_if_cancelled
from schemas.errors import InputError
from schemas.settings.file import override
from schemas.settings.sections import Policy
from sirp_core.simulation.backtest import Backtest, PolicyResult, prepare_backtest, replay_policy
from sirp_core.simulation.outlooks import certain
from sirp_core.simulation.policies import Effort
from warehouse.report import write_backtest_report
from warehouse.results.recording import Tables, new_id, record_backtest, utc_now
from warehouse.results.savings import Saving, savings
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.flows")


@dataclass(frozen=True, eq=False)
class Backtested:
    backtest_id: str
    results: pd.DataFrame
    """Its rows of `backtests`."""
    report: Path | None
    savings: tuple[Saving, ...] = ()
    """On each rival, the best first."""


@flow(name="backtest", flow_run_name="Backtest")
def backtest_flow(workspace: str, periods: int | None = None, time_limit: float | None = None) -> Backtested:
    """Replay the newest periods of history under sirp's plans and under their rivals, and publish what each cost.

    Args:
        workspace: The folder with sirp.toml.
        periods: Periods to replay. By default backtest.periods.
        time_limit: Seconds for each solve of the replay. By default backtest.time_limit.
    """
    started_at = utc_now()
    space = Workspace.open(workspace)
    settings = override(space.settings, {"backtest.periods": periods, "backtest.time_limit": time_limit})
    solver, periods = settings.solver, settings.backtest.periods
    effort = Effort(settings.backtest.time_limit, solver.work_limit, solver.gap, solver.seed)
    ingest(space)
    networks = load_networks(space)
    prepared = {network.region: prepare(network.region, quote(network), periods) for network in networks}

    # The forecast policy tunes itself with the solver and takes longest, so it starts first.
    jobs = list(product(sorted(set(settings.backtest.policies)), prepared))
    with task_runner(settings, len(jobs)) as runner:
        futures = [
            runner.submit(replay, {"region": region, "policy": policy, "backtest": prepared[region], "effort": effort})
            for policy, region in jobs
        ]
        results: dict[str, list[PolicyResult]] = {region: [] for region in prepared}
        for (_, region), result in zip(jobs, gather(futures), strict=True):
            if isinstance(result, Exception):
                raise result
            results[region].append(result)

    raise_if_cancelled()
    backtest_id = new_id()
    tables = backtest_tables(backtest_id, started_at, networks, prepared, results)
    report = publish_backtest(space, backtest_id, quote(tables))
    return Backtested(backtest_id, tables["backtests"], report, tuple(savings(tables["backtest_periods"])))


@step(name="Fit past scenarios", task_run_name="Fit past scenarios of {region}")
def prepare(region: str, network: Network, periods: int) -> Backtest:
    """Make the scenarios of each period replayed, from the demand dated before it."""
    end, calendar, plan = network.next_start, network.calendar, network.settings.plan
    if end is None:
        raise InputError("There is no demand history to replay.")
    history = history_of(network, end)
    known = network.with_product_axis(np.isfinite(history.demand) & network.stocked[1:, None])
    available = int(known.any(axis=(0, 2)).cumsum().astype(bool).sum())
    if periods >= available:
        raise InputError(
            f"Region {region} has {available} periods of demand history. Replaying {periods} would leave none to "
            "forecast from: ask for fewer."
        )
    wanted = (
        network.settings.backtest.tuning_periods if set(network.settings.backtest.policies) != {"stochastic"} else 0
    )
    tuning = min(wanted, (available - periods) // 2)
    if tuning < wanted:
        log.warning("Region %s has history enough to tune the rivals on only %d periods.", region, tuning)
    if len(network.records.forecast) or len(network.records.scenarios):
        log.warning("A backtest makes its own forecasts, as it cannot know when yours were made.")

    start = calendar.shift(end, -periods)
    log.info("Fitting scenarios for region %s: %d periods from %s, and %d before.", region, periods, start, tuning)
    unused = certain(np.zeros((len(network.site_ids), tuning + periods + plan.horizon, *history.demand.shape[2:])))
    stock = opening_stock(network.as_of(start), start).quantity
    instance = build_instance(network, calendar.shift(start, -tuning), unused, stock)
    lengths = {"periods": periods, "tuning": tuning, "horizon": plan.horizon, "commit": plan.commit}
    options = scenario_options(network.settings.scenarios)
    return run_apart(prepare_backtest, instance, history, options, **lengths)


@step(name="Replay a policy", task_run_name="Replay {policy} in {region}")
def replay(region: str, policy: Policy, backtest: Backtest, effort: Effort) -> PolicyResult:
    """Tune the policy on the periods before the window if it is a rival, then live through the window with it."""
    log.info("Replaying %s in region %s.", policy, region)
    result = run_apart(replay_policy, backtest, policy, effort)
    log.info("%s cost %.2f in region %s, and took %.0f s.", policy, result.outcome.total_cost, region, result.seconds)
    return result


@step(name="Publish the backtest")
def publish_backtest(space: Workspace, backtest_id: str, tables: Tables) -> Path | None:
    """Publish the tables, all or nothing, and write the report. The backtest stands even if that fails."""
    record_backtest(space, tables)
    path = space.reports / f"backtest-{backtest_id}.html"
    try:
        write_backtest_report(tables, path, space.settings.plan.period)
    except OSError as error:
        log.warning("The backtest is published, but its report could not be written: %s", error)
        return None
    return path
