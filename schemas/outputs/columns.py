"""What the published tables' models are made of."""

from typing import Any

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


def product_column() -> Any:
    return optional("The product. Null where there is only one.")


def unit_column() -> Any:
    return optional("What the product is counted in, where the settings say.")


class Table(pa.DataFrameModel):
    class Config:
        strict = True


class PlanTable(Table):
    run_id: str = column("The run.")
    region: str = column(f"The network, or '{DEFAULT_REGION}' where sites have no region.")
