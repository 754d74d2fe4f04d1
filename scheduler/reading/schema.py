"""The tables that a case can have, and their columns."""

from collections.abc import Collection
from dataclasses import dataclass

NAME, NUMBER, DURATION, MOMENT = "name", "number", "duration", "moment"
LABELS = {
    "qtl": "QTL",
    "qtl_to_step": "QTL runs to step",
    "qtl_since": "QTL clock since",
    "min_wait": "Least wait",
    "interval": "Load interval",
    "start_by": "Must start by",
    "capacity": "Lots per batch",
    "available_at": "Free from",
    "min_wafers": "Fewest wafers",
    "max_wafers": "Most wafers",
    "hold_from": "Held from",
    "hold_until": "Held until",
    "every": "Repeats every",
    "as_of": "Report taken at",
}


@dataclass(frozen=True)
class Column:
    name: str
    kind: str
    meaning: str
    required: bool = False

    @property
    def label(self) -> str:
        """The column's name in a planner's words."""
        label = LABELS.get(self.name, self.name.replace("_", " ").capitalize())
        return f"{label} (min)" if self.kind == DURATION else label


STEP_COLUMNS = (
    Column("tool_group", NAME, "Only this group's tools may run the step. Empty: any qualified tool."),
    Column("qtl", DURATION, "Longest wait after this step, in minutes. 0: no wait. Empty: no limit."),
    Column("qtl_to_step", NUMBER, "The step that the QTL runs to. Empty: the next one."),
    Column("transfer", DURATION, "Least minutes from the end of this step to the next."),
    Column("min_wait", DURATION, "Least wait after this step, such as for cooling. The transfer counts towards it."),
    Column("when_late", NAME, "If its QTL cannot be held: repeat this step, hold the lot, or run it late."),
)
_TOOL_CHOICE = (
    Column("only_on", NAME, "Only these tools or groups may run it. For a lot with a route: its next step here."),
    Column("not_on", NAME, "These tools or groups may not run it. For a lot with a route: its next step here."),
)
SCHEMA: dict[str, tuple[Column, ...]] = {
    "lots": (
        Column("lot", NAME, "The lot's name: one row with a route, or a row per step with a recipe.", required=True),
        Column("route", NAME, "Its route in the routes table. For a lot with several rows, only a label."),
        Column("step", NUMBER, "Step number. With a route: the step that it waits for or is running.", required=True),
        Column("state", NAME, "waiting, running, done (this step) or hold. A held lot is not planned. Empty: waiting."),
        Column("tool", NAME, "Where a running lot is."),
        Column("since", MOMENT, "Running: when the step started. Waiting: when the previous step ended."),
        Column("qtl_since", MOMENT, "When the clock started for a QTL that began earlier than `since`."),
        Column("track_in", MOMENT, "When the lot last went into a tool. For a running lot it stands in for `since`."),
        Column("track_out", MOMENT, "When the lot last left a tool. For a waiting lot it stands in for `since`."),
        Column("as_of", MOMENT, "When the report was taken. The plan starts then."),
        Column("revision", NAME, "The revision of its route. Empty: the active one."),
        Column("wafers", NUMBER, "Wafers in the lot. Empty: 25."),
        Column("recipe", NAME, "Recipe of this step. Empty for a lot with a route.", required=True),
        *STEP_COLUMNS,
        *_TOOL_CHOICE,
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
        Column("step", NUMBER, "The step's number, or with a sequence, any id.", required=True),
        Column("sequence", NUMBER, "The order of the steps, where their ids do not give it."),
        Column("revision", NAME, "The route's revision."),
        Column("recipe", NAME, "Recipe of this step.", required=True),
        *STEP_COLUMNS,
        Column("duration", DURATION, "For a step of another area: how long it takes."),
        Column("usual_wait", DURATION, "For a step of another area: the usual queue before it."),
        *_TOOL_CHOICE,
        Column("start_by", MOMENT, "Latest start of this step, for every lot on the route."),
        Column("family", NAME, "Only lots of one family share this step's batch. Empty: the lot's, or any."),
    ),
    "qtls": (
        Column("route", NAME, "The route that the limit is on.", required=True),
        Column("from_step", NUMBER, "The clock starts when this step ends.", required=True),
        Column("to_step", NUMBER, "It stops when this step starts.", required=True),
        Column("qtl", DURATION, "The longest time between the two, in minutes.", required=True),
        Column("min_wait", DURATION, "The least time between the two."),
        Column("revision", NAME, "Only for this revision of the route. Empty: each that has both steps."),
    ),
    "tools": (
        Column("tool", NAME, "The tool's name.", required=True),
        Column("tool_group", NAME, "The group that it belongs to.", required=True),
        Column("capacity", NUMBER, "Lots per batch.", required=True),
        Column("available_at", MOMENT, "When the tool is first free. Empty: at the plan's start."),
        Column("last_recipe", NAME, "The recipe that it ran last. Empty: the first batch needs no setup."),
        Column("state", NAME, "down: nothing is planned on it, unless available_at says when it is back."),
        Column("max_wafers", NUMBER, "Most wafers in a batch. Empty: no limit."),
        Column("wear_limit", NUMBER, "No batch may take its wear above this, in runs or film. Empty: no limit."),
        Column("wear", NUMBER, "Its wear since the last service, without any batch that is running. Empty: 0."),
        Column("contamination", NUMBER, "The highest level that it has run since then. Empty: its last recipe's."),
        Column("service", DURATION, "How long a tube clean or bath change takes. Empty: it cannot be serviced."),
    ),
    "recipes": (
        Column("recipe", NAME, "The recipe's name.", required=True),
        Column("tool", NAME, "A tool or a whole tool group that is qualified for it.", required=True),
        Column("duration", DURATION, "Minutes that a batch takes there.", required=True),
        Column("min_wafers", NUMBER, "A batch with fewer wafers is a short run."),
        Column("max_wafers", NUMBER, "Most wafers in a batch. Empty: the tool's limit."),
        Column("interval", DURATION, "On a bench with several baths: minutes from one start to the next."),
        Column("qualified", NAME, "N: the row qualifies nothing, and takes a tool out of its group's row. Empty: Y."),
        Column("wear", NUMBER, "What a batch adds to the tool's wear: 1 counts runs, a thickness film. Empty: 1."),
        Column("contamination", NUMBER, "Its level. It cannot run on a tool whose level is higher. Empty: 0."),
        Column("valid_from", MOMENT, "The row qualifies nothing in a plan that starts before this."),
        Column("valid_until", MOMENT, "Nor in one that starts after this. A day counts to its end."),
    ),
    "setups": (
        Column("from_recipe", NAME, "The recipe before, or * for any.", required=True),
        Column("to_recipe", NAME, "The recipe after, or * for any.", required=True),
        Column("duration", DURATION, "Minutes that the change takes.", required=True),
    ),
    "downtime": (
        Column("tool", NAME, "The tool or tool group that is down, or ALL.", required=True),
        Column("start", MOMENT, "When it goes down.", required=True),
        Column("end", MOMENT, "When it is back. Empty: after its duration, or until further notice.", required=True),
        Column("duration", DURATION, "Makes it movable: this many minutes, anywhere between start and end."),
        Column("every", DURATION, "It repeats after this long: 24 h, daily, weekly or monthly, for example."),
        Column("blocks", NAME, "starts: no batch starts then, but one may run through. Empty: the whole tool."),
        Column("reason", NAME, "Shown on the Gantt chart."),
    ),
    "starts": (
        Column("route", NAME, "The route's name.", required=True),
        Column("lots_per_day", NUMBER, "How many lots start it in a day. Only for capacity questions.", required=True),
    ),
}
HISTORY = "history"  # it is long and nobody edits it, so it is kept apart from the tables above
HISTORY_COLUMNS = (
    Column("lot", NAME, "The lot's name.", required=True),
    Column("step", NAME, "The step's number or id.", required=True),
    Column("tool", NAME, "Where it ran.", required=True),
    Column("track_in", MOMENT, "When the lot went into the tool.", required=True),
    Column("track_out", MOMENT, "When it came out. Empty: it is still running."),
    Column("route", NAME, "The lot's route."),
    Column("recipe", NAME, "The recipe that it ran."),
    Column("tool_group", NAME, "The tool's group."),
    Column("wafers", NUMBER, "Wafers in the lot. Empty: 25."),
    Column("weight", NUMBER, "Multiplies the lot's waiting in the objective. Empty: 1."),
    Column("priority", NUMBER, "Higher is more urgent. Empty: 1."),
    Column("arrival", MOMENT, "When the lot was ready for its first step."),
    Column("event", NAME, "In a history with a row per event: track in, track out or cancel."),
    Column("time", MOMENT, "When that event happened."),
)
EVIDENCE = "runs_in_history"
STANDARDS_COLUMNS = ["recipe", "tool", "runs", "standard", "median", "p90"]  # of a file that `learn` writes
PLANNED_TABLES = [table for table in SCHEMA if table != "starts"]
REQUIRED_TABLES = ("lots", "tools", "recipes")
# By table and column. The dates of a qualification may be years away, and say nothing of the plan's time.
PLAN_MOMENTS = [(t, each.name) for t, own in SCHEMA.items() for each in own if each.kind == MOMENT and t != "recipes"]
EVENTS = "since", "qtl_since", "as_of", "track_in", "track_out"  # the times in a report that have passed
NAME_COLUMNS = [column.name for columns in SCHEMA.values() for column in columns if column.kind == NAME]


def required_columns(table: str, present: Collection[str]) -> list[str]:
    """Return the columns that a table needs, given those `present`. A WIP report needs only a lot and a route."""
    if table == "lots" and "route" in present:
        return ["lot", "route"]
    if table == HISTORY and "event" in present and "track_in" not in present:
        return ["lot", "step", "tool", "event", "time"]
    return [column.name for column in columns_of(table) if column.required]


def columns_of(table: str) -> tuple[Column, ...]:
    return HISTORY_COLUMNS if table == HISTORY else SCHEMA.get(table, SCHEDULE)


SCHEDULE = tuple(
    Column(name, kind, "", required=True)
    for name, kind in {"lot": NAME, "step": NUMBER, "tool": NAME, "batch": NAME, "start": MOMENT, "end": MOMENT}.items()
)


def is_evidence(table: str, heading: str) -> bool:
    """Whether the column is the one in which a learned table says how many runs are behind a row."""
    return heading == EVIDENCE and table in ("tools", "recipes", "routes")
