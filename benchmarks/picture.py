"""The manual's picture of a report, from a new run of the demo: python -m benchmarks.picture

Needs Chromium on the PATH.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

_WIDTH, _MARGIN = 1240, 12


def photograph(report: Path, picture: Path) -> None:
    """From the top to the end of the costs."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": _WIDTH, "height": 900})
        page.goto(report.as_uri())
        page.wait_for_selector("[data-ready]")
        height = page.locator("#cost").evaluate("section => section.getBoundingClientRect().bottom") + _MARGIN
        page.screenshot(path=picture, full_page=True, clip={"x": 0, "y": 0, "width": _WIDTH, "height": height})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "report.png")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "sirp_ui.cli", "demo", folder], check=True)
        (report,) = Path(folder, "published", "reports").glob("*.html")
        photograph(report, arguments.out)


if __name__ == "__main__":
    main()
