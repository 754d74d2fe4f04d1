"""A plan as the tables that planners read. Times are dates, or hours from the plan's start."""

from collections.abc import Iterable

import pandas as pd

from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case
from scheduler.model.kpis import batch_fill, completion, queue_times
from scheduler.model.maintenance import reason_of, stops
from scheduler.model.schedule import Schedule
from scheduler.model.wording import listed, moment_value


def time_heading(case: Case, label: str) -> str:
    return label if case.start else f"{label} (h)"


def dispatch_list(case: Case, schedule: Schedule) -> pd.DataFrame:
    """Returns a row for each batch and each placed maintenance job, tool by tool in time order."""
    rows = [
        (
            b.tool.name,
            b.name,
            b.recipe,
            b.setup,
            b.start,
            b.end,
            "{:g} of {:g} {}".format(*b.load),
            ", ".join(b.lots),
            remark(b),
        )
        for b in list_batches(case, schedule)
    ]
    rows += [(job.tool, "", "", 0.0, job.start, job.end, "", "", reason_of(job)) for job in schedule.maintenance]
    order, times = list(case.tool_named), [time_heading(case, "Start"), time_heading(case, "End")]
    rows.sort(key=lambda row: (order.index(row[0]), row[4]))
    frame = pd.DataFrame(rows, columns=["Tool", "Batch", "Recipe", "Setup (min)", *times, "Fill", "Lots", "Note"])
    return frame.assign(**{name: [moment_value(case, minutes) for minutes in frame[name]] for name in times})


def remark(batch: Batch) -> str:
    again = [placed.lot for placed in batch.members if placed.reclean]
    late = [placed.lot for placed in batch.members if placed.late]
    remarks = {
        f"QTL broken for {listed(late)}": late,
        f"Hot: {listed(list(batch.hot_lots))}": batch.hot_lots,
        "Running": batch.running,
        "Short run": batch.is_short,
        "Pinned": batch.is_pinned,
        f"{'Rerun' if batch.is_rerun else 'Re-clean'} of {listed(again)}": again,
    }
    return "; ".join(text for text, applies in remarks.items() if applies)


def lot_table(case: Case, schedule: Schedule) -> pd.DataFrame:
    rows = []
    for lot in case.lots:
        route, end = [schedule.of_step[lot.name, step.number] for step in lot.steps], completion(lot, schedule)
        row = {
            "Lot": lot.name,
            "Priority": lot.priority,
            "Tools": " → ".join(placed.tool for placed in route),
            time_heading(case, "Arrival"): moment_value(case, lot.arrival),
            time_heading(case, "Done"): moment_value(case, end),
            "Cycle time (h)": (end - lot.arrival) / 60,
            "Processing (h)": sum(placed.end - placed.start for placed in route) / 60,
        }
        if lot.due is not None:
            row |= {time_heading(case, "Due"): moment_value(case, lot.due), "Late (h)": max(end - lot.due, 0) / 60}
        rows.append(row)
    return pd.DataFrame(rows)


def margin_table(case: Case, schedule: Schedule) -> pd.DataFrame:
    """Every QTL, tightest first."""
    columns = [
        "Lot",
        "Steps",
        "From",
        "To",
        time_heading(case, "Deadline"),
        "Wait (min)",
        "Limit (min)",
        "Margin (min)",
    ]
    rows = [
        (
            queue.lot,
            f"{'start' if queue.from_step is None else queue.from_step} → {queue.to_step}",
            "already waiting" if queue.from_step is None else schedule.of_step[queue.lot, queue.from_step].tool,
            schedule.of_step[queue.lot, queue.to_step].tool,
            moment_value(case, queue.opens + queue.limit),
            queue.wait,
            queue.limit,
            queue.margin,
        )
        for queue in sorted(queue_times(case, schedule), key=lambda queue: (queue.margin, -queue.limit))
    ]
    return pd.DataFrame(rows, columns=columns)


def utilisation(case: Case, schedule: Schedule) -> pd.DataFrame:
    """Returns a row for each tool. Its times are shares of the span from the plan's start to its end."""
    batches = list_batches(case, schedule)
    begins, horizon = schedule.begins, max(schedule.ends - schedule.begins, 1.0)
    rows = []
    for tool in case.tools:
        own = [batch for batch in batches if batch.tool is tool]
        unavailable = [
            (begins, schedule.ends if tool.down else tool.available_at),
            *((s.start, s.end) for s in stops(tool, schedule)),
        ]
        processing = covered(((batch.start, batch.end) for batch in own), begins)
        stopped = covered(((start, min(end, schedule.ends)) for start, end in unavailable), begins)
        rows.append(
            {
                "Tool": tool.name,
                "Group": tool.group,
                "Batches": len(own),
                "Processing": processing / horizon,
                "Setup": sum(batch.setup for batch in own) / horizon,
                "Unavailable": stopped / horizon,
                "Batch fill": batch_fill(own) if own else None,
            }
        )
    return pd.DataFrame(rows)


def covered(periods: Iterable[tuple[float, float]], begins: float = 0.0) -> float:
    """The minutes from `begins` on that these periods take. Overlaps count once."""
    total, until = 0.0, begins
    for start, end in sorted(periods):
        total, until = total + max(end - max(start, until), 0), max(until, end)
    return total
