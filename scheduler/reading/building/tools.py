"""Rows of the tools, recipes, setups and downtime tables."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import cache

from scheduler.model.case import NO_RULE, BatchRule, Tool
from scheduler.reading.building.names import near_name
from scheduler.reading.cells import NO, YES, Row
from scheduler.reading.recognition.spelling import PLACEHOLDERS

QUALIFIED = YES | {"", "qualified", "active", "enabled", "released", "valid", "ok", "approved"}
UNQUALIFIED = NO | {"notqualified", "unqualified", "disqualified", "inactive", "disabled", "inhibited", "blocked"}
UNQUALIFIED |= {"expired", "pending", "hold", "obsolete"}


def read_tools(rows: Iterable[Row], named: Collection[str]) -> dict[str, Tool]:
    """`named` are the tools and groups that recipes name. Another row may be another area's: if odd, it goes."""
    tools: dict[str, Tool] = {}
    for source in rows:
        is_ours = not named or source.text("tool") in named or source.text("tool_group") in named
        row = source if is_ours else replace(source, problems=[])
        row.has("tool", "tool_group", "capacity")
        name, capacity, most = (
            row.text("tool"),
            row.whole("capacity", positive=True),
            row.whole("max_wafers", positive=True),
        )
        available = None if row.is_never("available_at") else row.moment("available_at")
        is_down = row.text("state") == "down" or row.is_never("available_at")
        tool = Tool(name, row.text("tool_group"), capacity or 1, available or 0.0, row.text("last_recipe"))
        tool = replace(
            tool,
            max_wafers=most or math.inf,
            down=is_down and available is None,
            in_repair=is_down and available is not None,
        )
        if tools.get(name, tool) != tool:
            row.report("tool", f"Tool “{name}” is listed twice. Delete one row, or rename a tool.")
        elif name and (is_ours or not row.problems):
            tools[name] = tool
    return tools


def read_recipes(
    rows: Iterable[Row], tools: dict[str, Tool] | None, doubt: Callable[[str, str], None] | None = None
) -> tuple[dict[str, dict[str, float]], dict[tuple[str, str], BatchRule]]:
    """The durations by recipe and tool, and the rules by both. A tool's own row replaces the whole of its group's.

    With `doubt`, the table may be the whole fab's: a row for a tool that is nothing like ours is skipped.
    """
    members: dict[str, list[str]] = {}
    for tool in (tools or {}).values():
        members.setdefault(tool.group, []).append(tool.name)
    listed: dict[tuple[str, str], tuple[float, BatchRule]] = {}
    recipes: dict[str, dict[str, tuple[float, BatchRule, Row]]] = {}
    barred, known = [], {*(tools or ()), *members}
    is_foreign = cache(lambda name: bool(name) and name not in known and not near_name(name, known))
    for row in rows:
        if doubt and tools and is_foreign(row.text("tool")):
            doubt(f"{row.source}: rows are skipped for tools that the tools table lacks", row.text("tool"))
            continue
        if (flag := row.word("qualified") or row.text("qualified")) in UNQUALIFIED:
            barred.append((row.text("recipe"), row.text("tool")))
            recipes.setdefault(row.text("recipe"), {})
            continue
        if flag not in QUALIFIED and flag not in PLACEHOLDERS:
            row.report("qualified", f"“{row.text('qualified')}” is neither yes nor no. Write Y or N.")
        row.has("recipe", "tool", "duration")
        recipe, target, duration = row.text("recipe"), row.text("tool"), row.duration("duration", positive=True)
        own, values = recipes.setdefault(recipe, {}), (duration or 0.0, _read_rule(row, duration))
        if duration is not None and (first := listed.setdefault((recipe, target), values)) != values:
            what = "another duration" if first[0] != duration else "other wafer limits or another interval"
            row.report("duration", f"Recipe “{recipe}” already has {what} on “{target}”. Keep one row.")
        if tools is None or not target:
            continue
        if target not in tools and target not in members:
            hint = row.hint(target, [*tools, *members])
            row.report("tool", f"“{target}” is neither a tool nor a tool group in the tools table.{hint}")
        for name in members.get(target, []):
            own.setdefault(name, (*values, row))
        if target in tools:
            own[target] = (*values, row)
    for recipe, target in barred:
        recipes[recipe].pop(target, None)
    rules = {}
    for recipe, own in recipes.items():
        for name, (_, rule, row) in own.items():
            if tools and rule.max_wafers >= rule.min_wafers > tools[name].max_wafers:
                most = f"{name} takes {tools[name].max_wafers:g} wafers at most"
                row.report("min_wafers", f"The minimum is {rule.min_wafers:g}, but {most}. Lower the minimum there.")
            if rule != NO_RULE:
                rules[recipe, name] = rule
    return {recipe: {name: values[0] for name, values in own.items()} for recipe, own in recipes.items()}, rules


def _read_rule(row: Row, duration: float | None) -> BatchRule:
    least, most = row.whole("min_wafers") or 0, row.whole("max_wafers", positive=True) or math.inf
    interval = row.duration("interval", positive=True)
    if least > most:
        row.report("min_wafers", f"The minimum, {least}, is above the maximum, {most}. Correct one of them.")
    if interval and duration and interval > duration:
        message = "is longer than the duration. It runs from one batch's start to the next; empty it for no overlap."
        row.report("interval", f"“{row.text('interval')}” {message}")
    return BatchRule(least, most, interval)


def read_setups(rows: Iterable[Row]) -> dict[tuple[str, str], float]:
    """Recipes that no lot uses today are welcome: fabs export the whole matrix."""
    setups: dict[tuple[str, str], float] = {}
    for row in rows:
        row.has("from_recipe", "to_recipe", "duration")
        before, after, duration = row.text("from_recipe"), row.text("to_recipe"), row.duration("duration")
        if duration is not None and setups.setdefault((before, after), duration) != duration:
            row.report(
                "duration", f"The setup from “{before}” to “{after}” already has another duration. Keep one row."
            )
    return setups
