"""A real server and a real browser, for the tests, the benchmarks and the screenshots in the docs."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from scheduler.web.navigation import MENUS
from scheduler.web.parts.actions import DOUBLE_CLICK_SECONDS
from tests.reruns import Reruns

PATIENCE_MS = int(os.environ.get("PATIENCE_MS", 120_000))  # covers the solver's first compilation on a slow machine
# On two cores, optimising a page's scripts and drawing it through a software GPU cost more than they save.
CHROMIUM_FLAGS = ["--disable-gpu", "--js-flags=--no-opt --no-maglev --min-semi-space-size=64"]
# A widget sends its value from a timer or after the next drawing.
AFTER_PENDING_WORK = "() => new Promise(done => setTimeout(() => requestAnimationFrame(() => setTimeout(done)), 50))"
IS_DRAWN = """() => document.querySelector('[data-testid="stApp"][data-test-script-state="notRunning"]')
    && !document.querySelector('[data-testid="stSkeleton"]')"""
IS_STILL = (
    "() => document.getAnimations().every(it => it.playState != 'running' || it.effect.getTiming().iterations > 1)"
)


def chromium_path():
    names = (os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    return next((path for name in names if name and (path := shutil.which(name))), None)


in_a_browser = [
    pytest.mark.slow,
    pytest.mark.skipif(not chromium_path() and not os.environ.get("CI"), reason="Chromium is not installed"),
]


class Server:
    def __init__(self, home, by_streamlit=False):
        self.by_streamlit = by_streamlit
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.url, self.home, self.process = f"http://localhost:{self.port}", home, None

    def start(self):
        command = [sys.executable, "-m", "scheduler", "app", "--no-browser", "--port", str(self.port)]
        if self.by_streamlit:
            flags = "--server.headless=true", f"--server.port={self.port}"
            command = [sys.executable, "-m", "streamlit", "run", Path(__file__).parents[1] / "app.py", *flags]
        Path(self.home).mkdir(exist_ok=True)
        environment = os.environ | {"DIFFUSION_PLANNER_HOME": str(self.home)}
        self.process = subprocess.Popen(command, env=environment, cwd=self.home)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for _ in range(300):
            try:
                direct.open(f"{self.url}/_stcore/health", timeout=1).close()
                return self
            except OSError:
                time.sleep(0.2)
        self.kill()
        raise TimeoutError("The app did not start.")

    def kill(self):
        self.process.kill()
        self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.kill()


@contextmanager
def open_browser(flags=()):
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=list(flags))
        yield browser
        browser.close()


def new_page(browser, **options):
    page = browser.new_context(**{"viewport": {"width": 1366, "height": 768}} | options).new_page()
    page.set_default_timeout(PATIENCE_MS)
    page.reruns, page.pressed_at = Reruns(page), 0.0
    return page


def wait_until(page, holds):
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not holds():
        assert time.monotonic() < deadline
        page.wait_for_timeout(30)


@contextmanager
def sending(page):
    """Waits, after the block, until the page has asked the server for a run. Some widgets and links ask a bit later."""
    asked = page.reruns.asked
    yield
    wait_until(page, lambda: page.reruns.asked > asked)


def settle(page):
    """Wait until the run that the last action asked for has finished and is drawn. Fail if it raised."""
    page.evaluate(AFTER_PENDING_WORK)
    wait_until(page, lambda: not page.reruns.is_busy)
    page.wait_for_function(IS_DRAWN)
    errors = page.get_by_test_id("stException").all_inner_texts()
    assert not errors, errors


def link_to(page, name):
    """With its menu opened, if it is in one."""
    menu = next(menu for menu, pages in MENUS.items() if name in dict(pages.values()))
    if menu:
        page.get_by_test_id("stTopNavSection").filter(has_text=menu).filter(visible=True).first.click()
    return page.get_by_role("menuitem" if menu else "link", name=name, exact=True).filter(visible=True).first


def bar(page, ident):
    """The middle of the chart's bar that reports this pattern when clicked."""
    return page.wait_for_function(
        """ident => {
            const point = [...document.querySelectorAll(".barlayer .point")].find(
                it => it.parentNode.parentNode.__data__[0].trace.customdata?.[it.__data__.i]?.match(`^${ident}$`));
            if (!point || document.querySelector('[data-stale="true"]')) return null;
            point.scrollIntoView({block: "nearest"});
            const box = point.querySelector("path").getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2];
        }""",
        arg=ident,
    ).json_value()


def go_to(page, name):
    link = link_to(page, name)
    # The open page's own link asks for no run if one is under way.
    with nullcontext() if link.get_attribute("aria-current") == "page" else sending(page):
        link.click()
    page.get_by_role("heading", name=name if name != "Start" else "Diffusion Planner").first.wait_for()
    settle(page)


def press(page, name, role="button"):
    if role == "button":  # or the app would take two presses for one double click
        time.sleep(max(page.pressed_at + DOUBLE_CLICK_SECONDS + 0.1 - time.monotonic(), 0))
    page.get_by_role(role, name=name).filter(visible=True).last.click()
    settle(page)
    page.pressed_at = time.monotonic()


def fill(page, label, value):
    field = page.get_by_label(label, exact=True)
    field.fill(str(value))
    field.press("Enter")
    settle(page)


def set_hour(page, label, hour):
    field = page.get_by_test_id("stDateTimeInput").filter(has_text=label).get_by_role("spinbutton", name="hour")
    field.click()
    page.keyboard.type(hour)
    page.keyboard.press("Enter")
    page.get_by_role("heading").first.click()
    settle(page)


def choose(page, label, option):
    field = page.get_by_role("combobox", name=re.compile(rf"(^|\. ){re.escape(label)}")).last
    page.wait_for_function(IS_STILL)  # a list closes if it opens while an expander is still sliding
    field.click()
    field.fill(option)
    page.get_by_role("option", name=option).first.click()
    settle(page)


def upload(page, paths):
    with sending(page):
        page.locator("input[type=file]").first.set_input_files(paths)
    settle(page)


def download(page, name, folder):
    with page.expect_download() as started:
        page.get_by_role("button", name=name).click()
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path
