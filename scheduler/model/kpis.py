"""A plan's headline figures and its queue times, in minutes."""

from collections.abc import Iterable
from dataclasses import dataclass

from scheduler.model.batches import Batch, list_batches
from scheduler.model.benches import find_benches
from scheduler.model.case import Case
from scheduler.model.lot import Lot
from scheduler.model.running import repeating_an_aborted_step
from scheduler.model.schedule import TOLERANCE, Schedule
from scheduler.model.settings import Settings


@dataclass(frozen=True)
class QueueTime:
    """One QTL and the wait that the plan leaves under it.

    A `start_by` whose clock has no known start counts from the plan's beginning.
    """

    lot: str
    from_step: int | None  # None for a `start_by`
    to_step: int
    opens: float
    wait: float
    limit: float

    @property
    def closes(self) -> float:
        return self.opens + self.limit

    @property
    def margin(self) -> float:
        return round(self.limit - self.wait, 6) + 0.0


@dataclass(frozen=True)
class Kpis:
    lots: int
    qtls: int
    total_cycle_time: float  # weighted
    mean_cycle_time: float  # unweighted
    makespan: float  # from `Schedule.begins`
    thinnest_margin: float | None
    batch_fill: float  # as a share of capacity
    setup_time: float
    late_lots: int
    total_tardiness: float  # weighted
    short_runs: int = 0
    furnace_runs: int | None = None  # None in results stored without it
    broken_qtls: int = 0
    mean_wait: float | None = None  # unweighted: cycle time without processing and transfers. None in older results
    recleans: int = 0  # lots that have yet to repeat a step, for a missed QTL or an aborted batch
    reruns: int = 0  # those of `recleans` that repeat a furnace step, or only an aborted clean


def completion(lot: Lot, schedule: Schedule) -> float:
    return schedule.of_step[lot.name, lot.steps[-1].number].end


def queue_times(case: Case, schedule: Schedule) -> list[QueueTime]:
    found = []
    for lot in case.lots:
        route = [schedule.of_step[lot.name, step.number] for step in lot.steps]
        for index, (step, placed) in enumerate(zip(lot.steps, route, strict=True)):
            if step.start_by is not None:
                opens = _clock_start(lot, index, min(schedule.begins, step.start_by))
                found.append(QueueTime(lot.name, None, step.number, opens, placed.start - opens, step.start_by - opens))
        for origin, target, limit in lot.qtl_spans():
            opens, closes = route[origin].end, route[target].start
            wait = round(closes - opens, 6) + 0.0
            found.append(QueueTime(lot.name, route[origin].step, route[target].step, opens, wait, limit))
    return found


def tightest_into(case: Case, schedule: Schedule) -> dict[tuple[str, int], QueueTime]:
    """Maps (lot, step) to the QTL with the thinnest margin among those that the step ends."""
    return {(queue.lot, queue.to_step): queue for queue in _widest_first(case, schedule)}


def tightest_after(case: Case, schedule: Schedule) -> dict[tuple[str, int | None], QueueTime]:
    """Maps (lot, step) to the QTL with the thinnest margin among those that the step opens."""
    return {(queue.lot, queue.from_step): queue for queue in _widest_first(case, schedule)}


def _widest_first(case: Case, schedule: Schedule) -> list[QueueTime]:
    return sorted(queue_times(case, schedule), key=lambda queue: -queue.margin)


def _clock_start(lot: Lot, index: int, otherwise: float) -> float:
    """Returns when the QTL behind the step's `start_by` began, or `otherwise` if the lot's row does not say."""
    ended = dict(lot.ended)
    for origin, target, limit in lot.running_qtls():
        if target == index and origin.number in ended and ended[origin.number] + limit == lot.steps[index].start_by:
            return ended[origin.number]
    return otherwise


def measure(case: Case, schedule: Schedule) -> Kpis:
    ends = [(lot, completion(lot, schedule)) for lot in case.lots]
    lateness = [(lot, end - lot.due) for lot, end in ends if lot.due is not None and end > lot.due + 1e-6]
    margins = [queue.margin for queue in queue_times(case, schedule)]
    batches = list_batches(case, schedule)
    benches = find_benches(case)
    furnace_runs = [batch for batch in batches if batch.tool.name not in benches and not batch.running]
    in_reruns = (placed for batch in batches if batch.is_rerun for placed in batch.members)
    reruns = {placed.lot for placed in in_reruns if placed.reclean and not schedule.has_started(placed)}
    cycle_time = sum(end - lot.arrival for lot, end in ends)
    waiting = sum(waiting_time(lot, schedule) for lot in case.lots)
    tardiness = sum((lot.weight * late for lot, late in lateness), 0.0)
    short_runs = [batch for batch in batches if batch.is_short]
    broken = [margin for margin in margins if margin < -TOLERANCE]
    return Kpis(
        lots=len(ends),
        qtls=len(margins),
        total_cycle_time=weighted_cycle_time(case.lots, schedule),
        mean_cycle_time=cycle_time / max(len(ends), 1),
        makespan=schedule.ends - schedule.begins,
        thinnest_margin=min(margins, default=None),
        batch_fill=batch_fill(batches),
        setup_time=sum(batch.setup for batch in batches),
        late_lots=len(lateness),
        total_tardiness=tardiness,
        short_runs=len(short_runs),
        furnace_runs=len(furnace_runs),
        broken_qtls=len(broken),
        recleans=len(schedule.lots_to_reclean),
        reruns=len(reruns | repeating_an_aborted_step(case, schedule)),
        mean_wait=waiting / max(len(ends), 1),
    )


def waiting_time(lot: Lot, schedule: Schedule) -> float:
    """Returns the minutes in which the lot is ready for a step that has not started."""
    total, ready = 0.0, max(lot.arrival, lot.steps[0].not_before or lot.arrival)
    for step in lot.steps:
        placed = schedule.of_step[lot.name, step.number]
        total += max(placed.start - ready, 0.0)
        ready = max(placed.end + step.transfer, lot.arrival)
    return total


def weighted_cycle_time(lots: Iterable[Lot], schedule: Schedule) -> float:
    return sum((lot.weight * (completion(lot, schedule) - lot.arrival) for lot in lots), 0.0)


def batch_fill(batches: list[Batch]) -> float:
    places = sum(batch.tool.capacity for batch in batches)
    return sum(batch.fill * batch.tool.capacity for batch in batches) / places if places else 0.0


def lots_value(lots: Iterable[Lot], schedule: Schedule, objective: str) -> float:
    """These lots' part of the objective, in weighted minutes."""
    ends = [(lot, completion(lot, schedule)) for lot in lots]
    if objective == "tardiness":
        lateness = [(lot, max(end - lot.due, 0)) for lot, end in ends if lot.due is not None]
        return sum((lot.weight_in(objective) * late for lot, late in lateness), 0.0)
    return sum((lot.weight_in(objective) * (end - lot.arrival) for lot, end in ends), 0.0)


def prices(case: Case, schedule: Schedule, settings: Settings) -> float:
    """What the schedule's short runs and tool time add to the objective."""
    if not (settings.run_cost or case.rules):
        return 0.0
    batches = list_batches(case, schedule)
    short_runs, minutes = sum(batch.is_short for batch in batches), sum(batch.end - batch.start for batch in batches)
    return settings.short_run_cost * short_runs + settings.run_cost * minutes


def objective_value(case: Case, schedule: Schedule, settings: Settings) -> float:
    """What the search minimises first, in weighted minutes."""
    return lots_value(case.lots, schedule, settings.objective) + prices(case, schedule, settings)
