"""A schedule file to a schedule."""

from os import PathLike
from pathlib import Path

from scheduler.errors import InputError
from scheduler.io.cells import missing_columns, table_rows
from scheduler.io.files import grid_frame, read_bytes
from scheduler.io.grids import csv_grid
from scheduler.model import Case, Placement, Schedule

COLUMNS = ["lot", "step", "tool", "batch", "start", "end"]


def read_schedule(path: str | PathLike[str], case: Case) -> Schedule:
    """Read a `schedule.csv` for a case. Raises `InputError` if it is unreadable; `check` says if it is valid."""
    return parse_schedule(Path(path).name, read_bytes(Path(path)), case)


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
