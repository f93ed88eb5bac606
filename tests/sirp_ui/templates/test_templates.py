import re
from datetime import date

import pytest

from schemas.errors import InputError
from schemas.inputs import MODELS
from schemas.settings.file import read_settings
from sirp_ui.templates import write_demo, write_templates
from warehouse.ingest import ingest_files
from warehouse.reading import find_files, read_input
from warehouse.records import read_records
from warehouse.workspace import Workspace


def load_all(folder):
    settings, loaded = read_settings(folder / "sirp.toml"), {}
    for kind in MODELS:
        if paths := find_files(getattr(settings.data, kind), folder):
            result = read_input(kind, paths, settings.reading, sites=loaded.get("sites"))
            assert result.issues.empty
            loaded[kind] = result.frame
    return loaded


def test_the_templates_load_as_written_and_with_every_example_switched_on(tmp_path):
    write_templates(tmp_path)
    assert list(load_all(tmp_path)) == ["sites", "demand"]
    settings = tmp_path / "sirp.toml"
    settings.write_text(re.sub(r"(?m)^# ([\w.]+ = )", r"\1", settings.read_text()))
    assert {kind for kind, frame in load_all(tmp_path).items() if len(frame)} == set(MODELS)


def test_nothing_of_the_users_is_overwritten(tmp_path):
    (tmp_path / "sites.csv").write_text("mine")
    with pytest.raises(InputError, match="would overwrite"):
        write_demo(tmp_path)
    write_templates(tmp_path)
    with pytest.raises(InputError, match="already exists"):
        write_templates(tmp_path)
    assert (tmp_path / "sites.csv").read_text() == "mine"


def test_the_demo_has_the_size_asked_for_says_it_is_synthetic_and_repeats(tmp_path):
    size = {"sites": 31, "days": 20, "regions": 3, "end": date(2024, 2, 29)}
    texts = [path.read_text() for path in write_demo(tmp_path, **size)]
    loaded = load_all(tmp_path)
    assert loaded["sites"]["kind"].value_counts().to_dict() == {"site": 31, "depot": 3}
    assert loaded["sites"]["name"].str.startswith("Synthetic").all()
    assert (len(loaded["demand"]), loaded["demand"]["date"].max().date()) == (620, size["end"])
    assert [path.read_text() for path in write_demo(tmp_path, **size)] == texts


def test_the_rich_demo_loads_cleanly_with_three_products_and_two_types(tmp_path):
    write_demo(tmp_path, sites=9, days=10, rich=True)
    space = Workspace.open(tmp_path)
    assert ingest_files(space).issues.empty
    records = read_records(space)
    assert (records.products, list(space.settings.fleet.types)) == (("water", "juice", "beer"), ["truck", "van"])
    assert (len(records.demand), records.sites["vehicle_types"].count()) == (10 * (9 + 9 + 6), 3)
