"""Rows of the lots table to lots."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from scheduler.model.case import Lot, Step, Tool
from scheduler.model.limits import MOST_STEPS_PER_LOT
from scheduler.reading.cells import Row

Recipes = Mapping[str, Mapping[str, float]]

LOT_LEVEL: dict[str, Callable[[Row, str], Any]] = {
    "arrival": Row.moment,
    "priority": Row.amount,
    "weight": Row.amount,
    "due": Row.moment,
    "family": lambda row, column: row.text(column) or None,
}


def read_lots(rows: Iterable[Row], recipes: Recipes | None, tools: Mapping[str, Tool] | None) -> tuple[Lot, ...]:
    by_lot: dict[str, list[Row]] = {}
    for row in rows:
        row.has("lot", "step", "recipe")
        if row.text("lot"):
            by_lot.setdefault(row.text("lot"), []).append(row)
        if recipes is not None and row.text("recipe"):
            _check_qualified(row, recipes, tools)
    for name, own in by_lot.items():
        if len(own) > MOST_STEPS_PER_LOT:
            own[MOST_STEPS_PER_LOT].report(
                "lot", f"Lot “{name}” has over {MOST_STEPS_PER_LOT} steps. Keep only its next ones."
            )
            del own[MOST_STEPS_PER_LOT:]
    return tuple(Lot(name, _read_route(name, own), **_lot_values(name, own)) for name, own in by_lot.items())


def _check_qualified(row: Row, recipes: Recipes, tools: Mapping[str, Tool] | None) -> None:
    recipe, group = row.text("recipe"), row.text("tool_group")
    if recipe not in recipes:
        hint = row.hint(recipe, recipes) or " Add a row there that qualifies a tool for it."
        row.report("recipe", f"“{recipe}” is not in the recipes table.{hint}")
    elif tools and group and recipes[recipe] and all(tools[name].group != group for name in recipes[recipe]):
        groups = {tool.group for tool in tools.values()}
        if group in groups:
            message = f"No tool of group “{group}” is qualified for “{recipe}”. Qualify one in the recipes table."
        else:
            message = f"“{group}” is not a tool group in the tools table.{row.hint(group, groups)}"
        row.report("tool_group", message)


def _read_route(lot: str, rows: list[Row]) -> tuple[Step, ...]:
    route: dict[int, tuple[Step, Row]] = {}
    for row in rows:
        number = row.whole("step")
        step = Step(
            number or 0,
            row.text("recipe"),
            row.text("tool_group"),
            row.duration("qtl"),
            row.whole("qtl_to_step"),
            row.duration("transfer") or 0.0,
            row.moment("start_by"),
        )
        if number in route:
            row.report(
                "step", f"Lot “{lot}” already has step {number}, in row {route[number][1].number}. Renumber one."
            )
        elif number is not None:
            route[number] = step, row
    numbers = sorted(route)
    for index, number in enumerate(numbers[:-1]):
        step, row = route[number]
        if step.qtl_to_step is not None and step.qtl_to_step not in numbers[index + 1 :]:
            later = ", ".join(map(str, numbers[index + 1 :]))
            row.report("qtl_to_step", f"“{step.qtl_to_step}” is not a later step of lot “{lot}”. Use one of: {later}.")
    return tuple(route[number][0] for number in numbers)


def _lot_values(lot: str, rows: list[Row]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for column, read in LOT_LEVEL.items():
        given = [(value, row) for row in rows if (value := read(row, column)) is not None]
        if not given:
            continue
        values[column], first = given[0]
        for value, row in given:
            if value != values[column]:
                row.report(
                    column,
                    f"“{row.text(column)}” contradicts “{first.text(column)}” in row {first.number}. "
                    f"Lot “{lot}” has one {column}: make them equal, or leave this cell empty.",
                )
    return values
