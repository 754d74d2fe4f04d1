import gc
import os

# Before numba loads: an index out of range in a kernel then fails a test instead of reading stray memory.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, in every process that a test starts

import pytest


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("DIFFUSION_PLANNER_HOME", str(tmp_path / "home"))


def pytest_collection_modifyitems(items):
    """The browser's files take longest, so starting them last would leave a core idle."""
    gc.set_threshold(50_000)
    gc.freeze()  # all is imported now, and need not be scanned at each collection
    items.sort(key=lambda item: item.path.parent.name != "web")
