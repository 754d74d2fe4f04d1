"""The tables in an HTML page or an Excel 2003 XML file, which many systems export under the name .xls."""

import re
from datetime import datetime
from html.parser import HTMLParser
from xml.etree import ElementTree

from scheduler.model.errors import InputError
from scheduler.model.limits import MOST_CELLS
from scheduler.reading.formats.csv_text import Grid, require_size
from scheduler.reading.formats.excel import NOT_CALCULATED, text_rows
from scheduler.reading.formats.zips import damaged

SPREADSHEET = "{urn:schemas-microsoft-com:office:spreadsheet}"
WIDEST = 2000


def is_markup(text: str) -> bool:
    return bool(re.match(r"\s*<(?:\?xml|!doctype|html|head|body|meta|style|table|div|workbook)\b", text, re.IGNORECASE))


def markup_grids(name: str, text: str) -> dict[str, Grid]:
    try:
        if re.search(r"<(?:\w+:)?Workbook\b", text[:5000]):
            return _xml_grids(name, text)
        page = _Page()
        page.feed(text)
        if not page.grids:
            raise ValueError("it holds no table")
        return {f"table {number}": grid for number, grid in enumerate(page.grids, 1)}
    except InputError:
        raise
    except (ValueError, ElementTree.ParseError) as error:
        raise InputError([damaged(name, error)]) from error


def _xml_grids(name: str, text: str) -> dict[str, Grid]:
    if "<!DOCTYPE" in text:
        raise ValueError("it declares its own entities")
    grids, cells = {}, 0
    for sheet in ElementTree.fromstring(text.lstrip()).iter(f"{SPREADSHEET}Worksheet"):
        rows: list[list[object]] = []
        for row in sheet.iter(f"{SPREADSHEET}Row"):
            require_size(name, number := int(row.get(f"{SPREADSHEET}Index", len(rows) + 1)), cells)
            rows += [[] for _ in range(max(number - len(rows), 1))]
            for cell in row.iter(f"{SPREADSHEET}Cell"):
                rows[-1] += [""] * (min(int(cell.get(f"{SPREADSHEET}Index", 0)), WIDEST) - 1 - len(rows[-1]))
                rows[-1] += [_xml_value(cell), *[""] * min(int(cell.get(f"{SPREADSHEET}MergeAcross", 0)), WIDEST)]
                require_size(name, 0, cells + len(rows[-1]))
            cells += len(rows[-1])
        grids[sheet.get(f"{SPREADSHEET}Name", "sheet")] = text_rows(rows)
    return grids


def _xml_value(cell: ElementTree.Element) -> object:
    data = cell.find(f"{SPREADSHEET}Data")
    text = "" if data is None else "".join(data.itertext())
    if data is not None and data.get(f"{SPREADSHEET}Type") == "DateTime":
        date = datetime.fromisoformat(text)
        return date.time() if date.year == 1899 else date
    if data is None and f"{SPREADSHEET}Formula" in cell.attrib:
        return NOT_CALCULATED
    return text


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.grids: list[Grid] = []
        self._open: list[Grid] = []
        self._spanning: dict[int, tuple[int, int]] = {}  # by column: the cell's row, and the last that it spans
        self._cell: tuple[list[str], int] | None = None
        self._cells = 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self._open.append([])
            self.grids.append(self._open[-1])
            self._spanning, self._cell = {}, None
        elif tag == "tr" and self._open:
            self._open[-1].append([])
        elif tag in ("td", "th") and self._open and (grid := self._open[-1]):
            row = grid[-1]
            spans = {name: min(int(value or 1), WIDEST) for name, value in attrs if name.endswith("span")}
            while (above := self._spanning.get(len(row))) and above[0] < len(grid) - 1 <= above[1]:
                row.append(grid[above[0]][len(row)])
            self._spanning[len(row)] = len(grid) - 1, len(grid) - 2 + spans.get("rowspan", 1)
            self._cell = row, len(row)
            row += [""] * max(spans.get("colspan", 1), 1)
            self._cells += spans.get("colspan", 1) * spans.get("rowspan", 1)
            if self._cells > MOST_CELLS:
                raise ValueError("it has too many cells")
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._cell = None
        if tag == "table" and self._open:
            self._spanning, grid = {}, self._open.pop()
            grid[:] = [[" ".join(cell.split()) for cell in row] for row in grid]

    def handle_data(self, data: str) -> None:
        if self._cell:
            self._cell[0][self._cell[1]] += data
