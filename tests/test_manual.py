"""What the manual links to and names exists, and its commands and settings are valid.

sirp_ui/test_tutorial.py runs its examples.
"""

import re
import tomllib

import pytest
from typer.main import get_command

from docs.reference import pages as references
from schemas.settings.file import parse_settings
from sirp_core import evaluate
from sirp_core.formats.instance_file import instance_from_json
from sirp_core.formats.plan_file import plan_from_json
from sirp_ui.cli import app
from tests.manual import DOCS, PAGES, ROOT, commands, examples, prose

PACKAGES = ("benchmarks", "docs", "flows", "schemas", "sirp_core", "sirp_ui", "tests", "warehouse")
SOURCES = [path for name in PACKAGES for path in (ROOT / name).rglob("*.py")]
COMMANDS = get_command(app).commands
MOST_WORDS = 22_000


def quoted(pattern):
    """Each match at the start of a code span, with its page."""
    spans = [(page, span) for page in PAGES for span in re.findall("`([^`]*)`", prose(page))]
    found = [(page, match) for page, span in spans if (match := re.match(pattern, span))]
    assert found
    return found


def anchors(page):
    titles = re.findall("(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_links_lead_to_a_page_and_its_heading():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub("`[^`]*`", "", prose(page))):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, link))
    assert not broken


def test_the_readme_lists_every_page():
    assert not [page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in prose(PAGES[0])]


def test_the_manual_is_short():
    written = [page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md") if page not in references()]
    assert len(" ".join(written).split()) < MOST_WORDS


def test_the_references_are_up_to_date():
    for path, text in references().items():
        assert path.read_text(encoding="utf-8") == text, "run: python -m docs.reference"


def test_source_files_that_are_named_exist():
    named = {match[0] for _, match in quoted(r"[\w/]+\.py$")}
    named |= {match[1].replace(".", "/") for _, match in quoted(r"python -m (\w+\.\w+)")}
    endings = {name: (f"/{name}", f"/{name}.py", f"/{name}/__main__.py") for name in named}
    assert not [name for name in named if not any(path.as_posix().endswith(endings[name]) for path in SOURCES)]


def test_pages_that_the_source_names_exist():
    named = {name for path in SOURCES for name in re.findall(r"docs/[\w/-]+\.md", path.read_text(encoding="utf-8"))}
    assert named
    assert not [name for name in named if not (ROOT / name).exists()]


def test_every_command_in_an_example_parses():
    given = [arguments for page in PAGES for script in examples(page, "sh") for arguments in commands(script)]
    for name, *arguments in given:
        COMMANDS[name].make_context(name, arguments)
    assert {name for name, *_ in given} | {"publish"} == set(COMMANDS)


def test_commands_and_options_in_the_text_exist():
    options = {name: {flag for each in command.params for flag in each.opts} for name, command in COMMANDS.items()}
    for page, match in quoted(r"sirp ([a-z]+)(.*)"):
        assert set(re.findall(r"--[\w-]+", match[2])) <= options[match[1]] | {"--help"}, (page.name, match[0])


def test_example_settings_are_valid():
    given = [tomllib.loads(text) for page in PAGES for text in examples(page, "toml")]
    assert [parse_settings({"fleet": {"vehicles": 1, "capacity": 1}} | sections) for sections in given]


def test_settings_in_the_text_exist():
    sections = dict(re.findall(r"(?s)### `\[(\w+)\]`(.*?)(?=###|\Z)", prose(DOCS / "settings.md")))
    for page, match in quoted(r"(\w+)\.(?!json|csv|xlsx|duckdb)(\w+)$"):
        # An instance file has sections of the same names.
        if match[1] in sections and page.name != "model.md":
            assert f"| `{match[2]}` |" in sections[match[1]], (page.name, match[0])


def test_the_example_plan_costs_what_it_says():
    instance, plan, _ = examples("model.md", "json")
    plan = plan_from_json(plan)
    verdict = evaluate(instance_from_json(instance), plan)
    assert verdict.feasible
    assert verdict.costs.total == pytest.approx(plan.objective)
