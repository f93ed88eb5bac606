"""Holding a table to its model before it is published."""

import pandas as pd
from pandera.errors import SchemaErrors

from schemas.outputs import TABLES


class UnfitTableError(RuntimeError):
    """sirp made a table that breaks its own rules."""


def validated(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its model's column order and types. Optional columns that it lacks are null."""
    schema = TABLES[name].to_schema()
    absent = [key for key, column in schema.columns.items() if key not in frame and (column.nullable or frame.empty)]
    frame = frame.reindex(columns=[*frame.columns, *absent])
    try:
        typed = frame.astype({key: column.dtype.type for key, column in schema.columns.items() if key in frame})
        return schema.validate(typed, lazy=True, inplace=True)[list(schema.columns)]
    except SchemaErrors as errors:
        cases = errors.failure_cases.head(5)
        found = "; ".join(f"{case.column} = {case.failure_case} fails {case.check}" for case in cases.itertuples())
        raise UnfitTableError(f"The table {name} is not fit to publish: {found}") from None
    except (TypeError, ValueError) as error:
        raise UnfitTableError(f"The table {name} is not fit to publish: {error}") from None
