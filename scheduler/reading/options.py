"""How to read files where they do not say so themselves, and the questions that are asked when it matters."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field

from scheduler.model.errors import InputError, InputProblem

CHOICES = {
    "date_order": {"dmy": "Day first", "mdy": "Month first"},
    "decimal": {"point": "The point marks decimals", "comma": "The comma marks decimals"},
}


@dataclass(frozen=True)
class ReadOptions:
    """`columns` maps a heading in the planner's files to the name of the column that it holds.

    A heading written as `lots:ID` is mapped in that table only.
    """

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            if getattr(self, option) not in (None, *choices):
                raise InputError(f"{flag(option)} cannot be “{getattr(self, option)}”. Use {' or '.join(choices)}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
            b"\0\0\0\0".decode(self.encoding or "utf-8", "ignore")  # some codecs are not text encodings
        except (LookupError, ValueError) as error:
            raise InputError(f"--encoding cannot be “{self.encoding}”. Use a name like cp1252, gbk or big5.") from error


class AmbiguityError(InputError):
    """The files can be read in two ways. Setting `option` to one of its `CHOICES` settles it."""

    def __init__(self, option: str, question: InputProblem) -> None:
        advice = " or ".join(f"{flag(option)} {choice}" for choice in CHOICES[option])
        super().__init__(
            [InputProblem(f"{question.message} Add {advice}.", question.table, question.row, question.column)]
        )
        self.option, self.question = option, question


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")
