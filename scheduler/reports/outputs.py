"""A result as the files that `solve` writes and the app offers for download."""

import csv
import io
import json
import zipfile
from collections.abc import Iterable
from dataclasses import astuple
from functools import partial
from pathlib import Path

from scheduler.analysis.short_runs import short_runs
from scheduler.model.case import Case
from scheduler.model.handover import handover
from scheduler.model.history import History
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule
from scheduler.model.schedule_rows import schedule_rows
from scheduler.reading.plan_files import HANDOVER_FILE
from scheduler.reading.tables import number_text
from scheduler.reports.folder import Files
from scheduler.reports.html import report_html
from scheduler.reports.workbooks import plan_workbook

HISTORY_COLUMNS = ["lot", "step", "tool", "track_in", "track_out", "recipe", "estimated"]


def schedule_csv(case: Case, schedule: Schedule) -> bytes:
    """Returns `schedule.csv`. Names are not escaped for spreadsheets, since programs read this file."""
    return csv_bytes(*schedule_rows(case, schedule))


def maintenance_csv(schedule: Schedule) -> bytes:
    return csv_bytes(["tool", "start", "end", "reason"], map(astuple, schedule.maintenance))


def history_csv(case: Case, history: History) -> bytes:
    """Returns a row for each run that has a known tool and was not aborted.

    The column `estimated` names the times that no report gave.
    """
    ids = {(lot, number): text for lot, own in case.step_ids.items() for text, number in own.items()}
    rows = []
    for run in sorted(history.runs, key=lambda run: run.track_in):
        if len(run.tools) != 1 or run.aborted:
            continue
        times = ["" if time is None else case.written_at(time) for time in (run.track_in, run.track_out)]
        is_known = {"track_in": run.seen, "track_out": run.end_known or run.track_out is None}
        estimated = " ".join(column for column in is_known if not is_known[column])
        rows.append([run.lot, ids.get((run.lot, run.step), run.step), run.tools[0], *times, run.recipe, estimated])
    return csv_bytes(HISTORY_COLUMNS, rows)


def history_file(result: Result, folder: Path) -> Files:
    """Returns a replan's `history.csv`, or no file if the folder has one of the fab's own by that name."""
    path = folder / "history.csv"
    if path.exists():
        with path.open("rb") as file:
            if file.readline().strip() != ",".join(HISTORY_COLUMNS).encode():
                return {}
    return {path.name: partial(history_csv, result.case, result.schedule.history)}


def short_runs_csv(result: Result) -> bytes:
    rows = [(b.tool.name, b.name, b.recipe, b.start, b.wafers, b.min_wafers, why) for b, why in short_runs(result)]
    return csv_bytes(["tool", "batch", "recipe", "start", "wafers", "min_wafers", "reason"], rows)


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


OPTIONAL_FILES = "maintenance.csv", "short_runs.csv", "moved.csv"


def output_files(result: Result) -> Files:
    """Maps each output file's name to a function that makes its content."""
    files: Files = {
        "report.html": partial(report_html, result),
        "plan.xlsx": partial(plan_workbook, result),
        "schedule.csv": partial(schedule_csv, result.case, result.schedule),
    }
    files |= {"maintenance.csv": partial(maintenance_csv, result.schedule)} if result.schedule.maintenance else {}
    files |= {"short_runs.csv": partial(short_runs_csv, result)} if result.kpis.short_runs else {}
    return files | {
        "left_out.csv": partial(csv_bytes, ["lot", "reason"], result.left_out.items()),
        "summary.json": partial(summary_json, result),
        "convergence.csv": partial(convergence_csv, result),
        HANDOVER_FILE: lambda: json.dumps(handover(result.schedule)).encode(),
    }


def zipped(files: Files) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, make in files.items():
            archive.writestr(name, make())
    return content.getvalue()
