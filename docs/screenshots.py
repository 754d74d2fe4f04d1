"""Takes the screenshots in docs/images from the shop-floor sample: python -m docs.screenshots"""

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
        capture(page, "schedule", 830)
        browser.go_to(page, "Explain")
        capture(page, "explain", 740)
        browser.go_to(page, "What-if")
        browser.choose(page, "What happens", "Remove a tool")
        browser.choose(page, "Tool", "F2-03")
        browser.press(page, "Add the change")
        browser.press(page, "Compare with the base")
        page.get_by_text("cycle time per lot").wait_for()
        capture(page, "what-if", 940)


if __name__ == "__main__":
    main()
