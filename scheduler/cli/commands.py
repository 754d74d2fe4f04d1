"""The command line. Exit status: 0 done, 1 no valid schedule, 2 bad input or usage."""

import sys
import threading
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from scheduler.analysis.differences import moved_steps
from scheduler.analysis.headline import plain_summary, quality_text
from scheduler.analysis.short_runs import short_run_lines
from scheduler.cli.capacity import capacity
from scheduler.cli.flags import CasePath, CaseReader, Cluster, Out, reads_case, takes_settings
from scheduler.cli.generate import generate
from scheduler.cli.history import learn, replay
from scheduler.cli.live import live
from scheduler.cli.simulate import simulate
from scheduler.cli.study_command import study
from scheduler.cli.terminal import list_messages, progress_bar, stop_on_interrupt, writing
from scheduler.engine.first_plan.conflicts import hopeless_lots
from scheduler.engine.solve import solve
from scheduler.model.case import Case
from scheduler.model.check import check
from scheduler.model.clock import minutes_since
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.garbage import collect_seldom
from scheduler.model.kpis import measure
from scheduler.model.limits import MOST_NUMBER
from scheduler.model.result import Progress, Result
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import (
    accounting_text,
    counted,
    duration_text,
    listed,
    on_hold_text,
    unknown_clock_warnings,
)
from scheduler.planning.past.doubts import OLDEST_FRESH_REPORT
from scheduler.planning.past.started import floor_at
from scheduler.planning.replan import replan
from scheduler.reading.plan_files import ScheduleFile
from scheduler.reports.folder import write_files
from scheduler.web.server.launch import launch_app

NO_VALID_SCHEDULE, BAD_INPUT = 1, 2

cli = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@cli.callback(invoke_without_command=True)
def _default(context: typer.Context) -> None:
    """Plan a wafer fab's diffusion area under queue time limits. Without a command, opens the app."""
    if context.invoked_subcommand is None:
        launch_app()


@cli.command("app")
def _app(
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: 8501, or the next free one.")] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address to listen on. Any but a loopback one needs a login.")
    ] = "localhost",
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")] = False,
    behind_proxy: Annotated[bool, typer.Option("--behind-proxy", help="A proxy in front does the login.")] = False,
    cluster: Cluster = None,
) -> None:
    """Open the web app."""
    launch_app(host, port, not no_browser, cluster, behind_proxy)


@cli.command("solve")
@reads_case
@takes_settings
def _solve(
    case: CasePath,
    out: Out,
    settings: Settings,
    reader: CaseReader,
    initial: Annotated[Path | None, typer.Option(metavar="SCHEDULE", help="A schedule.csv to start from.")] = None,
) -> None:
    """Plan a case and write the plan's files. Ctrl+C stops early and keeps the best plan."""
    loaded = reader.read(case, settings.set_aside)
    schedule = ScheduleFile(initial, reader.options).schedule(loaded) if initial else None
    _write_plan(out, partial(solve, loaded, settings, initial=schedule))


@cli.command("replan")
@reads_case
@takes_settings
def _replan(
    case: CasePath,
    schedule: Annotated[Path, typer.Argument(metavar="SCHEDULE", help="The schedule.csv that is being followed.")],
    now: Annotated[str, typer.Option(metavar="TIME", help="Minutes from the plan's start, or a date and time.")],
    out: Out,
    settings: Settings,
    reader: CaseReader,
    pin: Annotated[
        list[str] | None, typer.Option(metavar="BATCH", help="Keep this batch as it is. Repeatable.")
    ] = None,
    few_changes: Annotated[bool, typer.Option("--few-changes", help="Move a step only where that pays.")] = False,
    fresh: Annotated[bool, typer.Option("--fresh", help="The WIP report is as of now, whatever it shows.")] = False,
) -> None:
    """Plan again from a point in time. Steps that have started stay."""
    loaded, old = reader.read_with_schedule(case, schedule, settings.set_aside)
    minutes = reader.minutes("--now", now, loaded)
    if minutes is None or not 0 <= minutes <= MOST_NUMBER:
        dates = ", or a date and time from then on, like 2026-03-02T14:00" if loaded.start else ""
        raise InputError(f"--now cannot be “{now}”. Write the minutes since the plan's start, like 480{dates}.")
    reader.warn(
        [*floor_at(loaded, old, minutes, fresh)[0].case.warnings, *_age_warnings(reader, loaded, minutes, fresh)]
    )
    plan = partial(replan, loaded, old, minutes, settings, pinned=pin or (), few_changes=few_changes, fresh=fresh)
    _write_plan(out, plan, old)


def _age_warnings(reader: CaseReader, case: Case, now: float, fresh: bool) -> list[str]:
    if not (fresh and reader.wip and case.start) or case.taken_at is not None:
        return []
    written = datetime.fromtimestamp(reader.wip.stat().st_mtime, case.start.tzinfo)
    age = now - minutes_since(case.start, written)
    is_stale = OLDEST_FRESH_REPORT < age < 60 * 24 * 365  # archives give their files dates long past
    return [f"{reader.wip.name} was written {duration_text(age)} before --now, so it may be stale."] if is_stale else []


@cli.command("check")
@reads_case
def _check(
    case: CasePath,
    reader: CaseReader,
    schedule: Annotated[Path | None, typer.Argument(metavar="[SCHEDULE]", help="A schedule.csv.")] = None,
    set_aside: Annotated[bool, typer.Option("--set-aside", help="Leave faulty lots out.")] = False,
) -> None:
    """Validate a case, or a schedule against it."""
    if schedule is None:
        loaded = reader.read(case, set_aside)
        steps = sum(len(lot.steps) for lot in loaded.lots)
        sizes = counted(len(loaded.lots), "lot"), counted(steps, "step"), counted(len(loaded.tools), "tool")
        typer.echo(f"The case is valid: {', '.join(sizes)}.")
        if loaded.left_out:
            typer.echo(accounting_text(loaded))
        if loaded.on_hold:
            typer.echo(on_hold_text(loaded.on_hold))
        if reasons := hopeless_lots(Floor.at_start(loaded).remaining):
            reader.warn(list(reasons.values()))
        return
    loaded, plan = reader.read_with_schedule(case, schedule, set_aside)
    unknown = unknown_clock_warnings(loaded)
    reader.warn(
        [*(text for text in loaded.warnings if text not in unknown), *unknown_clock_warnings(loaded.under(plan))]
    )
    if broken := check(loaded, plan):
        list_messages(broken, err=False)
        typer.echo(f"The schedule is not valid: {counted(len(broken), 'broken rule')}.")
        raise typer.Exit(NO_VALID_SCHEDULE)
    kpis = measure(loaded.under(plan), plan)
    short_runs = f", with {counted(kpis.short_runs, 'short run')}" if kpis.short_runs else ""
    typer.echo(f"The schedule is valid{short_runs}. Total weighted cycle time: {kpis.total_cycle_time:.2f} min.")


cli.command()(live)
cli.command()(learn)
cli.command()(replay)
cli.command()(capacity)
cli.command()(simulate)
cli.command()(study)
cli.command()(generate)


def _write_plan(
    out: Path, plan: Callable[[Callable[[Progress], None], threading.Event], Result], old: Schedule | None = None
) -> None:
    collect_seldom()
    # Imported here, so that `check` does not wait for numba and Plotly to load.
    from scheduler.reports.outputs import OPTIONAL_FILES, history_file, output_files

    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
    with progress_bar() as progress, stop_on_interrupt() as stop:
        result = plan(progress, stop)
    files, lines = output_files(result), [f"{plain_summary(result)} {quality_text(result)}".strip(), *result.notes]
    lines += [f"{accounting_text(result.case, result.set_aside)} See left_out.csv."] if result.case.left_out else []
    if old:
        moved = moved_steps(result.case, old, result.schedule)
        files["moved.csv"] = lambda: moved.to_csv(index=False).encode()
        lines.append(f"{counted(len(moved), 'step')} moved or came in: see moved.csv.")
    with writing(out):
        files |= history_file(result, out) if old else {}
        write_files(files, out, OPTIONAL_FILES)
    list_messages([*lines, *(f"Short run: {line}" for line in short_run_lines(result))], err=False)
    typer.echo(f"Total weighted cycle time: {result.total_cycle_time:.2f} min. Wrote {', '.join(files)} to {out}.")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows pipe cannot encode every name
    try:
        cli(prog_name="diffusion-planner")
    except InputError as error:
        list_messages([str(problem) for problem in error.problems], err=True)
        if any("required column" in problem.message for problem in error.problems):
            typer.echo("To use a column under its own heading, add --column HEADING=NAME.", err=True)
        if error.faulty_lots:
            typer.echo(f"To plan without {listed(list(error.faulty_lots))}, add --set-aside.", err=True)
        sys.exit(BAD_INPUT)
    except MemoryError:
        typer.echo(
            "There is not enough memory for this. Use a smaller case, population or number of workers.", err=True
        )
        sys.exit(BAD_INPUT)
    except NoPlanError as error:
        typer.echo(str(error) + ("\nAdd --set-aside to plan them." if error.set_aside else ""), err=True)
        sys.exit(NO_VALID_SCHEDULE)
