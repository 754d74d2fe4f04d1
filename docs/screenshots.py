"""Takes the pictures in docs/images from the fab sample: python -m docs.screenshots"""

import io
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

from tests import browser

IMAGES = Path(__file__).with_name("images")
FILM_SIZE = 911, 512


def capture(page: Any, name: str, height: int) -> None:
    page.set_viewport_size({"width": 1366, "height": height})
    page.mouse.move(0, 0)
    page.wait_for_timeout(1500)
    page.screenshot(path=IMAGES / f"{name}.png")


def film_the_demo(page: Any) -> None:
    """Saves a small animation, in which a furnace breaks."""
    frames = []

    def film(count: int) -> None:
        page.mouse.move(0, 0)
        for _ in range(count):
            page.wait_for_timeout(1500)
            frames.append(
                Image.open(io.BytesIO(page.screenshot())).convert("RGB").resize(FILM_SIZE, Image.Resampling.LANCZOS)
            )

    page.set_viewport_size({"width": 1366, "height": 768})
    page.get_by_role("button", name="Watch it run live").click()
    page.get_by_text("dispatch rule:").first.wait_for()
    film(5)
    page.get_by_role("button", name="Break this furnace").click()
    film(13)
    palette = frames[7].quantize(128, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(IMAGES / "demo.gif", save_all=True, append_images=rest, duration=700, loop=0, optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as home, browser.Server(home) as server, browser.open_browser() as chromium:
        page = browser.new_page(chromium)
        page.goto(server.url)
        browser.press(page, "Plan a sample")
        page.get_by_text("Lots planned").wait_for()
        capture(page, "schedule", 830)
        browser.go_to(page, "Next up")
        capture(page, "next-up", 720)
        browser.go_to(page, "What-if")
        browser.press(page, "is down for")
        page.get_by_text("Each side is the best of 3").wait_for()
        capture(page, "what-if", 940)
        browser.go_to(page, "Start")
        film_the_demo(page)


if __name__ == "__main__":
    main()
