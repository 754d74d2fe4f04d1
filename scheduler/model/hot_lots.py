"""How hot lots fare in one plan against another. The search favours them, but the figures count them like the rest."""

from scheduler.model.kpis import completion
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule
from scheduler.model.wording import duration_text

MOST_NAMED = 3


def hot_lot_shifts(before: Schedule, after: Result, above: float = 0.5) -> dict[str, float]:
    """Returns the minutes by which each hot lot is done later, the largest change first. Only those `above` count."""
    hot = [lot for lot in after.case.lots if lot.is_hot and (lot.name, lot.steps[-1].number) in before.of_step]
    shifts = [(lot.name, completion(lot, after.schedule) - completion(lot, before)) for lot in hot]
    return {name: shift for name, shift in sorted(shifts, key=lambda pair: -abs(pair[1])) if abs(shift) > above}


def hot_lot_sentences(shifts: dict[str, float]) -> list[str]:
    return [
        f"Hot lot {name} is done {duration_text(round(abs(shift)))} {'later' if shift > 0 else 'sooner'}."
        for name, shift in list(shifts.items())[:MOST_NAMED]
    ]
