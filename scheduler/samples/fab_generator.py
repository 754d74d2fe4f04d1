"""Seeded random cases as a fab exports them: a WIP report for a day, with routes, wafer limits and services."""

import random
from collections import Counter
from datetime import datetime, timedelta

from scheduler.reading.tables import Tables
from scheduler.samples.lot_generator import Rows, as_tables, require_ranges

START = datetime(2026, 3, 2, 6)
DAY = 1440
USUAL_DAY = 0.7  # the lots that start in a day, as a share of those in the report
WET, LOTS_PER_CLEAN, LOTS_PER_RUN = "WET", 2, 6
CLEANS = {"RCA": (45, 20), "HF-LAST": (35, 20)}  # minutes, and the interval
# Tool group, minutes, and the fewest and most wafers.
BAKES = {
    "PAD-OX": ("OX", 240, 75, 150),
    "GATE-OX": ("OX", 300, 75, 150),
    "NITRIDE": ("NIT", 360, 100, 150),
    "SPACER": ("NIT", 280, 75, 125),
    "POLY": ("POLY", 330, 75, 125),
    "WELL-DRIVE": ("ANN", 480, 100, 150),
    "DENSIFY": ("ANN", 210, 75, 150),
}
# By tool group, the wear limit and a service's minutes. Nitride tubes count runs, and poly tubes nanometres of film.
SERVICES = {"NIT": (8, 240), "POLY": (2400, 180), "ANN": (0, 120)}
TOLLS: dict[str, tuple[int | str, int | str]] = {"POLY": (200, ""), "DENSIFY": ("", 1)}  # wear and contamination
CONDITION_COLUMNS = {
    "tools": ["wear_limit", "wear", "service"],
    "recipes": ["wear", "contamination"],
    "downtime": ["every", "blocks"],
}
# Route: its share of the lots, and each step's number, recipe and QTL in hours.
ROUTES: dict[str, tuple[float, list[tuple[int, str, int | None]]]] = {
    "STI": (0.27, [(10, "RCA", 4), (20, "PAD-OX", 12), (30, "NITRIDE", None)]),
    "GATE": (0.27, [(10, "HF-LAST", 3), (20, "GATE-OX", 6), (30, "POLY", None)]),
    "SPACER": (0.16, [(10, "RCA", 6), (20, "SPACER", None)]),
    "WELL": (0.16, [(10, "RCA", 8), (20, "WELL-DRIVE", None)]),
    "ILD": (0.14, [(10, "DENSIFY", None)]),
}


def generate_fab(lots: int, load: float = 0.9, tightness: float = 0.5, seed: int = 0) -> Tables:
    """`load` is the furnace work of the day, as a share of what full batches could do. `tightness` scales the QTLs."""
    require_ranges(lots, load, tightness)
    chance, scale, minutes = random.Random(seed), 2 * (1 - tightness), Counter[str]()
    for share, steps in ROUTES.values():
        for _, recipe, _ in steps:
            if recipe in CLEANS:
                group = WET
                minutes_per_lot = 2 * CLEANS[recipe][1] / LOTS_PER_CLEAN
            else:
                group, duration, _, most_wafers = BAKES[recipe]
                minutes_per_lot = 25 * duration / most_wafers
            minutes[group] += round(lots * share * minutes_per_lot)
    groups = {group: max(round(work / DAY / load), 2) for group, work in minutes.items()}
    tools = {
        f"{'WB' if group == WET else group}-{n + 1:02}": group for group, count in groups.items() for n in range(count)
    }
    furnaces = [tool for tool, group in tools.items() if group != WET]
    last = {tool: chance.choice([name for name, bake in BAKES.items() if bake[0] == tools[tool]]) for tool in furnaces}
    tables: dict[str, Rows] = {
        "lots": _wip(chance, lots, last, scale),
        "routes": [["route", "step", "recipe", "qtl", "transfer"]],
        "tools": [["tool", "tool_group", "capacity", "max_wafers", "last_recipe"]],
        "recipes": [["recipe", "tool", "duration", "min_wafers", "max_wafers", "interval"]],
        "setups": [
            ["from_recipe", "to_recipe", "duration"],
            ["PAD-OX", "GATE-OX", 30],
            ["NITRIDE", "SPACER", 20],
            ["WELL-DRIVE", "DENSIFY", 45],
        ],
        "downtime": [["tool", "start", "end", "duration", "reason"]],
    }
    for route, (_, steps) in ROUTES.items():
        for step, recipe, hours in steps:
            limits = ["", ""] if hours is None else [max(round(60 * hours * scale), 10), 10]
            tables["routes"].append([route, step, recipe, *limits])
    for tool, group in tools.items():
        tables["tools"].append(
            [tool, group, *((LOTS_PER_CLEAN, 50, "") if group == WET else (LOTS_PER_RUN, 150, last[tool]))]
        )
    tables["recipes"] += [[recipe, WET, duration, "", "", interval] for recipe, (duration, interval) in CLEANS.items()]
    tables["recipes"] += [[recipe, *bake, ""] for recipe, bake in BAKES.items()]
    for tool in chance.sample(furnaces, max(len(furnaces) // 5, 1)):
        opens = 60 * chance.randint(4, 12)
        tables["downtime"].append(
            [tool, date_at(opens), date_at(opens + DAY), chance.choice([180, 240]), "Maintenance"]
        )
    _add_conditions(tables, chance)
    tables["starts"] = [["route", "lots_per_day"]]
    tables["starts"] += [[route, max(round(USUAL_DAY * lots * share), 1)] for route, (share, _) in ROUTES.items()]
    return as_tables(tables)


def _add_conditions(tables: dict[str, Rows], chance: random.Random) -> None:
    for table, headings in CONDITION_COLUMNS.items():
        tables[table][0] += headings
    for row in tables["tools"][1:]:
        limit, minutes = SERVICES.get(str(row[1]), (0, 0))
        row += [limit or "", chance.randint(limit // 2, limit - limit // 8) if limit else "", minutes or ""]
    for row in tables["recipes"][1:]:
        row += TOLLS.get(str(row[0]), ("", ""))
    for row in tables["downtime"][1:]:
        row += ["", ""]
    tables["downtime"].append(["ALL", date_at(700), date_at(720), "", "Shift change", DAY // 2, "starts"])


def date_at(minutes: float) -> str:
    return f"{START + timedelta(minutes=minutes):%Y-%m-%d %H:%M}"


def _wip(chance: random.Random, count: int, last: dict[str, str], scale: float) -> Rows:
    """Some furnaces are running their last recipe, a few lots wait on a clock or on hold, and the rest are coming."""
    places = {recipe: (route, step) for route, (_, steps) in ROUTES.items() for step, recipe, _ in steps}
    states: Rows = []
    for tool, recipe in last.items():
        size = chance.randint(4, BAKES[recipe][3] // 25)
        if (
            chance.random() < 0.5
            and len(states) + size <= count // 4
            and (scale >= 1 or recipe not in ("PAD-OX", "GATE-OX"))
        ):
            since = date_at(-5 * chance.randint(2, BAKES[recipe][1] // 5 - 2))
            states += [[*places[recipe], "running", tool, since, date_at(0)]] * size
    if scale >= 1:
        states += [
            ["WELL", 20, "waiting", "", date_at(-5 * chance.randint(2, 12)), date_at(0)] for _ in range(count // 30)
        ]
    states += [["SPACER", 10, "hold", "", "", date_at(0)]] * (count // 50)
    coming = sorted(max(5 * chance.randint(-30, 240), 0) for _ in range(count - len(states)))
    for arrival in [0, *coming[1:]]:
        route = chance.choices(list(ROUTES), [share for share, _ in ROUTES.values()])[0]
        states.append([route, 10, "waiting", "", "", date_at(arrival)])
    rows: Rows = [["lot", "route", "step", "state", "tool", "since", "arrival", "wafers", "weight"]]
    for number, state in zip(chance.sample(range(1000, 1000 + 40 * count), count), states, strict=True):
        wafers = 25 if chance.random() < 0.85 else chance.randint(12, 24)
        weight = 3 if chance.random() < 0.06 else 1
        rows.append([f"{chance.choice('KMP')}{number}.1", *state, wafers, weight])
    return rows
