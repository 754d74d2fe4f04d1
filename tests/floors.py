"""Seeded random cases with every rule of the floor, as tables."""

import csv
import io
import random

from scheduler.reading.building.whole_case import build_case
from scheduler.reading.recognition.sheets_to_tables import tables_from_files


def floor_rows(seed, lots=5, longest_route=3):
    chance, recipes, tools = random.Random(seed), ["R0", "R1", "R2"], ["T0", "T1", "T2"]
    pick = chance.choice
    tables = {
        "tools": [
            {"tool": name, "tool_group": "area", "capacity": chance.randint(1, 4), "max_wafers": pick(["", "", 50, 60])}
            | {"available_at": pick(["", "", 15]), "last_recipe": pick(["", *recipes])}
            for name in tools
        ],
        "recipes": [],
        "setups": [{"from_recipe": "R0", "to_recipe": pick(recipes), "duration": pick([0, 0, 4, 9])}],
        "routes": [],
        "downtime": [],
        "lots": [],
    }
    for recipe in recipes:
        for tool in chance.sample(tools, chance.randint(1, 2)):
            duration = 5 * chance.randint(2, 12)
            limits = {"min_wafers": pick(["", 30, 45]), "max_wafers": pick(["", "", 45, 70])}
            interval = {"interval": pick(["", "", 2.5, duration // 2])}
            tables["recipes"].append({"recipe": recipe, "tool": tool, "duration": duration} | limits | interval)
    tables["tools"].append({"tool": "T3", "tool_group": "area", "capacity": 4, "state": "down"})
    tables["recipes"].append({"recipe": "R0", "tool": "T3", "duration": 5})
    for tool in tools:
        if chance.random() < 0.25:
            tables["downtime"].append({"tool": tool, "start": (at := chance.randint(60, 150)), "end": at + 20})
        for job in range(pick([0, 0, 1, 2])):
            opens, duration = chance.randint(0, 60), chance.randint(5, 30)
            closes = opens + duration + chance.randint(60, 100) + 90 * job
            tables["downtime"].append({"tool": tool, "start": opens, "end": closes, "duration": duration})
    routes = {name: [pick(recipes) for _ in range(chance.randint(1, longest_route))] for name in "AB"}
    for name, route in routes.items():
        for number, recipe in enumerate(route, 1):
            nested = number + 2 <= len(route) and chance.random() < 0.3
            limit = {"qtl": 150, "qtl_to_step": number + 2} if nested else {"qtl": pick(["", 25, 60, 90])}
            step = {"route": name, "step": number, "recipe": recipe, "transfer": pick([0, 2.5])}
            tables["routes"].append(step | limit | {"family": pick(["", "", "", "x"])})
    free = set(tools)
    for number in range(lots):
        name = pick("AB")
        step, state = pick([1, chance.randint(1, len(routes[name]))]), pick(["waiting"] * 4 + ["running", "hold"])
        row = {"lot": f"L{number}", "route": name, "step": step, "wafers": pick([25, 25, 10, 20])}
        row |= {"weight": pick([1, 1, 3]), "due": chance.randint(50, 250), "state": "waiting"}
        options = sorted(free & {r["tool"] for r in tables["recipes"] if r["recipe"] == routes[name][step - 1]})
        if state == "running" and options:
            free.remove(tool := pick(options))
            row |= {"state": state, "tool": tool, "since": -chance.randint(0, 9), "qtl_since": -15}
        elif state == "hold" and number:
            row["state"] = state
        else:
            row |= (
                {"since": -chance.randint(0, 10), "qtl_since": -30} if step > 1 else {"arrival": chance.randint(0, 60)}
            )
        tables["lots"].append(row)
    return tables


def files_of(tables):
    for name, rows in tables.items():
        writer = csv.DictWriter(text := io.StringIO(), list(dict.fromkeys(column for row in rows for column in row)))
        if rows:
            writer.writeheader()
            writer.writerows(rows)
            yield f"{name}.csv", text.getvalue().encode()


def case_of(tables):
    return build_case(tables_from_files(files_of(tables)))


def floor_case(seed, **sizes):
    return case_of(floor_rows(seed, **sizes))


def write_case(tables, folder):
    folder.mkdir(exist_ok=True)
    for name, content in files_of(tables):
        (folder / name).write_bytes(content)
    return folder


def worn_rows(seed, **sizes):
    """Also with wear, contamination, services and periods without starts."""
    tables, pick = floor_rows(seed, **sizes), random.Random(seed).choice
    for row in tables["tools"][:3]:
        row |= {"wear_limit": pick(["", 3, 4.5]), "wear": pick(["", 1, 3]), "service": pick([3, 12, 20, 20, ""])}
        row |= {"contamination": pick(["", "", 1]), "last_recipe": ""}
        if pick([True, False]):
            start = pick([0, 10, 35, 70])
            tables["downtime"].append({"tool": row["tool"], "start": start, "end": start + 15, "blocks": "starts"})
    for row in tables["recipes"]:
        row |= {"wear": pick(["", "", 0, 1.5]), "contamination": pick(["", "", 1, 2])}
    return tables
