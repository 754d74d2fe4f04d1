"""Text cells to names, numbers and times. Problems are collected, so that all of them can be shown at once."""

import difflib
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from scheduler.errors import InputProblem

MAX_NUMBER = 5_000_000  # minutes, nearly ten years
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def parse_number(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) else None


def parse_date(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _ISO_DATE.match(text) else None
    except ValueError:
        return None


def minutes_since(start: datetime, moment: datetime) -> float:
    """A time without a zone is read in the other's zone."""
    if (start.tzinfo is None) != (moment.tzinfo is None):
        start, moment = start.replace(tzinfo=None), moment.replace(tzinfo=None)
    return (moment - start).total_seconds() / 60


def parse_moment(text: str, start: datetime | None) -> float | None:
    """Minutes, or a date in a case with a start, as minutes from the plan's start."""
    date = parse_date(text)
    return minutes_since(start, date) if date and start else parse_number(text)


def suggestion(name: str, known: Collection[str]) -> str:
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    near = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.7)
    return f" Did you mean “{by_lower_case[near[0]]}”?" if near else ""


@dataclass(frozen=True)
class Row:
    """One row of a table. Each reading method returns None for an empty or faulty cell."""

    source: str
    number: int
    cells: dict[str, str]
    start: datetime | None
    problems: list[InputProblem]

    def report(self, column: str, message: str) -> None:
        self.problems.append(InputProblem(message, self.source, self.number, column))

    def text(self, column: str) -> str:
        return self.cells.get(column, "").strip()

    def has(self, *columns: str) -> bool:
        """Whether all these required cells are filled; reports those that are not."""
        empty = [column for column in columns if not self.text(column)]
        for column in empty:
            self.report(column, "This cell is empty. Fill it in, or delete the row.")
        return not empty

    def amount(self, column: str, *, positive: bool = False) -> float | None:
        """A number that is not negative."""
        text = self.text(column)
        if not text:
            return None
        value = parse_number(text)
        if value is None:
            self.report(column, f"“{text}” is not a number. Write it like 90 or 7.5, without a unit.")
        elif value < 0 or (positive and value == 0):
            self.report(column, f"“{text}” must be {'more than 0' if positive else '0 or more'}.")
        elif value > MAX_NUMBER:
            self.report(column, f"“{text}” is too large. The most is {MAX_NUMBER:,}.")
        else:
            return value
        return None

    def whole(self, column: str, *, positive: bool = False) -> int | None:
        value = self.amount(column, positive=positive)
        if value is not None and not value.is_integer():
            self.report(column, f"“{self.text(column)}” must be a whole number.")
            return None
        return None if value is None else int(value)

    def moment(self, column: str) -> float | None:
        """A point in time, as minutes from the plan's start."""
        text = self.text(column)
        if not text:
            return None
        value = parse_moment(text, self.start)
        if value is None:
            if parse_date(text):
                self.report(column, f"“{text}” is a date, but no arrival is. Set the plan's start (--start).")
            else:
                self.report(column, f"“{text}” is not a time. Write minutes, like 90, or a date: 2026-03-02 06:30.")
            return None
        if abs(value) > MAX_NUMBER:
            self.report(column, f"“{text}” is more than nine years from the plan's start. Check it for a typing error.")
            return None
        return value


def table_rows(source: str, frame: pd.DataFrame, start: datetime | None, problems: list[InputProblem]) -> Iterator[Row]:
    """The rows that are not blank."""
    header = list(frame.columns)
    for number, cells in zip(frame.index, frame.to_numpy().tolist(), strict=True):
        if any(cell.strip() for cell in cells):
            yield Row(source, number, dict(zip(header, cells, strict=True)), start, problems)


def missing_columns(source: str, frame: pd.DataFrame, required: list[str]) -> list[InputProblem]:
    found = ", ".join(frame.columns)
    return [
        InputProblem(f"This required column is missing. Add it, or rename one of: {found}.", source, None, name)
        for name in required
        if name not in frame.columns
    ]
