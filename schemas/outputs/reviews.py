"""The past, with what was planned beside what happened."""

import pandas as pd
import pandera.pandas as pa

from schemas.outputs.columns import Table, column, optional, product_column


class PlanVsActual(Table):
    """A site, product and past date of the ledger. What was planned is null where no plan was committed."""

    region: str = column("The network.")
    date: pa.DateTime = column("The first date of the period.")
    site_id: str = column("The site.")
    product: str = product_column()
    run_id: str = optional("The run that was committed for that date.")
    planned: float = optional("What that run meant to deliver.")
    delivered: float = column("What the fleet left there: as reported, or else as planned, less what did not fit.")
    forecast: float = optional("The demand that the run expected.")
    demand: float = optional("The demand that was recorded. Null where it is not known.")
    lost: float = optional("Demand that the stock could not serve. An estimate where demand is not known.")
    planned_stock: float = optional("The closing stock that the run expected.")
    closing_stock: float = column("The closing stock by the ledger.")


class DailyKpis(Table):
    """A region and past date of the ledger. What is about routes is as planned, and null where none was committed."""

    region: str = column("The network.")
    date: pa.DateTime = column("The first date of the period.")
    stops: pd.Int64Dtype = optional("Stops on the committed routes.")
    distance_km: float = optional("Their length.")
    delivered: float = column("What the fleet left at the sites, all products together.")
    cost: float = optional("route_cost + transfer_cost.")
    cost_per_unit: float = optional("cost / delivered. Null if nothing was delivered.")
    fill_rate: float = optional("1 - lost / demand. Null without demand.")
    sites_dry: int = column("Sites that lost a sale of some product.")
    route_cost: float = optional("The cost of the committed routes.")
    transfer_cost: float = column("The cost of the transfers that were dispatched.")
    demand: float = column("Demand, with the usual standing in where it is not known.")
    lost: float = column("Demand that the stock could not serve.")
    vehicles: pd.Int64Dtype = optional("Vehicles sent out.")
    trips: pd.Int64Dtype = optional("Their routes.")
    load: float = optional("What those set out with. Each unit counts for its product's size.")
    capacity: float = optional("What they could have carried.")


REVIEW_TABLES: dict[str, type[Table]] = {"plan_vs_actual": PlanVsActual, "daily_kpis": DailyKpis}
