"""The `capacity` command."""

import json
from dataclasses import asdict
from functools import partial
from typing import Annotated

import typer

from scheduler.cli.flags import CasePath, CaseReader, Cluster, Out, RunCost, Seed, ShortRunCost, WorkerCount, reads_case
from scheduler.cli.history import GOAL, Every
from scheduler.cli.terminal import progress_bar, stop_on_interrupt, writing
from scheduler.model.errors import InputError
from scheduler.model.settings import Settings
from scheduler.planning.tasks import Effort, Workers
from scheduler.reading.case_inputs import Inputs
from scheduler.reports.folder import Files, write_files

LOAD_COLUMNS = ["tool_group", "load", "tools", "busiest_tool", "busiest_load"]


@reads_case
def capacity(
    case: CasePath,
    out: Out,
    reader: CaseReader,
    starts: Annotated[float, typer.Option(metavar="PERCENT", help="Of the given rates: 115 is 15% more.")] = 100,
    days: Annotated[
        int | None, typer.Option(help="Of a run, after its warm-up. Default: 7 to 28, by the rates.")
    ] = None,
    runs: Annotated[int, typer.Option(help="Of each policy, at each level of starts.")] = 1,
    planner: Annotated[bool, typer.Option(help="Whether the planner is simulated too, which takes minutes.")] = True,
    every: Every = None,
    seed: Seed = 0,
    short_run_cost: ShortRunCost = GOAL.short_run_cost,
    run_cost: RunCost = GOAL.run_cost,
    workers: WorkerCount = None,
    cluster: Cluster = None,
) -> None:
    """The area under sustained load: its loads, the most starts, and waiting against starts. Ctrl+C stops early."""
    # Imported here, as they would slow the start of every other command.
    from scheduler.analysis.ceiling_words import CEILING, ceiling_text, remedy_text
    from scheduler.analysis.outlook import OutlookAccount
    from scheduler.analysis.standards import Standards
    from scheduler.planning.sustained import capacity as simulating
    from scheduler.planning.sustained.quarter import Quarter, without_lots
    from scheduler.reports.html import capacity_html
    from scheduler.reports.outputs import csv_bytes

    if not 1 <= starts <= 1000:
        raise InputError(f"--starts cannot be {starts:g}. Use a percentage from 1 to 1,000, like 115 for 15% more.")
    design = simulating.Capacity(days, runs, seed, every, planner=planner)
    today = Quarter(without_lots(Inputs(reader.learned_tables(case, needs_history=False), reader.start_date())))
    reader.warn([*today.fab.case.warnings, *(Standards(today.tables).warnings() if today.tables.history else ())])
    typer.echo(f"{ceiling_text(today.ceiling)} {CEILING} {remedy_text(today.ceiling)}")
    scenario = today.changed([{"kind": "starts", "percent": starts, "routes": []}]) if starts != 100 else None
    if scenario:
        typer.echo(f"{scenario.sentences[0]}. {ceiling_text(scenario.ceiling, is_changed=True)}")
    goal, loads = Settings(short_run_cost=short_run_cost, run_cost=run_cost), (scenario or today).ceiling.loads
    summary = {
        "most_starts": round(today.ceiling.most_starts, 2),
        "bottleneck": today.ceiling.bottleneck,
        "busiest_tool": loads[0].busiest_tool,
        "starts": starts,
        "remedies": [asdict(each) for each in today.ceiling.remedies],
    }
    load_rows = [[getattr(each, name.removeprefix("tool_")) for name in LOAD_COLUMNS] for each in loads]
    with progress_bar() as progress, stop_on_interrupt() as stop:
        for found in simulating.capacity(
            today, scenario, design, goal, Effort(Workers(cluster, workers), progress, stop)
        ):
            account = OutlookAccount(found)
            said = {"verdict": account.verdict(), "operating_curve": account.curve_text()}
            files: Files = {  # written after each stage, so that the first answers can be read early
                "capacity.html": partial(capacity_html, case.name, [found]),
                "load.csv": partial(csv_bytes, LOAD_COLUMNS, load_rows),
                "simulation.csv": partial(str.encode, account.rows().to_csv(index=False, lineterminator="\n")),
                "summary.json": partial(str.encode, json.dumps(summary | said, indent=2) + "\n"),
            }
            with writing(out):
                out.mkdir(parents=True, exist_ok=True)
                write_files(files, out)
    table = account.table().to_string(index=False) if len(found.tallies) else ""
    typer.echo("\n\n".join(filter(None, [account.verdict(), table, account.curve_text(), account.method()])))
    typer.echo(f"Wrote {', '.join(files)} to {out}.")
