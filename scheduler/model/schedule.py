"""Where and when each step runs, in minutes from the plan's start."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from scheduler.model.clock import minutes_since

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


@dataclass(frozen=True)
class PlacedMaintenance:
    tool: str
    start: float
    end: float
    reason: str = ""


@dataclass(frozen=True)
class Schedule:
    """A placement per step, and a time for each movable maintenance job. The rest is what the next replan needs.

    `carried` are started steps that the case no longer has: they may still occupy a tool, and a held lot comes back
    to them. In a replan, what starts before `now` is history. `start` is the date of minute 0, and `last_recipes` are
    those of the tools table that was planned from, by which a newer table is told.
    """

    placements: tuple[Placement, ...]
    maintenance: tuple[PlacedMaintenance, ...] = ()
    carried: tuple[Placement, ...] = ()
    now: float | None = None
    start: datetime | None = field(default=None, compare=False)
    last_recipes: Mapping[str, str] = field(default_factory=dict, compare=False)

    def counted_from(self, start: datetime | None) -> "Schedule":
        """The same moments, with minute 0 at `start`. Unchanged unless both have dates."""
        shift = minutes_since(start, self.start) if start and self.start else 0.0
        if not shift:
            return self

        def moved(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(replace(item, start=item.start + shift, end=item.end + shift) for item in items)

        timed = moved(self.placements), moved(self.maintenance), moved(self.carried)
        return Schedule(*timed, None if self.now is None else self.now + shift, start, self.last_recipes)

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
