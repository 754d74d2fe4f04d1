"""Files to tables: which sheet is which table, and which heading which column. Whatever is left over is judged too."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath

import pandas as pd

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MOST_CELLS, MOST_COLUMNS
from scheduler.reading.building.meanings import columns_with_meaning
from scheduler.reading.formats.sheets import File, Sheet, Sheets, files_at, is_settings_file, read_sheets, unzipped
from scheduler.reading.history.files import is_history, read_log
from scheduler.reading.history.learning import completed
from scheduler.reading.history.log import KeptLog
from scheduler.reading.options import IGNORE, ReadOptions
from scheduler.reading.recognition.draft import Draft
from scheduler.reading.recognition.headings import (
    Header,
    find_header,
    hints_at,
    ignored_columns,
    is_plan,
    recognise,
    squeezed,
    table_named,
)
from scheduler.reading.recognition.layouts import FORMS
from scheduler.reading.recognition.spelling import Cells, normalise
from scheduler.reading.recognition.split_tables import Part, joined_tables
from scheduler.reading.recognition.unused import could_hold_a_rule, file_could_hold_a_rule
from scheduler.reading.schema import EVIDENCE, HISTORY, NAME, REQUIRED_TABLES, SCHEMA, STANDARDS_COLUMNS, columns_of
from scheduler.reading.settings_file import SETTINGS_FILE, options_from_toml
from scheduler.reading.tables import Remarks, Tables, text_frame

USUAL = ReadOptions()
OWNERS = {"lots": "lot", "routes": "route", "recipes": "recipe"}  # a name that is often given on a first row only
_OUTDATED = re.compile(r"(?<![a-z])(old|backup|bak|copy|archive|history|prev(ious)?|yesterday)(?![a-z])", re.I)
_WORKING_TIME = re.compile(r"shift|calendar|roster|working|uptime|availab|histor|log$|schicht|班次")
EMPTY = "it is empty, without even a header. If its export failed, repeat that. If it has no rows, give it its header."
_BEYOND = "\0"  # heads the cells that a row has more than the header


@dataclass(frozen=True)
class Candidate:
    """A sheet read as one table. Of several for a table, those with the lowest `rank` count first."""

    sheet: Sheet
    draft: Draft
    lacking: int
    rank: tuple[bool, int]


def read_tables(path: Path, options: ReadOptions = USUAL) -> Tables:
    """The tables in a folder, a zip or a workbook, with any that have to be derived from its history."""
    return completed(tables_from_files(case_files(path), options))


def case_files(path: Path) -> list[File]:
    """Return the files at the path, with the settings file that may lie beside a zip or a workbook."""
    beside = path.with_name(SETTINGS_FILE) if path.is_file() else None
    return [*(files_at(beside) if beside and beside.is_file() else []), *files_at(path)]


def tables_from_files(files: Iterable[File], options: ReadOptions = USUAL) -> Tables:
    """The tables in some files, each given as (name, content). They need not be a whole case."""
    files = list(files)
    options = with_settings_among(files, options)
    return tables_from_sheets(sheets_in(files, options), options)


def sheets_in(files: Iterable[File], options: ReadOptions) -> Sheets:
    return read_sheets(files, options.encoding, partial(holds_history, options=options))


def holds_history(sheet: Sheet, options: ReadOptions) -> bool:
    return is_history(sheet, _told(sheet, options), options)


def with_settings_among(files: list[File], options: ReadOptions) -> ReadOptions:
    """Return the options, with what they leave open taken from any settings file among the files."""
    for name, content in unzipped(files):
        if is_settings_file(name):
            options = options_from_toml(name, content).overruled_by(options)
    return options


def tables_from_sheets(found: Sheets, options: ReadOptions) -> Tables:
    remarks, problems = Remarks(list(found.notes), list(found.warnings)), list[InputProblem]()
    histories = [sheet for sheet in found.sheets if sheet.long_text or holds_history(sheet, options)]
    found = replace(found, sheets=[sheet for sheet in found.sheets if all(sheet is not each for each in histories)])
    chosen = choose_sheets(found.sheets, options)
    for name, error in found.failures.items():
        stem = PurePosixPath(name).stem
        if options.tables.get(file_key(stem)) == IGNORE:
            continue
        is_whole = bool(histories) or set(REQUIRED_TABLES) <= {each.draft.table for each in chosen}
        is_readable_kind = name not in found.foreign
        if (table_named(stem) and is_readable_kind) or (not is_whole and (is_readable_kind or not chosen)):
            problems += error.problems
        elif file_could_hold_a_rule(name):
            remarks.warnings.append(f"{error} It was not used.")
        elif name not in found.foreign:
            remarks.notes.append(f"{error} It was not used.")
    if not (problems or chosen or histories):
        problems.append(InputProblem(f"No table was recognised. Name the files or sheets {', '.join(SCHEMA)}."))
    frames, order = frames_of([(each.sheet, each.draft) for each in chosen], options, problems, remarks)
    parts = [
        Part(each.draft.table, each.sheet.source, frame, each.draft.numbers, each.rank)
        for each, frame in zip(chosen, frames, strict=True)
    ]
    tables = joined_tables(parts, remarks)
    has_plan = any(is_plan(sheet.grid) for sheet in found.sheets)
    for sheet in found.sheets:
        if all(sheet is not each.sheet for each in chosen):
            harmless = (
                _is_output(sheet, has_plan) or _told(sheet, options) == IGNORE or not could_hold_a_rule(sheet, tables)
            )
            if not any(map(any, sheet.grid)) and _told(sheet, options) != IGNORE:
                remarks.warnings.append(f"{sheet.source}: {EMPTY}")
                continue
            advice = "" if harmless else ", but may hold a rule. Say which table it is, name it after one, or remove it"
            (remarks.notes if harmless else remarks.warnings).append(f"{sheet.source}: not used{advice}.")
    remarks.notes += [f"{s.source}: read as the {HISTORY}." for s in histories if squeezed(s.title) != HISTORY]
    history = KeptLog(partial(read_log, histories, options)) if histories else None
    notes, warnings = tuple(remarks.notes), tuple(remarks.warnings)
    return replace(tables, notes=notes, warnings=warnings, options=options, date_order=order, history=history)


def file_key(title: str) -> str:
    """Return the title without dates or long numbers, so that an answer about today's export holds for tomorrow's."""
    return squeezed(re.sub(r"\d{4,}|\d+(?:[-_.]\d+)+", "", title)) or squeezed(title)


def _told(sheet: Sheet, options: ReadOptions) -> str | None:
    keys = file_key(sheet.title), file_key(sheet.source)
    return next((table for name, table in options.tables.items() if file_key(name) in keys), None)


def _is_output(sheet: Sheet, has_plan: bool) -> bool:
    header = sheet.grid[0] if sheet.grid else []
    is_maintenance = sheet.title == "maintenance" and header == ["tool", "start", "end", "reason"]
    is_list = sheet.title in ("left_out", "short_runs", "convergence")
    is_evidence = header == STANDARDS_COLUMNS
    return is_plan(sheet.grid) or is_evidence or (has_plan and (is_maintenance or is_list))


def choose_sheets(sheets: list[Sheet], options: ReadOptions) -> list[Candidate]:
    """Return the sheets to read, each as its table. Those that are named after a table come first.

    Other sheets with all required columns join them. A hidden, empty or partial one is used only for lack of a better.
    """
    candidates: dict[str, list[Candidate]] = {table: [] for table in SCHEMA}
    has_plan = any(is_plan(sheet.grid) for sheet in sheets)
    for sheet in sheets:
        if (width := max(map(len, sheet.grid), default=0)) > MOST_COLUMNS:
            message = (
                f"It has {width:,} columns, and the most is {MOST_COLUMNS:,}. Check its delimiter and line breaks."
            )
            raise InputError([InputProblem(message, sheet.source)])
        table = _told(sheet, options) or table_named(sheet.title)
        if table in (IGNORE, HISTORY) or (not table and _is_output(sheet, has_plan)):
            continue
        header = (
            find_header(sheet.grid, table, options.columns)
            if table
            else recognise(sheet.title, sheet.grid, options.columns)
        )
        if header is None:
            continue
        draft = draft_of(sheet, header, options)
        found = Header(draft.table, header.row, draft.matches())
        if not table and draft.table == "downtime" and not hints_at(sheet.title, "downtime"):
            if any(_WORKING_TIME.search(squeezed(text)) for text in (sheet.title, *draft.headings)):
                continue  # a shift has a tool, a start and an end too
            if draft.position("reason") is None and not any(hints_at(text, "downtime") for text in draft.headings):
                draft.warn("nothing says that it is downtime, but it is read as that. Say which table it is")
        is_likely = found.required_found > 0 and (draft.table in REQUIRED_TABLES or hints_at(sheet.title, draft.table))
        if table or not found.lacking or (is_likely and found.required_found + hints_at(sheet.title, draft.table) > 1):
            outdated = not table and _OUTDATED.search(sheet.title)
            last_resort = bool(sheet.hidden or outdated or not any(map(any, draft.rows)))
            candidates[draft.table].append(
                Candidate(sheet, draft, found.lacking, (last_resort, 0 if table else 1 + found.lacking))
            )
    chosen = []
    for own in filter(None, candidates.values()):
        first, *others = sorted(own, key=lambda each: each.rank)
        chosen += [first, *(each for each in others if each.rank[1] <= 1 and not (each.rank[0] or first.lacking))]
    return chosen


def draft_of(sheet: Sheet, header: Header, options: ReadOptions) -> Draft:
    grid = sheet.grid[: max((index + 1 for index, row in enumerate(sheet.grid) if any(row)), default=0)]
    headings = grid[header.row] if grid else [column.name for column in columns_of(header.table)]
    width, rows = max(len(row) for row in (headings, *grid[header.row :])), grid[header.row + 1 :]
    if width * len(rows) > MOST_CELLS:
        raise InputError([InputProblem(f"A table can have {MOST_CELLS:,} cells at most.", sheet.source)])
    padded = [row + [""] * (width - len(row)) for row in (headings, *rows)]
    numbers, above = list(range(header.row + 2, len(grid) + 1)), [list(row) for row in grid[: header.row]]
    draft = Draft(sheet.source, header.table, padded[0], padded[1:], numbers, above, options.columns, Remarks())
    draft.headings[len(headings) :] = [_BEYOND] * (width - len(headings))
    for form in FORMS:
        form(draft)
    return draft


def frames_of(
    sheets: Iterable[tuple[Sheet, Draft]], options: ReadOptions, problems: list[InputProblem], remarks: Remarks
) -> tuple[list[pd.DataFrame], str | None]:
    """Return each draft as a frame with our column names and spelling, and the order of the dates' parts.

    Raises `InputError` if there are `problems`, including those that were passed in.
    """
    frames, typed = [], []
    for sheet, draft in sheets:
        frames.append(frame := _frame(draft, problems))
        if sheet.seems_cut_off and draft.rows and any(draft.rows[-1]):  # a footer's row is empty by now
            message = "The file breaks off in this row. Export it again. If it is whole, end it with a line break."
            problems.append(InputProblem(message, sheet.source, len(sheet.grid)))
        remarks.notes += [*_describe(sheet, draft, frame, options), *draft.remarks.notes]
        if not any(map(any, sheet.grid)):
            remarks.warnings.append(f"{sheet.source}: {EMPTY}")
        elif not draft.matches() and not any(map(any, draft.rows)):
            remarks.warnings.append(f"{sheet.source}: its only line is no header that is known, so nothing was read.")
        remarks.warnings += [*sheet.warnings, *draft.remarks.warnings]
        if (owner := OWNERS.get(draft.table)) and _fill_names(frame, owner):
            remarks.notes.append(f"{sheet.source}: a row without a {owner} name belongs to the {owner} above it.")
        kinds = {column.name: column.kind for column in columns_of(draft.table)}
        typed += [
            Cells(sheet.source, frame, match.column, kinds[match.column], match.unit, sheet.points, draft.numbers)
            for match in draft.matches().values()
            if kinds[match.column] != NAME
        ]
    if problems:
        raise InputError(problems)
    return frames, normalise(typed, options, remarks)


def _frame(draft: Draft, problems: list[InputProblem]) -> pd.DataFrame:
    names, matches, first_row = dict[str, int](), draft.matches(), len(draft.above) + 2
    told = {
        squeezed(heading.removeprefix(f"{draft.table}:")) for heading, name in draft.mapped.items() if name == IGNORE
    }
    for position, heading in enumerate(draft.headings):
        match, is_filled = matches.get(position), any(row[position] for row in draft.rows)
        unread_name = f"{heading} (ignored)" if squeezed(heading) in told else heading
        name = match.column if match else unread_name
        if heading == _BEYOND:
            message = "The row has more cells than the header. Put quotes around text or numbers with commas."
            problems += [
                InputProblem(message, draft.source, n)
                for n, row in zip(draft.numbers, draft.rows, strict=True)
                if row[position]
            ]
            continue
        if match and name == "state" and name in names:  # `meanings` reads all that tell of a state
            name, match = heading, None
        if match and name in names:
            both = f"“{draft.headings[names[name]]}” and “{heading}”"
            message = f"{both} both seem to be this column. Remove or rename one."
            problems.append(InputProblem(message, draft.source, first_row - 1, name))
        outranked = not match and name in ("_index", *(m.column for m in matches.values()))  # Streamlit uses _index
        if name or is_filled:
            if name in names or outranked or not name:
                name = f"{name} (column {position + 1})".strip()
            names[name] = position
    problems[:] = dict.fromkeys(problems)
    return text_frame(list(names), [[row[at] for at in names.values()] for row in draft.rows], first_row)


def _describe(sheet: Sheet, draft: Draft, frame: pd.DataFrame, options: ReadOptions) -> list[str]:
    """Return a note on how the sheet and its columns were read, or none if that is obvious."""
    notes = [] if table_named(sheet.title) or draft.table not in SCHEMA else [f"read as the {draft.table} table"]
    notes += [
        f"“{draft.headings[at]}” is {match.column}"
        for at, match in draft.matches().items()
        if squeezed(draft.headings[at]) != squeezed(match.column) and draft.headings[at] not in frame.columns
    ]
    understood = [
        name
        for name in columns_with_meaning(draft.table, frame, options)
        if name in ignored_columns(draft.table, frame)
    ]
    if understood:
        notes.append("the words in " + ", ".join(f"“{name}”" for name in understood) + " count")
    known = [*understood, EVIDENCE]
    if ignored := [name for name in ignored_columns(draft.table, frame) if name not in known]:
        notes.append("ignored " + ", ".join(f"“{name}”" for name in ignored[:20]))
    return [f"{sheet.source}: {'; '.join(notes)}."] if notes else []


def _fill_names(frame: pd.DataFrame, owner: str) -> bool:
    detail = "tool" if owner == "recipe" else "step"
    if not {owner, detail, "recipe"} <= set(frame.columns):
        return False
    filled = frame[owner].mask(frame[owner] == "").ffill().fillna("")
    is_wip_row = (frame["recipe"] == "") & (frame.get("route", "") != "") & (owner == "lot")
    filled = filled.where((frame[detail] != "") & ~is_wip_row, frame[owner])
    changed = bool((filled != frame[owner]).any())
    frame[owner] = filled
    return changed
