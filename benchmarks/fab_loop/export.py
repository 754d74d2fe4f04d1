"""The tables that the simulated fab's systems would give now. The planner is told when a furnace in repair is free."""

from datetime import datetime, timedelta
from typing import Any

from benchmarks.fab_loop.simulated_fab import WEIGHTS, SimulatedFab, is_furnace

Row = dict[str, Any]
HANDLING_SECONDS = 120  # loading and unloading
LOTS_IN_A_FURNACE, WAFERS_IN_A_LOT = 6, 25


def date(seconds: float) -> datetime:
    return datetime(2026, 1, 5) + timedelta(seconds=round(seconds))


def tool_name(machine: Any) -> str:
    return f"{machine.family}-{machine.idx}"


def lot_name(lot: Any) -> str:
    return f"L{lot.idx}"


def export(fab: SimulatedFab) -> dict[str, list[Row]]:
    route_of = {step: name.removesuffix(".txt") for name, route in fab.instance.routes.items() for step in route.steps}
    recipes = {step.step_name: _recipe_row(step) for step in route_of if is_furnace(step)}
    return {
        "lots": [_lot_row(fab, lot, route_of) for lot in fab.instance.active_lots],
        "routes": [_route_row(fab, step, route) for step, route in route_of.items()],
        "recipes": list(recipes.values()),
        "tools": [_tool_row(fab, machine) for machine in filter(is_furnace, fab.instance.machines)],
    }


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.1f}"


def _seconds_of(step: Any) -> float:
    return float(step.processing_time.avg() + HANDLING_SECONDS)


def _recipe_row(step: Any) -> Row:
    limits = {"min_wafers": WAFERS_IN_A_LOT * step.batch_min, "max_wafers": WAFERS_IN_A_LOT * step.batch_max}
    return {"recipe": step.step_name, "tool": step.family, "duration": _minutes(_seconds_of(step))} | limits


def _route_row(fab: SimulatedFab, step: Any, route: str) -> Row:
    share, waits = step.sampling_percent / 100, fab.recent_waits.get(step.family) or [0.0]
    return {
        "route": route,
        "step": step.order,
        "recipe": step.step_name,
        "tool_group": step.family,
        "duration": _minutes(share * (_seconds_of(step) + step.transport_time.avg())),
        "usual_wait": _minutes(share * sum(waits) / len(waits)),
        "qtl": _minutes(step.cqt_time) if step.cqt_time else "",
        "qtl_to_step": step.cqt_for_step or "",
    }


def _lot_row(fab: SimulatedFab, lot: Any, route_of: dict[Any, str]) -> Row:
    now, step, tool, since = fab.instance.current_time, lot.actual_step, "", lot.free_since
    if not lot.waiting_machines:
        machine, since = fab.last_run[lot]
        if not is_furnace(machine) or (machine.events and lot in machine.events[1].lots):
            tool = tool_name(machine)
        elif lot.remaining_steps:  # it is on its way from the furnace
            step, since = lot.remaining_steps[0], now
    began = [start for target, (start, _) in fab.clocks[lot].items() if start <= now and target >= step.order]
    return {
        "lot": lot_name(lot),
        "route": route_of[step],
        "step": step.order,
        "state": "running" if tool else "waiting",
        "tool": tool,
        "since": date(since),
        "qtl_since": date(min(began)) if began else "",
        "weight": WEIGHTS[lot.priority],
        "as_of": date(now),
    }


def _tool_row(fab: SimulatedFab, machine: Any) -> Row:
    lot = machine.events[1].lots[0] if machine.events else None
    is_delayed = lot and machine.events[0].timestamp > fab.last_run[lot][1] + 1.05 * _seconds_of(lot.actual_step)
    free = date(machine.events[0].timestamp) if is_delayed else ""
    return {
        "tool": tool_name(machine),
        "tool_group": machine.family,
        "capacity": LOTS_IN_A_FURNACE,
        "available_at": free,
    }
