"""The batches below their minimum, and why each is."""

import pandas as pd

from scheduler.analysis.views import time_heading
from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case
from scheduler.model.floor import Floor
from scheduler.model.kpis import queue_times
from scheduler.model.result import Result
from scheduler.model.wording import counted, duration_text, moment_text, moment_value


def short_runs(result: Result) -> list[tuple[Batch, str]]:
    """Returns each short run with the reason for it, in time order."""
    if not result.kpis.short_runs:
        return []
    case, kinds = result.case, dict[tuple[str, str], list[Batch]]()
    for batch in sorted(list_batches(case, result.schedule), key=lambda batch: batch.start):
        lot, step = case.lot_named[batch.lots[0]], case.step(batch.lots[0], batch.members[0].step)
        kinds.setdefault((lot.family_at(step), batch.recipe), []).extend([] if batch.running else [batch])
    deadlines: dict[tuple[str, int], float] = {}
    started = Floor.behind(case, result.schedule).started.of_step
    for queue in sorted(queue_times(case, result.schedule), key=lambda queue: -queue.margin):
        if queue.from_step is None or (queue.lot, queue.from_step) in started:  # its clock cannot be put off
            deadlines[queue.lot, queue.to_step] = queue.opens + queue.limit
    found = [
        (batch, _reason(result, batch, own, deadlines)) for own in kinds.values() for batch in own if batch.is_short
    ]
    return sorted(found, key=lambda pair: pair[0].start)


def _reason(result: Result, batch: Batch, kind: list[Batch], deadlines: dict[tuple[str, int], float]) -> str:
    case, wafers = result.case, sum(each.wafers for each in kind)
    if result.now is not None and batch.start < result.now:
        return "It had started before the replan."
    if batch.is_pinned:
        return "A planner placed it by hand."
    if late := [placed.lot for placed in batch.members if placed.late]:
        return f"Lot {late[0]} has broken its QTL, and cannot wait for more."
    if wafers < batch.min_wafers:
        return f"Only {wafers} wafers in the plan can share this recipe."
    clocks = [(deadlines[key], key[0]) for placed in batch.members if (key := (placed.lot, placed.step)) in deadlines]
    deadline, lot = min(clocks, default=(None, ""))
    clock = f"The QTL of lot {lot} ends at {moment_text(case, deadline or 0)}"
    if deadline is not None and (there := _wafers_by(case, kind, deadline)) < batch.min_wafers:
        return f"{clock}, and only {there} wafers can be there by then."
    lots, most = sum(len(each.members) for each in kind), min(batch.max_wafers, wafers)
    fewest_batches = max(-(-wafers // most), -(-lots // batch.tool.capacity))
    if fewest_batches * batch.min_wafers > wafers:
        lots_text = f"Its recipe's {counted(lots, 'lot')} need {counted(int(fewest_batches), 'batch')} at least"
        return f"{lots_text}, and their {wafers} wafers cannot bring each to the minimum."
    if deadline is not None:
        return f"{clock}, and other batches need the lots that are there."
    if any(other.is_pinned for other in kind):
        return "The search found no way to fill it around the batch of this recipe that a planner placed by hand."
    if batch is kind[-1] and result.settings.algorithm == "dispatch":
        return "No more lots come for this recipe."
    price = duration_text(result.settings.short_run_cost)
    return f"The search found no way to fill it that holds the QTLs and costs under a short run's price, {price}."


def _wafers_by(case: Case, kind: list[Batch], time: float) -> int:
    """Returns how many wafers of these batches could be ready by `time`, if no lot waited on the way."""
    total = 0
    for placed in (placed for batch in kind for placed in batch.members):
        lot = case.lot_named[placed.lot]
        ready = lot.running[1] if lot.running else lot.arrival
        for step in (step for step in lot.steps if step.number < placed.step):
            ready += min(case.durations(step).values()) + step.transfer
        if ready <= time:
            total += lot.wafers
    return total


def short_run_table(result: Result) -> pd.DataFrame:
    columns = ["Tool", "Batch", "Recipe", time_heading(result.case, "Start"), "Wafers", "Minimum", "Reason"]
    rows = [
        (b.tool.name, b.name, b.recipe, moment_value(result.case, b.start), b.wafers, int(b.min_wafers), reason)
        for b, reason in short_runs(result)
    ]
    return pd.DataFrame(rows, columns=columns)


def short_run_lines(result: Result) -> list[str]:
    return [
        f"{batch.recipe} on {batch.tool.name} at {moment_text(result.case, batch.start)} has {batch.wafers} wafers "
        f"for a minimum of {batch.min_wafers:g}. {reason}"
        for batch, reason in short_runs(result)
    ]
