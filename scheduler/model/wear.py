"""Counts each tool's wear and contamination from report to report. A change in the tools table overrides the count."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from scheduler.model.case import Case, Tool
from scheduler.model.history import Condition, History, Run
from scheduler.model.maintenance import is_service
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance
from scheduler.model.tool_state import ToolState


def with_conditions(
    history: History, case: Case, now: float, ended: Sequence[Run] = (), begun: Sequence[PlacedMaintenance] = ()
) -> History:
    """Returns the history with each tool's wear and contamination level brought up to date.

    `ended` are the runs that are newly over, and `begun` is the maintenance that is assumed to have begun.
    """
    found = {}
    for tool in (tool for tool in case.tools if tool.name in case.with_condition):
        told, known = (tool.wear, tool.level), history.conditions.get(tool.name)
        if known is None:
            found[tool.name] = Condition(told, *told, now)
            continue
        batches = {(run.recipe, round(run.track_in)): run for run in ended if tool.name in run.tools}.values()
        services = [row for row in begun if row.tool == tool.name and is_service(tool, row) and row.end > known.time]
        counted = _counted_on(case, tool, known, batches, services, now if told != known.told else None)
        follows_runs = told[0] != known.told[0] if batches else known.follows_runs
        found[tool.name] = _as_told(counted, told)._replace(follows_runs=follows_runs)
    return replace(history, conditions=found)


def _counted_on(
    case: Case,
    tool: Tool,
    known: Condition,
    runs: Iterable[Run],
    services: list[PlacedMaintenance],
    until: float | None,
) -> Condition:
    """Returns `known` advanced through the runs and services, up to `until` or, if that is None, the last run.

    A later service is not counted yet, so that a planner can still say that it was not done.
    """
    state, time = ToolState(case, tool, 0.0, 0.0, (), known.wear, known.level), known.time
    for run in sorted(runs, key=lambda run: run.track_in):
        if any(time < row.end <= run.track_in + TOLERANCE for row in services):
            state.serve(run.track_in)
        state.run(run.recipe, run.track_in, run.track_in)
        time = max(time, run.track_out or 0.0)
    if until is not None and any(time < row.end <= until for row in services):
        state.serve(until)
    return known._replace(wear=state.wear, level=state.level, time=time if until is None else until)


def _as_told(counted: Condition, told: tuple[float, float]) -> Condition:
    """Returns the counted condition, overridden by the table's wear or level where that has changed.

    A fall in wear shows a service, which also lowers the level.
    """
    (old_wear, old_level), (wear, level) = counted.told, told
    if level == old_level:
        level = min(level, counted.level) if wear < old_wear else counted.level
    return counted._replace(told=told, wear=counted.wear if wear == old_wear else wear, level=level)


def is_refuted(history: History, tool: Tool, service: PlacedMaintenance, now: float) -> bool:
    """Whether the tools table has kept up with the tool's runs, and yet shows nothing of a service that is over."""
    known = history.condition_of(tool)
    return known.follows_runs and tool.wear > 0 and known.time < service.end <= now
