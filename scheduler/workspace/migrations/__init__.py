"""Takes a stored case and its runs from one format to the next, for the database and for exports alike.

A case is in the shape of an export. Never edit a step once it is released.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from scheduler.workspace.codec import Json, decode_inputs
from scheduler.workspace.migrations.format_2 import keep_meaning_of_format_2
from scheduler.workspace.migrations.format_3 import (
    keep_faulty_lots_aside,
    keep_meaning_of_format_3,
    keep_reading_of_format_3,
)
from scheduler.workspace.migrations.stored_tables import keep_columns_ignored

# Format 1 ignored these columns. Renamed, they still mean nothing, so every stored plan keeps its meaning.
READ_SINCE_FORMAT_2 = {
    "lots": ("route", "state", "tool", "since", "qtl_since", "wafers", "hold_from", "hold_until"),
    "tools": ("state", "max_wafers"),
    "recipes": ("min_wafers", "max_wafers", "interval", "qualified"),
    "downtime": ("duration",),
}


def _to_format_2(case: Json) -> None:
    _change_inputs(case, partial(keep_columns_ignored, read_since=READ_SINCE_FORMAT_2))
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
    _change_inputs(case, keep_meaning_of_format_2)
    for run in case["runs"]:
        if run.get("kind") == "simulation":
            run["request"].setdefault("arrival_error", 0.0)


def _to_format_4(case: Json) -> None:
    """A plan whose tables now mean something else keeps their old meaning, and counts as out of date.

    Its history is worked out when it is read: see `with_handover`, and `LiveCase.history`.
    """
    _change_inputs(case, keep_reading_of_format_3)
    for run in case["runs"]:
        keep_faulty_lots_aside(run)
        for inputs in filter(None, (run["inputs"], run["request"].get("base_inputs"))):
            before = decode_inputs(inputs).fingerprint
            keep_meaning_of_format_3(inputs, _report_time(run["result"] or run["request"].get("base")))
            run["fingerprint"] = run["fingerprint"] if decode_inputs(inputs).fingerprint == before else ""


def _report_time(result: Json | None) -> float:
    return (result["schedule"].get("reported") if result else None) or 0.0


def _change_inputs(case: Json, change: Callable[[Json], None]) -> None:
    """Applies `change` to the inputs of the case and of its runs. A run that was up to date stays so."""
    before = decode_inputs(case["inputs"]).fingerprint
    change(case["inputs"])
    after = decode_inputs(case["inputs"]).fingerprint
    for run in case["runs"]:
        run["fingerprint"] = after if run["fingerprint"] == before else run["fingerprint"]
        for inputs in filter(None, (run["inputs"], *map(run["request"].get, ("base_inputs", "case_before")))):
            change(inputs)


def _schedule_with_handover(steps: list[Any], now: float | None) -> Json:
    return {"steps": steps, "maintenance": [], "start": None, "now": now, "carried": [], "last_recipes": {}}


# Entry n takes format n + 1 to n + 2.
UPGRADES: tuple[Callable[[Json], None], ...] = (_to_format_2, _to_format_3, _to_format_4)
FORMAT_VERSION = 1 + len(UPGRADES)


def upgrade(case: Json, version: int) -> None:
    """Upgrades the case in place, from format `version` to the current one."""
    for step in UPGRADES[version - 1 :]:
        step(case)
