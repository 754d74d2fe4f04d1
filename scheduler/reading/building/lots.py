"""Rows of the lots table to lots: a row per step, or a WIP report's one row per lot."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from scheduler.model.case import Lot, Step, Tool
from scheduler.model.schedule import Placement
from scheduler.model.wording import listed
from scheduler.reading.building.routes import Recipes, check_qualified, read_steps, rows_by
from scheduler.reading.cells import Row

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
WAITING, RUNNING, HOLD = "waiting", "running", "hold"
STATES = {
    **dict.fromkeys(["", "waiting", "wait", "queued", "queue", "inqueue", "ready", "released"], WAITING),
    **dict.fromkeys(["running", "run", "processing", "inprocess", "inprogress"], RUNNING),
    **dict.fromkeys(["hold", "held", "onhold"], HOLD),
}
Routes = Mapping[str, list[tuple[Step, Row]]]


@dataclass
class LotReader:
    """A table that could not be read is None, and names that refer to it are not checked."""

    routes: Routes | None
    recipes: Recipes | None
    tools: Mapping[str, Tool] | None
    lots: list[Lot] = field(default_factory=list)
    first_rows: dict[str, Row] = field(default_factory=dict)
    on_hold: list[str] = field(default_factory=list)
    occupied: list[Placement] = field(default_factory=list)
    latest_since: float = 0.0
    _doubts: dict[str, dict[str, None]] = field(default_factory=dict)
    _checked: set[tuple[str, int]] = field(default_factory=set)

    def read(self, rows: Iterable[Row]) -> "LotReader":
        rows = list(rows)
        routed, order = [row for row in rows if _is_wip_row(row)], dict.fromkeys(row.text("lot") for row in rows)
        by_lot = rows_by("lot", (row for row in rows if not _is_wip_row(row)))
        for row in routed:
            if row.has("lot", "route") and (first := by_lot.setdefault(row.text("lot"), [row])[0]) is not row:
                row.report("lot", f"Lot “{row.text('lot')}” is also in row {first.number}. Keep one row for it.")
        for name in filter(by_lot.__contains__, order):
            self.first_rows[name] = by_lot[name][0]
            if lot := self._lot(name, by_lot[name]):
                self.lots.append(lot)
        return self

    @property
    def warnings(self) -> list[str]:
        return [f"{doubt}: {listed(list(lots), 20)}." for doubt, lots in self._doubts.items()]

    def _doubt(self, row: Row, doubt: str) -> None:
        self._doubts.setdefault(f"{row.source}: {doubt}", {})[row.text("lot")] = None

    def _lot(self, name: str, rows: list[Row]) -> Lot | None:
        states, values = [self._state(row) for row in rows], _lot_values(name, rows)
        began, until = values.pop("hold_from", 0.0), values.pop("hold_until", None)
        if HOLD in states and until is None:
            self.on_hold.append(name)
            self._note_if_in_a_tool(rows[0])
            return None
        lot = Lot(name, (), **values, hold=None if until is None else (began, until), has_arrival="arrival" in values)
        if _is_wip_row(rows[0]):
            return self._routed(lot, rows[0], states[0] == RUNNING)
        for row in rows if self.recipes is not None else ():
            check_qualified(row, self.recipes or {}, self.tools)
        steps = read_steps("lot", name, rows)
        if not steps:
            return None
        lot, first = replace(lot, steps=tuple(step for step, _ in steps)), steps[0][1]
        if STATES.get(first.word("state")) == RUNNING and first.text("tool") and first.text("since"):
            return self._running(replace(lot, tracked=True), first)
        if RUNNING in states:
            self._doubt(first, "these lots are planned as waiting, as their first step has no “tool” and “since”")
        return replace(lot, tracked=any(row.text("state") for row in rows) and RUNNING not in states)

    def _note_if_in_a_tool(self, row: Row) -> None:
        """A held lot still fills the tool that it was loaded into."""
        route = (self.routes or {}).get(row.text("route"), [])
        recipe = next((step.recipe for step, source in route if source.text("step") == row.text("step")), "")
        recipe, tool = recipe or row.text("recipe"), row.text("tool")
        duration = (self.recipes or {}).get(recipe, {}).get(tool)
        if duration and (since := row.moment("since")) is not None:
            step = row.whole("step") or 0
            self.occupied.append(Placement(row.text("lot"), step, tool, "", since, since + duration, recipe, True))
            self.latest_since = max(self.latest_since, since)

    def _state(self, row: Row) -> str:
        if row.word("state") not in STATES:
            if _is_wip_row(row):
                row.report("state", f"“{row.text('state')}” is not a state. Write waiting, running or hold.")
            else:
                self._doubt(row, f"the state “{row.text('state')}” is not known, so these lots are planned as waiting")
        return STATES.get(row.word("state"), WAITING)

    def _routed(self, lot: Lot, row: Row, running: bool) -> Lot | None:
        name, number = row.text("route"), row.whole("step")
        if self.routes is None:
            return None
        if name not in self.routes:
            hint = row.hint(name, self.routes) or " Add its steps there."
            row.report("route", f"“{name}” is not in the routes table.{hint}")
            return None
        numbers = [step.number for step, _ in self.routes[name]]
        if number is not None and number not in numbers and numbers:
            row.report("step", f"Route “{name}” has no step {number}. Use one of: {listed([*map(str, numbers)], 30)}.")
        if not numbers or (number is not None and number not in numbers):
            return None
        position = 0 if number is None else numbers.index(number)
        steps = tuple(replace(step, family=step.family or lot.family) for step, _ in self.routes[name])
        for step, source in self.routes[name][position:]:
            if self.recipes is not None and (name, step.number) not in self._checked:
                self._checked.add((name, step.number))
                check_qualified(source, self.recipes, self.tools)
        lot = replace(lot, steps=steps[position:], done=steps[:position], tracked=True)
        placed = self._running(lot, row) if running else lot
        return placed and self._with_clocks(placed, row)

    def _with_clocks(self, lot: Lot, row: Row) -> Lot:
        """With the deadlines that its finished steps have set."""
        since, qtl_since, start_by = row.moment("since"), row.moment("qtl_since"), row.moment("start_by")
        self.latest_since = max(self.latest_since, since or 0.0)
        ends: dict[int, float | None] = {origin.number: qtl_since for origin, _, _ in lot.running_qtls()}
        if lot.done and not lot.running:
            ends[lot.done[-1].number] = since
        steps, upcoming = list(lot.steps), int(lot.running is not None)
        if start_by is not None and upcoming < len(steps):
            steps[upcoming] = steps[upcoming].due_by(start_by)
        unknown = [origin.number for origin, index, _ in lot.running_qtls() if index != upcoming or start_by is None]
        lot = replace(lot, steps=tuple(steps), unknown_clocks=tuple(dict.fromkeys(unknown)))
        return lot.with_ends({number: time for number, time in ends.items() if time is not None})

    def _running(self, lot: Lot, row: Row) -> Lot | None:
        for column, what in (("tool", "the tool that it is on"), ("since", "when its step started")):
            if not row.text(column):
                row.report(column, f"Lot “{lot.name}” is running. Give {what}, or set its state to waiting.")
        tool, since = row.text("tool"), row.moment("since")
        if tool and self.tools is not None and tool not in self.tools:
            row.report("tool", f"“{tool}” is not in the tools table.{row.hint(tool, self.tools)}")
        elif tool and since is not None:
            self.latest_since = max(self.latest_since, since)
            return replace(lot, running=(tool, since), steps=(replace(lot.steps[0], start_by=None), *lot.steps[1:]))
        return None


def _is_wip_row(row: Row) -> bool:
    return not row.text("recipe") and bool(row.text("route") or "recipe" not in row.cells or "step" not in row.cells)


def _lot_values(lot: str, rows: list[Row]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for column, read in LOT_LEVEL.items():
        given = [(value, row) for row in rows if (value := read(row, column)) is not None]
        if not given:
            continue
        values[column], first = given[0]
        for value, row in given:
            if value != values[column]:
                row.report(
                    column,
                    f"“{row.text(column)}” contradicts “{first.text(column)}” in row {first.number}. "
                    f"Lot “{lot}” has one {column}: make them equal, or leave this cell empty.",
                )
    return values
