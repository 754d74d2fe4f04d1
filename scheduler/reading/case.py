"""Tables to a validated case."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from scheduler.model.case import Case
from scheduler.model.clock import in_zone
from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MOST_LOTS, MOST_RECIPES, MOST_STEPS, MOST_TOOLS, MOST_WORK
from scheduler.model.wording import unknown_clock_warnings
from scheduler.reading.building.families import with_one_family
from scheduler.reading.building.lots import LotReader
from scheduler.reading.building.routes import read_routes
from scheduler.reading.building.running import check_lots, running_warnings
from scheduler.reading.building.suspicions import case_warnings, reading_warnings
from scheduler.reading.building.tools import add_downtime, read_recipes, read_setups, read_tools
from scheduler.reading.cells import Row, missing_columns, table_rows
from scheduler.reading.dates import parse_date, zone_named, zone_of
from scheduler.reading.formats.sheets import sheets_from_frames
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.sheets_to_tables import read_tables, tables_from_sheets
from scheduler.reading.schema import MOMENT, REQUIRED_TABLES, SCHEMA, required_columns
from scheduler.reading.tables import Tables, is_wip_report


def read_case(
    path: str | PathLike[str] | Mapping[str, pd.DataFrame],
    start: datetime | None = None,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    tables: Mapping[str, str] | None = None,
    timezone: str | None = None,
    one_family: bool = False,
) -> Case:
    """Read a folder of CSV files, a zip, a workbook, or DataFrames by table. Raises `InputError` with every problem.

    `start` is the date and time of minute 0. In a case with dates it defaults to the earliest arrival. The rest settle
    what the files leave open: `date_order` is `dmy`, `mdy` or `ymd`, `decimal` is `point` or `comma`, `encoding` is for
    files that are not Unicode, `columns` maps headings to column names, `tables` maps file names to tables, and
    `timezone` is for dates that give none. With `one_family`, lots without a family may share batches whatever their
    tool groups. Each doubt about the input is issued as a Python warning.
    """
    options = ReadOptions(date_order, decimal, encoding, columns or {}, tables or {}, timezone)
    read = (
        tables_from_sheets(sheets_from_frames(path), options)
        if isinstance(path, Mapping)
        else read_tables(Path(path), options)
    )
    case = build_case(with_one_family(read) if one_family else read, start)
    for message in case.warnings:
        warnings.warn(message, stacklevel=2)
    return case


def build_case(tables: Tables, start: datetime | None = None) -> Case:
    _require_size(tables)
    start = plan_start(tables, start)
    problems: list[InputProblem] = []
    rows, doubts = {table: _usable_rows(tables, table, start, problems) for table in SCHEMA}, reading_warnings(tables)

    # A table that cannot be read is None, and names that refer to it are not checked: one cause, one message.
    tools = read_tools(rows["tools"], doubts) if rows["tools"] else None
    recipes, rules = read_recipes(rows["recipes"], tools) if rows["recipes"] else (None, {})
    found = LotReader(read_routes(rows["routes"]) if rows["routes"] else None, recipes, tools).read(rows["lots"])
    lots, setups = tuple(found.lots), read_setups(rows["setups"])
    if tools:
        add_downtime(rows["downtime"], tools, doubts)
    if not (problems or lots):
        problems.append(InputProblem("Every lot is on hold, so there is nothing to plan.", tables.source("lots")))
    _raise_any(problems, tables)
    assert tools is not None and recipes is not None
    _require_at_most(tables, "lots", "steps", sum(len(lot.steps) for lot in lots), MOST_STEPS)
    case = Case(lots, tuple(tools.values()), recipes, setups, start, rules, tuple(found.on_hold), found.latest_since)
    case = replace(case, occupied=tuple(found.occupied))
    check_lots(case, found.first_rows)
    _raise_any(problems, tables)
    longest_setup = max(setups.values(), default=0)
    longest = {recipe: max(durations.values(), default=0) + longest_setup for recipe, durations in recipes.items()}
    if sum(longest[step.recipe] + step.transfer for lot in lots for step in lot.steps) > MOST_WORK:
        message = (
            "The steps add up to over a century of work. Check that durations and setups are minutes, and not seconds."
        )
        raise InputError([InputProblem(message, tables.source("recipes"), None, "duration")])
    return replace(
        case,
        warnings=(
            *doubts,
            *found.warnings,
            *unknown_clock_warnings(case),
            *case_warnings(case, tables),
            *running_warnings(case),
        ),
    )


def _raise_any(problems: list[InputProblem], tables: Tables) -> None:
    if problems:
        order = [source for t in SCHEMA for source in (tables.source(t), *dict(tables.origins.get(t, ())))]
        raise InputError(sorted(dict.fromkeys(problems), key=lambda each: (order.index(each.table), each.row or 0)))


def _require_size(tables: Tables) -> None:
    for table, column, most in (
        ("lots", "lot", MOST_LOTS),
        ("lots", "recipe", MOST_RECIPES),
        ("routes", "recipe", MOST_RECIPES),
        ("tools", "tool", MOST_TOOLS),
    ):
        _require_at_most(tables, table, f"{column}s", len({*tables.column(table, column)} - {""}), most)
    _require_at_most(tables, "lots", "steps", sum(map(bool, tables.column("lots", "step"))), MOST_STEPS)


def _require_at_most(tables: Tables, table: str, things: str, count: int, most: int) -> None:
    if count > most:
        message = f"It has {count:,} {things}, and the most is {most:,}. Plan a shorter period or a smaller area."
        raise InputError([InputProblem(message, tables.source(table))])


def plan_start(tables: Tables, chosen: datetime | None) -> datetime | None:
    """The chosen start, the earliest dated arrival, or the latest `since`.

    Times without a zone take the first zone that is given.
    """
    texts = [(table, column.name) for table, columns in SCHEMA.items() for column in columns if column.kind == MOMENT]
    dates = {
        key: [date for text in dict.fromkeys(tables.column(*key)) if (date := parse_date(text.strip()))]
        for key in texts
    }
    arrivals = dates["lots", "arrival"]
    zone = (
        zone_named(tables.zone)
        if tables.zone
        else zone_of([date for own in (arrivals, *dates.values()) for date in own])
    )
    latest_since = max((in_zone(date, zone) for date in dates["lots", "since"]), default=None)
    start = in_zone(chosen, zone) if chosen else min((in_zone(date, zone) for date in arrivals), default=latest_since)
    return start.astimezone(zone) if start and isinstance(zone, ZoneInfo) else start


def _usable_rows(tables: Tables, table: str, start: datetime | None, problems: list[InputProblem]) -> list[Row]:
    source, frame = tables.source(table), tables.frames.get(table)
    rows = [] if frame is None else list(table_rows(source, frame, start, problems, tables.origins.get(table, ())))
    required = required_columns(table, [] if frame is None else frame.columns)
    if rows:
        missing = missing_columns(source, frame, required)
        problems += missing
        return [] if missing else rows
    if table in REQUIRED_TABLES or (table == "routes" and is_wip_report(tables)):
        state = "is missing" if frame is None else "has no rows"
        problems.append(InputProblem(f"The {table} table {state}. It needs the columns {', '.join(required)}.", source))
    return []
