"""Decides what gets a warning when it is not read: a column unless it is harmless, a file if it may hold a rule."""

import re
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import PurePosixPath

from scheduler.model.wording import listed
from scheduler.reading.building.meanings import columns_with_meaning, vocabulary
from scheduler.reading.formats.sheets import CSV_SUFFIXES, WORKBOOK_SUFFIXES, Sheet
from scheduler.reading.recognition.headings import hints_at, ignored_columns, squeezed
from scheduler.reading.recognition.spelling import PLACEHOLDERS
from scheduler.reading.schema import SCHEMA, is_evidence
from scheduler.reading.tables import Tables

UNREAD = "Some columns are not read, and may hold a rule"
SAMPLE_CELLS, MOST_NAMED = 300, 60
_SENTENCE = re.compile(r"(?:[^\W\d_]{2,}\W+){3}[^\W\d_]")
_RULE_WORDS = re.compile(
    r"qtl|cqt|queue|qtim|limit|hold|setup|changeover|down|outage|maint|qualif|inhibit|constraint|restrict"
)


def open_columns(tables: Tables) -> dict[str, list[str]]:
    """By table, the unread columns that the planner has yet to map or ignore. Settling their warning ignores them."""
    settled = " ".join(text for text in tables.options.settled if text.startswith(UNREAD) or "” is ignored" in text)
    found, tools = dict[str, list[str]](), set(tables.column("tools", "tool")) - {""}
    for table, frame in tables.frames.items():
        understood = columns_with_meaning(table, frame, tables.options)
        for heading in ignored_columns(table, frame):
            is_answered = heading in understood or heading.endswith("(ignored)") or f"“{heading}”" in settled
            is_answered = is_answered or is_evidence(table, heading)
            cells = frame[heading].unique()
            may_be_the_tool = table == "lots" and not any(tables.column(table, "tool")) and tools.intersection(cells)
            if heading.isprintable() and not is_answered and (may_be_the_tool or not _is_harmless(heading, cells)):
                found.setdefault(table, []).append(heading)
    return found


def unread_warnings(tables: Tables) -> list[str]:
    """Return one warning that names all the open columns, or none."""
    places = [
        f"{listed([f'“{heading}”' for heading in headings], MOST_NAMED)} in {tables.source(table)}"
        for table, headings in open_columns(tables).items()
    ]
    advice = "Map or ignore each, on the Data page or with --column HEADING=ignore."
    return [f"{UNREAD}: {'; '.join(places)}. {no_qtl_hint(tables)}{advice}"] if places else []


def no_qtl_hint(tables: Tables) -> str:
    """Return a sentence saying that no QTL was read, if so, since an unread column is then likely to hold them."""
    return "" if tables.has_qtls else "No QTL has been read. "


def _is_harmless(heading: str, distinct: Iterable[str]) -> bool:
    """Whether a column can be ignored: its heading is known to be harmless, or it is empty or free text."""
    word, harmless = squeezed(heading), vocabulary()["harmless"]
    if any(word.removesuffix(ending) in harmless["headings"] for ending in ("", *harmless["endings"]) if word):
        return True
    filled = [cell for cell in distinct if cell.lower() not in ("", *PLACEHOLDERS)][:SAMPLE_CELLS]
    return not filled or 2 * sum(bool(_SENTENCE.search(cell[:200])) for cell in filled) > max(len(filled), 2)


def could_hold_a_rule(sheet: Sheet, tables: Tables) -> bool:
    """Whether an unused sheet has columns that are not harmless, and speaks of rules or of names in the case."""
    rows = [row for row in sheet.grid[:SAMPLE_CELLS] if sum(map(bool, row)) > 1 or len(row) == 1]
    if len(rows) < 2:
        return False
    keys = ("lots", "lot"), ("tools", "tool"), ("tools", "tool_group"), ("recipes", "recipe"), ("routes", "route")
    names = {name.lower() for key in keys for name in tables.column(*key) if name and not name.isdigit()}
    has_our_names = any(cell.lower() in names for row in rows for cell in row)
    is_ours = has_our_names or any(hints_at(sheet.title, table) for table in SCHEMA)
    first = next((at for at, row in enumerate(rows) if len(row) > 1), 0)
    columns = zip_longest(*rows[first:], fillvalue="")
    telling = [heading for heading, *cells in columns if not _is_harmless(heading, set(cells))]
    speaks_of_rules = any(_RULE_WORDS.search(squeezed(text)) for text in (sheet.title, *telling))
    if speaks_of_rules:
        return bool(telling)
    return is_ours and len(telling) > 1


def file_could_hold_a_rule(name: str) -> bool:
    """Whether the name of an unreadable file suggests that it holds a table or a rule."""
    path = PurePosixPath(name.lower())
    is_table = path.suffix in CSV_SUFFIXES + WORKBOOK_SUFFIXES and path.suffix != ".txt" and path.stem != "plan"
    return is_table or bool(_RULE_WORDS.search(path.stem)) or any(hints_at(path.stem, table) for table in SCHEMA)
