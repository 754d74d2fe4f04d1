"""Tables to a validated case."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path

from scheduler.model.case import Case, Downtime, Tool
from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MOST_LOTS, MOST_RECIPES, MOST_STEPS, MOST_TOOLS, MOST_WORK
from scheduler.reading.cells import Row, in_zone, missing_columns, parse_date, table_rows
from scheduler.reading.files import read_tables
from scheduler.reading.lots import read_lots
from scheduler.reading.options import ReadOptions
from scheduler.reading.tables import MOMENT, REQUIRED_TABLES, SCHEMA, Tables
from scheduler.reading.warnings import reading_warnings


def read_case(
    path: str | PathLike[str],
    start: datetime | None = None,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Case:
    """Read a folder of CSV files, a zip or a workbook. Raises `InputError` with every problem found.

    `start` is the date and time of minute 0. In a case with dates it defaults to the earliest arrival. The rest settle
    what the files leave open: `date_order` is `dmy` or `mdy`, `decimal` is `point` or `comma`, `encoding` is for files
    that are not Unicode, and `columns` maps headings to column names. A heading like a misspelt column gets a warning.
    """
    tables = read_tables(Path(path), ReadOptions(date_order, decimal, encoding, columns or {}))
    for message in reading_warnings(tables):
        warnings.warn(message, stacklevel=2)
    return build_case(tables, start)


def build_case(tables: Tables, start: datetime | None = None) -> Case:
    _require_size(tables)
    start = plan_start(tables, start)
    problems: list[InputProblem] = []
    rows = {table: _usable_rows(tables, table, start, problems) for table in SCHEMA}

    # A table that cannot be read is None, and names that refer to it are not checked: one cause, one message.
    tools = _read_tools(rows["tools"]) if rows["tools"] else None
    recipes = _read_recipes(rows["recipes"], tools) if rows["recipes"] else None
    lots = read_lots(rows["lots"], recipes, tools)
    setups = _read_setups(rows["setups"])
    if tools:
        _add_downtime(rows["downtime"], tools)
    if problems or tools is None or recipes is None:
        order = [tables.source(table) for table in SCHEMA]
        raise InputError(sorted(problems, key=lambda problem: (order.index(problem.table), problem.row or 0)))
    case = Case(lots, tuple(tools.values()), recipes, setups, start)
    longest_setup = max(setups.values(), default=0)
    longest = {recipe: max(durations.values()) + longest_setup for recipe, durations in recipes.items()}
    if sum(longest[step.recipe] + step.transfer for lot in lots for step in lot.steps) > MOST_WORK:
        message = (
            "The steps add up to over a century of work. Check that durations and setups are minutes, and not seconds."
        )
        raise InputError([InputProblem(message, tables.source("recipes"), None, "duration")])
    return case


def _require_size(tables: Tables) -> None:
    counts = [("lots", "lot", MOST_LOTS), ("lots", "recipe", MOST_RECIPES), ("tools", "tool", MOST_TOOLS)]
    sizes = [(table, f"{column}s", len({*tables.column(table, column)} - {""}), most) for table, column, most in counts]
    for table, things, count, most in [
        *sizes,
        ("lots", "steps", sum(map(bool, tables.column("lots", "step"))), MOST_STEPS),
    ]:
        if count > most:
            message = f"It has {count:,} {things}, and the most is {most:,}. Plan a shorter period or a smaller area."
            raise InputError([InputProblem(message, tables.source(table))])


def plan_start(tables: Tables, chosen: datetime | None) -> datetime | None:
    """The chosen start or the earliest dated arrival. Times without a zone take the first zone that is given."""
    texts = [(table, column.name) for table, columns in SCHEMA.items() for column in columns if column.kind == MOMENT]
    dates = {
        key: [date for text in dict.fromkeys(tables.column(*key)) if (date := parse_date(text.strip()))]
        for key in texts
    }
    arrivals = dates["lots", "arrival"]
    zone = next((date.tzinfo for column in (arrivals, *dates.values()) for date in column if date.tzinfo), None)
    return in_zone(chosen, zone) if chosen else min((in_zone(date, zone) for date in arrivals), default=None)


def _usable_rows(tables: Tables, table: str, start: datetime | None, problems: list[InputProblem]) -> list[Row]:
    source, frame = tables.source(table), tables.frames.get(table)
    rows = [] if frame is None else list(table_rows(source, frame, start, problems))
    required = [column.name for column in SCHEMA[table] if column.required]
    if rows:
        missing = missing_columns(source, frame, required)
        problems += missing
        return [] if missing else rows
    if table in REQUIRED_TABLES:
        state = "is missing" if frame is None else "has no rows"
        problems.append(InputProblem(f"The {table} table {state}. It needs the columns {', '.join(required)}.", source))
    return []


def _read_tools(rows: Iterable[Row]) -> dict[str, Tool]:
    tools: dict[str, Tool] = {}
    for row in rows:
        row.has("tool", "tool_group", "capacity")
        name, capacity = row.text("tool"), row.whole("capacity", positive=True)
        tool = Tool(name, row.text("tool_group"), capacity or 1, row.moment("available_at") or 0.0)
        if name in tools:
            row.report("tool", f"Tool “{name}” is listed twice. Delete one row, or rename a tool.")
        elif name:
            tools[name] = replace(tool, last_recipe=row.text("last_recipe"))
    return tools


def _read_recipes(rows: Iterable[Row], tools: dict[str, Tool] | None) -> dict[str, dict[str, float]]:
    members: dict[str, list[str]] = {}
    for tool in (tools or {}).values():
        members.setdefault(tool.group, []).append(tool.name)
    listed: dict[tuple[str, str], float] = {}
    recipes: dict[str, dict[str, float]] = {}
    for row in rows:
        row.has("recipe", "tool", "duration")
        recipe, target, duration = row.text("recipe"), row.text("tool"), row.duration("duration", positive=True)
        durations = recipes.setdefault(recipe, {})
        if duration is not None and listed.setdefault((recipe, target), duration) != duration:
            row.report("duration", f"Recipe “{recipe}” already has another duration on “{target}”. Keep one row.")
        if tools is None or not target:
            continue
        if target not in tools and target not in members:
            hint = row.hint(target, [*tools, *members])
            row.report("tool", f"“{target}” is neither a tool nor a tool group in the tools table.{hint}")
        for name in members.get(target, []):
            durations.setdefault(name, duration or 0.0)
        if target in tools:
            durations[target] = duration or 0.0
    return recipes


def _read_setups(rows: Iterable[Row]) -> dict[tuple[str, str], float]:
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


def _add_downtime(rows: Iterable[Row], tools: dict[str, Tool]) -> None:
    for row in rows:
        row.has("tool", "start", "end")
        name, start, end = row.text("tool"), row.moment("start"), row.moment("end")
        if name and name not in tools:
            row.report("tool", f"“{name}” is not in the tools table.{row.hint(name, tools)}")
        if start is None or end is None:
            continue
        if end <= start:
            row.report("end", f"“{row.text('end')}” must be later than the start, “{row.text('start')}”.")
        elif name in tools:
            window = Downtime(start, end, row.text("reason"))
            tools[name] = replace(tools[name], downtime=(*tools[name].downtime, window))
