"""The first valid plan: by the dispatch rule, from a given schedule, or by triage; then with the margins that fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from scheduler.engine.dispatching.baseline import queue_plans
from scheduler.engine.dispatching.first_come import dispatch
from scheduler.engine.first_plan.buffers import buffered
from scheduler.engine.first_plan.completing import adapt, with_short_runs_left
from scheduler.engine.first_plan.late import Losses, hurried
from scheduler.engine.first_plan.triage import fit_urgent_lots, lots_in, triage
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import Problem, build_problem
from scheduler.engine.timing.layout import Plan, to_schedule
from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.floor import REPLANNING, Floor
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import listed


@dataclass(frozen=True)
class Opening:
    """Where a search starts: `known` is the best valid plan so far, and `case` is `floor.remaining` with its margins.

    `baseline` is the best dispatch rule's valid plan with its problem, if there is one. `quickest_rule` is the queue
    rule's plan in which lots wait least, whatever its short runs cost. `given` is the best of the plans handed in.
    """

    floor: Floor
    case: Case
    problem: Problem
    baseline: tuple[Problem, Plan] | None
    known: Plan
    quickest_rule: Plan | None = None
    given: Plan | None = None


def plannable(case: Case) -> Case:
    """Return the case without the lots that have a step for which no tool is usable."""
    if not (case.with_condition or any(tool.down for tool in case.tools)):
        return case
    return case.without([lot.name for lot in case.lots if not all(case.usable(lot, step) for step in lot.steps)])


def open_by_rule(floor: Floor, settings: Settings, *schedules: Schedule | None) -> Opening | None:
    """Return a first plan with full margins, from the first-come rule or the `schedules`, or None if none is valid."""
    case = floor.remaining
    if floor.lost or len(plannable(case).lots) < len(case.lots) or _has_missed_a_deadline(case):
        return None
    return _try(floor, buffered(case, settings, late=floor.late), settings, *schedules)


def _has_missed_a_deadline(case: Case) -> bool:
    """Whether a step is ready over a minute after its `start_by`. Closer calls are left to the solver's rounding."""
    deadlines = ((lot, step, step.start_by) for lot in case.lots for step in lot.steps if step.start_by is not None)
    return any(deadline + 1 < max(step.not_before, lot.arrival) for lot, step, deadline in deadlines)


def open_floor(floor: Floor, settings: Settings, monitor: Monitor, initial: Schedule | None) -> Opening | Floor:
    """Return the first valid plan, or just the floor if no step is left to plan.

    A lot that cannot hold a QTL repeats a step, is held, runs late or is set aside. Raises `NoPlanError` if no plan is
    found, or if lots would have to be set aside and may not be.
    """
    with monitor.preparing():
        opening = open_by_rule(floor, settings, initial) if floor.remaining.lots else None
    if opening and (opening.baseline or not settings.has_margins):
        return opening
    real = _without_margins(floor, settings, monitor, initial)
    if isinstance(real, Floor) or not settings.has_margins or settings.algorithm == "dispatch":
        return real
    opening = opening or _with_margins(real, settings, monitor, initial)
    return replace(opening, baseline=opening.baseline or real.baseline)


def _without_margins(floor: Floor, settings: Settings, monitor: Monitor, initial: Schedule | None) -> Opening | Floor:
    losses, urgent, real = Losses(floor, settings), None, None
    losses.settle(floor.lost)
    losses.floor = replace(losses.floor, lost={}) if floor.lost else floor
    while True:
        with monitor.preparing():
            case = losses.floor.remaining
            is_tried = urgent is None and not (floor.lost or settings.has_margins)
            is_whole = case.lots and len(plannable(case).lots) == len(case.lots)
            attempt = _try if losses.floor.late == floor.late else _try_hurried
            real = attempt(losses.floor, case, settings, initial, urgent) if is_whole and not is_tried else None
        if real or not case.lots:
            break
        outcome = triage(case, settings, monitor)
        urgent = outcome.schedule
        if not outcome.reasons:
            with monitor.preparing():
                real = attempt(losses.floor, case, settings, initial, urgent)
            if real is None:
                raise NoPlanError("No valid plan was found in the time allowed, but one may exist.")
            break
        losses.settle(outcome.reasons)
        # A round proves only its own number, and not the sum of several.
        losses.remark = " (the fewest found)" if losses.remark else f" ({outcome.quality})"
        if refused := losses.without_a_rule:
            error = replace(outcome, reasons=refused).error(len(floor.case.lots))
            # A replan may be empty. The old list would otherwise stay in force, though no lot can follow it.
            if not (settings.set_aside and (error.set_aside or floor.purpose == REPLANNING)):
                raise error
    monitor.notes += losses.notes()
    monitor.left_out = losses.left_out
    return real or losses.floor


def with_best_rule(opening: Opening, settings: Settings, is_stopped: Callable[[], bool]) -> Opening:
    """Try the slower queue rules too, and return the opening with their plan if that beats its baseline."""
    plans = queue_plans(opening.case, opening.problem, settings.objective, is_stopped)
    quickest = min(plans, key=lambda each: each.layout.starts[opening.problem.lots.last].sum(), default=None)
    opening = replace(opening, quickest_rule=quickest)
    plan = min(plans, key=lambda each: each.score, default=None)
    plan = plan and with_short_runs_left(opening.case, opening.problem, plan)
    if plan is None or (opening.baseline and opening.baseline[1].score <= plan.score):
        return opening
    known = min(opening.known, plan, key=lambda each: each.score)
    return replace(opening, baseline=(opening.problem, plan), known=known)


def _try_hurried(
    floor: Floor, case: Case, settings: Settings, initial: Schedule | None, urgent: Schedule | None
) -> Opening | None:
    """Return an opening with the late lots as early as others' deadlines allow, or else anywhere valid, or None."""
    clocked = [lot for lot in case.lots if lot.name in floor.late or any(s.start_by is not None for s in lot.steps)]
    part = _try(floor, replace(case, lots=tuple(clocked)), settings, initial, urgent) if clocked else None
    if part:
        hurried_floor, ahead = hurried(floor, settings, to_schedule(part.case, part.problem, part.known.layout))
        if opening := _try(hurried_floor, hurried_floor.remaining, settings, initial, ahead):
            return opening
    return _try(floor, case, settings, initial, urgent)


def _try(floor: Floor, case: Case, settings: Settings, *schedules: Schedule | None) -> Opening | None:
    problem = build_problem(case, settings)
    plans = [dispatch(problem), *(adapt(case, problem, schedule) for schedule in schedules if schedule)]
    rule, *given = (
        with_short_runs_left(case, problem, plan) if plan and plan.score.overrun == 0 else None for plan in plans
    )
    best_given = min(filter(None, given), key=lambda plan: plan.score, default=None)
    known = min(filter(None, [best_given, rule]), key=lambda plan: plan.score, default=None)
    if known is None:
        return None
    baseline = (problem, rule) if rule else None
    return Opening(floor, case, problem, baseline, known, given=best_given)


def _with_margins(real: Opening, settings: Settings, monitor: Monitor, initial: Schedule | None) -> Opening:
    """Return an opening with the margins that fit, and leave out no lot for the sake of a margin.

    Lots that have no room for their margins get half, then none.
    """
    case, shares = real.floor.remaining, dict[str, float]()
    for share in (1.0, 0.5, 0.0, 0.0):  # each is for the next try, so the second drops only the downtime margins
        tight = buffered(case, settings, shares, late=real.floor.late)
        schedule, urgent = fit_urgent_lots(tight, settings, monitor)
        cramped = {lot.name for lot in urgent} - lots_in(schedule)
        if not cramped and (opening := _try(real.floor, tight, settings, initial, schedule)):
            break
        shares |= dict.fromkeys(sorted(cramped), share)
    else:
        plan, names = to_schedule(case, real.problem, real.known.layout), {lot.name for lot in urgent}
        known = Schedule(tuple(placed for placed in plan.placements if placed.lot in names), plan.maintenance)
        opening = _try(real.floor, buffered(case, settings, known=known), settings, known) or real
    if settings.safety_buffer and (cut := [name for name, share in shares.items() if share < 1]):
        monitor.notes.append(f"There is no room for the whole safety buffer for {listed(cut)}.")
    return opening
