"""The text of a CSV file as rows."""

import csv
import io
import re
from itertools import islice, pairwise

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MOST_CELLS, MOST_ROWS
from scheduler.reading.dates import date_parts

Grid = list[list[str]]
DELIMITERS = ",;\t|"
CONSOLE_FOOTER = re.compile(r"\W*(\d[\d,.]*|no) (rows?|records?)(\(s\))? (affected|selected)", re.IGNORECASE)


def csv_grid(name: str, text: str) -> tuple[Grid, str]:
    """The rows and their delimiter."""
    text = io.StringIO(text, newline=None).read()
    if rule := re.search(r"(?m)^ *-{2,}(?: +-+)+ *$", text[:20_000]):
        return _fixed_width(name, text, [dashes.start() for dashes in re.finditer("-+", rule[0])]), "\t"
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]  # an empty line stays, which keeps row numbers true
    else:
        delimiter = max(DELIMITERS, key=lambda candidate: _regularity(text[:20_000], candidate))
    require_size(name, text.count("\n"), text.count(delimiter))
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


def seems_cut_off(text: str, grid: Grid) -> bool:
    """Whether the last line has no line break, and holds less than those above it: fewer cells, or half a date."""
    rows = [row for row in grid if sum(map(bool, row)) > 1 or row is grid[-1]]
    if text.endswith(("\n", "\r")) or len(rows) < 2 or not any(rows[-1]):
        return False
    *above, last = rows[-20:]
    if len(last) < min(map(len, above)):
        return True
    lengths = {len(row[-1]) for row in above if date_parts(row[-1])}
    is_always_a_date = len(lengths) == 1 and all(date_parts(row[-1]) for row in above[1:])
    return is_always_a_date and len(last) == len(above[-1]) and 0 < len(last[-1]) < min(lengths)


def _fixed_width(name: str, text: str, starts: list[int]) -> Grid:
    """Split text as a database console prints it, at the columns' `starts`. A line that crosses them is one cell."""
    lines = text.split("\n")
    require_size(name, len(lines), len(lines) * len(starts))
    cuts = list(pairwise([0, *starts[1:], None]))
    fits = [
        all(line[start - 1 : start] in ("", " ") for start in starts[1:]) and not CONSOLE_FOOTER.match(line)
        for line in lines
    ]
    return [
        [line[a:b].strip() for a, b in cuts] if fit else [line.strip()] for line, fit in zip(lines, fits, strict=True)
    ]


def _regularity(text: str, delimiter: str) -> tuple[int, int]:
    """Return how many rows share the commonest width above 1, and that width.

    Splitting at decimal commas scores lower, because the header then has another width than the rows.
    """
    widths = [len(row) for row in islice(csv.reader(io.StringIO(text), delimiter=delimiter), 60) if len(row) > 1]
    return max(((widths.count(width), width) for width in widths), default=(0, 0))


def require_size(name: str, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        message = f"A table can have {MOST_ROWS:,} rows and {MOST_CELLS:,} cells at most. Delete what is not needed."
        raise InputError([InputProblem(message, name)])
