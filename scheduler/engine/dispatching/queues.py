"""What a dispatcher knows: the lots in front of each kind of batch, and the places that it has promised them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from scheduler.engine.dispatching.shop import Shop, Station
from scheduler.model.lot import Lot
from scheduler.model.maintenance import overlaps
from scheduler.model.tool_state import clear_of_stops


class Entry(NamedTuple):
    """A lot in a queue. Entries sort in the order in which they are taken."""

    deadline: float
    order: float
    since: float
    name: str


@dataclass(eq=False)
class Queue:
    """The steps that may share a batch."""

    recipe: str
    tools: dict[Station, float] = field(default_factory=dict)  # with the duration on each
    least: float = 0.0  # wafers
    waiting: list[Entry] = field(default_factory=list)
    coming: dict[str, float] = field(default_factory=dict)  # when each lot that comes here next is expected
    held_back: dict[str, Lot] = field(default_factory=dict)  # the lots whose waiting step has a QTL to this one
    unstarted: set[tuple[str, int]] = field(default_factory=set)  # by lot and index of the step
    resting: dict[Station, float] = field(default_factory=dict)  # by tool: no offer until then, unless a lot moves


class Stage(NamedTuple):
    """A step of a lot. If a QTL ties it to the one before, the lot may wait `room` minutes beyond its transfer."""

    queue: Queue
    durations: Mapping[str, float]
    room: float | None
    path: int  # equal for lots that have the same queues and limits from here on


@dataclass(eq=False)
class Slot:
    """A batch that is promised on a tool. `lots` has the latest start that each of them allows, by name."""

    queue: Queue
    tool: Station
    start: float
    lots: dict[str, float] = field(default_factory=dict)
    wafers: int = 0

    @property
    def end(self) -> float:
        return self.start + self.queue.tools[self.tool]


class Promises:
    """Each tool's promised batches, in order. A lot on a clock has one at each step that a QTL ties it to."""

    def __init__(self, shop: Shop) -> None:
        self._shop = shop
        self.on_tool: dict[Station, list[Slot]] = {tool: [] for tool in shop.tools.values()}
        self.of_lot: dict[str, list[Slot]] = {}

    def best_slot(self, lot: Lot, stage: Stage, ready: float, latest: float) -> Slot | None:
        """Return a promised batch with room that starts by `latest`, or else the new one that would end first.

        A new one may start after `latest`. Return None if the step has no tool.
        """
        tools = [tool for tool in stage.queue.tools if tool.tool.name in stage.durations]
        own = [slot for tool in tools for slot in self.on_tool[tool] if slot.queue is stage.queue]
        joinable = [slot for slot in own if slot.start <= latest and self._can_take(slot, lot, ready)]
        if joinable:
            return min(joinable, key=lambda slot: slot.start)
        return min((self._first_gap(stage.queue, tool, ready) for tool in tools), key=lambda s: s.end, default=None)

    def promise(self, lot: Lot, slot: Slot, ready: float, latest: float) -> None:
        slot.start, slot.wafers, slot.lots[lot.name] = max(slot.start, ready), slot.wafers + lot.wafers, latest
        if slot not in (row := self.on_tool[slot.tool]):
            row.append(slot)
            row.sort(key=lambda each: each.start)
        self.of_lot.setdefault(lot.name, []).append(slot)

    def release(self, lot: Lot, only: Slot | None = None) -> None:
        for slot in [only] if only else list(self.of_lot.get(lot.name, ())):
            self.of_lot[lot.name].remove(slot)
            del slot.lots[lot.name]
            slot.wafers -= lot.wafers
            if not slot.lots:
                self.on_tool[slot.tool].remove(slot)

    def leaves_time(
        self, tool: Station, queue: Queue, start: float, following: Slot, put_off: Slot | None = None
    ) -> bool:
        """Whether a batch at `start` lets `following` start on time, and any services and batches behind that too."""
        row = self.on_tool[tool]
        at, has_condition = row.index(following), tool.tool.name in self._shop.case.with_condition
        state = tool.copy()
        for slot in row[:at] if has_condition else ():
            if slot is not put_off:
                state.plan(slot.queue.recipe, slot.start, slot.end)
        state.plan(queue.recipe, start, start + queue.tools[tool])
        for slot in row[at:] if has_condition else [following]:
            if state.free_for(slot.queue.recipe, slot.queue.tools[tool]) > slot.start + 1e-6:
                return False
            state.plan(slot.queue.recipe, slot.start, slot.end)
        return True

    def _can_take(self, slot: Slot, lot: Lot, ready: float) -> bool:
        """Whether the lot can join the slot, which may be put off as far as its lots and the next batch allow."""
        tool, case = slot.tool, self._shop.case
        is_full = len(slot.lots) == tool.tool.capacity
        if is_full or lot.name in slot.lots:
            return False
        if slot.wafers + lot.wafers > case.max_wafers(slot.queue.recipe, tool.tool.name):
            return False
        if ready <= slot.start:
            return True
        behind = self.on_tool[tool][self.on_tool[tool].index(slot) + 1 :][:1]
        end = ready + slot.queue.tools[tool]
        if ready > min(slot.lots.values()):
            return False
        if not all(self.leaves_time(tool, slot.queue, ready, other, slot) for other in behind):
            return False
        if any(end + self._transfer(name) > other.start for name, other in self._onward(slot)):
            return False
        if overlaps(tool.tool.downtime, slot.start, end):
            return False
        return clear_of_stops(tool.tool, ready, 0.0, end - ready) == ready

    def _onward(self, slot: Slot) -> Iterator[tuple[str, Slot]]:
        for name in slot.lots:
            chain = self.of_lot[name]
            yield from ((name, other) for other in chain[chain.index(slot) + 1 :][:1])

    def _transfer(self, name: str) -> float:
        return max(step.transfer for step in self._shop.lots[name].lot.steps)

    def _first_gap(self, queue: Queue, tool: Station, ready: float) -> Slot:
        state, duration = tool.copy(), queue.tools[tool]
        state.opens = state.empty = max(tool.expected, self._shop.now)
        shortest_hold = min(self._shop.case.rule(queue.recipe, tool.tool.name).interval or duration, duration)
        for following in self.on_tool[tool]:
            may_fit = max(ready, state.opens) + shortest_hold <= following.start + 1e-5  # spares most of the work
            if may_fit and self.leaves_time(tool, queue, state.earliest(queue.recipe, duration, ready), following):
                break
            state.plan(following.queue.recipe, following.start, following.end)
        start = state.earliest(queue.recipe, duration, ready)
        is_due = tool.jobs and start + duration > tool.jobs[0].end - tool.jobs[0].duration
        return Slot(queue, tool, math.inf if is_due else start)
