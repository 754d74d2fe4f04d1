"""A schedule as batches, with what a tool's operator needs to know about each."""

import math
from dataclasses import dataclass

from scheduler.model.benches import find_benches
from scheduler.model.case import Case, Tool
from scheduler.model.check import is_running, tool_sequence, was_serviced
from scheduler.model.lot import FULL_LOT
from scheduler.model.schedule import Placement, Schedule


@dataclass(frozen=True)
class Batch:
    name: str
    tool: Tool
    recipe: str
    setup: float
    start: float
    end: float
    members: tuple[Placement, ...]
    wafers: int
    min_wafers: float
    max_wafers: float
    running: bool
    hot_lots: tuple[str, ...]
    is_rerun: bool = False  # some lots repeat a furnace step in it, which is no re-clean

    @property
    def lots(self) -> list[str]:
        return [placed.lot for placed in self.members]

    @property
    def is_pinned(self) -> bool:
        return any(placed.pinned for placed in self.members)

    @property
    def is_short(self) -> bool:
        return self.wafers < self.min_wafers and not self.running

    @property
    def fill(self) -> float:
        """How full the batch is, as a share of its limit on lots or on wafers, whichever is closer."""
        return max(len(self.members) / self.tool.capacity, self.wafers / self.max_wafers)

    @property
    def load(self) -> tuple[float, float, str]:
        """The batch's (amount, most, unit). The unit is "wafers" if they are limited, and otherwise "lots"."""
        if self.min_wafers or self.max_wafers < math.inf:
            return self.wafers, min(self.max_wafers, max(FULL_LOT * self.tool.capacity, self.wafers)), "wafers"
        return len(self.members), self.tool.capacity, "lots"


_last: tuple[Case, Schedule, list[Batch]] | None = None


def list_batches(case: Case, schedule: Schedule) -> list[Batch]:
    """Returns the batches tool by tool, in time order. The last answer is cached, as every figure and file asks."""
    global _last
    last = _last  # another thread may replace it
    if last is None or last[0] is not case or last[1] is not schedule:
        last = _last = case, schedule, _batches_of(case, schedule)
    return list(last[2])


def _batches_of(case: Case, schedule: Schedule) -> list[Batch]:
    found = []
    for tool in case.tools:
        possible, last_start = schedule.history.last_recipes(tool.name, tool.last_recipe), -math.inf
        for run, members in tool_sequence(case, schedule, tool):
            if was_serviced(tool, schedule, last_start, run.start):
                possible = {""}
            last_start = run.start
            if members:
                running = is_running(case, run)
                timing = 0.0 if running else case.longest_setup(possible, run.recipe), run.start, run.end
                wafers = sum(case.lot_named[placed.lot].wafers for placed in members)
                limits = case.rule(run.recipe, tool.name).min_wafers, case.max_wafers(run.recipe, tool.name)
                hot = tuple(placed.lot for placed in members if case.lot_named[placed.lot].is_hot)
                is_rerun = any(placed.reclean for placed in members) and tool.name not in find_benches(case)
                batch = Batch(
                    run.batch, tool, run.recipe, *timing, (*members,), wafers, *limits, running, hot, is_rerun
                )
                found.append(batch)
            possible = case.recipes_run(tool.name, run.recipe)
    return found
