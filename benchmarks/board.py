"""How soon the board is usable, and a change is priced: python -m benchmarks.board

Each size is the plain demo with 30 scenarios and a week's plan. Needs Chromium on the PATH.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from playwright.sync_api import Page, sync_playwright

from flows.login import login_of
from sirp_ui.templates import write_demo

SIRP = [sys.executable, "-m", "sirp_ui.cli"]
_MOVES = 9
_IDLE_PERCENT = 10


@contextmanager
def served(folder: Path) -> Iterator[tuple[Page, str, psutil.Process]]:
    """A blank page of 1366 by 768, the board's address, and its process once that has nothing more to do."""
    with psutil.Popen([*SIRP, "board", "-C", folder, "--port", "0"], stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().split()[-1]
            user, password = login_of(folder / ".sirp").split(":", maxsplit=1)
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(
                    viewport={"width": 1366, "height": 768}, http_credentials={"username": user, "password": password}
                )
                page.set_default_timeout(300_000)
                while server.cpu_percent(interval=2) > _IDLE_PERCENT:
                    pass
                yield page, url, server
        finally:
            server.terminate()


def measure(folder: Path) -> dict[str, float]:
    """Seconds."""
    with served(folder) as (page, url, server):
        began = time.monotonic()
        page.goto(url, wait_until="commit")
        page.wait_for_selector("#lanes .stop")
        times = {"usable": time.monotonic() - began}
        page.wait_for_selector("[data-ready]")
        times["with the charts"] = time.monotonic() - began
        changes = []
        worked = sum(server.cpu_times()[:2])
        for move in range(_MOVES):
            page.locator("#lanes .stop").nth(move % 2).click()
            page.wait_for_timeout(1500)
            changes.append(page.evaluate(_TIMED_MOVE) / 1000)
        times["a change, median"] = statistics.median(changes)
        times["slowest"] = max(changes)
        times["the server's CPU for each"] = (sum(server.cpu_times()[:2]) - worked) / _MOVES
        return times


_TIMED_MOVE = """() => new Promise((resolve) => {
    const began = performance.now();
    const done = () => resolve(performance.now() - began);
    document.addEventListener("view", () => requestAnimationFrame(done), { once: true });
    document.activeElement.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowDown", shiftKey: true }));
})"""
"""From the key that gives a stop to the next vehicle, until the new figures are drawn."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, nargs="+", default=[200, 1000])
    parser.add_argument("--keep", type=Path, help="a folder for the workspaces, which are used again if they are there")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for sites in arguments.sites:
            folder = (arguments.keep or Path(scratch)) / str(sites)
            if not folder.exists():
                settings = write_demo(folder, sites=sites, time_limit=10)[0]
                settings.write_text(settings.read_text().replace("count = 20", "count = 30"))
                subprocess.run([*SIRP, "run", "-C", folder], check=True, stdout=subprocess.DEVNULL)
            figures = "; ".join(f"{name} {seconds:.2f} s" for name, seconds in measure(folder).items())
            print(f"{sites:,} sites: {figures}", flush=True)


if __name__ == "__main__":
    main()
