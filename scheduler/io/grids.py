"""The text of a CSV file, or the bytes of a workbook, as rows of text."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice

from python_calamine import CalamineSheet, CalamineWorkbook

from scheduler.errors import InputError, InputProblem
from scheduler.io.tables import number_text
from scheduler.limits import MEGABYTE, MOST_CELLS, MOST_ROWS, MOST_UNPACKED_BYTES

Grid = list[list[str]]
DELIMITERS = ",;\t|"
EXCEL_DAY_ZERO = datetime(1899, 12, 31)


def csv_grid(name: str, text: str) -> tuple[Grid, str]:
    """The rows and their delimiter."""
    text = io.StringIO(text, newline=None).read()
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]  # an empty line stays, which keeps row numbers true
    else:
        delimiter = max(DELIMITERS, key=lambda candidate: _regularity(text[:20_000], candidate))
    _require_size(name, text.count("\n"), text.count(delimiter))
    reader, grid = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " "), Grid()
    try:
        for row in reader:
            grid.append([cell.strip() for cell in row])
            if any(cell.count("\n") > 1 and cell.count(delimiter) > 3 for cell in row):
                grid.pop()
                raise csv.Error("a cell runs over several rows")
    except csv.Error as error:
        message = f"This is not readable as CSV ({error}). Look for a quote that is never closed."
        raise InputError([InputProblem(message, name, len(grid) + 1)]) from error
    return grid, delimiter


def _regularity(text: str, delimiter: str) -> tuple[int, int]:
    """How many rows share the commonest width above 1, and that width. Decimal commas leave the header out of step."""
    widths = [len(row) for row in islice(csv.reader(io.StringIO(text), delimiter=delimiter), 60) if len(row) > 1]
    return max(((widths.count(width), width) for width in widths), default=(0, 0))


def _require_size(name: str, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        message = f"A table can have {MOST_ROWS:,} rows and {MOST_CELLS:,} cells at most. Delete what is not needed."
        raise InputError([InputProblem(message, name)])


@contextmanager
def open_zip(name: str, content: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                message = (
                    f"It unpacks to more than {MOST_UNPACKED_BYTES // MEGABYTE} MB. Keep only the case's tables in it."
                )
                raise InputError([InputProblem(message, name)])
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise InputError([_damaged(name, error)]) from error


def unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Never more than the member's declared size, whatever is really in it."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it uses an unusual compression")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _damaged(name: str, error: BaseException) -> InputProblem:
    return InputProblem(f"The file cannot be opened ({error}). Save it again, without a password.", name)


def workbook_grids(name: str, content: bytes) -> dict[str, Grid]:
    """Each sheet's rows, by sheet name."""
    if content.startswith(b"PK"):
        content = _vetted(name, content)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        return {sheet: _sheet_grid(name, workbook.get_sheet_by_name(sheet)) for sheet in workbook.sheet_names}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file can make the library panic, which is no `Exception`
        raise InputError([_damaged(name, error)]) from error


def _vetted(name: str, content: bytes) -> bytes:
    """The workbook with its error cells turned into text. The library reads #N/A as empty, which would mean no QTL."""
    with open_zip(name, content) as archive, zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
        for member in {member.filename: member for member in archive.infolist()}.values():
            part = unpack(archive, member)
            _require_size(name, *_extent(part))
            rewritten.writestr(member.filename, re.sub(rb'(<(?:\w+:)?c\s[^<>]*?\bt=)"e"', rb'\1"str"', part))
    return copy.getvalue()


def _extent(xml: bytes) -> tuple[int, int]:
    """The rows and cells of a sheet's rectangle. The library allocates all of it, even for one stray, distant cell."""
    rows = columns = 0
    for cell in re.finditer(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,4})(\d{1,9})["'][^<>]*?(?<!/)>""", xml):
        column = 0
        for letter in cell[1]:
            column = 26 * column + letter - ord("A") + 1
        rows, columns = max(rows, int(cell[2])), max(columns, column)
    row = column = 0
    for tag in re.finditer(
        rb"<table:(table-row|table-cell|covered-table-cell|table)(?=[\s/>])([^<>]*)>", xml
    ):  # OpenDocument
        repeats = int(count[1]) if (count := re.search(rb'-repeated="(\d{1,18})', tag[2])) else 1
        if tag[1] in (b"table", b"table-row"):
            row, column = row + repeats if tag[1] == b"table-row" else 0, 0
        else:
            column += repeats
            if b"value-type" in tag[2]:
                rows, columns = max(rows, row), max(columns, column)
    return rows, rows * columns


def _sheet_grid(name: str, sheet: CalamineSheet) -> Grid:
    last_row, last_column = sheet.end or (0, 0)
    _require_size(name, last_row, last_row * last_column)
    grid = [[_cell_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():  # a merged cell holds for each row that it spans
        for row in grid[top + 1 : bottom + 1]:
            row[left : left + 1] = grid[top][left : left + 1]
    return grid


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, datetime) and cell.year == 1900:  # a duration of a day or more, formatted as a time
        cell = cell - EXCEL_DAY_ZERO
    # Excel keeps times as fractions of a day, which come back a millisecond off.
    if isinstance(cell, timedelta):
        return f"{number_text(round(cell.total_seconds(), 2) / 60)} min"
    if isinstance(cell, time):
        minutes, seconds = divmod(round(60 * (60 * cell.hour + cell.minute) + cell.second + cell.microsecond / 1e6), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return cell.isoformat() if isinstance(cell, date) else str(cell).strip()
