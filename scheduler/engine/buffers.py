"""Safety margins, as a copy of the case with shorter limits. The search then keeps them like any other limit."""

from collections.abc import Mapping
from dataclasses import replace

from scheduler.engine.conflicts import earliest_alone
from scheduler.model.case import Case, Lot
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings


def buffered(
    case: Case, settings: Settings, shares: Mapping[str, float] | None = None, known: Schedule | None = None
) -> Case:
    """No limit falls below what the lot's own route needs, or below what it takes in the `known` schedule.

    `shares` gives some lots only a part of their margins.
    """
    if not settings.safety_buffer:
        return case
    lots = (_buffered(case, lot, settings.safety_buffer * (shares or {}).get(lot.name, 1), known) for lot in case.lots)
    return replace(case, lots=tuple(lots))


def _buffered(case: Case, lot: Lot, margin: float, known: Schedule | None) -> Lot:
    steps, shortest = list(lot.steps), [min(case.usable(lot, step).values()) for step in lot.steps]
    route = [known.of_step[key] for step in steps if known and (key := (lot.name, step.number)) in known.of_step]
    for origin, target, limit in lot.qtl_spans():
        needed = sum(step.transfer for step in steps[origin:target]) + sum(shortest[origin + 1 : target])
        needed = route[target].start - route[origin].end if route else needed
        steps[origin] = replace(steps[origin], qtl=min(limit, max(limit - margin, needed)))
    if any(step.start_by is not None for step in steps):
        starts = [placed.start for placed in route] or [start for _, start in earliest_alone(case, lot)]
        for index, (step, start) in enumerate(zip(steps, starts, strict=True)):
            if step.start_by is not None:
                steps[index] = replace(step, start_by=min(step.start_by, max(step.start_by - margin, start)))
    return replace(lot, steps=tuple(steps))
