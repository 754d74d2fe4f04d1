"""Judges what was not used: a file, a sheet or a column is plainly irrelevant, or it gets a warning."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath
from typing import NamedTuple

from scheduler.reading.cells import NO, UNIT_MINUTES, YES, parse_duration, parse_number
from scheduler.reading.dates import date_parts
from scheduler.reading.formats.sheets import CSV_SUFFIXES, WORKBOOK_SUFFIXES, Sheet
from scheduler.reading.recognition.headings import hints_at, ignored_columns, resembles, split_unit, squeezed
from scheduler.reading.recognition.spelling import PLACEHOLDERS
from scheduler.reading.schema import SCHEMA
from scheduler.reading.tables import Tables

DATES, SPANS, NUMBERS, FLAGS, WORDS = "dates", "spans", "numbers", "flags", "words"
SAMPLE_CELLS = 300
MOST_WORDS = 12
_REMARKS = re.compile(r"comment|remark|note|descr|^(creat|updat|modif|chang|export)ed")
# What tells of the record and not of the work.
_CLERICAL = re.compile(
    r"creat|updat|modif|changed|export|extract|print|report|stamp|snapshot|asof|load(ed)?(at|on|date)|install|purchas"
    r"|warrant|built|revis|version|calibrat|^last|comment|remark|note|ignored"
)
_RULE_WORDS = re.compile(
    r"qtl|cqt|queue|qtim|limit|hold|setup|changeover|down|outage|maint|qualif|inhibit|constraint|restrict"
)
_TIMED = r"time|dur|wait|limit|delay|lag|window|clock|max|min|hour|hrs|zeit|时间|時間"


class Suspect(NamedTuple):
    """An unused column with such a heading and such cells may be meant as the rule, if the table lacks that."""

    tables: tuple[str, ...]
    rule: str
    heading: str
    kinds: tuple[str, ...]


STEPS = "lots", "routes"
SUSPECTS = (
    Suspect(
        STEPS,
        "start_by",
        r"expir|deadline|latest|muststart|remaining|timeleft|(qtl|qtime|cqt).*(end|due)",
        (DATES, SPANS, NUMBERS),
    ),
    Suspect(STEPS, "qtl", _TIMED, (NUMBERS,)),
    Suspect(STEPS, "qtl", "", (SPANS,)),
    Suspect(STEPS, "transfer", r"transp|transf|travel|move|cool", (SPANS, NUMBERS)),
    Suspect(("lots",), "arrival", "", (DATES,)),
    Suspect(("lots",), "arrival", r"arriv|ready|releas|avail", (NUMBERS, SPANS)),
    Suspect(("lots",), "due", r"due|need|commit|promis|target|deliver|ship", (DATES, NUMBERS)),
    Suspect(("lots",), "state", r"hold|block|stat|scrap", (FLAGS, WORDS, DATES)),
    Suspect(("tools",), "available_at", "", (DATES, SPANS)),
    Suspect(("tools",), "available_at", r"avail|free|busy|ready|until", (NUMBERS,)),
    Suspect(("tools",), "state", r"stat|down|avail|e10|mode$", (FLAGS, WORDS)),
    Suspect(
        ("tools", "recipes"),
        "",
        r"setup|changeover|pm|maint|qtl|cqt|qtim|queue|wait|minbatch|minlot|minload",
        (NUMBERS, SPANS, DATES),
    ),
    Suspect(("recipes",), "", r"capacity|batchsize|maxbatch|maxlot|expir|valid(to|until)", (NUMBERS, DATES)),
    Suspect(("recipes", "setups", "downtime"), "", r"stat|cancel|activ|allow|approv|releas", (FLAGS,)),
    Suspect(("setups",), "", r"^(tool|eq|machine)", (WORDS, NUMBERS)),
)


def kind_of(heading: str, cells: Iterable[str]) -> str | None:
    """None for a column with nothing in it."""
    filled = [cell for cell in dict.fromkeys(cells) if cell and cell.lower() not in PLACEHOLDERS][:SAMPLE_CELLS]
    if not filled or all(
        cell.lower() in YES | NO or cell.lower().startswith(("cancel", "inactiv", "activ")) for cell in filled
    ):
        return FLAGS if filled else None
    tests: list[tuple[str, Callable[[str], object]]] = [
        (DATES, date_parts),
        (
            SPANS if split_unit(heading)[1] in UNIT_MINUTES else NUMBERS,
            lambda cell: parse_number(cell.replace(",", ".")),
        ),
        (SPANS, parse_duration),
    ]
    return next((kind for kind, read in tests if sum(read(c) is not None for c in filled) > 0.8 * len(filled)), WORDS)


def unused_columns(tables: Tables) -> Iterator[str]:
    for table, frame in tables.frames.items():
        for heading in ignored_columns(table, frame):
            kind, word = kind_of(heading, frame[heading]), squeezed(heading)
            if kind is None or heading.endswith("(ignored)") or not heading.isprintable():
                continue
            meant = [resembles(heading, table)] * (resembles(heading, table) is not None)
            meant += [
                suspect.rule
                for suspect in SUSPECTS
                if table in suspect.tables
                and kind in suspect.kinds
                and re.search(suspect.heading, word)
                and not _CLERICAL.search(word)
            ]
            meant += ["qtl"] * (table in STEPS and kind == NUMBERS and _only_between_steps(tables, table, heading))
            absent = [rule for rule in meant if not rule or not any(tables.column(table, rule))]
            has_qtls = any(tables.column("routes", "qtl")) or any(tables.column("qtls", "qtl"))
            if absent and not (absent[0] == "qtl" and has_qtls):
                effect = ", so these lots have no queue time limits" * (absent[0] == "qtl")
                advice = f"If it holds {absent[0]}, map or rename it." if absent[0] else "It looks like a rule."
                yield f"{tables.source(table)}: the column “{heading}” is ignored{effect}. {advice}"
            elif kind in (FLAGS, WORDS) and _has_few_words(frame[heading].tolist()) and not _REMARKS.search(word):
                advice = "Its words could be a rule: say what they mean, or that it holds nothing to use."
                yield f"{tables.source(table)}: the column “{heading}” is ignored. {advice}"


def _has_few_words(cells: list[str]) -> bool:
    """Names and descriptions differ from row to row, and a label that is the same on every row tells none apart."""
    words = {cell.lower() for cell in cells}
    is_label = len(words) == 1 and len(cells) > 1 and not words & YES
    return len(words) <= MOST_WORDS and (len(words) < len(cells) or words <= YES | NO) and not is_label


def _only_between_steps(tables: Tables, table: str, heading: str) -> bool:
    """Whether it is empty on every last step, as a QTL is."""
    last = dict(zip(tables.column(table, table[:-1]), tables.column(table, heading), strict=False))
    return bool(last) and not any(last.values())


def could_hold_a_rule(sheet: Sheet, tables: Tables) -> bool:
    rows = [row for row in sheet.grid[:SAMPLE_CELLS] if sum(map(bool, row)) > 1 or len(row) == 1]
    if len(rows) < 2:
        return False
    keys = ("lots", "lot"), ("tools", "tool"), ("tools", "tool_group"), ("recipes", "recipe"), ("routes", "route")
    names = {name.lower() for key in keys for name in tables.column(*key) if name and not name.isdigit()}
    is_ours = any(cell.lower() in names for row in rows for cell in row) or any(
        hints_at(sheet.title, t) for t in SCHEMA
    )
    headings = next((row for row in rows if len(row) > 1), rows[0])
    columns = [
        (heading, [row[at] for row in rows if row is not headings and at < len(row)])
        for at, heading in enumerate(headings)
    ]
    kinds = [
        (squeezed(heading), kind_of(heading, cells))
        for heading, cells in columns
        if not _CLERICAL.search(squeezed(heading))
    ]
    is_timed = any(
        kind in (DATES, SPANS) or (kind == NUMBERS and re.search(f"{_TIMED}|start|end|from|until", word))
        for word, kind in kinds
    )
    speaks_of_rules = _RULE_WORDS.search(squeezed(sheet.title)) or any(
        _RULE_WORDS.search(word) or word in ("state", "status") for word, _ in kinds
    )
    is_matrix = sum(heading.lower() in names for heading in headings) > 1
    is_table = {"step", "recipe"} <= {word for word, _ in kinds} or any(word == "capacity" for word, _ in kinds)
    return bool(is_ours and (is_timed or speaks_of_rules or is_matrix or is_table)) or bool(
        is_timed and speaks_of_rules
    )


def file_could_hold_a_rule(name: str) -> bool:
    """For a file that could not be read."""
    path = PurePosixPath(name.lower())
    is_table = path.suffix in CSV_SUFFIXES + WORKBOOK_SUFFIXES and path.suffix != ".txt" and path.stem != "plan"
    return is_table or bool(_RULE_WORDS.search(path.stem)) or any(hints_at(path.stem, table) for table in SCHEMA)
