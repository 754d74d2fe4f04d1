"""Which tools are wet benches, and so which steps are cleans. The tables do not say, so it goes by names and times.

In doubt a tool is a furnace, since only a clean can be repeated without harm.
"""

import re

from scheduler.model.case import Case
from scheduler.model.lot import Step

LONGEST_CLEAN = 180  # minutes: a tool with a longer recipe is no bench, whatever its name
LONGEST_UNNAMED_CLEAN = 90
_CLEAN = r"clean|cln|reinig|rinse|piranha|清洗|洗浄|세정|(?<![a-z])(rca|d?hf|sc-?[12]|spm|apm|hpm)(?![a-z])"
_BENCH = rf"{_CLEAN}|bench|sink|nass|(?<![a-z])(wet(?![ _-]?ox)|wb)"
_FURNACE = (
    r"furn|diffus|tube|ofen|oven|anneal|bake|nitri|poly|cvd|oxid|炉|爐|(?<![a-z])(fur|ox|nit|ann|hot|rt[ap])(?![a-z])"
)


def find_benches(case: Case) -> frozenset[str]:
    longest = max((minutes for tools in case.recipes.values() for minutes in tools.values()), default=0.0)
    offered: dict[str, dict[str, float]] = {tool.name: {} for tool in case.tools}
    for recipe, tools in case.recipes.items():
        for tool, minutes in tools.items():
            offered[tool][recipe] = minutes
    return frozenset(tool for tool, recipes in offered.items() if recipes and _is_bench(case, tool, recipes, longest))


def _is_bench(case: Case, tool: str, recipes: dict[str, float], longest_of_all: float) -> bool:
    names, longest = f"{tool} {case.tool_named[tool].group}".lower(), max(recipes.values())
    if longest > LONGEST_CLEAN:
        return False
    if re.search(_BENCH, names) or all(re.search(_CLEAN, recipe.lower()) for recipe in recipes):
        return True
    others = [recipe.lower() for recipe in recipes if not re.search(_CLEAN, recipe.lower())]
    if any(re.search(_FURNACE, name) for name in (names, *others)):
        return False
    has_minimum = any(case.rule(recipe, tool).min_wafers for recipe in recipes)
    return not has_minimum and longest <= min(LONGEST_UNNAMED_CLEAN, longest_of_all / 2)


def are_cleans(case: Case, steps: list[Step]) -> bool:
    benches = find_benches(case)
    return all(case.durations(step) and case.durations(step).keys() <= benches for step in steps)
