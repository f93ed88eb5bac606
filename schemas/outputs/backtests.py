"""Policies replayed over recorded demand."""

import pandas as pd
import pandera.pandas as pa

from schemas.outputs.columns import Table, amount, column, optional, share

COSTS = ["routing_cost", "holding_cost", "transshipment_cost", "shortage_cost", "retain_cost", "stock_adjustment"]


class BacktestTable(Table):
    backtest_id: str = column("The backtest.")
    region: str = column("The network.")
    policy: str = column("stochastic, forecast, may_go or reorder_point.")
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

    total_cost: float = column("The five costs plus stock_adjustment.")
    fill_rate: float = share("The share of demand that was served.")
    stock_adjustment: float = column("Stock left at the end, valued alike for every policy.")
    distance_km: float = amount("Distance driven.")
    safety_level: float = optional("The safety level that tuning chose. Null for stochastic.")
    started_at: pa.DateTime = column("When the backtest began, in UTC.")
    start_date: pa.DateTime = column("The first period replayed.")
    end_date: pa.DateTime = column("The last period replayed.")
    periods: int = column("Periods replayed.", ge=1)
    seconds: float = amount("The time the policy took, tuning included.")
    retain_cost: float = optional("The cost of taking back what did not fit.")
    retained: float = optional("What was taken back.")
    call_outs: pd.Int64Dtype = optional("How often a carrier was called.")
    announced: pd.Int64Dtype = optional("Visits that one plan had in the periods that the next one committed.")
    announced_kept: pd.Int64Dtype = optional("Those of them that were made.")
    stops_kept: float = optional("Their share. Null for a policy that announces nothing.")
    prize_share: float = optional("The prize that tuning chose, as a share of the stock's value. Null but for may_go.")
    target_fill_rate: float = optional("The target that every policy was held to. Null with shortage costs.")
    shortage_price: float = optional("With a target, the mean price of a lost unit that steered the policy.")
    lowest_site_fill_rate: float = optional("With a target, that of the site and product that was served worst.")


class BacktestPeriods(BacktestTable):
    """A policy and date in one backtest."""

    date: pa.DateTime = column("The first date of the period.")
    delivered: float = amount("What the fleet brought.")
    transshipped: float = amount("What was transferred.")
    closing_stock: float = amount("Stock at all sites at the period's close.")
    retain_cost: float = optional("The cost of taking back what did not fit.")
    retained: float = optional("What was taken back.")
    call_outs: pd.Int64Dtype = optional("How often a carrier was called.")
    announced: pd.Int64Dtype = optional("Visits that the plan before the one driven had in this period.")
    announced_kept: pd.Int64Dtype = optional("Those of them that were made.")
    stock_adjustment: float = optional("Opening less closing stock, valued alike for every policy.")
