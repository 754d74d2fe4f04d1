"""How to read files where they do not say so themselves, and the questions that are asked when it matters."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MOST_NUMBER
from scheduler.reading.cells import UNIT_MINUTES, parse_number
from scheduler.reading.dates import zone_named
from scheduler.reading.schema import HISTORY, HISTORY_COLUMNS, SCHEDULE, SCHEMA

IGNORE = "ignore"
CHOICES = {
    "date_order": {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"},
    "decimal": {"point": "The point marks decimals", "comma": "The comma marks decimals"},
}
# What a word in a cell can mean, by table. In the lots table it can also be a priority, as a number.
MEANINGS = {
    "lots": {"waiting": "Waiting", "running": "Running", "hold": "On hold", "hot": "A hot lot"}
    | {"done": "Has done this step", "finished": "Has no step left"},
    "tools": {"up": "Up", "down": "Down"},
    "": {"skip": "The row does not count", "keep": "Nothing to act on"},
}


@dataclass(frozen=True)
class ReadOptions:
    """`columns` maps a heading in the planner's files to the name of the column that it holds.

    A heading written as `lots:ID` is mapped in that table only. A name may carry a unit, as in `qtl:h`, or be `ignore`.
    `tables` maps the name of a file or sheet to the table that it holds, or to `ignore`. `zone` is the time zone of
    dates that give none, such as Europe/Berlin.

    The rest is about what tables mean. `values` has, by `table:heading`, the meaning of each word, or of any as `*`.
    `horizon` is in hours. With `lowest_first`, priority 1 is the most urgent. With `set_aside`, faulty lots are
    left out. `settled` are warnings that the planner has looked into.

    `queries` has SQL by table, and `results_table` is where `live` writes its dispatch list. `area` has patterns for
    the tool groups or tools of a history that are to be planned.
    """

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, str] = field(default_factory=dict)
    zone: str | None = None
    values: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    horizon: float | None = None
    lowest_first: bool | None = None
    set_aside: bool = False
    settled: tuple[str, ...] = ()
    queries: Mapping[str, str] = field(default_factory=dict)
    results_table: str | None = None
    area: tuple[str, ...] = ()

    @property
    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults, by name."""
        return {name: value for name, value in vars(self).items() if value != getattr(_DEFAULTS, name)}

    def overruled_by(self, other: "ReadOptions") -> "ReadOptions":
        merged: dict[str, Any] = {
            name: {**getattr(self, name), **getattr(other, name)} for name in ("columns", "tables", "values", "queries")
        }
        merged["settled"] = tuple(dict.fromkeys([*self.settled, *other.settled]))
        return replace(self, **other.given | merged)

    def __post_init__(self) -> None:
        if self.horizon is not None and not 0 < self.horizon <= MOST_NUMBER / 60:
            raise InputError(f"--horizon cannot be {self.horizon:g}. Use a number of hours above 0.")
        for column, meanings in self.values.items():
            allowed = meanings_for(column.partition(":")[0])
            for word, meaning in meanings.items():
                if meaning not in allowed and not (column.startswith("lots:") and parse_number(meaning) is not None):
                    raise InputError(
                        f"In {column}, “{word}” cannot mean “{meaning}”. Use one of: {', '.join(allowed)}."
                    )
        names = {column.name for columns in (*SCHEMA.values(), SCHEDULE, HISTORY_COLUMNS) for column in columns}
        names.add(IGNORE)
        for heading, target in self.columns.items():
            name, _, unit = target.partition(":")
            if name not in names or (unit and unit not in UNIT_MINUTES):
                advice = "Write your heading and our name for it, like Charge=lot, or with a unit: CQT=qtl:h."
                raise InputError(f"--column cannot be “{heading}={target}”. {advice}")
        if strays := [table for table in self.queries if table not in (*SCHEMA, HISTORY)]:
            raise InputError(f"[queries] cannot have “{strays[0]}”. Name each after its table: {', '.join(SCHEMA)}.")
        for source, table in self.tables.items():
            if table not in (known := (*SCHEMA, HISTORY, IGNORE)):
                raise InputError(f"--table cannot be “{source}={table}”. Use one of: {', '.join(known)}.")
        try:
            if self.zone:
                zone_named(self.zone)
        except ValueError as error:
            raise InputError(f"--timezone cannot be “{self.zone}”. Use a name like Europe/Berlin.") from error
        for option, choices in CHOICES.items():
            if getattr(self, option) not in (None, *choices):
                raise InputError(f"{flag(option)} cannot be “{getattr(self, option)}”. Use {' or '.join(choices)}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
            b"\0\0\0\0".decode(self.encoding or "utf-8", "ignore")  # some codecs are not text encodings
        except (LookupError, ValueError) as error:
            raise InputError(f"--encoding cannot be “{self.encoding}”. Use a name like cp1252, gbk or big5.") from error


def meanings_for(table: str) -> dict[str, str]:
    return MEANINGS.get(table, {}) | MEANINGS[""]


_DEFAULTS = ReadOptions()


class AmbiguityError(InputError):
    """The files can be read in two ways. Setting `option` to one of its `CHOICES` settles it."""

    def __init__(self, option: str, question: InputProblem) -> None:
        advice = " or ".join(f"{flag(option)} {choice}" for choice in list(CHOICES[option])[:2])
        super().__init__(
            [InputProblem(f"{question.message} Add {advice}.", question.table, question.row, question.column)]
        )
        self.option, self.question = option, question


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")
