"""The `live` command."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer
from filelock import FileLock, Timeout

from scheduler.cli.flags import CasePath, CaseReader, reads_case, takes_settings
from scheduler.cli.terminal import writing
from scheduler.model.errors import InputError
from scheduler.model.settings import Settings
from scheduler.reading.locations import home_folder

MOST_MINUTES = 30  # a report is stale after an hour


@reads_case
@takes_settings
def live(
    case: CasePath,
    settings: Settings,
    reader: CaseReader,
    every: Annotated[float, typer.Option(metavar="MINUTES", help="How often to look for a new report.")] = 2.0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the plan's files.")] = None,
) -> None:
    """Keep the plan current from a report that is overwritten, or from a database, until it is stopped."""
    # Imported here, so that other commands do not wait for the solver and SQLAlchemy to load.
    from scheduler.live.outlets import Folder
    from scheduler.live.watch import Watch, log
    from scheduler.workspace.store import Store

    if not 0 < every <= MOST_MINUTES:
        raise InputError(f"--every cannot be {every:g}. Use a number of minutes above 0, up to {MOST_MINUTES}.")
    source = reader.source(case, settings.set_aside)
    path = source.path.resolve()
    if not path.exists():
        raise InputError(f"{case} is not there. Give the folder with the case's tables or its settings file.")
    if out and out.resolve() == path:
        raise InputError("--out cannot be the case's own folder, where each plan would count as news. Use another.")
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    log.setLevel(logging.INFO)
    with _sole_writer(out) if out else nullcontext():
        store, folder = Store(home_folder()), Folder(out) if out else None
        name = f"Live: {path.stem}"
        watch = Watch(store, str(path), name, source.export, settings, folder, reader.start_date(), reader.strict)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: watch.stop.set())
        log.info("Watching %s. The wall screen is the app's /next_up?case=%s&wall=true", case, watch.case_id)
        watch.run(every)


@contextmanager
def _sole_writer(out: Path) -> Iterator[None]:
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(out / ".live.lock").acquire(timeout=0)
        except Timeout:
            raise InputError(f"Another `live` is already running with {out}. Stop that one first.") from None
    with held:
        yield
