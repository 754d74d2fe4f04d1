"""A generated week in a small fab, as its MES would record it. Its dispatchers clean each lot as soon as it comes.

The nitride tubes are unevenly qualified, and NT-02 is slower than its twin.
"""

import random
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import count

import pandas as pd

START, WARM_UP_DAYS, DAYS, TRANSPORT = datetime(2026, 3, 2, 6, 0), 4, 7, 8
CLEAN = "PRE-CLEAN"
# By recipe: its tools, minutes, and fewest and most lots.
OURS = {
    CLEAN: (["WB-01", "WB-02", "WB-03"], 40, 1, 2),
    "PAD-OX": (["OX-01", "OX-02"], 240, 3, 6),
    "GATE-OX": (["OX-02", "OX-03"], 270, 3, 6),
    "NIT-THICK": (["NT-01", "NT-02"], 390, 3, 6),
    "NIT-SPACER": (["NT-03"], 250, 3, 6),
    "POLY": (["PL-01", "PL-02"], 280, 3, 6),
}
GROUPS = {"WB": "WET", "OX": "OXIDE", "NT": "NITRIDE", "PL": "POLY"}
SLOWER = {"NT-02": 25}
ELSEWHERE = {"LITHO": (55, 70), "ETCH": (45, 40), "IMPLANT": (35, 50), "METRO": (15, 20)}  # minutes, and mean wait
# By route: its lots a day, and its steps.
ROUTES = {
    "LOGIC": (20, f"LITHO ETCH {CLEAN} PAD-OX NIT-THICK METRO LITHO IMPLANT {CLEAN} GATE-OX POLY METRO"),
    "POWER": (13, f"IMPLANT METRO {CLEAN} PAD-OX NIT-THICK LITHO ETCH METRO"),
    "SENSOR": (9, f"LITHO IMPLANT {CLEAN} GATE-OX POLY LITHO ETCH {CLEAN} NIT-SPACER METRO"),
}
QTLS = {CLEAN: 300, "GATE-OX": 480}  # after the recipe
COLUMNS = ["lot", "route", "step", "recipe", "tool", "tool_group", "track_in", "track_out", "wafers"]


@dataclass
class _Lot:
    name: str
    route: str
    ready: int
    done: int = 0

    @property
    def recipe(self) -> str:
        return [*ROUTES[self.route][1].split(), ""][self.done]


def generate_history(seed: int = 1) -> dict[str, pd.DataFrame]:
    """The tables `history` and `qtls`."""
    dice, names, rows = random.Random(seed), count(1001), []
    lots, free, end = list[_Lot](), defaultdict[str, int](int), (WARM_UP_DAYS + DAYS) * 1440

    def run(batch: list[_Lot], tool: str, group: str, start: int, minutes: float) -> None:
        free[tool] = start + round(minutes * dice.gauss(1, 0.015))
        for lot in batch:
            rows.append([lot.name, lot.route, 10 * (lot.done + 1), lot.recipe, tool, group, start, free[tool], 25])
            lot.done, lot.ready = lot.done + 1, free[tool] + TRANSPORT
            lot.ready += round(dice.expovariate(1 / ELSEWHERE[lot.recipe][1])) if lot.recipe in ELSEWHERE else 0

    for now in range(end):
        lots += [
            _Lot(f"H{next(names)}", route, now) for route, (rate, _) in ROUTES.items() if dice.random() < rate / 1440
        ]
        lots = [lot for lot in lots if lot.recipe]
        queues = defaultdict[str, list[_Lot]](list)
        for lot in sorted((lot for lot in lots if lot.ready <= now), key=lambda lot: lot.ready):
            queues[lot.recipe].append(lot)
        for recipe, queue in queues.items():
            if recipe in ELSEWHERE:
                for lot in queue:
                    tool = next(name for number in count(1) if free[name := f"{recipe}-{number:02}"] <= now)
                    run([lot], tool, recipe, now, ELSEWHERE[recipe][0])
                continue
            tools, minutes, fewest, most = OURS[recipe]
            idle = [tool for tool in tools if free[tool] <= now]
            if idle and len(queue) >= fewest:
                tool = dice.choice(idle)
                run(queue[:most], tool, GROUPS[tool[:2]], now, minutes + SLOWER.get(tool, 0))
    return {"history": _as_exported(pd.DataFrame(rows, columns=COLUMNS), end), "qtls": _qtls()}


def _as_exported(runs: pd.DataFrame, end: int) -> pd.DataFrame:
    """Return the runs that ended after the warm-up or still run, with their times as dates."""

    def written(minute: int) -> str:
        return "" if minute >= end else f"{START + timedelta(minutes=minute - WARM_UP_DAYS * 1440):%Y-%m-%d %H:%M}"

    runs = runs[runs["track_out"] >= WARM_UP_DAYS * 1440]
    return runs.assign(track_in=runs["track_in"].map(written), track_out=runs["track_out"].map(written))


def _qtls() -> pd.DataFrame:
    rows = []
    for route, (_, steps) in ROUTES.items():
        numbered = enumerate(steps.split(), 1)
        rows += [(route, 10 * number, 10 * number + 10, QTLS[recipe]) for number, recipe in numbered if recipe in QTLS]
    return pd.DataFrame(rows, columns=["route", "from_step", "to_step", "qtl"])
