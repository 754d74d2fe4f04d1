"""Changes to many QTLs at once, made on the lots and routes tables."""

from collections.abc import Collection
from itertools import pairwise

import pandas as pd

from scheduler.model.case import Case
from scheduler.model.lot import Lot, Step
from scheduler.reading.cells import parse_duration, parse_number
from scheduler.reading.history.learning import routes_in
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
    names_and_routes = zip(
        tables.column("lots", "lot"), tables.column("lots", "route"), tables.routed_rows(), strict=False
    )
    routes = {lot.strip(): route.strip() for lot, route, is_routed in names_and_routes if is_routed}
    chosen = {
        (routes.get(lot.name, lot.name), lot.name in routes, _step_key(str(step.number)))
        for lot in case.lots
        for step in (lot.done + lot.steps)[:-1]
        if _is_in_scope(case, lot, step, scope, names)
    }
    chosen |= _limits_on_routes(tables, case, scope, names)
    changed, in_qtls_table = 0, set[tuple[str, bool, object]]()
    for table, owner, step_column in (
        ("qtls", "route", "from_step"),
        ("routes", "route", "step"),
        ("lots", "lot", "step"),
    ):
        if table not in tables.frames:
            continue
        frame = tables.with_all_columns(table)
        keys = [
            (name.strip(), owner == "route", _step_key(step.strip()))
            for name, step in frame[[owner, step_column]].to_numpy()
        ]
        if not chosen & set(keys):
            continue
        limits = [
            _changed(old.strip(), action, amount) if key in chosen and (old or key not in in_qtls_table) else old
            for key, old in zip(keys, frame["qtl"], strict=True)
        ]
        changed += int((pd.Series(limits, frame.index) != frame["qtl"]).sum())
        frame = frame.assign(qtl=limits)
        if table == "qtls":
            in_qtls_table = set(keys)
            frame = frame[frame["qtl"] != ""]
        tables = tables.with_frame(table, frame)
    return tables, changed


def _is_in_scope(case: Case, lot: Lot, step: Step, scope: str, names: Collection[str]) -> bool:
    if scope == "lot":
        return lot.name in names
    if scope == "recipe":
        return step.recipe in names
    if scope == "tool_group":
        return any(case.tool_named[tool].group in names for tool in case.durations(step))
    return scope == "all"


def with_qtls_after(tables: Tables, recipes: Collection[str], minutes: float) -> tuple[Tables, int]:
    """Sets a QTL of `minutes` from each route step with one of these recipes to the next step, in the qtls table.

    Returns the new tables and the number of QTLs that were set.
    """
    rows = []
    for name, route in routes_in(tables).items():
        for row, following in pairwise(route.rows):
            if row.text("recipe") in recipes:
                rows.append([name, row.text("step"), following.text("step"), number_text(minutes)])
    added = pd.DataFrame(rows, columns=["route", "from_step", "to_step", "qtl"])
    limits = pd.concat([tables.with_all_columns("qtls"), added])
    return tables.with_frame("qtls", limits.drop_duplicates(["route", "from_step", "to_step"], keep="last")), len(rows)


def _limits_on_routes(tables: Tables, case: Case, scope: str, names: Collection[str]) -> set[tuple[str, bool, object]]:
    """Returns the route steps in scope that have a QTL, even where no lot is now: the next report may bring one."""
    in_qtls_table = set(zip(tables.column("qtls", "route"), tables.column("qtls", "from_step"), strict=False))
    found = set[tuple[str, bool, object]]()
    for route, step, recipe, qtl in tables.with_all_columns("routes")[["route", "step", "recipe", "qtl"]].to_numpy():
        groups = {case.tool_named[tool].group for tool in case.recipes.get(recipe.strip(), ())}
        is_named = recipe.strip() in names if scope == "recipe" else scope == "tool_group" and groups & set(names)
        if (scope == "all" or (groups and is_named)) and (qtl or (route, step) in in_qtls_table):
            found.add((route.strip(), True, _step_key(step.strip())))
    return found


def _step_key(text: str) -> object:
    return text if (number := parse_number(text)) is None else number


def with_shared_routes(tables: Tables) -> Tables:
    """Returns the tables with each lot that has its own copy of a route back on the shared route."""
    lots = tables.with_all_columns("lots")
    routes = [route.removesuffix(f" for {lot}") for lot, route in zip(lots["lot"], lots["route"], strict=True)]
    return tables if routes == lots["route"].tolist() else tables.with_frame("lots", lots.assign(route=routes))


def _with_own_routes(tables: Tables, names: Collection[str]) -> Tables:
    """Gives each named lot its own copy of its route, so that a change to its QTLs affects no other lot."""
    lots, shared = tables.with_all_columns("lots"), with_shared_routes(tables).with_all_columns("lots")["route"]
    own = pd.Series(tables.routed_rows(), lots.index, dtype=bool) & lots["lot"].str.strip().isin(list(names))
    if not own.any():
        return tables
    renamed = lots["route"].mask(own, shared + " for " + lots["lot"])
    for table in {"routes", "qtls"} & tables.frames.keys():
        rows, pairs = tables.with_all_columns(table), zip(shared[own], renamed[own], strict=True)
        copies = [rows[rows["route"] == old].assign(route=new) for old, new in pairs if new not in set(rows["route"])]
        tables = tables.with_frame(table, pd.concat([rows, *copies]))
    return tables.with_frame("lots", lots.assign(route=renamed))


def _changed(limit: str, action: str, amount: float) -> str:
    if action == "set":
        return number_text(amount)
    return number_text((parse_duration(limit) or 0) * amount) if action == "scale" and limit else ""
