"""Folders, zips, workbooks and CSV files as named grids of text, before anyone knows which table each is."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePath, PurePosixPath

import pandas as pd

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MEGABYTE, MOST_FILE_BYTES, MOST_FILES, MOST_UNPACKED_BYTES
from scheduler.model.wording import listed
from scheduler.reading.formats.cjs import CJS_SUFFIX, cjs_grids
from scheduler.reading.formats.csv_text import Grid, csv_grid, require_size, seems_cut_off
from scheduler.reading.formats.encodings import decode_all
from scheduler.reading.formats.excel import SIGNATURES, text_rows, workbook_grids
from scheduler.reading.formats.markup import is_markup, markup_grids
from scheduler.reading.formats.zips import open_zip, unpack
from scheduler.reading.recognition.headings import table_named
from scheduler.reading.recognition.spelling import LIKELY, OPEN, SURE

CSV_SUFFIXES = (".csv", ".tsv", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")

# These files are not read. They are still listed, so that the planner can be told if one may hold a table.
FOREIGN_SUFFIXES = (".xlsb", ".xml", ".json", ".parquet", ".dat", ".htm", ".html", ".numbers", ".pdf", ".gz", ".7z")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_ODD_SPACES = re.compile(" *[\u00a0\u2000-\u200a\u202f\u205f\u3000]\\s*")

TOP_CHARACTERS = 100_000

File = tuple[str, bytes]


@dataclass(frozen=True)
class Sheet:
    source: str
    title: str
    grid: Grid
    points: str = SURE
    hidden: bool = False
    warnings: tuple[str, ...] = ()
    seems_cut_off: bool = False
    long_text: tuple[str, str] | None = None  # all of a long history, and its delimiter. `grid` is then only its top


@dataclass(frozen=True)
class Sheets:
    sheets: list[Sheet]
    failures: dict[str, InputError]  # by file name
    notes: list[str]
    foreign: Collection[str] = ()  # the failures that are of a kind which is not read
    warnings: Collection[str] = ()


def files_at(path: Path) -> list[File]:
    try:
        paths = (
            [file for file in sorted(path.iterdir()) if _may_hold_tables(file) and file.is_file()]
            if path.is_dir()
            else [path]
        )
        _require_few(str(path), [file.stat().st_size for file in paths if not _is_foreign(file.name)])
        return [(file.name, b"" if path.is_dir() and _is_foreign(file.name) else _read(file)) for file in paths]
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
    suffixes = (*CSV_SUFFIXES, *WORKBOOK_SUFFIXES, *FOREIGN_SUFFIXES)
    return (path.suffix.lower() in suffixes or is_settings_file(path.name)) and not path.name.startswith((".", "~$"))


def is_settings_file(name: str) -> bool:
    """Whether the file is a `planner.toml`, also under a name that a browser gave it, such as `planner (1).toml`."""
    return bool(re.fullmatch(r"planner.*\.toml", PurePosixPath(name).name.lower()))


def _is_foreign(name: str) -> bool:
    return name.lower().endswith(FOREIGN_SUFFIXES)


def visible(grid: Grid) -> Grid:
    """Remove invisible characters from the cells, and unwrap the ="007" that keeps Excel from reading a number."""

    def shown(cell: str) -> str:
        cell = cell if cell.isascii() else _ODD_SPACES.sub(" ", _INVISIBLE.sub("", cell)).strip()
        return cell[2:-1] if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2 else cell

    return [[shown(cell) for cell in row] for row in grid]


def sheets_from_frames(frames: Mapping[str, pd.DataFrame]) -> Sheets:
    sheets = []
    for name, frame in frames.items():
        if not isinstance(frame, pd.DataFrame):
            raise InputError([InputProblem("This is not a pandas DataFrame.", str(name))])
        require_size(name, len(frame), frame.size)
        is_labelled = any(frame.index.names) or frame.index.inferred_type == "string"
        frame = (
            frame.reset_index(allow_duplicates=True)
            if is_labelled and not set(frame.index.names) <= set(frame.columns)
            else frame
        )
        rows = [list(frame.columns), *frame.astype(object).where(frame.notna(), "").to_numpy().tolist()]
        sheets.append(Sheet(name, name, visible(text_rows(rows))))
    return Sheets(sheets, {}, [])


def read_sheets(
    files: Iterable[File], encoding: str | None, is_history: Callable[[Sheet], bool] = lambda _: False
) -> Sheets:
    """Return the files' sheets. An unreadable file is listed as a failure, since it may not be part of the case."""
    sheets: list[Sheet] = []
    failures: dict[str, InputError] = {}
    csv_files: dict[str, bytes] = {}
    for name, content in unzipped(files):
        if is_settings_file(name):
            continue
        try:
            is_text = name.lower().endswith(CSV_SUFFIXES + WORKBOOK_SUFFIXES) and not content.startswith(SIGNATURES)
            if is_text:  # whatever its name says: many an .xls is really text
                csv_files[name if name not in csv_files else f"again/{name}"] = content
            else:
                sheets += _book_sheets(name, content)
        except InputError as error:
            failures[name] = error
    texts, notes, warnings = decode_all(csv_files, encoding)
    for name, text in texts.items():
        try:
            if isinstance(text, InputError):
                raise text
            if is_markup(text):
                sheets += _titled(name, markup_grids(name, text))
                continue
            top = _top_of(name, text)
            sheets.append(top if top and is_history(top) else _csv_sheet(name, text)[0])
        except InputError as error:
            failures[name] = error
    return Sheets(sheets, failures, notes, {name for name in failures if _is_foreign(name)}, warnings)


def _csv_sheet(name: str, text: str) -> tuple[Sheet, str]:
    """Return the sheet and its delimiter."""
    grid, delimiter = csv_grid(name, text)
    points, title = {",": SURE, ";": OPEN}.get(delimiter, LIKELY), PurePosixPath(name).stem
    return Sheet(name, title, visible(grid), points, seems_cut_off=seems_cut_off(text, grid)), delimiter


def _top_of(name: str, text: str) -> Sheet | None:
    """Return a sheet with only the top of a long CSV text, or None if the text is short or has no delimiter.

    If it turns out to be a history, pandas reads the rest, which is many times quicker.
    """
    end = text.find("\n", TOP_CHARACTERS)
    if end < 0:
        return None
    sheet, delimiter = _csv_sheet(name, text[: end + 1])
    return replace(sheet, long_text=(text, delimiter)) if delimiter in text[:end] else None


def unzipped(files: Iterable[File]) -> Iterator[File]:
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
    if not name.lower().endswith(CSV_SUFFIXES + WORKBOOK_SUFFIXES):
        raise InputError([InputProblem("This kind of file is not read. Use CSV, zip, xlsx, xls or ods.", name)])
    return _titled(name, *workbook_grids(name, content))


def _titled(
    name: str, every_grid: dict[str, Grid], hidden: Collection[str] = (), hidden_rows: Mapping[str, list[int]] = {}
) -> list[Sheet]:
    grids = {title: grid for title, grid in every_grid.items() if any(map(any, grid)) or table_named(title)}
    if {"Summary", "Dispatch list", "Margins"} <= grids.keys():
        raise InputError([InputProblem("This workbook is a plan, and not a case.", name)])
    stem = PurePosixPath(name).stem
    # A workbook with one sheet is usually named after its table, and the sheet is not.
    titles = {title: stem if len(grids) == 1 and not table_named(title) else title for title in grids}
    sheets = []
    for title, grid in grids.items():
        source = f"{name}, sheet {title}"
        rows = [str(row) for row in hidden_rows.get(title, ()) if row <= len(grid) and any(grid[row - 1])]
        doubt = f"{source}: a filter or the sheet hides row {listed(rows)}. Hidden rows are read too."
        sheets.append(Sheet(source, titles[title], visible(grid), SURE, title in hidden, (doubt,) if rows else ()))
    return sheets
