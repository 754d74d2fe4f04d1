"""How the last day went, by the reports alone. A batch that began and ended between two of them is not counted."""

from dataclasses import dataclass, replace

from scheduler.model.case import Case
from scheduler.model.history import History, Load, Miss, Run
from scheduler.model.schedule import Schedule
from scheduler.model.wording import counted, duration_text

DAY = 1440
GRACE = 1.0  # minutes


@dataclass(frozen=True)
class LastDay:
    """The last day's figures. `followed` counts the loads that had the tool and the lots of a planned batch.

    `mean_wait` is the mean of the minutes that a lot waited before it was loaded.
    """

    hours: float
    loads: int
    followed: int
    short_runs: int
    misses: int
    mean_wait: float | None

    @property
    def text(self) -> str:
        """The figures as one line of Markdown."""
        if not self.loads:
            return f"No load has been reported yet. QTL misses: **{self.misses}**"
        period = "Last day" if self.hours >= 24 else f"Last {duration_text(round(60 * self.hours))}"
        figures = [
            f"**{self.followed / self.loads:.0%}** of {counted(self.loads, 'load')} as planned",
            f"QTL misses **{self.misses}**",
            f"short runs **{self.short_runs}**",
            f"mean wait **{duration_text(round(self.mean_wait or 0))}**",
        ]
        return f"{period}: {' · '.join(figures)}"


def last_day(history: History) -> LastDay:
    now = history.since if history.reported is None else history.reported
    loads = [load for load in history.loads if load.time > now - DAY]
    waits = [wait for load in loads for wait in load.waits]
    return LastDay(
        min(now - history.since, DAY) / 60,
        len(loads),
        sum(load.as_planned for load in loads),
        sum(load.is_short for load in loads),
        sum(miss.time > now - DAY for miss in history.misses),
        sum(waits) / len(waits) if waits else None,
    )


def with_loads_and_misses(before: History, after: History, case: Case, followed: Schedule) -> History:
    """Returns `after` with the loads and QTL misses that the case's report shows.

    `before` and `after` are the history without and with that report. `followed` is the plan in force in between.
    """
    if before.reported is None:
        return after
    planned = {
        (tool, frozenset((placed.lot, placed.step) for placed in batch))
        for tool, batches in followed.batches.items()
        for batch in batches
    }
    loads, missed = list(before.loads), {(miss.lot, miss.step): miss.time for miss in before.misses}
    missed = _run_out(before, after, case) | missed
    for (tool, start), runs in _new_batches(before, after).items():
        waits = []
        for run in runs:
            seen = before.lots.get(run.lot)
            since, deadline = (seen.waiting_since, seen.deadline) if seen and _is_at(before, run) else (None, None)
            waits.append(0.0 if since is None else round(max(start - since, 0.0), 1))
            if deadline is not None and start > deadline + GRACE:
                missed[run.lot, run.step] = start
        as_planned = (tool, frozenset((run.lot, run.step) for run in runs)) in planned
        loads.append(Load(start, as_planned, _is_short(case, tool, runs), tuple(waits)))
    return replace(after, loads=tuple(loads), misses=tuple(Miss(*key, time) for key, time in missed.items()))


def _is_at(history: History, run: Run) -> bool:
    return [number for number, _ in history.lots[run.lot].steps[:1]] == [run.step]


def _new_batches(before: History, after: History) -> dict[tuple[str, float], list[Run]]:
    """Returns the newly running batches by (tool, start). A batch that has only gained a lot is not new."""
    batches: dict[tuple[str, float], list[Run]] = {}
    for run in after.running.values():
        batches.setdefault((run.tools[0], run.track_in), []).append(run)
    known = {(run.lot, run.step, run.tools) for run in before.running.values()}
    return {key: runs for key, runs in batches.items() if known.isdisjoint((r.lot, r.step, r.tools) for r in runs)}


def _run_out(before: History, after: History, case: Case) -> dict[tuple[str, int], float]:
    """Maps (lot, step) to the time of a miss, for lots that wait past a deadline or went back from a step with one."""
    found = {}
    for name, seen in after.lots.items():
        if seen.deadline is not None and after.since < seen.deadline < case.now:
            found[name, seen.steps[0][0]] = seen.deadline
        was = before.lots.get(name)
        went_back = was and was.steps and seen.steps and seen.steps[0][0] < was.steps[0][0]
        if was and went_back and (was.deadline is not None or _ends_a_qtl(case, name, was.steps[0][0])):
            found[name, was.steps[0][0]] = case.now
    return found


def _ends_a_qtl(case: Case, name: str, step: int) -> bool:
    """Whether a QTL ends at this step. It is needed for an aborted run, as a running lot has no deadline on record."""
    lot = case.lot_named.get(name)
    return lot is not None and any(lot.steps[target].number == step for _, target, _ in lot.qtl_spans())


def _is_short(case: Case, tool: str, runs: list[Run]) -> bool:
    """Whether the batch is below its minimum of wafers. It is False if a lot is not planned, as its size is unknown."""
    if not all(run.lot in case.lot_named for run in runs):
        return False
    return sum(case.lot_named[run.lot].wafers for run in runs) < case.rule(runs[0].recipe, tool).min_wafers
