"""Rows of the tools, recipes and setups tables."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from datetime import datetime
from functools import cache, partial

from scheduler.model.case import NO_RULE, BatchRule, Case, Tool
from scheduler.model.clock import minutes_since
from scheduler.reading.building.names import near_name
from scheduler.reading.cells import NO, YES, Doubt, Row
from scheduler.reading.dates import parse_date
from scheduler.reading.recognition.spelling import PLACEHOLDERS

UNTOLD = -1.0  # marks a contamination level that was not given, until `with_levels` fills it in
QUALIFIED = YES | {"", "qualified", "active", "enabled", "released", "valid", "ok", "approved"}
UNQUALIFIED = NO | {"notqualified", "unqualified", "disqualified", "inactive", "disabled", "inhibited", "blocked"}
UNQUALIFIED |= {"expired", "pending", "hold", "obsolete"}


def read_tools(rows: list[Row], named: Collection[str]) -> dict[str, Tool]:
    """Return the tools by name. `named` are the tools and groups that recipes name.

    A row that no recipe names may be another area's, so if it is faulty it is dropped without a message.
    """
    tools: dict[str, Tool] = {}
    lacks_a_group = {*named} - {"", *(row.text(name) for row in rows for name in ("tool", "tool_group"))}
    for source in rows:
        is_ours = not named or source.text("tool") in named or source.text("tool_group") in named
        is_ours = is_ours or bool(lacks_a_group and not source.text("tool_group"))
        row = source if is_ours else replace(source, problems=[])
        row.has("tool", "tool_group", "capacity")
        name, capacity, most = row.text("tool"), row.whole("capacity", positive=True), row.whole("max_wafers")
        available = None if row.is_never("available_at") else row.moment("available_at")
        is_down = row.text("state") == "down" or row.is_never("available_at")
        tool = Tool(name, row.text("tool_group"), capacity or 1, available or 0.0, row.text("last_recipe"))
        tool = replace(
            tool,
            max_wafers=most or math.inf,
            down=is_down and available is None,
            in_repair=is_down and available is not None,
            wear_limit=row.amount("wear_limit", positive=True) or math.inf,
            wear=row.amount("wear") or 0.0,
        )
        level, service = row.amount("contamination"), row.duration("service", positive=True)
        tool = replace(tool, level=UNTOLD if level is None else level, service=service)
        if tools.get(name, tool) != tool:
            row.report("tool", f"Tool “{name}” is listed twice. Delete one row, or rename a tool.")
        elif name and (is_ours or not row.problems):
            tools[name] = tool
    return tools


def read_recipes(
    rows: Iterable[Row], tools: dict[str, Tool] | None, now: float, doubt: Doubt, is_whole_fab: bool
) -> tuple[dict[str, dict[str, float]], dict[tuple[str, str], BatchRule]]:
    """Return the durations in minutes and the batch rules, by recipe and tool. A tool's row replaces its group's.

    A row for an unknown tool is skipped with a warning. It is an error if its recipe has no other row, except in a
    whole fab, where a name that is unlike ours counts as another area's.
    """
    members: dict[str, list[str]] = {}
    for tool in (tools or {}).values():
        members.setdefault(tool.group, []).append(tool.name)
    listed: dict[tuple[str, str], tuple[float, BatchRule]] = {}
    recipes: dict[str, dict[str, tuple[float, BatchRule, Row]]] = {}
    barred, lapsed, strays, known = [], [], [], {*(tools or ()), *members}
    for row in rows:
        recipe, target = row.text("recipe"), row.text("tool")
        if tools and target and target not in known:
            strays.append(row)
            continue
        own, (first, last) = recipes.setdefault(recipe, {}), _validity(row)
        if (flag := row.word("qualified") or row.text("qualified")) in UNQUALIFIED:
            barred += [(recipe, target)] if first <= now < last else []
            continue
        if not first <= now < last:
            lapsed.append((recipe, target))
            continue
        if flag not in QUALIFIED and flag not in PLACEHOLDERS:
            row.report("qualified", f"“{row.text('qualified')}” is neither yes nor no. Write Y or N.")
        row.has("recipe", "tool", "duration")
        duration = row.duration("duration", positive=True)
        values = duration or 0.0, _read_rule(row, duration)
        if duration is not None and (earlier := listed.setdefault((recipe, target), values)) != values:
            what = "another duration" if earlier[0] != duration else "other limits, or another interval, wear or level"
            row.report("duration", f"Recipe “{recipe}” already has {what} on “{target}”. Keep one row.")
        for name in members.get(target, []):
            own.setdefault(name, (*values, row))
        if target in (tools or ()):
            own[target] = (*values, row)
    for recipe, target in (*barred, *(pair for pair in lapsed if pair not in listed)):
        recipes[recipe].pop(target, None)
    is_near = cache(partial(near_name, known=known))
    for row in strays:
        target = row.text("tool")
        if row.text("recipe") in recipes or (is_whole_fab and not is_near(target)):
            doubt(f"{row.source}: rows are skipped for tools that the tools table lacks", target)
        else:
            hint = row.hint(target, known)
            row.report("tool", f"“{target}” is neither a tool nor a tool group in the tools table.{hint}")
    rules = {}
    for recipe, own in recipes.items():
        for name, (_, rule, row) in own.items():
            if tools and rule.max_wafers >= rule.min_wafers > tools[name].max_wafers:
                most = f"{name} takes {tools[name].max_wafers:g} wafers at most"
                row.report("min_wafers", f"The minimum is {rule.min_wafers:g}, but {most}. Lower the minimum there.")
            if tools and rule.wear > tools[name].wear_limit:
                limit = f"{name}'s wear_limit is {tools[name].wear_limit:g}"
                row.report("wear", f"A batch of “{recipe}” adds {rule.wear:g}, but {limit}. Correct one of the two.")
            if rule != NO_RULE:
                rules[recipe, name] = rule
    return {recipe: {name: values[0] for name, values in own.items()} for recipe, own in recipes.items()}, rules


def _validity(row: Row) -> tuple[float, float]:
    """Return the minutes at which a qualification begins and ends. A case without dates is taken to start now."""

    def moment(column: str, if_empty: float) -> float:
        if date := parse_date(row.text(column)):
            return minutes_since(row.start or datetime.now().astimezone(), date)
        return if_empty if (minutes := row.moment(column)) is None else minutes

    return moment("valid_from", -math.inf), moment("valid_until", math.inf)


def warn_of_changing_qualifications(rows: list[Row], now: float, plan_end: Callable[[], float], doubt: Doubt) -> None:
    dated = [row for row in rows if row.text("valid_from") or row.text("valid_until")]
    end = plan_end() if dated else now
    for row in dated:
        for verb, column, time in zip(("begin", "end"), ("valid_from", "valid_until"), _validity(row), strict=True):
            if now < time < end:
                which = f"{row.text('recipe')} on {row.text('tool')} ({row.text(column)})"
                doubt(f"{row.source}: judged at the plan's start, though they may {verb} during it", which)


def _read_rule(row: Row, duration: float | None) -> BatchRule:
    least, most = row.whole("min_wafers") or 0, row.whole("max_wafers") or math.inf
    interval = row.duration("interval") or None
    if least > most:
        row.report("min_wafers", f"The minimum, {least}, is above the maximum, {most}. Correct one of them.")
    if interval and duration and interval > duration:
        message = "is longer than the duration. It runs from one batch's start to the next; empty it for no overlap."
        row.report("interval", f"“{row.text('interval')}” {message}")
    wear = row.amount("wear")
    return BatchRule(least, most, interval, 1.0 if wear is None else wear, row.amount("contamination") or 0.0)


def with_levels(case: Case) -> Case:
    """A tool whose contamination is not given has that of its last recipe."""

    def level(tool: Tool) -> float:
        qualified = case.recipes.get(tool.last_recipe, {})
        names = [tool.name] if tool.name in qualified else qualified
        return max((case.rule(tool.last_recipe, name).level for name in names), default=0.0)

    return replace(case, tools=tuple(replace(t, level=level(t)) if t.level == UNTOLD else t for t in case.tools))


def read_setups(rows: Iterable[Row]) -> dict[tuple[str, str], float]:
    """Return the setup minutes by pair of recipes. Unused recipes are allowed, as fabs export the whole matrix."""
    setups: dict[tuple[str, str], float] = {}
    for row in rows:
        row.has("from_recipe", "to_recipe", "duration")
        before, after, duration = row.text("from_recipe"), row.text("to_recipe"), row.duration("duration")
        if duration is not None and setups.setdefault((before, after), duration) != duration:
            row.report(
                "duration", f"The setup from “{before}” to “{after}” already has another duration. Keep one row."
            )
    return setups
