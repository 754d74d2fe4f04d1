"""The two ways that planning fails: the input is bad, or no valid schedule was found."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class InputProblem:
    """One thing to fix. `row` counts as a spreadsheet does, so the header is usually row 1."""

    message: str
    table: str = ""
    row: int | None = None
    column: str = ""

    def __str__(self) -> str:
        parts = [self.table, f"row {self.row}" if self.row else "", f"column {self.column}" if self.column else ""]
        place = ", ".join(part for part in parts if part)
        return f"{place}: {self.message}" if place else self.message


class InputError(ValueError):
    """A file or a setting cannot be used. `problems` lists everything that was found.

    `faulty_lots` names the lots that they all concern, if setting those aside would make the case valid.
    """

    def __init__(self, problems: Iterable[InputProblem] | str, faulty_lots: tuple[str, ...] = ()) -> None:
        self.faulty_lots = faulty_lots
        self.problems = (InputProblem(problems),) if isinstance(problems, str) else tuple(problems)
        super().__init__("\n".join(map(str, self.problems)))


class NoPlanError(RuntimeError):
    """The solver has no schedule that keeps every rule.

    `impossible` is true if it proved that none exists. `set_aside` names lots without which the rest can be planned.
    `reasons` has a sentence for each lot that could not be planned.
    """

    def __init__(
        self,
        message: str,
        impossible: bool = False,
        set_aside: tuple[str, ...] = (),
        reasons: dict[str, str] | None = None,
    ) -> None:
        super().__init__(message)
        self.impossible, self.set_aside = impossible, set_aside
        self.reasons = reasons or {}


class LostPinError(InputError):
    """A lot cannot keep its place in the pinned `batch`."""

    def __init__(self, message: str, batch: str = "") -> None:
        super().__init__(message)
        self.batch = batch


class StorageError(InputError):
    """Saved work cannot be written or read, as on a full disk."""


class StaleReportError(InputError):
    """A WIP report is too old to plan from."""


class SourceError(InputError):
    """The fab's database cannot be reached, read or written."""
