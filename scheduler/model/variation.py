"""Replays a plan many times with durations that vary. Every figure on the chance of a miss comes from here.

The replay keeps every batch, tool and order. A batch starts at its planned time, or as soon after it as it can.
"""

import numpy as np

from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case
from scheduler.model.schedule import PlacedMaintenance, Schedule
from scheduler.model.tool_state import ToolState

Times = dict[tuple[str, int], np.ndarray]  # by lot and step, one for each replay


def duration_factors(random: np.random.Generator, spread: float, count: int) -> np.ndarray:
    """Draws `count` log-normal factors with a mean of 1 and a standard deviation of `spread`."""
    sigma = np.sqrt(np.log1p(spread**2))
    return random.lognormal(-(sigma**2) / 2, sigma, count)


def replayed(case: Case, schedule: Schedule, spread: float, replays: int) -> tuple[Times, Times]:
    """Returns the start times and the end times of every step in each replay. `spread` is a share of a duration."""
    random, now = np.random.default_rng(0), max(schedule.now or 0.0, case.now)
    starts, ends, lot_ready = Times(), Times(), dict[str, np.ndarray]()
    # Only delays count here: the plan's own times already allow for all that came before it.
    tools = {tool.name: ToolState(case, tool, -np.inf, -np.inf, (), 0, 0, later=np.maximum) for tool in case.tools}
    work: list[Batch | PlacedMaintenance] = [*list_batches(case, schedule), *schedule.maintenance]
    for batch in sorted(work, key=lambda each: each.start):
        start, planned = np.full(replays, batch.start), batch.end - batch.start
        if isinstance(batch, PlacedMaintenance):  # it waits for a late batch
            state = tools[batch.tool]
            state.opens = state.empty = np.maximum(start, state.empty) + planned
            continue
        state = tools[batch.tool.name]
        state.first_setups, state.wear, state.level = ((batch.recipe, batch.setup),), 0, 0  # as the plan has it
        if batch.start >= now and not batch.running:
            ready = np.maximum.reduce([start, *(lot_ready[lot] for lot in batch.lots if lot in lot_ready)])
            start = state.earliest(batch.recipe, planned, ready)
        end = start + planned
        if batch.end > now:
            end = np.maximum(start + planned * duration_factors(random, spread, replays), now)
        end = np.maximum(end, state.empty)
        state.run(batch.recipe, start, end)
        for placed in batch.members:
            starts[placed.lot, placed.step], ends[placed.lot, placed.step] = start, end
            lot_ready[placed.lot] = end + case.step(placed.lot, placed.step).transfer
    return starts, ends
