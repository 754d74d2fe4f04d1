"""Adds a WIP report to the history: what has started, what has ended, and what must have run in between."""

import math
from collections.abc import Iterator
from dataclasses import replace

from scheduler.model.case import FAULTY, FINISHED, Case
from scheduler.model.history import History, Run, Sighting
from scheduler.model.lot import Lot, Step
from scheduler.model.running import LONGEST_LOADING, OVERDUE_MINUTES, running_steps
from scheduler.model.schedule import TOLERANCE, Placement

SAME_MOMENT = 1.0  # minutes: systems round the same event differently
QUICKEST = 0.6  # no step takes less than this share of its duration
LONGEST_HELD_INSIDE = 2  # times its duration: after that, a held lot's tool is only the last one that it was on


def with_report(history: History, case: Case) -> History:
    """Returns the history extended by the case, which is read as a WIP report taken at `case.now`."""
    running = {placed.lot: placed for placed in running_steps(case)}
    still_open, closed = _followed_up(history, case, running)
    started = [
        Run(placed.lot, placed.step, placed.recipe, (placed.tool,), placed.start)
        for placed in running.values()
        if placed.lot not in still_open
    ]
    earlier = [run for run in history.runs if run.track_out is not None]
    known = _with_known_ends([*earlier, *closed], case, history.reported)
    closed, inside = known[len(earlier) :], [*still_open.values(), *started]
    unseen = list(_unseen_runs(history, case, known, [*closed, *inside]))
    return replace(
        history,
        reported=case.now,
        since=case.now if history.reported is None else history.since,
        runs=(*known, *unseen, *inside),
        lots=_sightings(history, case),
        set_up_for=_set_up_for(history, case, [*closed, *unseen]),
        told={tool.name: tool.last_recipe for tool in case.tools},
    )


def in_tools(history: History, case: Case) -> list[Placement]:
    """The running steps, along with those of held lots that nothing has shown to be out."""
    found = list(running_steps(case))
    shown, names = {placed.lot for placed in found}, {(placed.tool, placed.start): placed.batch for placed in found}
    for run in history.running.values():
        if run.lot not in shown:
            tool, due = run.tools[0], run.track_in + _duration(case, run)
            end = due if due > case.now + TOLERANCE else case.now + OVERDUE_MINUTES
            name = names.setdefault((tool, run.track_in), f"R{len(names) + 1}")
            found.append(Placement(run.lot, run.step, tool, name, run.track_in, end, run.recipe, running=True))
    return found


def vanished_lots(history: History, case: Case) -> list[str]:
    """The last report's lots that this one lacks, though they cannot have finished by its time."""
    found = []
    for name, seen in history.lots.items():
        if name in case.listed_lots or seen.is_held:
            continue
        began = history.running[name].track_in if name in history.running else history.reported or 0.0
        work = sum(min(case.recipes.get(recipe, {}).values(), default=0.0) for _, recipe in seen.steps)
        if began + QUICKEST * work > case.now:
            found.append(name)
    return found


def _duration(case: Case, run: Run) -> float:
    """Returns the run's usual minutes, or those of the tool's longest recipe if the tool lacks the run's recipe."""
    offered = case.offered_on(run.tools[0])
    return offered.get(run.recipe) or max(offered.values(), default=0.0)


def _followed_up(history: History, case: Case, running: dict[str, Placement]) -> tuple[dict[str, Run], list[Run]]:
    """Splits the last report's running steps into those that still run, by lot, and those that are over."""
    still_open, closed, held = {}, [], []
    for run in history.running.values():
        now = running.get(run.lot)
        is_same_step = now and (now.step, (now.tool,)) == (run.step, run.tools)
        if now and is_same_step and abs(now.start - run.track_in) <= LONGEST_LOADING:
            still_open[run.lot] = run._replace(track_in=now.start)
        elif not now and _may_be_held_inside(case, run):
            held.append(run)
        else:
            closed.append(_closed(history, case, run))
    emptied = {(run.tools, run.track_in) for run in closed if run.lot in case.listed_lots}
    for run in held:
        newer = [p for p in running.values() if (p.tool,) == run.tools and p.start > run.track_in + LONGEST_LOADING]
        is_displaced = newer and case.rule(run.recipe, run.tools[0]).interval is None
        if is_displaced or (run.tools, run.track_in) in emptied:
            closed.append(_closed(history, case, run))
        else:
            still_open[run.lot] = run
    return still_open, closed


def _may_be_held_inside(case: Case, run: Run) -> bool:
    held = case.held_at.get(run.lot)
    if held is None or run.tools[0] not in case.tool_named or held.step not in (None, run.step):
        return False
    if held.since is not None and abs(held.since - run.track_in) > LONGEST_LOADING:
        return False
    times = LONGEST_HELD_INSIDE if (held.tool,) == run.tools else 1
    return case.now < run.track_in + times * _duration(case, run)


def _closed(history: History, case: Case, run: Run) -> Run:
    """Returns the run as finished after its usual duration, but with its end kept between the two reports."""
    end = min(max(run.track_in + _duration(case, run), history.reported or -math.inf), case.now)
    return run._replace(track_out=max(end, run.track_in), aborted=_step_at(case, run.lot) == run.step)


def _step_at(case: Case, name: str) -> int | None:
    if name in case.lot_named:
        return case.lot_named[name].steps[0].number
    return case.held_at[name].step if name in case.held_at else None


def _with_known_ends(runs: list[Run], case: Case, last_report: float | None) -> list[Run]:
    """Writes the end times that the report gives into each step's last run, and returns `runs`.

    A run keeps a known end from before the last report if the new time is after that report: the step ran again.
    """
    last = {(run.lot, run.step): index for index, run in enumerate(runs) if not run.aborted}
    for lot in case.lots:
        for number, time in lot.ended:
            if (index := last.get((lot.name, number))) is None:
                continue
            run = runs[index]
            was_over = last_report is not None and (run.track_out or 0.0) < last_report + TOLERANCE
            if not (was_over and time > (last_report or 0.0) + SAME_MOMENT and run.end_known):
                runs[index] = run._replace(track_in=min(run.track_in, time), track_out=time, end_known=True)
    return runs


def _unseen_runs(history: History, case: Case, over: list[Run], recent: list[Run]) -> Iterator[Run]:
    """Steps that began and ended between the two reports, and earlier ones whose end only this report gives."""
    last_report, vanished = history.reported, set(vanished_lots(history, case))
    known_ends = {(run.lot, run.step, run.track_out) for run in over}
    left_out = {each.lot: each for each in case.left_out if each.lot not in case.lot_named}
    for name in dict.fromkeys([*history.lots, *case.lot_named]):
        lot, other = case.lot_named.get(name), left_out.get(name)
        if name in vanished or (other and other.kind == FAULTY) or (lot and not lot.tracked):
            continue
        at = other.step if other and other.kind != FINISHED else _step_at(case, name)
        if at is None and name in case.on_hold:
            continue
        ends = {number: time for number, time in (lot.ended if lot else ()) if (name, number, time) not in known_ends}
        ready = case.now if last_report is None else last_report
        for step in _passed_steps(history, name, lot, at, ends):
            durations = case.durations(step)
            shortest = min(durations.values(), default=0.0)
            end = ends.get(step.number, min(ready + shortest, case.now))  # the earliest, so no QTL is overrated
            is_new = last_report is not None and (step.number not in ends or end > last_report + TOLERANCE)
            tools = [tool for tool, minutes in durations.items() if is_new]
            if step.number in ends:
                tools = [tool for tool in tools if not _is_taken(tool, end, durations[tool], step.recipe, recent)]
            start = min(max(end - shortest, ready), end)
            yield Run(name, step.number, step.recipe, tuple(tools), start, end, False, step.number in ends)
            ready = max(ready, end)


def _passed_steps(history: History, name: str, lot: Lot | None, at: int | None, ends: dict[int, float]) -> list[Step]:
    """Returns the steps that the lot passed unseen since the last report, and those with a new end in `ends`.

    `at` is the number of the lot's current step, or None if the lot has left.
    """
    ahead = history.lots[name].steps if name in history.lots else ()
    seen_running = history.running[name].step if name in history.running else None
    passed = {number: Step(number, recipe) for number, recipe in ahead if at is None or number < at}
    passed = {number: step for number, step in passed.items() if number != seen_running}
    passed |= {step.number: step for step in (lot.done if lot else ()) if step.number in passed or step.number in ends}
    return [passed[number] for number in sorted(passed)]


def _is_taken(tool: str, end: float, duration: float, recipe: str, runs: list[Run]) -> bool:
    """Whether the tool ran another recipe throughout the time that a step ending at `end` would have needed."""
    others = (run for run in runs if run.tools == (tool,) and run.recipe != recipe)
    start = end - QUICKEST * duration
    return any(run.track_in < start and (run.track_out is None or end < run.track_out) for run in others)


def _sightings(history: History, case: Case) -> dict[str, Sighting]:
    found = {}
    for lot in case.lots:
        steps, before = tuple((step.number, step.recipe) for step in lot.steps), history.lots.get(lot.name)
        if lot.running:
            found[lot.name] = Sighting(steps)
            continue
        has_stayed = before and before.steps[:1] == steps[:1]
        since = before.waiting_since if before and has_stayed else None
        if since is None and lot.arrival <= case.now:
            since = _here_since(lot, case.now)
        found[lot.name] = Sighting(steps, since, lot.steps[0].start_by)
    for name in (*case.on_hold, *(each.lot for each in case.left_out if each.kind == FAULTY)):
        if before := history.lots.get(name):
            at = _step_at(case, name)
            steps = tuple(step for step in before.steps if at is None or step[0] >= at)
            found[name] = before._replace(is_held=True) if steps == before.steps else Sighting(steps, is_held=True)
    return found


def _here_since(lot: Lot, now: float) -> float:
    """Returns when the lot reached its current step, or `now` if the report does not say."""
    if lot.done:
        return min(dict(lot.ended).get(lot.done[-1].number, now) + lot.done[-1].transfer, now)
    return lot.arrival if lot.has_arrival else now


def _set_up_for(history: History, case: Case, ended: list[Run]) -> dict[str, tuple[str, ...]]:
    """Maps each tool to the recipes that it may have finished last.

    `ended` are the runs that are newly over. Any of them whose end is not known may have been the last on its tool.
    """
    possible = {tool.name: history.last_recipes(tool.name, tool.last_recipe) for tool in case.tools}
    newly_told = {tool.name for tool in case.tools if tool.last_recipe not in ("", history.told.get(tool.name))}
    for run in sorted(ended, key=lambda run: run.track_out or 0.0 if run.seen or run.end_known else math.inf):
        for tool in possible.keys() & set(run.tools) - newly_told:
            ran = case.recipes_run(tool, run.recipe)
            is_last = len(run.tools) == 1 and (run.seen or run.end_known or not _has_others(tool, run, ended))
            possible[tool] = ran if is_last else possible[tool] | ran
    return {tool: tuple(sorted(recipes)) for tool, recipes in possible.items()}


def _has_others(tool: str, run: Run, runs: list[Run]) -> bool:
    """Whether another lot's run that no report showed may have come after this one."""
    return any(tool in other.tools and other.lot != run.lot and not other.seen for other in runs)
