"""Lets a lot trade its places with a like lot. No batch moves, so this needs no search."""

from collections.abc import Iterator
from dataclasses import replace

from scheduler.engine.first_plan.buffers import COMFORTABLE_MINUTES
from scheduler.model.check import undeclared_faults
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE, Placement
from scheduler.planning.edits import Editor
from scheduler.planning.moves import Key

MOST_PARTNERS = 8


def cheapest_swap(editor: Editor, key: Key, below: float) -> Result | None:
    """Returns the best plan in which the step has another lot's batch, if it is valid and its value is `below` that.

    No swap may thin the plan's thinnest margin, unless that stays comfortable.
    """
    least_margin = min(editor.result.kpis.thinnest_margin or 0.0, COMFORTABLE_MINUTES) - TOLERANCE
    plans = [_swapped(editor, pairs) for partner in _partners(editor, key) for pairs in _trades(editor, key, partner)]
    for plan in sorted(plans, key=lambda plan: plan.objective_value):
        if plan.objective_value >= below:
            break
        if (plan.kpis.thinnest_margin or 0.0) >= least_margin and not undeclared_faults(plan.case, plan.schedule):
            return Editor(plan).pinning(plan.schedule.of_step[key].batch, True)
    return None


def _partners(editor: Editor, key: Key) -> list[Placement]:
    """The like steps in the nearest other batches."""
    own, arrival = editor.schedule.of_step[key], editor.case.lot_named[key[0]].arrival
    batches = (editor.batches[move.joins] for move in editor.other_batches(key) if move.joins and move.start >= arrival)
    others = [placed for batch in batches for placed in batch.members if placed.step == own.step]
    return [placed for placed in others if editor.case.lot_named[placed.lot].arrival <= own.start][:MOST_PARTNERS]


def _trades(editor: Editor, key: Key, partner: Placement) -> Iterator[list[tuple[Placement, Placement]]]:
    """Yields the pairs of places to trade: from this step on, and then all that are open."""

    def is_open(placed: Placement) -> bool:
        is_past = (placed.lot, placed.step) in editor.floor.started.of_step or placed.start < editor.clock
        is_pinned = placed.pinned and (placed.lot, placed.step) != key
        return not (is_past or is_pinned or placed.reclean or placed.late)

    pairs = []
    for step in editor.case.lot_named[key[0]].steps:
        own, other = (
            editor.schedule.of_step[key[0], step.number],
            editor.schedule.of_step.get((partner.lot, step.number)),
        )
        if other and editor.case.step(other.lot, other.step).recipe == step.recipe and is_open(own) and is_open(other):
            pairs.append((own, other))
    if any(own.step == key[1] for own, _ in pairs):
        from_here = [pair for pair in pairs if pair[0].step >= key[1]]
        yield from [from_here, pairs] if from_here != pairs else [pairs]


def _swapped(editor: Editor, pairs: list[tuple[Placement, Placement]]) -> Result:
    new_place: dict[Placement, Placement] = {}
    for one, other in pairs:
        new_place |= {one: replace(other, lot=one.lot), other: replace(one, lot=other.lot)}
    placements = tuple(new_place.get(placed, placed) for placed in editor.schedule.placements)
    return replace(editor.result, schedule=replace(editor.schedule, placements=placements), optimal=False)
