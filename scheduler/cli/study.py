"""The `study` and `generate` commands."""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Annotated

import typer

from scheduler.cli.options import (
    CasePath,
    CaseReader,
    Cluster,
    LocalSearch,
    Out,
    Population,
    Seed,
    WorkerCount,
    reads_case,
)
from scheduler.cli.terminal import progress_bar, stop_on_interrupt, writing
from scheduler.model.errors import InputError
from scheduler.planning.study import EXPERIMENTS, Study, run_study
from scheduler.planning.study_trials import Record
from scheduler.planning.tasks import Effort, Workers
from scheduler.reading.generator import generate_tables
from scheduler.reading.tables import SCHEMA
from scheduler.reports.html import study_html

DEFAULTS = Study()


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
    population: Population = DEFAULTS.population,
    iterations: Annotated[int, typer.Option(help="The middle level in tuning.")] = DEFAULTS.iterations,
    local_search: LocalSearch = DEFAULTS.local_search,
    workers: WorkerCount = None,
    cluster: Cluster = None,
) -> None:
    """Repeat the paper's experiments on a case. Run it again with the same --out to resume."""
    from scheduler.reports.study_sections import (
        sections,  # SciPy's statistics would slow the start of every other command
    )

    design = Study(_names(experiments), _names(algorithms), seeds, time_limit, population, iterations, local_search)
    loaded, journal = reader.read(case), out / "runs.jsonl"
    fingerprint = hashlib.sha256(repr(loaded).encode()).hexdigest()[:16]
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
    typer.echo(
        f"\nWrote study.html and a CSV file per experiment to {out}."
        + f" {left} runs are left: run this again to resume." * bool(left)
    )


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


def generate(
    out: Out,
    lots: Annotated[int, typer.Option(help="How many. The number of tools grows with it.")] = 100,
    load: Annotated[float, typer.Option(help="Arriving furnace work as a share of capacity.")] = 0.9,
    tightness: Annotated[float, typer.Option(help="Of the QTLs: 0 is loose, 0.5 usual, 1 allows no wait.")] = 0.5,
    seed: Seed = 0,
) -> None:
    """Write a random case as CSV files."""
    tables = generate_tables(lots, load, tightness, seed)
    if existing := [name for table in SCHEMA if (out / (name := f"{table}.csv")).exists()]:
        raise InputError(f"{out} already holds {existing[0]}. Give --out an empty folder, so that nothing is lost.")
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        for table, frame in tables.frames.items():
            frame.to_csv(out / f"{table}.csv", index=False, lineterminator="\n")
    typer.echo(f"Wrote a generated case with {lots:,} lots and {len(tables.frames['tools']):,} tools to {out}.")
