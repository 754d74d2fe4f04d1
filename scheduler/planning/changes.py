"""The changes that a scenario can make. Each edits the case's tables, and returns them with a sentence on what it did.

A change is stored as {"kind": name, **arguments}, so these names and arguments are part of the saved format.
Points in time are text, as in a table's cell.
"""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scheduler.model.case import SUDDEN_FAILURE, Case
from scheduler.model.errors import InputError
from scheduler.model.lot import Lot, qtl_spans
from scheduler.model.running import running_steps
from scheduler.model.wording import counted, duration_text, listed, moment_text
from scheduler.planning.qtls import change_qtls
from scheduler.reading.building.downtime import YEAR
from scheduler.reading.building.meanings import hot_flag_heading
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.cells import parse_duration, parse_moment, parse_number
from scheduler.reading.schema import LABELS
from scheduler.reading.tables import Tables, number_text

SENTENCE = "sentence"  # the key under which a change that has been made says what it did
DUE_IN = "due_in"  # the key that lists the replaced tables in which a change has yet to be made again
ROW_NAMES = {"routes": ("route", "step"), "qtls": ("route", "from_step", "to_step")}  # the columns that name a row
ROUTE_QTL_COLUMNS = "qtl", "qtl_to_step"
DOWNTIME_DETAILS = "duration", "every", "blocks", "reason"
DOWNTIME_COLUMNS = ["tool", "start", "end", *DOWNTIME_DETAILS]
Change = Mapping[str, Any]
Edit = tuple[Tables, str]


def moment_cell(case: Case, minutes: float) -> str:
    return str(case.written_at(minutes)) if case.start else number_text(minutes)


def apply_changes(base: Inputs, changes: Iterable[Change]) -> tuple[Inputs, list[str]]:
    """The changed case and a sentence per change. Raises `InputError` for a change that does not fit the case."""
    inputs, sentences = base, []
    for change in changes:
        try:
            tables, sentence = KINDS[change["kind"]](inputs.tables, inputs.case, **_arguments(change))
            made = (*inputs.changes, {**change, SENTENCE: sentence})
            # The start stays, even if the earliest lot has changed.
            inputs = replace(base, tables=tables, start=base.case.start, changes=made)
            if inputs.problems:
                raise InputError(f"{sentence}: {inputs.problems[0].message}")
        except InputError as error:
            raise InputError(f"This change does not fit the case. {error}") from error
        sentences.append(sentence)
    return inputs, sentences


def tool_down(tables: Tables, case: Case, tool: str, start: str, end: str, is_sudden: bool = False) -> Edit:
    _require([tool], case.tool_named, "tool")
    begins, ends = _when(case, start), _when(case, end)
    sentence = (
        f"{tool} breaks down at {begins}, until {ends}" if is_sudden else f"{tool} is down from {begins} to {ends}"
    )
    row = {"tool": tool, "start": start, "end": end, "reason": SUDDEN_FAILURE if is_sudden else "Down"}
    return _append(tables, "downtime", [row]), sentence


def add_maintenance(
    tables: Tables, case: Case, tool: str, start: str, end: str, minutes: float, days: float | None = None
) -> Edit:
    """Adds a job of `minutes` between `start` and `end`. With `days`, the job repeats at that interval."""
    _require([tool], case.tool_named, "tool")
    row = {"tool": tool, "start": start, "end": end, "duration": number_text(minutes), "reason": "Maintenance"}
    row |= {"every": number_text(1440 * days)} if days else {}
    window = f"every {days:g} days" if days else f"between {_when(case, start)} and {_when(case, end)}"
    return _append(tables, "downtime", [row]), f"{tool} needs {duration_text(minutes)} of maintenance {window}"


def add_downtime_row(tables: Tables, case: Case, tool: str, start: str, end: str, details: list[str]) -> Edit:
    """Adds a row as it was typed, unless the table has it. `details` has the cells of `DOWNTIME_DETAILS`."""
    if len(details) != len(DOWNTIME_DETAILS):
        raise InputError("That is no row of the downtime table.")
    row = dict(zip(DOWNTIME_COLUMNS, (tool, start, end, *details), strict=True))
    is_there = row in tables.with_all_columns("downtime")[DOWNTIME_COLUMNS].to_dict("records")
    return tables if is_there else _append(tables, "downtime", [row]), downtime_row_sentence(row)


def downtime_row_sentence(row: Mapping[str, str]) -> str:
    until = f" to {row['end']}" if row["end"] else ""
    return f"Downtime of {row['tool']} from {row['start']}{until}" + (f" ({row['reason']})" if row["reason"] else "")


def add_tool(tables: Tables, case: Case, name: str, like: str) -> Edit:
    _require([like], case.tool_named, "tool")
    model = case.tool_named[like]
    row = {
        "tool": name,
        "tool_group": model.group,
        "capacity": str(model.capacity),
        "max_wafers": _cell(model.max_wafers),
        "wear_limit": _cell(model.wear_limit),
        "service": _cell(model.service or 0),
    }
    rows = [
        _recipe_row(case, recipe, like, own[like]) | {"tool": name}
        for recipe, own in case.recipes.items()
        if like in own
    ]
    return _append(_append(tables, "tools", [row]), "recipes", rows), f"New tool {name}, like {like}"


def _recipe_row(case: Case, recipe: str, tool: str, minutes: float) -> dict[str, str]:
    rule = case.rule(recipe, tool)
    limits = {
        "min_wafers": rule.min_wafers,
        "max_wafers": rule.max_wafers,
        "interval": min(rule.interval or 0, minutes),
        "contamination": rule.level,
    }
    row = {"recipe": recipe, "tool": tool, "duration": number_text(minutes)}
    return row | {"wear": "" if rule.wear == 1 else number_text(rule.wear)} | {k: _cell(v) for k, v in limits.items()}


def _cell(value: float) -> str:
    return number_text(value) if 0 < value < math.inf else ""


def remove_tool(tables: Tables, case: Case, tool: str, after: str = "") -> Edit:
    """Removes the tool once its running batch is done, or from the time `after` if that is given.

    Raises `InputError` if a step that has not started has no other tool.
    """
    _require([tool], case.tool_named, "tool")
    if only_here := _recipes_only_on(case, tool):
        raise InputError(f"{tool} is the only tool for {listed(only_here)}. Qualify another one first.")
    if after:
        row = {
            "tool": tool,
            "start": after,
            "end": moment_cell(case, _minutes(case, after) + YEAR),
            "reason": "Removed",
        }
        return _append(tables, "downtime", [row]), f"{tool} is removed from {_when(case, after)} on"
    if any(placed.tool == tool for placed in running_steps(case)):
        for column, text in (("state", "down"), ("available_at", "")):
            tables = _set(tables, "tools", "tool", {tool: text}, column)
        return tables, f"{tool} is removed after its running batch"
    group = case.tool_named[tool].group
    gone = [tool] if any(other.group == group and other.name != tool for other in case.tools) else [tool, group]
    for table in ("tools", "recipes", "downtime"):
        frame = tables.with_all_columns(table)
        tables = tables.with_frame(table, frame[~_holds(frame, "tool", gone if table == "recipes" else [tool])])
    return tables, f"{tool} is removed"


def _recipes_only_on(case: Case, tool: str) -> list[str]:
    """Returns the recipes of the steps that have not started and that only this tool can run."""
    ahead = [(lot, step) for lot in case.lots for step in lot.steps[lot.running is not None :]]
    return sorted({step.recipe for lot, step in ahead if list(case.usable(lot, step)) == [tool]})


def qualify(tables: Tables, case: Case, recipe: str, tool: str, minutes: float) -> Edit:
    _require([tool], case.tool_named, "tool")
    _require([recipe], case.recipes, "recipe")
    frame = tables.with_all_columns("recipes")
    tables = tables.with_frame("recipes", frame[~(_holds(frame, "recipe", [recipe]) & _holds(frame, "tool", [tool]))])
    like = tool if tool in case.recipes[recipe] else next(iter(case.recipes[recipe]))  # for the recipe's wafer limits
    row = _recipe_row(case, recipe, like, minutes) | {"tool": tool} | ({} if like == tool else {"interval": ""})
    return _append(tables, "recipes", [row]), f"{tool} runs {recipe} in {duration_text(minutes)}"


def set_capacity(tables: Tables, case: Case, tool: str, lots: int) -> Edit:
    _require([tool], case.tool_named, "tool")
    tables = _set(tables, "tools", "tool", {tool: str(lots)}, "capacity")
    return tables, f"{tool} takes {counted(lots, 'lot')} per batch"


def set_condition(
    tables: Tables, case: Case, tool: str, limit: float | None = None, minutes: float | None = None
) -> Edit:
    """Sets the wear limit and the minutes of a service for a tool, or for each tool of a group. None clears either."""
    names = [each.name for each in case.tools if tool in (each.name, each.group)]
    _require(names or [tool], case.tool_named, "tool")
    for column, value in (("wear_limit", limit), ("service", minutes)):
        tables = _set(tables, "tools", "tool", dict.fromkeys(names, _cell(value or 0)), column)
    service = f"a service of {duration_text(minutes)}" if minutes else "no service"
    return tables, f"{tool} has {f'a wear limit of {limit:g}' if limit else 'no wear limit'}, and {service}"


def set_duration(tables: Tables, case: Case, recipe: str, minutes: float) -> Edit:
    _require([recipe], case.recipes, "recipe")
    tables = _set(tables, "recipes", "recipe", {recipe: number_text(minutes)}, "duration")
    frame = tables.with_all_columns("recipes")
    too_long = _holds(frame, "recipe", [recipe]) & frame["interval"].map(
        lambda text: (parse_duration(text) or 0) > minutes
    )
    tables = tables.with_frame("recipes", frame.assign(interval=frame["interval"].mask(too_long, "")))
    return tables, f"{recipe} takes {duration_text(minutes)} on every tool"


def set_wafers(tables: Tables, case: Case, recipe: str, least: int, most: int | None = None) -> Edit:
    _require([recipe], case.recipes, "recipe")
    for column, wafers in (("min_wafers", least), ("max_wafers", most or 0)):
        tables = _set(tables, "recipes", "recipe", {recipe: _cell(wafers)}, column)
    return tables, f"A batch of {recipe} has {least} " + (f"to {most} wafers" if most else "wafers or more")


def edit_qtls(tables: Tables, case: Case, scope: str, names: list[str], action: str, amount: float) -> Edit:
    if scope != "all" and not names:
        raise InputError("Choose which ones first.")
    which = {"all": "All QTLs", "lot": f"QTLs of {listed(names)}"}.get(scope, f"QTLs after {listed(names)}")
    how = {"set": f"are {duration_text(amount)}", "scale": f"are multiplied by {amount:g}", "remove": "are removed"}
    return change_qtls(tables, case, scope, names, action, amount)[0], f"{which} {how[action]}"


def add_lot(tables: Tables, case: Case, name: str, like: str, arrival: str, weight: float | None = None) -> Edit:
    """Adds a copy of the lot `like`, with the top priority.

    Unless a `weight` is given, the new lot is flagged as hot.
    """
    _require([like], case.lot_named, "lot")
    if not name or name in case.listed_lots:
        raise InputError(f"There already is a lot named “{name}”. Choose another name." if name else "Give it a name.")
    frame, top = tables.with_all_columns("lots"), max(lot.priority for lot in case.lots)
    whereabouts = "state", "tool", "since", "qtl_since", "track_in", "track_out", "hold_from", "hold_until"
    values = dict.fromkeys(["start_by", "due", *whereabouts], "") | {"arrival": arrival, "priority": number_text(top)}
    values |= {hot_flag_heading(frame): "Y"} if weight is None else {"weight": number_text(weight)}
    if (first := _first_step_off_the_clock(case.lot_named[like])) is not None:
        values["step"] = str(first)
    rows = frame[_holds(frame, "lot", [like])].assign(lot=name, **values).to_dict("records")
    sentence = f"Hot lot {name}, like {like}, arrives at {_when(case, arrival)}"
    return _append(tables, "lots", rows), sentence if weight is None else f"{sentence} with weight {weight:g}"


def _first_step_off_the_clock(lot: Lot) -> int | None:
    """Returns the number of the step at which a copy of the lot must begin so that no QTL is already running.

    Returns None if the copy can begin at the lot's current step.
    """
    position = len(lot.done)
    while origins := [origin for origin, target, _ in qtl_spans(lot.done + lot.steps) if origin < position <= target]:
        position = min(origins)
    return lot.done[position].number if position < len(lot.done) else None


def make_hot(tables: Tables, case: Case, lot: str) -> Edit:
    _require([lot], case.listed_lots, "lot")
    return _set_lots(tables, [lot], **{hot_flag_heading(tables.with_all_columns("lots")): "Y"}), f"{lot} is hot"


def set_lot_cell(tables: Tables, case: Case, lot: str, column: str, text: str, step: str = "") -> Edit:
    """Writes `text` into a column of the lot's rows in the lots table. With a `step`, only that step's row changes."""
    frame = tables.with_all_columns("lots")
    rows = _holds(frame, "lot", [lot]) & (_holds(frame, "step", [step]) if step else True)
    where = f"{lot} at step {step}" if step else lot
    if not rows.any():
        raise InputError(f"There is no lot {where} in it.")
    frame = frame if column in frame else frame.assign(**{column: ""})
    frame.loc[rows, column] = text
    return tables.with_frame("lots", frame), lot_cell_sentence(where, column, text)


def lot_cell_sentence(lot: str, column: str, text: str) -> str:
    return f"{lot}: “{LABELS.get(column, column.replace('_', ' ').capitalize())}” is {text or 'empty'}"


def set_route_qtl(tables: Tables, case: Case, table: str, row: list[str], column: str, text: str) -> Edit:
    """Writes `text` into a QTL column of the routes or qtls table. `row` has the cells of its `ROW_NAMES`."""
    if column not in ROUTE_QTL_COLUMNS or len(row) != len(ROW_NAMES.get(table, ())) or not row:
        raise InputError(f"The table “{table}” has no such QTL.")
    frame = tables.with_all_columns(table)
    rows = pd.Series(True, frame.index)
    for name, cell in zip(ROW_NAMES[table], row, strict=True):
        rows &= _holds(frame, name, [cell])
    if not rows.any():
        raise InputError(f"Route {row[0]} has no such step any more.")
    frame.loc[rows, column] = text
    return tables.with_frame(table, frame), route_qtl_sentence(row, column, text)


def route_qtl_sentence(row: list[str], column: str, text: str) -> str:
    return lot_cell_sentence(f"Route {row[0]}, step {' to '.join(row[1:])}", column, text)


def delay_lots(tables: Tables, case: Case, lots: list[str], minutes: float) -> Edit:
    _require(lots, case.lot_named, "lot")
    if running := [name for name in lots if case.lot_named[name].running]:
        raise InputError(f"{listed(running)} cannot be late: it is running. Hold it instead.")
    arrivals = {name: max(case.lot_named[name].arrival, case.now) + minutes for name in lots}
    return _set_arrivals(tables, case, arrivals), f"{listed(lots)}: {duration_text(minutes)} late"


def hold_lots(tables: Tables, case: Case, lots: list[str], until: str, start: str = "") -> Edit:
    """From `start` on, the lots begin no further step. Without `until`, they leave the plan."""
    _require(lots, case.listed_lots, "lot")
    if not until:
        return _set_lots(tables, lots, state="hold", hold_until=""), f"{listed(lots)}: on hold, and out of the plan"
    tables = _set_lots(tables, lots, hold_from=start, hold_until=until)
    return tables, f"{listed(lots)}: on hold until {_when(case, until)}"


def release_lots(tables: Tables, case: Case, lots: list[str]) -> Edit:
    _require(lots, [*case.on_hold, *(lot.name for lot in case.lots if lot.hold)], "held lot")
    frame = tables.with_all_columns("lots")
    # A lot that the report had on a tool is still there, if the report is the same.
    states = np.where((frame["tool"] != "") & (frame["since"] != ""), "running", "")
    frame = frame.assign(state=frame["state"].mask(_holds(frame, "lot", [*set(lots) & set(case.on_hold)]), states))
    return _set_lots(tables.with_frame("lots", frame), lots, hold_from="", hold_until=""), f"{listed(lots)}: released"


def set_starts(tables: Tables, case: Case, percent: float, routes: list[str]) -> Edit:
    """Scales the start rates of `routes`, or of all routes if none is named, to `percent`.

    Today's plan is unaffected.
    """
    frame = tables.with_all_columns("starts")
    if routes:
        _require(routes, tables.column("starts", "route"), "rate for the route")
    rates = frame["lots_per_day"].map(
        lambda text: text if (rate := parse_number(text)) is None else number_text(rate * percent / 100)
    )
    frame["lots_per_day"] = rates.where(_holds(frame, "route", routes), frame["lots_per_day"]) if routes else rates
    which = f"Starts on {listed(routes)}" if routes else "Starts"
    direction = "rise" if percent > 100 else "fall"
    how = "stay as they are" if percent == 100 else f"{direction} by {abs(percent - 100):g}%"
    return tables.with_frame("starts", frame), f"{which} {how}"


KINDS: dict[str, Callable[..., Edit]] = {
    "tool_down": tool_down,
    "add_tool": add_tool,
    "remove_tool": remove_tool,
    "qualify": qualify,
    "capacity": set_capacity,
    "condition": set_condition,
    "duration": set_duration,
    "qtls": edit_qtls,
    "add_lot": add_lot,
    "hot": make_hot,
    "delay": delay_lots,
    "hold": hold_lots,
    "release": release_lots,
    "maintenance": add_maintenance,
    "wafers": set_wafers,
    "lot_cell": set_lot_cell,
    "route_qtl": set_route_qtl,
    "downtime_row": add_downtime_row,
    "starts": set_starts,
}


def is_well_formed(change: Any) -> bool:
    """Whether something that was read from a file has the form of a change that has been made."""
    if not (isinstance(change, dict) and isinstance(change.get(SENTENCE), str) and str(change.get("kind")) in KINDS):
        return False
    signature = inspect.signature(KINDS[change["kind"]])
    try:
        signature.bind(None, None, **_arguments(change))
    except TypeError:
        return False
    return all(_is_a(value, signature.parameters[name].annotation) for name, value in _arguments(change).items())


def _is_a(value: Any, annotation: Any) -> bool:
    if annotation == list[str]:
        return isinstance(value, list) and all(isinstance(each, str) for each in value)
    return isinstance(value, str if annotation is str else int | float)


def _arguments(change: Change) -> dict[str, Any]:
    return {name: value for name, value in change.items() if name not in ("kind", SENTENCE, DUE_IN)}


def _require(names: list[str], known: Collection[str], noun: str) -> None:
    if not names:
        raise InputError(f"Choose a {noun} first.")
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"There is no {noun} {listed(unknown, last='or')} in it. Remove this change.")


def _minutes(case: Case, text: str) -> float:
    minutes = parse_moment(text, case.start)
    if minutes is None:
        raise InputError(f"“{text}” is not a time in this case. Remove this change and add it again.")
    return minutes


def _when(case: Case, text: str) -> str:
    return moment_text(case, _minutes(case, text))


def _holds(frame: pd.DataFrame, column: str, names: list[str]) -> pd.Series:
    return frame[column].str.strip().isin(names)


def _append(tables: Tables, table: str, rows: list[dict[str, str]]) -> Tables:
    return tables.with_frame(table, pd.concat([tables.with_all_columns(table), pd.DataFrame(rows)]))


def _set(tables: Tables, table: str, key: str, values: dict[str, str], column: str) -> Tables:
    frame = tables.with_all_columns(table)
    frame = frame if column in frame else frame.assign(**{column: ""})
    cells = [values.get(name.strip(), cell) for name, cell in zip(frame[key], frame[column], strict=True)]
    return tables.with_frame(table, frame.assign(**{column: cells}))


def _set_lots(tables: Tables, lots: list[str], **cells: str) -> Tables:
    for column, text in cells.items():
        tables = _set(tables, "lots", "lot", dict.fromkeys(lots, text), column)
    return tables


def _set_arrivals(tables: Tables, case: Case, arrivals: dict[str, float]) -> Tables:
    texts = {name: moment_cell(case, minutes) for name, minutes in arrivals.items()}
    return _set(tables, "lots", "lot", texts, "arrival")
