"""Groups of options that several commands take."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from scheduler.cli.terminal import list_messages
from scheduler.model.algorithms import ALGORITHMS
from scheduler.model.case import Case
from scheduler.model.errors import InputError
from scheduler.model.schedule import Schedule
from scheduler.model.settings import OBJECTIVES, Settings
from scheduler.model.wording import listed
from scheduler.reading.building.families import separation_note
from scheduler.reading.building.whole_case import plan_start
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.cells import parse_moment
from scheduler.reading.dates import parse_date
from scheduler.reading.formats.sheets import files_at
from scheduler.reading.history.learning import NOTE, learned
from scheduler.reading.options import ReadOptions
from scheduler.reading.plan_files import ScheduleFile
from scheduler.reading.recognition.spelling import LIKELY, Cells, normalise
from scheduler.reading.schema import MOMENT
from scheduler.reading.settings_file import SETTINGS_FILE, options_from_toml
from scheduler.reading.sources import Source
from scheduler.reading.tables import Remarks, Tables, text_frame
from scheduler.reports.folder import finish_killed_writes
from scheduler.samples.catalogue import SAMPLE_FOLDER, SAMPLES

Command = Callable[..., None]
DEFAULTS = Settings()
CASE_HELP = f"A folder of CSV files, a zip, a workbook, or a sample: {', '.join(SAMPLES)}."
CasePath = Annotated[Path, typer.Argument(metavar="CASE", help=CASE_HELP)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Seed = Annotated[int, typer.Option(help="Seed of the random numbers.")]
WorkerCount = Annotated[int | None, typer.Option(help="Threads. Default: every core.")]
FITTED = "dbsa+ fits it to the case; the published algorithms take"
ShortRunCost = Annotated[float, typer.Option(metavar="MINUTES", help="The price of a batch below its minimum.")]
RunCost = Annotated[float, typer.Option(metavar="X", help="The price of each minute that a tool runs a batch.")]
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
    population: Annotated[int | None, typer.Option(help=f"DBSA's population. {FITTED} 100.")] = None,
    iterations: Annotated[int | None, typer.Option(help=f"DBSA's iterations. {FITTED} 150.")] = None,
    local_search: Annotated[int | None, typer.Option(help=f"DBSA's local-search rounds. {FITTED} 40.")] = None,
    regrouping: Annotated[bool, typer.Option(help="Whether DBSA mends individuals.")] = DEFAULTS.regrouping,
    timing: Annotated[str, typer.Option(metavar="kernel|lp", help="What times DBSA's candidates.")] = DEFAULTS.timing,
    safety_buffer: Annotated[float, typer.Option(metavar="MINUTES", help="Margin to keep on every QTL.")] = 0.0,
    set_aside: Annotated[
        bool, typer.Option("--set-aside", help="If lots are faulty or do not fit, plan the rest.")
    ] = False,
    short_run_cost: ShortRunCost = DEFAULTS.short_run_cost,
    run_cost: RunCost = DEFAULTS.run_cost,
    variation: Annotated[float, typer.Option(metavar="PERCENT", help="Size margins for durations that vary so.")] = 0.0,
    when_late: Annotated[
        str | None, typer.Option(metavar="repeat|hold|run", help="For a lot whose QTL cannot be held.")
    ] = None,
) -> Settings:
    return Settings(**locals())  # so each parameter is named after its field


@dataclass
class CaseReader:
    """Reads a case as the reading flags ask, and says on standard error how the files were understood."""

    start: str | None
    options: ReadOptions
    wip: Path | None
    one_family: bool
    strict: bool

    def read(self, path: Path, set_aside: bool = False) -> Case:
        case = self.case_of(self.inputs(path, set_aside))
        self.warn(case.warnings)
        return case

    def read_with_schedule(self, path: Path, schedule: Path, set_aside: bool = False) -> tuple[Case, Schedule]:
        """Read a case and a schedule. The schedule's dates, if any, set minute 0, unless the case fixes its own.

        The caller shows the case's warnings, since the schedule can settle some of them.
        """
        finish_killed_writes(schedule.parent)
        inputs, file = replace(self.inputs(path, set_aside), may_be_empty=True), ScheduleFile(schedule, self.options)
        start = file.start(plan_start(inputs.tables, inputs.start))
        case = self.case_of(inputs.following(start))
        if start and (rows := file.rows_with_other_dates(start)):
            where = f"{schedule.name}, row {listed(list(map(str, rows)), 4)}"
            self.warn([f"{where}: start_time disagrees with start. Only start and end are read."])
        return case, file.schedule(case).counted_from(case.start)

    def inputs(self, path: Path, set_aside: bool) -> Inputs:
        tables = self.source(path, set_aside).export().tables()
        list_messages([f"Note: {note}" for note in tables.notes], err=True)
        self.options = replace(tables.options, date_order=tables.options.date_order or tables.date_order)
        return Inputs(tables, self.start_date())

    def learned_tables(self, path: Path, needs_history: bool = True) -> Tables:
        """Return the case's tables, with those that it lacks derived from its history.

        Raises `InputError` if it `needs_history` and has none.
        """
        tables = self.source(path, False).export().tables()
        if (tables.history or needs_history) and not any(note.startswith(NOTE) for note in tables.notes):
            tables = learned(tables)
        list_messages([f"Note: {note}" for note in tables.notes], err=True)
        self.options = replace(tables.options, date_order=tables.options.date_order or tables.date_order)
        return tables

    def source(self, path: Path, set_aside: bool) -> Source:
        path = SAMPLE_FOLDER / path if not path.exists() and str(path) in SAMPLES else path
        return Source(path, self.wip, self.options.overruled_by(ReadOptions(set_aside=set_aside)), self.one_family)

    def start_date(self) -> datetime | None:
        start = parse_date(self._plain("--start", self.start), self.options.date_order) if self.start else None
        if self.start and not start:
            raise InputError(f"--start cannot be “{self.start}”. Write a date and time, like 2026-03-02T06:00.")
        return start

    def minutes(self, flag: str, text: str, case: Case) -> float | None:
        """Return a flag's time in minutes from the plan's start, or None.

        It may be spelt in any way that a cell may.
        """
        return parse_moment(self._plain(flag, text), case.start)

    def _plain(self, flag: str, text: str) -> str:
        frame = text_frame([flag], [[text.strip()]])
        normalise([Cells("", frame, flag, MOMENT, "", LIKELY, [0])], self.options, Remarks())
        return frame[flag].iloc[0]

    def case_of(self, inputs: Inputs) -> Case:
        if inputs.problems:  # a warning may explain the problems
            list_messages([f"Warning: {doubt}" for doubt in inputs.warnings], err=True)
        if note := separation_note(inputs.case):
            typer.echo(f"Note: {note} To let them, add --one-family.", err=True)
        return inputs.case

    def warn(self, doubts: Sequence[str]) -> None:
        list_messages([f"Warning: {doubt}" for doubt in doubts], err=True)
        if doubts and self.strict:
            raise InputError("With --strict, a warning is an error. Settle those above, or leave --strict out.")


def case_reader(
    start: Annotated[
        str | None,
        typer.Option(metavar="DATETIME", help="The plan's start. Default: the report's time, or the earliest arrival."),
    ] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="For dates such as 03/04/2026.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="point|comma", help="For numbers such as 1,250.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Of files that are not Unicode.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING=NAME", help="Map a column, as in CQT=qtl:h or lots:ID=lot. Repeatable."),
    ] = None,
    table: Annotated[
        list[str] | None, typer.Option(metavar="FILE=TABLE", help="Say which table a file or sheet is. Repeatable.")
    ] = None,
    timezone: Annotated[str | None, typer.Option(metavar="NAME", help="Of dates without one: Europe/Berlin.")] = None,
    wip: Annotated[Path | None, typer.Option(metavar="FILE", help="A WIP report to use as the case's lots.")] = None,
    horizon: Annotated[
        float | None, typer.Option(metavar="HOURS", help="How far to plan. Default: 12 for a whole fab, else all.")
    ] = None,
    area: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help='Of a history, the tool groups or tools to plan: "Diff*". Repeatable.'),
    ] = None,
    settings_file: Annotated[
        Path | None, typer.Option("--settings", metavar="FILE", help=f"Default: the {SETTINGS_FILE} with the tables.")
    ] = None,
    one_family: Annotated[
        bool, typer.Option("--one-family", help="Lots without a family share batches whatever their tool groups.")
    ] = False,
    strict: Annotated[bool, typer.Option("--strict", help="A warning about the input is an error.")] = False,
) -> CaseReader:
    columns, tables = (
        {name: target for name, _, target in (pair.rpartition("=") for pair in own or [])} for own in (column, table)
    )
    if "" in {*columns, *tables}:
        raise InputError("--column and --table take your name and ours, like Charge=lot or pm_plan=downtime.")
    options = ReadOptions(
        date_order, decimal, encoding, columns, tables, timezone, horizon=horizon, area=tuple(area or ())
    )
    if settings_file:
        options = options_from_toml(*files_at(settings_file)[0]).overruled_by(options)
    return CaseReader(start, options, wip, one_family, strict)


takes_settings = option_group("settings", solver_settings)
reads_case = option_group("reader", case_reader)
