"""Derives from a history the tables that a case lacks. Those that it has are used as given."""

from dataclasses import replace
from fnmatch import fnmatchcase

import pandas as pd

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.settings import RUN
from scheduler.model.wording import counted, listed
from scheduler.reading.building.routes import Route, Routes
from scheduler.reading.cells import suggestion, table_rows
from scheduler.reading.history.equipment import THIN, batches_of, recipes_table, tools_table
from scheduler.reading.history.flows import daily_rates, route_steps, routes_table, starts_table
from scheduler.reading.history.log import RunLog
from scheduler.reading.history.naming import named_runs
from scheduler.reading.history.wip import wip_report
from scheduler.reading.schema import EVIDENCE, REQUIRED_TABLES
from scheduler.reading.tables import LEARNED, Tables, number_text, text_frame

LEARNABLE = "tools", "recipes", "routes", "lots", "starts"
NOTE = "From the history: "  # opens each note and warning of this module


def completed(tables: Tables) -> Tables:
    """Learn from the history only if a plan needs it: when a table is missing, or an area is chosen."""
    is_whole = set(REQUIRED_TABLES) <= set(tables.frames)
    lacks_routes = "routes" not in tables.frames and any(tables.routed_rows())
    return learned(tables) if tables.history and (lacks_routes or tables.options.area or not is_whole) else tables


def learned_again(tables: Tables) -> Tables:
    """Derive the learned tables anew, which discards any edits to them."""
    given = {table: frame for table, frame in tables.frames.items() if not tables.is_learned(table)}
    return learned(replace(tables, frames=given))


def learned(tables: Tables) -> Tables:
    """Return the tables with the missing ones derived from the history. Raises `InputError` if there is none.

    Tables that were learned before keep their edits, and are fitted to any QTLs that have been added since.
    """
    log = log_of(tables)
    runs = named_runs(log, tables)
    area = area_tools(runs, tables)
    tables = _without_own_remarks(_within(tables, area))
    ours = runs[runs["tool"].isin(area)]
    batches, steps = batches_of(ours), route_steps(runs, area)
    if "tools" not in tables.frames:
        tables = _with_learned(tables, "tools", tools_table(batches))
    if "recipes" not in tables.frames:
        tables = _with_learned(tables, "recipes", recipes_table(batches))
    if "routes" not in tables.frames:
        tables = _with_learned(tables, "routes", routes_table(steps))
    if tables.is_learned("routes"):
        tables = _with_late_practice(_with_known_qtls(tables), runs)
    else:
        tables = _with_usual_times(tables, steps)
    if "lots" not in tables.frames:
        tables = _with_learned(tables, "lots", wip_report(log, runs, routes_in(tables)))
    elif tables.is_learned("lots"):
        tables = _with_clocks(tables, wip_report(log, runs, routes_in(tables)))
    if "starts" not in tables.frames:
        rates = daily_rates(ours[ours["route"].isin(tables.column("routes", "route"))], log.begins, log.days)
        tables = _with_learned(tables, "starts", starts_table(rates))
    doubts = [*_guesses(log, tables), *_doubts(runs, tables)]
    notes, warnings = ([f"{NOTE}{line}" for line in lines] for lines in (_notes(log, tables), doubts))
    return replace(tables, notes=(*tables.notes, *notes), warnings=(*tables.warnings, *warnings))


def log_of(tables: Tables) -> RunLog:
    if tables.history is None:
        columns = "lot, step, tool, track_in and track_out"
        raise InputError(f"The case has no history. Add a table named history, with the columns {columns}.")
    return tables.history.log


def area_tools(runs: pd.DataFrame, tables: Tables) -> set[str]:
    """Return the tools that the area's patterns name. Without patterns, return the tools table's, or else all.

    Raises `InputError` if a pattern names nothing, or no tool of the tools table is in the history.
    """
    seen = runs.drop_duplicates("tool")
    groups = dict(zip(seen["tool"], seen["tool_group"], strict=True))
    if "tools" in tables.frames:
        own = dict(zip(tables.column("tools", "tool"), tables.column("tools", "tool_group"), strict=False))
        if not own.keys() & groups.keys():
            message = f"None of its tools is in the history, which has {listed(list(groups), 4)}. Spell them alike."
            raise InputError([InputProblem(message, tables.source("tools"))])
        groups = own
    area = set() if tables.options.area else set(groups)
    for pattern in tables.options.area:
        named = {tool for tool, group in groups.items() if _fits(tool, pattern) or _fits(group, pattern)}
        if not named:
            known = sorted(set(groups.values()))
            hint = suggestion(pattern, known) or f" Use some of: {listed(known, 12)}."
            raise InputError(f"--area “{pattern}” names no tool group or tool.{hint}")
        area |= named
    return area


def _fits(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name.casefold(), pattern.casefold())


def _within(tables: Tables, area: set[str]) -> Tables:
    """Drop the rows of the tools, recipes and downtime tables that are about tools outside the area."""
    tools = tables.with_all_columns("tools")
    is_ours = tools["tool"].isin(area)
    others = {*tools["tool"][~is_ours], *tools["tool_group"][~is_ours]} - {*tools["tool_group"][is_ours], ""}
    for table in ("tools", "recipes", "downtime"):
        if others & set(tables.column(table, "tool")):
            tables = tables.with_frame(table, tables.frames[table][lambda rows: ~rows["tool"].isin(others)])
    return tables


def _without_own_remarks(tables: Tables) -> Tables:
    notes = tuple(line for line in tables.notes if not line.startswith(NOTE))
    return replace(tables, notes=notes, warnings=tuple(line for line in tables.warnings if not line.startswith(NOTE)))


def _with_learned(tables: Tables, table: str, values: pd.DataFrame) -> Tables:
    headings = [EVIDENCE if name == "runs" else name for name in values]
    frame = text_frame(headings, [list(map(as_cell, row)) for row in values.to_numpy(object)])
    origins = {name: own for name, own in tables.origins.items() if name != table}
    sources = tables.sources | {table: table + LEARNED}
    return replace(tables, frames=tables.frames | {table: frame}, sources=sources, origins=origins)


def as_cell(value: str | float) -> str:
    return value if isinstance(value, str) else "" if pd.isna(value) else number_text(value)


def _with_usual_times(tables: Tables, steps: pd.DataFrame) -> Tables:
    """An outside step that the case gives no duration gets its times from the history."""
    routes, outside = tables.with_all_columns("routes"), steps[~steps["is_ours"]].set_index(["route", "step"])
    keys = pd.MultiIndex.from_frame(routes[["route", "step"]])
    is_open = (routes["duration"] == "") & keys.isin(outside.index)
    if not is_open.any():
        return tables
    for name in ("duration", "usual_wait"):
        seen = pd.Series(outside[name].reindex(keys).map(as_cell).to_numpy(), routes.index)
        routes[name] = routes[name].mask(is_open & (routes[name] == ""), seen)
    return tables.with_frame("routes", routes)


def _with_clocks(tables: Tables, report: pd.DataFrame) -> Tables:
    """Fill an empty `qtl_since` from the report, for each lot that is still at the step where the report has it."""
    lots = tables.with_all_columns("lots")
    clocks = lots[["lot", "step"]].merge(report, how="left", on=["lot", "step"])["qtl_since"].fillna("")
    filled = lots["qtl_since"].mask(lots["qtl_since"] == "", clocks.to_numpy())
    return tables.with_frame("lots", tables.frames["lots"].assign(qtl_since=filled))


def routes_in(tables: Tables) -> dict[str, Route]:
    """Return the routes by name, for their order and QTLs only. Faults are left for `build_case` to report."""
    routes, limits = (table_rows(table, tables.with_all_columns(table), None, []) for table in ("routes", "qtls"))
    found = Routes(routes, limits, None, lambda doubt, name: None)
    return {name: found.named(name) for name in found.rows}


def _with_known_qtls(tables: Tables) -> Tables:
    """Drop, with a warning, the QTLs on steps that a learned route lacks because no lot took them."""
    if "qtls" not in tables.frames:
        return tables
    routes, limits = routes_in(tables), tables.with_all_columns("qtls")
    unseen = {}
    for number, route, *steps in limits[["route", "from_step", "to_step"]].itertuples():
        if route in routes and all(steps) and None in map(routes[route].place_of, steps):
            unseen[number] = f"{route} {steps[0]} to {steps[1]}"
    if not unseen:
        return tables
    doubt = f"no lot took both steps of these QTLs, so they are not used: {listed(list(unseen.values()), 20)}."
    tables = replace(tables, warnings=(*tables.warnings, f"{tables.source('qtls')}: {doubt}"))
    return tables.with_frame("qtls", tables.frames["qtls"].drop(index=list(unseen)))


def _with_late_practice(tables: Tables, runs: pd.DataFrame) -> Tables:
    """Set `when_late` to run where the fab has often let lots go on after a QTL ran out, and seldom sent them back."""
    rows, marked = tables.with_all_columns("routes"), []
    for name, route in routes_in(tables).items():
        for origin, target, limit in route.spans:
            is_ours = rows["duration"][route.rows[target].number] == ""
            if not is_ours or route.rows[origin].text("when_late") not in ("", RUN):
                continue
            first, last = route.rows[origin].text("step"), route.rows[target].text("step")
            if _is_run_late(runs[(runs["route"] == name) & runs["step"].isin([first, last])], first, limit):
                rows.loc[route.rows[origin].number, "when_late"] = RUN
                marked.append(f"{name} {first} to {last}")
    if not marked:
        return tables
    doubt = f"{NOTE}lots that missed these QTLs went on, so plans run such lots late too (when_late): {listed(marked)}."
    kept = rows[tables.frames["routes"].columns.union(["when_late"], sort=False)]
    return replace(tables.with_frame("routes", kept), warnings=(*tables.warnings, doubt))


def _is_run_late(runs: pd.DataFrame, first: str, limit: float) -> bool:
    """Whether lots that missed a QTL usually went on. `runs` are those of its two steps, and `first` starts it."""
    before = runs.shift()
    is_late = (
        (runs["lot"] == before["lot"]) & (before["step"] == first) & (runs["track_in"] > before["track_out"] + limit)
    )
    went_on, sent_back = (is_late & (runs["step"] != first)).sum(), (is_late & (runs["step"] == first)).sum()
    return bool(went_on >= THIN and went_on > 4 * sent_back)


def _notes(log: RunLog, tables: Tables) -> list[str]:
    derived = listed([table for table in LEARNABLE if tables.is_learned(table)])
    notes = [f"{counted(len(log.runs), 'run')} in {log.days:.1f} days" + (f" gave the {derived}." if derived else ".")]
    notes += [f"{counted(count, 'row')} with {reason}." for reason, count in log.passed_over.items()]
    return notes


def _guesses(log: RunLog, tables: Tables) -> list[str]:
    """Warn if the history names no routes or no recipes, since learned routes then rest on guesses."""
    lacking = [name for name in ("route", "recipe") if (log.runs[name] == "").all()]
    if not (lacking and tables.is_learned("routes")):
        return []
    guessed = listed([f"{name}s" for name in lacking])
    return [
        f"it names no {guessed}, so they are guessed from the lots' steps and tools. Check them, or export them too."
    ]


def _doubts(runs: pd.DataFrame, tables: Tables) -> list[str]:
    doubts, lots = [], tables.with_all_columns("lots")
    if tables.is_learned("lots") and (silent := lots["lot"][lots["state"] == "hold"].tolist()):
        doubts.append(f"these lots have not moved for so long that they count as on hold: {listed(silent)}.")
    if tables.is_learned("recipes"):
        counts = tables.frames["recipes"].astype({EVIDENCE: int}).groupby("recipe")[EVIDENCE].sum()
        if thin := counts.index[counts < THIN].tolist():
            doubts.append(f"under {THIN} runs are behind the duration and batch limits of {listed(thin)}.")
        recipes = tables.with_all_columns("recipes")
        is_always_full = (recipes["min_wafers"] != "") & (recipes["min_wafers"] == recipes["max_wafers"])
        if full := recipes["recipe"][is_always_full].unique().tolist():
            doubts.append(f"these recipes always ran full, so that counts as their minimum batch: {listed(full)}.")
    known = set(tables.column("routes", "route"))
    if unknown := [name for name in runs["route"].unique() if name not in known]:
        doubts.append(f"lots on routes that the routes table lacks are left out: {listed(unknown)}.")
    return doubts
