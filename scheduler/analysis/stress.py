"""Replays a plan many times with durations that vary, to see which lots are likely to miss a QTL.

The replay keeps every batch, tool and order. A batch starts at its planned time, or as soon after it as it can.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case
from scheduler.model.kpis import queue_times
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Schedule
from scheduler.planning.simulating.chance import duration_factors

CHANCE = "Chance of a miss"


@dataclass(frozen=True)
class Stress:
    lots: pd.DataFrame  # each lot that has a QTL, the likeliest to miss one first
    chance_of_any: float
    mean_misses: float


def stress_test(case: Case, schedule: Schedule, spread: float, replays: int = 1000) -> Stress:
    """Each duration is log-normal, with its planned value as the mean and `spread` of that as the deviation."""
    starts, ends = _replay(case, schedule, spread, replays)
    missed: dict[str, np.ndarray] = {}
    margins: dict[str, float] = {}
    for queue in queue_times(case, schedule):
        opens = queue.opens if queue.from_step is None else ends[queue.lot, queue.from_step]
        missed[queue.lot] = missed.get(queue.lot, False) | (
            starts[queue.lot, queue.to_step] - opens > queue.limit + TOLERANCE
        )
        margins[queue.lot] = min(margins.get(queue.lot, np.inf), queue.margin)
    rows = [(lot, misses.mean(), margins[lot]) for lot, misses in missed.items()]
    lots = pd.DataFrame(rows, columns=["Lot", CHANCE, "Thinnest margin (min)"])
    counts = sum(missed.values(), np.zeros(replays))
    return Stress(
        lots.sort_values(CHANCE, ascending=False, kind="stable", ignore_index=True), (counts > 0).mean(), counts.mean()
    )


def chance_text(chance: float) -> str:
    return "< 1%" if chance < 0.01 else "> 99%" if chance > 0.99 else f"{chance:.0%}"


Times = dict[tuple[str, int], np.ndarray]


def _replay(case: Case, schedule: Schedule, spread: float, replays: int) -> tuple[Times, Times]:
    random, now = np.random.default_rng(0), max(schedule.now or 0.0, case.now)
    starts: Times = {}
    ends: Times = {}
    opens: dict[str, np.ndarray] = {}
    empty: dict[str, np.ndarray] = {}
    lot_ready: dict[str, np.ndarray] = {}
    work: list[Batch | PlacedMaintenance] = [*list_batches(case, schedule), *schedule.maintenance]
    for batch in sorted(work, key=lambda each: each.start):
        start, planned = np.full(replays, batch.start), batch.end - batch.start
        if isinstance(batch, PlacedMaintenance):  # it waits for a late batch
            opens[batch.tool] = empty[batch.tool] = np.maximum(start, empty.get(batch.tool, -np.inf)) + planned
            continue
        tool = batch.tool.name
        if batch.start >= now and not batch.running:
            start = np.maximum(start, (empty if batch.setup else opens).get(tool, -np.inf) + batch.setup)
            for lot in batch.lots:
                start = np.maximum(start, lot_ready.get(lot, -np.inf))
            for down in sorted(batch.tool.downtime, key=lambda down: down.start):
                clashes = (start - batch.setup < down.end - TOLERANCE) & (start + planned > down.start + TOLERANCE)
                start = np.where(clashes, down.end + batch.setup, start)
        end = (
            np.maximum(start + planned * duration_factors(random, spread, replays), now)
            if batch.end > now
            else start + planned
        )
        interval = case.rule(batch.recipe, tool).interval
        end = empty[tool] = np.maximum(end, empty.get(tool, -np.inf)) if interval else end
        opens[tool] = np.minimum(start + interval, end) if interval else end
        for placed in batch.members:
            starts[placed.lot, placed.step], ends[placed.lot, placed.step] = start, end
            lot_ready[placed.lot] = end + case.step(placed.lot, placed.step).transfer
    return starts, ends
