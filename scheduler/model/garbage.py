"""Python's collector walks all objects again and again while libraries load or a whole fab is built, which is slow."""

import atexit
import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collected_later() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def collect_seldom() -> None:
    """For a process that ends soon. It also skips the last collection, which would only delay the exit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
