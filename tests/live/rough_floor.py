"""A small floor where much goes wrong. It follows the dispatch list, and judges each one without the product's code.

Operators are late or take another tool, batches and repairs overrun, lots are held, split, scrapped, sent back or
tracked in by mistake, and `live` is started again. Every report is true, with times on this machine's wall clock.
"""

import random
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime

ROUTES = {
    "A": [(10, "CLEAN", 120), (20, "OX", "")],
    "B": [(10, "CLEAN", 90), (20, "NIT", 240), (30, "POLY", "")],
    "C": [(10, "HF", 60), (20, "OX", ""), (30, "CLEAN", 150), (40, "NIT", "")],
}
CAPACITY = {"W1": 2, "W2": 2, "F1": 4, "F2": 4, "F3": 3}
MINUTES = {
    "CLEAN": {"W1": 30, "W2": 35},
    "HF": {"W1": 20, "W2": 20},
    "OX": {"F1": 180, "F2": 200},
    "NIT": {"F2": 150, "F3": 150},
    "POLY": {"F3": 120, "F1": 130},
}
REPORT_EVERY = 10


@dataclass
class Lot:
    route: str
    since: int
    at: int = 0
    tool: str = ""
    held_until: int = 0

    @property
    def step(self):
        return ROUTES[self.route][self.at]

    @property
    def deadline(self):
        limit = self.at and ROUTES[self.route][self.at - 1][2]
        return self.since + limit if limit and not self.tool else None


class RoughFloor:
    """Times are minutes from `begin`. `live` is as `LiveCommand`."""

    def __init__(self, live, seed, begin):
        self.live, self.dice, self.zero, self.now = live, random.Random(seed), begin.timestamp(), 0
        self.lots = {f"L{number}": Lot(self.dice.choice("AABC"), 0) for number in range(6)}
        self.busy_until, self.repairs, self.cancels, self.loads, self.loaded = {}, {}, {}, [], 0

    def play(self, hours):
        while self.now < 60 * hours:
            self._finish_work()
            self._disturb()
            if self.now % REPORT_EVERY == 0:
                self._report()
            for load in list(self.loads):
                self._try_to_load(load)
            self.now += 1

    def tables(self):
        routes = [(name, *step) for name, route in ROUTES.items() for step in route]
        recipes = [(recipe, *option) for recipe, options in MINUTES.items() for option in options.items()]
        return {
            "routes": [dict(zip(("route", "step", "recipe", "qtl"), row, strict=True)) for row in routes],
            "recipes": [dict(zip(("recipe", "tool", "duration"), row, strict=True)) for row in recipes],
            "tools": [self._tool_row(tool) for tool in CAPACITY],
            "lots": [self._lot_row(name, lot) for name, lot in self.lots.items()],
        }

    def _tool_row(self, tool):
        row = {"tool": tool, "tool_group": "WET" if tool[0] == "W" else "FURNACE", "capacity": CAPACITY[tool]}
        if tool in self.repairs:
            return row | {"state": "down", "available_at": str(self._clock(self.repairs[tool][0]))}
        return row | {"state": "up", "available_at": ""}

    def _lot_row(self, name, lot):
        state = "hold" if self._is_held(lot) else "running" if lot.tool else "waiting"
        times = {"since": str(self._clock(lot.since)), "as_of": str(self._clock(self.now))}
        return {"lot": name, "route": lot.route, "step": lot.step[0], "state": state, "tool": lot.tool} | times

    def _clock(self, minute):
        return datetime.fromtimestamp(self.zero + 60 * minute)

    def _is_held(self, lot):
        return lot.held_until > self.now

    def _is_idle(self, tool):
        return tool not in self.repairs and tool not in self.busy_until

    def _finish_work(self):
        self.repairs = {tool: times for tool, times in self.repairs.items() if times[1] > self.now}
        for tool in [tool for tool, end in self.busy_until.items() if end <= self.now]:
            del self.busy_until[tool]
            undone = self.cancels.pop(tool, {})
            for name, lot in [(name, lot) for name, lot in self.lots.items() if lot.tool == tool]:
                lot.tool, lot.at, lot.since = "", lot.at + (name not in undone), undone.get(name, self.now)
                if lot.at == len(ROUTES[lot.route]):
                    del self.lots[name]

    def _once_in(self, hours):
        return self.dice.random() < 1 / (60 * hours)

    def _disturb(self):
        dice, waiting = self.dice, [name for name, lot in self.lots.items() if not lot.tool]
        if self._once_in(1) or not self.lots:
            self.lots[f"N{self.now}"] = Lot(dice.choice("AABC"), self.now)
        if self._once_in(3) and (idle := list(filter(self._is_idle, CAPACITY))):
            self.repairs[dice.choice(idle)] = self.now + dice.randint(20, 90), self.now + dice.randint(30, 240)
        if self._once_in(1.5):
            self.lots[dice.choice(list(self.lots))].held_until = self.now + dice.randint(20, 200)
        if self._once_in(2) and len(waiting) > 1:
            name, event = dice.choice(waiting), dice.choice(["split", "scrap", "rework"])
            if event == "split":
                self.lots[f"{name}.{self.now}"] = replace(self.lots[name])
            elif event == "scrap":
                del self.lots[name]
            else:
                self.lots[name].at, self.lots[name].since = 0, self.now
        if self._once_in(4):
            self.live.kill()

    def _report(self):
        assert self.live.accepts(self.tables(), self._clock(self.now))
        batches = defaultdict(list)
        for row in self.live.table("dispatch"):
            start = (datetime.fromisoformat(row["start_time"]).timestamp() - self.zero) / 60
            batches[start, row["tool"], row["recipe"]].append((row["lot"], int(row["step"])))
        lateness = 0, 0, 0, 2, 7, 25
        self.loads = [(*key, steps, self.dice.choice(lateness)) for key, steps in sorted(batches.items())]
        self._judge_tools()
        self._judge_lots()

    def _judge_tools(self):
        for start, tool, _, steps, _ in self.loads:
            assert tool not in self.repairs or start > self.now, f"{tool} is down"
            for lot in (lot for lot in self.lots.values() if lot.tool == tool):
                due = lot.since + MINUTES[lot.step[1]][tool]
                assert start >= due - 0.1 and (due >= self.now or start > self.now), f"{tool} is occupied"
            for name, step in steps:
                lot = self.lots[name]
                assert not self._is_held(lot), f"{name} is held"
                assert tool[0] == "W" or step >= lot.step[0] + bool(lot.tool), f"{name} is baked twice"

    def _judge_lots(self):
        first_load, first_on = {}, {}
        for start, tool, _, steps, _ in self.loads:
            first_on.setdefault(tool, start)
            first_load = {name: (step, start) for name, step in steps} | first_load
        left_out = {row["lot"] for row in self.live.table("left_out")}
        for name, lot in self.lots.items():
            if lot.tool or self._is_held(lot):
                continue
            assert name in first_load or name in left_out, f"{name} is neither listed nor named"
            options = MINUTES[lot.step[1]].items()
            has_room = any(self._is_idle(tool) and first_on.get(tool, 1e9) >= self.now + time for tool, time in options)
            if has_room and lot.deadline and lot.deadline > self.now and not lot.step[2]:
                step, start = first_load.get(name, (None, 0))
                assert step == lot.step[0] and start <= lot.deadline + 0.1, f"{name} loses its QTL beside an idle tool"

    def _is_there(self, name, step, tool):
        lot = self.lots.get(name)
        if lot is None or lot.tool or self._is_held(lot):
            return False
        is_reclean = tool[0] == "W" and step < lot.step[0] and lot.since < self.now - REPORT_EVERY
        return step == lot.step[0] or is_reclean

    def _try_to_load(self, load):
        start, tool, recipe, steps, lateness = load
        if start + lateness > self.now or not self._is_idle(tool) or not all(self._is_there(*s, tool) for s in steps):
            return
        dice = self.dice
        if dice.random() < 0.12:
            tool = dice.choice(
                [each for each in MINUTES[recipe] if self._is_idle(each) and CAPACITY[each] >= len(steps)]
            )
        minutes = round(
            MINUTES[recipe][tool] * (dice.uniform(1.2, 1.8) if dice.random() < 0.1 else dice.gauss(1, 0.02))
        )
        if tool[0] == "F" and dice.random() < 0.15:
            minutes, self.cancels[tool] = 15, {name: self.lots[name].since for name, _ in steps}
        for name, step in steps:
            lot = self.lots[name]
            lot.at, lot.tool, lot.since = [each[0] for each in ROUTES[lot.route]].index(step), tool, self.now
        self.busy_until[tool] = self.now + minutes
        self.loads.remove(load)
        self.loaded += 1
