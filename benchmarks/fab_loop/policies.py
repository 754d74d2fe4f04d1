"""Who decides what a furnace of the simulated fab loads next."""

import warnings
from collections import defaultdict
from contextlib import AbstractContextManager
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import pandas as pd

from benchmarks.fab_loop.export import Row, date, export, lot_name, tool_name
from benchmarks.fab_loop.simulated_fab import SimulatedFab, is_furnace
from benchmarks.live_command import LiveCommand
from scheduler import Settings, read_case, solve

HORIZON_HOURS, SEARCH_SECONDS = 8, 0.3
SMALLER_GROUP = "Diffusion_FE_122"
STEADY_MOVE_COST = 0.15  # that of `replan --few-changes`
NEAR = timedelta(minutes=30)


class Load(NamedTuple):
    start: datetime
    tool: str
    steps: frozenset[tuple[str, int]]


class Rule(AbstractContextManager["Rule"]):
    """Starts once a minimum batch waits: running clocks first, then the fullest batch, priority and age."""

    def __init__(self, fab: SimulatedFab, every: float) -> None:
        self.fab, self.every = fab, every

    def __exit__(self, *_: object) -> None:
        pass

    def review(self) -> None:
        pass

    def next_batch(self, machine: Any) -> list[Any] | None:
        def has_no_clock(lot: Any) -> bool:
            return lot.actual_step.order not in self.fab.clocks[lot]

        def rank(lots: list[Any]) -> tuple[float, ...]:
            first = lots[0]
            return has_no_clock(first), -len(lots) / first.actual_step.batch_max, -first.priority, first.free_since

        kinds = defaultdict(list)
        for lot in sorted(machine.waiting_lots, key=lambda lot: (has_no_clock(lot), -lot.priority, lot.free_since)):
            kinds[lot.actual_step.step_name].append(lot)
        enough = [lots for lots in kinds.values() if len(lots) >= lots[0].actual_step.batch_min]
        return min((lots[: lots[0].actual_step.batch_max] for lots in enough), key=rank, default=None)


class RuleWithoutAFurnace(Rule):
    """The last furnace of `SMALLER_GROUP` starts nothing."""

    def next_batch(self, machine: Any) -> list[Any] | None:
        is_gone = machine is self.fab.instance.family_machines[SMALLER_GROUP][-1]
        return None if is_gone else super().next_batch(machine)


class FreshSolves(Rule):
    """A furnace starts its next planned batch once those lots are there."""

    def __init__(self, fab: SimulatedFab, every: float) -> None:
        super().__init__(fab, every)
        self._queues: dict[str, list[Load]] = {}
        self._due = float(fab.begin)

    def review(self) -> None:
        instance = self.fab.instance
        if instance.current_time < self._due:
            return
        now, self._due = date(instance.current_time), instance.current_time + 60 * self.every
        loads = self.loads(export(self.fab), now)
        self._count_changes(loads, now)
        self._queues = defaultdict(list)
        for load in sorted(loads, key=lambda load: load.start):
            self._queues[load.tool].append(load)
        furnaces = filter(is_furnace, instance.machines)
        instance.usable_machines |= {
            each for each in furnaces if instance.free_machines[each.idx] and each.waiting_lots
        }

    def next_batch(self, machine: Any) -> list[Any] | None:
        there = {(lot_name(lot), lot.actual_step.order): lot for lot in machine.waiting_lots}
        queue = self._queues.get(tool_name(machine))
        return (
            [there[step] for step in sorted(queue.pop(0).steps)] if queue and queue[0].steps <= there.keys() else None
        )

    def loads(self, tables: dict[str, list[Row]], now: datetime) -> list[Load]:
        with warnings.catch_warnings(action="ignore"):
            case = read_case({name: pd.DataFrame(rows) for name, rows in tables.items()}, horizon=HORIZON_HOURS)
        plan = solve(case, Settings(set_aside=True, when_late="run", time_limit=SEARCH_SECONDS, workers=1)).schedule
        return [
            Load(now + timedelta(minutes=batch[0].start), tool, frozenset((each.lot, each.step) for each in batch))
            for tool, batches in plan.batches.items()
            for batch in batches
            if not batch[0].running
        ]

    def _count_changes(self, loads: list[Load], now: datetime) -> None:
        """A load that was due in the next half hour has changed unless its lots still go into its tool together."""
        for old in (load for queue in self._queues.values() for load in queue if load.start <= now + NEAR):
            is_kept = any(new.tool == old.tool and new.steps >= old.steps for new in loads)
            self.fab.count.update(due_loads=1, changed_loads=not is_kept)


class Live(FreshSolves):
    """The same, through the `live` command and its `dispatch.csv`."""

    prelude = ""

    def __init__(self, fab: SimulatedFab, every: float) -> None:
        super().__init__(fab, every)
        search = f"--horizon {HORIZON_HOURS} --time-limit {SEARCH_SECONDS}"
        self._command = LiveCommand(f"--set-aside --when-late run --variation 3 {search}", self.prelude)

    def __exit__(self, *_: object) -> None:
        self._command.close()

    def loads(self, tables: dict[str, list[Row]], now: datetime) -> list[Load]:
        self.fab.count["refusals"] += not self._command.accepts(tables, now)
        batches = defaultdict(set)
        for row in self._command.table("dispatch"):
            batches[row["start_time"], row["tool"]].add((row["lot"], int(row["step"])))
        return [Load(datetime.fromisoformat(start), tool, frozenset(own)) for (start, tool), own in batches.items()]


class SteadyLive(Live):
    """With a higher price on moving a step than the command has, to show what steadiness costs."""

    prelude = f"import scheduler.planning.steady as steady; steady.MOVE_COST = {STEADY_MOVE_COST}"


POLICIES: dict[str, type[Rule]] = {
    "rule": Rule,
    "rule-without-a-furnace": RuleWithoutAFurnace,
    "solve": FreshSolves,
    "live": Live,
    "steady-live": SteadyLive,
}
