"""Rows of the lots table to lots: a row per step, or a WIP report's one row per lot. Every lot is accounted for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from scheduler.model.case import FAULTY, Case, HeldAt, LeftOut
from scheduler.model.case import FINISHED as IS_FINISHED
from scheduler.model.errors import InputProblem
from scheduler.model.limits import MOST_STEPS_PER_LOT
from scheduler.model.lot import Lot
from scheduler.model.schedule import Placement
from scheduler.model.wording import listed
from scheduler.reading.building.area import Area, Position
from scheduler.reading.building.meanings import FINISHED, HELD_IN_TOOL, HOLD, IS_HOT, RUNNING, SKIP, UNKNOWN, WORD
from scheduler.reading.building.routes import Routes, barred_tools, check_qualified, read_route
from scheduler.reading.building.running import batch_starts, occupying, standing
from scheduler.reading.cells import Row, parse_number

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
HARMLESS = "due", "priority"  # in a WIP report, a fault in these costs a warning and not the lot


@dataclass
class _Entry:
    """A lot on its way in. Its rows report to its own `problems`."""

    name: str
    rows: list[Row]
    problems: list[InputProblem]
    is_routed: bool
    lot: Lot | None = None
    at: Position | None = None


@dataclass
class Lots:
    """What the lots table comes to. `faults` has each faulty lot's problems."""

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
    """`floor` has the tools and recipes. It and `routes` are None if they could not be read: one cause, one message."""

    def __init__(self, floor: Case | None, routes: Routes | None, doubt: Callable[[str, str], None]) -> None:
        self._floor, self._routes, self._doubt, self._found = floor, routes, doubt, Lots()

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
        for row in rows:
            if not row.has("lot"):
                continue
            name = row.text("lot")
            entry = entries.setdefault(name, _Entry(name, [], [], _is_wip_row(row)))
            row = replace(row, problems=entry.problems)
            if not entry.rows or not (entry.is_routed or _is_wip_row(row)):
                entry.rows.append(row)
            elif row.cells != entry.rows[0].cells:
                row.report("lot", f"Lot “{name}” is also in row {entry.rows[0].number}. Keep one row for it.")
        return list(entries.values())

    def _locate(self, entry: _Entry) -> None:
        """Finds its route and its place on that, unless it is finished or faulty."""
        row, states = entry.rows[0], {row.text("state"): row for row in entry.rows}
        is_empty = entry.is_routed and parse_number(row.text("wafers")) == 0
        if ended := states.get(FINISHED) or states.get(SKIP):
            self._found.left_out.append(LeftOut(entry.name, IS_FINISHED, f"The report has it with {ended.text(WORD)}."))
        elif is_empty:
            self._found.left_out.append(LeftOut(entry.name, IS_FINISHED, "It has no wafers."))
        if ended or is_empty:
            entry.problems.clear()
            return
        if UNKNOWN in states and entry.is_routed:
            row.report(
                "state", f"The {row.text(WORD)} is not known. Say what it means, or write waiting, running or hold."
            )
        elif UNKNOWN in states:
            self._doubt(
                f"{row.source}: the {states[UNKNOWN].text(WORD)} is not known, so these lots are planned as waiting",
                entry.name,
            )
        values = self._lot_values(entry)
        began, until = values.pop("hold_from", 0.0), values.pop("hold_until", None)
        is_held = bool({HOLD, HELD_IN_TOOL} & states.keys()) and until is None
        hold = None if until is None else (began, until)
        entry.lot = None if is_held else Lot(entry.name, (), **values, hold=hold, has_arrival="arrival" in values)
        entry.at = self._on_its_route(entry) if entry.is_routed else self._on_its_own_steps(entry)
        if is_held:  # whatever else is wrong with it can wait
            self._found.on_hold.append(entry.name)
            at, tool = entry.at, entry.rows[0].text("tool")
            held = HeldAt(at.route.steps[at.index].number, tool, at.since) if at else HeldAt(None, tool, None)
            self._found.held_at[entry.name] = held
            entry.problems.clear()

    def _lot_values(self, entry: _Entry) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for column, read in LOT_LEVEL.items():
            rows = [row for row in entry.rows if row.cells.get(column)]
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
        row = entry.rows[0]
        route = self._routes.followed_by(row) if row.has("route") and self._routes else None
        if route is None:
            return None
        entry.problems += route.problems
        index = route.place_of(row.text("step")) if row.text("step") else 0
        if index is None and not route.problems:
            known = listed([str(step.number) for step in route.steps], 30)
            row.report("step", f"Route “{row.text('route')}” has no step {row.text('step')}. Use one of: {known}.")
        if index is None or not route.steps:
            return None
        if route.ids:
            self._found.step_ids[entry.name] = route.ids
        is_running = row.text("state") in (RUNNING, HELD_IN_TOOL)
        return Position(route, index, is_running, row.moment("since"), row.moment("qtl_since"))

    def _on_its_own_steps(self, entry: _Entry) -> Position | None:
        if len(entry.rows) > MOST_STEPS_PER_LOT:
            message = f"Lot “{entry.name}” has over {MOST_STEPS_PER_LOT} steps. Give its route in a routes table."
            entry.rows[MOST_STEPS_PER_LOT].report("lot", message)
            return None
        route = read_route("lot", entry.name, entry.rows, self._floor, self._doubt)
        for step, row in zip(route.steps, route.rows, strict=True):
            if self._floor and not (
                row is route.rows[0] and row.text("state") == RUNNING and step.recipe in self._floor.recipes
            ):
                check_qualified(step, row, self._floor)
        if not route.steps:
            return None
        first, says_running = route.rows[0], any(row.text("state") in (RUNNING, HELD_IN_TOOL) for row in entry.rows)
        is_running = first.text("state") in (RUNNING, HELD_IN_TOOL) and bool(first.text("tool") and first.text("since"))
        if says_running and not is_running:
            doubt = "these lots are planned as waiting, as their first step has no “tool” and “since”"
            self._doubt(f"{first.source}: {doubt}", entry.name)
        if entry.lot:
            is_tracked = is_running or (not says_running and any(row.text("state") for row in entry.rows))
            entry.lot = replace(entry.lot, tracked=is_tracked)
        entry.rows = route.rows
        return Position(route, 0, is_running, first.moment("since") if is_running or not entry.lot else None)

    def _place(self, entries: list[_Entry], floor: Case) -> None:
        found, area = self._found, Area(floor, self._found.now, self._found.horizon)
        in_tools = {
            entry.name: (entry.rows[0], entry.at) for entry in entries if _is_in_our_tool(entry, floor, found.now)
        }
        starts = batch_starts(floor, found.now, in_tools, self._doubt)
        for entry in entries:
            part = self._part(entry, floor, area, starts.get(entry.name)) if not entry.problems else None
            if entry.name in starts and not (isinstance(part, Lot) and part.running and not entry.problems):
                found.occupied.append(occupying(floor, entry.rows[0], entry.at, starts[entry.name]))
            if isinstance(part, LeftOut):
                found.left_out.append(part)
                if part.kind == FAULTY:
                    self._doubt(
                        f"{entry.rows[0].source}: left out, as a step of another area has no duration", entry.name
                    )
            elif part and not entry.problems:
                found.planned.append(part)
        for name in area.cut_at_unknown:
            self._doubt(
                f"{entries[0].rows[0].source}: planned only up to a step of another area that has no duration", name
            )

    def _part(self, entry: _Entry, floor: Case, area: Area, since: float | None) -> Lot | LeftOut | None:
        lot, at, row = entry.lot, entry.at, entry.rows[0]
        if lot is None or at is None:
            return None
        if at.is_running and at.index not in at.route.outside:
            if since is None:
                where = f"“{row.text('tool')}” is not in the tools table.{row.hint(row.text('tool'), floor.tool_named)}"
                nowhere = f"Lot “{lot.name}” is running. Give the tool that it is on, or set its state to waiting."
                row.report("tool", where if row.text("tool") else nowhere)
                return None
            lot, at = replace(lot, running=(row.text("tool"), since)), replace(at, since=since)
        part = area.part_of(lot, at)
        if isinstance(part, LeftOut):
            return part
        lot, indices = part
        if entry.is_routed:
            lot = self._with_its_own_rules(replace(lot, tracked=True), row, floor, is_here=indices[0] == at.index)
        elif len(indices) < len(at.route.steps):
            lot = replace(lot, steps=replace(lot, steps=at.route.steps).keeping(lot.steps).steps)
        lot = standing(lot, floor, lambda doubt: self._doubt(f"{row.source}: {doubt}", entry.name))
        self._require_tools(entry, lot, [at.route.rows[index] for index in indices], floor)
        return lot

    def _with_its_own_rules(self, lot: Lot, row: Row, floor: Case, is_here: bool) -> Lot:
        """Its family, and for its next step here its deadline and choice of tools."""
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
            if tools and lot.wafers > (most := max(floor.max_wafers(step.recipe, tool) for tool in tools)):
                limit = f"no tool takes more than {most:g} for “{step.recipe}”"
                entry.rows[0].report("wafers", f"Lot “{lot.name}” has {lot.wafers} wafers, but {limit}. Split it.")
                return


def _with_hot_weights(lots: list[Lot], hot: set[str]) -> list[Lot]:
    heaviest = max((lot.weight for lot in lots if lot.name not in hot), default=0.0)
    least = HOT_FACTOR * heaviest or 1.0
    return [replace(lot, hot_weight=max(lot.weight, least)) if lot.name in hot else lot for lot in lots]


def _refuse_a_future_time(entry: _Entry, taken_at: float | None) -> None:
    """Or the whole plan would wait for one typing error."""
    at, row = entry.at, entry.rows[0]
    if taken_at is None or at is None or at.since is None or at.since <= taken_at + FURTHEST_AHEAD:
        return
    entry.at = replace(at, since=None)
    if entry.lot:  # a held lot's fault can wait
        row.report("since", f"“{row.text('since')}” is after the report's own time. Correct it.")


def _is_wip_row(row: Row) -> bool:
    return not row.text("recipe") and bool(row.text("route") or "recipe" not in row.cells or "step" not in row.cells)


def _is_in_our_tool(entry: _Entry, floor: Case, now: float) -> bool:
    """A lot that is only said to be held is in the tool that its row names while its step could still be running."""
    row, at = entry.rows[0], entry.at
    if row.text("tool") not in floor.tool_named:
        return False
    if row.text("state") in (RUNNING, HELD_IN_TOOL):
        return at is None or at.is_running
    if row.text("state") != HOLD or entry.lot or at is None or at.since is None:
        return False
    return at.since + floor.durations(at.route.steps[at.index]).get(row.text("tool"), 0.0) > max(now, at.since)
