"""Rows of the tools, recipes, setups and downtime tables."""

import math
from collections.abc import Iterable
from dataclasses import replace

from scheduler.model.case import NO_RULE, BatchRule, Downtime, Maintenance, Tool
from scheduler.model.maintenance import earliest_starts
from scheduler.reading.cells import NO, YES, Row
from scheduler.reading.recognition.spelling import PLACEHOLDERS

DOWN = {"down", "offline", "broken", "unavailable", "outofservice", "unscheduleddown", "scheduleddown", "maintenance"}
DOWN |= {"pm", "udt", "sdt", "repair", "fault", "failed", "disabled", "inactive", "nonscheduled", "notavailable"}
UP = {"", "up", "ok", "idle", "running", "run", "busy", "productive", "standby", "available", "ready", "online"}
UP |= {"active", "enabled", "prd", "sby", "processing"}
QUALIFIED = YES | {"", "qualified", "active", "enabled", "released", "valid", "ok", "approved"}
UNQUALIFIED = NO | {"notqualified", "unqualified", "disqualified", "inactive", "disabled", "inhibited", "blocked"}
UNQUALIFIED |= {"expired", "pending", "hold", "obsolete"}
YEAR = 525_600.0  # minutes


def read_tools(rows: Iterable[Row], warnings: list[str]) -> dict[str, Tool]:
    tools: dict[str, Tool] = {}
    for row in rows:
        row.has("tool", "tool_group", "capacity")
        name, capacity, available = (
            row.text("tool"),
            row.whole("capacity", positive=True),
            None if row.is_never("available_at") else row.moment("available_at"),
        )
        tool = Tool(name, row.text("tool_group"), capacity or 1, available or 0.0, row.text("last_recipe"))
        most, down = (
            row.whole("max_wafers", positive=True),
            (row.word("state") in DOWN or row.is_never("available_at")) and available is None,
        )
        if row.word("state") not in DOWN | UP:
            state = f"{name} has the state “{row.text('state')}”"
            warnings.append(f"{row.source}: {state}, and is taken to be up. If it is not, write down.")
        elif row.word("state") in DOWN and available is not None and available <= 0:
            warnings.append(f"{row.source}: {name} is down, but its available_at says that it is back already.")
        if name in tools:
            row.report("tool", f"Tool “{name}” is listed twice. Delete one row, or rename a tool.")
        elif name:
            tools[name] = replace(tool, max_wafers=most or math.inf, down=down)
    return tools


def read_recipes(
    rows: Iterable[Row], tools: dict[str, Tool] | None
) -> tuple[dict[str, dict[str, float]], dict[tuple[str, str], BatchRule]]:
    """The durations by recipe and tool, and the rules by both. A tool's own row replaces the whole of its group's."""
    members: dict[str, list[str]] = {}
    for tool in (tools or {}).values():
        members.setdefault(tool.group, []).append(tool.name)
    listed: dict[tuple[str, str], tuple[float, BatchRule]] = {}
    recipes: dict[str, dict[str, tuple[float, BatchRule, Row]]] = {}
    barred = []
    for row in rows:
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


def add_downtime(rows: Iterable[Row], tools: dict[str, Tool], warnings: list[str]) -> None:
    last_jobs = {}
    for row in rows:
        row.has("tool", "start", "end")
        name, start = row.text("tool"), row.moment("start")
        end: float | None
        if start is not None and row.is_never("end"):
            warnings.append(f"{row.source}, row {row.number}: the downtime of {name} has no end, and counts as a year.")
            end = start + YEAR
        else:
            end = row.moment("end")
        duration, reason = row.duration("duration", positive=True), row.text("reason")
        if name and name not in tools:
            row.report("tool", f"“{name}” is not in the tools table.{row.hint(name, tools)}")
        if start is None or end is None:
            continue
        if end <= start:
            row.report("end", f"“{row.text('end')}” must be later than the start, “{row.text('start')}”.")
        elif duration and duration > end - start + 1e-6:
            window = f"the {end - start:g} min between start and end"
            row.report("duration", f"{duration:g} min is longer than {window}. Widen the window, or shorten the job.")
        elif name in tools and duration:
            job, last_jobs[name] = Maintenance(start, end, min(duration, end - start), reason), row
            tools[name] = replace(tools[name], maintenance=(*tools[name].maintenance, job))
            if abs(60 * duration - (end - start)) < 1:
                doubt = f"{name} gets {duration:g} min of movable maintenance. If it is down all the time"
                warnings.append(f"{row.source}, row {row.number}: {doubt}, empty the duration.")
        elif name in tools:
            tools[name] = replace(tools[name], downtime=(*tools[name].downtime, Downtime(start, end, reason)))
    for name, row in last_jobs.items():
        if earliest_starts(tools[name].maintenance) is None:
            row.report("duration", f"The maintenance jobs on {name} do not all fit their windows. Widen one.")
