"""Seeded random cases in the paper's setting: a wet bench, then one or two furnaces."""

import random
from statistics import mean

from scheduler.model.errors import InputError
from scheduler.model.limits import MOST_LOTS
from scheduler.reading.tables import Tables, text_frame

Rows = list[list[object]]
THREE_STEP_SHARE = 0.4
CLEANS = "CLEAN-A", "CLEAN-B", "CLEAN-C"


def generate_tables(lots: int, load: float = 0.9, tightness: float = 0.5, seed: int = 0, paper: bool = False) -> Tables:
    """`load` is the furnace work that arrives, as a share of what full batches could do in that time.

    At `tightness` 0.5, a QTL is 2 to 4 hours after a clean and 3 to 8 after a furnace; 0 doubles them, 1 makes them 0.
    `paper` is its likely setting: two furnace groups, all lots there within 2 hours, and QTLs four times as long.
    """
    require_ranges(lots, load, tightness)
    chance = random.Random(seed)
    furnace_count = max(round(0.4 * lots**0.72), 3)
    groups = [f"FG{number}" for number in range(1, 1 + (2 if paper else max(round(furnace_count**0.42), 2)))]
    members = {"WET": [f"WB-{number:02}" for number in range(1, round(furnace_count / 4) + 1)]}
    for index, group in enumerate(groups):
        members[group] = [f"F{index + 1}-{n + 1:02}" for n in range(len(range(index, furnace_count, len(groups))))]
    offered: dict[str, tuple[str, ...]] = {"WET": CLEANS, **{group: (f"{group}-A", f"{group}-B") for group in groups}}
    minutes = {
        recipe: chance.randint(20, 60) if group == "WET" else 10 * chance.randint(36, 84)
        for group, recipes in offered.items()
        for recipe in recipes
    }
    capacities = {tool: 2 if group == "WET" else chance.randint(4, 6) for group in members for tool in members[group]}
    furnace_places = sum(capacities[tool] for group in groups for tool in members[group])
    work = lots * (1 + THREE_STEP_SHARE) * mean(minutes[recipe] for group in groups for recipe in offered[group])
    window, scale = (120, 8) if paper else (round(work / furnace_places / load), 2)

    tables: dict[str, Rows] = {
        "lots": _lots(chance, lots, groups, offered, window, scale * (1 - tightness)),
        "tools": [["tool", "tool_group", "capacity", "available_at", "last_recipe"]],
        "recipes": [["recipe", "tool", "duration"]],
        "setups": [["from_recipe", "to_recipe", "duration"]],
    }
    for group, tools in members.items():
        common, *special = offered[group]
        busy, setup = (30, (5, 15)) if group == "WET" else (300, (25, 60))
        tables["tools"] += [[tool, group, capacities[tool], chance.randint(0, busy), common] for tool in tools]
        tables["recipes"].append([common, group, minutes[common]])
        for recipe in special:
            qualified = sorted(chance.sample(tools, round(0.7 * len(tools))))
            tables["recipes"] += [[recipe, tool, minutes[recipe]] for tool in qualified]
        pairs = [(one, other) for one in offered[group] for other in offered[group] if one < other]
        tables["setups"] += [[one, other, chance.randint(*setup)] for one, other in pairs]
    return as_tables(tables)


def require_ranges(lots: int, load: float, tightness: float) -> None:
    for name, value, least, most in (
        ("lots", lots, 1, MOST_LOTS),
        ("load", load, 0.05, 20),
        ("tightness", tightness, 0, 1),
    ):
        if not least <= value <= most:
            raise InputError(f"--{name} cannot be {value}. Use a number from {least} to {most:,}.")


def as_tables(tables: dict[str, Rows]) -> Tables:
    texts = {table: [[str(cell) for cell in row] for row in rows] for table, rows in tables.items()}
    return Tables({table: text_frame(rows[0], rows[1:]) for table, rows in texts.items()})


def _lots(
    chance: random.Random, count: int, groups: list[str], offered: dict[str, tuple[str, ...]], window: int, scale: float
) -> Rows:
    rows: Rows = [["lot", "step", "tool_group", "recipe", "qtl", "arrival", "priority"]]
    for number in range(1, count + 1):
        route = ["WET", *sorted(chance.sample(groups, 2 if chance.random() < THREE_STEP_SHARE else 1))]
        arrival, priority = chance.randint(0, window), chance.randint(1, 10)
        for step, group in enumerate(route, 1):
            limit = round(scale * 10 * (chance.randint(12, 24) if step == 1 else chance.randint(18, 48)))
            recipe = chance.choice(offered[group])
            rows.append([f"L{number:04}", step, group, recipe, "" if step == len(route) else limit, arrival, priority])
    return rows
