"""The `learn` and `replay` commands."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import pandas as pd
import typer

from scheduler.cli.flags import CasePath, CaseReader, Cluster, Out, RunCost, Seed, ShortRunCost, WorkerCount, reads_case
from scheduler.cli.terminal import list_messages, progress_bar, stop_on_interrupt, writing
from scheduler.model.case import Case
from scheduler.model.errors import InputError
from scheduler.model.limits import MOST_TOOLS
from scheduler.model.settings import Settings
from scheduler.model.wording import case_text
from scheduler.planning.tasks import Effort, Workers
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.history.learning import log_of
from scheduler.reading.history.log import RunLog
from scheduler.reading.options import ReadOptions
from scheduler.reading.schema import SCHEMA
from scheduler.reading.settings_file import SETTINGS_FILE, as_toml
from scheduler.reports.folder import Files, write_files

GOAL = Settings()
Every = Annotated[
    float | None, typer.Option(metavar="HOURS", help="Between two plans. Default: 1, or 0.25 if lots come unannounced.")
]


@reads_case
def learn(case: CasePath, out: Out, reader: CaseReader) -> None:
    """Derive a case from a history of track-ins and track-outs, and compare its standards with that."""
    # Imported here, as it would slow the start of every other command.
    from scheduler.analysis.standards import Standards

    tables = reader.learned_tables(case)
    standards, inputs = Standards(tables), Inputs(tables)
    if out.resolve() == case.resolve():
        raise InputError(f"{out} is the case itself. Give --out another folder, so that nothing is lost.")
    reader.warn(inputs.warnings)
    files: Files = {f"{table}.csv": partial(_csv, frame) for table, frame in tables.frames.items()}
    files["standards.csv"] = partial(_csv, standards.durations)
    answers = replace(
        tables.options, columns={}, tables={}, queries={}, area=(), date_order=None, decimal=None, encoding=None
    )
    files |= {SETTINGS_FILE: partial(as_toml, answers)} if answers != ReadOptions() else {}
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        write_files(files, out, [f"{table}.csv" for table in SCHEMA] if (out / "standards.csv").exists() else [])
    list_messages([each.text for each in standards.disagreements()], err=False)
    if inputs.problems:
        is_too_large = len(tables.frames["tools"]) > MOST_TOOLS and not tables.options.area
        advice = " To plan only some tool groups, add --area." if is_too_large else ""
        reader.warn([f"The case cannot be solved as it is. {inputs.problems[0]}{advice}"])
    else:
        typer.echo(f"The case has {case_text(inputs.case)}.")
    typer.echo(f"Wrote {', '.join(files)} to {out}.")


def _csv(frame: pd.DataFrame) -> bytes:
    return frame.to_csv(index=False, lineterminator="\n").encode()


@reads_case
def replay(
    case: CasePath,
    out: Out,
    reader: CaseReader,
    begins: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Default: the history's start.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Default: the history's end.")] = None,
    every: Every = None,
    runs: Annotated[int, typer.Option(help="Of the planner, each with another seed.")] = 1,
    seed: Seed = 0,
    short_run_cost: ShortRunCost = GOAL.short_run_cost,
    run_cost: RunCost = GOAL.run_cost,
    workers: WorkerCount = None,
    cluster: Cluster = None,
) -> None:
    """Play a history again with the dispatch rule and with the planner, beside what happened. Ctrl+C stops early."""
    from scheduler.analysis.replayed import ReplayAccount
    from scheduler.planning.sustained import replay as replaying
    from scheduler.reports.replay_report import EXECUTED_FILES, replay_files

    tables = reader.learned_tables(case)
    period = [_in_history(reader, log_of(tables), *pair) for pair in (("--from", begins), ("--until", until))]
    design = replaying.Replay(period[0], period[1], every, runs, seed)
    goal = Settings(short_run_cost=short_run_cost, run_cost=run_cost, workers=workers)
    reader.warn(replaying.replay_fab(tables, design).case.warnings)
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
    with progress_bar() as progress, stop_on_interrupt() as stop:
        *_, found = replaying.replay(tables, design, goal, Effort(Workers(cluster, workers), progress, stop))
    files, account = replay_files(case.name, found), ReplayAccount(found)
    with writing(out):
        write_files(files, out, EXECUTED_FILES)
    table = account.table().set_index("Policy").T.to_string()
    typer.echo("\n\n".join(filter(None, [account.verdict(), table, account.fit_text(), account.method()])))
    typer.echo(f"Wrote {', '.join(files)} to {out}.")


def _in_history(reader: CaseReader, log: RunLog, flag: str, text: str | None) -> float | None:
    """Return a flag's time in the log's minutes, or None if the flag is not given.

    In a history with dates, a plain number counts from its start. Raises `InputError` if the text is not a time.
    """
    if text is None:
        return None
    minutes = reader.minutes(flag, text, Case((), (), {}, start=log.start))
    if minutes is None:
        raise InputError(f"{flag} cannot be “{text}”. Write a time as the history has it, like {log.cell(log.begins)}.")
    return minutes + log.zero
