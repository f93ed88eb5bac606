"""What the fleet does, and what a plan expects to happen."""

import pandas as pd
import pandera.pandas as pa

from schemas.outputs.columns import TOLERANCE, PlanTable, amount, column, optional, product_column, share, unit_column

_COMMITTED = "True if it is to be driven; false for look-ahead, a what-if, or a date that a later run planned again."
_TRIP = "The place of the route in its vehicle's period, from 1."
_VEHICLE_TYPE = "The vehicle's type. Null where the vehicles are equal."


class Deliveries(PlanTable):
    """A stop; with several products, a stop and a product that is left there."""

    date: pa.DateTime = column("The first date of the period.")
    vehicle: int = column("The region's vehicle, from 1.", ge=1)
    stop_number: int = column("The place of the stop in its route, from 1.", ge=1)
    site_id: str = column("The site.")
    quantity: float = amount("What to leave there.")
    committed: bool = column(_COMMITTED)
    arrival_minutes: float = amount("Minutes from leaving the depot to arriving.")
    arrival_time: pa.DateTime = column("The local date and time of arrival.")
    trip: int = column(_TRIP, ge=1)
    vehicle_type: str = optional(_VEHICLE_TYPE)
    product: str = product_column()
    unit: str = unit_column()
    waiting_minutes: float = amount("From arriving until the site opens.")
    expected_retained: float = amount("What does not fit and goes back to the depot, averaged over the scenarios.")

    class Config:
        unique = ("date", "vehicle", "trip", "site_id", "product")


class Routes(PlanTable):
    """A route: one trip, from the depot and back."""

    date: pa.DateTime = column("The first date of the period.")
    vehicle: int = column("The region's vehicle, from 1.", ge=1)
    stops: int = column("How many stops it makes.", ge=1)
    load: float = amount("What it leaves the depot with. Each unit counts for its product's size.")
    capacity: float = amount("What the vehicle can carry.")
    distance_km: float = amount("Its length.")
    minutes: float = amount("Its duration: driving, waiting and service together.")
    cost: float = amount("Travel cost, plus the fixed cost on a vehicle's first trip.")
    committed: bool = column(_COMMITTED)
    trip: int = column(_TRIP, ge=1)
    vehicle_type: str = optional(_VEHICLE_TYPE)
    departure_time: pa.DateTime = column("The local date and time of leaving the depot.")
    return_time: pa.DateTime = column("The local date and time of being back.")
    waiting_minutes: float = amount("Time spent waiting for sites to open.")
    path: str = optional("The roads that it takes, as a WKT LINESTRING of longitudes and latitudes. Needs [roads].")

    class Config:
        unique = ("region", "date", "vehicle", "trip")

    @pa.dataframe_check
    @classmethod
    def load_fits(cls, frame: pd.DataFrame) -> pd.Series:
        return frame["load"] <= frame["capacity"] * (1 + TOLERANCE) + TOLERANCE


class LoadingList(PlanTable):
    """A product on a route; where the vehicle has compartments, one of those that it fills."""

    date: pa.DateTime = column("The first date of the period.")
    vehicle: int = column("The region's vehicle, from 1.", ge=1)
    trip: int = column(_TRIP, ge=1)
    compartment: pd.Int64Dtype = optional("From 1, in the settings' order. Null for one shared hold.", ge=1)
    product: str = product_column()
    unit: str = unit_column()
    quantity: float = amount("What to load.")
    committed: bool = column(_COMMITTED)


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
