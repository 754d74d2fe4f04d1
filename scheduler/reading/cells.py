"""Text cells to names, numbers and times. Problems are collected, so that all of them can be shown at once."""

import difflib
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import pandas as pd

from scheduler.model.clock import minutes_since
from scheduler.model.errors import InputProblem
from scheduler.model.limits import MOST_NUMBER
from scheduler.reading.dates import is_never, is_time_of_day, parse_date
from scheduler.reading.schema import EVENTS

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
UNIT_MINUTES = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "秒"], 1 / 60),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes", "分", "分钟", "分鐘"], 1.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "std", "小时", "小時"], 60.0),
    **dict.fromkeys(["d", "day", "days", "天"], 1440.0),
}
NO_START = "is a date, but no arrival is, and the report has no as_of. Give one, or set the plan's start (--start)."
MOST_SUGGESTIONS = 200  # each one compares with every known name
_CLOCK_SPAN = re.compile(  # with days as pandas, Python, Oracle and .NET write them
    r"\+?(?:(?P<days>\d{1,9})(?: ?d(?:ays?)?,? ?| (?=\d\d:\d\d:)|[.:](?=\d\d:\d\d:\d\d)))?"
    r"(?P<hours>\d{1,7}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?(?: ?h)?"
)
_WORDED_PART = re.compile(r"(\d{1,12}(?:\.\d{1,12})?) ?([^\W\d]*)\.?,? ?")
_ISO_SPAN = re.compile(r"^p(?:(\d+d)$|(\d+d)?t)")
TRUE = {
    "true",
    "wahr",
    "vrai",
    "vero",
    "verdadero",
    "verdadeiro",
    "waar",
    "sant",
    "tosi",
    "prawda",
    "истина",
    "真",
    "참",
}
FALSE = {"false", "falsch", "faux", "falso", "onwaar", "falskt", "epätosi", "fałsz", "ложь", "假", "偽", "거짓"}
YES = TRUE | {"y", "yes", "t", "1", "-1", "x", "✓", "ja", "j", "oui", "si", "sí", "sì", "sim", "да", "是", "はい", "예"}
NO = FALSE | {"n", "no", "f", "0", "nein", "nee", "nej", "non", "não", "нет", "否", "いいえ", "아니오", "아니요"}
Doubt = Callable[[str, str], None]  # adds a name to the warning that has this opening


def parse_number(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) else None


def parse_duration(text: str) -> float | None:
    """Minutes from `90`, `90 min`, `1.5 h`, `1 h 30` or `1:30`."""
    text = text.lower()
    if (number := parse_number(text)) is not None:
        return number
    if clock := _CLOCK_SPAN.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        return 1440 * days + 60 * hours + minutes + seconds / 60
    text = _ISO_SPAN.sub(r"\1\2", text)  # PT25H00M00S
    parts = _WORDED_PART.findall(text)
    if not parts or _WORDED_PART.sub("", text):
        return None
    sizes = [UNIT_MINUTES.get(unit, 0.0) for _, unit in parts]
    if sizes[-2:] == [60, 0] and not parts[-1][1]:
        sizes[-1] = 1
    in_order = all(larger > smaller for larger, smaller in pairwise([*sizes, 0]))
    return sum(float(amount) * size for (amount, _), size in zip(parts, sizes, strict=True)) if in_order else None


def parse_moment(text: str, start: datetime | None, order: str | None = None) -> float | None:
    """Return minutes from the plan's start, or None. In a case with dates, 6:30 is that time on the first day."""
    date = parse_date(text, order) or (start and is_time_of_day(text) and parse_date(f"{start:%Y-%m-%d} {text}"))
    if date and start:
        return minutes_since(start, date)
    return None if start and ":" in text else parse_duration(text)


def suggestion(name: str, known: Collection[str]) -> str:
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    near = difflib.get_close_matches(name.lower()[:100], by_lower_case, n=1, cutoff=0.7)
    return f" Did you mean “{by_lower_case[near[0]]}”?" if near else ""


@dataclass(frozen=True)
class Row:
    """One row of a table. Each reading method returns None for an empty or faulty cell."""

    source: str
    number: int
    cells: dict[str, str]
    start: datetime | None
    problems: list[InputProblem]

    def word(self, column: str) -> str:
        """Return the cell in lower case, without spaces or punctuation."""
        return re.sub(r"[\W_]+", "", self.text(column).lower())

    def report(self, column: str, message: str) -> None:
        message = message if len(message) < 400 else f"{message[:200]} … {message[-150:]}"
        self.problems.append(InputProblem(message, self.source, self.number, column))

    def text(self, column: str) -> str:
        return self.cells.get(column, "").strip()

    def has(self, *columns: str) -> bool:
        """Whether all these required cells are filled; reports those that are not."""
        empty = [column for column in columns if not self.text(column)]
        for column in empty:
            self.report(column, "This cell is empty. Fill it in, or delete the row.")
        return not empty

    def hint(self, name: str, known: Collection[str]) -> str:
        return suggestion(name, known) if len(self.problems) < MOST_SUGGESTIONS else ""

    def duration(self, column: str, *, positive: bool = False) -> float | None:
        return self.amount(column, positive=positive, parse=parse_duration)

    def amount(
        self, column: str, *, positive: bool = False, parse: Callable[[str], float | None] = parse_number
    ) -> float | None:
        """A number that is not negative."""
        text = self.text(column)
        if not text:
            return None
        value = parse(text)
        if value is None:
            examples = "90, 1.5 h or 1:30" if parse is parse_duration else "3"
            self.report(column, f"“{text}” is not a number. Write it like {examples}.")
        elif value < 0 or (positive and value < 1e-4):
            self.report(column, f"“{text}” must be {'more than 0' if positive else '0 or more'}.")
        elif value > MOST_NUMBER:
            self.report(column, f"“{text}” is too large. The most is {MOST_NUMBER:,}.")
        else:
            return value
        return None

    def whole(self, column: str, *, positive: bool = False) -> int | None:
        value = self.amount(column, positive=positive)
        if value is not None and not value.is_integer():
            self.report(column, f"“{self.text(column)}” must be a whole number.")
            return None
        return None if value is None else int(value)

    def is_never(self, column: str) -> bool:
        return is_never(self.text(column))

    def moment(self, column: str) -> float | None:
        """A point in time, as minutes from the plan's start."""
        text = self.text(column)
        if not text:
            return None
        value = parse_moment(text, self.start)
        if value is None:
            if parse_date(text):
                self.report(column, f"“{text}” {NO_START}")
            else:
                self.report(column, f"“{text}” is not a time. Write minutes, like 90, or a date: 2026-03-02 06:30.")
            return None
        if abs(value) > MOST_NUMBER:
            self.report(column, f"“{text}” is more than nine years from the plan's start. Check it for a typing error.")
            return None
        is_yesterday = value > 0 and column in EVENTS and self.start is not None and is_time_of_day(text)
        return value - 1440 if is_yesterday else value


def table_rows(
    source: str,
    frame: pd.DataFrame,
    start: datetime | None,
    problems: list[InputProblem],
    origins: Sequence[tuple[str, int]] = (),
) -> Iterator[Row]:
    """The rows that are not blank. `origins` has each one's file and row, where those are not the frame's own."""
    header = list(frame.columns)
    for place, cells in zip(origins or [(source, n) for n in frame.index], frame.to_numpy().tolist(), strict=True):
        if any(cell.strip() for cell in cells):
            yield Row(*place, dict(zip(header, cells, strict=True)), start, problems)


def missing_columns(source: str, frame: pd.DataFrame, required: list[str]) -> list[InputProblem]:
    found = ", ".join(name for name in frame.columns if name.isprintable())[:300]
    return [
        InputProblem(
            f"This required column is missing.{suggestion(name, frame.columns)} Add it, or rename one of: {found}.",
            source,
            None,
            name,
        )
        for name in required
        if name not in frame.columns
    ]
