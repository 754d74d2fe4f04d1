"""What takes more than one sheet to settle: a table in several files, and cells that depend on other tables' names."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from scheduler.model.case import ANY_RECIPE
from scheduler.model.errors import InputError, InputProblem
from scheduler.reading.cells import FALSE
from scheduler.reading.recognition.spelling import NULLS, PLACEHOLDERS
from scheduler.reading.schema import NAME, SCHEMA, Column
from scheduler.reading.tables import Remarks, Tables, text_frame

KEYS = {
    "lots": ["lot", "step"],
    "routes": ["route", "revision", "step"],
    "qtls": ["route", "revision", "from_step", "to_step"],
    "tools": ["tool"],
    "recipes": ["recipe", "tool"],
    "setups": ["from_recipe", "to_recipe"],
    "downtime": ["tool", "start"],
    "starts": ["route"],
}
ANY_WORDS = ("any", "all", "(any)", "(all)", "<any>", "%", "default", "other", "others")
_LIST_MARKS = re.compile(r"\s*[,;|，、\n]\s*")
_LOOSE_LIST_MARKS = re.compile(r"\s*(?:[,;|，、/&+\s]|\band\b|\bor\b)[\s,]*(?:(?:and|or)\s+)?")


@dataclass(frozen=True)
class Part:
    table: str
    source: str
    frame: pd.DataFrame
    numbers: list[int]
    rank: tuple[bool, int]


def joined_tables(parts: list[Part], remarks: Remarks) -> Tables:
    """Join the parts of each table. Where `parts` disagree, the earlier one counts, or it is an error at equal rank."""
    tables, first = Tables(), dict[str, Part]()
    for part in parts:
        origins = [(part.source, number) for number in part.numbers]
        if first.setdefault(part.table, part) is part:
            tables.frames[part.table], tables.sources[part.table] = part.frame, part.source
            tables.origins[part.table] = origins
        else:
            _join(tables, first[part.table], part, origins, remarks)
    _empty_nulls(tables, remarks)
    _unfold_tool_lists(tables, remarks)
    for table, frame in tables.frames.items():
        if tables.origins[table] == [(tables.source(table), number) for number in frame.index]:
            del tables.origins[table]
    return tables


def _join(tables: Tables, first: Part, part: Part, origins: list[tuple[str, int]], remarks: Remarks) -> None:
    old = tables.frames[part.table]
    both = pd.concat([old, part.frame], ignore_index=True).fillna("")
    keys = both[[name for name in KEYS[part.table] if name in both.columns]]
    if part.table == "lots" and not both.get("recipe", pd.Series([""])).any():
        keys = both[["lot"]]  # a WIP report has one row for a lot, whatever its step
    is_new = both.index >= len(old)
    repeats, clashes = both.duplicated() & is_new, keys.duplicated() & is_new & (keys != "").any(axis=1)
    if (clashes & ~repeats).any():
        name = keys[clashes & ~repeats].iloc[0, 0]
        twice = f"The {part.table} table was given twice, here and in {first.source}, and they differ on “{name}”"
        if part.rank == first.rank:
            raise InputError([InputProblem(f"{twice}. Keep one.", part.source)])
        remarks.warnings.append(f"{part.source}: not used. {twice}.")
        return
    for rule in {"qtl"} & (set(old.columns) ^ set(part.frame.columns)):
        remarks.warnings.append(f"{part.source}: of it and {first.source}, only one has a {rule} column.")
    both.loc[repeats] = ""
    tables.frames[part.table] = text_frame(list(both), both.to_numpy().tolist(), old.index.start)
    tables.origins[part.table] += origins
    remarks.notes.append(f"{part.source}: added to the {part.table} table of {first.source}.")


def _empty_nulls(tables: Tables, remarks: Remarks) -> None:
    """In a column of names, NULL is an empty cell and ANY is *, unless something has that very name."""
    real = {
        name
        for table, column in (("recipes", "recipe"), ("tools", "tool"), ("tools", "tool_group"), ("routes", "route"))
        for name in tables.column(table, column)
    }
    for table, frame in tables.frames.items():
        for column in (each for each in SCHEMA[table] if each.kind == NAME and each.name in frame.columns):
            words = _empty_words(table, column)
            found = [cell for cell in frame[column.name].unique() if cell.lower() in words and cell not in real]
            if found:
                meaning = ANY_RECIPE if table == "setups" else ""
                frame[column.name] = frame[column.name].replace(found, meaning)
                where = f"{tables.source(table)}, column {column.name}"
                remarks.notes.append(f"{where}: “{found[0]}” was read as {meaning or 'an empty cell'}.")


def _empty_words(table: str, column: Column) -> Collection[str]:
    if table == "setups":
        return ANY_WORDS
    if column.required and (table, column.name) not in (("lots", "recipe"), ("routes", "recipe")):
        return ()
    if column.name in ("state", "qualified"):  # there, False and 0 say no
        return PLACEHOLDERS
    return (*NULLS, *FALSE) if column.name in ("family", "revision") else (*PLACEHOLDERS, *FALSE, "0")


def _unfold_tool_lists(tables: Tables, remarks: Remarks) -> None:
    known = {*tables.column("tools", "tool"), *tables.column("tools", "tool_group")}

    def names(cell: str) -> list[str]:
        loose = [name for name in _LOOSE_LIST_MARKS.split(cell) if name]
        if cell in known or len(loose) < 2:
            return [cell]
        return loose if known >= set(loose) else [name for name in _LIST_MARKS.split(cell) if name]

    for table in ("recipes", "downtime"):
        lists = [names(cell) for cell in tables.column(table, "tool")]
        if any(len(own) > 1 for own in lists):
            frame = tables.frames[table].assign(tool=lists).explode("tool")
            tables.frames[table] = text_frame(list(frame), frame.to_numpy().tolist(), tables.frames[table].index.start)
            tables.origins[table] = [
                place for place, own in zip(tables.origins[table], lists, strict=True) for _ in own
            ]
            remarks.notes.append(f"{tables.source(table)}: a row that lists several tools counts for each.")
