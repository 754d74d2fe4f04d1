"""A case. Durations are minutes; points in time are minutes from the plan's start."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property

ANY_RECIPE = "*"
HOME_MINUTES = 15  # in a replan, a step that starts within this of its old time has not moved


@dataclass(frozen=True)
class Step:
    """One visit of a lot to a tool. Its QTL runs from its end to the start of `qtl_to_step`, or of the next step."""

    number: int
    recipe: str
    tool_group: str = ""
    qtl: float | None = None
    qtl_to_step: int | None = None
    transfer: float = 0.0
    start_by: float | None = None
    # Replanning sets these three; the tables have no columns for them.
    not_before: float = 0.0
    tool: str = ""  # the only tool that may run it
    home: tuple[str, float] | None = None  # the tool and start that it should keep unless moving pays


@dataclass(frozen=True)
class Lot:
    """A lot with its steps in route order. An empty family stands for its sequence of tool groups."""

    name: str
    steps: tuple[Step, ...]
    arrival: float = 0.0
    priority: float = 1.0
    weight: float = 1.0
    due: float | None = None
    family: str = ""

    @property
    def batch_family(self) -> str:
        """Only lots that agree on this may share a batch."""
        return self.family or ">".join(step.tool_group for step in self.steps)

    def weight_in(self, objective: str) -> float:
        return self.weight * (self.priority if objective == "priority" else 1)

    def qtl_spans(self) -> Iterator[tuple[int, int, float]]:
        """Each QTL as (index of the step it follows, index of the step it runs to, limit)."""
        numbers = [step.number for step in self.steps]
        for index, step in enumerate(self.steps[:-1]):
            if step.qtl is not None:
                yield index, index + 1 if step.qtl_to_step is None else numbers.index(step.qtl_to_step), step.qtl


@dataclass(frozen=True)
class Downtime:
    start: float
    end: float
    reason: str = ""


@dataclass(frozen=True)
class Tool:
    """A wet bench or furnace that runs up to `capacity` lots at once."""

    name: str
    group: str
    capacity: int
    available_at: float = 0.0
    last_recipe: str = ""
    downtime: tuple[Downtime, ...] = ()


@dataclass(frozen=True)
class Case:
    """Everything a plan must respect.

    `recipes` maps a recipe to its duration on each qualified tool, `setups` maps (from, to) recipes to a duration,
    and `start` is the date and time of minute 0 in a case with dates.
    """

    lots: tuple[Lot, ...]
    tools: tuple[Tool, ...]
    recipes: Mapping[str, Mapping[str, float]]
    setups: Mapping[tuple[str, str], float] = field(default_factory=dict)
    start: datetime | None = None

    @cached_property
    def lot_named(self) -> dict[str, Lot]:
        return {lot.name: lot for lot in self.lots}

    @cached_property
    def tool_named(self) -> dict[str, Tool]:
        return {tool.name: tool for tool in self.tools}

    def without(self, lots: Collection[str]) -> "Case":
        return replace(self, lots=tuple(lot for lot in self.lots if lot.name not in lots)) if lots else self

    def step(self, lot: str, number: int) -> Step:
        return next(step for step in self.lot_named[lot].steps if step.number == number)

    def durations(self, step: Step) -> Mapping[str, float]:
        """The step's duration on each tool that may run it."""
        qualified = self.recipes.get(step.recipe, {})
        if step.tool:
            return {step.tool: qualified[step.tool]} if step.tool in qualified else {}
        if not step.tool_group:
            return qualified
        return {tool: minutes for tool, minutes in qualified.items() if self.tool_named[tool].group == step.tool_group}

    def setup(self, before: str, after: str) -> float:
        """The time to change a tool from one recipe to another; `before` is empty if it has run nothing."""
        if not before or before == after:
            return self.setups.get((before, after), 0.0)
        rows = (before, after), (after, before), (ANY_RECIPE, after), (before, ANY_RECIPE), (ANY_RECIPE, ANY_RECIPE)
        return next((self.setups[row] for row in rows if row in self.setups), 0.0)

    def date_at(self, minutes: float) -> datetime | None:
        """The date and time of a point in the plan, to the second; None in a case without dates."""
        return self.start + timedelta(seconds=round(minutes * 60)) if self.start else None
