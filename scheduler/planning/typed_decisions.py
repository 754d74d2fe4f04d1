"""Finds the decisions in a table that was edited by hand, so that they can be made again in each new report."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from scheduler.planning.changes import (
    DOWNTIME_COLUMNS,
    DOWNTIME_DETAILS,
    ROUTE_QTL_COLUMNS,
    ROW_NAMES,
    SENTENCE,
    Change,
    downtime_row_sentence,
    lot_cell_sentence,
    route_qtl_sentence,
)
from scheduler.reading.building.meanings import HELD_IN_TOOL, HOLD, IS_HOT, hot_flag_heading, interpreted
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.tables import Tables

# The columns of the lots table that hold a decision, and not a fact which the next report knows better.
ABOUT_THE_LOT = "weight", "priority", "due", "family", "hold_from", "hold_until"
ABOUT_A_STEP = "qtl", "qtl_to_step", "only_on", "not_on"
DOWNTIME_KINDS = "tool_down", "maintenance", "downtime_row"


def with_typed_table(inputs: Inputs, table: str, frame: pd.DataFrame) -> Inputs:
    """Returns the inputs with the edited table, and with the decisions that the edit makes or takes back."""
    before, after, changes = inputs.tables, inputs.tables.with_frame(table, frame), list(inputs.changes)
    if table == "lots":
        changes = _with_typed_marks(_with_lot_cells(changes, before, after), before, after)
    elif table in ROW_NAMES:
        changes = _with_route_qtls(changes, table, before, after)
    elif table == "downtime":
        changes = _with_downtime_rows(changes, before, after)
    return replace(inputs, tables=after, changes=tuple(changes))


def _with_lot_cells(changes: list[Change], before: Tables, after: Tables) -> list[Change]:
    old_rows = {(row["lot"], row["step"]): row for row in before.with_all_columns("lots").to_dict("records")}
    for row in after.with_all_columns("lots").to_dict("records"):
        was = old_rows.get((row["lot"], row["step"]))
        for typed in _typed_decisions(was, row) if was and was != row else ():
            changes = [*(each for each in changes if not _is_same_cell(each, typed)), typed]
    return changes


def _with_route_qtls(changes: list[Change], table: str, before: Tables, after: Tables) -> list[Change]:
    def named_rows(tables: Tables) -> dict[tuple[str, ...], dict[str, str]]:
        rows = tables.with_all_columns(table).to_dict("records")
        return {tuple(row[name].strip() for name in ROW_NAMES[table]): row for row in rows}

    old_rows = named_rows(before)
    for name, row in named_rows(after).items():
        for column in ROUTE_QTL_COLUMNS:
            if name in old_rows and row.get(column) != old_rows[name].get(column):
                cell = {"kind": "route_qtl", "table": table, "row": list(name), "column": column}
                typed = cell | {"text": row[column], SENTENCE: route_qtl_sentence(list(name), column, row[column])}
                changes = [*(each for each in changes if not cell.items() <= each.items()), typed]
    return changes


def _with_downtime_rows(changes: list[Change], before: Tables, after: Tables) -> list[Change]:
    """A new or changed row is a decision. One that is changed or deleted takes back the decision that made it."""

    def place(row: Change) -> tuple[str, ...]:
        return tuple(row[name] for name in ("tool", "start", "end"))

    old_rows, rows = (
        each.with_all_columns("downtime")[DOWNTIME_COLUMNS].to_dict("records") for each in (before, after)
    )
    gone = {place(row) for row in old_rows if row not in rows}
    changes = [each for each in changes if not (each["kind"] in DOWNTIME_KINDS and place(each) in gone)]
    for row in (row for row in rows if row not in old_rows and row["tool"] and row["start"]):
        cells = {name: row[name] for name in ("tool", "start", "end")}
        details = [row[name] for name in DOWNTIME_DETAILS]
        changes.append({"kind": "downtime_row", **cells, "details": details, SENTENCE: downtime_row_sentence(row)})
    return changes


def _with_typed_marks(changes: list[Change], before: Tables, after: Tables) -> list[Change]:
    """Returns `changes` plus the holds, releases and hot marks that were typed between `before` and `after`.

    It compares what the cells mean, since each fab has its own columns and words for these.
    """
    (was_held, was_hot), (held, hot) = _held_and_hot(before), _held_and_hot(after)
    listed_in_both = _lot_names(before) & _lot_names(after)
    flag = hot_flag_heading(after.with_all_columns("lots"))
    for lot in sorted(listed_in_both & (was_hot - hot)):
        changes = [each for each in changes if not (each["kind"] == "hot" and each["lot"] == lot)]
        cell = {"lot": lot, "column": flag, "text": "N", "step": ""}
        changes.append({"kind": "lot_cell", **cell, SENTENCE: lot_cell_sentence(lot, flag, "N")})
    newly_held, released, newly_hot = held - was_held, was_held - held, hot - was_hot
    for lot in sorted(listed_in_both):
        if lot in newly_held:
            sentence = f"{lot}: on hold, and out of the plan"
            changes.append({"kind": "hold", "lots": [lot], "until": "", SENTENCE: sentence})
        if lot in released:
            changes.append({"kind": "release", "lots": [lot], SENTENCE: f"{lot}: released"})
        if lot in newly_hot:
            changes.append({"kind": "hot", "lot": lot, SENTENCE: f"{lot} is hot"})
    return changes


def _lot_names(tables: Tables) -> set[str]:
    return {lot.strip() for lot in tables.column("lots", "lot")}


def _held_and_hot(tables: Tables) -> tuple[set[str], set[str]]:
    lots = (
        interpreted(tables).frames.get("lots", pd.DataFrame()).reindex(columns=["lot", "state", IS_HOT], fill_value="")
    )
    names = lots["lot"].astype(str).str.strip()
    return set(names[lots["state"].isin([HOLD, HELD_IN_TOOL])]), set(names[lots[IS_HOT] != ""])


def _typed_decisions(was: dict[str, str], row: dict[str, str]) -> Iterator[Change]:
    lot = row["lot"].strip()
    for column in (*ABOUT_THE_LOT, *ABOUT_A_STEP):
        if row.get(column) != was.get(column):
            step = row["step"].strip() if column in ABOUT_A_STEP else ""
            cell = {"lot": lot, "column": column, "text": row[column], "step": step}
            yield {"kind": "lot_cell", **cell, SENTENCE: lot_cell_sentence(lot, column, row[column])}


def _is_same_cell(one: Change, other: Change) -> bool:
    return other["kind"] == "lot_cell" and all(one.get(name) == other[name] for name in ("lot", "column", "step"))
