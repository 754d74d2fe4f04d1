"""Rows of the lots table to lots: a row per step, or a WIP report's one row per lot. Every lot is accounted for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from scheduler.model.case import FAULTY, Case, HeldAt, LeftOut
from scheduler.model.case import FINISHED as IS_FINISHED
from scheduler.model.copying import replace
from scheduler.model.errors import InputProblem
from scheduler.model.limits import MOST_STEPS, MOST_STEPS_PER_LOT, require_at_most
from scheduler.model.lot import Lot
from scheduler.model.schedule import Placement
from scheduler.reading.building.area import Area, Position
from scheduler.reading.building.meanings import (
    DONE,
    FINISHED,
    HELD_IN_TOOL,
    HOLD,
    IN_TOOL,
    IS_HOT,
    SKIP,
    UNKNOWN,
    UNSAID,
    WAITING,
    WORD,
)
from scheduler.reading.building.routes import Routes, barred_tools, check_qualified, read_route
from scheduler.reading.building.running import batch_starts, occupying, standing
from scheduler.reading.building.whereabouts import in_our_tool, position_of, rows_by_index
from scheduler.reading.cells import Doubt, Row, parse_number

USUAL_HORIZON = 12  # hours
FURTHEST_AHEAD = 60  # minutes by which an event may follow the report's own time, as an export takes a while
HOT_FACTOR = 10  # times the weight of the heaviest lot that is not hot
LOT_LEVEL: dict[str, Callable[[Row, str], Any]] = {
    "arrival": Row.moment,
    "priority": Row.amount,
    "weight": Row.amount,
    "due": Row.moment,
    "family": lambda row, column: row.text(column) or None,
    "wafers": lambda row, column: row.whole(column, positive=True),
    "hold_from": Row.moment,
    "hold_until": Row.moment,
}
SHARED = *LOT_LEVEL, IS_HOT  # the cells that hold for the whole lot
HARMLESS = "due", "priority"  # in a WIP report, a fault in these costs a warning and not the lot


@dataclass
class _Entry:
    """A lot while it is being read. Faults in its rows go to its own `problems`, so that it can be set aside."""

    name: str
    rows: list[Row]
    problems: list[InputProblem]
    is_routed: bool
    lot: Lot | None = None
    at: Position | None = None


@dataclass
class Lots:
    """The result of reading the lots table. `faults` has each faulty lot's problems."""

    planned: list[Lot] = field(default_factory=list)
    on_hold: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    occupied: list[Placement] = field(default_factory=list)
    faults: dict[str, list[InputProblem]] = field(default_factory=dict)
    step_ids: dict[str, dict[str, int]] = field(default_factory=dict)
    held_at: dict[str, HeldAt] = field(default_factory=dict)
    now: float = 0.0
    taken_at: float | None = None
    horizon: float | None = None


class LotReader:
    """Reads the lots table. `floor` has the tools and recipes.

    `floor` or `routes` is None if it could not be read. Lots are then not checked against it, to report a fault once.
    """

    def __init__(self, floor: Case | None, routes: Routes | None, now: float, doubt: Doubt) -> None:
        self._floor, self._routes, self._doubt, self._found = floor, routes, doubt, Lots(now=now)

    def read(self, rows: list[Row], hours: float | None) -> Lots:
        """`hours` is the horizon, if one was chosen."""
        found, entries = self._found, self._entries(rows)
        taken = [
            time
            for row in {row.text("as_of"): row for row in rows}.values()
            if (time := row.moment("as_of")) is not None
        ]
        for entry in entries:
            self._locate(entry)
        found.taken_at = max(taken, default=None)
        for entry in entries:
            _refuse_a_future_time(entry, found.taken_at)
        located = [entry.at for entry in entries if entry.at]
        found.now = max([0.0, *taken, *(at.since for at in located if at.since is not None)])
        if hours or any(at.has_outside_ahead for at in located):
            found.horizon = found.now + 60 * (hours or USUAL_HORIZON)
        if self._floor:
            self._place(entries, self._floor)
        hot = {entry.name for entry in entries if any(row.text(IS_HOT) for row in entry.rows)}
        found.planned = _with_hot_weights(found.planned, hot)
        found.faults = {entry.name: entry.problems for entry in entries if entry.problems}
        return found

    def _entries(self, rows: Iterable[Row]) -> list[_Entry]:
        entries: dict[str, _Entry] = {}
        for row in (row for row in rows if row.has("lot")):
            name = row.text("lot")
            entry = entries.setdefault(name, _Entry(name, [], [], _is_wip_row(row)))
            if not (entry.is_routed and entry.rows and row.cells == entry.rows[0].cells):
                entry.rows.append(replace(row, problems=entry.problems))
        several = [entry for entry in entries.values() if len(entry.rows) > 1]
        states = {row.text("state") for entry in several for row in entry.rows}
        has_a_row_per_step = DONE in states or (2 * len(several) > len(entries) and states != {""})
        for entry in several:
            first = entry.rows[0]
            for row in (row for row in entry.rows[1:] if entry.is_routed or _is_wip_row(row)):
                if not (has_a_row_per_step and entry.is_routed and row.text("route") == first.text("route")):
                    row.report("lot", f"Lot “{entry.name}” is also in row {first.number}. Keep one row for it.")
        return list(entries.values())

    def _locate(self, entry: _Entry) -> None:
        """Set the entry's position and lot, or record that the lot is finished or on hold.

        The row that gives the position becomes the entry's first.
        """
        states = {row.text("state"): row for row in entry.rows}
        entry.rows.sort(key=lambda row: row.text("state") not in IN_TOOL)  # so that a faulty lot keeps its tool busy
        if reason := self._why_finished(entry, states):
            self._found.left_out.append(LeftOut(entry.name, IS_FINISHED, reason))
            entry.problems.clear()
            return
        if unknown := states.get(UNKNOWN):
            advice = "Say what it means, or write waiting, running, done or hold."
            if entry.is_routed:
                heading = unknown.text(WORD).partition(" “")[0]
                unknown.report(heading, f"The {unknown.text(WORD)} is not known. {advice}")
                self._doubt(f"{unknown.source}: no lot is planned with the unknown", unknown.text(WORD))
            else:
                doubt = f"the {unknown.text(WORD)} is not known, so these lots are planned as waiting"
                self._doubt(f"{unknown.source}: {doubt}", entry.name)
        at = entry.at = self._on_its_route(entry) if entry.is_routed else self._on_its_own_steps(entry, states)
        values = self._lot_values(entry)
        if at and at.index == len(at.route.steps):
            self._found.left_out.append(LeftOut(entry.name, IS_FINISHED, "It has done its last step."))
            entry.at = None
            entry.problems.clear()
            return
        began, until = values.pop("hold_from", 0.0), values.pop("hold_until", None)
        if {HOLD, HELD_IN_TOOL} & states.keys() and (until is None or until <= self._found.now):
            if until is not None:
                self._doubt(
                    f"{entry.rows[0].source}: still on hold after their hold_until, and not planned", entry.name
                )
            self._found.on_hold.append(entry.name)
            tool = entry.rows[0].text("tool")
            held = self._found.held_at[entry.name] = _held_at(entry.rows[0], at)
            runs_its_step = at and self._floor and tool in self._floor.durations(at.route.steps[at.index])
            if runs_its_step and held.since is None and HELD_IN_TOOL not in states:
                doubt = "these held lots have a tool but no “since”, and count as not inside it"
                self._doubt(f"{entry.rows[0].source}: {doubt}", entry.name)
            entry.problems.clear()  # whatever else is wrong with it can wait
            return
        says_where = bool(at and at.is_running) or bool(states.keys() - {""} and not states.keys() & set(IN_TOOL))
        values |= {"hold": None if until is None else (began, until), "has_arrival": "arrival" in values}
        entry.lot = Lot(entry.name, (), **values, tracked=entry.is_routed or says_where)

    def _why_finished(self, entry: _Entry, states: dict[str, Row]) -> str:
        if ended := states.get(FINISHED) or states.get(SKIP):
            if states.keys() & {WAITING, *IN_TOOL}:
                doubt = f"left out for their {ended.text(WORD)}, though another row has a step ahead"
                self._doubt(f"{ended.source}: {doubt}", entry.name)
            return f"The report has it with {ended.text(WORD)}."
        is_empty = entry.is_routed and all(parse_number(row.text("wafers")) == 0 for row in entry.rows)
        return "It has no wafers." if is_empty else ""

    def _lot_values(self, entry: _Entry) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for column, read in LOT_LEVEL.items():
            rows = sorted((row for row in entry.rows if row.cells.get(column)), key=lambda row: row.number)
            may_be_wrong = entry.is_routed and column in HARMLESS
            if may_be_wrong:
                rows = [replace(row, problems=[]) for row in rows[:1]]
            given = [(value, row) for row in rows if (value := read(row, column)) is not None]
            if rows and not given and may_be_wrong:
                self._doubt(f"{rows[0].source}: {column} cannot be read, and counts as empty, for", entry.name)
            for value, row in given:
                if value != values.setdefault(column, value):
                    first = given[0][1]
                    row.report(
                        column,
                        f"“{row.text(column)}” contradicts “{first.text(column)}” in row {first.number}. "
                        f"Lot “{entry.name}” has one {column}: make them equal, or leave this cell empty.",
                    )
        return values

    def _on_its_route(self, entry: _Entry) -> Position | None:
        """Return the lot's position on its route, or None if a fault hides it.

        The entry keeps only the row that gives the position, with the lot's shared cells filled in from the other rows.
        """
        rows, entry.rows = entry.rows, entry.rows[:1]
        route = self._routes.followed_by(rows[0]) if rows[0].has("route") and self._routes else None
        entry.problems += route.problems if route else ()
        if not (route and route.steps and (by_index := rows_by_index(route, rows, self._floor, self._doubt))):
            return None
        if route.ids:
            self._found.step_ids[entry.name] = route.ids
        row, at = position_of(route, by_index, self._floor, self._doubt)
        shared = {name: each.text(name) for each in rows[1:] + rows[:1] for name in SHARED if each.text(name)}
        own = {name: text for name, text in row.cells.items() if text}
        entry.rows = [replace(row, cells=shared | own) if len(rows) > 1 else row]
        return at

    def _on_its_own_steps(self, entry: _Entry, states: dict[str, Row]) -> Position | None:
        if len(entry.rows) > MOST_STEPS_PER_LOT:
            message = f"Lot “{entry.name}” has over {MOST_STEPS_PER_LOT} steps. Give its route in a routes table."
            entry.rows[MOST_STEPS_PER_LOT].report("lot", message)
            return None
        route = read_route("lot", entry.name, entry.rows, self._floor, self._doubt)
        if not route.steps:
            return None
        rows = {index: _as_far_as_it_tells(row) for index, row in enumerate(route.rows)}
        row, at = position_of(route, rows, self._floor, self._doubt)
        if states.keys() & set(IN_TOOL) and not at.is_running:
            doubt = "these lots are planned as waiting, as the step that they run has no “tool”"
            self._doubt(f"{row.source}: {doubt}", entry.name)
        for index, step in list(enumerate(route.steps))[at.index :]:
            if self._floor and not (index == at.index and at.is_running and step.recipe in self._floor.recipes):
                check_qualified(step, rows[index], self._floor)
        entry.rows = [row, *(other for other in rows.values() if other is not row)]
        return at if at.index or row.text("tool") or HOLD in states else replace(at, since=None)

    def _place(self, entries: list[_Entry], floor: Case) -> None:
        found, area, steps = self._found, Area(floor, self._found.now, self._found.horizon), 0
        in_tools = {
            entry.name: (row, entry.at)
            for entry in entries
            if (row := in_our_tool(entry.rows[0], entry.at, entry.lot is None, floor, found.now))
        }
        starts = batch_starts(floor, found.now, in_tools, self._doubt)
        for entry in entries:
            row = entry.rows[0]
            if entry.lot and entry.name in starts and row.text("state") in (UNKNOWN, UNSAID) and not entry.problems:
                row.report("state", f"Lot “{entry.name}” may be in {row.text('tool')}. Write running or waiting.")
            part = self._part(entry, floor, area, starts.get(entry.name)) if not entry.problems else None
            if entry.name in starts and not (isinstance(part, Lot) and part.running and not entry.problems):
                found.occupied.append(occupying(floor, *in_tools[entry.name], starts[entry.name]))
            if isinstance(part, LeftOut):
                found.left_out.append(part)
                if part.kind == FAULTY:
                    self._doubt(f"{row.source}: left out, as a step of another area has no duration", entry.name)
            elif part and not entry.problems:
                found.planned.append(part)
                require_at_most(row.source, "steps to plan or more", steps := steps + len(part.steps), MOST_STEPS)
        for name in area.cut_at_unknown:
            doubt = "planned only up to a step of another area that has no duration"
            self._doubt(f"{entries[0].rows[0].source}: {doubt}", name)

    def _part(self, entry: _Entry, floor: Case, area: Area, since: float | None) -> Lot | LeftOut | None:
        lot, at, row = entry.lot, entry.at, entry.rows[0]
        if lot is None or at is None:
            return None
        if at.is_running and at.index not in at.route.outside:
            if since is None or row.text("tool") not in floor.tool_named:
                where = f"“{row.text('tool')}” is not in the tools table.{row.hint(row.text('tool'), floor.tool_named)}"
                nowhere = f"Lot “{lot.name}” is running. Give the tool that it is on, or set its state to waiting."
                row.report("tool", where if row.text("tool") else nowhere)
                return None
            lot, at = replace(lot, running=(row.text("tool"), since)), replace(at, since=since)
        part = area.part_of(lot, at)
        if isinstance(part, LeftOut):
            return part
        reported, (lot, indices) = lot, part
        if since is not None and indices[0] > at.index:  # another area's step, in one of our tools: the lot is here
            steps = replace(lot.steps[0], not_before=lot.arrival), *lot.steps[1:]
            lot = replace(lot, steps=steps, arrival=reported.arrival, has_arrival=reported.has_arrival)
        if entry.is_routed:
            lot = self._with_its_own_rules(lot, row, floor, is_here=indices[0] == at.index)
        elif len(indices) < len(at.route.steps):
            lot = replace(lot, steps=replace(lot, steps=at.route.steps).keeping(lot.steps).steps)
        lot = standing(lot, floor, lambda doubt: self._doubt(f"{row.source}: {doubt}", entry.name))
        self._require_tools(entry, lot, [at.route.rows[index] for index in indices], floor)
        return lot

    def _with_its_own_rules(self, lot: Lot, row: Row, floor: Case, is_here: bool) -> Lot:
        """Give the lot's family to its steps, and the row's `start_by` and barred tools to its next step here."""
        done, steps = (
            [replace(s, family=s.family or lot.family) if lot.family else s for s in own]
            for own in (lot.done, lot.steps)
        )
        upcoming = 1 if lot.running else 0
        start_by, unknown = row.moment("start_by"), lot.unknown_clocks
        if upcoming < len(steps) and (barred := barred_tools(row, floor, self._doubt)):
            barring = replace(steps[upcoming], barred=steps[upcoming].barred | barred)
            if floor.durations(steps[upcoming]):
                check_qualified(barring, row, floor)
            steps[upcoming] = barring
        if upcoming < len(steps) and start_by is not None and is_here:
            steps[upcoming] = steps[upcoming].due_by(start_by)
            further = {origin.number for origin, target, _ in lot.running_qtls() if target != upcoming}
            unknown = tuple(number for number in unknown if number in further)
        elif start_by is not None and not is_here:
            self._doubt(f"{row.source}: start_by is for a step of another area, and is not used, for", lot.name)
        return replace(lot, done=tuple(done), steps=tuple(steps), unknown_clocks=unknown)

    def _require_tools(self, entry: _Entry, lot: Lot, rows: list[Row], floor: Case) -> None:
        for step, row in list(zip(lot.steps, rows, strict=True))[lot.running is not None :]:
            tools = floor.durations(step)
            if not tools and not entry.problems:
                check_qualified(step, replace(row, problems=entry.problems), floor)
            if tools and all(lot.wafers > floor.max_wafers(step.recipe, tool) for tool in tools):
                most = max(floor.max_wafers(step.recipe, tool) for tool in tools)
                limit = f"no tool takes more than {most:g} for “{step.recipe}”"
                entry.rows[0].report("wafers", f"Lot “{lot.name}” has {lot.wafers} wafers, but {limit}. Split it.")
                return


def _held_at(row: Row, at: Position | None) -> HeldAt:
    tool = row.text("tool")
    if at is None:
        return HeldAt(None, tool, None)
    # With a tool, the lot may be inside it, and `since` is then the start of its step.
    deadlines = [] if tool or at.is_running else [at.deadline, row.moment("start_by")]
    deadline = min((time for time in deadlines if time is not None), default=None)
    qtl_after = min((limit for _, limit in at.route.limits_from.get(at.index, ())), default=None)
    return HeldAt(at.route.steps[at.index].number, tool, at.since, deadline, qtl_after)


def _with_hot_weights(lots: list[Lot], hot: set[str]) -> list[Lot]:
    heaviest = max((lot.weight for lot in lots if lot.name not in hot), default=0.0)
    least = HOT_FACTOR * heaviest or 1.0
    return [replace(lot, hot_weight=max(lot.weight, least)) if lot.name in hot else lot for lot in lots]


def _refuse_a_future_time(entry: _Entry, taken_at: float | None) -> None:
    """Drop and report a `since` well after the report's time, or the whole plan would wait for one typing error."""
    at, row = entry.at, entry.rows[0]
    if taken_at is None or at is None or at.since is None or at.since <= taken_at + FURTHEST_AHEAD:
        return
    entry.at = replace(at, since=None)
    if entry.lot:  # a held lot's fault can wait
        row.report("since", f"“{row.text('since')}” is after the report's own time. Correct it.")


def _is_wip_row(row: Row) -> bool:
    return not row.text("recipe") and bool(row.text("route") or "recipe" not in row.cells or "step" not in row.cells)


def _as_far_as_it_tells(row: Row) -> Row:
    """Empty the state of a row that says the lot is in a tool, but names none.

    A lot that lists its steps may repeat its state on each row. It runs only the step whose row names a tool.
    """
    return (
        replace(row, cells=row.cells | {"state": ""}) if row.text("state") in IN_TOOL and not row.text("tool") else row
    )
