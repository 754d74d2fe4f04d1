"""Changes to many QTLs at once, made on the lots and routes tables."""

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
    if scope == "lot":
        tables = _with_own_routes(tables, names)
    rows = tables.with_all_columns("lots")[["lot", "route", "recipe"]].to_numpy()
    routes = {lot.strip(): route.strip() for lot, route, recipe in rows if not recipe.strip()}
    chosen = {
        (("routes", routes[lot.name]) if lot.name in routes else ("lots", lot.name), float(step.number))
        for lot in case.lots
        for step in (lot.done + lot.steps)[:-1]
        if scope == "all"
        or (scope == "lot" and lot.name in names)
        or (scope == "recipe" and step.recipe in names)
        or (scope == "tool_group" and any(case.tool_named[tool].group in names for tool in case.durations(step)))
    }
    changed = 0
    for table in {table for (table, _), _ in chosen}:
        frame = tables.with_all_columns(table)
        keys = [
            ((table, name.strip()), parse_number(step.strip())) for name, step in frame[[table[:-1], "step"]].to_numpy()
        ]
        limits = [
            _changed(old.strip(), action, amount) if key in chosen else old
            for key, old in zip(keys, frame["qtl"], strict=True)
        ]
        changed += int((pd.Series(limits, frame.index) != frame["qtl"]).sum())
        tables = tables.with_frame(table, frame.assign(qtl=limits))
    return tables, changed


def _with_own_routes(tables: Tables, names: Collection[str]) -> Tables:
    """Each of these lots that follows a route gets a copy of it, so that the other lots keep their limits."""
    lots, routes = tables.with_all_columns("lots"), tables.with_all_columns("routes")
    shared = lots["route"].duplicated(keep=False) & (lots["route"] != "") & (lots["recipe"] == "")
    own = shared & lots["lot"].str.strip().isin(list(names))
    if not own.any():
        return tables
    renamed = lots["route"].mask(own, lots["route"] + " for " + lots["lot"])
    copies = [
        routes[routes["route"] == old].assign(route=new)
        for old, new in zip(lots["route"][own], renamed[own], strict=True)
    ]
    return tables.with_frame("lots", lots.assign(route=renamed)).with_frame("routes", pd.concat([routes, *copies]))


def _changed(limit: str, action: str, amount: float) -> str:
    if action == "set":
        return number_text(amount)
    return number_text((parse_duration(limit) or 0) * amount) if action == "scale" and limit else ""
