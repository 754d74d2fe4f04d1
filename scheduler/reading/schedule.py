"""A schedule file to a schedule."""

from collections import Counter
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path

import pandas as pd

from scheduler.model.case import Case
from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MOST_NUMBER
from scheduler.model.schedule import Placement, Schedule
from scheduler.reading.cells import minutes_since, missing_columns, parse_number, table_rows
from scheduler.reading.files import USUAL, frames_of
from scheduler.reading.headings import find_header
from scheduler.reading.normalise import read_date
from scheduler.reading.options import CHOICES, ReadOptions
from scheduler.reading.sources import files_at, read_sheets
from scheduler.reading.tables import SCHEDULE

COLUMNS = [column.name for column in SCHEDULE]


def read_schedule(path: str | PathLike[str], case: Case) -> Schedule:
    """Read a `schedule.csv` for a case. Raises `InputError` if it is unreadable; `check` says if it is valid."""
    return ScheduleFile(Path(path)).schedule(case)


class ScheduleFile:
    def __init__(self, path: Path, options: ReadOptions = USUAL) -> None:
        found, self._name = read_sheets(files_at(path), options.encoding), path.name
        problems = [problem for error in found.failures.values() for problem in error.problems]
        if problems or len(found.sheets) != 1:
            raise InputError(problems or [InputProblem("This is not one table. Give a schedule.csv.", self._name)])
        header = find_header(found.sheets[0].grid, "schedule", options.columns)
        self._frame: pd.DataFrame = frames_of([(found.sheets[0], header)], options, [])[0][0]
        if missing := missing_columns(self._name, self._frame, COLUMNS):
            raise InputError(missing)

    def start(self, case_start: datetime | None) -> datetime | None:
        """Minute 0 by the file's dates, since the case's own moves with its earliest arrival.

        A spreadsheet may have respelt them, so the reading wins on which most rows agree, then the nearest.
        """

        def distance(start: datetime) -> float:
            return abs(minutes_since(case_start, start)) if case_start else 0.0

        votes = Counter(start for starts in self._implied_starts().values() for start in starts)
        start = min(votes, key=lambda start: (-votes[start], distance(start)), default=None)
        return case_start if start is None or (case_start and distance(start) < 1) else start

    def rows_with_other_dates(self, start: datetime) -> list[int]:
        implied = self._implied_starts().items()
        return [row for row, starts in implied if starts and all(abs(minutes_since(start, s)) >= 1 for s in starts)]

    def _implied_starts(self) -> dict[int, set[datetime]]:
        implied = {}
        for row, text in self._frame.get("start_time", pd.Series()).items():
            minutes = parse_number(self._frame["start"][row])
            if minutes is not None and abs(minutes) <= MOST_NUMBER:
                dates = filter(None, (read_date(text[:60], order) for order in CHOICES["date_order"]))
                implied[row] = {date - timedelta(seconds=round(minutes * 60)) for date in dates}
        return implied

    def schedule(self, case: Case) -> Schedule:
        placements, problems = [], list[InputProblem]()
        for row in table_rows(self._name, self._frame, case.start, problems):
            row.has(*COLUMNS)
            step, start, end = row.whole("step"), row.moment("start"), row.moment("end")
            if step is not None and start is not None and end is not None:
                placements.append(Placement(row.text("lot"), step, row.text("tool"), row.text("batch"), start, end))
        if problems:
            raise InputError(problems)
        return Schedule(tuple(placements))
