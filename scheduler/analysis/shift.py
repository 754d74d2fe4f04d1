"""What the floor needs to know at a moment: what each tool runs, what to load next, and which clocks run out first."""

from dataclasses import dataclass

from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case, Downtime, Tool
from scheduler.model.kpis import QueueTime, queue_times
from scheduler.model.maintenance import stops
from scheduler.model.schedule import Placement, Schedule

SHIFT_MINUTES = 8 * 60


@dataclass(frozen=True)
class ToolTurn:
    tool: Tool
    running: list[Batch]
    stop: Downtime | None  # the present one, or the next before its next batch
    coming: list[Batch]  # the next one, and any more in this shift


def tool_turns(case: Case, schedule: Schedule, now: float) -> list[ToolTurn]:
    batches, turns = list_batches(case, schedule), []
    for tool in case.tools:
        own = [batch for batch in batches if batch.tool is tool]
        later = [batch for batch in own if batch.start >= now and not batch.running]
        until = later[0].start if later else now + SHIFT_MINUTES
        stop = next((stop for stop in stops(tool, schedule) if stop.end > now and stop.start < until), None)
        running = [batch for batch in own if (batch.start < now or batch.running) and batch.end > now]
        turns.append(ToolTurn(tool, running, stop, later[:1] + [b for b in later[1:] if b.start < now + SHIFT_MINUTES]))
    return turns


def clocks(case: Case, schedule: Schedule, now: float) -> list[tuple[QueueTime, Placement]]:
    """The QTLs that run now or begin in this shift, the first to run out first, each with the step that ends it."""
    found = [(queue, schedule.of_step[queue.lot, queue.to_step]) for queue in queue_times(case, schedule)]
    ahead = [(queue, placed) for queue, placed in found if placed.start >= now and queue.opens < now + SHIFT_MINUTES]
    return sorted(ahead, key=lambda pair: pair[0].opens + pair[0].limit)
