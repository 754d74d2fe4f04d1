"""Rewrites numbers, durations and dates in one spelling: decimal points, minutes and ISO dates.

What 1,250 or 03/04 means is settled across the tables, by the cells that can be read in only one way. A cell that
makes no sense is left as it is, for the case's validation to report.
"""

import re
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import pandas as pd
from dateutil import parser as dateutil

from scheduler.model.errors import InputError, InputProblem
from scheduler.reading.cells import parse_date, parse_duration, parse_number
from scheduler.reading.options import CHOICES, AmbiguityError, ReadOptions
from scheduler.reading.tables import DURATION, MOMENT, number_text

# That a point marks decimals is sure in a workbook and between commas, likely between tabs, open between semicolons.
SURE, LIKELY, OPEN = "sure", "likely", "open"
PLACEHOLDERS = ("-", "–", "—", "n/a", "na", "none", "null")
LONGEST_CELL = 60
_DIGITS = re.compile(r"\d(?:[\d.,]|[ '’](?=\d{3}\b))*\d")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})[./年-](\d{1,2})[./月-](\d{1,2})(?!\d)日?(.*)")
_MONTH_NAME = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_CLOCK = re.compile(
    r"[T,\s]*(上午|下午)?\s*(?:(\d{1,2})(?:[:.](\d\d)(?::(\d\d)(?:[.,]\d+)?)?)?\s*(?:([ap])\.?m\.?)?)?"
    r"\s*(Z|UTC|GMT)?\s*(?:([+-]\d{1,2}):?(\d\d)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Cells:
    """A column of numbers or times. `points` says how sure it is that 1.250 is one and a quarter there."""

    source: str
    frame: pd.DataFrame
    name: str
    kind: str
    minutes_per_unit: float
    points: str

    def distinct(self) -> Iterator[tuple[int, str]]:
        """(row, text) for each different text."""
        texts = self.frame[self.name].drop_duplicates()
        return ((row, _tidy(text)) for row, text in texts.items() if 0 < len(text) <= LONGEST_CELL)

    def problem(self, row: int, message: str) -> InputProblem:
        return InputProblem(message, self.source, row, self.name)


def normalise(columns: list[Cells], options: ReadOptions) -> list[str]:
    """Rewrite the columns in their frames, and return notes on how they were understood."""
    order = _date_order(columns, options.date_order)
    # Files with different delimiters may come from different countries, so they do not vouch for each other.
    marks = {
        points: _decimal_mark([cells for cells in columns if cells.points == points], options.decimal)
        for points in (SURE, LIKELY, OPEN)
    }
    notes = [f"Dates such as 03/04/2026 were read {CHOICES['date_order'][order].lower()}."] if order else []
    notes += ["Numbers such as 7,5 were read with a decimal comma."] if "comma" in marks.values() else []
    dated = any(_is_date(text) for cells in columns if cells.kind == MOMENT for _, text in cells.distinct())
    for cells in columns:
        column, where = cells.frame[cells.name], f"{cells.source}, column {cells.name}"
        written = {text: _normalised(text, cells, order, marks[cells.points], dated) for text in column.unique()}
        cells.frame[cells.name] = column.map(written).astype(str)
        if cells.minutes_per_unit != 1:
            notes.append(f"{where}: by its heading, 1 is {number_text(cells.minutes_per_unit)} min.")
        if emptied := [text for text, new in written.items() if text and not new]:
            notes.append(f"{where}: “{emptied[0]}” was read as an empty cell.")
        if worded := [
            text
            for text, new in written.items()
            if new != text and re.search("[:a-z]", text, re.I) and parse_number(new)
        ]:
            notes.append(f"{where}: “{worded[0]}” was read as {written[worded[0]]} min, and others alike.")
    return notes


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).replace("−", "-").split())


def _is_date(text: str) -> bool:
    return bool(_DAY_AND_MONTH.match(text) or _YEAR_FIRST.match(text) or _MONTH_NAME.search(text))


def _normalised(original: str, cells: Cells, order: str | None, mark: str | None, dated: bool) -> str:
    text = _tidy(original)
    if text.lower() in PLACEHOLDERS:
        return ""
    if len(text) > LONGEST_CELL:
        return original
    if cells.kind == MOMENT and _is_date(text):
        date = read_date(text, order)
        return (
            original if date is None else date.isoformat(" ", "auto" if date.second or date.microsecond else "minutes")
        )
    text = _DIGITS.sub(lambda digits: _plain_digits(digits[0], mark, cells.points), text)
    if (number := parse_number(text)) is not None:
        return text if cells.minutes_per_unit == 1 else number_text(number * cells.minutes_per_unit)
    # Beside dates, 6:30 is a time of day whose date is missing, and not six and a half hours.
    is_span = cells.kind == DURATION or (cells.kind == MOMENT and not (dated and ":" in text))
    minutes = parse_duration(text) if is_span else None
    return original if minutes is None else number_text(minutes)


def _evident_mark(digits: str, points: str) -> str | None:
    """The decimal mark that these digits show, "" if they have no mark, or None if it could be either."""
    marks = re.findall("[.,]", digits)
    if not marks:
        return ""
    if _GROUPED.fullmatch(digits) and not (points == SURE and marks == ["."]):
        return None
    last_is_decimal = marks.count(marks[-1]) == 1
    return "point" if (marks[-1] == ".") == last_is_decimal else "comma"


def _plain_digits(digits: str, mark: str | None, points: str) -> str:
    decimal, group = (",", ".") if (_evident_mark(digits, points) or mark) == "comma" else (".", ",")
    whole, _, fraction = digits.partition(decimal)
    if not re.fullmatch(rf"\d+|\d{{1,3}}([{group} '’]\d{{3}})+", whole):
        return digits
    return re.sub(r"\D", "", whole) + (f".{fraction}" if fraction else "")


def _decimal_mark(columns: list[Cells], chosen: str | None) -> str | None:
    seen: dict[str | None, InputProblem] = {}
    for cells in columns:
        for row, text in cells.distinct():
            for digits in [] if _is_date(text) else _DIGITS.findall(text):
                question = f"“{text}” may have a decimal mark or a thousands separator."
                mark = _evident_mark(digits, cells.points)
                if mark is not None or "," in digits or cells.points == OPEN:
                    seen.setdefault(mark, cells.problem(row, question))
    evident = [mark for mark in CHOICES["decimal"] if mark in seen]
    if None in seen and not chosen and len(evident) != 1:
        raise AmbiguityError("decimal", seen[None])
    return chosen or (evident[-1] if evident else None)


def _date_order(columns: list[Cells], chosen: str | None) -> str | None:
    """For dates with slashes or hyphens. With dots the day comes first, everywhere."""
    seen: dict[str, tuple[Cells, int, str]] = {}
    for cells in columns:
        for row, text in cells.distinct() if cells.kind == MOMENT else ():
            if (parts := _DAY_AND_MONTH.match(text)) and parts[2] != ".":
                first, second = int(parts[1]), int(parts[3])
                reading = (
                    "same"
                    if first == second or min(first, second) > 12
                    else "dmy"
                    if first > 12
                    else "mdy"
                    if second > 12
                    else "open"
                )
                seen.setdefault(reading, (cells, row, text))
    evident = [order for order in CHOICES["date_order"] if order in seen]
    if not seen or chosen:
        return chosen if seen else None
    if len(evident) == 2:
        (cells, row, text), (_, _, other) = seen["mdy"], seen["dmy"]
        raise InputError(
            [cells.problem(row, f"“{text}” has its month first, but “{other}” its day. Write all dates alike.")]
        )
    if not evident and "open" in seen:
        cells, row, text = seen["open"]
        raise AmbiguityError("date_order", cells.problem(row, f"“{text}” may have its day or its month first."))
    return evident[0] if evident else None


def read_date(text: str, order: str | None) -> datetime | None:
    if iso := parse_date(text):
        return iso
    if parts := _YEAR_FIRST.match(text):
        year, month, day, clock = parts.groups()
    elif parts := _DAY_AND_MONTH.match(text):
        day, separator, month, year, clock = parts.groups()
        day, month = (month, day) if order == "mdy" and separator != "." else (day, month)
    else:
        return _read_worded_date(text)
    time = _CLOCK.fullmatch(clock)
    if time is None:
        return None
    half_day, hour, minute, second, am_pm, utc, zone_hours, zone_minutes = time.groups()
    hours = int(hour or 0)
    if half_day or am_pm:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (half_day == "下午" or am_pm in ("p", "P"))
    zone = f"{zone_hours[0]}{zone_hours[1:]:0>2}:{zone_minutes or '00'}" if zone_hours else "Z" * bool(utc)
    date = f"{year if len(year) == 4 else '20' + year}-{month:0>2}-{day:0>2}"
    return parse_date(f"{date} {hours:02}:{minute or '00'}:{second or '00'}{zone}")


def _read_worded_date(text: str) -> datetime | None:
    """Such as `2 Mar 2026 06:30`. It must name its year, month and day, and no zone but UTC or an offset."""
    if re.search(r"(UTC|GMT) ?[+-]", text):  # dateutil reads GMT+8 as eight hours behind
        text = re.sub(r"(UTC|GMT) ?", "", text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            one, other = (dateutil.parse(text, default=datetime(2000 + n, n, n), dayfirst=True) for n in (1, 3))
    except (ValueError, OverflowError, Warning):
        return None
    return one if one == other else None
