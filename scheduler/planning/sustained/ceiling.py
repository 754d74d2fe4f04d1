"""The most that the area can take at full batches, from a linear program, and the changes that would raise it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ortools.linear_solver import pywraplp

from scheduler.model.case import Case, Tool
from scheduler.model.errors import InputError
from scheduler.model.lot import Lot, Step
from scheduler.model.wording import listed
from scheduler.planning.sustained.tally import DAY

QUARTER = 91 * DAY  # minutes over which downtime is averaged
GROUPS_TO_RELIEVE, MOST_CANDIDATES, MOST_REMEDIES = 3, 120, 8
LP_MILLISECONDS = 5000


class Work(NamedTuple):
    """A day's lots of one recipe that the same tools may run, and the minutes of each tool that one lot needs."""

    recipe: str
    lots: float
    minutes: dict[str, float]
    wafers: int


@dataclass(frozen=True)
class GroupLoad:
    """A tool group's loads, as shares of its available time, with work spread as evenly as qualifications allow.

    `feeds` are the groups that its lots must reach within a QTL.
    """

    group: str
    tools: int
    load: float
    busiest_tool: str
    busiest_load: float
    feeds: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Remedy:
    """A change, as in `planning/changes.py`, after which the area takes `most_starts` and `group` has this `load`."""

    change: dict[str, Any]
    text: str
    most_starts: float
    group: str
    load: float


@dataclass(frozen=True)
class Ceiling:
    """`most_starts` is in percent of the given rates. The busiest group comes first."""

    most_starts: float
    loads: list[GroupLoad]
    remedies: list[Remedy]

    @property
    def bottleneck(self) -> str:
        return self.loads[0].group


def work_of(case: Case, steps: list[tuple[Lot, Step, float]]) -> list[Work]:
    """Groups the steps, each given as (usual lot, step, lots a day), by the tools that may run them.

    Raises `InputError` if no tool that is up can run one of them.
    """
    lots, examples = Counter[object](), {}
    for lot, step, rate in steps:
        lots[key := (step.tool_choice, lot.wafers)] += rate  # type: ignore[assignment]
        examples[key] = lot, step
    work = []
    for key, (lot, step) in examples.items():
        usable = case.usable(lot, step)
        minutes = {name: _per_lot(case, step.recipe, case.tool_named[name], name, lot.wafers) for name in usable}
        work.append(Work(step.recipe, lots[key], minutes, lot.wafers))
    if stranded := sorted({each.recipe for each in work if not each.minutes}):
        raise InputError(f"No tool that is up can run {listed(stranded)}. Qualify one, or take it out of the routes.")
    return work


def _per_lot(case: Case, recipe: str, tool: Tool, like: str, wafers: int) -> float:
    """Returns the tool's minutes per lot in a full batch, including a share of its services.

    The recipe is taken to run as it does on the tool `like`.
    """
    rule = case.rule(recipe, like)
    minutes = rule.interval or case.recipes[recipe][like]
    if tool.service and rule.wear and tool.wear_limit < math.inf:
        minutes += tool.service / max(tool.wear_limit // rule.wear, 1)
    fitting = min(rule.max_wafers, tool.max_wafers) / wafers
    return minutes / max(math.floor(min(tool.capacity, fitting)), 1)


def available_minutes(tool: Tool, failed: float) -> float:
    """Returns the minutes a day that the tool can work. `failed` is the share of its time that failures take."""
    down, until = sum(job.duration for job in tool.maintenance if 0 <= job.start < QUARTER), 0.0
    for stop in sorted(tool.downtime, key=lambda stop: stop.start):
        start, end = max(stop.start, until), min(stop.end, QUARTER)
        down, until = down + max(end - start, 0.0), max(until, end)
    return DAY * max(1 - down / QUARTER, 1e-6) * (1 - failed)


def ceiling(case: Case, work: list[Work], available: Mapping[str, float], feeds: Mapping[str, set[str]]) -> Ceiling:
    loads = _even_loads(work, available)
    groups = []
    for group in dict.fromkeys(tool.group for tool in case.tools if not tool.down):
        tools = [tool.name for tool in case.tools if tool.group == group and not tool.down]
        load = sum(loads[tool] * available[tool] for tool in tools) / sum(available[tool] for tool in tools)
        busiest = max(tools, key=loads.__getitem__)
        groups.append(GroupLoad(group, len(tools), load, busiest, loads[busiest], sorted(feeds.get(group, ()))))
    groups.sort(key=lambda each: (-round(each.busiest_load, 6), -each.load))
    return Ceiling(100 / groups[0].busiest_load, groups, _remedies(case, work, available, loads, groups))


def _least_peak(
    work: list[Work], available: Mapping[str, float], fixed: Mapping[str, float]
) -> tuple[float, list[str]]:
    """Returns the lowest load that the busiest tool can have, and the tools that cannot have less.

    Tools in `fixed` are left out of both, and may not exceed their given loads.
    """
    solver = pywraplp.Solver.CreateSolver("GLOP")
    solver.SetTimeLimit(LP_MILLISECONDS)
    peak, rows = solver.NumVar(0, math.inf, ""), {}
    for tool in {tool for each in work for tool in each.minutes}:
        rows[tool] = solver.Constraint(-math.inf, fixed.get(tool, 0.0) * (1 + 1e-7))
        rows[tool].SetCoefficient(peak, 0.0 if tool in fixed else -1.0)
    for each in work:
        all_done = solver.Constraint(1, 1)
        for tool, minutes in each.minutes.items():
            share = solver.NumVar(0, 1, "")
            all_done.SetCoefficient(share, 1)
            rows[tool].SetCoefficient(share, each.lots * minutes / available[tool])
    solver.Minimize(peak)
    if solver.Solve() != solver.OPTIMAL:
        raise InputError("The loads cannot be worked out. Check the durations and rates for extreme values.")
    free = [tool for tool in rows if tool not in fixed]
    return peak.solution_value(), [tool for tool in free if abs(rows[tool].dual_value()) > 1e-9] or free


def _even_loads(work: list[Work], available: Mapping[str, float]) -> dict[str, float]:
    """Returns each tool's load, with the highest as low as it can be, then the next highest, and so on."""
    loads: dict[str, float] = {}
    for part in _independent_parts(work):
        while {tool for each in part for tool in each.minutes} - loads.keys():
            peak, tools = _least_peak(part, available, loads)
            loads |= dict.fromkeys(tools, peak)
    return dict.fromkeys(available, 0.0) | loads


def _independent_parts(work: list[Work]) -> list[list[Work]]:
    """Splits the work into parts that have no tool in common."""
    parts: list[list[Work]] = []
    for each in work:
        touched = [part for part in parts if any(each.minutes.keys() & other.minutes.keys() for other in part)]
        parts = [part for part in parts if all(part is not other for other in touched)]
        parts.append([each, *(other for part in touched for other in part)])
    return parts


def _remedies(
    case: Case, work: list[Work], available: Mapping[str, float], loads: dict[str, float], groups: list[GroupLoad]
) -> list[Remedy]:
    """Returns changes that relieve the busiest groups. Those that raise the ceiling most come first."""
    found = []
    for group in (group for group in groups[:GROUPS_TO_RELIEVE] if group.busiest_load > 0):
        tight = {t.name for t in case.tools if t.group == group.group and loads[t.name] > group.busiest_load - 1e-6}
        candidates = [*_copies(case, work, tight), *_qualifications(case, work, tight, loads)]
        for change, text, changed in candidates[:MOST_CANDIDATES]:
            times = {**available, change["name"]: available[change["like"]]} if "like" in change else available
            parts = [part for part in _independent_parts(changed) if any(tight & each.minutes.keys() for each in part)]
            touched = [each for part in parts for each in part]
            tools = {tool for each in touched for tool in each.minutes}
            relieved = _least_peak(touched, times, {})[0]
            peak = max([relieved, *(load for tool, load in loads.items() if tool not in tools)])
            if relieved < group.busiest_load - 1e-3:
                found.append(Remedy(change, text, 100 / peak, group.group, relieved))
    rank = {group.group: number for number, group in enumerate(groups)}
    found.sort(
        key=lambda each: (-round(each.most_starts, 1), rank[each.group], round(each.load, 3), "like" in each.change)
    )
    return _a_few_of_each_kind(found)


def _a_few_of_each_kind(remedies: list[Remedy]) -> list[Remedy]:
    """Keeps up to three qualifications and one new tool per group, or qualifications would crowd out new tools."""
    seen, kept = Counter[tuple[str, str]](), []
    for each in remedies:
        seen[kind := (each.group, each.change["kind"])] += 1
        if seen[kind] <= (3 if kind[1] == "qualify" else 1):
            kept.append(each)
    return kept[:MOST_REMEDIES]


Candidate = tuple[dict[str, Any], str, list[Work]]  # a change, its words, and the work with it


def _unlike(case: Case, tools: list[Tool]) -> list[Tool]:
    """Returns one tool of each set that has the same group, capacity and recipes."""
    kinds = {(tool.group, tool.capacity, tuple(case.offered_on(tool.name))): tool for tool in reversed(tools)}
    return list(reversed(kinds.values()))


def _copies(case: Case, work: list[Work], tight: set[str]) -> Iterator[Candidate]:
    for tool in _unlike(case, [tool for tool in case.tools if tool.name in tight]):
        name = f"{tool.name} new"
        while name in case.tool_named:
            name += " 2"
        changed = [
            each._replace(minutes=each.minutes | {name: each.minutes[tool.name]}) if tool.name in each.minutes else each
            for each in work
        ]
        yield {"kind": "add_tool", "name": name, "like": tool.name}, f"Add a tool like {tool.name}", changed


def _qualifications(case: Case, work: list[Work], tight: set[str], loads: dict[str, float]) -> Iterator[Candidate]:
    """Yields ways to qualify a less busy tool for a recipe of a `tight` tool, within the groups that already run it."""
    for recipe in dict.fromkeys(each.recipe for each in work if tight & each.minutes.keys()):
        qualified = case.recipes[recipe]
        groups = {case.tool_named[name].group for name in qualified}
        like = min(tight & qualified.keys())
        others = [t for t in case.tools if t.group in groups and t.name not in qualified and not t.down]
        for tool in _unlike(case, [tool for tool in others if loads[tool.name] < loads[like] - 1e-6]):
            changed = [
                each._replace(minutes=each.minutes | {tool.name: _per_lot(case, recipe, tool, like, each.wafers)})
                if each.recipe == recipe
                else each
                for each in work
            ]
            change = {"kind": "qualify", "recipe": recipe, "tool": tool.name, "minutes": qualified[like]}
            yield change, f"Qualify {tool.name} for {recipe}", changed
