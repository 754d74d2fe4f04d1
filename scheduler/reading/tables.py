"""The five tables of a case, as the text that the planner wrote."""

from dataclasses import dataclass, field, replace

import pandas as pd

NAME, NUMBER, DURATION, MOMENT = "name", "number", "duration", "moment"
FIRST_ROW = 2  # the header is row 1


@dataclass(frozen=True)
class Column:
    name: str
    kind: str
    meaning: str
    required: bool = False


SCHEMA: dict[str, tuple[Column, ...]] = {
    "lots": (
        Column("lot", NAME, "The lot's name; a row per step.", required=True),
        Column("step", NUMBER, "Step number; steps run in rising order.", required=True),
        Column("recipe", NAME, "Recipe of this step.", required=True),
        Column("tool_group", NAME, "Only this group's tools may run the step. Empty: any qualified tool."),
        Column("qtl", DURATION, "Longest wait after this step, in minutes. 0: no wait. Empty: no limit."),
        Column("qtl_to_step", NUMBER, "The step that the QTL runs to. Empty: the next one."),
        Column("transfer", DURATION, "Least minutes from the end of this step to the next."),
        Column("start_by", MOMENT, "Latest start of this step, for a lot whose QTL clock already runs."),
        Column("arrival", MOMENT, "When the lot is ready: minutes from the plan's start, or a date and time."),
        Column("priority", NUMBER, "Higher is more urgent. Empty: 1."),
        Column("weight", NUMBER, "Multiplies the lot's term in the objective. Empty: 1."),
        Column("due", MOMENT, "When the lot should be finished."),
        Column("family", NAME, "Only lots of one family share a batch. Empty: the lot's sequence of tool groups."),
    ),
    "tools": (
        Column("tool", NAME, "The tool's name.", required=True),
        Column("tool_group", NAME, "The group that it belongs to.", required=True),
        Column("capacity", NUMBER, "Lots per batch.", required=True),
        Column("available_at", MOMENT, "When the tool is first free. Empty: at the plan's start."),
        Column("last_recipe", NAME, "The recipe that it ran last. Empty: the first batch needs no setup."),
    ),
    "recipes": (
        Column("recipe", NAME, "The recipe's name.", required=True),
        Column("tool", NAME, "A tool or a whole tool group that is qualified for it.", required=True),
        Column("duration", DURATION, "Minutes that a batch takes there.", required=True),
    ),
    "setups": (
        Column("from_recipe", NAME, "The recipe before, or * for any.", required=True),
        Column("to_recipe", NAME, "The recipe after, or * for any.", required=True),
        Column("duration", DURATION, "Minutes that the change takes.", required=True),
    ),
    "downtime": (
        Column("tool", NAME, "The tool that is down.", required=True),
        Column("start", MOMENT, "When it goes down.", required=True),
        Column("end", MOMENT, "When it is back.", required=True),
        Column("reason", NAME, "Shown on the Gantt chart."),
    ),
}
REQUIRED_TABLES = ("lots", "tools", "recipes")
NAME_COLUMNS = [column.name for columns in SCHEMA.values() for column in columns if column.kind == NAME]
SCHEDULE = tuple(
    Column(name, kind, "", required=True)
    for name, kind in {"lot": NAME, "step": NUMBER, "tool": NAME, "batch": NAME, "start": MOMENT, "end": MOMENT}.items()
)


@dataclass(frozen=True, eq=False)
class Tables:
    """Frames of text indexed by row number, and the file that each came from. Unknown columns are kept."""

    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # how the files were understood

    def source(self, table: str) -> str:
        return self.sources.get(table, table)

    def column(self, table: str, name: str) -> list[str]:
        """Empty if the table or the column is absent."""
        frame = self.frames.get(table)
        return frame[name].tolist() if frame is not None and name in frame.columns else []

    def with_all_columns(self, table: str) -> pd.DataFrame:
        """The table, empty if absent, with its optional columns added for editing."""
        frame = self.frames.get(table, text_frame([], []))
        missing = [column.name for column in SCHEMA[table] if column.name not in frame.columns]
        return frame.reindex(columns=[*frame.columns, *missing], fill_value="").astype(str)

    def with_frame(self, table: str, frame: pd.DataFrame) -> "Tables":
        text = frame.fillna("").astype(str)
        first_row = self.frames[table].index.start if table in self.frames else FIRST_ROW
        return replace(self, frames=self.frames | {table: text_frame(list(text), text.to_numpy().tolist(), first_row)})

    def updated(self, other: "Tables") -> "Tables":
        return Tables(
            self.frames | other.frames, self.sources | other.sources, (*dict.fromkeys(self.notes + other.notes),)
        )


def text_frame(header: list[str], rows: list[list[str]], first_row: int = FIRST_ROW) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=header, index=pd.RangeIndex(first_row, first_row + len(rows)), dtype=str)


def number_text(value: float) -> str:
    """A number for a cell: no exponent and no trailing zeros."""
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")
