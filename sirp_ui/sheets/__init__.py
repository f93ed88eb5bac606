"""A run's routes, for drivers, spreadsheets and maps."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from schemas.errors import InputError
from sirp_ui.results.run_tables import RunTables
from sirp_ui.sheets.geojson import write_geojson
from sirp_ui.sheets.workbook import write_workbook
from warehouse.reading.exports import write_csv

__all__ = ["write_exports"]


def write_exports(tables: Mapping[str, pd.DataFrame], folder: Path) -> list[Path]:
    """`tables` holds one run's rows of `runs`, `deliveries`, `routes`, `loading_list` and `sites`."""
    run = RunTables(tables)
    paths = [folder / name for name in ("drivers.xlsx", "deliveries.csv", "routes.csv", "routes.geojson")]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_workbook(run, paths[0])
        write_csv(_deliveries(run), paths[1])
        write_csv(run.routes, paths[2])
        write_geojson(run, paths[3])
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or folder}: {error.strerror}. Is it open in another program?"
        ) from None
    return paths


def _deliveries(run: RunTables) -> pd.DataFrame:
    """With each site's name and coordinates, and an empty column for what was really delivered."""
    rows = run.deliveries
    of_site = ["name", *run.coordinates]
    # Programs read this file by position, so the site's columns stay where they have always been.
    earlier = list(rows.columns[: rows.columns.get_loc("arrival_time") + 1])  # type: ignore[operator]
    later = [name for name in rows if name not in earlier]
    return rows.join(run.sites[of_site], on="site_id")[[*earlier, *of_site, *later]].assign(delivered=None)
