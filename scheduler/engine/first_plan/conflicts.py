"""Says in words why lots cannot be planned."""

import math
from collections.abc import Collection, Iterator

from scheduler.model.case import Case, Tool
from scheduler.model.horizon import LATER
from scheduler.model.lot import Lot, Step
from scheduler.model.tool_state import clear_of_stops
from scheduler.model.wording import duration_text, listed, moment_text

NO_TOOL, IS_PINNED = "No tool can take", "is pinned"
SLACK = 1e-5  # minutes; below the solver's own resolution


def hopeless_lots(case: Case) -> dict[str, str]:
    """The lots that no plan can hold, each with the reason."""
    return {lot.name: reason for lot in case.lots if (reason := _impossible_alone(case, lot))}


def _impossible_alone(case: Case, lot: Lot) -> str | None:
    """Say why the lot cannot keep its limits even with every tool to itself, or return None. Setups are ignored."""
    options = [case.usable(lot, step) for step in lot.steps]
    for step, tools in zip(lot.steps, options, strict=True):
        if tools:
            continue
        if any(_is_spendable(case, tool) and not case.tool_named[tool].down for tool in case.durations(step)):
            return spent_text(case, lot, [step])
        names = listed([tool for tool in case.durations(step) if case.tool_named[tool].down], last="or")
        return f"Lot {lot.name} needs {names} for step {step.number}, which is down with no time for its return."
    for origin, target, limit in lot.qtl_spans():
        needed = case.least_wait(lot, origin, target)
        if needed > limit + SLACK:
            what = "the transfer takes" if target == origin + 1 else "the steps and transfers between them take"
            return (
                f"Lot {lot.name} has a QTL of {duration_text(limit)} from step {lot.steps[origin].number} to step "
                f"{lot.steps[target].number}, but {what} {duration_text(needed)}."
            )
    if all(step.start_by is None for step in lot.steps):
        return None
    for step, (ready, start) in zip(lot.steps, earliest_alone(case, lot), strict=True):
        if step.start_by is not None and start > step.start_by + SLACK:
            if ready > step.start_by:
                return f"{_deadline(case, lot, step)}, but it cannot be ready before {moment_text(case, ready)}."
            names = listed(_real_tools(case, [step]), last="or")
            return f"{_deadline(case, lot, step)}, but {names} cannot start it before {moment_text(case, start)}."
    return None


def earliest_alone(case: Case, lot: Lot) -> Iterator[tuple[float, float]]:
    """Per step: when the lot can be ready for it and when it can start, with every tool to itself."""
    ready = max(lot.arrival, 0.0)
    for step in lot.steps:
        ready, options = max(ready, step.not_before), case.usable(lot, step).items()
        runs = [(_first_gap(case.tool_named[tool], ready, time), time) for tool, time in options]
        yield ready, min(start for start, _ in runs)
        ready = min(start + time for start, time in runs) + step.transfer


def _first_gap(tool: Tool, ready: float, duration: float) -> float:
    return float(clear_of_stops(tool, max(ready, tool.available_at), 0.0, duration))


def spent_text(case: Case, lot: Lot, steps: Collection[Step]) -> str:
    """Say that no tool can take the lot: its tools are too worn or contaminated, and cannot be serviced."""
    spendable = (step for step in steps if any(_is_spendable(case, tool) for tool in case.durations(step)))
    step = next(spendable, lot.steps[0])
    faults = []
    for name in _real_tools(case, [step]):
        tool, rule = case.tool_named[name], case.rule(step.recipe, name)
        if tool.down:
            faults.append(f"{name} is down")
        elif tool.level > rule.level:
            faults.append(f"{name} is at contamination level {tool.level:g}, above its {rule.level:g}")
        elif case.is_spent_for(step.recipe, name):
            faults.append(
                f"{name} has {max(tool.wear_limit - tool.wear, 0):g} of wear left, and it needs {rule.wear:g}"
            )
        else:
            faults.append(f"other lots use {name} up")
    opening = f"{NO_TOOL} lot {lot.name} for step {step.number} ({step.recipe})"
    return f"{opening}: {listed(faults)}. Give a service time in the tools table, so that a service can be planned."


def _is_spendable(case: Case, tool: str) -> bool:
    return tool in case.with_condition and not case.tool_named[tool].service


def rivalry(case: Case, lot: Lot, others: Collection[Lot]) -> str:
    """Names the limits that compete with those of a lot that had to be set aside."""
    urgent = [step for step in lot.steps if step.start_by is not None]
    if not urgent:
        return f"Lot {lot.name} has QTLs shorter than the setups or steps that must run within them."
    tools = _real_tools(case, _up_to_last_deadline(lot))
    last = urgent[-1]
    done_by = (last.start_by or 0) + max(case.durations(last).values(), default=0)
    sharing = [(other, time) for other in others if (time := _needs_one_by(case, other, tools)) is not None]
    # A lot that could go afterwards is no cause, unless there is no nearer one.
    rivals = [other for other, time in sharing if time < done_by] or [other for other, _ in sharing]
    downtimes = (_downtime_text(case, case.tool_named[tool], done_by) for tool in tools)
    stops = "".join(f" {text}" for text in downtimes if text)
    text = f"{_deadline(case, lot, urgent[0])}. It needs {listed(tools, last='or')}"
    if rivals:
        return f"{text}, which must also serve {listed([_with_its_deadline(case, other) for other in rivals])}.{stops}"
    return f"{text}, but setups, downtime, maintenance, services or the QTLs of its other steps leave no time.{stops}"


def _needs_one_by(case: Case, lot: Lot, tools: Collection[str]) -> float | None:
    """The latest time at which the lot can begin to use the tools and hold its deadlines. None if it needs none."""
    latest, found = math.inf, None
    for step in reversed(_up_to_last_deadline(lot)):
        latest -= min(case.durations(step).values(), default=0) + step.transfer
        latest = latest if step.start_by is None else min(latest, step.start_by)
        if any(tool in tools for tool in case.durations(step)):
            found = latest
    return found


def _downtime_text(case: Case, tool: Tool, until: float) -> str:
    """A sentence on the tool's first downtime between now and `until`, or ""."""
    if tool.down:
        return f"{tool.name} is down."
    for stop in tool.downtime:
        if stop.start < until and stop.end > case.now:
            return f"{tool.name} is down from {moment_text(case, stop.start)} to {moment_text(case, stop.end)}."
    return ""


def _with_its_deadline(case: Case, lot: Lot) -> str:
    step = _up_to_last_deadline(lot)[-1]
    return f"{lot.name} ({f'fixed on {step.tool} at' if step.tool else 'by'} {moment_text(case, step.start_by or 0)})"


def _real_tools(case: Case, steps: Collection[Step]) -> list[str]:
    return list(dict.fromkeys(tool for step in steps for tool in case.durations(step) if not tool.startswith(LATER)))


def _up_to_last_deadline(lot: Lot) -> tuple[Step, ...]:
    return lot.steps[: max((index + 1 for index, step in enumerate(lot.steps) if step.start_by is not None), default=0)]


def _deadline(case: Case, lot: Lot, step: Step) -> str:
    deadline = moment_text(case, step.start_by or 0)
    if step.tool and step.start_by == step.not_before:
        return f"Lot {lot.name} {IS_PINNED} to start step {step.number} at {deadline}"
    return f"Lot {lot.name} must start step {step.number} by {deadline}, when its running QTL ends"
