"""Bytes of a CSV file or a workbook to rows of text."""

import codecs
import csv
import io
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineError, CalamineWorkbook

from scheduler.errors import InputError, InputProblem
from scheduler.io.tables import number_text

Grid = list[list[str]]
DELIMITERS = ",;\t"


def csv_grid(name: str, content: bytes) -> Grid:
    text = io.StringIO(_decode(name, content), newline=None).read()
    first_line, _, rest = text.partition("\n")
    if first_line.lower().startswith("sep=") and len(first_line) == len("sep=;"):
        delimiter, text = first_line[-1], "\n" + rest  # the blank line keeps row numbers true
    else:
        opening = "".join(text.lstrip().split("\n", 5)[:5])
        delimiter = max(DELIMITERS, key=lambda mark: opening.count(mark))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        message = f"This is not readable as CSV ({error}). Look for a quote that is never closed."
        raise InputError([InputProblem(message, name, reader.line_num)]) from error


def _decode(name: str, content: bytes) -> str:
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    advice = "Save it as “CSV UTF-8”, or as an Excel workbook."
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise InputError([InputProblem(f"The file is not UTF-8 text. {advice}", name, row)]) from error
    if "\0" in text:
        raise InputError([InputProblem(f"The file is not UTF-8 text. {advice}", name)])
    return text


def workbook_grids(name: str, content: bytes) -> dict[str, Grid]:
    """Each sheet's rows, by sheet name."""
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            sheet: workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False) for sheet in workbook.sheet_names
        }
    except CalamineError as error:
        message = f"The workbook cannot be opened ({error}). Save it again as .xlsx, without a password."
        raise InputError([InputProblem(message, name)]) from error
    return {sheet: [[_cell_text(cell) for cell in row] for row in rows] for sheet, rows in sheets.items()}


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, timedelta):
        return number_text(cell.total_seconds() / 60)
    if isinstance(cell, datetime):
        # Excel keeps dates as fractions of a day, which come back a millisecond off.
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(cell).strip()
