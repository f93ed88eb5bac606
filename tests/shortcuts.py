"""Set-up that the tests' thousand workspaces would each repeat. The tests of that set-up take no shortcuts."""

from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from warehouse import database
from warehouse.published import VIEWS_FILE, views
from warehouse.sql import scratch_connection

WITHOUT_SHORTCUTS = {
    "flows/test_faults.py",
    "flows/test_released.py",
    "sirp_ui/test_tutorial.py",
    "warehouse/test_database.py",
    "warehouse/test_faults.py",
    "warehouse/test_publishing.py",
}

_create = database._create
_blank_warehouse = []
_view_files = {}
_idle_engines = []


@pytest.fixture(autouse=True)
def _shortcuts(request, monkeypatch):
    if request.path.relative_to(Path(__file__).parent).as_posix() not in WITHOUT_SHORTCUTS:
        monkeypatch.setattr("warehouse.database._create", _copy_blank_warehouse)
        monkeypatch.setattr("warehouse.database.scratch_connection", _connection_to_idle_engine)
        monkeypatch.setattr("warehouse.published.snapshots.write_views", _copy_views)


def _copy_blank_warehouse(space):
    if _blank_warehouse:
        space.database.write_bytes(_blank_warehouse[0])
    else:
        _create(space)
        _blank_warehouse.append(space.database.read_bytes())


@contextmanager
def _connection_to_idle_engine():
    """Starting DuckDB takes as long as thirty small queries. An engine that met an error is not used again."""
    with ExitStack() as on_error:
        try:
            engine = on_error.enter_context(_idle_engines.pop())
        except IndexError:
            engine = on_error.enter_context(scratch_connection())
        with engine.cursor() as connection:
            yield connection
        engine.execute("DETACH DATABASE IF EXISTS record")
        on_error.pop_all()
    _idle_engines.append(engine)


def _copy_views(published, staging):
    """They differ only in where a client that attaches them looks."""
    nowhere = Path("/nowhere")
    if (script := views._script(nowhere)) not in _view_files:
        views.write_views(nowhere, staging)
        _view_files[script] = (staging / VIEWS_FILE).read_bytes()
    (staging / VIEWS_FILE).write_bytes(_view_files[script])
    (staging / views.STAMP).write_text(views._digest(views._script(published)))
