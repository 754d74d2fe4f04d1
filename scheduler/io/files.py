"""Folders, zips, workbooks and CSV files to tables."""

import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

import pandas as pd

from scheduler.errors import InputError, InputProblem
from scheduler.io.cjs import CJS_SUFFIX, cjs_grids
from scheduler.io.grids import Grid, csv_grid, workbook_grids
from scheduler.io.tables import SCHEMA, Tables, text_frame

CSV_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
MAX_UNPACKED_BYTES = 200 * 2**20
TABLE_NAMES = ", ".join(SCHEMA)

File = tuple[str, bytes]


def read_tables(path: Path) -> Tables:
    """The tables in a folder, a zip or a workbook."""
    if not path.is_dir():
        return tables_from_files([(path.name, read_bytes(path))])
    return tables_from_files((file.name, read_bytes(file)) for file in _case_files(sorted(path.iterdir())))


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError([InputProblem(f"Cannot be read: {error.strerror}. Check the path.", str(path))]) from error


def _case_files(paths: list[Path]) -> list[Path]:
    """A folder may hold other things too, such as an earlier plan: its CSV tables win over workbooks."""
    visible = [path for path in paths if not path.name.startswith((".", "~$"))]
    tables = [path for path in visible if path.suffix.lower() in CSV_SUFFIXES and plain_name(path.stem) in SCHEMA]
    books = [path for path in visible if path.suffix.lower() in WORKBOOK_SUFFIXES]
    return tables + [path for path in books if not tables or plain_name(path.stem) in SCHEMA]


def tables_from_files(files: Iterable[File]) -> Tables:
    """The tables in some files, each given as (name, content). They need not be a whole case."""
    frames: dict[str, pd.DataFrame] = {}
    sources: dict[str, str] = {}
    problems: list[InputProblem] = []
    for name, content in files:
        try:
            for table, source, grid in _grids(name, content):
                if table in frames:
                    message = f"The {table} table was given twice, here and in {sources[table]}. Keep one."
                    raise InputError([InputProblem(message, source)])
                frames[table] = grid_frame(source, grid, [column.name for column in SCHEMA[table]])
                sources[table] = source
        except InputError as error:
            problems += error.problems
    if not problems and not frames:
        problems.append(InputProblem(f"No table was found. Name the CSV files or sheets: {TABLE_NAMES}."))
    if problems:
        raise InputError(problems)
    return Tables(frames, sources)


def _grids(name: str, content: bytes) -> Iterator[tuple[str, str, Grid]]:
    """Each table in a file as (table, source, rows)."""
    path = PurePosixPath(name)
    table, suffix = plain_name(path.stem), path.suffix.lower()
    if suffix == ".zip":
        for member, member_content in _unzip(name, content):
            yield from _grids(member, member_content)
    elif name.endswith(CJS_SUFFIX):
        yield from ((table, f"{name}, {table}", grid) for table, grid in cjs_grids(name, content).items())
    elif suffix in WORKBOOK_SUFFIXES:
        sheets = workbook_grids(name, content)
        named = [sheet for sheet in sheets if plain_name(sheet) in SCHEMA]
        yield from ((plain_name(sheet), f"{name}, sheet {sheet}", sheets[sheet]) for sheet in named)
        if not named and sheets and table in SCHEMA:
            yield table, name, next(iter(sheets.values()))
    elif suffix not in CSV_SUFFIXES:
        raise InputError([InputProblem("This kind of file is not read. Use CSV, zip or an Excel workbook.", name)])
    elif table in SCHEMA:
        yield table, name, csv_grid(name, content)
    else:
        raise InputError([InputProblem(f"The name does not say which table this is. Use one of: {TABLE_NAMES}.", name)])


def _unzip(name: str, content: bytes) -> list[File]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {Path(member.filename): member for member in archive.infolist()}
            wanted = [members[path] for path in _case_files(list(members))]
            if sum(member.file_size for member in wanted) > MAX_UNPACKED_BYTES:
                message = f"The zip unpacks to more than {MAX_UNPACKED_BYTES >> 20} MB. Include only the case's tables."
                raise InputError([InputProblem(message, name)])
            return [(member.filename, archive.read(member)) for member in wanted]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        message = f"The zip cannot be opened ({error}). Pack it again, without a password."
        raise InputError([InputProblem(message, name)]) from error


def plain_name(name: str) -> str:
    """`Tool Group` and `tool-group` both become `tool_group`."""
    return re.sub(r"[\s_-]+", "_", name.strip().lower())


def grid_frame(source: str, grid: Grid, known: list[str]) -> pd.DataFrame:
    """Rows under a header. The header is the first row that names two known columns, so a title may stand above."""
    filled = [index for index, row in enumerate(grid) if any(row)]
    if not filled:
        return text_frame(known, [])
    top = next((index for index in filled if sum(plain_name(cell) in known for cell in grid[index]) > 1), filled[0])
    header = [plain_name(cell) if plain_name(cell) in known else cell for cell in grid[top]]
    rows = grid[top + 1 : filled[-1] + 1]
    problems = [
        InputProblem("This column appears twice. Remove or rename one.", source, top + 1, name)
        for name, count in Counter(header).items()
        if name in known and count > 1
    ]
    problems += [
        InputProblem("The row has more cells than the header. Put quotes around text with commas.", source, number)
        for number, row in enumerate(rows, top + 2)
        if any(row[len(header) :])
    ]
    if problems:
        raise InputError(problems)
    header = [name if name and header.count(name) == 1 else f"{name} ({n})".strip() for n, name in enumerate(header, 1)]
    return text_frame(header, [(row + [""] * len(header))[: len(header)] for row in rows], top + 2)
