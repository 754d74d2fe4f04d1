"""A fab without its lots: the area's tools and recipes, and the routes through it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from scheduler.model.case import Case, Tool
from scheduler.model.errors import InputError
from scheduler.reading.building.routes import Route
from scheduler.reading.building.whole_case import build_master_data
from scheduler.reading.tables import Tables

USUAL_HORIZON = 8  # hours that the planner looks ahead


@dataclass(frozen=True)
class Fab:
    """A case without lots, and its routes. `horizon` is the minutes that the planner looks ahead."""

    case: Case
    routes: dict[str, Route]
    horizon: float

    def require_sound(self, routes: Iterable[str]) -> None:
        if problems := [problem for name in routes if name in self.routes for problem in self.routes[name].problems]:
            raise InputError(problems)

    def with_tools(self, tools: Iterable[Tool]) -> "Fab":
        return replace(self, case=replace(self.case, tools=tuple(tools)))


def fab_of(tables: Tables, start: datetime | None, minutes: float, zero: float = 0.0) -> Fab:
    """Builds the fab for `minutes` from `start`. In tables without dates, their minute 0 is minute `zero` here.

    A lot that is late runs as soon as it can, so that every policy's misses are counted alike.
    """
    case, routes = build_master_data(tables, start, -zero, minutes - zero)
    for route in routes.values():
        route.steps = tuple(replace(step, when_late="", start_by=None) for step in route.steps)
    tools = tuple(_shifted(tool, zero) for tool in case.tools)
    return Fab(replace(case, tools=tools, now=0.0), routes, 60 * (tables.options.horizon or USUAL_HORIZON))


def _shifted(tool: Tool, minutes: float) -> Tool:
    def later(periods: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(replace(each, start=each.start + minutes, end=each.end + minutes) for each in periods)

    jobs = tuple(job for job in later(tool.maintenance) if job.end - job.duration >= 0)
    tool = replace(tool, downtime=later(tool.downtime), no_starts=later(tool.no_starts), maintenance=jobs)
    return replace(tool, available_at=0.0, in_repair=False)
