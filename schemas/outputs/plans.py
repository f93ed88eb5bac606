"""What the fleet does, and what a plan expects to happen."""

import pandas as pd
import pandera.pandas as pa

from schemas.outputs.columns import TOLERANCE, PlanTable, amount, column, optional, product_column, share, unit_column

_COMMITTED = "True if it is to be driven; false for look-ahead, a what-if, or a date that a later run planned again."
_TRIP = "The place of the route in its vehicle's period, from 1."
_VEHICLE_TYPE = "The vehicle's type. Null where the vehicles are equal."
_DRIVER = "The driver. Null where there are none."
_DUTY = "The place of the duty in its vehicle's period, from 1."
_DATE = "The first date of the period in which the duty starts."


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
    waiting_minutes: float = amount(
        "From arriving until the site opens. By the clock 0: the arrival is when service starts."
    )
    expected_retained: float = amount("What does not fit and goes back to the depot, averaged over the scenarios.")
    driver: str = optional(_DRIVER)

    class Config:
        unique = ("region", "date", "vehicle", "trip", "stop_number", "product")


class Routes(PlanTable):
    """A route: one trip, from its loading to the next, or home."""

    date: pa.DateTime = column("The first date of the period.")
    vehicle: int = column("The region's vehicle, from 1.", ge=1)
    stops: int = column("How many stops it makes.", ge=1)
    load: float = amount("What it leaves the depot with. Each unit counts for its product's size.")
    capacity: float = amount("What the vehicle can carry.")
    distance_km: float = amount("Its length.")
    minutes: float = amount("Its duration: driving, waiting and service together.")
    cost: float = amount("Its share of its duty's cost. The fixed cost goes with the first trip.")
    committed: bool = column(_COMMITTED)
    trip: int = column(_TRIP, ge=1)
    vehicle_type: str = optional(_VEHICLE_TYPE)
    departure_time: pa.DateTime = column("The local date and time of leaving the depot.")
    return_time: pa.DateTime = column("The local date and time of being back.")
    waiting_minutes: float = amount("Time spent waiting for sites to open.")
    path: str = optional("The roads that it takes, as a WKT LINESTRING of longitudes and latitudes. Needs [roads].")
    driver: str = optional(_DRIVER)
    depot: str = optional("Where it was loaded. Null if it delivers what was still aboard.")

    class Config:
        unique = ("region", "date", "vehicle", "trip")

    @pa.dataframe_check
    @classmethod
    def load_fits(cls, frame: pd.DataFrame) -> pd.Series:
        return frame["load"] <= frame["capacity"] * (1 + TOLERANCE) + TOLERANCE


class Duties(PlanTable):
    """A vehicle's duty, from its home and back."""

    date: pa.DateTime = column(_DATE)
    vehicle: int = column("The region's vehicle, from 1.", ge=1)
    driver: str = optional(_DRIVER)
    starts_at: pa.DateTime = column("The local date and time of starting.")
    ends_at: pa.DateTime = column(
        "The local date and time of being back, or of the last stop of one that was cut short."
    )
    driving_minutes: float = amount("Time at the wheel.")
    distance_km: float = amount("Its length.")
    cost: float = amount("Travel, fixed cost, paid time, a night away, and prices above the cheapest depot's.")
    duty: int = column(_DUTY, ge=1)
    vehicle_type: str = optional(_VEHICLE_TYPE)
    committed: bool = column(_COMMITTED)


class DutyStops(PlanTable):
    """A duty's start, loading, delivery or end, and a product that is left there or else that the duty carries."""

    date: pa.DateTime = column(_DATE)
    vehicle: int = column("The region's vehicle, from 1.", ge=1)
    duty: int = column(_DUTY, ge=1)
    driver: str = optional(_DRIVER)
    stop_number: int = column("Its place in the duty. The start is 0.", ge=0)
    trip: int = column("The route that it belongs to; 0 if the duty delivers nothing.", ge=0)
    action: str = column("start, load, deliver, wait or end.", isin=["start", "load", "deliver", "wait", "end"])
    site_id: str = column("The site, depot or yard.")
    arrival_time: pa.DateTime = column("The local date and time at which service starts.")
    departure_time: pa.DateTime = column("When it is done.")
    product: str = product_column()
    unit: str = unit_column()
    quantity: float = amount("What is loaded or left.")
    aboard: float = amount("What is on the vehicle afterwards.")
    breaks: int = column("Breaks that are taken on the way there.", ge=0)
    overnight: bool = column("True if the night away is spent on the way there.")
    arrival_utc: pa.DateTime = column("The arrival in UTC, and not rounded.")
    committed: bool = column(_COMMITTED)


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
    shortage_reason: str = optional(
        "Why the routes bring no more, where some scenario runs short: no driving, site closed, visit forbidden, "
        "no road, no vehicle may enter, no window can be met, out of reach, lot too large, min_delivery too large, "
        "depot empty, site full, shifts are full, fleet full or vehicle full. Where no limit is found, the search "
        "chose so: cheaper than the detour, or cheaper than more stock."
    )
    product: str = product_column()
    unit: str = unit_column()
    expected_retained: float = amount("What goes back to the depot of `delivery`, averaged over the scenarios.")
    transfer_probability: float = share("The chance of receiving a transfer.")
    expected_received: float = amount("What transfers bring, averaged over the scenarios.")
    capacity: float = optional("The most that the site could hold. Null in runs made before it was recorded.")
    fits_from: pa.DateTime = optional("When the next delivery from this date on fits, by the forecast. Null if never.")
    dry_at: pa.DateTime = optional("When the site is empty without it, by the forecast. Null if not within the plan.")


class HourlyStock(PlanTable):
    """A site, product and hour, in the committed periods of a plan by the clock and the one after."""

    time: pa.DateTime = column("The local date and time.")
    site_id: str = column("The site.")
    product: str = product_column()
    expected_stock: float = amount("Stock then, averaged over the scenarios.")
    low_stock: float = amount("Its 5% quantile.")
    high_stock: float = amount("Its 95% quantile.")
    expected_lost: float = amount("Sales lost since the row before, averaged over the scenarios.")
