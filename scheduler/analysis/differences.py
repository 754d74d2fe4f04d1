"""How one plan differs from another, step by step and lot by lot."""

import pandas as pd

from scheduler.analysis.views import time_heading
from scheduler.model.case import HOME_MINUTES, Case
from scheduler.model.kpis import completion, lots_value
from scheduler.model.lot import shown
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule
from scheduler.model.wording import duration_text, moment_value


def moved_steps(case: Case, old: Schedule, new: Schedule) -> pd.DataFrame:
    """Steps that are new, on another tool, or more than a quarter of an hour from their old start."""
    was_heading, heading = time_heading(case, "Was at"), time_heading(case, "Starts")
    rows = []
    for placed in sorted(new.placements, key=lambda placed: placed.start):
        was = old.of_step.get((placed.lot, placed.step))
        shift = round(placed.start - was.start, 3) if was else None
        if was and was.tool == placed.tool and abs(shift or 0) <= HOME_MINUTES:
            continue
        change = (
            "new"
            if not was
            else "other tool"
            if was.tool != placed.tool
            else "later"
            if placed.start > was.start
            else "earlier"
        )
        before = (was.tool, moment_value(case, was.start)) if was else (None, None)
        rows.append(
            (placed.lot, shown(placed.step), change, placed.tool, moment_value(case, placed.start), *before, shift)
        )
    return pd.DataFrame(rows, columns=["Lot", "Step", "Change", "Tool", heading, "Was on", was_heading, "Shift (min)"])


def lot_shifts(base_case: Case, base: Schedule, case: Case, schedule: Schedule) -> pd.DataFrame:
    """How much later each lot of both plans is done in the second, from the largest gain to the largest loss."""
    ends = [
        (lot.name, completion(base_case.lot_named[lot.name], base), completion(lot, schedule))
        for lot in case.lots
        if lot.name in base_case.lot_named
    ]
    rows = [(name, moment_value(case, was), moment_value(case, end), (end - was) / 60) for name, was, end in ends]
    columns = [
        "Lot",
        time_heading(case, "Done in the base"),
        time_heading(case, "Done in the scenario"),
        "Later by (h)",
    ]
    return pd.DataFrame(rows, columns=columns).sort_values("Later by (h)", kind="stable", ignore_index=True)


def cost_text(before: Result, after: Result) -> str:
    """What an edit costs, in a sentence."""
    old, new = before.kpis, after.kpis
    # By the new weights on both sides, as making a lot hot changes them.
    change = new.total_cycle_time - lots_value(after.case.lots, before.schedule, "cycle-time")
    parts = [f"Total weighted cycle time {'rises' if change > 0 else 'falls'} by {duration_text(abs(change))}"]
    parts[0] += f" ({change / (new.total_cycle_time - change):+.1%})" if new.total_cycle_time != change else ""
    parts = parts if abs(change) >= 0.05 else ["Cycle time stays the same"]
    for label, was, count in (
        ("short runs", old.short_runs, new.short_runs),
        ("late lots", old.late_lots, new.late_lots),
    ):
        parts += [f"{label} go from {was} to {count}"] * (was != count)
    if new.thinnest_margin is not None and abs(new.thinnest_margin - (old.thinnest_margin or 0)) >= 1:
        parts.append(f"the thinnest margin is now {duration_text(new.thinnest_margin)}")
    return "; ".join(parts) + "."
