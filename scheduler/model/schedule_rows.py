"""A schedule as the table of `schedule.csv`."""

from scheduler.model.case import Case
from scheduler.model.kpis import tightest_after
from scheduler.model.lot import shown
from scheduler.model.schedule import Schedule


def schedule_rows(case: Case, schedule: Schedule) -> tuple[list[str], list[list[object]]]:
    """The header, and a row per step. Of several QTLs that follow a step, its row has the tightest."""
    limits = tightest_after(case, schedule)
    header = ["lot", "step", "tool", "batch", "recipe", "start", "end", "wait", "qtl", "margin"]
    # Only a plan that has any gets these columns.
    marks = {"state": ("running", "running"), "reclean": ("reclean", "yes"), "late": ("late", "yes")}
    marks = {name: mark for name, mark in marks.items() if any(getattr(p, mark[0]) for p in schedule.placements)}
    rows = []
    for lot in case.lots:
        route = [schedule.of_step[lot.name, step.number] for step in lot.steps]
        for step, placed, following in zip(lot.steps, route, [*route[1:], None], strict=True):
            wait = following.start - placed.end if following else None
            queue = limits.get((lot.name, step.number))
            row: list[object] = [
                lot.name,
                shown(step.number),
                placed.tool,
                placed.batch,
                step.recipe,
                placed.start,
                placed.end,
            ]
            row += [queue.wait, queue.limit, queue.margin] if queue else [wait, None, None]
            row += [case.written_at(placed.start), case.written_at(placed.end)] if case.start else []
            rows.append(row + [word if getattr(placed, field) else "" for field, word in marks.values()])
    return ([*header, *(["start_time", "end_time"] if case.start else []), *marks], rows)
