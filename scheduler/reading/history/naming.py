"""Gives each run a route, a recipe and a tool group where the history has none: from the case, or by likeness."""

import os

import numpy as np
import pandas as pd

from scheduler.reading.history.log import RunLog
from scheduler.reading.tables import Tables

Signature = dict[str, str]  # what a lot or a route does at each step


def named_runs(log: RunLog, tables: Tables) -> pd.DataFrame:
    runs = log.runs.copy(deep=False)
    given_groups = dict(zip(tables.column("tools", "tool"), tables.column("tools", "tool_group"), strict=False))
    _fill(runs, "tool_group", runs["tool"].map(given_groups), overrule=True)
    if (runs["tool_group"] == "").any():
        _fill(runs, "tool_group", runs["tool"].map(_groups_by_shared_work(runs)))
    if (runs["route"] == "").any():
        _fill(runs, "route", runs["lot"].map(_routes_of_lots(runs, tables)))
    if (runs["recipe"] == "").any():
        places = runs["route"].astype(str) + " " + runs["step"].astype(str)
        _fill(runs, "recipe", places.map(_recipes_of_steps(runs, places, tables)))
    return runs


def _fill(runs: pd.DataFrame, column: str, values: pd.Series, overrule: bool = False) -> None:
    if values.notna().any():
        old = runs[column].astype(str)
        is_kept = values.isna() if overrule else values.isna() | (old != "")
        runs[column] = old.where(is_kept, values.astype(str)).astype("category")


def _linked(one: pd.Series, other: pd.Series) -> pd.Series:
    """Return a set number for each value of `one`. Values that share a value of `other` are in the same set."""
    # Imported here, as few histories need them, and every command would wait for them.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    (rows, names), (columns, _) = pd.factorize(one), pd.factorize(other)
    size = len(names) + columns.max() + 1
    links = coo_array((np.ones(len(rows)), (rows, columns + len(names))), shape=(size, size))
    return pd.Series(connected_components(links, directed=False)[1][: len(names)], names.astype(str))


def _groups_by_shared_work(runs: pd.DataFrame) -> dict[str, str]:
    """Return each tool's group. Tools without one are grouped by shared work, and named by their common prefix."""
    named = runs[runs["tool_group"] != ""].drop_duplicates("tool")
    groups = dict(zip(named["tool"], named["tool_group"], strict=True))
    runs = runs[~runs["tool"].isin(groups)]
    if runs.empty:
        return groups
    work = runs.groupby(["route", "step"] if (runs["recipe"] == "").all() else ["recipe"]).ngroup()
    sets = _linked(runs["tool"], work)
    for _, members in sets.groupby(sets):
        tools = sorted(members.index)
        name = os.path.commonprefix(tools).rstrip("0123456789").rstrip("-_ .")  # noqa: RUF071
        name = name if len(name) > 1 and name not in {*groups.values(), *tools} else f"Like {tools[0]}"
        groups |= dict.fromkeys(tools, name)
    return groups


def _routes_of_lots(runs: pd.DataFrame, tables: Tables) -> dict[str, str]:
    """Return each lot's route. Lots that agree on all their common steps share one, which is the case's if it fits."""
    named = runs[runs["route"] != ""].drop_duplicates("lot", keep="last")
    found = dict(zip(tables.column("lots", "lot"), tables.column("lots", "route"), strict=False))
    found = {lot: route for lot, route in found.items() if route} | dict(zip(named["lot"], named["route"], strict=True))
    has_recipes = (runs["recipe"] != "").any()
    telling = "recipe" if has_recipes else "tool_group"
    routes: dict[str, Signature] = {}
    lots: dict[str, Signature] = {}
    for route, step, work in tables.with_all_columns("routes")[["route", "step", telling]].to_numpy():
        routes.setdefault(route, {})[step] = work
    given = set(routes)
    for lot, step, work in zip(*(runs[name].tolist() for name in ("lot", "step", telling)), strict=True):
        lots.setdefault(lot, {})[step] = work
    for lot in sorted(lots, key=lambda lot: (lot not in found, -len(lots[lot]))):
        if lot not in found:
            shared = {route: _steps_shared(lots[lot], steps) for route, steps in routes.items()}
            best = max(shared, key=shared.__getitem__, default="")
            found[lot] = best if shared.get(best) else f"Route {len(routes) + 1}"
        if found[lot] not in given:
            routes.setdefault(found[lot], {}).update(lots[lot])
    return found


def _steps_shared(lot: Signature, route: Signature) -> int:
    """Count the steps that both have, or return 0 if they do different work at any of them."""
    shared = [step for step in lot if step in route]
    return len(shared) if all(route[step] in ("", lot[step]) for step in shared) else 0


def _recipes_of_steps(runs: pd.DataFrame, places: pd.Series, tables: Tables) -> dict[str, str]:
    """Return the recipe for each "route step". Unnamed steps whose lots have shared a batch get the same recipe."""
    sets = _linked(places, runs["batch"])
    first_places = sets.index.to_series().groupby(sets).transform("min")
    found = {place: f"Recipe of {first}" for place, first in first_places.items()}
    is_named = runs["recipe"] != ""
    found |= dict(zip(places[is_named], runs["recipe"][is_named], strict=True))
    given = tables.with_all_columns("routes")[["route", "step", "recipe"]].to_numpy()
    return found | {f"{route} {step}": recipe for route, step, recipe in given if recipe}
