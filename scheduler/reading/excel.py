"""Excel and OpenDocument workbooks as rows of text."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta

import xlrd
from python_calamine import CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from scheduler.model.errors import InputError
from scheduler.reading.csv_text import Grid, require_size
from scheduler.reading.tables import number_text
from scheduler.reading.zips import damaged, open_zip, unpack

EXCEL_DAY_ZERO = datetime(1899, 12, 31)
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
# The library reads an error such as #N/A, or a formula that was never calculated, as an empty cell. For a QTL that
# would mean no limit, so these become text first, which validation then reports.
AS_TEXT = (
    (rb'(<(?:\w+:)?c\s[^<>]*?\bt=)"e"', rb'\1"str"'),
    (
        rb'<c (r="\w+")(?:(?!t="str")[^<>/])*><f[^<>]*>[^<>]*</f>(?:<v ?/>|<v></v>)?</c>',
        rb'<c \1 t="str"><v>#NOT CALCULATED</v></c>',
    ),
    (
        rb'<table:table-cell [^<>]*calcext:value-type="error"[^<>]*(?<!/)>',
        b'<table:table-cell office:value-type="string">',
    ),
)


def workbook_grids(name: str, content: bytes) -> tuple[dict[str, Grid], set[str]]:
    """Each sheet's rows by its name, and the names of the hidden sheets."""
    if content.startswith(b"PK"):
        content = _vetted(name, content)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {sheet: _sheet_grid(name, workbook.get_sheet_by_name(sheet)) for sheet in workbook.sheet_names}
        if content.startswith(XLS_SIGNATURE):
            _restore_xls_errors(content, grids)
        return grids, {sheet.name for sheet in workbook.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file can make the library panic, which is no `Exception`
        raise InputError([damaged(name, error)]) from error


def _restore_xls_errors(content: bytes, grids: dict[str, Grid]) -> None:
    for sheet in xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True).sheets():
        for row, cells in zip(grids.get(sheet.name, []), sheet.get_rows(), strict=False):
            for column, cell in enumerate(cells[: len(row)]):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    row[column] = xlrd.error_text_from_code.get(cell.value, "#ERROR")


def _vetted(name: str, content: bytes) -> bytes:
    """An xlsx or ods file that is within the limits, with `AS_TEXT` applied."""
    with open_zip(name, content) as archive, zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
        for member in {member.filename: member for member in archive.infolist()}.values():
            part = unpack(archive, member)
            require_size(name, *_extent(part))
            for pattern, replacement in AS_TEXT:
                part = re.sub(pattern, replacement, part)
            rewritten.writestr(member.filename, part)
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
    require_size(name, last_row, last_row * last_column)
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
