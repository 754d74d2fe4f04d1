"""Excel and OpenDocument workbooks as rows of text."""

import html
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import PurePosixPath

import xlrd
from python_calamine import CalamineSheet, CalamineWorkbook, MergedCellsNotSupported, SheetVisibleEnum

from scheduler.model.errors import InputError
from scheduler.reading.cells import UNIT_MINUTES
from scheduler.reading.formats.csv_text import Grid, require_size
from scheduler.reading.formats.zips import damaged, open_zip, unpack
from scheduler.reading.tables import number_text

Merge = tuple[tuple[int, int], tuple[int, int]]  # the first and last cell, as (row, column) from 0
EXCEL_DAY_ZERO = datetime(1899, 12, 31)
ZIP_SIGNATURE, XLS_SIGNATURE = SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
NOT_CALCULATED = "#NOT CALCULATED"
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
    (
        rb'<table:table-cell (?![^<>]*value-type)[^<>]*table:formula="[^<>]*/>',
        b'<table:table-cell office:value-type="string"><text:p>#NOT CALCULATED</text:p></table:table-cell>',
    ),
    (  # OpenDocument keeps what a cell shows, such as 007 or 2 h
        rb'<table:table-cell (?![^<>]*-(?:repeated|spanned))[^<>]*value-type="float"[^<>]*>'
        rb"(?=<text:p>(?:0\d+|[\d.,]+ ?(?:h|hrs?|hours|min|s|sec|d|days))</text:p>)",
        b'<table:table-cell office:value-type="string">',
    ),
)
# A program that writes formulas without working them out gives each the value 0, and asks Excel to do so on opening.
UNCALCULATED_ZERO = (
    rb'<c (r="\w+")[^<>/]*><f[^<>]*>[^<>]*</f><v>0</v></c>',
    rb'<c \1 t="str"><v>#NOT CALCULATED</v></c>',
)
_NUMBER_CELL = re.compile(rb'<c (r="\w+") s="(\d+)"(?: t="n")?>(?:<f[^<>]*>[^<>]*</f>)?<v>([^<>]+)</v></c>')
_SHOWN_FORMAT = re.compile(r"([A-Za-z-]*)(0+|[#0,.]+|General) ?([^\W\d]*)\.?")


def workbook_grids(name: str, content: bytes) -> tuple[dict[str, Grid], set[str], dict[str, list[int]]]:
    """Each sheet's rows by its name, the names of the hidden sheets, and each sheet's hidden rows."""
    hidden_rows: dict[str, list[int]] = {}
    merged: dict[str, list[Merge]] = {}
    if content.startswith(ZIP_SIGNATURE):
        content = _vetted(name, content, hidden_rows, merged)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {
            sheet: _sheet_grid(name, *_with_merges(workbook, sheet, merged.get(sheet, [])))
            for sheet in workbook.sheet_names
        }
        if content.startswith(XLS_SIGNATURE):
            _restore_xls_cells(content, grids, hidden_rows)
        hidden = {sheet.name for sheet in workbook.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}
        return grids, hidden, hidden_rows
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file can make the library panic, which is no `Exception`
        raise InputError([damaged(name, error)]) from error


def _with_merges(workbook: CalamineWorkbook, title: str, found: list[Merge]) -> tuple[CalamineSheet, list[Merge]]:
    """Return the sheet and its merged cells. In an ods file, those are the ones that `_vetted` has `found`."""
    try:
        sheet = workbook.get_sheet_by_name(title, load_merged_cells=True)
    except MergedCellsNotSupported:
        return workbook.get_sheet_by_name(title, load_merged_cells=False), found
    return sheet, sheet.merged_cell_ranges


def _as_shown(value: float, code: str) -> str | None:
    """Return the number as shown, if its format adds meaning (leading zeros, a prefix, a time unit), or else None."""
    found = _SHOWN_FORMAT.fullmatch(re.sub(r'["\\]|_.', "", code.split(";")[0]).strip())
    if found and found[3].lower() in UNIT_MINUTES and re.search(r'["\\]', code):
        return f"{number_text(value)} {found[3]}"
    is_padded = found and set(found[2]) == {"0"} and not found[3] and (found[1] or len(found[2]) > 1)
    return f"{found[1]}{int(value):0{len(found[2])}}" if found and is_padded and value.is_integer() else None


def _restore_xls_cells(content: bytes, grids: dict[str, Grid], hidden_rows: dict[str, list[int]]) -> None:
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True, formatting_info=True)
    codes = [
        book.format_map[xf.format_key].format_str or "" if xf.format_key in book.format_map else ""
        for xf in book.xf_list
    ]
    for sheet in book.sheets():
        grid, blank_formulas = grids.get(sheet.name, []), []
        hidden_rows[sheet.name] = [index + 1 for index, row in sheet.rowinfo_map.items() if row.hidden]
        for row, cells in zip(grid, sheet.get_rows(), strict=False):
            for column, cell in enumerate(cells[: len(row)]):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    row[column] = xlrd.error_text_from_code.get(cell.value, "#ERROR")
                elif cell.ctype == xlrd.XL_CELL_NUMBER:
                    row[column] = _as_shown(cell.value, codes[cell.xf_index]) or row[column]
                elif cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
                    blank_formulas.append((row, column))
        # A formula may well give an empty text, but hardly every one in a column.
        unfilled = {
            column for column in {at for _, at in blank_formulas} if sum(bool(row[column]) for row in grid) <= 1
        }
        for row, column in blank_formulas:
            row[column] = NOT_CALCULATED if column in unfilled else ""


def _vetted(name: str, content: bytes, hidden_rows: dict[str, list[int]], merged: dict[str, list[Merge]]) -> bytes:
    """Return the xlsx or ods file with `AS_TEXT` applied and its numbers as they are shown.

    It also fills `hidden_rows` and `merged`. Raises `InputError` if the file is damaged or too large.
    """
    with open_zip(name, content) as archive, zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
        parts = {member.filename: unpack(archive, member) for member in archive.infolist()}
        book, codes = parts.get("xl/workbook.xml", b""), _format_codes(parts.get("xl/styles.xml", b""))
        titles = _sheet_titles(book, parts.get("xl/_rels/workbook.xml.rels", b""))

        def shown(cell: re.Match[bytes]) -> bytes:
            code = codes.get(int(cell[2]))
            text = _as_shown(float(cell[3]), code) if code else None
            return b'<c %s t="str"><v>%s</v></c>' % (cell[1], text.encode()) if text else cell[0]

        for file, part in parts.items():
            require_size(name, *_extent(part))
            is_uncalculated = b'fullCalcOnLoad="1"' in book
            for pattern, replacement in (*AS_TEXT, UNCALCULATED_ZERO) if is_uncalculated else AS_TEXT:
                part = re.sub(pattern, replacement, part)
            if file == "content.xml":
                _note_ods_layout(part, hidden_rows, merged)
            if title := titles.get(PurePosixPath(file).name):
                hidden = re.findall(rb'<row r="(\d+)"[^<>]*hidden="(?:1|true)"', part)
                hidden_rows[title] = [int(row) for row in hidden]
            rewritten.writestr(file, _NUMBER_CELL.sub(shown, part) if codes else part)
    return copy.getvalue()


def _note_ods_layout(xml: bytes, hidden_rows: dict[str, list[int]], merged: dict[str, list[Merge]]) -> None:
    """Fill `hidden_rows` and `merged` for an OpenDocument file, where the library reports neither."""
    for title, row, column, tag in _ods_tags(xml):
        if spanned := re.search(rb'rows-spanned="(\d{1,9})', tag):
            merged.setdefault(title, []).append(((row - 1, column - 1), (row - 2 + int(spanned[1]), column - 1)))
        if column == 0 and row and re.search(rb'visibility="(?:collapse|filter)', tag):
            hidden_rows.setdefault(title, []).append(row)


def _ods_tags(xml: bytes) -> Iterator[tuple[str, int, int, bytes]]:
    """Yield each row and cell as (sheet, row, column, attributes), from 1. A repeated one has its last position."""
    title, row, column = "", 0, 0
    for tag in re.finditer(rb"<table:(table-row|table-cell|covered-table-cell|table)(?=[\s/>])([^<>]*)>", xml):
        repeats = int(count[1]) if (count := re.search(rb'-repeated="(\d{1,18})', tag[2])) else 1
        if tag[1] == b"table":
            title, row, column = _attributes(tag[0], "table:table")[0].get("table:name", "") if tag[2] else "", 0, 0
        elif tag[1] == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
        yield title, row, column, tag[2]


def _attributes(xml: bytes, tag: str) -> list[dict[str, str]]:
    tags = re.findall(rf"<{tag}\s[^<>]*>", xml.decode(errors="replace"))
    return [{name: html.unescape(value) for name, value in re.findall(r'([\w:]+)="([^"]*)"', each)} for each in tags]


def _format_codes(styles: bytes) -> dict[int, str]:
    """Return the number formats that change what a number means, by the number of the cell style."""
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in _attributes(styles, "numFmt")}
    used = [codes.get(each.get("numFmtId"), "") for each in _attributes(styles.partition(b"<cellXfs")[2], "xf")]
    return {number: code for number, code in enumerate(used) if _as_shown(1.0, code)}


def _sheet_titles(book: bytes, relations: bytes) -> dict[str, str]:
    """Return each sheet's title by the name of its XML file."""
    files = {
        each.get("Id"): PurePosixPath(each.get("Target", "")).name for each in _attributes(relations, "Relationship")
    }
    return {files.get(each.get("r:id"), ""): each.get("name", "") for each in _attributes(book, "sheet")}


def _extent(xml: bytes) -> tuple[int, int]:
    """The rows and cells of a sheet's rectangle. The library allocates all of it, even for one stray, distant cell."""
    rows = columns = 0
    for cell in re.finditer(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,4})(\d{1,9})["'][^<>]*?(?<!/)>""", xml):
        column = 0
        for letter in cell[1]:
            column = 26 * column + letter - ord("A") + 1
        rows, columns = max(rows, int(cell[2])), max(columns, column)
    for _, row, column, tag in _ods_tags(xml):
        if b"value-type" in tag:
            rows, columns = max(rows, row), max(columns, column)
    return rows, rows * columns


def _sheet_grid(name: str, sheet: CalamineSheet, merged: list[Merge]) -> Grid:
    last_row, last_column = sheet.end or (0, 0)
    require_size(name, last_row, last_row * last_column)
    grid = text_rows(sheet.to_python(skip_empty_area=False))
    for (top, left), (bottom, _) in merged:  # a merged cell holds for each of its rows
        for row in grid[top + 1 : bottom + 1]:
            row[left : left + 1] = grid[top][left : left + 1]
    return grid


def text_rows(rows: Sequence[Sequence[object]]) -> Grid:
    """Return the cells as text. A date at midnight keeps its time only if its column has other times of day."""
    timed = {at for row in rows for at, cell in enumerate(row) if isinstance(cell, datetime) and cell.time() != time()}
    return [[_cell_text(cell, at in timed) for at, cell in enumerate(row)] for row in rows]


def _cell_text(cell: object, timed: bool) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, date):
        cell = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        if cell.year == 1900:  # a duration of a day or more, formatted as a time
            cell = cell.replace(tzinfo=None) - EXCEL_DAY_ZERO
        elif not timed or cell.year > 9998:
            return cell.date().isoformat() if not cell.tzinfo else cell.isoformat(" ")
    # Excel keeps times as fractions of a day, which come back a millisecond off.
    if isinstance(cell, timedelta):
        return f"{number_text(round(cell.total_seconds(), 2) / 60)} min"
    if isinstance(cell, time):
        minutes, seconds = divmod(round(60 * (60 * cell.hour + cell.minute) + cell.second + cell.microsecond / 1e6), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return str(cell).strip()
