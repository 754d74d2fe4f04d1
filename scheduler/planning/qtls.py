"""Changes to many QTLs at once, made on the lots table."""

from collections.abc import Collection

import pandas as pd

from scheduler.model.case import Case
from scheduler.reading.cells import parse_duration, parse_number
from scheduler.reading.tables import Tables, number_text

SCOPES = {"all": "All steps", "recipe": "After a recipe", "tool_group": "After a tool group", "lot": "Chosen lots"}
ACTIONS = {"set": "Set to (min)", "scale": "Multiply by", "remove": "Remove the limit"}


def scope_names(case: Case, scope: str) -> list[str]:
    if scope == "recipe":
        return list(dict.fromkeys(step.recipe for lot in case.lots for step in lot.steps[:-1]))
    if scope == "tool_group":
        return list(dict.fromkeys(tool.group for tool in case.tools))
    return [lot.name for lot in case.lots] if scope == "lot" else []


def change_qtls(
    tables: Tables, case: Case, scope: str, names: Collection[str], action: str, amount: float
) -> tuple[Tables, int]:
    """Return the new tables and how many limits changed. Only a step with a later one can have a QTL."""
    chosen = {
        (lot.name, float(step.number))
        for lot in case.lots
        for step in lot.steps[:-1]
        if scope == "all"
        or (scope == "lot" and lot.name in names)
        or (scope == "recipe" and step.recipe in names)
        or (scope == "tool_group" and any(case.tool_named[tool].group in names for tool in case.durations(step)))
    }
    lots = tables.with_all_columns("lots")
    limits = [
        _changed(limit.strip(), action, amount) if (lot.strip(), parse_number(step.strip())) in chosen else limit
        for lot, step, limit in zip(lots["lot"], lots["step"], lots["qtl"], strict=True)
    ]
    changed = int((pd.Series(limits, lots.index) != lots["qtl"]).sum())
    return tables.with_frame("lots", lots.assign(qtl=limits)), changed


def _changed(limit: str, action: str, amount: float) -> str:
    if action == "set":
        return number_text(amount)
    return number_text((parse_duration(limit) or 0) * amount) if action == "scale" and limit else ""
