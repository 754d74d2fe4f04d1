"""Dispatching as a well-run fab does it: at each event, idle tools take batches from their queues.

Running clocks come first, a batch waits for its minimum, and a step that opens a QTL is held back until a place is
promised to its lot on the tools after it. A tool is serviced when it must be, or when it is half worn and idle.
"""

import math
from bisect import insort
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from scheduler.engine.dispatching.queues import Entry, Promises, Queue, Slot, Stage
from scheduler.engine.dispatching.shop import LotState, Shop, Station
from scheduler.model.lot import FULL_LOT, Lot

LONGEST_REFUSAL = 20  # minutes until a lot that was held back is looked at again, at most
LONGEST_FILLING = 48 * 60  # minutes that a lot waits for a minimum batch, where more lots are always to come
LONGEST_SCAN = 40  # lots of a queue that are considered for a batch


@dataclass(frozen=True)
class Rule:
    """A dispatch rule. Of the batches without a clock, the one with most weight per minute or the oldest goes first."""

    name: str
    look_ahead: float = 0.0  # how long a batch with room waits for a lot on its way, as a share of its duration
    oldest_first: bool = False


RULES = (
    Rule("most weight per minute, with a long look-ahead", 0.3),
    Rule("most weight per minute", 0.0),
    Rule("oldest first", 0.15, oldest_first=True),
)


class _Offer(NamedTuple):
    merit: float  # the lowest goes first
    start: float
    queue: Queue
    tool: Station


class Dispatcher:
    """Loads a shop's tools by a rule. `guard` is the share of each QTL's slack kept in reserve for wrong estimates."""

    def __init__(self, shop: Shop, rule: Rule, objective: str, guard: float = 0.0) -> None:
        self._shop, self._rule, self._guard, self._promises = shop, rule, guard, Promises(shop)
        self._objective, self._weights = objective, dict[str, float]()
        self._queues: dict[tuple[str, str], Queue] = {}
        self._routes: dict[str, tuple[Lot, list[Stage]]] = {}
        self._entries: dict[str, tuple[Queue, Entry]] = {}
        self._filled: dict[Queue, None] = {}
        self._refused: dict[int, float] = {}  # by path: when to ask for their places again
        self._wake, self._is_forced = math.inf, False
        self.offers_weighed = 0

    def act(self) -> None:
        """Load every tool that should be loaded now. If the floor then stands still, load a batch that was waiting."""
        self._load_tools(is_forced=False)
        if self._shop.is_at_rest:
            self._load_tools(is_forced=True)

    def _load_tools(self, is_forced: bool) -> None:
        shop, self._is_forced, self._wake = self._shop, is_forced, math.inf
        self._take_news()
        for tool, slots in self._promises.on_tool.items():
            if slots and tool.opens <= shop.now:
                self._load_promised(slots[0])
        idle = [(queue, tool) for queue in self._filled for tool in queue.tools if tool.opens <= shop.now]
        offers = {pair: offer for pair in idle if not self._is_resting(*pair) and (offer := self._offer(*pair))}
        while offers:
            best = min(offers.values(), key=lambda offer: (offer.merit, offer.start))
            self._load(best.queue, best.tool, best.start, [])
            stale = [pair for pair in offers if pair[0] is best.queue or pair[1] is best.tool]
            for pair in stale:
                del offers[pair]
            offers |= {p: offer for p in stale if p[1].opens <= shop.now and (offer := self._offer(*p))}
        self._maintain()
        shop.wake_at(self._wake)

    def forget_promises(self, tool: Station) -> None:
        """Release every lot that has a place on this tool, which has broken down, so that it gets other places."""
        for name in [name for slot in self._promises.on_tool[tool] for name in slot.lots]:
            self._promises.release(self._shop.lots[name].lot)
            self._shop.changed[self._shop.lots[name]] = None

    def _take_news(self) -> None:
        states = list(self._shop.changed)
        self._shop.changed.clear()
        clocked = [(deadline, state) for state in states if (deadline := self._file(state)) < math.inf]
        for deadline, state in sorted(clocked, key=lambda pair: pair[0]):
            if not self._promises.of_lot.get(state.lot.name):
                self._promise(state, len(state.route), max(state.expected, self._shop.now), deadline, must=True)

    def _stages(self, lot: Lot) -> list[Stage]:
        known = self._routes.get(lot.name)
        if known and known[0] is lot:
            return known[1]
        self._promises.release(lot)  # the lot is new, or was sent back
        self._weights[lot.name] = lot.weight_in(self._objective)
        case, rooms, stages = self._shop.case, dict[int, float](), []
        for origin, target, limit in lot.qtl_spans():
            room = (1 - self._guard) * (limit - case.least_wait(lot, origin, target)) / (target - origin)
            rooms |= {index: min(room, rooms.get(index, room)) for index in range(origin + 1, target + 1)}
        kinds = [(lot.family_at(step), step.recipe, rooms.get(index)) for index, step in enumerate(lot.steps)]
        for index, step in enumerate(lot.steps):
            queue = self._queues.setdefault(kinds[index][:2], Queue(step.recipe))
            stages.append(Stage(queue, case.usable(lot, step), rooms.get(index), hash(tuple(kinds[index:]))))
            for name in [name for name in stages[-1].durations if self._shop.tools[name] not in queue.tools]:
                queue.tools[self._shop.tools[name]] = stages[-1].durations[name]
                queue.least = max(queue.least, case.rule(step.recipe, name).min_wafers)
        self._routes[lot.name] = lot, stages
        return stages

    def _file(self, state: LotState) -> float:
        """Put the lot in the queue where it now belongs. Returns the latest start of its next step."""
        lot, position = state.lot, len(state.route)
        if lot.name in self._entries:
            queue, entry = self._entries.pop(lot.name)
            queue.waiting.remove(entry)
            if not queue.waiting:
                del self._filled[queue]
        for index, stage in enumerate(self._routes.get(lot.name, (lot, []))[1]):
            stage.queue.unstarted.discard((lot.name, index))
            stage.queue.resting.clear()
            stage.queue.coming.pop(lot.name, None)
            stage.queue.held_back.pop(lot.name, None)
        ahead = self._stages(lot)[position:]
        for index, stage in enumerate(ahead, position):
            stage.queue.unstarted.add((lot.name, index))
            stage.queue.resting.clear()
        deadline = min((time - self._lead(lot, position, index) for index, time in state.deadlines()), default=math.inf)
        if self._shop.is_open_ended and deadline < max(state.expected, self._shop.now):
            deadline = math.inf  # the QTL is lost already, so a short run would save nothing
        if ahead and state.ready > self._shop.now:
            ahead[0].queue.coming[lot.name] = state.expected
        elif ahead:
            entry = Entry(deadline, 0 if self._rule.oldest_first else -self._weights[lot.name], lot.arrival, lot.name)
            insort(ahead[0].queue.waiting, entry)
            self._entries[lot.name], self._filled[ahead[0].queue] = (ahead[0].queue, entry), None
            if len(ahead) > 1 and ahead[1].room is not None:
                ahead[1].queue.held_back[lot.name] = lot
        return deadline

    def _lead(self, lot: Lot, first: int, last: int) -> float:
        """The least time from the start of one step to that of another."""
        stages = self._stages(lot)
        return sum(min(stages[at].durations.values(), default=0) + lot.steps[at].transfer for at in range(first, last))

    def _promise(self, state: LotState, first: int, ready: float, latest: float, must: bool = False) -> bool:
        """Promise the lot places for step `first` and the steps that QTLs tie to it. Return whether it got them.

        It gets all or none. Each must be in time, unless it `must` have them.
        """
        lot, stages, found = state.lot, self._stages(state.lot), []
        for index in range(first, len(stages)):
            if index > first and (room := stages[index].room) is not None:
                latest = ready + room
            elif index > first:
                break
            slot = self._promises.best_slot(lot, stages[index], ready, latest)
            if slot is None or math.isinf(slot.start):
                return False
            if slot.start > latest + 1e-6 and not must:
                self._wake = min(self._wake, self._shop.now + max(slot.start - latest, 1.0))
                return False
            found.append((slot, ready, latest))
            ready = max(slot.start, ready) + slot.end - slot.start + lot.steps[index].transfer
        for slot, ready, latest in found:
            self._promises.promise(lot, slot, ready, latest)
        return True

    def _load_promised(self, slot: Slot) -> None:
        shop, lots = self._shop, [self._shop.lots[name] for name in slot.lots]
        if slot.tool.needs_service(slot.queue.recipe):
            self._serve(slot.tool)
            return
        setup = slot.tool.setup(slot.queue.recipe)
        is_next = all(self._promises.of_lot[name][0] is slot for name in slot.lots)
        start = max(shop.now + setup, *(state.ready for state in lots))
        if not is_next or any(state.expected > shop.now + setup for state in lots if state.ready > shop.now):
            if setup:  # the setup can begin before the lots are there
                self._wake = min(self._wake, max(slot.start - setup, shop.now + 1))
            return
        if not setup and start > shop.now:
            return
        if any(len(self._promises.of_lot[name]) > 1 for name in slot.lots) and start < slot.start - 1e-6:
            self._wake = min(self._wake, slot.start - setup)  # an earlier start would make its lots wait too long next
        elif self._is_clear(slot.tool, slot.queue, start) and not self._waits_for_mates(slot, lots, setup):
            for state in lots:
                self._promises.release(state.lot, slot)
            self._load(slot.queue, slot.tool, start, lots)

    def _waits_for_mates(self, slot: Slot, lots: list[LotState], setup: float) -> bool:
        behind = self._promises.on_tool[slot.tool][1:2]
        duration, latest = slot.end - slot.start, min(slot.lots.values())
        if behind:
            next_setup = self._shop.case.setup(slot.queue.recipe, behind[0].queue.recipe)
            latest = min(latest, behind[0].start - duration - next_setup)
        if any(len(self._promises.of_lot[name]) > 1 for name in slot.lots):
            latest = min(latest, slot.start)
        if slot.tool.tool.downtime or slot.tool.tool.no_starts or slot.tool.jobs:
            latest = latest if self._is_clear(slot.tool, slot.queue, latest) else slot.start
        unpromised = [
            self._shop.lots[entry.name] for entry in slot.queue.waiting[:LONGEST_SCAN] if entry.deadline == math.inf
        ]
        return self._should_wait(slot.queue, slot.tool, [*lots, *unpromised], latest - setup)

    def _is_resting(self, queue: Queue, tool: Station) -> bool:
        until = queue.resting.get(tool, 0.0)
        if until <= self._shop.now or self._is_forced:
            return False
        self._wake = min(self._wake, until)
        return True

    def _offer(self, queue: Queue, tool: Station) -> _Offer | None:
        self.offers_weighed += 1
        start, promised = self._shop.now + tool.changeover(queue.recipe), self._promises.on_tool[tool]
        if promised and not self._promises.leaves_time(tool, queue, start, promised[0]):
            return None
        if not self._is_clear(tool, queue, start):
            return None
        wake, self._wake = self._wake, self._shop.now + 3 * LONGEST_REFUSAL
        lots = self._candidates(queue, tool, [])[: tool.tool.capacity]
        waits = not lots or self._should_wait(queue, tool, lots, self._entries[lots[0].lot.name][1].deadline)
        if waits and lots:
            queue.resting[tool] = self._wake
        self._wake = min(wake, self._wake)
        if waits:
            return None
        if self._rule.oldest_first:
            return _Offer(min(state.lot.arrival for state in lots), start, queue, tool)
        weight = sum(self._weights[state.lot.name] for state in lots)
        return _Offer(-weight / (start - self._shop.now + queue.tools[tool]), start, queue, tool)

    def _is_clear(self, tool: Station, queue: Queue, start: float) -> bool:
        """Whether the tool can be set up now, and run a batch from `start` before its maintenance is due."""
        end = start + queue.tools[tool]
        if tool.jobs and end > tool.jobs[0].end - tool.jobs[0].duration and not self._promises.on_tool[tool]:
            return False
        return tool.can_begin(queue.recipe, queue.tools[tool], self._shop.now, start)

    def _candidates(self, queue: Queue, tool: Station, loaded: list[LotState]) -> list[LotState]:
        """Return the waiting lots without a promised place that the tool could take, those with most `_pull` first."""
        found, pulls = [], dict[Queue, float | None]()
        for entry in queue.waiting[: LONGEST_SCAN + tool.tool.capacity]:
            state = self._shop.lots[entry.name]
            here, *ahead = self._routes[entry.name][1][len(state.route) :]
            if self._promises.of_lot.get(entry.name) or tool.tool.name not in here.durations or state in loaded:
                continue
            if not ahead or ahead[0].room is None or self._is_forced or entry.deadline < math.inf:
                found.append((0.0, state))
            elif (retry := self._refused.get(here.path, 0.0)) > self._shop.now:
                self._wake = min(self._wake, retry)
            else:
                if (following := ahead[0].queue) not in pulls:
                    pulls[following] = self._pull(following) if self._has_mates(following) else None
                if (pull := pulls[following]) is not None:
                    found.append((-pull, state))
        return [state for _, state in sorted(found, key=lambda pair: pair[0])]

    def _promised_to(self, queue: Queue) -> list[Slot]:
        return [slot for tool in queue.tools for slot in self._promises.on_tool[tool] if slot.queue is queue]

    def _has_mates(self, queue: Queue) -> bool:
        """Whether enough lots are near for a batch of its minimum, or no more will come."""
        if not queue.least:
            return True
        slots = self._promised_to(queue)
        if any(len(slot.lots) < slot.tool.tool.capacity and slot.wafers < queue.least + FULL_LOT for slot in slots):
            return True
        near = len(queue.held_back) + sum(len(slot.lots) for slot in slots) + len(queue.waiting)
        if self._expects_no_more(queue, near, queue.held_back.values()):
            return True
        return sum(lot.wafers for lot in queue.held_back.values()) >= queue.least

    def _expects_no_more(self, queue: Queue, near: int, waiting: Iterable[Lot]) -> bool:
        """Whether to stop waiting for more lots than the `near` ones.

        Where lots keep coming, that is only once one of the `waiting` lots has waited very long.
        """
        if self._shop.is_open_ended:
            return any(lot.arrival + LONGEST_FILLING < self._shop.now for lot in waiting)
        return near >= len(queue.unstarted)

    def _pull(self, queue: Queue) -> float:
        """Return how much the queue's tools want more lots: the weight per minute of a batch of those held back.

        It is infinite if a promised batch still has room.
        """
        if self._rule.oldest_first or not queue.tools:
            return 0.0
        if any(len(slot.lots) < slot.tool.tool.capacity for slot in self._promised_to(queue)):
            return math.inf
        tool, duration = next(iter(queue.tools.items()))
        return sum(sorted(map(self._weights.__getitem__, queue.held_back))[-tool.tool.capacity :]) / duration

    def _should_wait(self, queue: Queue, tool: Station, lots: list[LotState], latest: float) -> bool:
        """Whether a batch should wait, until `latest` at most, for its minimum or for a lot that is nearly there."""
        shop, wafers = self._shop, sum(state.lot.wafers for state in lots)
        is_full = wafers + lots[0].lot.wafers > shop.case.max_wafers(queue.recipe, tool.tool.name)
        if self._is_forced or is_full or len(lots) >= tool.tool.capacity or shop.now >= latest - 1e-6:
            return False
        has_minimum = wafers >= shop.case.rule(queue.recipe, tool.tool.name).min_wafers
        if has_minimum or self._expects_no_more(queue, len(lots), (state.lot for state in lots)):
            latest = min(latest, max(tool.opens, *(s.ready for s in lots)) + self._rule.look_ahead * queue.tools[tool])
            is_coming = queue.held_back or min(queue.coming.values(), default=math.inf) <= latest
            if shop.now >= latest or not is_coming:
                return False
        self._wake = min(self._wake, latest)
        return True

    def _load(self, queue: Queue, tool: Station, start: float, promised: list[LotState]) -> None:
        """Start a batch of the promised lots, and of as many others as fit and get places for their next steps."""
        if tool.needs_service(queue.recipe):  # its lots stay free for any tool that opens meanwhile
            self._serve(tool)
            return
        shop, lots = self._shop, list(promised)
        room = shop.case.max_wafers(queue.recipe, tool.tool.name) - sum(state.lot.wafers for state in lots)
        for state in self._candidates(queue, tool, lots):
            fits = len(lots) < tool.tool.capacity and state.lot.wafers <= room
            if fits and self._may_go(state, start + queue.tools[tool]):
                lots.append(state)
                room -= state.lot.wafers
        if lots:
            shop.start(tool, lots, start)
            self._is_forced = False
            self._take_news()

    def _may_go(self, state: LotState, end: float) -> bool:
        index, stages = len(state.route) + 1, self._routes[state.lot.name][1]
        if index == len(stages) or (room := stages[index].room) is None:
            return True
        ready, wake = end + state.lot.steps[index - 1].transfer, self._wake
        must = self._is_forced or self._entries[state.lot.name][1].deadline < math.inf
        self._wake = math.inf
        may_go = self._promise(state, index, ready, ready + room, must) or must
        if not may_go:
            self._refused[stages[index - 1].path] = min(self._wake, self._shop.now + LONGEST_REFUSAL)
        self._wake = wake if may_go else min(wake, self._refused[stages[index - 1].path])
        return may_go

    def _maintain(self) -> None:
        """Start maintenance and services on the idle tools whose time is not promised to a lot."""
        for tool, slots in self._promises.on_tool.items():
            can_begin = tool.jobs and max(tool.empty, tool.jobs[0].start) <= self._shop.now
            if can_begin and (not slots or self._shop.now + tool.jobs[0].duration <= slots[0].start):
                self._shop.maintain(tool, tool.jobs[0])
            elif tool.tool.service and not slots and tool.empty <= self._shop.now and self._is_time_to_serve(tool):
                self._serve(tool)

    def _is_time_to_serve(self, tool: Station) -> bool:
        """Whether the tool is fit for none of the work left, or is half worn and expects no lot during a service."""
        queues = [queue for queue in self._queues.values() if queue.unstarted and tool in queue.tools]
        if not queues or all(tool.needs_service(queue.recipe) for queue in queues):
            return bool(queues)
        if 2 * tool.wear <= tool.tool.wear_limit or any(queue.waiting or queue.held_back for queue in queues):
            return False
        over = self._shop.now + (tool.tool.service or 0.0)
        return all(time >= over for queue in queues for time in queue.coming.values())

    def _serve(self, tool: Station) -> None:
        """Start a service now, unless the tool is not empty or downtime is in the way."""
        if tool.tool.service and tool.first_service(self._shop.now) <= self._shop.now:
            self._shop.serve(tool)
