"""A result as the files that `solve` writes and the app offers for download."""

import csv
import io
import json
from collections.abc import Callable, Iterable
from pathlib import Path

from scheduler.model.kpis import queue_times
from scheduler.model.result import Result
from scheduler.reading.tables import number_text
from scheduler.reports.html import report_html
from scheduler.reports.workbooks import plan_workbook


def schedule_csv(result: Result) -> bytes:
    """Names are written exactly, since programs read this file. `plan.xlsx` is the one for spreadsheets."""
    case, schedule = result.case, result.schedule
    limits = {(queue.lot, queue.from_step): queue for queue in queue_times(case, schedule)}
    header = ["lot", "step", "tool", "batch", "recipe", "start", "end", "wait", "qtl", "margin"]
    rows = []
    for lot in case.lots:
        route = [schedule.of_step[lot.name, step.number] for step in lot.steps]
        for step, placed, following in zip(lot.steps, route, [*route[1:], None], strict=True):
            wait = following.start - placed.end if following else None
            queue = limits.get((lot.name, step.number))
            row = [lot.name, step.number, placed.tool, placed.batch, step.recipe, placed.start, placed.end]
            row += [queue.wait, queue.limit, queue.margin] if queue else [wait, None, None]
            rows.append(row + ([case.date_at(placed.start), case.date_at(placed.end)] if case.start else []))
    return csv_bytes(header + (["start_time", "end_time"] if case.start else []), rows)


def convergence_csv(result: Result) -> bytes:
    rows = [(point.seconds, point.iteration, point.best, point.mean, point.phase) for point in result.convergence]
    return csv_bytes(["seconds", "iteration", "best", "mean", "phase"], rows)


def summary_json(result: Result) -> bytes:
    return (json.dumps(result.summary(), indent=2) + "\n").encode()


def csv_bytes(header: list[str], rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([number_text(cell) if isinstance(cell, float) else cell for cell in row] for row in rows)
    return text.getvalue().encode()


OUTPUTS: dict[str, Callable[[Result], bytes]] = {
    "schedule.csv": schedule_csv,
    "summary.json": summary_json,
    "convergence.csv": convergence_csv,
    "plan.xlsx": plan_workbook,
    "report.html": report_html,
}


def write_outputs(result: Result, folder: Path) -> None:
    for name, render in OUTPUTS.items():
        (folder / name).write_bytes(render(result))
