"""Replaying history under several policies, each a task that needs neither a disk nor the warehouse."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from prefect import flow
from prefect.utilities.annotations import quote

from flows.history.state import raise_if_cancelled, tag_run
from flows.planning.target_notices import neglect
from flows.tasks import ingest, load_networks, step
from flows.workers import run_apart, task_runner
from flows.workers.waiting import gather
from schemas.errors import InputError
from schemas.outputs import Tables
from schemas.settings.file import override
from schemas.settings.sections import Policy, Settings
from schemas.wording import percent, target_name
from sirp_core.planning.backtest.backtest import Backtest, prepare_backtest, replay_policy
from sirp_core.planning.backtest.outlooks import certain
from sirp_core.planning.backtest.policies import Effort
from sirp_core.planning.backtest_tables import Replayed, backtest_tables, cost_against_service
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network import Network
from sirp_core.planning.network.fitting import history_of, scenario_options
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.service.replay import priced_for, replay_to_target
from sirp_ui.report import write_backtest_report
from sirp_ui.results.savings import OURS, Saving, savings
from warehouse.runs.recording import new_id, record_backtest, utc_now
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.flows")
_ON_TARGET = 0.01


@dataclass(frozen=True, eq=False)
class Backtested:
    backtest_id: str
    results: pd.DataFrame
    """Its rows of `backtests`."""
    report: Path | None
    savings: tuple[Saving, ...] = ()
    """On each rival, the best first."""
    curve: pd.DataFrame | None = None
    """With several targets, `cost_against_service` of them all. The other fields are of the highest."""


@flow(name="backtest", flow_run_name="Backtest", on_running=[tag_run])
def backtest_flow(
    workspace: str, periods: int | None = None, time_limit: float | None = None, fill_rates: list[float] | None = None
) -> Backtested:
    """Replay the newest periods of history under sirp's plans and under their rivals, and publish what each cost.

    Args:
        workspace: The folder with sirp.toml.
        periods: Periods to replay. By default backtest.periods.
        time_limit: Seconds for each solve of the replay. By default backtest.time_limit.
        fill_rates: Targets, such as 0.95 and 0.99, in place of plan.fill_rate. Each is a backtest of its own, and
            together they draw cost against service.
    """
    started_at = utc_now()
    space = Workspace.open(workspace)
    settings = override(space.settings, {"backtest.periods": periods, "backtest.time_limit": time_limit})
    variants = [override(settings, {"plan.fill_rate": target}) for target in sorted(set(fill_rates or []))]
    space = replace(space, settings=variants[0] if variants else settings)
    ingest(space)
    networks = load_networks(space)
    prepared = {each.region: prepare(each.region, quote(each), settings.backtest.periods) for each in networks}
    backtests = []
    for variant in variants or [settings]:
        results = _replay_all(variant, prepared)
        backtests.append(backtest_tables(new_id(), started_at, networks, prepared, results))
        _warn_of_service(networks, results)

    raise_if_cancelled()
    curve = cost_against_service([tables["backtests"] for tables in backtests]) if len(backtests) > 1 else None
    for tables in backtests:
        report = publish_backtest(space, quote(tables), quote(curve))
    rows = tables["backtests"]
    return Backtested(rows["backtest_id"].iloc[0], rows, report, tuple(savings(tables["backtest_periods"])), curve)


def _replay_all(settings: Settings, prepared: Mapping[str, Backtest]) -> dict[str, list[Replayed]]:
    """By region."""
    solver, target = settings.solver, settings.plan.fill_rate
    effort = Effort(settings.backtest.time_limit, solver.work_limit, solver.gap, solver.seed, focus=solver.focus)
    # The forecast policy tunes itself with the solver and takes longest, so it starts first.
    policies = sorted(set(settings.backtest.policies))
    with task_runner(settings, len(policies) * len(prepared)) as runner:

        def submit(task: Any, region: str, **more: str) -> Any:
            job = {"region": region, "backtest": prepared[region], "effort": effort, "target": target}
            return runner.submit(task, job | more)

        if target:
            priced = _all_of([submit(find_price, region) for region in prepared])
            prepared = dict(zip(prepared, priced, strict=True))
        results = _all_of([submit(replay, region, policy=policy) for policy, region in product(policies, prepared)])
    return {region: results[number :: len(prepared)] for number, region in enumerate(prepared)}


def _all_of(futures: list[Any]) -> list[Any]:
    results = gather(futures)
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results


def _warn_of_service(networks: Sequence[Network], results: Mapping[str, Sequence[Replayed]]) -> None:
    for network in networks:
        where = f" in region {network.region}" if len(networks) > 1 else ""
        for result, service in results[network.region]:
            if service is None:
                continue
            if abs((served := result.outcome.fill_rate) - service.target) > _ON_TARGET:
                said = result.policy, percent(served), where, target_name(service.target)
                log.warning("%s served %s%s, not the target of %s, so its cost is of other service.", *said)
            if result.policy == OURS:
                for text in neglect(network, service.demand, service.lost, service.target, f"the replay of {OURS}"):
                    log.warning(text)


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
    needs_tuning = plan.fill_rate or set(network.settings.backtest.policies) != {OURS}
    wanted = network.settings.backtest.tuning_periods if needs_tuning else 0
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


@step(name="Find the price", task_run_name="Find the price in {region}")
def find_price(region: str, backtest: Backtest, target: float, effort: Effort) -> Backtest:
    """Replay the periods before the window, for the price of a lost sale at which sirp's plans meet the target."""
    log.info("Finding the price that serves %s of demand in region %s.", target_name(target), region)
    return run_apart(priced_for, backtest, target, effort)


@step(name="Replay a policy", task_run_name="Replay {policy} in {region}")
def replay(region: str, policy: Policy, backtest: Backtest, effort: Effort, target: float | None = None) -> Replayed:
    """Tune the policy on the periods before the window if it is a rival, then live through the window with it."""
    log.info("Replaying %s in region %s.", policy, region)
    service = None
    if target:
        result, service = run_apart(replay_to_target, backtest, policy, effort, target)
    else:
        result = run_apart(replay_policy, backtest, policy, effort)
    log.info("%s cost %.2f in region %s, and took %.0f s.", policy, result.outcome.total_cost, region, result.seconds)
    return Replayed(result, service)


@step(name="Publish the backtest")
def publish_backtest(space: Workspace, tables: Tables, curve: pd.DataFrame | None) -> Path | None:
    """Publish the tables, all or nothing, and write the report. The backtest stands even if that fails."""
    record_backtest(space, tables)
    path = space.reports / f"backtest-{tables['backtests']['backtest_id'].iloc[0]}.html"
    try:
        write_backtest_report(tables, path, space.settings.plan.period, curve)
    except OSError as error:
        log.warning("The backtest is published, but its report could not be written: %s", error)
        return None
    return path
