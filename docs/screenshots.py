"""Takes the screenshots in docs/images from the fab sample: python -m docs.screenshots"""

import tempfile
from pathlib import Path
from typing import Any

from tests import browser

IMAGES = Path(__file__).with_name("images")


def capture(page: Any, name: str, height: int) -> None:
    page.set_viewport_size({"width": 1366, "height": height})
    page.mouse.move(0, 0)
    page.wait_for_timeout(1500)
    page.screenshot(path=IMAGES / f"{name}.png")


def main() -> None:
    with tempfile.TemporaryDirectory() as home, browser.Server(home) as server, browser.open_browser() as chromium:
        page = browser.new_page(chromium)
        page.goto(server.url)
        browser.press(page, "Plan a sample")
        page.get_by_text("Lots planned").wait_for()
        label = page.locator(".bartext").filter(has_text="GATE-OX ·").nth(1).bounding_box()
        page.mouse.click(label["x"] + 20, label["y"] + 5)
        capture(page, "schedule", 830)
        browser.go_to(page, "Next up")
        capture(page, "next-up", 720)
        browser.go_to(page, "What-if")
        browser.press(page, "is down for")
        page.get_by_text("Each side is the best of 3").wait_for()
        capture(page, "what-if", 940)


if __name__ == "__main__":
    main()
