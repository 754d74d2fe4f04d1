"""The ways to run a simulated floor. Each plans from the floor's state alone, with the same margins."""

from dataclasses import dataclass, replace

from scheduler.engine.solve import solve_floor
from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings

REPLAN, PLAN_ONCE, DISPATCH = POLICIES = "replan", "plan-once", "dispatch"
MOVES_PER_STEP = 600  # of each replan; a budget of moves makes a seed repeat


@dataclass(frozen=True)
class Policy:
    """`plan` is the first plan of the two policies that search."""

    name: str
    settings: Settings
    plan: Schedule

    @property
    def reviews(self) -> bool:
        """Whether it plans again regularly and at each breakdown and repair, and not only for lots that go back."""
        return self.name != PLAN_ONCE

    def first(self, floor: Floor) -> Schedule:
        return self.again(floor, self.plan) if self.name == DISPATCH else self.plan

    def again(self, floor: Floor, plan: Schedule) -> Schedule:
        """A lot whose running QTL cannot be held is planned all the same, and misses it when the clock runs out."""
        # Imported here, so that describing a simulation does not load numba.
        from scheduler.engine.unchecked import dispatched, patched

        if self.name == DISPATCH:
            return dispatched(floor, self.settings)
        if self.name == PLAN_ONCE:
            return patched(floor, self.settings, plan)
        settings = replace(self.settings, moves=MOVES_PER_STEP * sum(len(lot.steps) for lot in floor.case.lots))
        for _ in range(3):
            try:
                return solve_floor(floor, settings, None, None, plan, brief=True).schedule
            except NoPlanError as error:
                floor = replace(floor, case=_without_clocks(floor.case, set(error.reasons)))
        return patched(floor, self.settings, plan)


def _without_clocks(case: Case, names: set[str]) -> Case:
    lots = list(case.lots)
    for index, lot in enumerate(lots):
        if lot.name in names:
            steps = [replace(step, start_by=None) for step in lot.steps]
            steps[0] = replace(steps[0], qtl=None) if lot.running else steps[0]
            lots[index] = replace(lot, steps=tuple(steps))
    return replace(case, lots=tuple(lots))
