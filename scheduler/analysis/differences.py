"""How one plan differs from another, step by step and lot by lot."""

from collections.abc import Iterable, Iterator

import pandas as pd

from scheduler.analysis.explain import Explainer
from scheduler.analysis.views import time_heading
from scheduler.engine.first_plan.buffers import Margins
from scheduler.model.case import HOME_MINUTES, Case
from scheduler.model.hot_lots import hot_lot_sentences, hot_lot_shifts
from scheduler.model.kpis import completion
from scheduler.model.lot import Lot, shown
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE, Placement, Schedule
from scheduler.model.wording import counted, duration_text, listed, moment_text, moment_value


def moved_steps(case: Case, old: Schedule, new: Schedule) -> pd.DataFrame:
    """Steps that are new, on another tool, or more than a quarter of an hour from their old start."""
    was_heading, heading = time_heading(case, "Was at"), time_heading(case, "Starts")
    rows = []
    for placed in sorted(new.placements, key=lambda placed: placed.start):
        was = old.of_step.get((placed.lot, placed.step))
        if change := _change(was, placed):
            place = placed.tool, moment_value(case, placed.start)
            before = (was.tool, moment_value(case, was.start)) if was else (None, None)
            shift = round(placed.start - was.start) if was else None
            rows.append((placed.lot, shown(placed.step), change, *place, *before, shift))
    return pd.DataFrame(rows, columns=["Lot", "Step", "Change", "Tool", heading, "Was on", was_heading, "Shift (min)"])


def due_loads_text(case: Case, old: Schedule, new: Schedule, clock: float) -> str:
    """Returns a warning if `new` changes the loads before `clock`.

    The floor may have made those that `old` had, and can no longer make those that only `new` has.
    """
    sentences = []
    if changed := _loads_that_differ(case, old, new, clock):
        sentences.append(f"This changes loads whose time has passed: {changed}.")
    if added := _loads_that_differ(case, new, old, clock - 1):  # a load at this very minute can still be made
        sentences.append(f"The new plan moves lots into loads that were due already: {added}.")
    return " ".join([*sentences, "To plan from now, undo this and replan first."]) if sentences else ""


def _loads_that_differ(case: Case, schedule: Schedule, other: Schedule, clock: float) -> str:
    """Lists the schedule's batches before `clock` with a step that the other schedule has elsewhere."""
    due = [batch for row in schedule.batches.values() for batch in row if batch[0].start < clock]
    changed = [batch[0] for batch in due if _is_elsewhere(batch, other)]
    return listed([f"{placed.tool} at {moment_text(case, placed.start)}" for placed in changed], 4) if changed else ""


def _is_elsewhere(batch: Iterable[Placement], other: Schedule) -> bool:
    """Whether the other schedule lacks a step of the batch, or has it in another place."""
    return any(_change(other.of_step.get((placed.lot, placed.step)), placed) for placed in batch)


def _change(was: Placement | None, placed: Placement) -> str:
    """Returns how the step has moved, in a word or two, or "" if it has not."""
    if was is None:
        return "new"
    if was.tool != placed.tool:
        return "other tool"
    if abs(round(placed.start - was.start, 3)) <= HOME_MINUTES:
        return ""
    return "later" if placed.start > was.start else "earlier"


def lot_shifts(base_case: Case, base: Schedule, case: Case, schedule: Schedule) -> pd.DataFrame:
    """How much later each lot of both plans is done in the second, the largest gain first. Hot lots get a star."""
    ends = [
        (f"{lot.name} ★" if lot.is_hot else lot.name, completion(lot, base), completion(lot, schedule))
        for lot in case.lots
        if lot.name in base_case.lot_named and base_case.lot_named[lot.name].steps[-1].number == lot.steps[-1].number
    ]
    rows = [(name, moment_value(case, was), moment_value(case, end), round(end - was) / 60) for name, was, end in ends]
    columns = [
        "Lot",
        time_heading(case, "Done in the base"),
        time_heading(case, "Done in the scenario"),
        "Later by (h)",
    ]
    return pd.DataFrame(rows, columns=columns).sort_values("Later by (h)", kind="stable", ignore_index=True)


def moved_step_keys(old: Schedule, new: Schedule) -> set[tuple[str, int]]:
    """Returns the (lot, step) of each step that `moved_steps` lists."""
    return {key for key, placed in new.of_step.items() if _change(old.of_step.get(key), placed)}


def cost_text(before: Result, after: Result) -> str:
    """What an edit costs and how much it moves."""
    old, new = before.kpis, after.kpis
    change, parts = new.total_cycle_time - old.total_cycle_time, ["Cycle time stays the same"]
    if abs(change) >= 0.05:
        share = f" ({change / old.total_cycle_time:+.1%})" if old.total_cycle_time else ""
        parts = [
            f"Total weighted cycle time {'rises' if change > 0 else 'falls'} by {duration_text(abs(change))}{share}"
        ]
    if old.short_runs != new.short_runs:
        parts.append(f"short runs go from {old.short_runs} to {new.short_runs}")
    if old.late_lots != new.late_lots:
        parts.append(f"late lots go from {old.late_lots} to {new.late_lots}")
    if new.thinnest_margin is not None and abs(new.thinnest_margin - (old.thinnest_margin or 0)) >= 1:
        parts.append(f"the thinnest margin is now {duration_text(new.thinnest_margin)}")
    figures, movement = "; ".join(parts) + ".", _movement(before.schedule, after.schedule)
    causes = [*_lost_pins(before, after), *_too_close_to_downtime(before, after), *_for_hot_lots(before, after)]
    return " ".join([*causes, *_joining_pins(before, after), figures, movement])


def _joining_pins(before: Result, after: Result) -> Iterator[str]:
    """Yields a sentence for each batch that was pinned already, and has got more lots."""
    pins = {(p.tool, round(p.start, 3)) for p in before.schedule.placements if p.pinned}
    for batch in (batch for row in after.schedule.batches.values() for batch in row):
        first = batch[0]
        was = [before.schedule.of_step.get((placed.lot, placed.step)) for placed in batch]
        joining = [
            placed.lot
            for placed, old in zip(batch, was, strict=True)
            if not (old and (old.pinned or (old.tool, old.start) == (placed.tool, placed.start)))
        ]
        if (first.tool, round(first.start, 3)) in pins and 0 < len(joining) < len(batch):
            place = f"{first.tool} at {moment_text(after.case, first.start)}"
            yield f"The pinned batch on {place} now also has {listed(joining)}."


def _lost_pins(before: Result, after: Result) -> Iterator[str]:
    """Yields a sentence if new downtime has moved pinned steps."""
    if before.case.tools == after.case.tools:
        return
    lots = []
    for key, old in before.schedule.of_step.items():
        new = after.schedule.of_step.get(key)
        if old.pinned and new and (new.tool != old.tool or abs(new.start - old.start) > TOLERANCE):
            lots.append(old.lot)
    if lots:
        yield f"That removes your pin of {listed(lots)}, which also counts in these figures."


def _too_close_to_downtime(before: Result, after: Result) -> Iterator[str]:
    """Yields a sentence for a batch that would have ended before new downtime, and has moved out of its margin."""
    margins = Margins(after.case, after.settings)
    for tool in after.case.tools:
        known = before.case.tool_named.get(tool.name, tool).downtime
        for down in (down for down in tool.downtime if down not in known):
            margin = round(margins.before_downtime(tool, down.start))
            for batch in before.schedule.batches.get(tool.name, ()):
                ends_in_the_margin = down.start - margin < batch[0].end <= down.start + TOLERANCE
                if ends_in_the_margin and _is_elsewhere(batch, after.schedule):
                    yield (
                        f"As durations vary, {tool.name} is kept free for {duration_text(margin)} before its downtime. "
                        f"That also moves the batch that was to end at {moment_text(after.case, batch[0].end)}."
                    )


def _for_hot_lots(before: Result, after: Result) -> Iterator[str]:
    """Yields sentences on when hot lots are done. The search favours them, which can explain a rise in cycle time."""
    shifts = hot_lot_shifts(before.schedule, after)
    yield from hot_lot_sentences(shifts)
    for lot in (lot for lot in after.case.lots if lot.is_hot and lot.name in before.case.lot_named):
        if lot.name not in shifts and not before.case.lot_named[lot.name].is_hot:
            yield f"{lot.name} is done no sooner than before{_why_no_sooner(lot, after)}"


def _why_no_sooner(lot: Lot, result: Result) -> str:
    if any(placed.pinned for placed in result.schedule.placements if placed.lot == lot.name):
        return ", as its batch is pinned."
    explainer = Explainer(result.case, result.schedule, result.settings)
    return f". {explainer.why(explainer.batch_of(lot.name, lot.steps[-1].number))}"


def _movement(old: Schedule, new: Schedule) -> str:
    """Counts the steps that `moved_steps` lists, and those whose shift is too small for that."""
    moved = moved_step_keys(old, new)
    others = (abs(placed.start - old.of_step[key].start) for key, placed in new.of_step.items() if key not in moved)
    shifts = [shift for shift in others if shift >= 0.5]
    shifted = f"shifted by {duration_text(max(shifts, default=0.0))} at most"
    if moved:
        rest = f", and {len(shifts):,} more {shifted}" if shifts else ""
        return f"In all, {len(moved):,} of {counted(len(new.placements), 'step')} moved{rest}."
    return f"{counted(len(shifts), 'step')} {shifted}." if shifts else "No step moved."
