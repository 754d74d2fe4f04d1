"""Seeded random cases as an MES exports a whole fab: every lot, on routes that leave the area and come back."""

import random

from scheduler.reading.tables import Tables
from scheduler.samples.fab_generator import BAKES, CLEANS, ROUTES, WET, date_at, generate_fab
from scheduler.samples.lot_generator import Rows, as_tables

PRODUCTS = {"LOGIC": ("STI", "WELL", "GATE", "SPACER", "ILD"), "POWER": ("WELL", "STI", "GATE", "ILD")}
# What follows each visit: recipe, tool group, minutes, and the usual wait.
OUTSIDE = (
    ("THICKNESS", "METRO", 15, 20),
    ("EXPOSE", "LITHO", 70, 90),
    ("ETCH", "DRY", 80, 60),
    ("IMPLANT", "IMP", 50, 70),
)
PARTICLE_CHECK = "PARTICLES", "METRO", 10, 15
VISITS_A_DAY = 1.2  # of a lot to the area
ROUTE_COLUMNS = [
    "route",
    "sequence",
    "step",
    "recipe",
    "tool_group",
    "qtl",
    "qtl_to_step",
    "transfer",
    "duration",
    "usual_wait",
]


def generate_whole_fab(lots: int, load: float = 0.9, tightness: float = 0.5, seed: int = 0) -> Tables:
    """The area is that of `generate_fab`, sized for the visits that these lots pay it in a day."""
    area, chance = generate_fab(max(round(lots * VISITS_A_DAY), 1), load, tightness, seed), random.Random(seed)
    routes = {product: _route(product, 2 * (1 - tightness)) for product in PRODUCTS}
    route_rows: Rows = [
        [*ROUTE_COLUMNS],
        *([step.get(name, "") for name in ROUTE_COLUMNS] for own in routes.values() for step in own),
    ]
    downtime: Rows = [
        ["tool", "start", "end", "every", "reason"],
        ["WB-01", date_at(-600), date_at(-570), "daily", "Bath change"],
    ]
    own = as_tables({"lots": _report(chance, lots, routes), "routes": route_rows, "downtime": downtime})
    return area.updated(own)


def _route(product: str, scale: float) -> list[dict[str, object]]:
    steps: list[dict[str, object]] = []

    def outside(recipe: str, group: str, minutes: int, wait: int) -> None:
        steps.append({"recipe": recipe, "tool_group": group, "duration": minutes, "usual_wait": wait})

    outside(*OUTSIDE[0])
    for visit in PRODUCTS[product]:
        for _, recipe, hours in ROUTES[visit][1]:
            steps.append({"recipe": recipe, "tool_group": WET if recipe in CLEANS else BAKES[recipe][0]})
            if hours is not None:
                steps[-1] |= {"qtl": max(round(60 * hours * scale), 25), "transfer": 10}
            if recipe == "HF-LAST":  # its QTL spans a step of another area
                steps[-1]["qtl_to_step"] = _step_id(len(steps) + 1)
                outside(*PARTICLE_CHECK)
        for step in OUTSIDE:
            outside(*step)
    return [step | {"route": product, "sequence": n + 1, "step": _step_id(n)} for n, step in enumerate(steps)]


def _step_id(index: int) -> str:
    return f"OP-{10 * (index + 1):04}"


def _report(chance: random.Random, count: int, routes: dict[str, list[dict[str, object]]]) -> Rows:
    """Lots are spread along their routes, outside the area or in front of it. A few are on hold or finished."""
    rows: Rows = [["lot", "route", "step", "state", "tool", "since", "as_of", "wafers", "weight"]]
    for number in chance.sample(range(1000, 1000 + 40 * count), count):
        route = routes[product := chance.choice(list(routes))]
        is_on_a_clock = [
            index > 0 and ("qtl" in route[index - 1] or "qtl_to_step" in route[index - 2])
            for index in range(len(route))
        ]
        step = chance.choice([step for step, is_clocked in zip(route, is_on_a_clock, strict=True) if not is_clocked])
        running_share = 45 if "duration" in step else 0  # only at another area's step
        state = chance.choices(["WAIT", "RUN", "HOLD", "SHIPPED"], [50, running_share, 3, 2])[0]
        tool = f"{step['tool_group']}-{chance.randint(1, 9):02}" if state == "RUN" else ""
        since, wafers = date_at(-chance.randint(1, 15 if state == "RUN" else 90)), chance.choice([25] * 6 + [18, 22])
        rows.append(
            [f"{chance.choice('KMP')}{number}.1", product, step["step"], state, tool, since, date_at(0), wafers, 1]
        )
    return rows
