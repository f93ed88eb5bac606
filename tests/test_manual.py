"""The manual's links lead somewhere, the source files that it names exist, and its examples are right."""

import re
import tomllib
from pathlib import Path

import pytest

from schemas.settings.file import parse_settings
from sirp_core import evaluate
from sirp_core.formats.instance_file import instance_from_json
from sirp_core.formats.plan_file import plan_from_json

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = ("benchmarks", "docs", "flows", "schemas", "sirp_core", "sirp_ui", "tests", "warehouse")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def examples(name, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / name).read_text(encoding="utf-8"), re.DOTALL)


def anchors(page):
    return {
        re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall("(?m)^#+ (.*)", prose(page))
    }


@each_page
def test_links_lead_to_a_page_and_its_heading(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub("`[^`]*`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


@each_page
def test_source_files_that_are_named_exist(page):
    sources = ["/" + path.relative_to(ROOT).as_posix() for name in PACKAGES for path in (ROOT / name).rglob("*.py")]
    named = re.findall(r"`(?:\.\./)*([\w/]+\.py)`", prose(page))
    named += [module.replace(".", "/") for module in re.findall(r"`python -m (\w+\.\w+)", prose(page))]
    endings = {name: (f"/{name}", f"/{name}.py", f"/{name}/__main__.py") for name in named}
    assert not [name for name in named if not any(source.endswith(endings[name]) for source in sources)]


@pytest.mark.parametrize(
    "name",
    [
        "board.md",
        "by-the-clock.md",
        "daily-loop.md",
        "databases.md",
        "fleets.md",
        "inputs.md",
        "roads.md",
        "service-target.md",
    ],
)
def test_example_settings_are_valid(name):
    given = [tomllib.loads(text) for text in examples(name, "toml")]
    assert [parse_settings({"fleet": {"vehicles": 1, "capacity": 1}} | sections) for sections in given]


def test_the_example_plan_costs_what_it_says():
    instance, plan = examples("model.md", "json")
    plan = plan_from_json(plan)
    verdict = evaluate(instance_from_json(instance), plan)
    assert verdict.feasible
    assert verdict.costs.total == pytest.approx(plan.objective)
