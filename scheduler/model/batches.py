"""A schedule as batches, with what a tool's operator needs to know about each."""

from dataclasses import dataclass

from scheduler.model.case import Case, Tool
from scheduler.model.schedule import Placement, Schedule


@dataclass(frozen=True)
class Batch:
    name: str
    tool: Tool
    recipe: str
    setup: float
    start: float
    end: float
    members: tuple[Placement, ...]

    @property
    def lots(self) -> list[str]:
        return [placed.lot for placed in self.members]


def list_batches(case: Case, schedule: Schedule) -> list[Batch]:
    """Tool by tool, in time order."""
    found = []
    for tool in case.tools:
        before = tool.last_recipe
        for members in schedule.batches.get(tool.name, []):
            first = members[0]
            recipe = case.step(first.lot, first.step).recipe
            found.append(
                Batch(first.batch, tool, recipe, case.setup(before, recipe), first.start, first.end, (*members,))
            )
            before = recipe
    return found
