"""Takes a stored case and its runs from one format to the next, for the database and for exports alike.

A case is in the shape of an export. Never edit a step once it is released.
"""

import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from scheduler.model.clock import in_zone
from scheduler.reading.building.lots import FURTHEST_AHEAD
from scheduler.reading.building.meanings import columns_with_meaning, known_meaning
from scheduler.reading.building.whole_case import plan_start
from scheduler.reading.cells import parse_moment
from scheduler.reading.dates import parse_date
from scheduler.reading.options import ReadOptions
from scheduler.workspace.codec import Json, decode_inputs

# Format 1 ignored these columns. Renamed, they still mean nothing, so every stored plan keeps its meaning.
READ_SINCE_FORMAT_2 = {
    "lots": ("route", "state", "tool", "since", "qtl_since", "wafers", "hold_from", "hold_until"),
    "tools": ("state", "max_wafers"),
    "recipes": ("min_wafers", "max_wafers", "interval", "qualified"),
    "downtime": ("duration",),
}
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


def _to_format_2(case: Json) -> None:
    _change_inputs(case, partial(_keep_columns_ignored, read_since=READ_SINCE_FORMAT_2))
    for run in case["runs"]:
        for settings in filter(None, (run["settings"], (run["result"] or {}).get("settings"))):
            if settings["algorithm"] == "dbsa+" and (settings["population"], settings["local_search"]) == (100, 40):
                settings |= {"population": None, "local_search": None}  # they were the defaults, as None is now
        request, findings = run["request"], run["findings"] or {}
        if "schedule" in request:
            request["schedule"] = _schedule_with_handover(request["schedule"], None)
        for result in filter(None, (run["result"], request.get("base"), findings.get("base"))):
            for name in ("schedule", "baseline"):
                result[name] = result[name] and _schedule_with_handover(result[name], result["now"])


def _to_format_3(case: Json) -> None:
    _change_inputs(case, _keep_meaning_of_format_2)
    for run in case["runs"]:
        if run.get("kind") == "simulation":
            run["request"].setdefault("arrival_error", 0.0)


def _to_format_4(case: Json) -> None:
    """A plan whose tables now mean something else keeps their old meaning, and counts as out of date.

    Its history is worked out when it is read: see `with_handover`, and `LiveCase.history`.
    """
    for run in case["runs"]:
        for inputs in filter(None, (run["inputs"], run["request"].get("base_inputs"))):
            before = decode_inputs(inputs).fingerprint
            _keep_meaning_of_format_3(inputs, _report_time(run["result"] or run["request"].get("base")))
            run["fingerprint"] = run["fingerprint"] if decode_inputs(inputs).fingerprint == before else ""


def _report_time(result: Json | None) -> float:
    return (result["schedule"].get("reported") if result else None) or 0.0


def _keep_meaning_of_format_3(inputs: Json, reported: float) -> None:
    """There, a tool was back once its `available_at` had passed, and a plan waited for any `since`."""
    decoded = decode_inputs(inputs)
    start = plan_start(decoded.tables, decoded.start)

    def latest(column: str) -> float | None:
        times = (parse_moment(text.strip(), start) for text in set(decoded.tables.column("lots", column)))
        return max((time for time in times if time is not None), default=None)

    taken = latest("as_of")
    last_event = max(latest(column) or 0.0 for column in ("since", "track_in", "track_out"))
    now = max(taken or 0.0, reported, last_event)
    if taken is not None and last_event > taken + FURTHEST_AHEAD:
        inputs["start"] = start and start.isoformat()
        _rewrite(inputs["tables"]["lots"], "as_of", lambda _: "")

    def state(row: dict[str, str]) -> str:
        back = parse_moment(row.get("available_at", "").strip(), start)
        return "" if back is not None and back <= now and known_meaning("tools", row["state"]) != "up" else row["state"]

    if "tools" in inputs["tables"]:
        _rewrite(inputs["tables"]["tools"], "state", state)


def _change_inputs(case: Json, change: Callable[[Json], None]) -> None:
    """Those of the case and of its runs. A run that was up to date stays so."""
    before = decode_inputs(case["inputs"]).fingerprint
    change(case["inputs"])
    after = decode_inputs(case["inputs"]).fingerprint
    for run in case["runs"]:
        run["fingerprint"] = after if run["fingerprint"] == before else run["fingerprint"]
        for inputs in filter(None, (run["inputs"], *map(run["request"].get, ("base_inputs", "case_before")))):
            change(inputs)


def _keep_meaning_of_format_2(inputs: Json) -> None:
    """Writes out what format 2 took the tables to mean, wherever they would now mean something else."""
    tables, frames = inputs["tables"], decode_inputs(inputs).tables.frames
    read_since = {
        name: [*READ_SINCE_FORMAT_3.get(name, ()), *(set(columns_with_meaning(name, frame, ReadOptions())) - {"state"})]
        for name, frame in frames.items()
    }
    _keep_columns_ignored(inputs, read_since)
    if tools := tables.get("tools"):
        _rewrite(tools, "state", lambda row: row["state"] if _word(row["state"]) in DOWN_IN_FORMAT_2 else "", "tools")
    if lots := tables.get("lots"):
        _rewrite(lots, "state", lambda row: _lot_state_in_format_2(row["state"], row.get("recipe", "")), "lots")
        if "routes" in tables:
            _rewrite(lots, "route", lambda row: "" if row.get("recipe", "").strip() else row["route"])
        dates = [date for date in map(parse_date, frames["lots"].get("arrival", ())) if date]
        start = plan_start(decode_inputs(inputs).tables, None)
        if dates and start and not inputs["start"]:
            earliest = min(in_zone(date, start.tzinfo) for date in dates)
            inputs["start"] = None if earliest == start else earliest.isoformat()


def _word(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())


def _lot_state_in_format_2(text: str, recipe: str) -> str:
    """A lot that listed its steps was waiting, if its state was not known."""
    return text if _word(text) in LOT_STATES_IN_FORMAT_2 or not recipe.strip() else "waiting"


def _rewrite(table: Json, column: str, meant: Callable[[dict[str, str]], str], states_of: str = "") -> None:
    """The cells as they were stay beside it, in a column that is ignored. A state that means the same is left alone."""
    if column not in table["columns"]:
        return
    at, rows = table["columns"].index(column), table["rows"]
    cells = [meant(dict(zip(table["columns"], row, strict=True))) for row in rows]
    same = {"lots": ("waiting", "keep"), "tools": ("up",)}.get(states_of, ())
    cells = [
        row[at] if same and known_meaning(states_of, row[at]) in same else new
        for row, new in zip(rows, cells, strict=True)
    ]
    if cells != [row[at] for row in rows]:
        table["columns"] = [*table["columns"], f"{column} as written (ignored)"]
        table["rows"] = [[*row[:at], cell, *row[at + 1 :], row[at]] for row, cell in zip(rows, cells, strict=True)]


def _keep_columns_ignored(inputs: Json, read_since: Mapping[str, Collection[str]]) -> None:
    for name, table in inputs["tables"].items():
        for position, column in enumerate(table["columns"]):
            if column in read_since.get(name, ()):
                renamed = f"{column} (ignored)"
                while renamed in table["columns"]:
                    renamed += " again"
                table["columns"][position] = renamed
                note = (
                    f"{table['source']}: “{column}” was not read when this was saved. To use it, upload the file again."
                )
                inputs["notes"] = [*inputs["notes"], note]


def _schedule_with_handover(steps: list[Any], now: float | None) -> Json:
    return {"steps": steps, "maintenance": [], "start": None, "now": now, "carried": [], "last_recipes": {}}


# Entry n takes format n + 1 to n + 2.
UPGRADES: tuple[Callable[[Json], None], ...] = (_to_format_2, _to_format_3, _to_format_4)
FORMAT_VERSION = 1 + len(UPGRADES)


def upgrade(case: Json, version: int) -> None:
    """In place."""
    for step in UPGRADES[version - 1 :]:
        step(case)
