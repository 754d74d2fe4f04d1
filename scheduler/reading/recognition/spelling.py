"""Rewrites numbers, durations and dates in one spelling: decimal points, minutes and ISO dates.

What 1,250 or 03/04 means is settled across the tables, by the cells that can be read in only one way. A cell that
makes no sense is left as it is, for the case's validation to report.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

import pandas as pd

from scheduler.model.clock import in_zone
from scheduler.model.errors import InputError, InputProblem
from scheduler.reading.cells import FALSE, UNIT_MINUTES, parse_duration, parse_number
from scheduler.reading.dates import (
    counted_date,
    date_parts,
    date_text,
    has_clock,
    is_never,
    is_no_date,
    is_time_of_day,
    parse_date,
    zone_named,
)
from scheduler.reading.options import CHOICES, AmbiguityError, ReadOptions
from scheduler.reading.schema import DURATION, EVENTS, MOMENT
from scheduler.reading.tables import Remarks, number_text

# How certain it is that a point marks decimals: sure in a workbook or a comma-separated file, likely with tabs, and
# open with semicolons.
SURE, LIKELY, OPEN = "sure", "likely", "open"
NULLS = ("null", "(null)", "<null>", "[null]", "nan", "nat", "<na>", "\\n")  # in any column that may be empty
PLACEHOLDERS = (*NULLS, "-", "--", "–", "—", ".", "n/a", "na", "none")
OPEN_ENDED = ("due", "start_by", "valid_until")  # for these, never is the same as empty
WHOLE_DAYS = ("due", "valid_until")  # a day without a time counts to its end
NEXT_DAY = " next day"  # after a date, where a period shares one date and ends past midnight
LONGEST_CELL = 70
_DIGITS = re.compile(r"\d(?:[\d.,]|[ '’](?=\d{3}\b))*\d")
_DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-4])[.,][0-5]\d")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_TWO_PARTS = re.compile(r"(\d{1,7}):([0-5]\d(?:\.\d+)?)")


@dataclass(frozen=True)
class Cells:
    """A column of numbers or times. `points` says how sure it is that 1.250 is one and a quarter there."""

    source: str
    frame: pd.DataFrame
    name: str
    kind: str
    unit: str  # by its heading; empty for none
    points: str
    origins: list[int] = field(default_factory=list)  # each row's number in the file

    @property
    def minutes_per_unit(self) -> float:
        return UNIT_MINUTES.get(self.unit, 1)

    @property
    def where(self) -> str:
        return f"{self.source}, column {self.name}"

    @cached_property
    def has_dates(self) -> bool:
        return any(date_parts(text) for _, text in self.distinct())

    def rewrite(self, written: dict[str, str]) -> None:
        self.frame[self.name] = self.frame[self.name].map(lambda text: written.get(text, text)).astype(str)
        vars(self).pop("has_dates", None)

    def distinct(self) -> Iterator[tuple[int, str]]:
        """Yield each different text, with the first row that has it."""
        first_rows: dict[str, int] = {}
        for row, text in zip(self.frame.index, self.frame[self.name].tolist(), strict=True):
            first_rows.setdefault(text, row)
        for text, row in first_rows.items():
            if 0 < len(text) <= LONGEST_CELL:
                yield row, _tidy(text).removesuffix(NEXT_DAY)

    def problem(self, row: int, message: str) -> InputProblem:
        return InputProblem(message, self.source, self.origins[row - self.frame.index.start], self.name)


def normalise(columns: list[Cells], options: ReadOptions, remarks: Remarks) -> str | None:
    """Rewrite the columns in their frames. Returns the order of the dates' parts, if any needed one."""
    order = _date_order(columns, options.date_order, remarks)
    # Files with different delimiters may come from different countries, so they do not vouch for each other.
    marks = {
        points: _decimal_mark([cells for cells in columns if cells.points == points], options.decimal)
        for points in (SURE, LIKELY, OPEN)
    }
    remarks.notes += [f"Dates such as 03/04/26 were read {CHOICES['date_order'][order].lower()}."] if order else []
    remarks.notes += ["Numbers such as 7,5 were read with a decimal comma."] if "comma" in marks.values() else []
    moments = [cells for cells in columns if cells.kind == MOMENT]
    for cells in sorted(moments, key=lambda cells: (cells.name not in EVENTS, cells.name == "end")):
        _read_counted_dates(cells, any(each.has_dates for each in moments), marks[cells.points], remarks)
    dated = any(cells.has_dates for cells in moments if not cells.name.startswith("valid"))
    for cells in moments if dated else ():
        _read_times_of_day(cells, remarks)
    for cells in columns:
        spelling = _Spelling(cells, order, marks[cells.points], dated, options.zone, _counts_seconds(cells, remarks))
        written = {text: spelling.of(text) for text in cells.frame[cells.name].unique()}
        cells.rewrite(written)
        _remark_on(cells, written, remarks)
    return order


def _read_counted_dates(cells: Cells, is_dated: bool, mark: str | None, remarks: Remarks) -> None:
    """Rewrite a column of Excel or Unix date numbers as dates.

    45000 may also be minutes. It is a date if other cells are, if it is a report's event, or if it has a time of day.
    """
    numbers = {text: parse_number(_plain_digits(text, mark, cells.points)) for text in cells.frame[cells.name].unique()}
    dates = {text: counted_date(number) for text, number in numbers.items() if number}
    if cells.unit or not dates or None in dates.values():
        return
    found = {text: date for text, date in dates.items() if date}
    has_times_of_day = any(date.tzinfo or date.hour or date.minute for date in found.values())
    if is_dated or cells.name in EVENTS or has_times_of_day:
        is_whole_days = cells.name == "end" and not any(map(has_clock, cells.frame.get("start", ())))
        midnight = NEXT_DAY if is_whole_days else ""
        cells.rewrite({text: re.sub(" 00:00$", midnight, date_text(date)) for text, date in found.items()})
        if rounded := next((text for text in found if "e" in text.lower()), None):
            remarks.warnings.append(f"{cells.where}: “{rounded}” has lost digits, so its time may be an hour off.")
        text, date = next(iter(found.items()))
        kind = "a Unix time" if date.tzinfo else "an Excel date"
        remarks.notes.append(f"{cells.where}: “{text}” was read as {kind}, {date_text(date)}, and others alike.")


def _read_times_of_day(cells: Cells, remarks: Remarks) -> None:
    """Rewrite 8.00 as the time of day 8:00, and warn of times without a date. This is only for a case with dates."""
    texts = [text for _, text in cells.distinct() if not date_parts(text) and text.lower() not in PLACEHOLDERS]
    if not cells.unit and all(map(_DOTTED_CLOCK.fullmatch, texts)) and any(text.strip("0.,") for text in texts):
        cells.rewrite({text: re.sub("[.,]", ":", text) for text in texts})
    clock = next((text for _, text in cells.distinct() if is_time_of_day(text)), None)
    if clock and not ("every" in cells.frame and all(cells.frame["every"].str.lower().isin(["", "daily"]))):
        day = "in the day before the plan" if cells.name in EVENTS else "on the plan's first day"
        remarks.warnings.append(f"{cells.where}: “{clock}” has no date, and is read as that time {day}.")


def _remark_on(cells: Cells, written: dict[str, str], remarks: Remarks) -> None:
    if cells.minutes_per_unit != 1:
        remarks.notes.append(f"{cells.where}: by its heading, 1 is {number_text(cells.minutes_per_unit)} min.")
    if emptied := [text for text, new in written.items() if text and not new]:
        remarks.notes.append(f"{cells.where}: “{emptied[0]}” was read as an empty cell.")
    if worded := [t for t, new in written.items() if new != t and re.search("[:a-z]", t, re.I) and parse_number(new)]:
        remarks.notes.append(f"{cells.where}: “{worded[0]}” was read as {written[worded[0]]} min, and others alike.")
    dates = (text for text in written if cells.kind == MOMENT and parse_date(written[text]))
    if day := next((text for text in dates if not has_clock(_tidy(text).removesuffix(NEXT_DAY))), None):
        if cells.name in WHOLE_DAYS or day.endswith(NEXT_DAY):
            remarks.notes.append(f"{cells.where}: a day without a time counts to its end.")
        elif cells.name in ("end", "hold_until", *EVENTS):
            remarks.warnings.append(f"{cells.where}: “{day}” has no time, and is read as the start of that day.")


def _counts_seconds(cells: Cells, remarks: Remarks) -> bool:
    """Whether 12:30 means twelve and a half minutes. Under a heading in minutes, it does if a cell is 25:00 or more."""
    spans = {text: int(found[1]) for _, text in cells.distinct() if (found := _TWO_PARTS.fullmatch(text))}
    if cells.unit == "mm:ss" or not spans or UNIT_MINUTES.get(cells.unit) != 1:
        return cells.unit == "mm:ss"
    if max(spans.values()) <= 24:
        doubt = f"“{next(iter(spans))}” is read as hours and minutes, though the heading says minutes"
        remarks.warnings.append(f"{cells.where}: {doubt}. Head it (h:mm) or (mm:ss).")
    return max(spans.values()) > 24


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).replace("−", "-").split())


@dataclass(frozen=True)
class _Spelling:
    cells: Cells
    order: str | None
    mark: str | None
    dated: bool
    zone: str | None
    counts_seconds: bool

    def of(self, original: str) -> str:
        text, cells = _tidy(original), self.cells
        if text.lower() in (*PLACEHOLDERS, *FALSE):
            return ""
        if cells.kind == MOMENT and (is_no_date(text) or (text == "0" and self._zero_is_empty)):
            return ""
        if len(text) > LONGEST_CELL:
            return original
        if cells.kind == MOMENT and date_parts(text.removesuffix(NEXT_DAY)):
            return self._date(text.removesuffix(NEXT_DAY), text.endswith(NEXT_DAY))
        if self.counts_seconds and (span := _TWO_PARTS.fullmatch(text)):
            return number_text(int(span[1]) + float(span[2]) / 60)
        if ":" not in text:
            text = _DIGITS.sub(lambda digits: _plain_digits(digits[0], self.mark, cells.points), text)
        if (number := parse_number(text)) is not None:
            return text if cells.minutes_per_unit == 1 else number_text(number * cells.minutes_per_unit)
        # Beside dates, 6:30 is a time of day whose date is missing, and not six and a half hours.
        is_span = cells.kind == DURATION or (cells.kind == MOMENT and not (self.dated and ":" in text))
        minutes = (
            parse_duration(text.replace(",", ".") if re.fullmatch(r"[\d:]+,\d+", text) else text) if is_span else None
        )
        return original if minutes is None else number_text(minutes)

    @property
    def _zero_is_empty(self) -> bool:
        """Whether 0 means an empty cell, as it does among dates or in every row. Downtime may begin at minute 0."""
        name, is_everywhere = self.cells.name, self.dated and (self.cells.frame[self.cells.name] == "0").all()
        return name in ("hold_until", "valid_until") or (name != "start" and (self.cells.has_dates or is_everywhere))

    def _date(self, text: str, is_next_day: bool) -> str:
        date = parse_date(text, self.order)
        if date is None:
            return "" if is_never(text) and self.cells.name in OPEN_ENDED else text
        if is_next_day or (self.cells.name in WHOLE_DAYS and not has_clock(text)):
            date += timedelta(days=1)
        return date_text(in_zone(date, zone_named(self.zone)) if self.zone else date)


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
            for digits in [] if date_parts(text) or ":" in text else _DIGITS.findall(text):
                question = f"“{text}” may have a decimal mark or a thousands separator."
                mark = _evident_mark(digits, cells.points)
                if mark is not None or "," in digits or cells.points == OPEN:
                    seen.setdefault(mark, cells.problem(row, question))
    evident = [mark for mark in CHOICES["decimal"] if mark in seen]
    if None in seen and not chosen and len(evident) != 1:
        raise AmbiguityError("decimal", seen[None])
    return chosen or (evident[-1] if evident else None)


def _date_order(columns: list[Cells], chosen: str | None, remarks: Remarks) -> str | None:
    """Return the order of day, month and year, or None if no date needs it. Raises `InputError` if it is unclear.

    In a date with dots the day comes first, unless the year does.
    """
    seen: dict[str, tuple[Cells, int, str]] = {}
    short_years = []
    for cells in columns:
        for row, text in cells.distinct() if cells.kind == MOMENT else ():
            if (parts := date_parts(text)) and "one" in parts and not is_never(text):
                first, second = int(parts["one"] or 0), int(parts["two"] or 0)
                if len(parts["year"] or "") == 2:
                    short_years.append(text)
                readings = {"same": first == second or min(first, second) > 12, "dmy": first > 12, "mdy": second > 12}
                if parts["sep"] != ".":
                    seen.setdefault(next((name for name in readings if readings[name]), "open"), (cells, row, text))
    if chosen or not (seen or short_years):
        return chosen if seen or short_years else None
    if short_years and _days_away(short_years, "ymd") + 365 < min(_days_away(short_years, o) for o in ("dmy", "mdy")):
        doubt = f"“{short_years[0]}” is read with its year first, as {parse_date(short_years[0], 'ymd'):%d %b %Y}"
        remarks.warnings.append(f"{doubt}. Write dates with four-digit years, or set their order.")
        return "ymd"
    evident = [order for order in ("dmy", "mdy") if order in seen]
    if len(evident) == 2:
        (cells, row, text), (_, _, other) = seen["mdy"], seen["dmy"]
        raise InputError(
            [cells.problem(row, f"“{text}” has its month first, but “{other}” its day. Write all dates alike.")]
        )
    if not evident and "open" in seen:
        cells, row, text = seen["open"]
        raise AmbiguityError("date_order", cells.problem(row, f"“{text}” may have its day or its month first."))
    return evident[0] if evident else None


def _days_away(texts: list[str], order: str) -> float:
    """Return the days from today to the furthest of these dates. In the right order, a plan's dates are near."""
    dates = [parse_date(text, order) for text in texts]
    return max(abs(date.toordinal() - datetime.now().toordinal()) if date else float("inf") for date in dates)
