import os
import subprocess
import sys
import threading
from concurrent.futures import Future

import pytest

from scheduler import solve
from scheduler.engine import pipeline, warmup
from tests.cases import sample

KERNEL = """
from scheduler.engine.compiled.jit import entry_kernel

@entry_kernel
def twice(number):
    return 2 * number

print(twice(21), sum(twice.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def answer_and_hits():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, tmp_path / "kernel.py"], env=environment, text=True).split()

    assert answer_and_hits() == ["42", "0"]
    for pattern, damage in {"*.nbi": lambda _: b"", "*.nbc": lambda old: old[:900] + bytes(200) + old[1100:]}.items():
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert answer_and_hits() == ["42", "0"]
    assert answer_and_hits() == ["42", "1"]


def test_while_the_search_compiles_the_dispatch_plan_is_shown_and_stop_keeps_it(monkeypatch):
    warmup.warm_up()
    monkeypatch.setattr(pipeline, "start_warm_up", lambda _: [*warmup.start_warm_up([warmup.OPENING]), Future()])
    monkeypatch.setattr(pipeline, "share_compiled", lambda _: 0.4)
    stop, seen = threading.Event(), []
    result = solve(sample(), None, lambda progress: (seen.append(progress), stop.set()), stop)
    assert (seen[0].phase, seen[0].fraction) == (pipeline.COMPILING, 0.4)
    assert len(seen[0].schedule.placements) == len(result.schedule.placements)
    assert result.stopped and result.schedule == result.baseline
