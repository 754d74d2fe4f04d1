"""The steps that have run, by a fresh WIP report. The old plan adds only what earlier reports showed."""

from collections.abc import Iterator
from dataclasses import replace

from scheduler.model.case import FAULTY, Case
from scheduler.model.floor import reported_ends, running_steps
from scheduler.model.lot import Lot, Step
from scheduler.model.schedule import TOLERANCE, Placement, Schedule

SAME_MOMENT = 1.0  # minutes: systems round the same event differently
QUICKEST = 0.6  # no step takes less than this share of its duration


def has_news(case: Case, old: Schedule, now: float) -> bool:
    """Whether the WIP report shows progress since the one that the old plan was made from."""
    case, seen = case.remembering(old), seen_running(old)
    for placed in running_steps(case):
        was = seen.get((placed.lot, placed.step))
        if not was or was.tool != placed.tool or abs(was.start - placed.start) > TOLERANCE:
            return True
    ends = {placed.lot: placed.end for placed in sorted(old.placements, key=lambda placed: placed.end)}
    for placed in old.placements:
        lot = case.lot_named.get(placed.lot)
        has_left = lot is None and placed.lot not in case.on_hold and ends[placed.lot] <= now
        has_moved = lot and lot.tracked and (placed.step < lot.steps[0].number or (placed.running and not lot.running))
        if has_left or has_moved:
            return True
    return old.now is not None and case.now > old.now + TOLERANCE


def seen_running(old: Schedule) -> dict[tuple[str, int], Placement]:
    """By (lot, step), the last run that a report showed on a tool. A schedule need not mark those before minute 0."""
    runs = sorted((*old.carried, *old.placements), key=lambda run: run.start)
    return {(run.lot, run.step): run for run in runs if run.batch and (run.running or run.start < 0)}


def reported_runs(case: Case, old: Schedule) -> tuple[list[Placement], list[Placement]]:
    """The steps that are running as of `case.now`, and the earlier runs, in the form of `Schedule.carried`."""
    running, ends = running_steps(case), reported_ends(case)
    end_of = {(run.lot, run.step): run.end for run in ends}
    busy = {placed.lot for placed in running}
    earlier = [run for run in old.carried if run.running and not run.batch and (run.lot, run.step) not in end_of]
    earlier += [run for run in old.carried if run.running and run.tool and not run.batch and run not in earlier]
    for key, run in seen_running(old).items():
        if any(_is_same_run(run, placed) for placed in running if placed.lot == run.lot):
            continue
        may_be_inside = run.lot in case.on_hold and run.lot not in busy  # nothing says that it was taken out
        ended = end_of.get(key, run.end if may_be_inside else min(run.end, case.now))
        is_later_run = ended > run.end and run.end <= (old.reported or 0.0)
        earlier.append(replace(run, end=run.end if is_later_run else max(ended, run.start), running=True))
    earlier = [_ended_before(run, running) for run in earlier]
    return list(running), [*earlier, *_unseen_runs(case, old, [*running, *earlier], end_of), *ends]


def _is_same_run(one: Placement, other: Placement) -> bool:
    return (one.step, one.tool) == (other.step, other.tool) and abs(one.start - other.start) <= SAME_MOMENT


def _ended_before(run: Placement, running: tuple[Placement, ...]) -> Placement:
    """A batch that the report has on the tool is what the tool ran last."""
    starts = [other.start for other in running if other.tool == run.tool and other.end < run.end]
    return replace(run, end=max(min(starts), run.start)) if starts else run


def _unseen_runs(
    case: Case, old: Schedule, known: list[Placement], end_of: dict[tuple[str, int], float]
) -> Iterator[Placement]:
    """Steps that began and ended between two reports. Each could have run on any qualified tool that was free."""
    last_report = old.reported or 0.0
    for lot, step in _passed_steps(case, old):
        key, planned = (lot, step.number), old.of_step.get((lot, step.number))
        if key in end_of and end_of[key] <= last_report + TOLERANCE:
            continue
        end = end_of.get(key, min(planned.end, case.now) if planned else case.now)
        options = {
            tool: minutes
            for tool, minutes in case.durations(step).items()
            if key not in end_of or not _is_taken(tool, end - QUICKEST * minutes, end, step.recipe, known)
        }
        for tool, minutes in options.items():
            is_sure = len(options) == 1
            ended = end if is_sure or key in end_of else case.now
            name = (planned.batch if planned else "earlier") if is_sure else ""
            yield Placement(lot, step.number, tool, name, max(ended - minutes, last_report), ended, step.recipe, True)


def _passed_steps(case: Case, old: Schedule) -> Iterator[tuple[str, Step]]:
    """The steps that no report showed running, and that their lot is now beyond."""
    unknown = {*vanished_lots(case, old), *case.on_hold, *(each.lot for each in case.left_out if each.kind == FAULTY)}
    position = {each.lot: each.step for each in case.left_out if each.step is not None}
    for placed in old.placements:
        has_left = placed.lot not in case.lot_named and placed.lot not in unknown
        if has_left and not placed.running and placed.step < position.get(placed.lot, placed.step + 1):
            yield placed.lot, Step(placed.step, placed.recipe)
    seen = {(placed.lot, placed.step) for placed in (*old.placements, *old.carried) if placed.running and placed.batch}
    for lot in case.lots:
        for step in lot.done:
            planned = old.of_step.get((lot.name, step.number))
            is_new = planned is None and (lot.name, step.number) not in seen and step.number in dict(lot.ended)
            if is_new or (planned and not planned.running and _has_run_again(lot, planned)):
                yield lot.name, step


def _has_run_again(lot: Lot, planned: Placement) -> bool:
    """A lot that was sent back is beyond that step both before and after it repeats it. Only its `since` can tell."""
    return not planned.reclean or planned.step in dict(lot.ended)


def _is_taken(tool: str, start: float, end: float, recipe: str, known: list[Placement]) -> bool:
    others = (run for run in known if run.tool == tool and run.batch and run.recipe != recipe)
    return any(run.start < start and end < run.end for run in others)


def vanished_lots(case: Case, old: Schedule) -> list[str]:
    """The old plan's lots that the report lacks, though they cannot have finished by its time."""
    listed = case.listed_lots
    done_by: dict[str, float] = {}
    for placed in sorted((placed for placed in old.placements if placed.lot not in listed), key=lambda p: p.start):
        shortest = min(case.recipes.get(placed.recipe, {}).values(), default=placed.end - placed.start)
        began = placed.start if placed.running else done_by.get(placed.lot, min(old.reported or 0.0, placed.start))
        done_by[placed.lot] = began + QUICKEST * shortest * (not placed.reclean)
    return [lot for lot, time in done_by.items() if time > case.now]
