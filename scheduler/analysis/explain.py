"""Where a lot's time goes, and why a batch starts when it does."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from scheduler.engine.first_plan.buffers import COMFORTABLE_MINUTES, Margins
from scheduler.model.batches import Batch, list_batches
from scheduler.model.case import Case
from scheduler.model.kpis import QueueTime, tightest_after, tightest_into
from scheduler.model.lot import Lot
from scheduler.model.maintenance import services_on, stops
from scheduler.model.schedule import TOLERANCE, PlacedMaintenance, Placement, Schedule
from scheduler.model.settings import Settings
from scheduler.model.tool_state import ToolState
from scheduler.model.wording import duration_text, moment_text

PROCESSING, TRANSFER, TOOL = "Processing", "Transfer", "Waiting for a tool"
MATES, SETUP, HELD = "Waiting for batch mates", "Setup or downtime", "Waiting for a later tool"
ON_HOLD, SERVICE, NO_STARTS = "On hold", "Waiting for a service", "Shift change"
PARTS = PROCESSING, TRANSFER, TOOL, MATES, SETUP, SERVICE, NO_STARTS, HELD, ON_HOLD


@dataclass(frozen=True)
class Stretch:
    part: str
    step: int
    start: float
    end: float
    awaited: str = ""  # the tool that the lot is waiting for, if any


class Explainer:
    """Explains the starts and waits in a schedule. `settings` gives the margins that the plan was meant to keep."""

    def __init__(self, case: Case, schedule: Schedule, settings: Settings | None = None) -> None:
        self.case, self.schedule, self.now = case, schedule, schedule.now or case.now or None
        self._margins = Margins(case, settings or Settings())
        self.batches = list_batches(case, schedule)
        self._batch_of = {placed: batch for batch in self.batches for placed in batch.members}
        self._on_tool: dict[str, list[Batch]] = {}
        for batch in self.batches:
            self._on_tool.setdefault(batch.tool.name, []).append(batch)
        self._queues, self._ended = tightest_after(case, schedule), tightest_into(case, schedule)
        self._is_loose: dict[str, bool] = {}  # by batch: a cache of `_could_start_sooner`

    def parts(self, lot: Lot) -> dict[str, float]:
        """Returns the lot's minutes in each of `PARTS`. They add up to its cycle time."""
        minutes = dict.fromkeys(PARTS, 0.0)
        for stretch in self.timeline(lot):
            minutes[stretch.part] += stretch.end - stretch.start
        return minutes

    def timeline(self, lot: Lot) -> list[Stretch]:
        """Returns the lot's time from arrival to completion, without gaps.

        Adjacent stretches of one kind are joined.
        """
        joined: list[Stretch] = []
        for stretch in self._stretches(lot):
            if joined and replace(joined[-1], start=stretch.start, end=stretch.end) == stretch:
                joined[-1] = replace(stretch, start=joined[-1].start)
            elif stretch.end > stretch.start:
                joined.append(stretch)
        return joined

    def longest_wait(self, lot: Lot) -> str:
        """A sentence on the tool that the lot waits for longest. Empty if it waits for none."""
        minutes: dict[str, Counter[str]] = {}  # by tool and part
        for stretch in self.timeline(lot):
            if stretch.awaited:
                minutes.setdefault(stretch.awaited, Counter())[stretch.part] += round(stretch.end - stretch.start)
        if not any(parts.total() for parts in minutes.values()):
            return ""
        tool, parts = max(minutes.items(), key=lambda pair: pair[1].total())
        how = {
            TOOL: "until the tool is free",
            MATES: "for lots to fill the batch",
            SETUP: "for a setup or downtime",
            SERVICE: "for its service",
            NO_STARTS: "for a shift change, or another time at which nothing starts",
            HELD: "before an earlier step, where no QTL clock runs yet",
        }
        mostly = how[parts.most_common(1)[0][0]]
        longest = f"It waits longest for {tool}: {duration_text(parts.total())}, mostly {mostly}."
        return " ".join([*self._held_mates(lot), longest])

    def _held_mates(self, lot: Lot) -> Iterator[str]:
        """Yields a sentence for each batch of the lot that would be a short run without a lot that is on hold."""
        for batch in (self.batch_of(lot.name, step.number) for step in lot.steps):
            for mate in (self.case.lot_named[name] for name in batch.lots if name != lot.name):
                if (
                    _needs_for_its_minimum(batch, mate)
                    and mate.hold
                    and (self.now or 0.0) < mate.hold[1] <= batch.start
                ):
                    held = f"that lot is on hold until {moment_text(self.case, mate.hold[1])}"
                    yield f"Its {batch.recipe} batch needs {mate.name} to reach its minimum, and {held}."

    def batch_of(self, lot: str, step: int) -> Batch:
        return self._batch_of[self.schedule.of_step[lot, step]]

    def margin_into(self, lot: str, step: int) -> float | None:
        """Returns the thinnest margin, in minutes, of the QTLs that the step ends, or None if it ends none."""
        return self._ended[lot, step].margin if (lot, step) in self._ended else None

    def why(self, batch: Batch) -> str:
        opening = (
            f"Batch {batch.name} ({batch.recipe}) starts on {batch.tool.name} at {moment_text(self.case, batch.start)}"
        )
        if batch.running:
            return f"{opening.replace(' starts on ', ' started on ', 1)}, and is running."
        if batch.is_pinned:
            return f"{opening}, because it is pinned there."
        times = self._earliest_times(batch, sorted(batch.members, key=self._could_come_sooner))
        reasons = (reason for time, reason in times if abs(time - batch.start) <= TOLERANCE)
        if reason := next(reasons, None):
            return f"{opening}, as soon as {reason}."
        if self.now is not None and batch.start < self.now:
            return f"{opening}, as the earlier plan had it."
        if not (tightest := self._tightest_after(batch)):
            kept = "because it keeps its time from the earlier plan"
            return f"{opening}, {'although it could start sooner' if self.now is None else kept}."
        earliest = max((time for time, _ in self._earliest_times(batch) if time <= batch.start), default=0.0)
        if self._spare(tightest) + COMFORTABLE_MINUTES >= batch.start - earliest:
            ahead = self.schedule.of_step[tightest.lot, tightest.to_step]
            return (
                f"{opening}. Starting sooner would gain nothing: lot {tightest.lot} has to wait for its batch on "
                f"{ahead.tool}, at {moment_text(self.case, ahead.start)}."
            )
        awaited = self._awaited(tightest)
        return (
            f"{opening} because lot {tightest.lot} waits for {awaited.tool}, which takes it at "
            f"{moment_text(self.case, awaited.start)}. After this step it may wait {duration_text(tightest.limit)} at "
            f"most, so it waits before. This start leaves it {duration_text(tightest.margin)} to spare."
        )

    def _awaited(self, queue: QueueTime) -> Placement:
        """Returns the step that ends the QTL. If that is itself held back for a later QTL, follows that QTL instead."""
        placed = self.schedule.of_step[queue.lot, queue.to_step]
        following = self._queues.get((queue.lot, queue.to_step))
        return self._awaited(following) if following and self._could_start_sooner(self._batch_of[placed]) else placed

    def _could_start_sooner(self, batch: Batch) -> bool:
        if batch.name not in self._is_loose:
            is_fixed = batch.running or batch.is_pinned or batch.start < (self.now or 0.0)
            times = () if is_fixed else self._earliest_times(batch)
            self._is_loose[batch.name] = not is_fixed and all(abs(time - batch.start) > TOLERANCE for time, _ in times)
        return self._is_loose[batch.name]

    def _tightest_after(self, batch: Batch) -> QueueTime | None:
        queues = (self._queues.get((placed.lot, placed.step)) for placed in batch.members)
        return min(filter(None, queues), key=self._spare, default=None)

    def _is_put_off_with(self, batch: Batch, feeder: Batch) -> bool:
        """Whether the feeder is only timed to meet the batch, which itself waits for a later step."""
        queue = self._tightest_after(feeder)
        meets_it = queue is not None and self.batch_of(queue.lot, queue.to_step) is batch
        return meets_it and self._tightest_after(batch) is not None and self._could_start_sooner(feeder)

    def _spare(self, queue: QueueTime) -> float:
        """Returns how many minutes sooner the step that opens the QTL could start, and keep the planned margin."""
        lot = self.case.lot_named[queue.lot]
        return queue.margin - COMFORTABLE_MINUTES - self._margins.between(lot, queue.from_step or 0, queue.to_step)

    def _tool_free(self, batch: Batch) -> tuple[float, str]:
        """Returns when the tool is free for the batch, before any setup, and a clause that says why."""
        tool = batch.tool
        times = [(max(tool.available_at, 0), "the tool is repaired" if tool.in_repair else "the tool is free")]
        others = [placed for placed in self.schedule.others_on(tool.name) if placed.start < batch.start]
        if before := self._before(batch):
            others.append(replace(before.members[0], recipe=before.recipe))
        for placed in others:
            state = ToolState(self.case, tool, 0.0, 0.0, (), 0.0, 0.0)
            state.run(placed.recipe, placed.start, placed.end)
            overlapping = state.free_without_changeover(batch.end - batch.start)
            if batch.setup or overlapping == placed.end:
                times.append((placed.end, "the batch before it has left the tool"))
            else:
                times.append((overlapping, "the bench has room behind the batch before it"))
        return max(reversed(times), key=lambda pair: pair[0])

    def _earliest_times(self, batch: Batch, members: Sequence[Placement] = ()) -> Iterator[tuple[float, str]]:
        setup = f" and a setup of {duration_text(batch.setup)} is done" if batch.setup else ""
        free, reason = self._tool_free(batch)
        yield free + batch.setup, reason + setup
        for service in services_on(batch.tool, self.schedule):
            yield service.end, f"the tool's service is over{self._service_reason(batch, service)}"
        for period in batch.tool.no_starts:
            yield period.end, f"batches may start again after {period.reason or 'the shift change'}"
        for down in stops(batch.tool, self.schedule):
            reason = f" ({down.reason})" if down.reason not in ("", "Down") else ""
            yield down.end + batch.setup, f"its downtime{reason} is over{setup}"
        for placed in members or batch.members:
            ready, previous = self._ready(placed)
            lot = self.case.lot_named[placed.lot]
            if previous:
                event = f"has come from step {previous.step} on {previous.tool}"
            elif ready > lot.arrival:
                event = "has come from its previous step"
            else:
                event = "arrives"
            if _needs_for_its_minimum(batch, lot):
                event += f", which brings it to its minimum of {batch.min_wafers:g} wafers"
            if not (previous and self._is_put_off_with(batch, self._batch_of[previous])):
                yield ready, f"lot {placed.lot} {event}"
            if lot.hold:
                yield lot.hold[1], f"the hold on lot {lot.name} ends"
        if self.now is not None:
            yield from (
                (self.now + delay, f"the new plan takes effect{setup if delay else ''}") for delay in (0, batch.setup)
            )

    def _could_come_sooner(self, placed: Placement) -> bool:
        """Whether the step before is only timed to meet this one. Another lot is then more likely the reason."""
        previous = self._ready(placed)[1]
        return previous is not None and self._could_start_sooner(self._batch_of[previous])

    def _service_reason(self, batch: Batch, service: PlacedMaintenance) -> str:
        if abs(service.end - batch.start) > TOLERANCE:
            return ""
        state = ToolState.after_all(self.case, batch.tool, self.schedule, service.start)
        if state.level > self.case.rule(batch.recipe, batch.tool.name).level:
            return f", which it needs after contamination level {state.level:g}"
        return ", which its wear calls for" if state.needs_service(batch.recipe) else ", which is done early"

    def _before(self, batch: Batch) -> Batch | None:
        row = self._on_tool[batch.tool.name]
        index = bisect_right(row, batch.start, key=lambda other: other.start) - 2
        return row[index] if index >= 0 else None

    def _ready(self, placed: Placement) -> tuple[float, Placement | None]:
        lot = self.case.lot_named[placed.lot]
        earlier = [step for step in lot.steps if step.number < placed.step]
        previous = self.schedule.of_step[lot.name, earlier[-1].number] if earlier else None
        return previous.end + earlier[-1].transfer if previous else _first_ready(lot), previous

    def _stretches(self, lot: Lot) -> Iterator[Stretch]:
        """Yields each step's transfer, waits and processing.

        The cycle time counts from the lot's arrival, so a running step that started earlier is cut off there.
        """
        clock, transfer = lot.arrival, _first_ready(lot) - lot.arrival
        for step in lot.steps:
            placed = self.schedule.of_step[lot.name, step.number]
            ready = min(clock + transfer, placed.start)
            stretches = [Stretch(TRANSFER, step.number, clock, ready), *self._wait(placed, ready)]
            for each in (*stretches, Stretch(PROCESSING, step.number, placed.start, placed.end)):
                yield replace(each, start=max(each.start, lot.arrival))
            clock, transfer = placed.end, step.transfer

    def _wait(self, placed: Placement, ready: float) -> Iterator[Stretch]:
        """Cuts a wait wherever its reason can change, and gives each piece the first reason that applies."""
        batch, lot = self._batch_of[placed], self.case.lot_named[placed.lot]
        row, stopped = self._on_tool[batch.tool.name], stops(batch.tool, self.schedule)
        first, last = (bisect_right(row, time, key=lambda other: other.start) for time in (ready, batch.start))
        queues = {member: self._queues.get((member.lot, member.step)) for member in batch.members}
        own, spare = queues[placed], min(map(self._spare, filter(None, queues.values())), default=math.inf)
        tool_free = self._tool_free(batch)[0]
        reasons = [(ON_HOLD, *lot.hold)] if lot.hold else []
        held_until = placed.start - own.margin if own else ready  # an earlier start would break the lot's own QTL
        reasons.append((HELD, ready, held_until))
        reasons += [(SERVICE, service.start, service.end) for service in services_on(batch.tool, self.schedule)]
        reasons += [(SETUP, down.start, down.end) for down in stopped]
        reasons += [(SETUP, ready, batch.tool.available_at)] if batch.tool.in_repair else []
        reasons += [(SETUP, other.start - other.setup, other.start) for other in row[max(first - 1, 0) : last]]
        reasons.append((TOOL, ready, tool_free))
        # The tool also stands idle before a downtime that the batch would run into.
        reasons += [(SETUP, down.start - (batch.end - batch.start), down.end) for down in stopped]
        reasons += [(NO_STARTS, period.start, period.end) for period in batch.tool.no_starts]
        reasons.append((MATES, ready, max(self._ready(member)[0] for member in batch.members)))
        reasons.append((HELD, ready, placed.start - max(spare, 0)))
        reasons.append((TOOL, ready, placed.start))  # it could start, but would then wait for the next tool instead
        pressing = own or min(filter(None, queues.values()), key=self._spare, default=None)
        later_tool = self._awaited(pressing).tool if pressing else placed.tool
        cuts = sorted(
            {ready, placed.start, *(time for _, *span in reasons for time in span if ready < time < placed.start)}
        )
        for start, end in pairwise(cuts):
            part = next(part for part, opens, closes in reasons if opens <= start < closes)
            is_for_later = part == HELD or (part == TOOL and start >= tool_free)
            awaited = later_tool if is_for_later else placed.tool
            yield Stretch(part, placed.step, start, end, "" if part == ON_HOLD else awaited)


def _needs_for_its_minimum(batch: Batch, lot: Lot) -> bool:
    return batch.wafers - lot.wafers < batch.min_wafers <= batch.wafers


def _first_ready(lot: Lot) -> float:
    return max(lot.arrival, lot.steps[0].not_before or lot.arrival)
