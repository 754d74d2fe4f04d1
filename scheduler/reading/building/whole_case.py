"""Tables to a validated case."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timezone, tzinfo
from functools import partial
from os import PathLike
from pathlib import Path

import pandas as pd

from scheduler.model.case import BEYOND, FAULTY, Case, LeftOut
from scheduler.model.clock import ImpliedZone, in_zone, minutes_since
from scheduler.model.errors import InputError, InputProblem
from scheduler.model.garbage import collected_later
from scheduler.model.limits import (
    MOST_LOTS,
    MOST_NUMBER,
    MOST_RECIPES,
    MOST_REPORTED_LOTS,
    MOST_STEPS,
    MOST_TOOLS,
    MOST_WORK,
    require_at_most,
)
from scheduler.model.wording import listed, unknown_clock_warnings
from scheduler.reading.building.downtime import busy_until, with_downtime
from scheduler.reading.building.families import with_one_family
from scheduler.reading.building.lots import LotReader, Lots
from scheduler.reading.building.meanings import interpreted
from scheduler.reading.building.routes import Route, Routes
from scheduler.reading.building.running import running_warnings
from scheduler.reading.building.suspicions import case_warnings, reading_warnings
from scheduler.reading.building.tools import (
    read_recipes,
    read_setups,
    read_tools,
    warn_of_changing_qualifications,
    with_levels,
)
from scheduler.reading.cells import NO_START, Row, missing_columns, parse_moment, table_rows
from scheduler.reading.dates import LOCAL, is_time_of_day, parse_date, zone_named, zone_of
from scheduler.reading.formats.sheets import sheets_from_frames
from scheduler.reading.history.learning import completed
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.sheets_to_tables import read_tables, tables_from_sheets
from scheduler.reading.recognition.unused import open_columns
from scheduler.reading.schema import PLAN_MOMENTS, PLANNED_TABLES, REQUIRED_TABLES, SCHEMA, required_columns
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
    horizon: float | None = None,
    set_aside: bool = False,
    area: Sequence[str] = (),
) -> Case:
    """Read a folder of CSV files, a zip, a workbook, or DataFrames by table. Raises `InputError` with every problem.

    `start` is the date and time of minute 0. It defaults to the report's time, or the earliest arrival. The rest settle
    what the files leave open: `date_order` is `dmy`, `mdy` or `ymd`, `decimal` is `point` or `comma`, `encoding` is for
    files that are not Unicode, `columns` maps headings to column names, `tables` maps file names to tables, and
    `timezone` is for dates that give none. With `one_family`, lots without a family may share batches whatever their
    tool groups. `horizon` is the hours ahead to plan; 12 by default where routes have steps of other areas. With
    `set_aside`, a lot whose row or route is faulty is left out. A case with a history needs no other table, and `area`
    then has patterns for the tool groups or tools to plan. A `planner.toml` among the files answers the rest.
    Each doubt about the input is issued as a Python warning.
    """
    options = ReadOptions(
        date_order, decimal, encoding, columns or {}, tables or {}, timezone, horizon=horizon, set_aside=set_aside
    )
    options = replace(options, area=(area,) if isinstance(area, str) else tuple(area))
    read = (
        completed(tables_from_sheets(sheets_from_frames(path), options))
        if isinstance(path, Mapping)
        else read_tables(Path(path), options)
    )
    case = build_case(with_one_family(read) if one_family else read, start)
    for message in case.warnings:
        warnings.warn(message, stacklevel=2)
    return case


@collected_later()
def build_case(tables: Tables, start: datetime | None = None, may_be_empty: bool = False) -> Case:
    """Return the validated case, or raise `InputError` with every problem.

    A case without a lot to plan is an error, unless it `may_be_empty`, as for a replan.
    """
    _require_size(tables)
    start, tables = plan_start(tables, start), interpreted(tables)
    problems, doubts, early = list[InputProblem](), _Doubts(), reading_warnings(tables)
    rows = {table: _usable_rows(tables, table, start, problems, may_be_empty) for table in PLANNED_TABLES}

    now = _report_time(tables, start)
    floor, routes, is_sound = _floor_and_routes(rows, start, now, problems, doubts)
    if rows["qtls"] and not any(tables.routed_rows()) and rows["lots"]:
        problems.append(InputProblem("These limits are for routes, but no lot follows one.", tables.source("qtls")))
    _ask_for_the_step(tables, problems, doubts)
    found = LotReader(floor if is_sound else None, routes, now, doubts.add).read(rows["lots"], tables.options.horizon)
    case = _with_lots(floor, found)
    for tool in (tool for tool in case.tools if tool.in_repair and tool.down):
        doubts.add(
            f"{tables.source('tools')}: still down after their available_at, so nothing is planned on", tool.name
        )
    case = replace(case, tools=with_downtime(case, rows["downtime"], doubts.add) if floor.tools else ())
    warn_of_changing_qualifications(rows["recipes"], now, partial(busy_until, case), doubts.add)
    case = _without_faulty_lots(case, found, tables, problems, doubts)
    _raise_any(problems, tables)
    if not (case.lots or may_be_empty or any(each.kind == BEYOND for each in case.left_out)):
        raise InputError([InputProblem(" ".join([_nothing_to_plan(case), *doubts.texts()]), tables.source("lots"))])
    case = _without_unused_tools(case) if case.horizon is not None or len(case.tools) > MOST_TOOLS else case
    _require_plannable_size(case, tables)
    late = *doubts.texts(), *unknown_clock_warnings(case), *case_warnings(case, tables), *running_warnings(case)
    return replace(case, warnings=tuple(text for text in (*early, *late) if text not in tables.options.settled))


def build_master_data(
    tables: Tables, start: datetime | None, now: float, until: float
) -> tuple[Case, dict[str, Route]]:
    """A case without lots, with its downtime from `now` to `until`, and the active revision of each route.

    A faulty route has `problems`, which count only if a lot follows it.
    """
    tables, problems, doubts = interpreted(tables), list[InputProblem](), _Doubts()
    rows = {table: _usable_rows(tables, table, start, problems, True) for table in PLANNED_TABLES if table != "lots"}
    floor, routes, _ = _floor_and_routes(rows, start, now, problems, doubts)
    floor = replace(floor, now=now)
    floor = replace(floor, tools=with_downtime(floor, rows["downtime"], doubts.add, until) if floor.tools else ())
    _raise_any(problems, tables)
    by_name = {name: routes.named(name) for name in routes.rows} if routes else {}
    all_doubts = (*reading_warnings(tables), *doubts.texts())
    warnings = tuple(text for text in all_doubts if text not in tables.options.settled)
    return replace(_without_unused_tools(floor), warnings=warnings), by_name


def _floor_and_routes(
    rows: dict[str, list[Row]], start: datetime | None, now: float, problems: list[InputProblem], doubts: "_Doubts"
) -> tuple[Case, Routes | None, bool]:
    """Return a case without lots, the routes, and whether the tools and recipes could be read.

    If they could not, names that refer to them are not checked.
    """
    named = {row.text("tool") for row in rows["recipes"]}
    tools = read_tools(rows["tools"], named) if rows["tools"] else None
    recipes, rules = read_recipes(rows["recipes"], tools, now, doubts.add, is_whole_fab=bool(rows["routes"]))
    is_sound = tools is not None and bool(rows["recipes"]) and not any(each.column == "tool" for each in problems)
    floor = with_levels(Case((), tuple((tools or {}).values()), recipes, read_setups(rows["setups"]), start, rules))
    routes = Routes(rows["routes"], rows["qtls"], floor if is_sound else None, doubts.add) if rows["routes"] else None
    return floor, routes, is_sound


class _Doubts:
    """Warnings that each concern a list of names."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = {}

    def add(self, doubt: str, name: str) -> None:
        self._names.setdefault(doubt, {})[name] = None

    def texts(self) -> list[str]:
        return [f"{doubt}: {listed(list(names), 20)}." for doubt, names in self._names.items()]


def _report_time(tables: Tables, start: datetime | None) -> float:
    """Return the latest `as_of`, or else `since`, in minutes. In a replan, minute 0 may be long before it."""
    texts = {text.strip() for text in tables.column("lots", "as_of") if text} or set(tables.column("lots", "since"))
    return max([0.0, *filter(None, (parse_moment(text, start) for text in texts if not is_time_of_day(text)))])


def _ask_for_the_step(tables: Tables, problems: list[InputProblem], doubts: _Doubts) -> None:
    """A report without steps starts every lot's route anew, so it is refused while a column might give them."""
    if not any(tables.routed_rows()) or any(tables.column("lots", "step")):
        return
    steps = {*tables.column("routes", "step"), *tables.column("routes", "recipe")} - {""}
    is_under_way = any(tables.column("lots", "since")) or any(tables.column("lots", "tool"))
    unread = open_columns(tables).get("lots", [])
    likely = [name for name in unread if steps & set(tables.column("lots", name))]
    if is_under_way and not likely:
        likely = unread
    if likely:
        names = listed([f"“{name}”" for name in likely], 20, "or")
        message = f"No column says at which step a lot is. If {names} does, map it to step. If not, ignore it."
        problems.append(InputProblem(message, tables.source("lots"), None, "step"))
    else:
        doubt = "every lot starts its route from the beginning, as this column is missing or empty"
        doubts.add(f"{tables.source('lots')}: {doubt}", "step")


def _with_lots(floor: Case, found: Lots) -> Case:
    return replace(
        floor,
        lots=tuple(found.planned),
        tools=tuple(tool.as_of(found.now) for tool in floor.tools),
        on_hold=tuple(found.on_hold),
        left_out=tuple(found.left_out),
        occupied=tuple(found.occupied),
        now=found.now,
        taken_at=found.taken_at,
        horizon=found.horizon,
        step_ids=found.step_ids,
        held_at=found.held_at,
    )


def _without_faulty_lots(
    case: Case, found: Lots, tables: Tables, problems: list[InputProblem], doubts: _Doubts
) -> Case:
    """Return the case with its faulty lots set aside. If that is not allowed, raise `InputError` with all problems."""
    sound = len(case.lots) + len(case.on_hold) + len(case.left_out)
    may_set_aside = bool(found.faults) and len(found.faults) <= sound and not problems
    if not (may_set_aside and tables.options.set_aside):
        problems += [problem for own in found.faults.values() for problem in own]
        _raise_any(problems, tables, tuple(found.faults) if may_set_aside else ())
        return case
    for name in found.faults:
        doubts.add(f"{tables.source('lots')}: set aside, as their row or route is faulty", name)
    faulty = (LeftOut(name, FAULTY, f"Faulty. {own[0]}") for name, own in found.faults.items())
    return replace(case, left_out=(*faulty, *case.left_out))


def _nothing_to_plan(case: Case) -> str:
    if case.left_out:
        return f"No lot is left to plan. For example, {case.left_out[0].lot}: {case.left_out[0].reason}"
    return "Every lot is on hold, so there is nothing to plan."


def _without_unused_tools(case: Case) -> Case:
    used = {tool for tools in case.recipes.values() for tool in tools}
    used |= {lot.running[0] for lot in case.lots if lot.running}
    occupied = tuple(placed for placed in case.occupied if placed.tool in used)
    return replace(case, tools=tuple(tool for tool in case.tools if tool.name in used), occupied=occupied)


def _raise_any(problems: list[InputProblem], tables: Tables, faulty_lots: tuple[str, ...] = ()) -> None:
    if problems:
        if any(each.table == tables.source("lots") and NO_START not in each.message for each in problems):
            # The start is probably missing only because of the other faults in the lots table.
            problems = [each for each in problems if NO_START not in each.message]
        order = [source for t in SCHEMA for source in (tables.source(t), *dict(tables.origins.get(t, ())))]
        ordered = sorted(dict.fromkeys(problems), key=lambda each: (order.index(each.table), each.row or 0))
        raise InputError(ordered, faulty_lots)


def _require_size(tables: Tables) -> None:
    most = MOST_REPORTED_LOTS if "routes" in tables.frames else MOST_LOTS
    require_at_most(tables.source("lots"), "lots", len({*tables.column("lots", "lot")} - {""}), most)
    require_at_most(
        tables.source("lots"), "steps", sum(map(bool, tables.column("lots", "step"))), max(most, MOST_STEPS)
    )


def _require_plannable_size(case: Case, tables: Tables) -> None:
    steps = [step for lot in case.lots for step in lot.steps]
    require_at_most(tables.source("lots"), "lots to plan", len(case.lots), MOST_LOTS)
    require_at_most(tables.source("lots"), "recipes", len({step.recipe for step in steps}), MOST_RECIPES)
    require_at_most(tables.source("tools"), "tools", len(case.tools), MOST_TOOLS)
    longest_setup = max(case.setups.values(), default=0)
    longest = {recipe: max(durations.values(), default=0) + longest_setup for recipe, durations in case.recipes.items()}
    if sum(longest[step.recipe] + step.transfer for step in steps) > MOST_WORK:
        message = (
            "The steps add up to over a century of work. Check that durations and setups are minutes, not seconds."
        )
        raise InputError([InputProblem(message, tables.source("recipes"), None, "duration")])


def plan_start(tables: Tables, chosen: datetime | None) -> datetime | None:
    """The chosen start, the report's own time, its latest event, or the earliest arrival if all lots come later.

    Times without a zone take the first zone that is given.
    """
    dates = {
        key: [date for text in dict.fromkeys(tables.column(*key)) if (date := parse_date(text.strip()))]
        for key in PLAN_MOMENTS
    }
    arrivals = dates["lots", "arrival"]
    zone = _zone(tables.options.zone, [date for own in (arrivals, *dates.values()) for date in own])
    events = [in_zone(date, zone) for name in ("since", "track_in", "track_out") for date in dates["lots", name]]
    usual = sorted(events)[(len(events) - 1) // 2] if events else None
    events = [date for date in events if usual and minutes_since(usual, date) < MOST_NUMBER]  # not a mistyped year
    if arrivals and not (events and _some_lot_lacks_an_arrival(tables)):  # such a lot is here already
        events.append(min(in_zone(date, zone) for date in arrivals))
    taken = max((in_zone(date, zone) for date in dates["lots", "as_of"]), default=None)
    start = in_zone(chosen, zone) if chosen else taken or max(events, default=None)
    return start.astimezone(zone) if start and zone and not isinstance(zone, timezone) else start


def _zone(name: str | None, dates: list[datetime]) -> tzinfo | None:
    if name == LOCAL and not any(date.tzinfo for date in dates):
        return ImpliedZone()
    return zone_named(name) if name else zone_of(dates)


def _some_lot_lacks_an_arrival(tables: Tables) -> bool:
    lots, arrivals = tables.column("lots", "lot"), tables.column("lots", "arrival")
    return bool({*lots} - {"", *(lot for lot, arrival in zip(lots, arrivals, strict=False) if arrival.strip())})


def _usable_rows(
    tables: Tables, table: str, start: datetime | None, problems: list[InputProblem], may_be_empty: bool
) -> list[Row]:
    source, frame = tables.source(table), tables.frames.get(table)
    rows = [] if frame is None else list(table_rows(source, frame, start, problems, tables.origins.get(table, ())))
    present = [] if frame is None else list(frame.columns)
    may_be_a_report = table == "lots" and "routes" in tables.frames and "recipe" not in present
    required = required_columns(table, ["route"] if may_be_a_report else present)
    if rows:
        missing = missing_columns(source, frame, required)
        problems += missing
        return [] if missing else rows
    if table == "lots" and may_be_empty and frame is not None and "lot" in frame:
        return []
    if table == "lots" and tables.is_learned(table):
        problems.append(
            InputProblem("No lot is under way when the history ends. For a plan, add a WIP report.", source)
        )
    elif table in REQUIRED_TABLES or (table == "routes" and is_wip_report(tables)):
        state = "is missing" if frame is None else "has no rows"
        problems.append(InputProblem(f"The {table} table {state}. It needs the columns {', '.join(required)}.", source))
    return []
