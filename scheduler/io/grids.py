"""The text of a CSV file as rows, and zips opened within the limits."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

from scheduler.errors import InputError, InputProblem
from scheduler.limits import MEGABYTE, MOST_CELLS, MOST_ROWS, MOST_UNPACKED_BYTES

Grid = list[list[str]]
DELIMITERS = ",;\t|"


def csv_grid(name: str, text: str) -> tuple[Grid, str]:
    """The rows and their delimiter."""
    text = io.StringIO(text, newline=None).read()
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


def _regularity(text: str, delimiter: str) -> tuple[int, int]:
    """How many rows share the commonest width above 1, and that width. Decimal commas leave the header out of step."""
    widths = [len(row) for row in islice(csv.reader(io.StringIO(text), delimiter=delimiter), 60) if len(row) > 1]
    return max(((widths.count(width), width) for width in widths), default=(0, 0))


def require_size(name: str, rows: int, cells: int) -> None:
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
        raise InputError([damaged(name, error)]) from error


def unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Never more than the member's declared size, whatever is really in it."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it uses an unusual compression")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def damaged(name: str, error: BaseException) -> InputProblem:
    return InputProblem(f"The file cannot be opened ({error}). Save it again, without a password.", name)
