"""Rows with steps to routes: those of the routes table, and those of lots that list their own steps."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from scheduler.model.case import Step, Tool
from scheduler.model.limits import MOST_STEPS_PER_LOT
from scheduler.model.settings import WHEN_LATE
from scheduler.reading.cells import Row

Recipes = Mapping[str, Mapping[str, float]]


def read_routes(rows: Iterable[Row]) -> dict[str, list[tuple[Step, Row]]]:
    """Each step with its row. Its recipe is checked only once a lot has it ahead: fabs export every route."""
    return {
        name: [(replace(step, family=row.text("family")), row) for step, row in read_steps("route", name, own)]
        for name, own in rows_by("route", rows).items()
    }


def rows_by(owner: str, rows: Iterable[Row]) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {}
    for row in rows:
        row.has(owner, "step", "recipe")
        if row.text(owner):
            found.setdefault(row.text(owner), []).append(row)
    return found


def check_qualified(row: Row, recipes: Recipes, tools: Mapping[str, Tool] | None) -> None:
    recipe, group = row.text("recipe"), row.text("tool_group")
    if not recipe:
        return
    if recipe not in recipes:
        hint = row.hint(recipe, recipes) or " Add a row there that qualifies a tool for it."
        row.report("recipe", f"“{recipe}” is not in the recipes table.{hint}")
    elif tools and not recipes[recipe] and not any(problem.column == "tool" for problem in row.problems):
        row.report("recipe", f"No tool is qualified for “{recipe}”. Qualify one in the recipes table.")
    elif tools and group and recipes[recipe] and all(tools[name].group != group for name in recipes[recipe]):
        groups = {tool.group for tool in tools.values()}
        if group in groups:
            message = f"No tool of group “{group}” is qualified for “{recipe}”. Qualify one in the recipes table."
        else:
            message = f"“{group}” is not a tool group in the tools table.{row.hint(group, groups)}"
        row.report("tool_group", message)


def read_steps(owner: str, name: str, rows: list[Row]) -> list[tuple[Step, Row]]:
    if len(rows) > MOST_STEPS_PER_LOT:
        message = f"{owner.capitalize()} “{name}” has over {MOST_STEPS_PER_LOT} steps. Keep only those in this area."
        rows[MOST_STEPS_PER_LOT].report(owner, message)
        return []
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
            when_late=row.word("when_late"),
        )
        if step.when_late not in ("", *WHEN_LATE):
            row.report("when_late", f"“{row.text('when_late')}” is not one of: {', '.join(WHEN_LATE)}.")
        if number in route:
            twice = f"{owner.capitalize()} “{name}” already has step {number}"
            row.report("step", f"{twice}, in row {route[number][1].number}. Renumber one.")
        elif number is not None:
            route[number] = step, row
    numbers = sorted(route)
    for index, number in enumerate(numbers[:-1]):
        step, row = route[number]
        if step.qtl_to_step is not None and step.qtl_to_step not in numbers[index + 1 :]:
            later = ", ".join(map(str, numbers[index + 1 :]))
            message = f"“{step.qtl_to_step}” is not a later step of {owner} “{name}”. Use one of: {later}."
            row.report("qtl_to_step", message)
            route[number] = replace(step, qtl_to_step=None), row
    return [route[number] for number in numbers]
