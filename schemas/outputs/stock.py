"""The stock that there really was."""

import pandas as pd
import pandera.pandas as pa

from schemas.outputs.columns import PlanTable, Table, amount, column, optional, product_column


class OpeningStock(PlanTable):
    """The stock that a site or a limited depot was planned from."""

    date: pa.DateTime = column("The start of the plan.")
    site_id: str = column("The site or depot.")
    quantity: float = amount("Stock before the plan's deliveries.")
    estimated: bool = column("True if it was rolled forward from an earlier figure.")
    source: str = column("Where that figure is from: count or sites.", isin=["count", "sites"])
    source_date: pa.DateTime = column("The date of that figure.")
    source_quantity: float = amount("That figure.")
    product: str = product_column()
    delivered: float = optional("What the period's trucks had already brought. Null if none had reported.")


class Dispatches(Table):
    """An actual transfer."""

    run_id: str = optional("The run whose deliveries were committed for that date.")
    region: str = column("The network.")
    date: pa.DateTime = column("The first date of the period.")
    from_site: str = column("The site or depot that sends.")
    to_site: str = column("The site or depot that receives.")
    quantity: float = amount("What is moved.")
    cost: float = amount("What the carrier charges.")
    product: str = product_column()


class StockLedger(Table):
    """A site, product and date: opening + delivered + received - sent - sold + adjustment = closing."""

    region: str = column("The network.")
    date: pa.DateTime = column("The first date of the period.")
    site_id: str = column("The site or depot.")
    product: str = product_column()
    opening: float = column("Stock before the period's deliveries.")
    delivered: float = column("What the fleet left there.")
    received: float = column("What transfers brought, and at a depot its supply too.")
    sent: float = column("What transfers took away, and from a depot what the fleet delivered too.")
    sold: float = column("Demand that was served.")
    adjustment: float = column("What a count found above or below the books.")
    closing: float = column("Stock at the period's close.")
    refused: float = optional("What was committed, but did not fit or could not be loaded.")
    lost: float = optional("Demand that the stock could not serve; by the clock, also an estimate for the hours empty.")
    counted: pd.BooleanDtype = optional("True if a count gave the closing stock.")
    demand_estimated: pd.BooleanDtype = optional("True if demand is not known, and the usual stands in.")
