"""Groups of options that several commands take."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from scheduler.model.algorithms import ALGORITHMS
from scheduler.model.case import Case
from scheduler.model.errors import InputError
from scheduler.model.schedule import Schedule
from scheduler.model.settings import OBJECTIVES, Settings
from scheduler.model.wording import listed
from scheduler.reading.case import build_case, plan_start
from scheduler.reading.cells import parse_date
from scheduler.reading.files import read_tables
from scheduler.reading.options import ReadOptions
from scheduler.reading.samples import SAMPLE_FOLDER, SAMPLES
from scheduler.reading.schedule import ScheduleFile
from scheduler.reading.tables import SCHEDULE, SCHEMA, Tables
from scheduler.reading.warnings import reading_warnings

Command = Callable[..., None]
DEFAULTS = Settings()
CASE_HELP = f"A folder of CSV files, a zip, a workbook, or a sample: {', '.join(SAMPLES)}."
CasePath = Annotated[Path, typer.Argument(metavar="CASE", help=CASE_HELP)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Seed = Annotated[int, typer.Option(help="Seed of the random numbers.")]
WorkerCount = Annotated[int | None, typer.Option(help="Threads. Default: every core.")]
Population = Annotated[int, typer.Option(help="DBSA's population.")]
LocalSearch = Annotated[int, typer.Option(help="DBSA's local-search rounds.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler. Default: this machine's cores.")
]


def option_group(name: str, build: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command the options of `build`, and pass it what `build` makes of them as `name`."""
    group = inspect.signature(build).parameters

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_group(**values: Any) -> None:
            built = build(**{option: values.pop(option) for option in group})
            command(**values, **{name: built})

        own = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != name]
        parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (*own, *group.values())]
        with_group.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_group.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_group

    return decorate


def solver_settings(
    algorithm: Annotated[str, typer.Option(metavar="NAME", help=", ".join(ALGORITHMS))] = DEFAULTS.algorithm,
    objective: Annotated[str, typer.Option(metavar="NAME", help=", ".join(OBJECTIVES))] = DEFAULTS.objective,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Default for dbsa+ and cp-sat: 10.")
    ] = None,
    moves: Annotated[int | None, typer.Option(help="A work budget for dbsa+; with a seed, it repeats exactly.")] = None,
    seed: Seed = DEFAULTS.seed,
    workers: WorkerCount = None,
    population: Population = DEFAULTS.population,
    iterations: Annotated[int | None, typer.Option(help="DBSA's iterations. Default: 150, or the time limit.")] = None,
    local_search: LocalSearch = DEFAULTS.local_search,
    regrouping: Annotated[bool, typer.Option(help="Whether DBSA mends individuals.")] = DEFAULTS.regrouping,
    timing: Annotated[str, typer.Option(metavar="kernel|lp", help="What times DBSA's candidates.")] = DEFAULTS.timing,
    safety_buffer: Annotated[float, typer.Option(metavar="MINUTES", help="Margin to keep on every QTL.")] = 0.0,
    set_aside: Annotated[bool, typer.Option("--set-aside", help="If not all lots fit, plan the rest.")] = False,
) -> Settings:
    return Settings(**locals())


@dataclass(frozen=True)
class CaseReader:
    start: datetime | None
    options: ReadOptions

    def read(self, path: Path) -> Case:
        return build_case(self._tables(path), self.start)

    def read_with_schedule(self, path: Path, schedule: Path) -> tuple[Case, Schedule]:
        """If the schedule has dates, minute 0 stays where it has it."""
        tables, file = self._tables(path), ScheduleFile(schedule, self.options)
        case = build_case(tables, self.start or file.start(plan_start(tables, None)))
        if case.start and (rows := file.rows_with_other_dates(case.start)):
            where = f"{schedule.name}, row {listed(list(map(str, rows)), 4)}"
            typer.echo(f"Warning: {where}: start_time disagrees with start. Only start and end are read.", err=True)
        return case, file.schedule(case)

    def _tables(self, path: Path) -> Tables:
        """Says on standard error how the files were understood."""
        if not path.exists() and str(path) in SAMPLES:
            path = SAMPLE_FOLDER / path
        tables = read_tables(path, self.options)
        for line in [*map("Note: {}".format, tables.notes), *map("Warning: {}".format, reading_warnings(tables))]:
            typer.echo(line, err=True)
        return tables


def case_reader(
    start: Annotated[
        str | None, typer.Option(metavar="DATETIME", help="The plan's start. Default: the earliest arrival.")
    ] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy", help="For dates such as 03/04/2026.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="point|comma", help="For numbers such as 1,250.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Of files that are not Unicode.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING=NAME", help="Map a column; lots:ID=lot for one table. Repeatable."),
    ] = None,
) -> CaseReader:
    if start and not parse_date(start):
        raise InputError(f"--start cannot be “{start}”. Write a date and time, like 2026-03-02T06:00.")
    names = {each.name for columns in (*SCHEMA.values(), SCHEDULE) for each in columns}
    columns = {}
    for pair in column or []:
        heading, _, name = pair.rpartition("=")
        if not heading or name not in names:
            raise InputError(f"--column cannot be “{pair}”. Write your heading and our name for it, like Charge=lot.")
        columns[heading] = name
    return CaseReader(parse_date(start or ""), ReadOptions(date_order, decimal, encoding, columns))


takes_settings = option_group("settings", solver_settings)
reads_case = option_group("reader", case_reader)
