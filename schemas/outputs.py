"""The published tables. Each description here becomes a comment in `plans.duckdb` and a line of docs/tables.md."""

from typing import Any

import pandas as pd
import pandera.pandas as pa

DEFAULT_REGION = "default"
"""The region of sites that name none."""
TOLERANCE = 1e-6


def column(description: str, **checks: Any) -> Any:
    return pa.Field(description=description, **checks)


def optional(description: str, **checks: Any) -> Any:
    return pa.Field(description=description, nullable=True, **checks)


def amount(description: str, **checks: Any) -> Any:
    return column(description, ge=0, lt=float("inf"), **checks)


def share(description: str, **checks: Any) -> Any:
    return column(description, ge=0, le=1 + TOLERANCE, **checks)


class Table(pa.DataFrameModel):
    class Config:
        strict = True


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
    solver_status: str = optional("optimal if every region is proven within the gap asked for, else feasible.")
    expected_cost: float = optional("The cost of the whole horizon, averaged over the scenarios.")
    lower_bound: float = optional("No plan can cost less than this. Null where none was proven.")
    gap: float = optional("(expected_cost - lower_bound) / (1 + |lower_bound|).", ge=0)
    fill_rate: float = share("The share of expected demand that is served.", nullable=True)
    warnings: str = optional("What a planner should know, one to a line.")
    settings: str = optional("The settings used, as JSON.")
    prefect_run_id: str = optional("The Prefect flow run.")
    sirp_version: str = column("The version of sirp that made it.")


class PlanTable(Table):
    run_id: str = column("The run.")
    region: str = column(f"The network, or '{DEFAULT_REGION}' where sites have no region.")


class RunRegions(PlanTable):
    """A region in one published run."""

    status: str = column("published or failed.", isin=["published", "failed"])
    error: str = optional("Why it has no plan.")
    solver_status: str = optional("optimal (proven within the gap asked for) or feasible (stopped by a limit).")
    expected_cost: float = optional("The cost of the whole horizon, averaged over the scenarios.")
    lower_bound: float = optional("No plan can cost less than this. Null where none was proven.")
    gap: float = optional("(expected_cost - lower_bound) / (1 + |lower_bound|).", ge=0)
    fill_rate: float = share("The share of expected demand that is served.", nullable=True)


_COMMITTED = "True if it is to be driven; false for look-ahead, a what-if, or a date that a later run planned again."


class Deliveries(PlanTable):
    """A stop."""

    date: pa.DateTime = column("The first date of the period.")
    vehicle: int = column("The region's vehicle, from 1.", ge=1)
    stop_number: int = column("The place of the stop in its route, from 1.", ge=1)
    site_id: str = column("The site.")
    quantity: float = amount("What to leave there.")
    committed: bool = column(_COMMITTED)
    arrival_minutes: float = amount("Minutes from leaving the depot to arriving.")
    arrival_time: pa.DateTime = column("The local time of arrival, leaving at fleet.departure.")

    class Config:
        unique = ("date", "site_id")


class Routes(PlanTable):
    """A route, from the depot and back."""

    date: pa.DateTime = column("The first date of the period.")
    vehicle: int = column("The region's vehicle, from 1.", ge=1)
    stops: int = column("How many stops it makes.", ge=1)
    load: float = amount("What it leaves the depot with.")
    capacity: float = amount("What the vehicle can carry.")
    distance_km: float = amount("Its length.")
    minutes: float = amount("Its duration, driving and service together.")
    cost: float = amount("Travel cost plus the fixed cost.")
    committed: bool = column(_COMMITTED)

    class Config:
        unique = ("region", "date", "vehicle")

    @pa.dataframe_check
    @classmethod
    def load_fits(cls, frame: pd.DataFrame) -> pd.Series:
        return frame["load"] <= frame["capacity"] * (1 + TOLERANCE) + TOLERANCE


class ScenarioTable(PlanTable):
    scenario: int = column("The scenario, from 1.", ge=1)
    probability: float = share("The scenario's probability.")
    date: pa.DateTime = column("The first date of the period.")


class Transshipments(ScenarioTable):
    """A transfer in one scenario."""

    from_site: str = column("The site or depot that sends.")
    to_site: str = column("The site or depot that receives.")
    quantity: float = amount("What is moved.")
    cost: float = amount("Its cost if the scenario happens.")


class ScenarioDemand(ScenarioTable):
    """A scenario, site and date."""

    site_id: str = column("The site.")
    quantity: float = amount("Demand in the period.")


class StockProjection(PlanTable):
    """A site and date."""

    date: pa.DateTime = column("The first date of the period.")
    site_id: str = column("The site.")
    expected_stock: float = amount("Stock at the period's close, averaged over the scenarios.")
    low_stock: float = amount("The 5% quantile of closing stock.")
    high_stock: float = amount("The 95% quantile of closing stock.")
    stockout_probability: float = share("The chance of losing a sale.")
    expected_demand: float = amount("The forecast.")
    expected_lost: float = amount("Lost sales, averaged over the scenarios.")
    delivery: float = amount("What the fleet brings.")
    shortage_reason: str = optional("Why the site may run short, where that can be told.")


class OpeningStock(PlanTable):
    """The stock that a site or a limited depot was planned from."""

    date: pa.DateTime = column("The start of the plan.")
    site_id: str = column("The site or depot.")
    quantity: float = amount("Stock before that date's deliveries.")
    estimated: bool = column("True if it was rolled forward from an earlier figure.")
    source: str = column("Where that figure is from: count or sites.", isin=["count", "sites"])
    source_date: pa.DateTime = column("The date at whose close that figure stood.")
    source_quantity: float = amount("That figure.")


class RunMetrics(PlanTable):
    """A figure."""

    metric: str = column("Its name, such as fill_rate.")
    value: float = column("Its value.")

    class Config:
        unique = ("region", "metric")


class SolverProgress(PlanTable):
    """A change of bound."""

    seconds: float = amount("Since the attempt that succeeded began.")
    upper_bound: float = optional("The cost of the best plan so far.")
    lower_bound: float = optional("The best proven bound so far.")


class Dispatches(Table):
    """An actual transfer."""

    run_id: str = optional("The run whose deliveries were committed for that date.")
    region: str = column("The network.")
    date: pa.DateTime = column("The first date of the period.")
    from_site: str = column("The site or depot that sends.")
    to_site: str = column("The site or depot that receives.")
    quantity: float = amount("What is moved.")
    cost: float = amount("What the carrier charges.")


class BacktestTable(Table):
    backtest_id: str = column("The backtest.")
    region: str = column("The network.")
    policy: str = column("stochastic, forecast or reorder_point.")
    routing_cost: float = amount("Travel and fixed costs.")
    holding_cost: float = amount("The cost of holding stock.")
    transshipment_cost: float = amount("The cost of transfers.")
    shortage_cost: float = amount("The cost of lost sales.")
    demand: float = amount("Recorded demand.")
    lost: float = amount("Demand that was not served.")
    routes: int = column("Routes driven.", ge=0)
    stops: int = column("Stops made.", ge=0)


class Backtests(BacktestTable):
    """A policy in one backtest."""

    total_cost: float = column("The four costs plus stock_adjustment.")
    fill_rate: float = share("The share of demand that was served.")
    stock_adjustment: float = column("Stock left at the end, valued alike for every policy.")
    distance_km: float = amount("Distance driven.")
    safety_level: float = optional("The safety level that tuning chose. Null for stochastic.")
    started_at: pa.DateTime = column("When the backtest began, in UTC.")
    start_date: pa.DateTime = column("The first period replayed.")
    end_date: pa.DateTime = column("The last period replayed.")
    periods: int = column("Periods replayed.", ge=1)
    seconds: float = amount("The time the policy took, tuning included.")


class BacktestPeriods(BacktestTable):
    """A policy and date in one backtest."""

    date: pa.DateTime = column("The first date of the period.")
    delivered: float = amount("What the fleet brought.")
    transshipped: float = amount("What was transferred.")
    closing_stock: float = amount("Stock at all sites at the period's close.")


class DemandHistory(Table):
    """A site and date."""

    date: pa.DateTime = column("The date, as recorded.")
    site_id: str = column("The site.")
    quantity: float = amount("Demand.")
    sold_out: bool = column("True where sales understate demand.")


class Sites(Table):
    """A site or a depot."""

    site_id: str = column("Its id.")
    name: str = optional("Its name.")
    kind: str = column("depot or site.")
    region: str = column(f"The network, or '{DEFAULT_REGION}' where sites have no region.")
    latitude: float = optional("Degrees north.")
    longitude: float = optional("Degrees east.")
    x: float = optional("Kilometres east.")
    y: float = optional("Kilometres north.")
    capacity: float = optional("The most it can hold.")
    stock: float = optional("Opening stock until a count or a plan says otherwise. Null is an unlimited depot.")
    holding_cost: float = amount("The cost of holding one unit for one period.")
    shortage_cost: float = optional("The cost of one lost sale. Null forbids lost sales.")
    min_stock: float = amount("Stock that is held back.")
    supply: float = optional("What reaches a depot each period.")
    closed_days: str = optional("Weekdays on which it takes no delivery.")
    vehicles: pd.Int64Dtype = optional("A depot's own number of vehicles.")
    vehicle_capacity: float = optional("What each of a depot's own vehicles carries.")


class DataIssues(Table):
    """A rejected or suspicious input row."""

    file: str = column("The file.")
    line: pd.Int64Dtype = optional("The line, or the row of a sheet. Null if it concerns the whole file.")
    column: str = optional("The column.")
    value: str = optional("The value as written.")
    reason: str = optional("What is wrong.")
    severity: str = optional("rejected if the row was left out, warning if it was used.")


PLAN_TABLES: dict[str, type[Table]] = {
    "run_regions": RunRegions,
    "deliveries": Deliveries,
    "routes": Routes,
    "transshipments": Transshipments,
    "stock_projection": StockProjection,
    "opening_stock": OpeningStock,
    "scenario_demand": ScenarioDemand,
    "run_metrics": RunMetrics,
    "solver_progress": SolverProgress,
}
BACKTEST_TABLES: dict[str, type[Table]] = {"backtests": Backtests, "backtest_periods": BacktestPeriods}
INPUT_TABLES: dict[str, type[Table]] = {"demand_history": DemandHistory, "sites": Sites, "data_issues": DataIssues}
TABLES: dict[str, type[Table]] = {
    "runs": Runs,
    **PLAN_TABLES,
    "dispatches": Dispatches,
    **BACKTEST_TABLES,
    **INPUT_TABLES,
}
