"""Where a lot's time goes, and why a batch starts when it does."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case, Lot
from scheduler.model.kpis import queue_times
from scheduler.model.schedule import TOLERANCE, Placement, Schedule
from scheduler.model.wording import duration_text, moment_text

PROCESSING, TRANSFER, TOOL = "Processing", "Transfer", "Waiting for a tool"
MATES, SETUP, HELD = "Waiting for batch mates", "Setup or downtime", "Held back for a QTL"
PARTS = PROCESSING, TRANSFER, TOOL, MATES, SETUP, HELD


@dataclass(frozen=True)
class Stretch:
    part: str
    step: int
    start: float
    end: float


class Explainer:
    """`now` is the time of a replan, before which nothing new could start."""

    def __init__(self, case: Case, schedule: Schedule, now: float | None = None) -> None:
        self.case, self.schedule, self.now = case, schedule, now
        self.batches = list_batches(case, schedule)
        self._batch_of = {placed: batch for batch in self.batches for placed in batch.members}
        self._on_tool: dict[str, list[Batch]] = {}
        for batch in self.batches:
            self._on_tool.setdefault(batch.tool.name, []).append(batch)
        self._queues = {(queue.lot, queue.from_step): queue for queue in queue_times(case, schedule)}

    def parts(self, lot: Lot) -> dict[str, float]:
        """Minutes in each part. They add up to the lot's cycle time."""
        minutes = dict.fromkeys(PARTS, 0.0)
        for stretch in self.timeline(lot):
            minutes[stretch.part] += stretch.end - stretch.start
        return minutes

    def timeline(self, lot: Lot) -> list[Stretch]:
        """From arrival to completion without gaps, with neighbours of one part joined."""
        joined: list[Stretch] = []
        for stretch in self._stretches(lot):
            if joined and (joined[-1].part, joined[-1].step) == (stretch.part, stretch.step):
                joined[-1] = Stretch(stretch.part, stretch.step, joined[-1].start, stretch.end)
            elif stretch.end > stretch.start:
                joined.append(stretch)
        return joined

    def batch_of(self, lot: str, step: int) -> Batch:
        return self._batch_of[self.schedule.of_step[lot, step]]

    def why(self, batch: Batch) -> str:
        opening = (
            f"Batch {batch.name} ({batch.recipe}) starts on {batch.tool.name} at {moment_text(self.case, batch.start)}"
        )
        reasons = (reason for time, reason in self._earliest_times(batch) if abs(time - batch.start) <= TOLERANCE)
        if reason := next(reasons, None):
            return f"{opening}, as soon as {reason}."
        queues = [queue for placed in batch.members if (queue := self._queues.get((placed.lot, placed.step)))]
        if not queues:
            kept = "because it keeps its time from the earlier plan"
            return f"{opening}, {'although it could start sooner' if self.now is None else kept}."
        tightest = min(queues, key=lambda queue: queue.margin)
        return (
            f"{opening} because it is held back for a QTL: lot {tightest.lot} cannot start step {tightest.to_step} "
            f"until {moment_text(self.case, tightest.opens + tightest.wait)}, and may wait "
            f"{duration_text(tightest.limit)} at most. This start leaves it {duration_text(tightest.margin)} to spare."
        )

    def _earliest_times(self, batch: Batch) -> Iterator[tuple[float, str]]:
        setup = f" and a setup of {duration_text(batch.setup)} is done" if batch.setup else ""
        if before := self._before(batch):
            yield before.end + batch.setup, f"batch {before.name} has left the tool{setup}"
        yield max(batch.tool.available_at, 0) + batch.setup, f"the tool is free{setup}"
        for down in batch.tool.downtime:
            yield down.end + batch.setup, f"its downtime{f' ({down.reason})' * bool(down.reason)} is over{setup}"
        for placed in batch.members:
            ready, previous = self._ready(placed)
            yield (
                ready,
                f"lot {placed.lot} "
                + (f"has come from step {previous.step} on {previous.tool}" if previous else "arrives"),
            )
        if self.now is not None:
            yield from (
                (self.now + delay, f"the new plan takes effect{setup if delay else ''}") for delay in (0, batch.setup)
            )

    def _before(self, batch: Batch) -> Batch | None:
        row = self._on_tool[batch.tool.name]
        index = bisect_right(row, batch.start, key=lambda other: other.start) - 2
        return row[index] if index >= 0 else None

    def _ready(self, placed: Placement) -> tuple[float, Placement | None]:
        lot = self.case.lot_named[placed.lot]
        earlier = [step for step in lot.steps if step.number < placed.step]
        previous = self.schedule.of_step[lot.name, earlier[-1].number] if earlier else None
        return previous.end + earlier[-1].transfer if previous else lot.arrival, previous

    def _stretches(self, lot: Lot) -> Iterator[Stretch]:
        clock, transfer = lot.arrival, 0.0
        for step in lot.steps:
            placed = self.schedule.of_step[lot.name, step.number]
            ready = min(clock + transfer, placed.start)
            yield Stretch(TRANSFER, step.number, clock, ready)
            yield from self._wait(placed, ready)
            yield Stretch(PROCESSING, step.number, placed.start, placed.end)
            clock, transfer = placed.end, step.transfer

    def _wait(self, placed: Placement, ready: float) -> Iterator[Stretch]:
        """Cuts a wait wherever its reason can change, and gives each piece the first reason that applies."""
        batch, queue = self._batch_of[placed], self._queues.get((placed.lot, placed.step))
        tool, row, before = batch.tool, self._on_tool[batch.tool.name], self._before(batch)
        others = row[
            max(bisect_right(row, ready, key=lambda b: b.start) - 1, 0) : bisect_right(
                row, batch.start, key=lambda b: b.start
            )
        ]
        # The tool also stands idle before a downtime that the batch would run into.
        blocked = [(down.start - (batch.end - batch.start), down.end) for down in tool.downtime]
        has_qtl = any((member.lot, member.step) in self._queues for member in batch.members)
        reasons = [
            (HELD, ready, placed.start - queue.margin if queue else ready),  # starting then would break its own QTL
            *((SETUP, down.start, down.end) for down in tool.downtime),
            *((SETUP, other.start - other.setup, other.start) for other in others),
            (TOOL, ready, before.end if before else max(tool.available_at, 0)),
            *((SETUP, start, end) for start, end in blocked),
            (MATES, ready, max(self._ready(member)[0] for member in batch.members)),
            (HELD if has_qtl else TOOL, ready, placed.start),
        ]
        cuts = sorted(
            {ready, placed.start, *(time for _, *span in reasons for time in span if ready < time < placed.start)}
        )
        for start, end in pairwise(cuts):
            yield Stretch(
                next(part for part, opens, closes in reasons if opens <= start < closes), placed.step, start, end
            )
