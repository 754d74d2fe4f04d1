"""The real `live` command, in a process of its own and on a clock that the caller sets."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

PATIENCE_SECONDS = 90
ON_OUR_CLOCK = """
import pathlib, threading, time, time_machine
from scheduler.cli import main
read = lambda: float(pathlib.Path("clock").read_text())
clock = time_machine.travel(read(), tick=False).start()
def follow():
    while not time.sleep(0.02):
        clock.move_to(read())
threading.Thread(target=follow, daemon=True).start()
main()
"""


class LiveCommand:
    """`prelude` is Python that its process runs first."""

    def __init__(self, flags: str, prelude: str = "") -> None:
        self._folder, self._flags, self._prelude = Path(tempfile.mkdtemp(prefix="live-")), flags, prelude
        self._process: subprocess.Popen[bytes] | None = None

    def accepts(self, tables: dict[str, list[dict[str, Any]]], now: datetime) -> bool:
        """Hands over a report that was taken at `now`, and waits for its plan."""
        part = self._folder / "part"
        part.write_text(str(now.timestamp()))
        part.replace(self._folder / "clock")
        with zipfile.ZipFile(part, "w") as archive:
            for name, rows in tables.items():
                archive.writestr(f"{name}.csv", pd.DataFrame(rows).to_csv(index=False))
        os.utime(part, (now.timestamp(),) * 2)
        part.replace(self._folder / "fab.zip")
        process, give_up = self._running(), time.monotonic() + PATIENCE_SECONDS
        while not self._has_planned(now) and time.monotonic() < give_up and process.poll() is None:
            time.sleep(0.05)
        return self._has_planned(now)

    def table(self, name: str) -> list[dict[str, str]]:
        return list(csv.DictReader((self._folder / "out" / f"{name}.csv").read_text().splitlines()))

    def kill(self) -> None:
        """The next report starts it again."""
        if self._process:
            self._process.kill()
            self._process.wait()
        self._process = None

    def close(self) -> None:
        self.kill()
        shutil.rmtree(self._folder)

    def _running(self) -> "subprocess.Popen[bytes]":
        if self._process is None:
            words = f"live fab.zip --every 0.003 --out out --workers 1 {self._flags}".split()
            places = {
                "DIFFUSION_PLANNER_HOME": str(self._folder / "home"),
                "PYTHONPATH": str(Path(__file__).parents[1]),
            }
            with (self._folder / "log").open("a") as log:
                command = [sys.executable, "-c", self._prelude + ON_OUR_CLOCK, *words]
                self._process = subprocess.Popen(command, cwd=self._folder, stderr=log, env=os.environ | places)
        return self._process

    def _has_planned(self, now: datetime) -> bool:
        path = self._folder / "out" / "status.json"
        status = json.loads(path.read_text()) if path.exists() else {}
        if status.get("state") != "ok":
            return False
        return abs(datetime.fromisoformat(status["as_of"]).timestamp() - now.timestamp()) < 60
