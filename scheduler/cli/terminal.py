"""Progress, Ctrl+C and messages in a terminal."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rich.console
import rich.progress
import typer

from scheduler.model.errors import InputError
from scheduler.model.result import Progress

MOST_MESSAGES = 100


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "Close the file if it is open, or give --out another folder."
        raise InputError(f"{error.filename or folder} cannot be written: {error.strerror}. {advice}") from error


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None]]:
    console = rich.console.Console(stderr=True)
    columns = *rich.progress.Progress.get_default_columns()[:-1], rich.progress.TimeElapsedColumn()
    phases: set[str] = set()
    with rich.progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Starting", total=1)

        def show(progress: Progress) -> None:
            best = f", best {progress.convergence[-1].best:,.0f}" if progress.convergence else ""
            bar.update(task, description=progress.phase + best, completed=progress.fraction)
            if not console.is_terminal and (stage := progress.phase.partition(":")[0]) not in phases:
                phases.add(stage)
                typer.echo(f"{progress.phase}...", err=True)

        yield show


@contextmanager
def stop_on_interrupt() -> Iterator[threading.Event]:
    stop = threading.Event()

    def on_interrupt(*_: Any) -> None:
        stop.set()
        signal.signal(signal.SIGINT, usual)  # a second Ctrl+C ends the program

    usual = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, usual)


def list_messages(messages: list[str], err: bool) -> None:
    rest = [f"... and {len(messages) - MOST_MESSAGES:,} more."] if len(messages) > MOST_MESSAGES else []
    if messages:
        typer.echo("\n".join(messages[:MOST_MESSAGES] + rest), err=err)
