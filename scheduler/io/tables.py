"""The five tables of a case, as the text that the planner wrote."""

from dataclasses import dataclass, field, replace

import pandas as pd

MOST_LOTS = 20_000
FIRST_ROW = 2  # the header is row 1


@dataclass(frozen=True)
class Column:
    name: str
    meaning: str
    required: bool = False


SCHEMA: dict[str, tuple[Column, ...]] = {
    "lots": (
        Column("lot", "The lot's name; a row per step.", required=True),
        Column("step", "Step number; steps run in rising order.", required=True),
        Column("recipe", "Recipe of this step.", required=True),
        Column("tool_group", "Only this group's tools may run the step. Empty: any qualified tool."),
        Column("qtl", "Longest wait after this step, in minutes. 0: no wait. Empty: no limit."),
        Column("qtl_to_step", "The step that the QTL runs to. Empty: the next one."),
        Column("transfer", "Least minutes from the end of this step to the next."),
        Column("start_by", "Latest start of this step, for a lot whose QTL clock already runs."),
        Column("arrival", "When the lot is ready: minutes from the plan's start, or a date and time."),
        Column("priority", "Higher is more urgent. Empty: 1."),
        Column("weight", "Multiplies the lot's term in the objective. Empty: 1."),
        Column("due", "When the lot should be finished."),
        Column("family", "Only lots of one family share a batch. Empty: the lot's sequence of tool groups."),
    ),
    "tools": (
        Column("tool", "The tool's name.", required=True),
        Column("tool_group", "The group that it belongs to.", required=True),
        Column("capacity", "Lots per batch.", required=True),
        Column("available_at", "When the tool is first free. Empty: at the plan's start."),
        Column("last_recipe", "The recipe that it ran last. Empty: the first batch needs no setup."),
    ),
    "recipes": (
        Column("recipe", "The recipe's name.", required=True),
        Column("tool", "A tool or a whole tool group that is qualified for it.", required=True),
        Column("duration", "Minutes that a batch takes there.", required=True),
    ),
    "setups": (
        Column("from_recipe", "The recipe before, or * for any.", required=True),
        Column("to_recipe", "The recipe after, or * for any.", required=True),
        Column("duration", "Minutes that the change takes.", required=True),
    ),
    "downtime": (
        Column("tool", "The tool that is down.", required=True),
        Column("start", "When it goes down.", required=True),
        Column("end", "When it is back.", required=True),
        Column("reason", "Shown on the Gantt chart."),
    ),
}
REQUIRED_TABLES = ("lots", "tools", "recipes")
NAME_COLUMNS = ["lot", "recipe", "tool", "tool_group", "family", "last_recipe", "from_recipe", "to_recipe", "reason"]


@dataclass(frozen=True, eq=False)
class Tables:
    """Frames of text indexed by row number, and the file that each came from. Unknown columns are kept."""

    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)

    def source(self, table: str) -> str:
        return self.sources.get(table, table)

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
        return Tables(self.frames | other.frames, self.sources | other.sources)


def text_frame(header: list[str], rows: list[list[str]], first_row: int = FIRST_ROW) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=header, index=pd.RangeIndex(first_row, first_row + len(rows)), dtype=str)


def number_text(value: float) -> str:
    """A number for a cell: no exponent and no trailing zeros."""
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")
