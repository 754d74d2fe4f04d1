"""Files to tables: which sheet is which table, which heading which column, and notes on how they were understood."""

from collections.abc import Iterable
from pathlib import Path, PurePosixPath

import pandas as pd

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MOST_CELLS
from scheduler.reading.headings import Header, columns_of, find_header, hints_at, recognise, squeezed, table_named
from scheduler.reading.normalise import Cells, normalise
from scheduler.reading.options import ReadOptions
from scheduler.reading.sources import File, Sheet, files_at, read_sheets
from scheduler.reading.tables import NAME, REQUIRED_TABLES, SCHEMA, Tables, text_frame

USUAL = ReadOptions()
OWNERS = {"lots": "lot", "routes": "route"}  # of a table's steps


def read_tables(path: Path, options: ReadOptions = USUAL) -> Tables:
    """The tables in a folder, a zip or a workbook."""
    return tables_from_files(files_at(path), options)


def tables_from_files(files: Iterable[File], options: ReadOptions = USUAL) -> Tables:
    """The tables in some files, each given as (name, content). They need not be a whole case."""
    found = read_sheets(files, options.encoding)
    chosen, problems = _choose_sheets(found.sheets, options)
    unused = [
        f"{sheet.source}: not used." for sheet in found.sheets if all(sheet is not used for used, _ in chosen.values())
    ]
    for name, error in found.failures.items():
        if table_named(PurePosixPath(name).stem) or not set(REQUIRED_TABLES) <= set(chosen):
            problems += error.problems
        else:
            unused.append(f"{error} It was not used.")
    if not problems and not chosen:
        problems.append(InputProblem(f"No table was recognised. Name the files or sheets {', '.join(SCHEMA)}."))
    frames, notes = frames_of(chosen.values(), options, problems)
    sources = {table: sheet.source for table, (sheet, _) in chosen.items()}
    return Tables(dict(zip(chosen, frames, strict=True)), sources, (*found.notes, *notes, *unused))


def _choose_sheets(
    sheets: list[Sheet], options: ReadOptions
) -> tuple[dict[str, tuple[Sheet, Header]], list[InputProblem]]:
    """Sheets named after a table come first. Others fill the gaps, whole ones before those that lack a column."""
    candidates: dict[str, list[tuple[tuple[bool, int], Sheet, Header]]] = {}
    for sheet in sheets:
        table = table_named(sheet.title)
        header = (
            find_header(sheet.grid, table, options.columns)
            if table
            else recognise(sheet.title, sheet.grid, options.columns)
        )
        if header is None:
            continue
        lacking = header.lacking
        if not lacking or header.table in REQUIRED_TABLES or hints_at(sheet.title, header.table):
            last_resort = sheet.hidden or not any(map(any, sheet.grid[header.row + 1 :]))
            candidates.setdefault(header.table, []).append(((last_resort, 0 if table else 1 + lacking), sheet, header))
    chosen, problems = {}, []
    for table in filter(candidates.__contains__, SCHEMA):
        (rank, sheet, header), *others = sorted(candidates[table], key=lambda candidate: candidate[0])
        chosen[table] = sheet, header
        message = f"The {table} table was given twice, here and in {sheet.source}. Keep one."
        problems += [InputProblem(message, other.source) for other_rank, other, _ in others if other_rank == rank]
    return chosen, problems


def frames_of(
    sheets: Iterable[tuple[Sheet, Header]], options: ReadOptions, problems: list[InputProblem]
) -> tuple[list[pd.DataFrame], list[str]]:
    """Each sheet's rows under the usual column names, in the usual spelling. Raises any `problems`, old or new."""
    frames, notes, typed = [], [], []
    for sheet, header in sheets:
        frames.append(frame := _frame(sheet, header, problems))
        notes += _describe(sheet, header, frame)
        if (owner := OWNERS.get(header.table)) and _fill_names(frame, owner):
            notes.append(f"{sheet.source}: a step without a {owner} name belongs to the {owner} above it.")
        kinds = {column.name: column.kind for column in columns_of(header.table)}
        typed += [
            Cells(sheet.source, frame, match.column, kinds[match.column], match.minutes_per_unit, sheet.points)
            for match in header.matches.values()
            if kinds[match.column] != NAME
        ]
    if problems:
        raise InputError(problems)
    return frames, notes + normalise(typed, options)


def _frame(sheet: Sheet, header: Header, problems: list[InputProblem]) -> pd.DataFrame:
    last = max((index for index, row in enumerate(sheet.grid) if any(row)), default=None)
    if last is None:
        return text_frame([column.name for column in columns_of(header.table)], [])
    headings, rows, first_row = sheet.grid[header.row], sheet.grid[header.row + 1 : last + 1], header.row + 2
    if len(headings) * len(rows) > MOST_CELLS:
        raise InputError([InputProblem(f"A table can have {MOST_CELLS:,} cells at most.", sheet.source)])
    names: dict[str, int] = {}
    for position, heading in enumerate(headings):
        match = header.matches.get(position)
        name = match.column if match else heading
        if match and name in names:
            message = f"“{headings[names[name]]}” and “{heading}” both seem to be this column. Remove or rename one."
            problems.append(InputProblem(message, sheet.source, header.row + 1, name))
        outranked = not match and name in ("_index", *(m.column for m in header.matches.values()))  # Streamlit's own
        if name or any(row[position : position + 1] != [""] for row in rows if len(row) > position):
            names[f"{name} (column {position + 1})".strip() if name in names or outranked or not name else name] = (
                position
            )
    message = "The row has more cells than the header. Put quotes around text or numbers with commas."
    problems += [
        InputProblem(message, sheet.source, n) for n, row in enumerate(rows, first_row) if any(row[len(headings) :])
    ]
    # Exports that were joined repeat their header.
    cells = [[row[at] if at < len(row) and row != headings else "" for at in names.values()] for row in rows]
    return text_frame(list(names), cells, first_row)


def _describe(sheet: Sheet, header: Header, frame: pd.DataFrame) -> list[str]:
    """Only what is not obvious."""
    notes = (
        []
        if table_named(sheet.title) or header.table not in SCHEMA
        else [f"read as the {header.table} table, by its columns"]
    )
    headings = {position: sheet.grid[header.row][position] for position in header.matches}
    notes += [
        f"“{headings[at]}” is {m.column}"
        for at, m in header.matches.items()
        if squeezed(headings[at]) != squeezed(m.column)
    ]
    if ignored := ignored_columns(header.table, frame):
        notes.append("ignored " + ", ".join(f"“{name}”" for name in ignored[:20]))
    return [f"{sheet.source}: {'; '.join(notes)}."] if notes else []


def _fill_names(frame: pd.DataFrame, owner: str) -> bool:
    if not {owner, "step", "recipe"} <= set(frame.columns):
        return False
    filled = frame[owner].mask(frame[owner] == "").ffill().fillna("")
    is_wip_row = (frame["recipe"] == "") & (frame.get("route", "") != "")
    filled = filled.where((frame["step"] != "") & ~is_wip_row, frame[owner])
    changed = bool((filled != frame[owner]).any())
    frame[owner] = filled
    return changed


def ignored_columns(table: str, frame: pd.DataFrame) -> list[str]:
    known = {column.name for column in columns_of(table)}
    return [name for name in frame.columns if name not in known]
