"""What planning one region gives."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, eq=False)
class RegionOutcome:
    region: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Its rows of each table, without `run_id` and `region`."""
    warnings: tuple[str, ...] = ()
    error: Exception | None = None
