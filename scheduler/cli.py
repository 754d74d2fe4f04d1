"""The command line. Exit status: 0 done, 1 no valid schedule, 2 bad input or usage."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import rich.console
import rich.progress
import typer

from scheduler import InputError, NoPlanError, Result, Settings, check, read_case, read_schedule, solve
from scheduler.analysis.headline import plain_summary, quality_text
from scheduler.analysis.kpis import measure
from scheduler.analysis.wording import counted
from scheduler.io.cells import parse_date
from scheduler.io.outputs import OUTPUTS, write_outputs
from scheduler.io.samples import SAMPLE_FOLDER, SAMPLES
from scheduler.launch import launch_app
from scheduler.model import Case
from scheduler.result import Progress
from scheduler.settings import ALGORITHMS, OBJECTIVES

NO_VALID_SCHEDULE, BAD_INPUT = 1, 2
MOST_MESSAGES = 100
DEFAULTS = Settings()

cli = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

CasePath = Annotated[
    Path,
    typer.Argument(
        metavar="CASE", help=f"A folder of CSV files, a zip, a workbook, or a sample: {', '.join(SAMPLES)}."
    ),
]
Start = Annotated[str | None, typer.Option(metavar="DATETIME", help="The plan's start. Default: the earliest arrival.")]


@cli.callback(invoke_without_command=True)
def _default(context: typer.Context) -> None:
    """Plan a wafer fab's diffusion area under queue time limits. Without a command, opens the app."""
    if context.invoked_subcommand is None:
        launch_app()


@cli.command("app")
def _app(
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: 8501, or the next free one.")] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "localhost",
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")] = False,
) -> None:
    """Open the web app."""
    launch_app(host, port, open_browser=not no_browser)


@cli.command("solve")
def _solve(
    context: typer.Context,
    case: CasePath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the plan's files.")],
    algorithm: Annotated[str, typer.Option(metavar="NAME", help=", ".join(ALGORITHMS))] = DEFAULTS.algorithm,
    objective: Annotated[str, typer.Option(metavar="NAME", help=", ".join(OBJECTIVES))] = DEFAULTS.objective,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Search time. Default for dbsa+ and cp-sat: 10.")
    ] = None,
    moves: Annotated[int | None, typer.Option(help="A work budget for dbsa+; with a seed, it repeats exactly.")] = None,
    seed: Annotated[int, typer.Option(help="Seed of the random numbers.")] = DEFAULTS.seed,
    workers: Annotated[int | None, typer.Option(help="Threads. Default: every core.")] = None,
    population: Annotated[int, typer.Option(help="DBSA's population.")] = DEFAULTS.population,
    iterations: Annotated[int | None, typer.Option(help="DBSA's iterations. Default: 150, or the time limit.")] = None,
    local_search: Annotated[int, typer.Option(help="DBSA's local-search rounds.")] = DEFAULTS.local_search,
    regrouping: Annotated[bool, typer.Option(help="Whether DBSA mends individuals.")] = DEFAULTS.regrouping,
    timing: Annotated[str, typer.Option(metavar="kernel|lp", help="What times DBSA's candidates.")] = DEFAULTS.timing,
    safety_buffer: Annotated[float, typer.Option(metavar="MINUTES", help="Margin to keep on every QTL.")] = 0.0,
    set_aside: Annotated[bool, typer.Option("--set-aside", help="If not all lots fit, plan the rest.")] = False,
    initial: Annotated[Path | None, typer.Option(metavar="SCHEDULE", help="A schedule.csv to start from.")] = None,
    start: Start = None,
) -> None:
    """Plan a case and write the plan's files. Ctrl+C stops early and keeps the best plan."""
    settings = Settings(**{field.name: context.params[field.name] for field in fields(Settings)})
    loaded = _load(case, start)
    schedule = read_schedule(initial, loaded) if initial else None
    _write_plan(out, partial(solve, loaded, settings, initial=schedule))


@cli.command("check")
def _check(
    case: CasePath,
    schedule: Annotated[Path | None, typer.Argument(metavar="[SCHEDULE]", help="A schedule.csv.")] = None,
    start: Start = None,
) -> None:
    """Validate a case, or a schedule against it."""
    loaded = _load(case, start)
    if schedule is None:
        steps = sum(len(lot.steps) for lot in loaded.lots)
        sizes = counted(len(loaded.lots), "lot"), counted(steps, "step"), counted(len(loaded.tools), "tool")
        typer.echo(f"The case is valid: {', '.join(sizes)}.")
        return
    plan = read_schedule(schedule, loaded)
    if broken := check(loaded, plan):
        _list_messages(broken, err=False)
        typer.echo(f"The schedule is not valid: {counted(len(broken), 'broken rule')}.")
        raise typer.Exit(NO_VALID_SCHEDULE)
    typer.echo(f"The schedule is valid. Total weighted cycle time: {measure(loaded, plan).total_cycle_time:.2f} min.")


def _load(path: Path, start: str | None) -> Case:
    if not path.exists() and str(path) in SAMPLES:
        path = SAMPLE_FOLDER / path
    return read_case(path, _start_date(start) if start else None)


def _start_date(text: str) -> datetime:
    if date := parse_date(text):
        return date
    raise InputError(f"--start cannot be “{text}”. Write a date and time, like 2026-03-02T06:00.")


def _write_plan(out: Path, plan: Callable[[Callable[[Progress], None], threading.Event], Result]) -> None:
    with _writing(out):
        out.mkdir(parents=True, exist_ok=True)
    with _progress_bar() as progress, _stop_on_interrupt() as stop:
        result = plan(progress, stop)
    with _writing(out):
        write_outputs(result, out)
    baseline = measure(result.case, result.baseline) if result.baseline else None
    typer.echo(
        "\n".join([plain_summary(measure(result.case, result.schedule), baseline), quality_text(result), *result.notes])
    )
    typer.echo(f"Total weighted cycle time: {result.total_cycle_time:.2f} min. Wrote {', '.join(OUTPUTS)} to {out}.")


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "Close the file if it is open, or give --out another folder."
        raise InputError(f"{error.filename or folder} cannot be written: {error.strerror}. {advice}") from error


@contextmanager
def _progress_bar() -> Iterator[Callable[[Progress], None]]:
    console = rich.console.Console(stderr=True)
    columns = *rich.progress.Progress.get_default_columns()[:-1], rich.progress.TimeElapsedColumn()
    phases: set[str] = set()
    with rich.progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Starting", total=1)

        def show(progress: Progress) -> None:
            best = f", best {progress.convergence[-1].best:,.0f}" if progress.convergence else ""
            bar.update(task, description=progress.phase + best, completed=progress.fraction)
            if not console.is_terminal and progress.phase not in phases:
                phases.add(progress.phase)
                typer.echo(f"{progress.phase}...", err=True)

        yield show


@contextmanager
def _stop_on_interrupt() -> Iterator[threading.Event]:
    stop = threading.Event()

    def on_interrupt(*_: Any) -> None:
        stop.set()
        signal.signal(signal.SIGINT, usual)  # a second Ctrl+C ends the program

    usual = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, usual)


def _list_messages(messages: list[str], err: bool) -> None:
    rest = [f"... and {len(messages) - MOST_MESSAGES:,} more."] if len(messages) > MOST_MESSAGES else []
    typer.echo("\n".join(messages[:MOST_MESSAGES] + rest), err=err)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows pipe cannot encode every name
    try:
        cli(prog_name="diffusion-planner")
    except InputError as error:
        _list_messages([str(problem) for problem in error.problems], err=True)
        sys.exit(BAD_INPUT)
    except NoPlanError as error:
        typer.echo(str(error) + ("\nAdd --set-aside to plan them." if error.set_aside else ""), err=True)
        sys.exit(NO_VALID_SCHEDULE)
