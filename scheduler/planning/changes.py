"""The changes that a scenario can make. Each edits the case's tables, and returns them with a sentence on what it did.

A change is stored as {"kind": name, **arguments}, so these names and arguments are part of the saved format.
Points in time are text, as in a table's cell.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from scheduler.model.case import Case
from scheduler.model.errors import InputError
from scheduler.model.wording import counted, duration_text, listed, moment_text
from scheduler.planning.qtls import change_qtls
from scheduler.reading.cells import parse_moment
from scheduler.reading.inputs import Inputs
from scheduler.reading.tables import Tables, number_text

Change = Mapping[str, Any]
Edit = tuple[Tables, str]


def apply_changes(base: Inputs, changes: Iterable[Change]) -> tuple[Inputs, list[str]]:
    """The changed case and a sentence per change. Raises `InputError` for a change that does not fit the case."""
    inputs, sentences = base, []
    for change in changes:
        arguments = {name: value for name, value in change.items() if name != "kind"}
        try:
            tables, sentence = KINDS[change["kind"]](inputs.tables, inputs.case, **arguments)
            inputs = Inputs(tables, base.case.start)  # the start stays, even if the earliest lot no longer does
            if inputs.problems:
                raise InputError(f"{sentence}: {inputs.problems[0].message}")
        except InputError as error:
            raise InputError(f"This change does not fit the case. {error}") from error
        sentences.append(sentence)
    return inputs, sentences


def tool_down(tables: Tables, case: Case, tool: str, start: str, end: str) -> Edit:
    _require([tool], case.tool_named, "tool")
    sentence = f"{tool} is down from {_when(case, start)} to {_when(case, end)}"
    return _append(tables, "downtime", [{"tool": tool, "start": start, "end": end, "reason": "Down"}]), sentence


def add_tool(tables: Tables, case: Case, name: str, like: str) -> Edit:
    _require([like], case.tool_named, "tool")
    model = case.tool_named[like]
    tables = _append(tables, "tools", [{"tool": name, "tool_group": model.group, "capacity": str(model.capacity)}])
    rows = [
        {"recipe": recipe, "tool": name, "duration": number_text(durations[like])}
        for recipe, durations in case.recipes.items()
        if like in durations
    ]
    return _append(tables, "recipes", rows), f"New tool {name}, like {like}"


def remove_tool(tables: Tables, case: Case, tool: str) -> Edit:
    _require([tool], case.tool_named, "tool")
    if only_here := sorted({s.recipe for lot in case.lots for s in lot.steps if list(case.durations(s)) == [tool]}):
        raise InputError(f"{tool} is the only tool for {listed(only_here)}. Qualify another one first.")
    group = case.tool_named[tool].group
    gone = [tool] if any(other.group == group and other.name != tool for other in case.tools) else [tool, group]
    for table in ("tools", "recipes", "downtime"):
        frame = tables.with_all_columns(table)
        tables = tables.with_frame(table, frame[~_holds(frame, "tool", gone if table == "recipes" else [tool])])
    return tables, f"{tool} is removed"


def qualify(tables: Tables, case: Case, recipe: str, tool: str, minutes: float) -> Edit:
    _require([tool], case.tool_named, "tool")
    _require([recipe], case.recipes, "recipe")
    frame = tables.with_all_columns("recipes")
    tables = tables.with_frame("recipes", frame[~(_holds(frame, "recipe", [recipe]) & _holds(frame, "tool", [tool]))])
    row = {"recipe": recipe, "tool": tool, "duration": number_text(minutes)}
    return _append(tables, "recipes", [row]), f"{tool} runs {recipe} in {duration_text(minutes)}"


def set_capacity(tables: Tables, case: Case, tool: str, lots: int) -> Edit:
    _require([tool], case.tool_named, "tool")
    return _set(
        tables, "tools", "tool", {tool: str(lots)}, "capacity"
    ), f"{tool} takes {counted(lots, 'lot')} per batch"


def set_duration(tables: Tables, case: Case, recipe: str, minutes: float) -> Edit:
    _require([recipe], case.recipes, "recipe")
    tables = _set(tables, "recipes", "recipe", {recipe: number_text(minutes)}, "duration")
    return tables, f"{recipe} takes {duration_text(minutes)} on every tool"


def edit_qtls(tables: Tables, case: Case, scope: str, names: list[str], action: str, amount: float) -> Edit:
    which = {"all": "All QTLs", "lot": f"QTLs of {listed(names)}"}.get(scope, f"QTLs after {listed(names)}")
    how = {"set": f"are {duration_text(amount)}", "scale": f"are multiplied by {amount:g}", "remove": "are removed"}
    return change_qtls(tables, case, scope, names, action, amount)[0], f"{which} {how[action]}"


def add_lot(tables: Tables, case: Case, name: str, like: str, arrival: str, weight: float) -> Edit:
    _require([like], case.lot_named, "lot")
    if name in case.lot_named:
        raise InputError(f"There already is a lot named “{name}”. Choose another name.")
    frame, top = tables.with_all_columns("lots"), max(lot.priority for lot in case.lots)
    values = {
        "arrival": arrival,
        "weight": number_text(weight),
        "priority": number_text(top),
        "start_by": "",
        "due": "",
    }
    rows = frame[_holds(frame, "lot", [like])].assign(lot=name, **values).to_dict("records")
    return _append(
        tables, "lots", rows
    ), f"Hot lot {name}, like {like}, arrives at {_when(case, arrival)} with weight {weight:g}"


def delay_lots(tables: Tables, case: Case, lots: list[str], minutes: float) -> Edit:
    _require(lots, case.lot_named, "lot")
    arrivals = {name: case.lot_named[name].arrival + minutes for name in lots}
    return _set_arrivals(tables, case, arrivals), f"{listed(lots)}: {duration_text(minutes)} late"


def hold_lots(tables: Tables, case: Case, lots: list[str], until: str) -> Edit:
    """Without `until`, the lots leave the plan."""
    _require(lots, case.lot_named, "lot")
    if until:
        arrivals = {name: max(case.lot_named[name].arrival, _minutes(case, until)) for name in lots}
        return _set_arrivals(tables, case, arrivals), f"{listed(lots)}: on hold until {_when(case, until)}"
    frame = tables.with_all_columns("lots")
    return tables.with_frame(
        "lots", frame[~_holds(frame, "lot", lots)]
    ), f"{listed(lots)}: on hold, and out of the plan"


KINDS: dict[str, Callable[..., Edit]] = {
    "tool_down": tool_down,
    "add_tool": add_tool,
    "remove_tool": remove_tool,
    "qualify": qualify,
    "capacity": set_capacity,
    "duration": set_duration,
    "qtls": edit_qtls,
    "add_lot": add_lot,
    "delay": delay_lots,
    "hold": hold_lots,
}


def _require(names: list[str], known: Collection[str], noun: str) -> None:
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
    cells = [values.get(name.strip(), cell) for name, cell in zip(frame[key], frame[column], strict=True)]
    return tables.with_frame(table, frame.assign(**{column: cells}))


def _set_arrivals(tables: Tables, case: Case, arrivals: dict[str, float]) -> Tables:
    texts = {name: str(case.date_at(minutes) or number_text(minutes)) for name, minutes in arrivals.items()}
    return _set(tables, "lots", "lot", texts, "arrival")
