"""How long each page takes to draw with 1,000 lots, idle and during a solve: python -m benchmarks.pages

Measured in headless Chromium, from the click until the script has ended and its charts are on the page.
"""

import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.targets import Targets
from scheduler.reading.generator import generate_tables
from tests import browser

# Page, and tabs to open on it.
VIEWS = {
    "Start": [],
    "Data": ["Load"],
    "Solve": [],
    "Schedule": ["By lot", "Dispatch list", "Utilisation", "By tool"],
    "Queue times": [],
    "Explain": ["A batch", "What to relax", "Stress test", "A lot"],
    "What-if": [],
    "Replan": [],
    "Convergence": [],
    "Study": [],
    "Saved": [],
}
DRAWN = """() => document.querySelector('[data-test-script-state="notRunning"]')
    && !document.querySelector('[data-stale="true"], [data-testid="stSkeleton"]')
    && [...document.querySelectorAll('[data-testid="stPlotlyChart"]')].every(chart => chart.querySelector('.trace'))"""


def seconds_to_draw(page: Any, control: Any) -> float:
    began = time.perf_counter()
    control.click()
    page.wait_for_timeout(300)  # until the script has surely begun
    page.wait_for_function(DRAWN)
    return time.perf_counter() - began


def walk(page: Any, targets: Targets, state: str) -> None:
    for name, tabs in VIEWS.items():
        times = [seconds_to_draw(page, page.get_by_test_id("stTopNavLink").filter(has_text=name).first)]
        times += [seconds_to_draw(page, page.get_by_role("tab", name=tab)) for tab in tabs]
        browser.settle(page)
        targets.at_most(f"{name}, slowest view, {state} (s)", max(times), 3)


def start_solving(page: Any, seconds: int) -> None:
    browser.go_to(page, "Solve")
    browser.fill(page, "Time limit (s)", seconds)
    browser.press(page, "Solve")


def main() -> None:
    targets = Targets()
    with (
        tempfile.TemporaryDirectory() as name,
        browser.Server(Path(name) / "home") as server,
        browser.open_browser() as chromium,
    ):
        for table, frame in generate_tables(1000).frames.items():
            frame.to_csv(Path(name) / f"{table}.csv", index=False)
        page = browser.new_page(chromium)
        page.goto(f"{server.url}/data")
        browser.upload(page, sorted(Path(name).glob("*.csv")))
        page.get_by_text("Ready to solve").wait_for()
        start_solving(page, 3)
        page.get_by_text("Finished after").wait_for()
        finished = page.url
        walk(page, targets, "idle")
        start_solving(page, 600)
        page.get_by_text("Annealing").first.wait_for()
        page.goto(finished)  # read the finished plan while the next one is being solved
        walk(page, targets, "while solving")
    targets.exit()


if __name__ == "__main__":
    main()
