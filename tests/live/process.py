"""The `live` command, started on the tiny fab's master data and a database."""

import contextlib
import os
import subprocess
import sys
import time

from sqlalchemy.exc import DatabaseError

from scheduler.reading.formats.sql import ADDRESS_VARIABLE
from tests.live.fab import QUERIES, status_in, write_master_data

PATIENCE_SECONDS = 120


def eventually(holds):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        with contextlib.suppress(FileNotFoundError, DatabaseError):
            if holds():
                return
        assert time.monotonic() < deadline
        time.sleep(0.1)


class Live:
    def __init__(self, folder, address, home=None):
        self.out, self._log, case = folder / "out", folder / "live.log", write_master_data(folder / "fab")
        (case / "planner.toml").write_text(QUERIES)
        self.arguments = "live", str(case), "--out", str(self.out), "--every", "0.005", "--moves", "3000"
        self.environment = os.environ | {
            ADDRESS_VARIABLE: address,
            "DIFFUSION_PLANNER_HOME": str(home or folder / "home"),
        }

    def start(self):
        with self._log.open("a") as log:
            command = [sys.executable, "-m", "scheduler", *self.arguments]
            self.process = subprocess.Popen(command, env=self.environment, stdout=log, stderr=log)
        return self

    def wait_for(self, state):
        eventually(lambda: self.process.poll() is not None or status_in(self.out)["state"] == state)
        assert self.process.poll() is None, self._log.read_text()

    __enter__ = start

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
