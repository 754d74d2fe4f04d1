"""What a floor does without a search. These plans may miss a running QTL, so only a simulation may use them."""

from collections.abc import Callable

from scheduler.engine.adapting import adapt
from scheduler.engine.buffers import buffered
from scheduler.engine.dispatch import dispatch
from scheduler.engine.pipeline import widened
from scheduler.engine.problem import Problem, build_problem
from scheduler.engine.timing.layout import Plan
from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings


def dispatched(floor: Floor, settings: Settings) -> Schedule:
    return _least_overrun(floor, settings, lambda _, problem: dispatch(problem))


def patched(floor: Floor, settings: Settings, plan: Schedule) -> Schedule:
    """The plan's batches in their order, with the lots that no longer fit booked around them."""
    return _least_overrun(floor, settings, lambda case, problem: adapt(case, problem, plan) or dispatch(problem))


def _least_overrun(floor: Floor, settings: Settings, make: Callable[[Case, Problem], Plan | None]) -> Schedule:
    """With margins if that works, and otherwise without."""
    rest = floor.remaining
    if not rest.lots:
        return floor.started
    for case in (buffered(rest, settings), rest):
        problem = build_problem(case, settings)
        if (plan := make(case, problem)) and plan.score.overrun == 0:
            break
    if plan is None:
        raise NoPlanError("The dispatch rule cannot hold the QTLs of this case, so it cannot be simulated.")
    problem.steps.start_by = problem.steps.start_by.clip(min=plan.layout.starts)
    return floor.joined(widened(rest, problem, plan.layout, settings, []))
