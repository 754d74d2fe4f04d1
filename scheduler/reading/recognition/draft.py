"""A table while it is being turned into our layout."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from scheduler.reading.formats.csv_text import Grid
from scheduler.reading.recognition.headings import (
    Match,
    match_headings,
)
from scheduler.reading.recognition.spelling import PLACEHOLDERS
from scheduler.reading.schema import columns_of
from scheduler.reading.tables import Remarks


@dataclass
class Draft:
    """A table that is being turned into our layout.

    `numbers` has each row's number in the file, and `above` has the rows above the header.
    """

    source: str
    table: str
    headings: list[str]
    rows: Grid
    numbers: list[int]
    above: Grid
    mapped: Mapping[str, str]
    remarks: Remarks
    footers: list[str] = field(default_factory=list)

    def matches(self, rivals: bool = False) -> dict[int, Match]:
        return match_headings(self.headings, self.table, self.mapped, rivals)

    def position(self, column: str) -> int | None:
        return next((at for at, match in self.matches().items() if match.column == column), None)

    def of_kind(self, kind: str, rivals: bool = False) -> dict[int, Match]:
        names = {column.name for column in columns_of(self.table) if column.kind == kind}
        return {at: match for at, match in self.matches(rivals).items() if match.column in names}

    def filled(self, position: int) -> list[str]:
        return [row[position] for row in self.rows if row[position] and row[position].lower() not in PLACEHOLDERS]

    def note(self, text: str) -> None:
        self.remarks.notes.append(f"{self.source}: {text}.")

    def warn(self, text: str) -> None:
        self.remarks.warnings.append(f"{self.source}: {text}.")

    def drop(self, position: int) -> None:
        for row in (self.headings, *self.rows):
            del row[position]

    def add(self, heading: str, cells: list[str]) -> None:
        for row, cell in zip((self.headings, *self.rows), (heading, *cells), strict=True):
            row.append(cell)

    def unfold(self, headings: list[str], records: Callable[[list[str]], Iterator[list[str]]]) -> None:
        """Replace each row by any number of rows."""
        found = [(n, new) for n, row in zip(self.numbers, self.rows, strict=True) if any(row) for new in records(row)]
        self.headings, self.numbers, self.rows = headings, [n for n, _ in found], [row for _, row in found]
