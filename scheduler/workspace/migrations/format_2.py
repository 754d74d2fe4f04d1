"""What format 2 took tables to mean."""

import re

from scheduler.model.clock import in_zone
from scheduler.reading.building.meanings import columns_with_meaning
from scheduler.reading.building.whole_case import plan_start
from scheduler.reading.dates import parse_date
from scheduler.reading.options import ReadOptions
from scheduler.workspace.codec import Json, decode_inputs
from scheduler.workspace.migrations.stored_tables import keep_columns_ignored, rewrite

READ_SINCE_FORMAT_3 = {
    "lots": ("track_in", "track_out", "as_of", "revision", "when_late", "only_on", "not_on"),
    "routes": ("sequence", "revision", "when_late", "duration", "usual_wait", "only_on", "not_on"),
    "downtime": ("every",),
}
DOWN_IN_FORMAT_2 = {
    "down",
    "offline",
    "broken",
    "unavailable",
    "outofservice",
    "unscheduleddown",
    "scheduleddown",
    "pm",
}
DOWN_IN_FORMAT_2 |= {"maintenance", "udt", "sdt", "repair", "fault", "failed", "disabled", "inactive", "nonscheduled"}
DOWN_IN_FORMAT_2 |= {"notavailable"}
LOT_STATES_IN_FORMAT_2 = {"", "running", "run", "processing", "inprocess", "inprogress", "hold", "held", "onhold"}


def keep_meaning_of_format_2(inputs: Json) -> None:
    """Writes out what format 2 took the tables to mean, wherever they would now mean something else."""
    tables, frames = inputs["tables"], decode_inputs(inputs).tables.frames
    read_since = {
        name: [*READ_SINCE_FORMAT_3.get(name, ()), *(set(columns_with_meaning(name, frame, ReadOptions())) - {"state"})]
        for name, frame in frames.items()
    }
    keep_columns_ignored(inputs, read_since)
    if tools := tables.get("tools"):
        rewrite(tools, "state", lambda row: row["state"] if _word(row["state"]) in DOWN_IN_FORMAT_2 else "", "tools")
    if lots := tables.get("lots"):
        rewrite(lots, "state", lambda row: _lot_state_in_format_2(row["state"], row.get("recipe", "")), "lots")
        if "routes" in tables:
            rewrite(lots, "route", lambda row: "" if row.get("recipe", "").strip() else row["route"])
        dates = [date for date in map(parse_date, frames["lots"].get("arrival", ())) if date]
        start = plan_start(decode_inputs(inputs).tables, None)
        if dates and start and not inputs["start"]:
            earliest = min(in_zone(date, start.tzinfo) for date in dates)
            inputs["start"] = None if earliest == start else earliest.isoformat()


def _word(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())


def _lot_state_in_format_2(text: str, recipe: str) -> str:
    """Returns the state as format 2 read it. An unknown state meant waiting, for a lot that listed its own steps."""
    return text if _word(text) in LOT_STATES_IN_FORMAT_2 or not recipe.strip() else "waiting"
