import subprocess
import sys

import pytest

from scheduler.reports.folder import finish_killed_writes, write_files

KILLED = """
import os, pathlib, sys
from scheduler.reports.folder import write_files

replace, left = pathlib.Path.replace, [int(sys.argv[2])]

def dying(path, target):
    left[0] -= 1
    return replace(path, target) if left[0] >= 0 else os._exit(9)

pathlib.Path.replace = dying
write_files({"a": lambda: b"new", "b": lambda: b"new"}, pathlib.Path(sys.argv[1]), ["c"])
"""


def content(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("renames", [0, 1, 2])
def test_a_killed_run_leaves_one_whole_plan_and_no_litter(tmp_path, renames):
    write_files(dict.fromkeys("abc", lambda: b"old"), tmp_path)
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(renames)]).returncode == 9
    finish_killed_writes(tmp_path)
    assert content(tmp_path) == (dict.fromkeys("ab", "new") if renames else dict.fromkeys("abc", "old"))


def test_a_run_that_is_still_writing_is_left_alone(tmp_path):
    write_files({"a": lambda: finish_killed_writes(tmp_path) or b"new"}, tmp_path)
    assert content(tmp_path) == {"a": "new"}
