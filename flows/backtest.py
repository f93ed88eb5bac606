"""Replaying history under several policies, each a task that needs neither a disk nor the warehouse."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from prefect.utilities.annotations import quote

from flows import log
from flows.destinations import workspace_flow
from flows.flow_runs import raise_if_cancelled, show_result
from flows.links import report_url
from flows.processes import Result, run_in_child, watch_in_child
from flows.runners import side_by_side
from flows.tasks import ingest, load_networks, step
from schemas.outputs import Tables
from schemas.settings.file import override
from schemas.settings.planning import PolicyName
from schemas.settings.sections import Settings
from schemas.wording import target_name
from sirp_core.planning.backtest.replay import (
    Backtest,
    PolicyResult,
    backtest_of,
    replay_policy,
    service_notices,
    with_target,
)
from sirp_core.planning.backtest.results import backtest_tables, cost_against_service
from sirp_core.planning.network import Network
from sirp_ui.report import write_backtest_report
from sirp_ui.report.markdown import backtest_markdown
from sirp_ui.results.savings import OURS, Saving, savings
from warehouse.runs.recording import new_id, record_backtest, utc_now
from warehouse.workspace import Workspace

_SILENT_SECONDS = 30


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


@workspace_flow("backtest")
def backtest_flow(
    workspace: str, periods: int | None = None, time_limit: float | None = None, fill_rates: list[float] | None = None
) -> Backtested:
    """Replay the newest periods of history under sirp's plans and under their rivals, and publish what each cost.

    Each rival is first tuned on the backtest.tuning_periods before those, which can take many minutes.

    Args:
        workspace: The folder with sirp.toml.
        periods: Periods to replay. By default backtest.periods. The rivals are first tuned on earlier ones, which
            can take many minutes.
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
    prepared = {each.region: prepare(each.region, quote(each)) for each in networks}
    backtests = []
    for variant in variants or [settings]:
        results = _replay_all(variant, prepared)
        backtests.append(backtest_tables(new_id(), started_at, networks, prepared, results))

    raise_if_cancelled()
    curve = cost_against_service([tables["backtests"] for tables in backtests]) if len(backtests) > 1 else None
    for tables in backtests:
        report = publish_backtest(space, quote(tables), quote(curve))
    saved = tuple(savings(tables["backtest_periods"]))
    links = {"Report": report_url(space, report)} if report else {}
    lines = [f"sirp's plans cost {saving}." for saving in saved]
    show_result("backtest", "The verdict", lines, links, partial(backtest_markdown, tables))
    rows = tables["backtests"]
    return Backtested(rows["backtest_id"].iloc[0], rows, report, saved, curve)


def _replay_all(settings: Settings, prepared: Mapping[str, Backtest]) -> dict[str, list[PolicyResult]]:
    """By region."""
    # The forecast policy tunes itself with the solver and takes longest, so it starts first.
    policies = sorted(set(settings.backtest.policies))
    if target := settings.plan.fill_rate:
        jobs = [{"region": region, "backtest": each, "target": target} for region, each in prepared.items()]
        prepared = dict(zip(prepared, _all_of(side_by_side(settings, find_price, jobs)), strict=True))
    jobs = [{"region": each, "policy": name, "backtest": prepared[each]} for name, each in product(policies, prepared)]
    results = _all_of(side_by_side(settings, replay, jobs))
    return {region: results[number :: len(prepared)] for number, region in enumerate(prepared)}


def _with_signs_of_life(call: Callable[[], Result], doing: str) -> Result:
    began = told = time.monotonic()

    def tell() -> None:
        nonlocal told
        if time.monotonic() > told + _SILENT_SECONDS:
            told = time.monotonic()
            log.info("Still %s, after %.0f s.", doing, told - began)

    return watch_in_child(call, None, lambda report: None, tell)


def _all_of(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results


@step(name="Fit past scenarios", task_run_name="Fit past scenarios of {region}")
def prepare(region: str, network: Network) -> Backtest:
    """Make the scenarios of each period replayed, from the demand dated before it."""
    log.info("Fitting the scenarios of %d past periods in region %s.", network.settings.backtest.periods, region)
    backtest = run_in_child(backtest_of, network)
    for notice in backtest.notices:
        log.warning("Region %s: %s", region, notice)
    return backtest


@step(name="Find the price", task_run_name="Find the price in {region}")
def find_price(region: str, backtest: Backtest, target: float) -> Backtest:
    """Replay the periods before the window, for the price of a lost sale at which sirp's plans meet the target."""
    log.info("Finding the price that serves %s of demand in region %s.", target_name(target), region)
    return _with_signs_of_life(partial(with_target, backtest, target), f"finding the price in region {region}")


@step(name="Replay a policy", task_run_name="Replay {policy} in {region}")
def replay(region: str, policy: PolicyName, backtest: Backtest) -> PolicyResult:
    """Tune the policy on the periods before the window if it is a rival, then live through the window with it."""
    doing = "Tuning and replaying" if backtest.tuning and policy != OURS else "Replaying"
    log.info("%s %s in region %s.", doing, policy, region)
    result = _with_signs_of_life(
        partial(replay_policy, backtest, policy), f"{doing.lower()} {policy} in region {region}"
    )
    log.info("%s cost %.2f in region %s, and took %.0f s.", policy, result.outcome.total_cost, region, result.seconds)
    for notice in service_notices(backtest, result):
        log.warning("Region %s: %s", region, notice)
    return result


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
