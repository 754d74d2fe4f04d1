"""The tables of a case, as the text that the planner wrote."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from scheduler.reading.history.log import KeptLog
from scheduler.reading.options import ReadOptions
from scheduler.reading.schema import SCHEMA, STEP_COLUMNS

FIRST_ROW = 2  # the header is row 1
LEARNED = " (learned)"  # ends the source of a table that was derived from a history


@dataclass
class Remarks:
    """How the files were understood, and where that is in doubt."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Tables:
    """Frames of text indexed by row number, and the file that each came from. Unknown columns are kept."""

    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # those that only the files could show; `suspicions.py` finds the rest
    origins: dict[str, list[tuple[str, int]]] = field(default_factory=dict)  # of rows that were joined or unfolded
    options: ReadOptions = field(default_factory=ReadOptions)  # the planner's answers, which are saved with the case
    date_order: str | None = None  # as the files showed it
    history: KeptLog | None = None

    def source(self, table: str) -> str:
        return self.sources.get(table, table)

    def is_learned(self, table: str) -> bool:
        """Whether it was derived from the history. It may have been edited since."""
        return self.source(table).endswith(LEARNED)

    @property
    def has_qtls(self) -> bool:
        return any(any(self.column(table, "qtl")) for table in SCHEMA)

    def column(self, table: str, name: str) -> list[str]:
        """Return a column's cells, or an empty list if the table or the column is absent."""
        frame = self.frames.get(table)
        return frame[name].tolist() if frame is not None and name in frame.columns else []

    def cells(self, table: str) -> dict[str, list[str]]:
        """Return the cells of each column that is not empty."""
        columns = self.frames[table].columns if table in self.frames else ()
        return {name: cells for name in columns if any(cells := self.column(table, name))}

    def with_all_columns(self, table: str) -> pd.DataFrame:
        """The table, empty if absent, with its optional columns added for editing."""
        frame = self.frames.get(table, text_frame([], []))
        missing = [column.name for column in SCHEMA[table] if column.name not in frame.columns]
        return frame.reindex(columns=[*frame.columns, *missing], fill_value="").astype(str)

    def with_frame(self, table: str, frame: pd.DataFrame) -> "Tables":
        text = frame.fillna("").astype(str)
        first_row = self.frames[table].index.start if table in self.frames else FIRST_ROW
        origins = {name: own for name, own in self.origins.items() if name != table or len(own) == len(text)}
        frames = self.frames | {table: text_frame(list(text), text.to_numpy().tolist(), first_row)}
        return replace(self, frames=frames, origins=origins)

    def updated(self, other: "Tables") -> "Tables":
        replaced = tuple(self.source(table) for table in other.frames if table in self.frames)
        notes, warnings = (
            (*dict.fromkeys([*(line for line in old if not line.startswith(replaced)), *new]),)
            for old, new in ((self.notes, other.notes), (self.warnings, other.warnings))
        )
        origins = {table: own for table, own in self.origins.items() if table not in other.frames} | other.origins
        frames, sources = self.frames | other.frames, self.sources | other.sources
        options = self.options.overruled_by(other.options)
        order, history = other.date_order or self.date_order, other.history or self.history
        return Tables(frames, sources, notes, warnings, origins, options, order, history)

    def with_options(self, **changes: Any) -> "Tables":
        return replace(self, options=replace(self.options, **changes))

    def routed_rows(self) -> list[bool]:
        """For each row of the lots table, whether it is a lot that follows a route, and not one step of a lot."""
        routes, known = self.column("lots", "route"), {name.strip() for name in self.column("routes", "route")}
        if not routes:
            return [False] * len(self.frames.get("lots", ()))
        lots, steps, recipes = (self.column("lots", name) or [""] * len(routes) for name in ("lot", "step", "recipe"))
        step_counts = Counter(lot for lot, _ in set(zip(lots, steps, strict=True)))
        return [
            bool(route.strip()) and (not recipe.strip() or (route.strip() in known and step_counts[lot] == 1))
            for lot, route, recipe in zip(lots, routes, recipes, strict=True)
        ]


def is_wip_report(tables: Tables) -> bool:
    """Whether some lot follows a route, or would if there were a routes table."""
    lots = [name for name in tables.column("lots", "lot") if name.strip()]
    has_a_row_each = any(tables.column("lots", "route")) and len(lots) == len(set(lots))
    return any(tables.routed_rows()) or (has_a_row_each and "recipes" not in tables.frames)


def useful_columns(tables: Tables, table: str) -> list[str]:
    """Return the columns to show: all but the empty ones of the lots table that are rare or for its other form."""
    step_columns = ["recipe", *(column.name for column in STEP_COLUMNS)]
    other_form = step_columns if is_wip_report(tables) else ["route", "tool", "since", "qtl_since", "as_of", "revision"]
    unused = [
        name
        for name in (*other_form, "track_in", "track_out")
        if table == "lots" and not any(tables.column(table, name))
    ]
    return [name for name in tables.with_all_columns(table).columns if name not in unused]


def text_frame(header: list[str], rows: list[list[str]], first_row: int = FIRST_ROW) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=header, index=pd.RangeIndex(first_row, first_row + len(rows)), dtype=str)


def number_text(value: float) -> str:
    """A number for a cell: no exponent and no trailing zeros."""
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")
