"""A plan as the tables that planners read. Times are dates, or hours from the plan's start."""

import pandas as pd

from scheduler.model.batches import list_batches
from scheduler.model.case import Case, Tool
from scheduler.model.kpis import completion, queue_times
from scheduler.model.schedule import Schedule
from scheduler.model.wording import moment_value


def time_heading(case: Case, label: str) -> str:
    return label if case.start else f"{label} (h)"


def dispatch_list(case: Case, schedule: Schedule) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Tool": batch.tool.name,
            "Batch": batch.name,
            "Recipe": batch.recipe,
            "Setup (min)": batch.setup,
            time_heading(case, "Start"): moment_value(case, batch.start),
            time_heading(case, "End"): moment_value(case, batch.end),
            "Fill": f"{len(batch.members)} of {batch.tool.capacity}",
            "Lots": ", ".join(batch.lots),
        }
        for batch in list_batches(case, schedule)
    )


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
    """Per tool, shares of the time until the last lot is done."""
    batches = list_batches(case, schedule)
    horizon = max(batch.end for batch in batches)
    rows = []
    for tool in case.tools:
        own = [batch for batch in batches if batch.tool is tool]
        rows.append(
            {
                "Tool": tool.name,
                "Group": tool.group,
                "Batches": len(own),
                "Processing": sum(batch.end - batch.start for batch in own) / horizon,
                "Setup": sum(batch.setup for batch in own) / horizon,
                "Unavailable": unavailable_minutes(tool, 0, horizon) / horizon,
                "Batch fill": sum(len(batch.members) for batch in own) / (tool.capacity * len(own)) if own else None,
            }
        )
    return pd.DataFrame(rows)


def unavailable_minutes(tool: Tool, start: float, end: float) -> float:
    """How much of a period the tool is down or not yet free. Overlapping windows count once."""
    total, covered = 0.0, start
    for opens, closes in sorted([(start, tool.available_at), *((down.start, down.end) for down in tool.downtime)]):
        opens, closes = max(opens, covered), min(closes, end)
        if closes > opens:
            total, covered = total + closes - opens, closes
    return total
