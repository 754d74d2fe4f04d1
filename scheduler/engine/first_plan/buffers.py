"""Safety margins, as a copy of the case with shorter limits. The search then keeps them like any other limit."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from functools import cached_property

from scheduler.engine.first_plan.conflicts import earliest_alone
from scheduler.model.case import Case, Tool
from scheduler.model.copying import replace
from scheduler.model.lot import Lot, Step, with_qtls
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings

COMFORTABLE_MINUTES = 45  # the margin LP adds up to this, where it costs nothing
DEVIATIONS = 2.2
MOST_OF_THE_ROOM = 0.6
MOST_BATCHES_AHEAD = 6  # further back, some idle time has mostly absorbed the delay


class Margins:
    """The minutes to keep: the safety buffer, or what varying durations call for if that is more.

    No batch starts early, so the deviations of the batches that run before a step on its tool add up to its delay.
    The steps inside a QTL add theirs, and so does the one that opens it, by ending early.
    """

    def __init__(self, case: Case, settings: Settings) -> None:
        self._case, self.buffer, self._spread = case, settings.safety_buffer, settings.variation / 100

    def between(self, lot: Lot, origin: int, target: int) -> float:
        """Return the margin in minutes for the QTL between these two step numbers."""
        inside = [step for step in lot.steps if origin <= step.number < target]
        return self._sized(inside, self._case.step(lot.name, target), math.inf)

    def before(self, lot: Lot, step: Step) -> float:
        """Return the margin in minutes for the step's `start_by`. Only batches that fit before then add to it."""
        return self._sized([each for each in lot.steps if each.number < step.number], step, step.start_by or 0.0)

    def before_downtime(self, tool: Tool, start: float) -> float:
        """Return the minutes to keep free before a downtime, since a batch that runs late must wait for its end."""
        return DEVIATIONS * self._spread * math.sqrt(self._variance_ahead(tool.name, start)) if self._spread else 0.0

    def _sized(self, earlier: list[Step], step: Step, until: float) -> float:
        if not self._spread:
            return self.buffer
        tools = self._case.durations(step)
        variance = sum(self._variance_ahead(tool, until) for tool in tools) / len(tools)
        variance += sum(max(self._case.durations(each).values()) ** 2 for each in earlier)
        return max(self.buffer, round(DEVIATIONS * self._spread * math.sqrt(variance)))

    def _variance_ahead(self, tool: str, until: float) -> float:
        count, minutes = self._load.get(tool, (0.0, 1.0))
        time_left = max(min(until - self._case.now, 1e9), 0)
        batches_ahead = min(count, MOST_BATCHES_AHEAD, math.ceil(time_left / minutes))
        return batches_ahead * minutes**2

    @cached_property
    def _load(self) -> dict[str, tuple[float, float]]:
        """By tool: about how many batches it runs, and their mean duration."""
        case, batches, minutes = self._case, Counter[str](), Counter[str]()
        steps = Counter(Step(0, step.recipe, step.tool_group) for lot in case.lots for step in lot.steps)
        for step, count in steps.items():
            for tool, duration in (options := case.durations(step)).items():
                share = math.ceil(100 * count / len(options) / case.tool_named[tool].capacity)
                batches[tool] += share
                minutes[tool] += round(share * duration) + 1
        return {tool: (max(share / 100, 1.0), minutes[tool] / share) for tool, share in batches.items()}


def buffered(
    case: Case,
    settings: Settings,
    shares: Mapping[str, float] | None = None,
    known: Schedule | None = None,
    late: Collection[str] = (),
) -> Case:
    """Return the case with its limits shortened by their margins.

    No limit falls below what the lot's own route needs, or below what it takes in the `known` schedule. `shares` gives
    some lots only a part of their margins. Lots that run `late` get none: their deadlines only hurry them, and an
    earlier one would part them from their batch.
    """
    if not settings.has_margins:
        return case
    margins = Margins(case, settings)
    if known is None and not shares:
        case = stopping_sooner(case, settings)
    shares = {**(shares or {}), **dict.fromkeys(late, 0.0)}
    lots = (_buffered(case, lot, margins, shares.get(lot.name, 1), known) for lot in case.lots)
    return replace(case, lots=tuple(lots))


def stopping_sooner(case: Case, settings: Settings) -> Case:
    """Return the case with each downtime starting earlier by its margin, as far as pinned steps leave room."""
    margins, tools = Margins(case, settings), []
    pins = [step for lot in case.lots for step in lot.steps if step.tool]
    for tool in case.tools:
        own = [step for step in pins if step.tool == tool.name]
        ends = [step.not_before + case.durations(step).get(tool.name, 0.0) for step in own]
        sooner = []
        for down in tool.downtime:
            wanted = down.start - round(margins.before_downtime(tool, down.start))
            sooner.append(replace(down, start=max([wanted, *(end for end in ends if end <= down.start)])))
        tools.append(replace(tool, downtime=tuple(sooner)))
    return replace(case, tools=tuple(tools))


def _buffered(case: Case, lot: Lot, margins: Margins, share: float, known: Schedule | None) -> Lot:
    steps = list(lot.steps)
    route = [known.of_step[key] for step in steps if known and (key := (lot.name, step.number)) in known.of_step]
    spans = []
    for origin, target, limit in lot.qtl_spans():
        needed = case.least_wait(lot, origin, target)
        margin = share * margins.between(lot, steps[origin].number, steps[target].number)
        # Lots that must all be cleaned in one instant could never share a furnace, so risk takes only part of the room.
        margin = min(margin, max(share * margins.buffer, MOST_OF_THE_ROOM * (limit - needed)))
        needed = route[target].start - route[origin].end if route else needed
        spans.append((origin, target, min(limit, max(limit - margin, needed))))
    if any(step.start_by is not None for step in steps):
        starts = [placed.start for placed in route] or [start for _, start in earliest_alone(case, lot)]
        for index, (step, start) in enumerate(zip(steps, starts, strict=True)):
            if step.start_by is not None:
                wanted = step.start_by - share * margins.before(lot, step)
                steps[index] = replace(step, start_by=min(step.start_by, max(wanted, start, step.not_before)))
    return replace(lot, steps=with_qtls(steps, spans))
