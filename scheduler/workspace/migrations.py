"""Takes a stored case and its runs from one format to the next, for the database and for exports alike.

A case is in the shape of an export. Never edit a step once it is released.
"""

from collections.abc import Callable
from typing import Any

from scheduler.workspace.codec import Json, decode_inputs

# Format 1 ignored these columns. Renamed, they still mean nothing, so every stored plan keeps its meaning.
READ_SINCE_FORMAT_2 = {
    "lots": ("route", "state", "tool", "since", "qtl_since", "wafers", "hold_from", "hold_until"),
    "tools": ("state", "max_wafers"),
    "recipes": ("min_wafers", "max_wafers", "interval", "qualified"),
    "downtime": ("duration",),
}


def _to_format_2(case: Json) -> None:
    before = decode_inputs(case["inputs"]).fingerprint
    _keep_columns_ignored(case["inputs"])
    after = decode_inputs(case["inputs"]).fingerprint
    for run in case["runs"]:
        run["fingerprint"] = after if run["fingerprint"] == before else run["fingerprint"]
        for settings in filter(None, (run["settings"], (run["result"] or {}).get("settings"))):
            if settings["algorithm"] == "dbsa+" and (settings["population"], settings["local_search"]) == (100, 40):
                settings |= {"population": None, "local_search": None}  # they were the defaults, as None is now
        request, findings = run["request"], run["findings"] or {}
        for inputs in filter(None, (run["inputs"], request.get("base_inputs"))):
            _keep_columns_ignored(inputs)
        if "schedule" in request:
            request["schedule"] = _schedule_with_handover(request["schedule"], None)
        for result in filter(None, (run["result"], request.get("base"), findings.get("base"))):
            for name in ("schedule", "baseline"):
                result[name] = result[name] and _schedule_with_handover(result[name], result["now"])


def _keep_columns_ignored(inputs: Json) -> None:
    for name, table in inputs["tables"].items():
        for position, column in enumerate(table["columns"]):
            if column in READ_SINCE_FORMAT_2.get(name, ()):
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


UPGRADES: tuple[Callable[[Json], None], ...] = (_to_format_2,)  # entry n takes format n + 1 to n + 2
FORMAT_VERSION = 1 + len(UPGRADES)


def upgrade(case: Json, version: int) -> None:
    """In place."""
    for step in UPGRADES[version - 1 :]:
        step(case)
