"""What WIP reports have shown: facts, and never a plan. Times are minutes, as in the plan that it is kept with."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

KEPT_MINUTES = 7 * 1440


class Run(NamedTuple):
    """One step of one lot.

    If it was not `seen` running, it passed between two reports: any of `tools` may have run it, and `track_in` is an
    estimate. Without `tools`, only its end is known. `track_out` is None while it runs, and an estimate unless
    `end_known`. After an `aborted` run the lot was back before that step.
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
    """A lot in the last report. `steps` are the numbers and recipes of those that it had not finished."""

    steps: tuple[tuple[int, str], ...]
    waiting_since: float | None = None
    deadline: float | None = None  # for the start of the first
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
    """A tool's wear and level at `time`, without the batches that were running then.

    `told` are the two as the tools table had them. If that `follows_runs`, its wear changed with the last batch.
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
    """From the report at `since` to the one at `reported`, which is None before the first. `runs` are oldest first.

    By tool, `set_up_for` has the recipes that it may have finished last, and `told` the tools table's `last_recipe`.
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
        """By lot."""
        return {run.lot: run for run in self.runs if run.track_out is None}

    @cached_property
    def ends(self) -> dict[tuple[str, int], float]:
        """By lot and step, when it last finished. QTL clocks start then."""
        finished = (run for run in self.runs if not run.aborted)
        return {(run.lot, run.step): run.track_out for run in finished if run.track_out is not None}

    @cached_property
    def last_on(self) -> dict[str, Run]:
        """By tool, the last run that is sure to have been there, and is over."""
        over = [run for run in self.runs if len(run.tools) == 1 and run.track_out is not None]
        return {run.tools[0]: run for run in sorted(over, key=lambda run: run.track_out or 0.0)}

    def last_recipes(self, tool: str, in_table: str) -> set[str]:
        """More than one if it is not known for sure. A tools table that has changed knows better."""
        if in_table and in_table != self.told.get(tool):
            return {in_table}
        return set(self.set_up_for.get(tool, [in_table]))

    def condition_of(self, tool: HasCondition) -> Condition:
        """As counted so far, or else as the tools table has it."""
        told, known = (tool.wear, tool.level), self.conditions.get(tool.name)
        return known if known and known.told == told else Condition(told, *told, -math.inf)

    def thinned(self, minutes: float = KEPT_MINUTES) -> "History":
        """Without what is older than this, unless a replan needs it."""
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
        """With this added to every time."""

        def later(time: float | None) -> float | None:
            return None if time is None else time + minutes

        def seen_later(seen: Sighting) -> Sighting:
            times = later(seen.waiting_since), later(seen.deadline)
            return Sighting(seen.steps, *times, seen.is_held, later(seen.doubted_since))

        return replace(
            self,
            reported=later(self.reported),
            since=self.since + minutes,
            runs=tuple(
                run._replace(track_in=run.track_in + minutes, track_out=later(run.track_out)) for run in self.runs
            ),
            lots={name: seen_later(seen) for name, seen in self.lots.items()},
            loads=tuple(load._replace(time=load.time + minutes) for load in self.loads),
            misses=tuple(miss._replace(time=miss.time + minutes) for miss in self.misses),
            conditions={tool: each._replace(time=each.time + minutes) for tool, each in self.conditions.items()},
        )
