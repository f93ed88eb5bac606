import re
import tomllib
from pathlib import Path

import pytest

from benchmarks.stored_runs import made_up_run
from docs.reference import pages
from schemas.settings.file import parse_settings
from sirp_core.planning.periods import DAY
from tests.workspaces import SITES, START, make_workspace, rows
from warehouse.ingest import ingest_files
from warehouse.runs.recording import record_plan

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language):
    return re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_the_references_are_up_to_date():
    for path, text in pages().items():
        assert path.read_text() == text, "run: python -m docs.reference"


def test_the_example_settings_are_valid():
    texts = examples("settings.md", "toml") + examples("operations.md", "toml")
    assert [parse_settings({"fleet": {"vehicles": 1, "capacity": 1}} | tomllib.loads(text)) for text in texts]


@pytest.mark.slow
def test_the_analysts_queries_give_answers(tmp_path):
    space = make_workspace(tmp_path, SITES.replace("007", "S0"))
    ingest_files(space)
    for days in (3, 2):
        record_plan(space, made_up_run(space, f"run-{days}", START - days * DAY, sites=2, scenarios=2))
    assert [bool(rows(space, query)) for query in examples("tables.md", "sql")[3:]] == [True] * 4
