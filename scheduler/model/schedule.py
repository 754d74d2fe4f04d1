"""Where and when each step runs, in minutes from the plan's start."""

from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Placement:
    """Where and when one step runs. Steps with the same tool and batch name run together."""

    lot: str
    step: int
    tool: str
    batch: str
    start: float
    end: float


@dataclass(frozen=True)
class Schedule:
    placements: tuple[Placement, ...]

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
