"""The tables of a case, as the text that the planner wrote."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import pandas as pd

NAME, NUMBER, DURATION, MOMENT = "name", "number", "duration", "moment"
FIRST_ROW = 2  # the header is row 1
LABELS = {
    **{
        "qtl": "QTL (min)",
        "qtl_to_step": "QTL runs to step",
        "qtl_since": "QTL clock since",
        "tool_group": "Tool group",
    },
    **{"transfer": "Transfer (min)", "duration": "Duration (min)", "interval": "Load interval (min)"},
    **{"start_by": "Must start by", "capacity": "Lots per batch", "available_at": "Free from"},
    **{
        "min_wafers": "Fewest wafers",
        "max_wafers": "Most wafers",
        "hold_from": "Held from",
        "hold_until": "Held until",
    },
}


@dataclass(frozen=True)
class Column:
    name: str
    kind: str
    meaning: str
    required: bool = False

    @property
    def label(self) -> str:
        """In a planner's words."""
        return LABELS.get(self.name, self.name.replace("_", " ").capitalize())


_STEP = (
    Column("tool_group", NAME, "Only this group's tools may run the step. Empty: any qualified tool."),
    Column("qtl", DURATION, "Longest wait after this step, in minutes. 0: no wait. Empty: no limit."),
    Column("qtl_to_step", NUMBER, "The step that the QTL runs to. Empty: the next one."),
    Column("transfer", DURATION, "Least minutes from the end of this step to the next."),
    Column("when_late", NAME, "If its QTL cannot be held: repeat this step, hold the lot, or run it late."),
)
SCHEMA: dict[str, tuple[Column, ...]] = {
    "lots": (
        Column("lot", NAME, "The lot's name: one row with a route, or a row per step with a recipe.", required=True),
        Column("route", NAME, "Its route in the routes table. Beside a recipe, only a label."),
        Column("step", NUMBER, "Step number. With a route: the step that it waits for or is running.", required=True),
        Column("state", NAME, "waiting, running or hold. A held lot is not planned. Empty: waiting."),
        Column("tool", NAME, "Where a running lot is."),
        Column("since", MOMENT, "Running: when the step started. Waiting: when the previous step ended."),
        Column("qtl_since", MOMENT, "When the clock started for a QTL that began earlier than `since`."),
        Column("wafers", NUMBER, "Wafers in the lot. Empty: 25."),
        Column("recipe", NAME, "Recipe of this step. Empty for a lot with a route.", required=True),
        *_STEP,
        Column("start_by", MOMENT, "Latest start of this step, for a lot whose QTL clock already runs."),
        Column("arrival", MOMENT, "When the lot is ready: minutes from the plan's start, or a date and time."),
        Column("priority", NUMBER, "Higher is more urgent. Empty: 1."),
        Column("weight", NUMBER, "Multiplies the lot's term in the objective. Empty: 1."),
        Column("due", MOMENT, "When the lot should be finished."),
        Column("family", NAME, "Only lots of one family share a batch. Empty, without a route: its tool groups."),
        Column("hold_from", MOMENT, "When a hold with a known end began. Empty: at the plan's start."),
        Column("hold_until", MOMENT, "The lot starts no further step before this."),
    ),
    "routes": (
        Column("route", NAME, "The route's name; a row per step.", required=True),
        Column("step", NUMBER, "Step number; steps run in rising order.", required=True),
        Column("recipe", NAME, "Recipe of this step.", required=True),
        *_STEP,
        Column("start_by", MOMENT, "Latest start of this step, for every lot on the route."),
        Column("family", NAME, "Only lots of one family share this step's batch. Empty: the lot's, or any."),
    ),
    "tools": (
        Column("tool", NAME, "The tool's name.", required=True),
        Column("tool_group", NAME, "The group that it belongs to.", required=True),
        Column("capacity", NUMBER, "Lots per batch.", required=True),
        Column("available_at", MOMENT, "When the tool is first free. Empty: at the plan's start."),
        Column("last_recipe", NAME, "The recipe that it ran last. Empty: the first batch needs no setup."),
        Column("state", NAME, "down: nothing is planned on it, unless available_at says when it is back."),
        Column("max_wafers", NUMBER, "Most wafers in a batch. Empty: no limit."),
    ),
    "recipes": (
        Column("recipe", NAME, "The recipe's name.", required=True),
        Column("tool", NAME, "A tool or a whole tool group that is qualified for it.", required=True),
        Column("duration", DURATION, "Minutes that a batch takes there.", required=True),
        Column("min_wafers", NUMBER, "A batch with fewer wafers is a short run."),
        Column("max_wafers", NUMBER, "Most wafers in a batch. Empty: the tool's limit."),
        Column("interval", DURATION, "On a bench with several baths: minutes from one start to the next."),
        Column("qualified", NAME, "N: the row qualifies nothing, and takes a tool out of its group's row. Empty: Y."),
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
        Column("duration", DURATION, "Makes it movable: this many minutes, anywhere between start and end."),
        Column("reason", NAME, "Shown on the Gantt chart."),
    ),
}
REQUIRED_TABLES = ("lots", "tools", "recipes")
NAME_COLUMNS = [column.name for columns in SCHEMA.values() for column in columns if column.kind == NAME]


def required_columns(table: str, present: Collection[str]) -> list[str]:
    """A WIP report has a route in place of steps and recipes."""
    if table == "lots" and "route" in present:
        return ["lot", "route"]
    return [column.name for column in SCHEMA.get(table, SCHEDULE) if column.required]


SCHEDULE = tuple(
    Column(name, kind, "", required=True)
    for name, kind in {"lot": NAME, "step": NUMBER, "tool": NAME, "batch": NAME, "start": MOMENT, "end": MOMENT}.items()
)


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
    warnings: tuple[str, ...] = ()  # those that only the files could show; `warnings.py` finds the rest
    origins: dict[str, list[tuple[str, int]]] = field(default_factory=dict)  # of rows that were joined or unfolded
    zone: str | None = None
    date_order: str | None = None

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
        return Tables(
            frames, sources, notes, warnings, origins, other.zone or self.zone, other.date_order or self.date_order
        )


def is_wip_report(tables: Tables) -> bool:
    """Whether some lot has a route in place of a recipe."""
    routes = tables.column("lots", "route")
    recipes = tables.column("lots", "recipe") or [""] * len(routes)
    return any(route.strip() and not recipe.strip() for route, recipe in zip(routes, recipes, strict=False))


def useful_columns(tables: Tables, table: str) -> list[str]:
    """All but the empty ones that belong to the other form of the lots table."""
    step_columns = ["recipe", *(column.name for column in _STEP)]
    other_form = step_columns if is_wip_report(tables) else ["route", "tool", "since", "qtl_since"]
    unused = [name for name in other_form if table == "lots" and not any(tables.column(table, name))]
    return [name for name in tables.with_all_columns(table).columns if name not in unused]


def text_frame(header: list[str], rows: list[list[str]], first_row: int = FIRST_ROW) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=header, index=pd.RangeIndex(first_row, first_row + len(rows)), dtype=str)


def number_text(value: float) -> str:
    """A number for a cell: no exponent and no trailing zeros."""
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")
