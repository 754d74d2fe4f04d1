"""A case's `planner.toml`: the planner's answers on how to read its files, for the app and the command line alike."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import tomli_w

from scheduler.model.errors import InputError, InputProblem
from scheduler.reading.options import ReadOptions
from scheduler.reading.schema import SCHEMA

SETTINGS_FILE = "planner.toml"
# By its name in the file: the option, and its type.
KEYS: dict[str, tuple[str, Any]] = {
    "date_order": ("date_order", str),
    "decimal": ("decimal", str),
    "encoding": ("encoding", str),
    "timezone": ("zone", str),
    "horizon": ("horizon", int | float),
    "priority_1_is_most_urgent": ("lowest_first", bool),
    "set_aside_faulty_lots": ("set_aside", bool),
    "settled_warnings": ("settled", list),
    "area": ("area", list),
    "results_table": ("results_table", str),
    "queries": ("queries", dict),
    "tables": ("tables", dict),
    "columns": ("columns", dict),
    "values": ("values", dict),
}
CHANGES = "changes"  # in a downloaded case: the decisions that its workbook holds. They are no reading option
HEADING = "# How Diffusion Planner reads this case. Keep this file beside the tables, or pass it with --settings.\n"


def options_from_toml(name: str, content: bytes) -> ReadOptions:
    try:
        return options_from(tomllib.loads(content.decode("utf-8-sig")))
    except (ValueError, RecursionError) as error:  # our own errors are among them
        raise InputError([InputProblem(str(error), name)]) from error


def options_from(data: dict[str, Any]) -> ReadOptions:
    given = {}
    for key, value in data.items():
        if key == CHANGES:
            continue
        if key not in KEYS:
            raise InputError(f"“{key}” is not a setting. Use: {', '.join(KEYS)}.")
        option, kind = KEYS[key]
        if not isinstance(value, kind):
            raise InputError(f"{key} cannot be {value!r}. See the settings file in the manual for its form.")
        given[option] = value
    given |= {name: tuple(map(str, given.get(name, ()))) for name in ("settled", "area")}
    given |= {name: _texts(given.get(name, {})) for name in ("tables", "columns", "queries")}
    given["values"] = {column: _texts(words) for column, words in given.get("values", {}).items()}
    if strays := [column for column in given["values"] if column.partition(":")[0] not in SCHEMA]:
        raise InputError(f'[values] cannot have “{strays[0]}”. Name a table and a column, like [values."lots:Status"].')
    return ReadOptions(**given)


def _texts(section: Any) -> dict[str, str]:
    if not isinstance(section, dict) or any(isinstance(value, dict | list) for value in section.values()):
        raise InputError('Write each entry on a line of its own, like "ENG" = "hold".')
    return {key: str(value) for key, value in section.items()}


def as_data(options: ReadOptions) -> dict[str, Any]:
    given = options.given
    return {
        key: list(given[option]) if kind is list else given[option]
        for key, (option, kind) in KEYS.items()
        if option in given
    }


def as_toml(options: ReadOptions, changes: Sequence[Mapping[str, Any]] = ()) -> bytes:
    entries = [{name: value for name, value in change.items() if value is not None} for change in changes]
    return (HEADING + tomli_w.dumps(as_data(options) | ({CHANGES: entries} if entries else {}))).encode()


def changes_in_toml(content: bytes) -> list[Any]:
    """Return the changes, unchecked, in a settings file that `options_from_toml` has accepted."""
    found = tomllib.loads(content.decode("utf-8-sig")).get(CHANGES, [])
    return found if isinstance(found, list) else [found]
