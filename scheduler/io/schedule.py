"""A schedule file to a schedule."""

from collections import Counter
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path

from scheduler.errors import InputError
from scheduler.io.cells import MAX_NUMBER, missing_columns, parse_date, parse_number, table_rows
from scheduler.io.files import grid_frame, read_bytes
from scheduler.io.grids import csv_grid
from scheduler.model import Case, Placement, Schedule

COLUMNS = ["lot", "step", "tool", "batch", "start", "end"]


def read_schedule(path: str | PathLike[str], case: Case) -> Schedule:
    """Read a `schedule.csv` for a case. Raises `InputError` if it is unreadable; `check` says if it is valid."""
    return parse_schedule(Path(path).name, read_bytes(Path(path)), case)


def schedule_start(path: Path) -> datetime | None:
    """The date and time of minute 0, if the file has dates. The case's own may have moved since, with its arrivals."""
    frame = grid_frame(path.name, csv_grid(path.name, read_bytes(path)), COLUMNS)
    pairs = zip(frame.get("start", []), frame.get("start_time", []), strict=False)
    starts = Counter(
        date - timedelta(seconds=round(minutes * 60))
        for start, start_time in pairs
        if (date := parse_date(start_time))
        and (minutes := parse_number(start)) is not None
        and abs(minutes) <= MAX_NUMBER
    )
    return max(starts, key=starts.__getitem__, default=None)  # the commonest, in case some rows were edited


def parse_schedule(name: str, content: bytes, case: Case) -> Schedule:
    frame = grid_frame(name, csv_grid(name, content), COLUMNS)
    problems = missing_columns(name, frame, COLUMNS)
    if problems:
        raise InputError(problems)
    placements = []
    for row in table_rows(name, frame, case.start, problems):
        row.has(*COLUMNS)
        step, start, end = row.whole("step"), row.moment("start"), row.moment("end")
        if step is not None and start is not None and end is not None:
            placements.append(Placement(row.text("lot"), step, row.text("tool"), row.text("batch"), start, end))
    if problems:
        raise InputError(problems)
    return Schedule(tuple(placements))
