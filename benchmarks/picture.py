"""The manual's pictures of a report and of the board, from new runs of the demos: python -m benchmarks.picture

Needs Chromium on the PATH.
"""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.board import SIRP, served

_WIDTH, _MARGIN = 1240, 12
_DRAWING_MILLISECONDS = 3000


def photograph(report: Path, picture: Path) -> None:
    """From the top to the end of the costs."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": _WIDTH, "height": 900})
        page.goto(report.as_uri())
        page.wait_for_selector("[data-ready]")
        height = page.locator("#cost").evaluate("section => section.getBoundingClientRect().bottom") + _MARGIN
        page.screenshot(path=picture, full_page=True, clip={"x": 0, "y": 0, "width": _WIDTH, "height": height})


def photograph_board(folder: Path, picture: Path) -> None:
    """With the best places for a stop."""
    with served(folder) as (page, url, _):
        page.goto(url)
        page.wait_for_selector("[data-ready]")
        page.locator("#lanes .stop").last.click()
        page.get_by_role("button", name="Move…").click()
        page.wait_for_timeout(_DRAWING_MILLISECONDS)
        page.screenshot(path=picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs", help="a folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*SIRP, "demo", folder], check=True)
        (report,) = Path(folder, "published", "reports").glob("*.html")
        photograph(report, arguments.out / "report.png")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*SIRP, "demo", folder, "--kind", "fuel"], check=True)
        photograph_board(Path(folder), arguments.out / "board.png")


if __name__ == "__main__":
    main()
