"""What WIP reports have shown: facts, and never a plan. Times are minutes, as in the plan that it is kept with."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

KEPT_MINUTES = 7 * 1440


class Run(NamedTuple):
    """One run of one step of a lot.

    If it was not `seen` running, it passed between two reports: any of `tools` may have run it, and `track_in` is an
    estimate. Without `tools`, only its end is known. `track_out` is None while it runs, and an estimate unless
    `end_known`. After an `aborted` run the lot has to run that step again.
    """

    lot: str
    step: int
    recipe: str
    tools: tuple[str, ...]
    track_in: float
    track_out: float | None = None
    seen: bool = True
    end_known: bool = False
    aborted: bool = False


class Sighting(NamedTuple):
    """A lot as the last report showed it. `steps` has the number and recipe of each step that it had not finished."""

    steps: tuple[tuple[int, str], ...]
    waiting_since: float | None = None
    deadline: float | None = None  # the latest start of the first of `steps`
    is_held: bool = False
    doubted_since: float | None = None  # a `since` that cannot be the end of its step before, and was not believed


class Load(NamedTuple):
    """A batch that a report showed for the first time. `waits` are the minutes that its lots had waited."""

    time: float
    as_planned: bool
    is_short: bool
    waits: tuple[float, ...]


class Miss(NamedTuple):
    """A QTL that ran out before this step started."""

    lot: str
    step: int
    time: float


class Condition(NamedTuple):
    """A tool's wear and contamination level at `time`, without the batches that were running then.

    `told` is the (wear, level) that the tools table gave. `follows_runs` is true if the table's wear changed when the
    last batch ended.
    """

    told: tuple[float, float]
    wear: float
    level: float
    time: float
    follows_runs: bool = False


class HasCondition(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def wear(self) -> float: ...
    @property
    def level(self) -> float: ...


@dataclass(frozen=True)
class History:
    """What the reports from time `since` to time `reported` have shown. `reported` is None before the first report.

    `runs` are oldest first. For each tool, `set_up_for` has the recipes that it may have finished last, and `told` has
    the tools table's `last_recipe`.
    """

    reported: float | None = None
    since: float = 0.0
    runs: tuple[Run, ...] = ()
    lots: Mapping[str, Sighting] = field(default_factory=dict)
    set_up_for: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    told: Mapping[str, str] = field(default_factory=dict)
    loads: tuple[Load, ...] = ()
    misses: tuple[Miss, ...] = ()
    conditions: Mapping[str, Condition] = field(default_factory=dict)  # by tool

    @cached_property
    def running(self) -> dict[str, Run]:
        """Maps each running lot's name to its run."""
        return {run.lot: run for run in self.runs if run.track_out is None}

    @cached_property
    def ends(self) -> dict[tuple[str, int], float]:
        """Maps (lot, step) to the time when the step last finished, which is when its QTL clocks started."""
        finished = (run for run in self.runs if not run.aborted)
        return {(run.lot, run.step): run.track_out for run in finished if run.track_out is not None}

    def with_deadline(self, lot: str, deadline: float | None) -> "History":
        return replace(self, lots={**self.lots, lot: self.lots[lot]._replace(deadline=deadline)})

    def ends_of(self, lot: str) -> dict[int, float]:
        return {step: time for (name, step), time in self.ends.items() if name == lot}

    @cached_property
    def last_on(self) -> dict[str, Run]:
        """Maps each tool to the last finished run that is known to have been on it."""
        over = [run for run in self.runs if len(run.tools) == 1 and run.track_out is not None]
        return {run.tools[0]: run for run in sorted(over, key=lambda run: run.track_out or 0.0)}

    def last_recipes(self, tool: str, in_table: str) -> set[str]:
        """Returns the recipes that the tool may have run last: several, if that is not known for sure.

        `in_table` is the tools table's `last_recipe`. It overrides the history if it has changed since the last report.
        """
        if in_table and in_table != self.told.get(tool):
            return {in_table}
        return set(self.set_up_for.get(tool, [in_table]))

    def condition_of(self, tool: HasCondition) -> Condition:
        """Returns the tool's counted condition, or the tools table's if there is no count or the table has changed."""
        told, known = (tool.wear, tool.level), self.conditions.get(tool.name)
        return known if known and known.told == told else Condition(told, *told, -math.inf)

    def thinned(self, minutes: float = KEPT_MINUTES) -> "History":
        """Returns the history without what is over `minutes` older than the last report, unless a replan needs it."""
        oldest, last_runs = (self.reported or 0.0) - minutes, set(self.last_on.values())

        def is_kept(run: Run) -> bool:
            return run.track_out is None or run.track_out > oldest or run.lot in self.lots or run in last_runs

        return replace(
            self,
            runs=tuple(filter(is_kept, self.runs)),
            loads=tuple(load for load in self.loads if load.time > oldest),
            misses=tuple(miss for miss in self.misses if miss.time > oldest),
        )

    def shifted(self, minutes: float) -> "History":
        """Returns the history with `minutes` added to every time."""

        def later(time: float | None) -> float | None:
            return None if time is None else time + minutes

        def seen_later(seen: Sighting) -> Sighting:
            times = later(seen.waiting_since), later(seen.deadline)
            return Sighting(seen.steps, *times, seen.is_held, later(seen.doubted_since))

        runs = (run._replace(track_in=run.track_in + minutes, track_out=later(run.track_out)) for run in self.runs)
        lots = {name: seen_later(seen) for name, seen in self.lots.items()}
        return replace(
            self,
            reported=later(self.reported),
            since=self.since + minutes,
            runs=tuple(runs),
            lots=lots,
            loads=tuple(load._replace(time=load.time + minutes) for load in self.loads),
            misses=tuple(miss._replace(time=miss.time + minutes) for miss in self.misses),
            conditions={tool: each._replace(time=each.time + minutes) for tool, each in self.conditions.items()},
        )
