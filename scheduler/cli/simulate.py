"""The `simulate` command."""

from dataclasses import astuple, fields
from functools import partial
from typing import Annotated

import typer

from scheduler.cli.flags import (
    CasePath,
    CaseReader,
    Cluster,
    Out,
    RunCost,
    Seed,
    ShortRunCost,
    WorkerCount,
    reads_case,
)
from scheduler.cli.terminal import progress_bar, stop_on_interrupt, writing
from scheduler.model.settings import Settings
from scheduler.planning.simulating import simulation
from scheduler.planning.simulating.policies import POLICIES
from scheduler.planning.tasks import Effort, Workers
from scheduler.reports.folder import Files, write_files

USUAL, GOAL = simulation.Simulation(), Settings()


@reads_case
def simulate(
    case: CasePath,
    out: Out,
    reader: CaseReader,
    variation: Annotated[float, typer.Option(metavar="PERCENT", help="Of a batch's duration.")] = USUAL.variation,
    mtbf: Annotated[float | None, typer.Option(metavar="HOURS", help="Mean time between a tool's failures.")] = None,
    mttr: Annotated[float, typer.Option(metavar="HOURS", help="Mean time to repair.")] = USUAL.mttr,
    every: Annotated[float, typer.Option(metavar="HOURS", help="Between two replans.")] = USUAL.every,
    runs: Annotated[int, typer.Option(help="Of each policy.")] = USUAL.runs,
    seed: Seed = USUAL.seed,
    arrival_error: Annotated[
        float | None, typer.Option(metavar="MINUTES", help="Of an estimate an hour ahead. Default: 5 × the variation.")
    ] = None,
    short_run_cost: ShortRunCost = GOAL.short_run_cost,
    run_cost: RunCost = GOAL.run_cost,
    workers: WorkerCount = None,
    cluster: Cluster = None,
) -> None:
    """Play a case forward with varying durations and breakdowns: replanning, planning once, and dispatching."""
    # Imported here, as they would slow the start of every other command.
    from scheduler.analysis.simulated import Simulated
    from scheduler.reports.html import simulation_html
    from scheduler.reports.outputs import csv_bytes, schedule_csv

    design, loaded = simulation.Simulation(variation, mtbf, mttr, every, runs, seed, arrival_error), reader.read(case)
    goal = Settings(short_run_cost=short_run_cost, run_cost=run_cost, workers=workers)
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
    with progress_bar() as progress, stop_on_interrupt() as stop:
        outcomes, executed = simulation.simulate(
            loaded, design, goal, Effort(Workers(cluster, workers), progress, stop)
        )
    found, header = Simulated.of(loaded, design, outcomes), fields(simulation.Outcome)
    files: Files = {
        "simulation.csv": partial(csv_bytes, [field.name for field in header], map(astuple, outcomes)),
        "simulation.html": partial(simulation_html, case.name, found),
    }
    for policy, schedule in executed.items():
        files[f"executed-{policy}.csv"] = partial(schedule_csv, loaded.under(schedule), schedule)
    with writing(out):
        write_files(files, out, [f"executed-{policy}.csv" for policy in POLICIES])
    typer.echo(f"{found.verdict()}\n\n{found.table().to_string(index=False)}\n\n{found.method()}")
    typer.echo(f"Wrote {', '.join(files)} to {out}.")
