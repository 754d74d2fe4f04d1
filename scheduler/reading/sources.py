"""Folders, zips, workbooks and CSV files as named grids of text, before anyone knows which table each is."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MEGABYTE, MOST_FILE_BYTES, MOST_FILES, MOST_UNPACKED_BYTES
from scheduler.reading.cjs import CJS_SUFFIX, cjs_grids
from scheduler.reading.csv_text import Grid, csv_grid
from scheduler.reading.encodings import decode_all
from scheduler.reading.excel import workbook_grids
from scheduler.reading.headings import table_named
from scheduler.reading.normalise import LIKELY, OPEN, SURE
from scheduler.reading.zips import open_zip, unpack

CSV_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")

File = tuple[str, bytes]


@dataclass(frozen=True)
class Sheet:
    source: str
    title: str
    grid: Grid
    points: str = SURE
    hidden: bool = False


@dataclass(frozen=True)
class Sheets:
    sheets: list[Sheet]
    failures: dict[str, InputError]  # by file name
    notes: list[str]


def files_at(path: Path) -> list[File]:
    try:
        paths = (
            [file for file in sorted(path.iterdir()) if _may_hold_tables(file) and file.is_file()]
            if path.is_dir()
            else [path]
        )
        _require_few(str(path), [file.stat().st_size for file in paths])
        return [(file.name, _read(file)) for file in paths]
    except OSError as error:
        problem = InputProblem(f"Cannot be read: {error.strerror}. Check the path.", str(error.filename or path))
        raise InputError([problem]) from error


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        content = file.read(MOST_FILE_BYTES + 1)
    if len(content) > MOST_FILE_BYTES:
        raise InputError(
            [InputProblem(f"It is over {MOST_FILE_BYTES // MEGABYTE} MB. Keep only what is needed.", path.name)]
        )
    return content


def _require_few(name: str, sizes: list[int]) -> None:
    if len(sizes) > MOST_FILES or sum(sizes) > MOST_UNPACKED_BYTES:
        limits = f"{MOST_FILES} files or {MOST_UNPACKED_BYTES // MEGABYTE} MB"
        raise InputError([InputProblem(f"It holds over {limits}. Keep only the case's tables in it.", name)])


def _may_hold_tables(path: PurePath) -> bool:
    return path.suffix.lower() in CSV_SUFFIXES + WORKBOOK_SUFFIXES and not path.name.startswith((".", "~$"))


def read_sheets(files: Iterable[File], encoding: str | None) -> Sheets:
    """A file that cannot be read is set down as a failure, since it may not be part of the case at all."""
    sheets: list[Sheet] = []
    failures: dict[str, InputError] = {}
    csv_files: dict[str, bytes] = {}
    for name, content in _unzipped(files):
        try:
            if name.lower().endswith(CSV_SUFFIXES):
                csv_files[name if name not in csv_files else f"again/{name}"] = content
            else:
                sheets += _book_sheets(name, content)
        except InputError as error:
            failures[name] = error
    texts, notes = decode_all(csv_files, encoding)
    for name, text in texts.items():
        try:
            if isinstance(text, InputError):
                raise text
            grid, delimiter = csv_grid(name, text)
            sheets.append(Sheet(name, PurePosixPath(name).stem, grid, {",": SURE, ";": OPEN}.get(delimiter, LIKELY)))
        except InputError as error:
            failures[name] = error
    return Sheets(sheets, failures, notes)


def _unzipped(files: Iterable[File]) -> Iterator[File]:
    for name, content in files:
        if not name.lower().endswith(".zip"):
            yield name, content
            continue
        with open_zip(name, content) as archive:
            members = [member for member in archive.infolist() if _may_hold_tables(PurePosixPath(member.filename))]
            _require_few(name, [member.file_size for member in members])
            unpacked = [(member.filename.replace("\\", "/"), unpack(archive, member)) for member in members]
        yield from unpacked


def _book_sheets(name: str, content: bytes) -> list[Sheet]:
    if name.endswith(CJS_SUFFIX):
        return [Sheet(f"{name}, {table}", table, grid) for table, grid in cjs_grids(name, content).items()]
    if not name.lower().endswith(WORKBOOK_SUFFIXES):
        raise InputError([InputProblem("This kind of file is not read. Use CSV, zip, xlsx, xls or ods.", name)])
    every_grid, hidden = workbook_grids(name, content)
    grids = {title: grid for title, grid in every_grid.items() if any(map(any, grid)) or table_named(title)}
    if {"Summary", "Dispatch list", "Margins"} <= grids.keys():
        raise InputError([InputProblem("This workbook is a plan, and not a case.", name)])
    stem = PurePosixPath(name).stem
    # A workbook with one sheet is usually named after its table, and the sheet is not.
    titles = {title: stem if len(grids) == 1 and not table_named(title) else title for title in grids}
    return [
        Sheet(f"{name}, sheet {title}", titles[title], grid, SURE, title in hidden) for title, grid in grids.items()
    ]
