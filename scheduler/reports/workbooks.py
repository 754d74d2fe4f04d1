"""Excel workbooks: a plan, and a case's tables. Text is always written as text, never as a formula or a link."""

import io
import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import pandas as pd
import xlsxwriter

from scheduler.analysis.headline import against_dispatching, plain_summary
from scheduler.analysis.short_runs import short_run_table
from scheduler.analysis.views import dispatch_list, lot_table, margin_table
from scheduler.model.result import Result
from scheduler.reading.cells import parse_number
from scheduler.reading.schema import NAME_COLUMNS, SCHEMA
from scheduler.reading.tables import Tables, number_text, useful_columns

SHEET_NAME_LENGTH = 31


class _Book:
    def __init__(self) -> None:
        self._content = io.BytesIO()
        self._book = xlsxwriter.Workbook(self._content, {"in_memory": True})
        self._header = self._book.add_format({"bold": True, "bg_color": "#E3EEF7", "bottom": 1})
        self._date = self._book.add_format({"num_format": "yyyy-mm-dd hh:mm"})
        self._hours = self._book.add_format({"num_format": "0.00"})
        self._text = self._book.add_format({"num_format": "@"})
        self._paragraph = self._book.add_format({"text_wrap": True, "valign": "top"})

    def add(self, name: str, frame: pd.DataFrame, intro: str = "", notes: dict[str, str] | None = None) -> None:
        sheet, top = self._book.add_worksheet(self._free_name(name)), 2 if intro else 0
        if intro:
            sheet.merge_range(0, 0, 0, 3, "", self._paragraph)
            sheet.write_string(0, 0, intro, self._paragraph)
            sheet.set_row(0, 16 * (len(intro) // 60 + 2))
        for column, heading in enumerate(frame.columns):
            values = frame[heading].tolist()
            width = min(max(len(heading), *(_width(value) for value in values), 8) + 3, 70)
            # A text format keeps Excel from turning a name that is typed in later, such as 007, into a number.
            sheet.set_column(column, column, width, self._text if heading in NAME_COLUMNS else None)
            sheet.write_string(top, column, heading, self._header)
            if notes and heading in notes:
                sheet.write_comment(top, column, notes[heading])
            for row, value in enumerate(values, top + 1):
                self._write(sheet, row, column, value, heading)
        if not intro:
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, len(frame), len(frame.columns) - 1)
            sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)

    def _write(self, sheet: Any, row: int, column: int, value: Any, heading: str) -> None:
        if pd.isna(value) or value == "":
            return
        if isinstance(value, str):
            sheet.write_string(row, column, value)
        elif isinstance(value, datetime):
            sheet.write_datetime(row, column, value, self._date)
        else:
            sheet.write_number(row, column, value, self._hours if heading.endswith("(h)") else None)

    def _free_name(self, wanted: str) -> str:
        """Returns a valid, unused sheet name that is close to `wanted`.

        Excel limits a name's length and characters, ignores its case, and keeps `History` for itself.
        """
        taken = {"history", *(sheet.name.lower() for sheet in self._book.worksheets())}
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", wanted)
        suffixes = ("" if count == 1 else f" ({count})" for count in range(1, len(taken) + 2))
        units = stem.encode("utf-16-le", "replace")  # Excel counts these, and a rare character takes two
        names = (units[: 2 * (SHEET_NAME_LENGTH - len(end))].decode("utf-16-le", "ignore") + end for end in suffixes)
        return next(name for name in names if name.lower() not in taken)

    def close(self) -> bytes:
        self._book.close()
        return self._content.getvalue()


def _width(value: object) -> int:
    if isinstance(value, str):
        return len(value)
    return 16 if isinstance(value, datetime) else 8


def plan_workbook(result: Result) -> bytes:
    case, schedule, book = result.case, result.schedule, _Book()
    book.add(
        "Summary",
        against_dispatching(result),
        " ".join([plain_summary(result), *result.notes, *(f"Warning: {text}" for text in case.warnings)]),
    )
    batches = dispatch_list(case, schedule)
    book.add("Dispatch list", batches)
    book.add("Lots", lot_table(case, schedule))
    book.add("Margins", margin_table(case, schedule))
    if result.left_out:
        book.add("Left out", pd.DataFrame(result.left_out.items(), columns=["Lot", "Reason"]))
    if result.kpis.short_runs:
        book.add("Short runs", short_run_table(result))
    for tool, own in batches.groupby("Tool", sort=False):
        book.add(str(tool), own)
    return book.close()


def case_workbook(tables: Tables, headings: Mapping[tuple[str, str], str] = {}) -> bytes:
    """Returns a workbook with a sheet for each table, and a note on each heading that explains it.

    `headings` maps (table, column) to a heading to use in place of the column's name.
    """
    book = _Book()
    for table, columns in SCHEMA.items():
        if table in ("qtls", "starts") and table not in tables.frames:  # few cases need them
            continue
        frame = tables.with_all_columns(table)[useful_columns(tables, table)].astype(object)
        for heading in frame.columns.difference(NAME_COLUMNS):
            frame[heading] = pd.Series([_number_or_text(text) for text in frame[heading]], frame.index, object)
        renamed = {column: heading for (owner, column), heading in headings.items() if owner == table}
        book.add(table, frame.rename(columns=renamed), notes={column.name: column.meaning for column in columns})
    return book.close()


def _number_or_text(text: str) -> float | str:
    number = parse_number(text)
    return number if number is not None and number_text(number) == text else text
