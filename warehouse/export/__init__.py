"""A run's routes, for drivers, spreadsheets and maps."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from schemas.errors import InputError
from warehouse.export.geojson import write_geojson
from warehouse.export.text import write_csv
from warehouse.export.workbook import write_workbook
from warehouse.results.run_tables import RunTables

__all__ = ["write_exports"]


def write_exports(tables: Mapping[str, pd.DataFrame], folder: Path) -> list[Path]:
    """`tables` holds one run's rows of `runs`, `deliveries`, `routes` and `sites`."""
    run = RunTables(tables)
    paths = [folder / name for name in ("drivers.xlsx", "deliveries.csv", "routes.csv", "routes.geojson")]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_workbook(run, paths[0])
        write_csv(run.stops, paths[1])
        write_csv(run.routes, paths[2])
        write_geojson(run, paths[3])
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or folder}: {error.strerror}. Is it open in another program?"
        ) from None
    return paths
