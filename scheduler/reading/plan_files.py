"""A schedule file, with the maintenance.csv and floor.json beside it, to a schedule."""

import json
from collections import Counter
from datetime import datetime
from os import PathLike
from pathlib import Path

import pandas as pd

from scheduler.model.case import Case
from scheduler.model.clock import date_after, minutes_since
from scheduler.model.errors import InputError, InputProblem
from scheduler.model.handover import with_handover, with_history
from scheduler.model.limits import MOST_NUMBER
from scheduler.model.lot import StepId
from scheduler.model.schedule import PlacedMaintenance, Placement, Schedule
from scheduler.reading.cells import Row, missing_columns, parse_number, table_rows
from scheduler.reading.dates import parse_date
from scheduler.reading.formats.sheets import Sheet, files_at, read_sheets
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.headings import find_header
from scheduler.reading.recognition.sheets_to_tables import USUAL, draft_of, frames_of
from scheduler.reading.schema import SCHEDULE
from scheduler.reading.tables import Remarks

HANDOVER_FILE = "floor.json"
COLUMNS = [column.name for column in SCHEDULE]


def read_schedule(path: str | PathLike[str], case: Case) -> Schedule:
    """Read a `schedule.csv` for a case. Raises `InputError` if it is unreadable; `check` says if it is valid."""
    return ScheduleFile(Path(path)).schedule(case)


class ScheduleFile:
    def __init__(self, path: Path, options: ReadOptions = USUAL) -> None:
        found, self._name = read_sheets(files_at(path), options.encoding), path.name
        self._path, self._options = path, options
        problems = [problem for error in found.failures.values() for problem in error.problems]
        if problems or len(found.sheets) != 1:
            raise InputError(problems or [InputProblem("This is not one table. Give a schedule.csv.", self._name)])
        self._frame = _frame_of(found.sheets[0], "schedule", options)
        if missing := missing_columns(self._name, self._frame, COLUMNS):
            raise InputError(missing)

    def start(self, case_start: datetime | None) -> datetime | None:
        """Return the date of minute 0 by the file's dates, or `case_start` if it has none.

        The case's own start moves with its earliest arrival. A spreadsheet may have swapped days and months, so the
        start that most rows imply wins, and then the nearest to `case_start`.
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
                dates = filter(None, (parse_date(text, order) for order in ("dmy", "mdy")))
                implied[row] = {date_after(date, -minutes) for date in dates}
        return implied

    def schedule(self, case: Case) -> Schedule:
        """Return the schedule, or raise `InputError`. Its `start` comes from its dates, and may not be the case's."""
        placements, problems = [], list[InputProblem]()
        for row in table_rows(self._name, self._frame, case.start, problems):
            row.has(*COLUMNS)
            step, start, end = _step_number(row, case), row.moment("start"), row.moment("end")
            if step is not None and start is not None and end is not None:
                marks = row.word("state") == "running", row.word("reclean") == "yes", False, row.word("late") == "yes"
                where = row.text("tool"), row.text("batch"), start, end
                placements.append(Placement(row.text("lot"), step, *where, row.text("recipe"), *marks))
        maintenance = self._maintenance(case, problems)
        if problems:
            raise InputError(problems)
        schedule = Schedule(tuple(placements), maintenance, start=self.start(case.start))
        beside = self._path.with_name(HANDOVER_FILE)
        if self._path.name != "schedule.csv" or not beside.is_file():
            return with_history(schedule)
        try:
            return with_handover(schedule, json.loads(files_at(beside)[0][1]))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            message = f"It is damaged ({error}). Without it, lots that have left the case no longer hold their tools."
            raise InputError([InputProblem(f"{message} Restore it, or delete it.", HANDOVER_FILE)]) from error

    def _maintenance(self, case: Case, problems: list[InputProblem]) -> tuple[PlacedMaintenance, ...]:
        path = self._path.with_name("maintenance.csv")
        if not path.is_file() or not any(tool.maintenance or tool.service for tool in case.tools):
            return ()
        found, jobs = read_sheets(files_at(path), self._options.encoding), []
        problems += [problem for error in found.failures.values() for problem in error.problems]
        for sheet in found.sheets:
            frame = _frame_of(sheet, "downtime", self._options)
            for row in table_rows(path.name, frame, case.start, problems):
                start, end = row.moment("start"), row.moment("end")
                if row.has("tool", "start", "end") and start is not None and end is not None:
                    jobs.append(PlacedMaintenance(row.text("tool"), start, end, row.text("reason")))
        return tuple(jobs)


def _step_number(row: Row, case: Case) -> int | None:
    """Return the row's step number. An id that the case no longer has gets a negative one, as it is in the past."""
    ids = case.step_ids.get(row.text("lot"))
    if ids is None and (row.text("lot") in case.lot_named or row.text("step").isdigit()):
        return row.whole("step")
    return (ids or {}).get(row.text("step"), StepId(-row.number, row.text("step")))


def _frame_of(sheet: Sheet, table: str, options: ReadOptions) -> pd.DataFrame:
    draft = draft_of(sheet, find_header(sheet.grid, table, options.columns), options)
    return frames_of([(sheet, draft)], options, [], Remarks())[0][0]
