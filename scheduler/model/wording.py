"""Minutes as a planner reads them."""

from collections.abc import Sequence
from datetime import datetime

from scheduler.model.case import BEYOND, FAULTY, FINISHED, UNFILLED, Case
from scheduler.model.schedule import TOLERANCE

PLANNED, ON_HOLD = "planned", "on hold"
OBJECTIVE_NAMES = {
    "cycle-time": "weighted cycle time",
    "priority": "priority-weighted cycle time",
    "tardiness": "weighted tardiness",
}


def duration_text(minutes: float) -> str:
    """`45 min`, `7.5 min` or `7 h 30 min`."""
    if abs(minutes) < 59.95:
        return f"{round(minutes, 1) + 0.0:g} min"
    hours, rest = divmod(round(abs(minutes)), 60)
    return f"{'−' if minutes < 0 else ''}{hours:,} h" + (f" {rest} min" if rest else "")


def margin_text(minutes: float) -> str:
    if minutes < -TOLERANCE:
        return f"{duration_text(-minutes)} over its QTL"
    return f"{duration_text(max(minutes, 0))} to spare"


def moment_text(case: Case, minutes: float) -> str:
    """A clock time in a case with dates, otherwise hours and minutes from the plan's start."""
    if date := case.date_at(minutes):
        return date.strftime("%a %d %b %H:%M")
    hours, rest = divmod(round(abs(minutes)), 60)
    return f"{'−' if minutes < 0 else ''}{hours}:{rest:02} h"


def moment_value(case: Case, minutes: float) -> datetime | float:
    """Returns a time for axes and tables: the local date and time, or else the hours from the plan's start."""
    date = case.date_at(minutes)
    return date.replace(tzinfo=None) if date else minutes / 60


def failure_warning(tool: str, lots: list[str]) -> str:
    return f"{tool} fails while it runs {listed(lots)}. That aborts the batch, and it must run again."


def unknown_clock_warnings(case: Case) -> list[str]:
    by_column: dict[str, dict[str, None]] = {"qtl_since": {}, "since": {}}
    for lot in case.lots:
        for number in lot.unknown_clocks:
            has_just_ended = number == lot.done[-1].number and not lot.running
            by_column["since" if has_just_ended else "qtl_since"][lot.name] = None
    return [
        f"A QTL is running, but without “{column}” it cannot be held for: {listed(list(lots), 20)}."
        for column, lots in by_column.items()
        if lots
    ]


def case_text(case: Case) -> str:
    """Describes the case's size. As in a plan, the QTLs are those between steps plus the clocks that already run."""
    limits = sum(len([*lot.qtl_spans()]) + sum(step.start_by is not None for step in lot.steps) for lot in case.lots)
    running = sum(lot.running is not None for lot in case.lots)
    in_tools = f" ({running:,} running)" if running else ""
    held = f"; {len(case.on_hold):,} more on hold" if case.on_hold else ""
    lots = counted(len(case.lots), "lot") + in_tools
    return f"{lots}, {counted(len(case.tools), 'tool')}, {counted(limits, 'QTL')}{held}"


def accounted_lots(case: Case, set_aside: Sequence[str] = ()) -> dict[str, list[str]]:
    """Groups the report's lots by what became of them. A lot with only its first steps planned counts as planned."""
    found = {
        PLANNED: list(case.lot_named),
        BEYOND: [],
        UNFILLED: [],
        ON_HOLD: list(case.on_hold),
        FINISHED: [],
        FAULTY: [],
    }
    for each in case.left_out:
        found[ON_HOLD if each.hold else each.kind] += [] if each.lot in case.lot_named else [each.lot]
    return {kind: lots for kind, lots in (found | {"set aside": list(set_aside)}).items() if lots or kind == PLANNED}


def accounting_text(case: Case, set_aside: Sequence[str] = ()) -> str:
    found = accounted_lots(case, set_aside)
    parts = ", ".join(f"{len(lots):,} {kind}" for kind, lots in found.items())
    return f"{sum(map(len, found.values())):,} in the report: {parts}."


def on_hold_text(lots: Sequence[str]) -> str:
    return f"On hold, and not planned: {listed(list(lots), 40)}."


def counted(count: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith("ch") else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def listed(names: list[str], most: int = 8, last: str = "and") -> str:
    """`a, b and c`, or the first few and a count of the rest."""
    shown = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return f" {last} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
