"""The plans that the queue rules give."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from scheduler.engine.dispatching.dispatcher import RULES, Dispatcher, Rule
from scheduler.engine.dispatching.first_come import book_after
from scheduler.engine.dispatching.shop import Shop
from scheduler.engine.first_plan.completing import adapt, layout_of
from scheduler.engine.problem import Problem
from scheduler.engine.timing.layout import Plan
from scheduler.model.case import Case
from scheduler.model.lot import with_qtls
from scheduler.model.schedule import TOLERANCE, Schedule

# Steps × rules. A larger case tries fewer rules. Promising places takes about five times as long as plain queues.
WORK, WORK_WITH_PROMISES = 3_000, 800
MOST_STEPS, MOST_STEPS_WITH_PROMISES = 30_000, 3_000
MOST_OFFERS_WITH_PROMISES = 100_000  # in a crowded fab, the rule spends its time on refusing lots
MOST_RESTS = 100  # events in a row at which nothing moves


def queue_plans(case: Case, problem: Problem, objective: str, is_stopped: Callable[[], bool]) -> list[Plan]:
    """Return the plans of those queue rules that hold every limit."""
    return [plan for plan in _plans(case, problem, objective, is_stopped) if plan and plan.score.overrun == 0]


def _plans(case: Case, problem: Problem, objective: str, is_stopped: Callable[[], bool]) -> Iterator[Plan | None]:
    """Each rule is played without the QTLs, and its lots booked so that they hold. Then it is played with them."""
    steps, has_qtls = len(problem.steps), len(problem.limits) > 0
    lots = tuple(replace(lot, steps=with_qtls(lot.steps, [])) for lot in case.lots)
    for rule in _affordable_rules(steps, WORK, MOST_STEPS):
        wanted = played(replace(case, lots=lots), rule, objective, is_stopped)
        if not has_qtls or steps <= WORK_WITH_PROMISES:
            yield adapt(case, problem, wanted)
        if has_qtls and not is_stopped():
            yield from book_after(problem, layout_of(case, wanted))
    if not has_qtls:
        return
    for rule in _affordable_rules(steps, WORK_WITH_PROMISES, MOST_STEPS_WITH_PROMISES):
        wanted = played(case, rule, objective, is_stopped, MOST_OFFERS_WITH_PROMISES)
        yield adapt(case, problem, wanted)
        if (rescued := _with_late_steps_in_front(case, wanted)) != wanted:
            yield adapt(case, problem, rescued)


def _with_late_steps_in_front(case: Case, schedule: Schedule) -> Schedule:
    """Puts each step that misses its `start_by` before the last batch that is in time, as a supervisor would.

    One missed QTL would otherwise rule out the best rule, and flatter the plan that it is compared with.
    """
    placements = []
    for placed in schedule.placements:
        deadline = case.step(placed.lot, placed.step).start_by
        if deadline is not None and placed.start > deadline + TOLERANCE:
            in_time = [batch[0].start for batch in schedule.batches[placed.tool] if batch[0].start <= deadline]
            placed = replace(placed, start=max(in_time, default=deadline) - 1)
        placements.append(placed)
    return replace(schedule, placements=tuple(placements))


def _affordable_rules(steps: int, work: int, most_steps: int) -> Sequence[Rule]:
    """Return as many rules as `work` allows, and at least one. A case with over `most_steps` gets none."""
    if steps > most_steps:
        return []
    return RULES[: max(work // steps, 1)]


def played(
    case: Case, rule: Rule, objective: str, is_stopped: Callable[[], bool], most_offers: float = math.inf
) -> Schedule:
    """Return what the rule does if everything takes its planned time. It may miss QTLs, or leave lots unfinished."""
    shop = Shop(case)
    dispatcher = Dispatcher(shop, rule, objective)
    rests = 0
    while rests < MOST_RESTS and dispatcher.offers_weighed < most_offers and not is_stopped():
        dispatcher.act()
        rests = rests + 1 if shop.is_at_rest else 0
        if math.isinf(shop.next_event):
            break
        shop.advance_to(shop.next_event)
    return shop.executed()
