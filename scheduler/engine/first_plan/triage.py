"""What to do when the dispatch rule misses a limit: find a valid plan, or the fewest lots to set aside.

Only a `start_by` ties a lot to the clock. Any other lot can wait until the tools are free, so the question is settled
on the urgent lots alone, which are few.
"""

from dataclasses import dataclass, replace

import numpy as np

from scheduler.engine.annealing.deadlines import meet_deadlines
from scheduler.engine.depth import Depth
from scheduler.engine.dispatching.first_come import can_book, dispatch, has_spendable_tools
from scheduler.engine.exact.size import MOST_PAIRS, pair_count
from scheduler.engine.first_plan.conflicts import hopeless_lots, rivalry, spent_text
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import NEVER, Problem, build_problem
from scheduler.engine.timing.layout import to_schedule
from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.lot import Lot
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import counted, listed


@dataclass(frozen=True)
class Triage:
    """`schedule` holds the urgent lots that stay. `reasons` has a sentence for each lot that is set aside."""

    schedule: Schedule
    reasons: dict[str, str]
    impossible: bool
    fewest: bool

    def error(self, lot_count: int) -> NoPlanError:
        verdict = (
            "No valid plan exists for all lots."
            if self.impossible
            else "No valid plan for all lots was found in the time allowed, but one may exist."
        )
        lines = [verdict, *self.reasons.values()]
        set_aside: tuple[str, ...] = ()
        if len(self.reasons) < lot_count:
            lines.append(f"The rest can be planned without {self._lots()}.")
            set_aside = tuple(self.reasons)
        return NoPlanError("\n".join(lines), self.impossible, set_aside, self.reasons)

    @property
    def quality(self) -> str:
        return "the fewest possible" if self.fewest else "the fewest found"

    def _lots(self) -> str:
        return f"{counted(len(self.reasons), 'lot')} ({self.quality}): {listed(list(self.reasons), len(self.reasons))}"


def triage(case: Case, settings: Settings, monitor: Monitor) -> Triage:
    monitor.phase = "Fitting in the urgent lots"
    with monitor.preparing():
        reasons = hopeless_lots(case)
        case = case.without(reasons)
        left_over = _left_over(case)
    case = case.without(left_over)
    schedule, urgent = fit_urgent_lots(case, settings, monitor)
    fewest_lost = 0
    if len(lots_in(schedule)) < len(urgent) and monitor.depth is not Depth.QUICK:
        exact_schedule, fewest_lost = _keep_exactly(case, urgent, settings, monitor)
        schedule = max(schedule, exact_schedule, key=lambda plan: len(lots_in(plan)))
    kept = [lot for lot in urgent if lot.name in lots_in(schedule)]
    lost = {lot.name: rivalry(case, lot, kept) for lot in urgent if lot not in kept}
    is_fewest = fewest_lost == len(lost) and not left_over
    return Triage(schedule, reasons | left_over | lost, bool(reasons or fewest_lost), is_fewest)


def _left_over(case: Case) -> dict[str, str]:
    """Return a reason for each lot that cannot run because other lots use up tools that cannot be serviced.

    Lots with a deadline have the first claim on those tools, then lots of high weight, then early ones.
    """
    if not (case.lots and case.with_condition and has_spendable_tools(build_problem(case))):
        return {}

    def urgency(lot: Lot) -> tuple[bool, float, float]:
        return all(step.start_by is None for step in lot.steps), -lot.weight_in("cycle-time"), lot.arrival

    kept, found, unbookable = list[Lot](), {}, _unbookable(case, list(case.lots))

    def keep_what_fits(lots: list[Lot]) -> None:
        if can_book(_problem_of(case, kept + lots)[1]):
            kept.extend(lots)
        elif len(lots) == 1:
            found[lots[0].name] = spent_text(case, lots[0], lots[0].steps)
        else:
            keep_what_fits(lots[: len(lots) // 2])
            keep_what_fits(lots[len(lots) // 2 :])

    if lots := sorted((lot for lot in case.lots if lot not in unbookable), key=urgency):
        keep_what_fits(lots)
    return found


def fit_urgent_lots(case: Case, settings: Settings, monitor: Monitor) -> tuple[Schedule, list[Lot]]:
    """Return a plan for as many urgent lots as annealing fits in, and all lots that are urgent or hard to book."""
    with monitor.preparing():
        unbookable = _unbookable(case, list(case.lots))
    urgent = [lot for lot in case.lots if lot in unbookable or any(step.start_by is not None for step in lot.steps)]
    return _keep_by_annealing(case, [lot for lot in urgent if lot not in unbookable], settings, monitor), urgent


def _problem_of(case: Case, lots: list[Lot]) -> tuple[Case, Problem]:
    part = replace(case, lots=tuple(lots))
    return part, build_problem(part)


def lots_in(schedule: Schedule) -> set[str]:
    return {placed.lot for placed in schedule.placements}


def _unbookable(case: Case, lots: list[Lot]) -> list[Lot]:
    """Lots whose QTLs the booking routine cannot hold at any time."""
    if not lots or can_book(_problem_of(case, lots)[1]):
        return []
    if len(lots) == 1:
        return lots
    return _unbookable(case, lots[: len(lots) // 2]) + _unbookable(case, lots[len(lots) // 2 :])


def _keep_by_annealing(case: Case, lots: list[Lot], settings: Settings, monitor: Monitor) -> Schedule:
    """Miss as few deadlines as annealing can, drop the lots that miss theirs, and repeat until none does."""
    while lots:
        part, problem = _problem_of(case, lots)
        rule = dispatch(problem)
        if rule is None:
            break
        layout = meet_deadlines(problem, rule, settings, monitor).layout
        late = set(problem.steps.lot[layout.starts > problem.steps.start_by].tolist())
        if not late:
            return to_schedule(part, problem, layout)
        lots = [lot for index, lot in enumerate(lots) if index not in late]
    return Schedule(())


def _keep_exactly(case: Case, lots: list[Lot], settings: Settings, monitor: Monitor) -> tuple[Schedule, int]:
    """Return a plan for the most lots that CP-SAT fits in, and how many lots it proves must be lost."""
    # Imported here, since CP-SAT is slow to load and most runs do not need it.
    from scheduler.engine.exact.solver import is_exact, most_lots

    part, problem = _problem_of(case, lots)
    if pair_count(problem) > MOST_PAIRS:
        return Schedule(()), 0
    layout, fewest_lost = most_lots(problem, settings, monitor)
    # A batch of some other lot, run in between, can be quicker than a setup. A proof must allow for that.
    if fewest_lost and (bridged := _bridged_setups(case, lots, problem)) is not None:
        _, fewest_lost = most_lots(replace(problem, setups=bridged), settings, monitor)
    return to_schedule(part, problem, layout), fewest_lost if is_exact(problem) else 0


def _bridged_setups(case: Case, lots: list[Lot], problem: Problem) -> np.ndarray | None:
    """Return the setups, shortened where running another lot's batch in between is quicker, or None if it never is."""
    whole = build_problem(replace(case, lots=(*lots, *(lot for lot in case.lots if lot not in lots))))
    others = whole.steps[len(problem.steps) :]
    if not len(others):
        return None
    rows = np.append(whole.steps.recipe[: len(problem.steps)], whole.tools.recipe)
    own_rows = np.append(problem.steps.recipe, problem.tools.recipe)
    columns, own_columns = rows[: len(problem.steps)], problem.steps.recipe
    into_other = whole.setups[:, others.recipe].min(axis=1)[rows]
    from_other = whole.setups[others.recipe].min(axis=0)[columns]
    may_overlap = (whole.rules.interval != NEVER).any()
    shortest_run = 0 if may_overlap else others.shortest.min()
    way_round = into_other[:, None] + shortest_run + from_other
    direct = problem.setups[np.ix_(own_rows, own_columns)]
    if (way_round >= direct).all():
        return None
    setups = problem.setups.copy()
    setups[np.ix_(own_rows, own_columns)] = np.where(way_round < direct, from_other, direct)
    return setups
