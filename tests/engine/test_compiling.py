import inspect
import os
import re
import subprocess
import sys
import threading
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np
import pytest

from scheduler import solve
from scheduler.engine import pipeline, warmup
from scheduler.engine.compiled import cache
from scheduler.engine.compiled.bundle import Bundle
from scheduler.engine.compiled.jit import entry_kernel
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


@dataclass(frozen=True, eq=False)
class Numbers(Bundle):
    values: np.ndarray


@entry_kernel
def first_of(numbers):
    return numbers.values[0]


def test_a_bundle_with_other_dtypes_is_another_type():
    assert [first_of(Numbers(np.array([value]))) for value in (3, 2.5)] == [3, 2.5]


def test_code_that_was_cached_for_another_key_is_not_loaded(tmp_path):
    files = cache._CheckedFiles(str(tmp_path), "kernel", 0)
    files.save("one", "code for one")
    files.save("two", "code for two")
    one, two = sorted(tmp_path.glob("*.nbc"))
    one.write_bytes(two.read_bytes())
    assert (files.load("one"), files.load("two")) == (None, "code for two")


def test_kernels_compile_in_no_constant_from_a_file_that_the_cache_does_not_hash():
    warmup.warm_up()
    constants = {}
    for name, module in list(sys.modules.items()):
        if name.startswith("scheduler.") and "scheduler.engine.compiled.jit" not in inspect.getsource(module):
            constants |= dict.fromkeys(re.findall(r"(?m)^([A-Z_]+) =", inspect.getsource(module)), name)
    modules = [module for name, module in sys.modules.items() if name.startswith("scheduler.engine.")]
    kernels = {each.py_func for module in modules for each in vars(module).values() if hasattr(each, "py_func")}
    assert len(kernels) > 100
    for kernel in kernels:
        source = inspect.getsource(sys.modules[kernel.__module__])
        for name in constants.keys() & set(kernel.__code__.co_names):
            assert re.search(rf"(?m)^{name}\b", source), f"{kernel.__name__} uses {constants[name]}.{name}"
