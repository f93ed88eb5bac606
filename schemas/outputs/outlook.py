"""What a plan expects to happen."""

import pandera.pandas as pa

from schemas.outputs.columns import PlanTable, amount, column, optional, product_column, share, unit_column


class ScenarioTable(PlanTable):
    scenario: int = column("The scenario, from 1.", ge=1)
    probability: float = share("The scenario's probability.")
    date: pa.DateTime = column("The first date of the period.")


class Transshipments(ScenarioTable):
    """A transfer in one scenario."""

    from_site: str = column("The site or depot that sends.")
    to_site: str = column("The site or depot that receives.")
    quantity: float = amount("What is moved.")
    cost: float = amount("Its cost if the scenario happens. A call-out is shared by the products that it moves.")
    product: str = product_column()


class ScenarioDemand(ScenarioTable):
    """A scenario, site, product and date."""

    site_id: str = column("The site.")
    quantity: float = amount("Demand in the period.")
    product: str = product_column()


class StockProjection(PlanTable):
    """A site, product and date."""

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
    product: str = product_column()
    unit: str = unit_column()
    expected_retained: float = amount("What goes back to the depot of `delivery`, averaged over the scenarios.")
    transfer_probability: float = share("The chance of receiving a transfer.")
    expected_received: float = amount("What transfers bring, averaged over the scenarios.")
    capacity: float = optional("The most that the site could hold. Null in runs made before it was recorded.")
