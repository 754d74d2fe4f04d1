"""The steps that have run, as the `Floor` that a replan starts from."""

import math
from collections.abc import Iterator
from itertools import count

from scheduler.model.case import FAULTY, Case, Tool
from scheduler.model.check import broken_limits, undeclared_faults, was_serviced
from scheduler.model.copying import replace
from scheduler.model.errors import InputError, InputProblem
from scheduler.model.floor import REPLANNING, Floor
from scheduler.model.handover import with_history
from scheduler.model.history import History, Run
from scheduler.model.last_day import with_loads_and_misses
from scheduler.model.lot import Step, with_qtls
from scheduler.model.maintenance import is_service, overlaps, reason_of, stops
from scheduler.model.reported import in_tools, with_report
from scheduler.model.running import failure_under, running_steps
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Placement, Schedule
from scheduler.model.wear import is_refuted, with_conditions
from scheduler.model.wording import counted, duration_text, failure_warning, listed, moment_text, unknown_clock_warnings
from scheduler.planning.past.begun_maintenance import maintenance_begun
from scheduler.planning.past.doubts import NO_DOUBTS, Doubts, judged, require_recent, require_same_spelling
from scheduler.planning.past.predicted import Prediction, predict
from scheduler.planning.past.restarted_clocks import restarted_clocks

CLOCK_SKEW = 5.0  # minutes by which a report may be ahead of the time given as now


def floor_at(
    case: Case, old: Schedule, now: float, fresh: bool = False, doubts: Doubts = NO_DOUBTS
) -> tuple[Floor, list[str]]:
    """Returns the floor at `now`, and notes on where things did not go as the `old` plan had them.

    `fresh` says that the case's WIP report was taken at `now`. Raises `InputError` if the report is refused, or if the
    started steps do not fit the case.
    """
    if case.now > now + CLOCK_SKEW:
        raise InputError(f"The WIP report tells of {moment_text(case, case.now)}. Replan from then or later.")
    if old.history.reported is None and old.placements:
        old = with_history(old)
    now, warnings = max(now, case.now), [text for text in case.warnings if text not in unknown_clock_warnings(case)]
    history, reported, ended = old.history, old.reported, list[Run]()
    if is_fresh(case, old, now, fresh):
        require_recent(case, history, now)
        case, reported = case.as_of(now), now
        warnings += judged(case, history, doubts)
        clocks = restarted_clocks(case, history)
        case, warnings = clocks.case, [*warnings, *clocks.warnings()]
        history = clocks.noted_in(with_report(history, case))
        already_over = len(old.history.runs) - len(old.history.running)
        ended = [run for run in history.runs[already_over:] if run.track_out is not None]
        history = with_loads_and_misses(old.history, history, case, old).thinned()
        found = _by_report(case, old, history)
    else:
        require_same_spelling(case, history)
        case = case.remembering(old)
        found = predict(case, old, now, case.lots)
    steps, others = _named(found, old)
    ahead = {(lot.name, step.number) for lot in case.lots for step in lot.steps} - {(p.lot, p.step) for p in steps}
    runs = [*steps, *others, *_finished_runs(case, history, old)]
    jobs = tuple(row for tool in case.tools for row in maintenance_begun(tool, old, runs, ahead, now))
    if reported != now:  # without a fresh report, count only the runs that a changed tools table includes
        ended = [_as_run(run) for run in (*steps, *others) if _is_covered_by_table(case, history, run, now)]
    history = with_conditions(history, case, now, ended, jobs)
    jobs = tuple(row for row in jobs if _still_counts(case, history, row, now))
    others = list(_still_of_use(case, old, steps, others, now, history))
    started = Schedule(steps, jobs, tuple(others), now, reported=reported, history=history)
    case = case.remembering(replace(started, placements=()))
    answered = _answered_warnings(case, found.cut_short)
    warnings = [text for text in warnings if text not in answered]
    case = replace(case, warnings=(*warnings, *unknown_clock_warnings(case)))
    floor = Floor(case, started, REPLANNING, old, recleans=_recleans(case, old))
    floor = _with_lost_qtls(floor, found.cut_short)
    _require_agreement(floor)
    floor = replace(floor, setups_begun=_setups_begun(floor))
    return floor, list(_notes(floor, found))


def _answered_warnings(case: Case, cut_short: list[Placement]) -> list[str]:
    """Returns the warnings that a failure would abort a batch, for those that this replan does abort."""
    running = running_steps(case)
    tools = {placed.tool for placed in cut_short}
    return [failure_warning(tool, [placed.lot for placed in running if placed.tool == tool]) for tool in tools]


def is_fresh(case: Case, old: Schedule, now: float, said_to_be: bool = False) -> bool:
    is_report = any(lot.tracked for lot in case.lots) or not case.lots
    return is_report and (said_to_be or _has_news(case, old, now))


def _has_news(case: Case, old: Schedule, now: float) -> bool:
    """Whether the WIP report shows progress since the one that the old plan was made from."""
    case = case.remembering(old)
    for placed in running_steps(case):
        was = old.history.running.get(placed.lot)
        is_same_step = was and (was.step, was.tools) == (placed.step, (placed.tool,))
        if not (was and is_same_step) or abs(was.track_in - placed.start) > TOLERANCE:
            return True
    ends = {placed.lot: placed.end for placed in sorted(old.placements, key=lambda placed: placed.end)}
    for placed in old.placements:
        lot = case.lot_named.get(placed.lot)
        has_left = lot is None and placed.lot not in case.on_hold and ends[placed.lot] <= now
        has_moved = lot and lot.tracked and (placed.step < lot.steps[0].number or (placed.running and not lot.running))
        if has_left or has_moved:
            return True
    return old.now is not None and case.now > old.now + TOLERANCE


def _by_report(case: Case, old: Schedule, history: History) -> Prediction:
    """Returns the started steps as the report shows them. Those of untracked lots are predicted from the old plan."""
    untracked = {lot.name: lot for lot in case.lots if not lot.tracked}
    found = predict(case, old, case.now, untracked.values()) if untracked else Prediction()
    shown = in_tools(history, case)
    aborted = [placed for placed in shown if placed.tool in case.tool_named and failure_under(case, placed, case.now)]
    inside = [placed for placed in shown if placed not in aborted]
    found.cut_short += [placed for placed in aborted if case.runs_own_step(placed.lot)]
    found.steps += [placed for placed in inside if case.runs_own_step(placed.lot)]
    found.others = [run for run in found.others if run.lot in untracked]
    found.others += [placed for placed in inside if not case.runs_own_step(placed.lot)]
    return found


def _finished_runs(case: Case, history: History, old: Schedule) -> Iterator[Placement]:
    """Yields the finished runs on tools with maintenance or services. An unseen run is taken to have run as planned."""
    tools = {tool.name for tool in case.tools if tool.maintenance or tool.service}
    for run in history.runs if tools else ():
        planned = old.of_step.get((run.lot, run.step))
        tool = run.tools[0] if len(run.tools) == 1 else planned and planned.tool
        if run.track_out is None or tool not in tools or tool not in run.tools:
            continue
        if planned and planned.tool == tool and not (run.seen or run.end_known):
            yield replace(planned, end=min(planned.end, history.reported or 0.0))
        else:
            yield Placement(run.lot, run.step, tool, "", run.track_in, run.track_out)


def _as_run(placed: Placement) -> Run:
    return Run(placed.lot, placed.step, placed.recipe, (placed.tool,), placed.start, placed.end)


def _is_covered_by_table(case: Case, history: History, run: Placement, now: float) -> bool:
    known, tool = history.conditions.get(run.tool), case.tool_named.get(run.tool)
    return bool(known and tool and known.told != (tool.wear, tool.level) and known.time < run.end <= now)


def _still_counts(case: Case, history: History, row: PlacedMaintenance, now: float) -> bool:
    """Whether to keep the row. A service is dropped once the wear count includes it, or the tools table refutes it."""
    tool = case.tool_named[row.tool]
    if not is_service(tool, row):
        return True
    return row.end > history.condition_of(tool).time and not is_refuted(history, tool, row, now)


def _named(found: Prediction, old: Schedule) -> tuple[tuple[Placement, ...], list[Placement]]:
    """A running batch keeps the name that the old plan had for one of its steps on that tool, or gets a free one."""
    was = {(run.lot, run.step): run for run in (*old.others, *old.placements)}
    taken = {run.batch for run in was.values()}
    free = (name for number in count(1) if (name := f"R{number}") not in taken)
    batches: dict[tuple[str, float], list[Placement]] = {}
    for placed in found.steps:
        if placed.running:
            batches.setdefault((placed.tool, placed.start), []).append(placed)
    names: dict[tuple[str, float], str] = {}
    used = {placed.batch for placed in found.steps if not placed.running}
    for key, members in sorted(batches.items()):
        before = [was[step] for placed in members if (step := (placed.lot, placed.step)) in was]
        old_name = next((run.batch for run in before if run.tool == key[0] and run.batch not in used), "")
        names[key] = old_name or next(free)
        used.add(names[key])

    def named(run: Placement) -> Placement:
        if (run.tool, run.start) not in names:
            return run
        planned = old.of_step.get((run.lot, run.step))
        return replace(run, batch=names[run.tool, run.start], reclean=bool(planned and planned.reclean))

    return tuple(map(named, found.steps)), list(map(named, found.others))


def _still_of_use(
    case: Case, old: Schedule, steps: tuple[Placement, ...], others: list[Placement], now: float, history: History
) -> Iterator[Placement]:
    """Yields the `others` that occupy a tool, tell its last recipe or its wear, or belong to a lot still present."""
    present = {*case.lot_named, *case.on_hold, *(each.lot for each in case.left_out if each.kind == FAULTY)}
    counted_until = {tool: condition.time for tool, condition in history.conditions.items()}
    telling: dict[Placement, Placement] = {}
    for tool in case.tools:
        telling |= _telling_last_recipe(tool, old, [run for run in (*others, *steps) if run.tool == tool.name], now)
    for run in dict.fromkeys(others):
        if run in telling:
            yield telling[run]
        elif run.end > now or run.lot in present or run.end > counted_until.get(run.tool, math.inf):
            yield run


def _telling_last_recipe(tool: Tool, old: Schedule, runs: list[Placement], now: float) -> dict[Placement, Placement]:
    """Maps the tool's last run to the version to keep, which takes its recipe from a tools table that has changed."""
    if not runs:
        return {}
    last = sorted(runs, key=lambda run: run.end)[-1]
    is_newer = tool.last_recipe not in ("", old.last_recipes.get(tool.name))
    return {last: replace(last, recipe=tool.last_recipe) if is_newer and (last.end <= now or not last.recipe) else last}


def _recleans(case: Case, old: Schedule) -> dict[str, int]:
    """Maps each lot that the old plan sent back to the step to repeat, unless the lot is now beyond that step."""
    marked = {placed.lot: placed.step for placed in old.placements if placed.reclean and placed.lot in case.lot_named}
    return {name: number for name, number in marked.items() if case.lot_named[name].steps[0].number <= number}


def _with_lost_qtls(floor: Floor, cut_short: list[Placement]) -> Floor:
    lost, late = {}, dict[str, dict[int, float]]()
    for lot in floor.case.lots:
        for placed, sentence in broken_limits(lot, floor.route(lot)):
            if placed.late:
                late[lot.name] = {}
            else:
                lost[lot.name] = sentence
    return replace(floor, lost=lost, late=late).aborting([placed for placed in cut_short if placed.running])


def _setups_begun(floor: Floor) -> dict[str, tuple[str, float]]:
    ahead = {(lot.name, step.number): step for lot in floor.case.lots for step in lot.steps[len(floor.route(lot)) :]}
    return {tool.name: begun for tool in floor.case.tools if (begun := _setup_begun(floor, tool, ahead))}


def _setup_begun(floor: Floor, tool: Tool, ahead: dict[tuple[str, int], Step]) -> tuple[str, float] | None:
    """Returns the recipe and the start of the setup that the old plan has under way on the tool, or None.

    No report tells of setups, so the plan is the only source.
    """
    planned = [placed for batch in floor.earlier.batches.get(tool.name, []) for placed in batch if not placed.running]
    upcoming = next((p for p in planned if p.start >= floor.now or (p.lot, p.step) in ahead), None)
    if upcoming is None or tool.down or was_serviced(tool, floor.earlier, floor.now, upcoming.start):
        return None
    step = ahead.get((upcoming.lot, upcoming.step))
    recipe = step.recipe if step else upcoming.recipe
    setup = floor.case.longest_setup(floor.possible_recipes(tool), recipe) if recipe else 0.0
    runs = [(run.start, run.end) for run in floor.runs_on(tool)]
    if last := floor.started.history.last_on.get(tool.name):
        runs.append((last.track_in, last.track_out or 0.0))
    if not setup or any(start > upcoming.start - setup for start, _ in runs):
        return None
    began = max(upcoming.start - setup, floor.now - setup, tool.available_at or -math.inf, *(end for _, end in runs))
    is_under_way = began < floor.now and not overlaps(stops(tool, floor.started), began, floor.now)
    return (recipe, began) if is_under_way else None


def _require_agreement(floor: Floor) -> None:
    """Raises `InputError` unless the started steps fit the case. A broken QTL is news, not bad input, so it passes."""
    routes = [(lot, lot.steps[: len(floor.route(lot))]) for lot in floor.case.lots]
    unlimited = [(lot, with_qtls([replace(s, start_by=None) for s in steps], [])) for lot, steps in routes if steps]
    lots = tuple(replace(lot.keeping(steps), done=()) for lot, steps in unlimited)
    tools = tuple(replace(tool, maintenance=()) for tool in floor.case.tools)
    steps = Schedule(floor.started.placements, now=floor.now)
    if broken := undeclared_faults(replace(floor.case, lots=lots, tools=tools, horizon=None), steps):
        advice = "It has already started, so correct the schedule to what happened, or the case."
        raise InputError(InputProblem(f"{rule} {advice}") for rule in broken)


def _notes(floor: Floor, found: Prediction) -> Iterator[str]:
    case, old = floor.case, floor.earlier
    if late := [placed.lot for placed in found.steps if placed.late and not placed.running]:
        yield f"These lots broke a QTL, if they were loaded as planned: {listed(late, len(late))}."
    hit: dict[tuple[str, float], list[Placement]] = {}
    for placed in found.cut_short:
        hit.setdefault((placed.tool, placed.start), []).append(placed)
    for (tool, start), steps in hit.items():
        yield (
            f"Downtime on {tool} aborts the batch begun at {moment_text(case, start)}. That step must run again for "
            f"{listed([placed.lot for placed in steps], len(steps))}, unless an engineer decides otherwise."
        )
    if found.overruled:
        lots = f"{counted(len(found.overruled), 'lot')} could not start or did not start as the old plan expected"
        yield f"By the case, {lots}: {listed(found.overruled)}."
    if floor.started.reported != floor.now:
        known = case.listed_lots
        if absent := list(dict.fromkeys(p.lot for p in old.placements if p.end > floor.now and p.lot not in known)):
            yield f"Unfinished in the old plan, but no longer in the case: {listed(absent)}."
    yield from _missed_qtls(floor)
    yield from _assumed_maintenance(floor)
    if setups := [f"{tool} for {recipe}" for tool, (recipe, _) in floor.setups_begun.items()]:
        yield f"Setups are assumed to be under way, as planned: {listed(setups)}. No report confirms them."


def _assumed_maintenance(floor: Floor) -> Iterator[str]:
    """Yields a note for each planned job that is assumed to have begun, unless it was over before the old plan."""
    for job in floor.started.maintenance:
        was_planned = any(row.tool == job.tool and row.reason == job.reason for row in floor.earlier.maintenance)
        if was_planned and job.end > (floor.earlier.now or 0.0):
            yield assumed_text(floor.case, job)


def assumed_text(case: Case, job: PlacedMaintenance) -> str:
    began = f"is assumed to have begun at {moment_text(case, job.start)}, as planned"
    return f"{reason_of(job)} on {job.tool} {began}. No report confirms it."


def _missed_qtls(floor: Floor) -> Iterator[str]:
    """Yields a note for each running step that began after its QTL ran out, judged by reported end times only."""
    ends = {(run.lot, run.step): run.track_out or 0.0 for run in floor.started.history.runs if run.end_known}
    for placed in running_steps(floor.case):
        lot = floor.case.lot_named.get(placed.lot)
        for origin, index, limit in replace(lot, running=None).running_qtls() if lot and lot.running else ():
            over = placed.start - ends.get((placed.lot, origin.number), placed.start) - limit
            if index == 0 and over > TOLERANCE:
                yield f"Lot {placed.lot} broke its QTL: it began step {placed.step} {duration_text(over)} too late."
