"""The first valid plan: by the dispatch rule, from a given schedule, or by triage; then with the margins that fit."""

from dataclasses import dataclass, replace

from scheduler.engine.adapting import adapt
from scheduler.engine.buffers import buffered
from scheduler.engine.dispatch import dispatch
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import Problem, build_problem
from scheduler.engine.timing.layout import Plan, to_schedule
from scheduler.engine.triage import fit_urgent_lots, lots_in, triage
from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import listed


@dataclass(frozen=True)
class Opening:
    """`problem` is that of `floor.remaining`. `baseline` is the dispatch rule's valid plan, with its problem."""

    floor: Floor
    problem: Problem
    baseline: tuple[Problem, Plan] | None
    known: Plan


def plannable(case: Case) -> Case:
    """Without the lots that need a tool which is down."""
    if not any(tool.down for tool in case.tools):
        return case
    return case.without([lot.name for lot in case.lots if not all(case.usable(lot, step) for step in lot.steps)])


def open_by_rule(floor: Floor, settings: Settings, initial: Schedule | None = None) -> Opening | None:
    """Without any search, and with full margins."""
    case = floor.remaining
    whole = len(plannable(case).lots) == len(case.lots)
    return _try(floor, buffered(case, settings), settings, initial) if whole else None


def open_floor(floor: Floor, settings: Settings, monitor: Monitor, initial: Schedule | None) -> Opening | Floor:
    """Lots may be set aside, if the settings allow it. If that leaves nothing to plan, the floor is returned."""
    case, opening = floor.remaining, open_by_rule(floor, settings, initial)
    if opening and (opening.baseline or not settings.has_margins):
        return opening
    whole = len(plannable(case).lots) == len(case.lots)
    real = _try(floor, case, settings, initial) if whole and settings.has_margins else None
    if real is None:
        outcome = triage(case, settings, monitor)
        if outcome.reasons:
            error = outcome.error(len(floor.case.lots))
            if not (settings.set_aside and error.set_aside):
                raise error
            monitor.notes.append(outcome.note())
            floor = floor.without(outcome.reasons)
        if not floor.remaining.lots:
            return floor
        real = _try(floor, floor.remaining, settings, initial, outcome.schedule)
    if real is None:
        raise NoPlanError("No valid plan was found in the time allowed, but one may exist.")
    if not settings.has_margins or settings.algorithm == "dispatch":
        return real
    opening = opening or _with_margins(real, settings, monitor, initial)
    return replace(opening, baseline=opening.baseline or real.baseline)


def _try(floor: Floor, case: Case, settings: Settings, *schedules: Schedule | None) -> Opening | None:
    problem = build_problem(case, settings)
    plans = [dispatch(problem), *(adapt(case, problem, schedule) for schedule in schedules if schedule)]
    rule, *given = (plan if plan and plan.score.overrun == 0 else None for plan in plans)
    known = min(filter(None, [*given, rule]), key=lambda plan: plan.score, default=None)
    return Opening(floor, problem, (problem, rule) if rule else None, known) if known else None


def _with_margins(real: Opening, settings: Settings, monitor: Monitor, initial: Schedule | None) -> Opening:
    """Lots that have no room for their margins get half, then none. No lot is lost to a wish for margin."""
    case, shares = real.floor.remaining, dict[str, float]()
    for share in (1.0, 0.5, 0.0, 0.0):  # the second try gives up only the margins before downtime
        tight = buffered(case, settings, shares)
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
