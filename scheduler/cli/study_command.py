"""The `study` command."""

import contextlib
import hashlib
import json
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from scheduler.cli.flags import (
    CasePath,
    CaseReader,
    Cluster,
    Out,
    WorkerCount,
    reads_case,
)
from scheduler.cli.terminal import progress_bar, stop_on_interrupt, writing
from scheduler.model.case import Case
from scheduler.model.errors import InputError
from scheduler.planning.study import EXPERIMENTS, Study, run_study
from scheduler.planning.study_trials import Record
from scheduler.planning.tasks import Effort, Workers

DEFAULTS = Study()
# How many leading fields of each class are always in a fingerprint. Changing these would invalidate saved journals.
FIRST_FIELDS = {"Case": 5, "Lot": 7, "Step": 10, "Tool": 6, "Downtime": 3}


@reads_case
def study(
    case: CasePath,
    out: Out,
    reader: CaseReader,
    experiments: Annotated[str, typer.Option(metavar="NAMES", help="With commas between.")] = ",".join(EXPERIMENTS),
    algorithms: Annotated[str, typer.Option(metavar="NAMES", help="The first is the reference.")] = ",".join(
        DEFAULTS.algorithms
    ),
    seeds: Annotated[int, typer.Option(help="Runs of each variant.")] = DEFAULTS.seeds,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Per run, on one core.")] = DEFAULTS.seconds,
    population: Annotated[int, typer.Option(help="DBSA's population.")] = DEFAULTS.population,
    iterations: Annotated[int, typer.Option(help="The middle level in tuning.")] = DEFAULTS.iterations,
    local_search: Annotated[int, typer.Option(help="DBSA's local-search rounds.")] = DEFAULTS.local_search,
    workers: WorkerCount = None,
    cluster: Cluster = None,
) -> None:
    """Repeat the paper's experiments on a case. Run it again with the same --out to resume."""
    # Imported here, as they would slow the start of every other command.
    from scheduler.reports.html import study_html
    from scheduler.reports.study_sections import sections

    design = Study(_names(experiments), _names(algorithms), seeds, time_limit, population, iterations, local_search)
    loaded, journal = reader.read(case), out / "runs.jsonl"
    fingerprint = case_fingerprint(loaded)
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        records = _read_journal(journal, fingerprint)
    with progress_bar() as progress, stop_on_interrupt() as stop:
        for key, record in run_study(loaded, design, records, Effort(Workers(cluster, workers), progress, stop)):
            records[key] = record
            with writing(out), journal.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps({"case": fingerprint, "key": key, "record": record}))
    found = sections(design, records)
    with writing(out):
        (out / "study.html").write_bytes(study_html(case.name, found))
        for section in found:
            section.table.to_csv(out / f"{section.experiment}.csv", index=False)
            typer.echo(f"\n{section.title}\n{section.text}\n{section.readable_table().to_string(index=False)}")
    left = len(design.runs().keys() - records.keys())
    advice = f" {left} runs are left: run this again to resume." if left else ""
    typer.echo(f"\nWrote study.html and a CSV file per experiment to {out}.{advice}")


def _names(text: str) -> list[str]:
    return list(dict.fromkeys(text.replace(",", " ").split()))


def _read_journal(path: Path, fingerprint: str) -> dict[str, Record]:
    records = {}
    for line in path.read_bytes().splitlines() if path.exists() else []:
        with contextlib.suppress(json.JSONDecodeError):  # a line that was being written when the study was killed
            entry = json.loads(line)
            if entry["case"] != fingerprint:
                raise InputError(f"{path} holds a study of other data. Give --out another folder.")
            records[entry["key"]] = entry["record"]
    return records


def case_fingerprint(case: Case) -> str:
    return hashlib.sha256(_described(case).encode()).hexdigest()[:16]


def _described(value: Any) -> str:
    """Like `repr`, but leaves out later fields that have their default, so that a journal outlives a new field."""
    if is_dataclass(value):
        first = FIRST_FIELDS.get(type(value).__name__, 0)
        own = [(f.name, getattr(value, f.name), f.default) for f in fields(value) if f.compare]
        parts = [
            f"{name}={_described(v)}" for n, (name, v, usual) in enumerate(own) if n < first or v not in (usual, {})
        ]
        return f"{type(value).__name__}({', '.join(parts)})"
    if isinstance(value, tuple):
        items = ", ".join(map(_described, value))
        return f"({items},)" if len(value) == 1 else f"({items})"
    return repr(value)
