"""A batch's move to another place in a plan, and the rules that it must keep. Nothing here searches."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from scheduler.engine.first_plan.conflicts import earliest_alone
from scheduler.model.batches import Batch
from scheduler.model.case import Case
from scheduler.model.floor import Floor
from scheduler.model.limits import MOST_NUMBER
from scheduler.model.maintenance import overlaps
from scheduler.model.schedule import TOLERANCE, Placement, Schedule
from scheduler.model.tool_state import ToolState, clear_of_stops
from scheduler.model.wording import counted, duration_text, moment_text

Key = tuple[str, int]  # a lot and its step
OTHER_TOOL_MINUTES = 30  # in finding the nearest move, a change of tool counts as a shift of this many minutes


@dataclass(frozen=True)
class Move:
    """These steps run together on this tool from this time, along with any batch that `joins` names."""

    steps: tuple[Key, ...]
    tool: str
    start: float
    joins: str = ""

    def distance_to(self, other: "Move") -> float:
        """Returns the minutes between the two starts, plus `OTHER_TOOL_MINUTES` if the tools differ."""
        shift = abs(other.start - self.start)
        return shift if other.tool == self.tool else shift + OTHER_TOOL_MINUTES

    def text(self, case: Case) -> str:
        place = f"the batch on {self.tool}" if self.joins else self.tool
        return f"{place} at {moment_text(case, self.start)}"


class MoveRules:
    """Where steps may go in one plan. `batches` are the plan's, by name."""

    def __init__(self, case: Case, schedule: Schedule, floor: Floor, batches: dict[str, Batch]) -> None:
        self.case, self.schedule, self.floor, self.batches = case, schedule, floor, batches

    def members(self, move: Move) -> list[Key]:
        joined = self.batches[move.joins].members if move.joins else ()
        return [*move.steps, *((placed.lot, placed.step) for placed in joined)]

    def window(self, key: Key) -> tuple[float, float]:
        """The earliest that the lot can be ready for the step, and the latest that a running QTL allows."""
        lot = self.floor.remaining.lot_named[key[0]]
        index = next(index for index, step in enumerate(lot.steps) if step.number == key[1])
        ready, _ = next(itertools.islice(earliest_alone(self.floor.remaining, lot), index, None))
        deadline = lot.steps[index].start_by
        return ready, float("inf") if deadline is None else deadline

    def fault(self, move: Move) -> str:
        """Returns a sentence on the first rule that the move breaks, or "" if it breaks none.

        It checks only what needs no search. The effect on other lots shows only when the plan is timed.
        """
        case, tool, members = self.case, self.case.tool_named[move.tool], self.members(move)
        steps = [(case.lot_named[lot], case.step(lot, number)) for lot, number in members]
        recipe, wafers = steps[0][1].recipe, sum(lot.wafers for lot, _ in steps)
        for key, (lot, step) in zip(members, steps, strict=True):
            if key in self.floor.started.of_step:
                return f"Lot {lot.name} has already started step {step.number}."
            if tool.down or tool.name not in case.durations(step):
                why = "down" if tool.down else f"not qualified for {recipe}"
                return f"Lot {lot.name} cannot go to {tool.name}, which is {why}."
            if self.floor.remaining.is_spent_for(step.recipe, tool.name):
                return f"Lot {lot.name} cannot go to {tool.name}, which is too worn or contaminated for {recipe}."
            if lot.family_at(step) != steps[-1][0].family_at(steps[-1][1]):
                return f"Lot {lot.name} is of another family than the lots of that batch."
            ready, deadline = self.window(key)
            if move.start < ready - TOLERANCE:
                return f"Lot {lot.name} cannot be ready for step {step.number} before {moment_text(case, ready)}."
            if move.start > deadline + TOLERANCE and self.schedule.of_step[key].late:
                return later_still(lot.name)
            if move.start > deadline + TOLERANCE:
                late = f"{moment_text(case, deadline)}, {duration_text(move.start - deadline)} before that start"
                return f"Lot {lot.name} would break its QTL, which ends at {late}."
            if pin := self._pin_out_of_reach(key, move.start + case.durations(step)[tool.name]):
                place = f"{pin.tool} at {moment_text(case, pin.start)}"
                return f"Lot {lot.name} would be too late for its pinned batch on {place}. Unpin that first."
        if len(members) > tool.capacity or wafers > case.max_wafers(recipe, tool.name):
            limit = (
                counted(tool.capacity, "lot")
                if len(members) > tool.capacity
                else f"{case.max_wafers(recipe, tool.name):g} wafers"
            )
            return f"With lot {members[0][0]}, the batch is over {tool.name}'s limit of {limit}."
        free = self.floor.remaining.tool_named[tool.name]
        if move.start < free.available_at - TOLERANCE:
            return f"Lot {members[0][0]} must wait for {tool.name} until {moment_text(case, free.available_at)}."
        if overlaps(free.downtime, move.start, move.start + case.recipes[recipe][tool.name]):
            return f"Lot {members[0][0]} would run into the downtime of {tool.name}."
        if clear_of_stops(replace(free, downtime=()), move.start, 0.0, 0.0) > move.start:
            return f"No batch may start on {tool.name} at {moment_text(case, move.start)}."
        pinned = next((batch for batch in self.in_the_way(move) if batch.is_pinned), None)
        if pinned:
            return f"Lot {members[0][0]} would collide with the pinned batch at {moment_text(case, pinned.start)}."
        return ""

    def later_pins(self, key: Key) -> list[Placement]:
        """Returns the lot's pinned steps after this one."""
        later = (self.schedule.of_step[key[0], step.number] for step in self.case.lot_named[key[0]].steps)
        return [placed for placed in later if placed.step > key[1] and placed.pinned]

    def _pin_out_of_reach(self, key: Key, end: float) -> Placement | None:
        lot = self.case.lot_named[key[0]]
        numbers = [step.number for step in lot.steps]
        for pin in self.later_pins(key):
            if end + self.case.least_wait(lot, numbers.index(key[1]), numbers.index(pin.step)) > pin.start + TOLERANCE:
                return pin
        return None

    def _spacing(self, tool: str, before: str, after: str) -> float:
        """Returns the fewest minutes from the start of a batch of recipe `before` to that of a batch of `after`."""
        state = ToolState(self.case, self.case.tool_named[tool], 0.0, 0.0, (), 0.0, 0.0)
        state.run(before, 0.0, self._minutes(before, tool))
        state.wear = 0.0  # the search decides where wear calls for a service
        return min(state.free_for(after, self._minutes(after, tool)), MOST_NUMBER)

    def _minutes(self, recipe: str, tool: str) -> float:
        """Returns the recipe's duration on the tool, or its longest duration if the tool is not qualified for it.

        A running batch may be on such a tool.
        """
        durations = self.case.recipes[recipe]
        return durations.get(tool) or max(durations.values(), default=0.0)

    def _others_on_tool(self, move: Move) -> Iterator[tuple[Batch, float, float]]:
        """Yields the tool's other batches, each with the move's last start before it and first start after it."""
        recipe, moved = self.case.step(*move.steps[0]).recipe, set(self.members(move))
        for batch in self.batches.values():
            if batch.tool.name == move.tool and any((p.lot, p.step) not in moved for p in batch.members):
                ahead = self._spacing(move.tool, recipe, batch.recipe)
                behind = self._spacing(move.tool, batch.recipe, recipe)
                yield batch, batch.start - ahead, batch.start + behind

    def in_the_way(self, move: Move) -> list[Batch]:
        return [
            batch
            for batch, front, back in self._others_on_tool(move)
            if front + TOLERANCE < move.start < back - TOLERANCE
        ]

    def edges(self, move: Move) -> set[float]:
        """Returns start times worth trying: the ends of the lots' windows, and the edges of the tool's free time."""
        tool, recipe = self.floor.remaining.tool_named[move.tool], self.case.step(*move.steps[0]).recipe
        windows = [self.window(key) for key in move.steps]
        times = {max(ready for ready, _ in windows), min(deadline for _, deadline in windows)} - {float("inf")}
        setups = {
            0.0,
            *(self.case.setup(other, recipe) for other, own in self.case.recipes.items() if move.tool in own),
        }
        times |= {ToolState.at_start(self.floor.remaining, tool).free_for(recipe, self._minutes(recipe, move.tool))}
        times |= {time for period in tool.no_starts for time in (period.start - 1, period.end)}
        times |= {
            time
            for stop in tool.downtime
            for time in (stop.start - self.case.recipes[recipe][move.tool], *(stop.end + s for s in setups))
        }
        times |= {time for _, *edges in self._others_on_tool(move) for time in edges}
        return {time for time in times if abs(time) < MOST_NUMBER / 2}


def later_still(lot: str) -> str:
    """A late lot's deadline during an edit is its planned start, which must not be passed off as its QTL."""
    return f"Lot {lot} already breaks its QTL, and that would make it later still."
