"""A shared workspace made ready to be replayed, without Prefect."""

import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from flows.backtest.flow import prepare
from flows.tasks import load_networks
from schemas.settings.file import override
from sirp_core.planning.backtest.backtest import Backtest
from warehouse.ingest import ingest_files
from warehouse.workspace import Workspace


def prepared(source: Path, periods: int, changes: Mapping[str, object]) -> Backtest:
    """The last `periods` of the one region in the folder `source`, with `changes` to its settings."""
    with tempfile.TemporaryDirectory() as folder:
        for file in source.iterdir():
            shutil.copyfile(file, Path(folder, file.name))
        space = Workspace.open(folder)
        space = replace(space, settings=override(space.settings, changes))
        ingest_files(space)
        (network,) = load_networks.fn(space)
    return prepare.fn(network.region, network, periods)
