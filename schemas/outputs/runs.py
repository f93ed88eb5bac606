"""Runs, and how their solves went."""

import pandas as pd
import pandera.pandas as pa

from schemas.outputs.columns import PlanTable, Table, amount, column, optional, product_column, share

_GAP = "(expected_cost - lower_bound) / lower_bound. Null without a bound, or if only the bound is 0."


class Runs(Table):
    """A planning run, failed ones too."""

    run_id: str = column("The run.")
    started_at: pa.DateTime = column("When it began, in UTC.")
    finished_at: pa.DateTime = optional("When it was published or gave up, in UTC. Null if it was killed.")
    start_date: pa.DateTime = optional("The first date planned.")
    status: str = column("published, failed or cancelled.", isin=["published", "failed", "cancelled"])
    error: str = optional("Why it failed. In a published run, which regions have no plan and why.")
    label: str = optional("The name a planner gave it.")
    what_if: bool = column("True if it is left out of the latest_ views and commits no delivery.")
    period: str = optional("day, week or month.")
    horizon: pd.Int64Dtype = optional("Periods planned.")
    commit_periods: pd.Int64Dtype = optional("Periods committed; the rest is look-ahead.")
    solver_status: str = optional("optimal if every region's gap is proven to be at most solver.gap, else feasible.")
    expected_cost: float = optional("The cost of the whole horizon, averaged over the scenarios.")
    lower_bound: float = optional("No plan can cost less than this. Null where none was proven.")
    gap: float = optional(_GAP, ge=0)
    fill_rate: float = share("The share of expected demand that is served.", nullable=True)
    warnings: str = optional("What a planner should know, one to a line.")
    settings: str = optional("The settings used, as JSON.")
    prefect_run_id: str = optional("The Prefect flow run.")
    sirp_version: str = column("The version of sirp that made it.")
    based_on: str = optional("For a run made by `sirp commit`, the run whose plan was taken or edited.")
    pruned_at: pa.DateTime = optional("When its report and its rows for each scenario were removed, in UTC.")
    planned_from: pa.DateTime = optional("For a run by the clock, the local time before which nothing is new.")


class RunRegions(PlanTable):
    """A region in one published run."""

    status: str = column("published or failed.", isin=["published", "failed"])
    error: str = optional("Why it has no plan.")
    solver_status: str = optional("optimal if the gap is proven to be at most solver.gap, else feasible.")
    expected_cost: float = optional("The cost of the whole horizon, averaged over the scenarios.")
    lower_bound: float = optional("No plan can cost less than this. Null where none was proven.")
    gap: float = optional(_GAP, ge=0)
    fill_rate: float = share("The share of expected demand that is served.", nullable=True)


class RunMetrics(PlanTable):
    """A figure."""

    metric: str = column("Its name, such as fill_rate.")
    value: float = column("Its value.")

    class Config:
        unique = ("region", "metric")


class ServiceTargets(PlanTable):
    """A product in a run with plan.fill_rate."""

    product: str = product_column()
    target: float = share("The share of demand to serve.")
    shortage_price: float = amount("What this plan counts a lost unit as costing, at every site.")
    planned_fill_rate: float = share("What this plan serves over its horizon, in its own scenarios.")
    best_fill_rate: float = optional("The most that a plan served at the highest price. Null if it was not tried.")
    realised_fill_rate: float = optional("What was served in the last realised_periods, by the ledger.")
    realised_periods: int = column("The periods driven since found_on, up to the last 28.", ge=0)
    found_on: pa.DateTime = column("The start of the run that searched for the price.")
    found_price: float = amount("The price that it found, which the service given since has corrected.")


class SolverProgress(PlanTable):
    """A change of bound."""

    seconds: float = amount("Since the attempt that succeeded began.")
    upper_bound: float = optional("The cost of the best plan so far.")
    lower_bound: float = optional("The best proven bound so far.")
