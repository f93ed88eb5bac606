"""The inputs that are published."""

import pandas as pd
import pandera.pandas as pa

from schemas.outputs.columns import DEFAULT_REGION, Table, amount, column, optional


class DemandHistory(Table):
    """A site, product and date."""

    date: pa.DateTime = column("The date, as recorded.")
    site_id: str = column("The site.")
    quantity: float = amount("Demand.")
    sold_out: bool = column("True where sales understate demand.")
    product: str = optional("The product. Null where there is only one.")
    from_levels: pd.BooleanDtype = optional("True where it was worked out from readings of the level.")


class Sites(Table):
    """A site or a depot."""

    site_id: str = column("Its id.")
    name: str = optional("Its name.")
    kind: str = column("depot, site or yard.")
    region: str = column(f"The network, or '{DEFAULT_REGION}' where sites have no region.")
    latitude: float = optional("Degrees north.")
    longitude: float = optional("Degrees east.")
    x: float = optional("Kilometres east.")
    y: float = optional("Kilometres north.")
    capacity: float = optional(
        "The most it can hold. With several products, see site_products for this and the next five."
    )
    stock: float = optional("Opening stock until a count or a plan says otherwise. Null is an unlimited depot.")
    holding_cost: float = amount("The cost of holding one unit for one period.")
    shortage_cost: float = optional("The cost of one lost sale. Null forbids lost sales.")
    min_stock: float = amount("Stock that is held back.")
    supply: float = optional("What reaches a depot each period.")
    closed_days: str = optional("Weekdays on which it takes no delivery.")
    vehicles: pd.Int64Dtype = optional("A depot's own number of vehicles.")
    vehicle_capacity: float = optional("What each of a depot's own vehicles carries.")
    hours: str = optional("When it takes deliveries, as written.")
    service_minutes: float = optional("The time that a stop there takes.")
    vehicle_types: str = optional("The types of vehicle that can get in. Null is all.")
    max_stops: pd.Int64Dtype = optional("The most stops there in one period.")
    address: str = optional("Its address.")
    unit_cost: float = optional("A depot's price for a unit that is loaded there.")
    min_delivery: float = optional("The least that is left there of a product, if any is.")
    minutes_per_unit: float = optional("The time that pumping or handling takes, for each unit of size.")
    overnight: pd.BooleanDtype = optional("True if a duty that serves it may have a night away.")
    trading_hours: str = optional("When it sells, as written.")


class SiteProducts(Table):
    """A product at a depot, or at a site that stocks it, with the figures that are planned with."""

    site_id: str = column("The site or depot.")
    product: str = optional("The product. Null where there is only one.")
    capacity: float = optional("The most it can hold.")
    stock: float = optional("Opening stock until a count or a plan says otherwise. Null is an unlimited depot.")
    holding_cost: float = amount("The cost of holding one unit for one period.")
    shortage_cost: float = optional("The cost of one lost sale. Null forbids lost sales.")
    min_stock: float = amount("Stock that is held back.")
    supply: float = optional("What reaches a depot each period.")
    assumed: str = optional("The columns that no file gave, and that come from the settings.")
    unit_cost: float = optional("A depot's price for a unit that is loaded there.")
    min_delivery: float = optional("The least that is left there, if any is.")


class DataIssues(Table):
    """A rejected or suspicious input row."""

    file: str = column("The file.")
    line: pd.Int64Dtype = optional("The line, or the row of a sheet. Null if it concerns the whole file.")
    column: str = optional("The column.")
    value: str = optional("The value as written.")
    reason: str = optional("What is wrong.")
    severity: str = optional("rejected if the row was left out, warning if it was used.")
    code: str = optional("The sort of issue, such as unknown_site. Null in what an earlier version loaded.")


class LoadAccounts(Table):
    """Rows of a file that met the same fate. A file's rows here add up to what it held when it was last loaded."""

    input: str = column("What the file was read as, such as demand.")
    file: str = column("The file.")
    fate: str = column(
        "loaded; repeated or replaced, by another file; unfinished_date; not_wanted, by the settings; unknown_site, "
        "unknown_product or not_stocked; or another code of data_issues."
    )
    site_id: str = optional("The site of rows that were left out, as written.")
    product: str = optional("The product.")
    rows: pd.Int64Dtype = optional("How many rows of the file, or cells of a wide one. Null for sums of rows.")
    quantity: float = optional("Their volume, where it can be read. Null for what does not add up, such as levels.")
    first_date: pa.DateTime = optional("The first date of rows that were left out.")
    last_date: pa.DateTime = optional("Their last date.")


INPUT_TABLES: dict[str, type[Table]] = {
    "demand_history": DemandHistory,
    "sites": Sites,
    "site_products": SiteProducts,
    "data_issues": DataIssues,
    "load_accounts": LoadAccounts,
}
