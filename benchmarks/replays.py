"""A workspace made ready to be planned or replayed, without Prefect."""

import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from schemas.settings.file import override
from sirp_core.planning.backtest.replay import Backtest, backtest_of
from sirp_core.planning.network import Network, split_into_networks
from warehouse.ingest import ingest_files
from warehouse.records import read_records
from warehouse.workspace import Workspace


def network_in(source: Path, changes: Mapping[str, object]) -> Network:
    """The one region of the folder `source`, which is left as it is, with `changes` to its settings."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(source, Path(folder, "copy"), copy_function=shutil.copyfile).chmod(0o755)
        space = Workspace.open(Path(folder, "copy"))
        space = replace(space, settings=override(space.settings, changes))
        ingest_files(space)
        (network,) = split_into_networks(read_records(space), space.settings)
    return network


def prepared(source: Path, periods: int, changes: Mapping[str, object]) -> Backtest:
    return backtest_of(network_in(source, {"backtest.periods": periods, **changes}))


def by_work(backtest: Backtest, work_limit: float, seed: int = 0) -> Backtest:
    """With solves that end on their work limit, and so repeat exactly."""
    solver = backtest.options.solver.model_copy(update={"time_limit": 3600, "work_limit": work_limit, "seed": seed})
    return replace(backtest, options=replace(backtest.options, solver=solver))
