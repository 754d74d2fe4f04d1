"""Which sheets are a history, and their rows as one `RunLog`."""

import io
from collections import Counter
from dataclasses import replace

import pandas as pd

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MOST_HISTORY_ROWS
from scheduler.model.lot import FULL_LOT
from scheduler.model.wording import listed
from scheduler.reading.cells import missing_columns, parse_number
from scheduler.reading.dates import is_time_of_day
from scheduler.reading.formats.sheets import Sheet, visible
from scheduler.reading.history.events import runs_from_events
from scheduler.reading.history.log import NAMES, RunLog
from scheduler.reading.history.tidying import tidied
from scheduler.reading.history.times import TimeReader
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.headings import Header, find_header, hints_at, match_headings, squeezed, table_named
from scheduler.reading.recognition.spelling import NULLS
from scheduler.reading.schema import HISTORY, required_columns

TIMES = ["track_in", "track_out", "arrival", "time"]
NUMBERS = {"wafers": FULL_LOT, "weight": 1.0, "priority": 1.0}  # with the value of an empty cell
FEWEST_UNNAMED_ROWS = 50


def is_history(sheet: Sheet, told: str | None, options: ReadOptions) -> bool:
    """Whether the sheet is a history. `told` is the table that the planner has said it is, if any."""
    if told or squeezed(sheet.title) == HISTORY:
        return told in (None, HISTORY)
    header = find_header(sheet.grid, HISTORY, options.columns)
    if header.lacking or table_named(sheet.title):
        return False
    found = {match.column: at for at, match in header.matches.items()}
    if "track_in" not in found or hints_at(sheet.title, HISTORY):
        return True
    # A WIP report may have the same columns. But it has a state, or a row per lot, or steps that have yet to start.
    in_a_report = {match.column for match in match_headings(sheet.grid[header.row], "lots", options.columns).values()}
    is_plan = "batch" in map(squeezed, sheet.grid[header.row])
    if "state" in in_a_report or is_plan or len(sheet.grid) < FEWEST_UNNAMED_ROWS:
        return False
    cells = _cells(sheet, header)
    return len(cells) > 1.5 * cells["lot"].nunique() and (cells["track_in"] != "").mean() > 0.95


def read_log(sheets: list[Sheet], options: ReadOptions) -> RunLog:
    """Read the sheets, which may overlap in time, as one history. Raises `InputError` if they are not usable."""
    source, passed_over, parts = listed([sheet.source for sheet in sheets], 3), Counter[str](), []
    _require_few_rows(source, sum(s.long_text[0].count("\n") if s.long_text else len(s.grid) for s in sheets))
    times = TimeReader(options)
    for sheet in sheets:
        header = find_header(sheet.grid, HISTORY, options.columns)
        rows = _typed(sheet, header, _cells(sheet, header), times, passed_over)
        parts.append(rows if "track_in" in rows else runs_from_events(rows, sheet.source, passed_over))
    runs = pd.concat(parts, ignore_index=True).reindex(columns=[*NAMES, *TIMES[:3], *NUMBERS, "is_timed"])
    for name in NAMES:
        runs[name] = runs[name].astype("str").fillna("").astype("category")
    is_whole = (runs[["lot", "step", "tool"]] != "").all(axis="columns") & runs["track_in"].notna()
    passed_over["no lot, step, tool or track-in"] += int((~is_whole).sum())
    runs = runs[is_whole].fillna(NUMBERS)
    if not (runs["track_out"] > runs["track_in"]).any():
        message = "No row has a lot, a step, a tool, a track-in and a later track-out. Check its columns."
        raise InputError([InputProblem(message, source)])
    first = float(runs["track_in"].min())
    runs[TIMES[:3]] = ((runs[TIMES[:3]] - first) * 60).round() / 60
    runs, start = tidied(runs, passed_over), times.date_at(first)
    return RunLog(runs, source, start, dict(+passed_over), 0.0 if start else -first)


def _require_few_rows(source: str, rows: int) -> None:
    if rows > MOST_HISTORY_ROWS + 100:
        message = f"It has {rows:,} rows, and the most is {MOST_HISTORY_ROWS:,}. Export a shorter period."
        raise InputError([InputProblem(message, source)])


def _cells(sheet: Sheet, header: Header) -> pd.DataFrame:
    """The known columns as text, by row number."""
    headings = sheet.grid[header.row] if sheet.grid else []
    names = [header.matches[at].column if at in header.matches else text for at, text in enumerate(headings)]
    if missing := missing_columns(sheet.source, pd.DataFrame(columns=names), required_columns(HISTORY, names)):
        raise InputError(missing)
    rows = _body(sheet, header.row + 1, len(headings))
    cells = pd.DataFrame(index=rows.index)
    for at, name in enumerate(names):
        if (at in header.matches or name == "estimated") and name not in cells:
            cells[name] = rows[at]
            if name in TIMES:
                cells[name] = _with_its_other_half(rows, at, [squeezed(text) for text in headings])
    return cells[(rows != "").any(axis="columns")]


def _body(sheet: Sheet, first: int, width: int) -> pd.DataFrame:
    if sheet.long_text is None:
        padded = [row[:width] + [""] * (width - len(row)) for row in sheet.grid[first:]]
        rows = pd.DataFrame(padded, columns=range(width), dtype=str)
    else:
        text, delimiter = sheet.long_text
        how = {"names": range(width), "usecols": range(width), "keep_default_na": False, "skip_blank_lines": False}
        try:
            rows = pd.read_csv(io.BytesIO(text.encode()), sep=delimiter, skiprows=first, dtype=str, **how)
        except pd.errors.ParserError as error:
            message = f"This is not readable as CSV ({error}). Look for a quote that is never closed."
            raise InputError([InputProblem(message, sheet.source)]) from error
    rows.index += first + 1
    return rows.astype(str).fillna("").apply(lambda column: column.str.strip())


def _with_its_other_half(rows: pd.DataFrame, at: int, headings: list[str]) -> pd.Series:
    """Return column `at`, joined with its neighbour if one holds the dates and the other the times of day."""

    def holds_clocks(place: int) -> bool:
        filled = rows[place].head(200)[lambda cells: cells != ""] if place in rows else []
        return len(filled) > 0 and all(map(is_time_of_day, filled))

    if holds_clocks(at) and at and "date" in headings[at - 1]:
        return (rows[at - 1] + " " + rows[at]).str.strip()
    if "date" in headings[at] and holds_clocks(at + 1):
        return (rows[at] + " " + rows[at + 1]).str.strip()
    return rows[at]


def _typed(
    sheet: Sheet, header: Header, cells: pd.DataFrame, times: TimeReader, passed_over: Counter[str]
) -> pd.DataFrame:
    rows = pd.DataFrame({"is_timed": cells["estimated"] == "" if "estimated" in cells else True}, cells.index)
    for name in cells.columns.intersection([*NAMES, "event"]):
        rows[name] = _by_distinct_text(cells[name], _name).astype(str)
    for name in cells.columns.intersection(list(NUMBERS)):
        rows[name] = _by_distinct_text(cells[name], _amount).astype(float)
    units = {match.column: match.unit for match in header.matches.values()}
    moments = times.read(replace(sheet, grid=[], long_text=None), cells[cells.columns.intersection(TIMES)], units)
    is_unreadable = moments.unreadable.drop(columns="arrival", errors="ignore").any(axis="columns")
    passed_over["a time that cannot be read"] += int(is_unreadable.sum())
    return pd.concat([rows, moments.minutes], axis="columns")[~is_unreadable]


def _by_distinct_text(column: pd.Series, convert: object) -> pd.Series:
    codes, texts = pd.factorize(column)
    return pd.Series(texts.map(convert).take(codes), column.index)


def _name(text: str) -> str:
    return "" if text.lower() in NULLS else visible([[text]])[0][0]


def _amount(text: str) -> float | None:
    number = parse_number(text.replace(",", "."))
    return number if number and 0 < number < 1e6 else None
