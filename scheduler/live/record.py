"""How the last day went, by the reports alone. A batch that began and ended between two of them is not seen.

The record is stored as JSON. Its times are seconds since 1970.
"""

from dataclasses import dataclass
from typing import Any

from scheduler.model.case import Case
from scheduler.model.floor import running_steps
from scheduler.model.lot import Lot
from scheduler.model.schedule import Placement, Schedule
from scheduler.model.wording import counted, duration_text

DAY = 24 * 3600
GRACE_SECONDS = 60
Record = dict[str, Any]


@dataclass(frozen=True)
class LastDay:
    """`followed` loads had the tool and the lots of a planned batch. `mean_wait` is a lot's minutes before a load."""

    hours: float
    loads: int
    followed: int
    short_runs: int
    misses: int
    mean_wait: float | None

    @property
    def text(self) -> str:
        """As Markdown."""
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


def last_day(record: Record) -> LastDay:
    loads = record.get("loads", [])
    waits = [wait for load in loads for wait in load["waits"]]
    return LastDay(
        min(record.get("at", 0) - record.get("since", 0), DAY) / 3600,
        len(loads),
        sum(load["followed"] for load in loads),
        sum(load["short"] for load in loads),
        len(record.get("misses", {})),
        sum(waits) / len(waits) if waits else None,
    )


def with_report(record: Record, case: Case, now: float, followed: Schedule) -> Record:
    """`followed` is the plan that was in force since the last report."""
    at, running = _seconds(case, now), Schedule(running_steps(case))
    since, waited = record.get("since", at), record.get("waiting", {})
    waiting = {_key(lot.name, lot.steps[0].number): lot for lot in case.lots if not lot.running}
    clocks = {key: _clocks(case, lot, now, waited.get(key, {})) for key, lot in waiting.items()}
    loads, misses = list(record.get("loads", [])), dict(record.get("misses", {}))
    planned = {_content(batch) for row in followed.batches.values() for batch in row}
    for batch in (batch for row in running.batches.values() for batch in row):
        keys, began = [_key(placed.lot, placed.step) for placed in batch], _seconds(case, batch[0].start)
        if not record or set(record["running"]) >= set(keys):
            continue
        before = {key: waited.get(key, {}) for key in keys}
        waits = [round(max(began - was.get("since", began), 0) / 60, 1) for was in before.values()]
        misses |= {key: began for key, was in before.items() if began > was.get("until", began) + GRACE_SECONDS}
        is_planned = _content(batch) in planned
        loads.append({"at": began, "followed": is_planned, "short": _is_short(case, batch), "waits": waits})
    run_out = {key: known["until"] for key, known in clocks.items() if since < known.get("until", at) < at}
    given_up = {key: at for key, known in waited.items() if "until" in known and _is_sent_back(case, key)}
    return {
        "since": since,
        "at": at,
        "running": [_key(placed.lot, placed.step) for placed in running.placements],
        "waiting": {key: known for key, known in clocks.items() if known},
        "loads": [load for load in loads if load["at"] > at - DAY],
        "misses": {key: time for key, time in (run_out | given_up | misses).items() if time > at - DAY},
    }


def _seconds(case: Case, minutes: float) -> float:
    assert case.start is not None
    return case.start.timestamp() + 60 * minutes


def _clocks(case: Case, lot: Lot, now: float, before: dict[str, float]) -> dict[str, float]:
    """`since` when a lot has waited here, and `until` when it may."""
    known = {}
    if lot.arrival <= now:
        known["since"] = before.get("since", _seconds(case, _here_since(lot, now)))
    if lot.steps[0].start_by is not None:
        known["until"] = _seconds(case, lot.steps[0].start_by)
    return known


def _is_sent_back(case: Case, key: str) -> bool:
    name, _, step = key.rpartition("\n")
    return name in case.lot_named and case.lot_named[name].steps[0].number < int(step)


def _key(lot: str, step: int) -> str:
    return f"{lot}\n{step}"


def _content(batch: list[Placement]) -> tuple[str, frozenset[str]]:
    return batch[0].tool, frozenset(_key(placed.lot, placed.step) for placed in batch)


def _is_short(case: Case, batch: list[Placement]) -> bool:
    """Not known, and so not counted, if it holds a lot that is not planned."""
    if not all(placed.lot in case.lot_named for placed in batch):
        return False
    wafers = sum(case.lot_named[placed.lot].wafers for placed in batch)
    return wafers < case.rule(batch[0].recipe, batch[0].tool).min_wafers


def _here_since(lot: Lot, now: float) -> float:
    """Where the report does not say, it counts from this report."""
    if lot.done:
        return min(dict(lot.ended).get(lot.done[-1].number, now) + lot.done[-1].transfer, now)
    return lot.arrival if lot.has_arrival else now
