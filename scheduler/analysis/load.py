"""How much work a case puts on its tools, before any planning."""

from collections import Counter, defaultdict

import pandas as pd

from scheduler.model.case import Case


def tool_load(case: Case) -> pd.DataFrame:
    """Per tool: its steps and hours of work if batches were full and each step's tools shared it by their speed."""
    steps: defaultdict[str, float] = defaultdict(float)
    minutes: defaultdict[str, float] = defaultdict(float)
    wafers = sum(lot.wafers for lot in case.lots) / len(case.lots)
    examples = {(step.recipe, step.tool_group): step for lot in case.lots for step in lot.steps}
    for key, count in Counter((step.recipe, step.tool_group) for lot in case.lots for step in lot.steps).items():
        recipe = key[0]
        rates = {
            tool: min(case.tool_named[tool].capacity, case.max_wafers(recipe, tool) / wafers)
            / (case.rule(recipe, tool).interval or time)
            for tool, time in case.durations(examples[key]).items()
            if not case.tool_named[tool].down
        }
        total = sum(rates.values())
        for tool, rate in rates.items():
            steps[tool] += count * rate / total
            minutes[tool] += count / total
    return pd.DataFrame(
        {"Tool": tool.name, "Group": tool.group, "Steps": steps[tool.name], "Hours": minutes[tool.name] / 60}
        for tool in case.tools
    )


def group_load(case: Case) -> pd.DataFrame:
    columns = {
        "Tools": ("Tool", "count"),
        "Steps": ("Steps", "sum"),
        "Hours per tool": ("Hours", "mean"),
        "Hours on the busiest tool": ("Hours", "max"),
    }
    return tool_load(case).groupby("Group", sort=False).agg(**columns).reset_index()
