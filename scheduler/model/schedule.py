"""Where and when each step runs, in minutes from the plan's start."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from scheduler.model.clock import minutes_since
from scheduler.model.copying import replace
from scheduler.model.history import History

TOLERANCE = 0.005  # minutes: schedule files hold rounded times


@dataclass(frozen=True)
class Placement:
    """Where and when one step runs. Steps with the same tool and batch name run together."""

    lot: str
    step: int
    tool: str
    batch: str
    start: float
    end: float
    recipe: str = field(default="", compare=False)
    running: bool = field(default=False, compare=False)  # the case reports it as running
    reclean: bool = field(default=False, compare=False)  # the lot was sent back to this step
    pinned: bool = field(default=False, compare=False)  # the planner has fixed its tool and start
    late: bool = field(default=False, compare=False)  # it starts after a QTL has run out, as `when_late` allows


@dataclass(frozen=True)
class PlacedMaintenance:
    tool: str
    start: float
    end: float
    reason: str = ""


@dataclass(frozen=True)
class Schedule:
    """A placement per step, and a time for each movable maintenance job. The rest is what the next replan needs.

    In a replan, what starts before `now` is past, and `reported` is when its WIP report was taken. `start` is the date
    of minute 0. `last_recipes` is a copy of the tools table's `last_recipe` column, so that a replan can see it change.

    `others` are started steps outside the plan, which occupy a tool or which a held lot comes back to. `history` is
    what reports have shown.
    """

    placements: tuple[Placement, ...]
    maintenance: tuple[PlacedMaintenance, ...] = ()
    others: tuple[Placement, ...] = ()
    now: float | None = None
    start: datetime | None = field(default=None, compare=False)
    last_recipes: Mapping[str, str] = field(default_factory=dict, compare=False)
    reported: float | None = None
    history: History = field(default_factory=History, compare=False)

    def counted_from(self, start: datetime | None) -> "Schedule":
        """Returns the schedule with its minutes counted from `start`. It is unchanged if either date is missing."""
        shift = minutes_since(start, self.start) if start and self.start else 0.0
        if not shift:
            return self

        def moved(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(replace(item, start=item.start + shift, end=item.end + shift) for item in items)

        timed = moved(self.placements), moved(self.maintenance), moved(self.others)
        now, reported = (None if time is None else time + shift for time in (self.now, self.reported))
        return Schedule(*timed, now, start, self.last_recipes, reported, self.history.shifted(shift))

    @cached_property
    def begins(self) -> float:
        """Minute 0, or `now` in a replan that shows no finished work."""
        has_history = any(self.has_started(placed) and not placed.running for placed in self.placements)
        return 0.0 if has_history else self.now or 0.0

    @cached_property
    def ends(self) -> float:
        return max((placed.end for placed in self.placements), default=self.begins)

    def forgetting(self) -> "Schedule":
        """Returns the schedule with only as much history as a replan needs."""
        return replace(self, history=self.history.thinned(0))

    @property
    def lots_to_reclean(self) -> list[str]:
        return [placed.lot for placed in self.placements if placed.reclean and not self.has_started(placed)]

    def has_started(self, placed: Placement | PlacedMaintenance) -> bool:
        return self.now is not None and placed.start < self.now - TOLERANCE

    def pins_in(self, batches: Collection[str]) -> list[Placement]:
        """Returns the steps that a pin on these batches holds. A lot that a search has added since stays free."""
        pinned_before = {placed.batch for placed in self.placements if placed.pinned}
        members = (placed for placed in self.placements if placed.batch in batches)
        return [placed for placed in members if placed.pinned or placed.batch not in pinned_before]

    def others_on(self, tool: str) -> list[Placement]:
        """Returns the steps in `others` that are on this tool, ordered by their ends."""
        return sorted((run for run in self.others if run.tool == tool), key=lambda run: run.end)

    @cached_property
    def of_step(self) -> dict[tuple[str, int], Placement]:
        """Placements by (lot, step number)."""
        return {(placed.lot, placed.step): placed for placed in self.placements}

    @cached_property
    def batches(self) -> dict[str, list[list[Placement]]]:
        """Each tool's batches in time order."""
        by_tool: dict[str, dict[str, list[Placement]]] = {}
        for placed in sorted(self.placements, key=lambda placed: placed.start):
            by_tool.setdefault(placed.tool, {}).setdefault(placed.batch, []).append(placed)
        return {tool: list(batches.values()) for tool, batches in by_tool.items()}
