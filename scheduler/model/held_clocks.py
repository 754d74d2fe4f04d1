"""The QTLs that run on while their lots are on hold. No plan holds them, so no margin shows them."""

from collections.abc import Iterator

from scheduler.model.case import Case
from scheduler.model.schedule import Schedule
from scheduler.model.wording import listed, moment_text

MOST_NAMED = 5


def held_clocks(case: Case, schedule: Schedule) -> dict[str, float]:
    """Maps each such lot to the end of its QTL, the earliest first."""
    ends = [(name, end) for name in case.on_hold if (end := _end_of_qtl(case, schedule, name)) is not None]
    ends += _sent_back_for_a_hold(case, schedule)
    return dict(sorted(ends, key=lambda pair: pair[1]))


def _sent_back_for_a_hold(case: Case, schedule: Schedule) -> Iterator[tuple[str, float]]:
    """A lot whose hold outlasts its QTL is planned as a re-clean, but an early release would still save it."""
    for name in schedule.lots_to_reclean:
        hold, seen = case.lot_named[name].hold, schedule.history.lots.get(name)
        if hold and seen and seen.deadline is not None and (schedule.now or 0.0) <= seen.deadline < hold[1]:
            yield name, seen.deadline


def _end_of_qtl(case: Case, schedule: Schedule, lot: str) -> float | None:
    held = case.held_at.get(lot)
    if held and held.step is not None:
        begun = [run for run in schedule.others if run.lot == lot and run.step >= held.step]
        if last := max(begun, key=lambda run: run.start, default=None):
            return last.end + held.qtl_after if last.step == held.step and held.qtl_after is not None else None
    # A hold may reset the row's `since`, so the last report before it counts too.
    sources = held, schedule.history.lots.get(lot)
    return min((source.deadline for source in sources if source and source.deadline is not None), default=None)


def held_clock_notes(case: Case, schedule: Schedule, now: float) -> list[str]:
    clocks = list(held_clocks(case, schedule).items())
    notes = [
        f"Lot {name} is on hold, and its QTL {'ran' if end < now else 'runs'} out at {moment_text(case, end)}."
        for name, end in clocks[:MOST_NAMED]
    ]
    others = [name for name, _ in clocks[MOST_NAMED:]]
    return [*notes, f"Also on hold under a QTL: {listed(others)}."] if others else notes
