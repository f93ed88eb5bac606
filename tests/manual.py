"""The manual's pages, and the examples in them."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]


class Block(NamedTuple):
    """A fence may say what the reader does with its text, as in ```csv save=sales.csv or ```toml add=sirp.toml."""

    language: str
    action: str
    file: str
    text: str


def blocks(page):
    fences = re.findall(r"(?ms)^```(\w+)(?: (save|add)=(\S+))?\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"))
    return [Block(*fence) for fence in fences]


def examples(page, language):
    return [block.text for block in blocks(page) if block.language == language]


def commands(script):
    """The arguments of each line that calls sirp."""
    return [shlex.split(line, comments=True)[1:] for line in script.splitlines() if line.startswith("sirp ")]


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))
