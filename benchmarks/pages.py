"""How long pages and edits take: python -m benchmarks.pages [LOTS, or a folder of CSV files]

Measured in headless Chromium, from the click until the script has ended and its charts are on the page.
"""

import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.targets import Targets
from scheduler.samples.lot_generator import generate_tables
from tests import browser

# Page, and tabs to open on it.
VIEWS = {
    "Start": [],
    "Data": ["Load"],
    "Solve": [],
    "Schedule": ["By lot", "Dispatch list", "Utilisation", "By tool"],
    "Next up": [],
    "QTL margins": [],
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
        times = [seconds_to_draw(page, browser.link_to(page, name))]
        times += [seconds_to_draw(page, page.get_by_role("tab", name=tab)) for tab in tabs]
        browser.settle(page)
        targets.at_most(f"{name}, slowest view, {state} (s)", max(times), 3)


def seconds_until(page: Any, button: str, text: str) -> float:
    control = page.get_by_role("button", name=button).filter(visible=True).last
    control.hover()
    began = time.perf_counter()
    control.click()
    page.wait_for_function("text => document.body.textContent.match(text)", arg=text)
    return time.perf_counter() - began


def edit(page: Any, targets: Targets, limit: float) -> None:
    """Until the page says what the edit costs, or why it is refused."""
    browser.go_to(page, "Schedule")
    page.mouse.click(*browser.bar(page, r"batch:B\d*[5-9]\d"))
    for menu, button in (("Move batch", "Move it"), ("", "Make hot"), ("Tool down", "Take it down")):
        browser.settle(page)
        if menu:
            browser.press(page, menu)
        seconds = seconds_until(page, button, "Improve around my edits|Not possible")
        targets.at_most(f"Edit: {menu or button} (s)", seconds, limit)
        browser.settle(page)
        page.keyboard.press("Escape")
        browser.press(page, re.compile("Undo|Leave it"))
    browser.go_to(page, "What-if")
    targets.at_most("What-if, first answer (s)", seconds_until(page, "is down for", "First answer"), 3)
    browser.press(page, "Stop")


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
        wanted = next(iter(sys.argv[1:]), "1000")
        for table, frame in generate_tables(int(wanted)).frames.items() if wanted.isdigit() else ():
            frame.to_csv(Path(name) / f"{table}.csv", index=False)
        page = browser.new_page(chromium)
        page.goto(f"{server.url}/data")
        browser.upload(page, sorted(Path(name if wanted.isdigit() else wanted).glob("*.csv")))
        page.get_by_text("Ready to solve").wait_for()
        start_solving(page, 3)
        page.get_by_text("Finished after").wait_for()
        finished = page.url
        walk(page, targets, "idle")
        edit(page, targets, 1 if wanted.isdigit() and int(wanted) <= 100 else 3)
        start_solving(page, 600)
        page.get_by_text("DBSA").first.wait_for()
        page.goto(finished)  # read the finished plan while the next one is being solved
        walk(page, targets, "while solving")
    targets.exit()


if __name__ == "__main__":
    main()
