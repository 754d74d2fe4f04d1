"""Finds another place for a lot that a planner takes out of its batch."""

import contextlib
import math
from collections.abc import Iterator

from scheduler.model.errors import NoPlanError
from scheduler.model.result import Result
from scheduler.planning.edits import Editor, RefusedEditError
from scheduler.planning.moves import Key, Move, later_still
from scheduler.planning.swapping import cheapest_swap

WORTH_A_SWAP = 30  # weighted minutes that it must save, since it moves a second lot


def taking_out(editor: Editor, key: Key) -> Result:
    """Returns the plan with the step elsewhere. It trades places with a like lot if that costs clearly less."""
    try:
        plan = _placed_elsewhere(editor, key)
    except RefusedEditError:
        if swapped := cheapest_swap(editor, key, math.inf):
            return swapped
        raise
    below = plan.objective_value - WORTH_A_SWAP
    is_costly = below > editor.result.objective_value
    return (cheapest_swap(editor, key, below) if is_costly else None) or plan


def _placed_elsewhere(editor: Editor, key: Key) -> Result:
    """Returns the plan with the step in a near batch with room or a near gap, or else where a search puts it."""
    start, gaps = editor.schedule.of_step[key].start, _new_batches(editor, key)
    to_a_gap = abs(gaps[0].start - start) if gaps else math.inf
    if gaps and editor.rules.in_the_way(gaps[0]):  # other batches would wait for the whole of the new one
        to_a_gap += editor.case.recipes[editor.case.step(*key).recipe][gaps[0].tool]
    nearer = [move for move in editor.batches_with_room(key) if abs(move.start - start) < to_a_gap]
    if joining := editor.first_that_fits(nearer):
        with contextlib.suppress(NoPlanError, RefusedEditError):
            return _kept_apart(editor, joining)
    is_earlier = bool(gaps) and gaps[0].start <= start
    if is_earlier and not editor.rules.in_the_way(gaps[0]):
        return splitting_off(editor, key)
    # A free gap may be hours away, and an earlier start may displace whole batches. A search often does far better.
    plans = list(_searched_later(editor, key, gaps))
    if is_earlier and plans:
        with contextlib.suppress(RefusedEditError):
            plans.append(splitting_off(editor, key))
    return min(plans, key=lambda plan: plan.objective_value) if plans else splitting_off(editor, key)


def _searched_later(editor: Editor, key: Key, gaps: list[Move]) -> Iterator[Result]:
    """Yields the plan with the step where a search puts it after its present start, if there is one."""
    gap = next((gap for gap in gaps if gap.start > editor.schedule.of_step[key].start), None)
    if gap and (mates := _mates(editor, key)):
        needs_company = editor.case.rule(editor.case.step(*key).recipe, gap.tool).min_wafers
        with contextlib.suppress(NoPlanError):
            yield editor.placing_later(gap, staying=mates[:1] if needs_company else mates)


def splitting_off(editor: Editor, key: Key) -> Result:
    """Returns the plan with the step in a new batch, in the free gap that is nearest to its present start.

    Without a free gap, it displaces other batches. Raises `RefusedEditError` if that is not possible either.
    """
    placed, moves = editor.schedule.of_step[key], _new_batches(editor, key)
    if not moves:
        reason = f"No tool can run lot {key[0]} alone before its QTL ends."
        raise RefusedEditError(later_still(key[0]) if placed.late else reason, editor.nearest_batch(key))
    try:
        return _kept_apart(editor, moves[0])
    except (NoPlanError, RefusedEditError) as error:
        if other := editor.first_that_fits(moves[1:]):  # the planner asked for no particular time
            with contextlib.suppress(NoPlanError):
                return _kept_apart(editor, other)
        raise RefusedEditError(f"A new batch on {moves[0].text(editor.case)} does not fit. {error}") from error


def _new_batches(editor: Editor, key: Key) -> list[Move]:
    """Returns the moves of the step to a batch of its own: free gaps first, and last where its mates are."""
    case, rules, placed = editor.case, editor.rules, editor.schedule.of_step[key]
    ready = max(rules.window(key)[0], math.ceil(editor.soonest(placed.start)))
    moves = [
        Move((key,), tool, start)
        for tool in case.usable(case.lot_named[key[0]], case.step(*key))
        for start in {ready, *rules.edges(Move((key,), tool, placed.start))}
        if start >= ready and (tool, start) != (placed.tool, placed.start)
    ]

    def rank(move: Move) -> tuple[bool, bool, float]:
        displaced = {batch.name for batch in rules.in_the_way(move)}
        return placed.batch in displaced, bool(displaced), abs(move.start - placed.start)

    return sorted((move for move in moves if not rules.fault(move)), key=rank)


def _mates(editor: Editor, key: Key) -> list[Key]:
    members = editor.batches[editor.schedule.of_step[key].batch].members
    return [(placed.lot, placed.step) for placed in members if placed.lot != key[0]]


def _kept_apart(editor: Editor, move: Move) -> Result:
    """Makes the move, and holds the step's batch mates in place if they would follow it or split up.

    Some of them may still leave, if that saves a short run.
    """
    key, moved = move.steps[0], editor.placing(move)
    mates = _mates(editor, key)
    batches = {moved.schedule.of_step[mate].batch for mate in mates}
    is_parted = batches != {moved.schedule.of_step[key].batch}
    if is_parted and len(batches) <= 1:
        return moved
    try:
        held = editor.placing(move, staying=mates)
    except NoPlanError as error:
        if is_parted:
            return moved
        raise RefusedEditError(f"Lot {key[0]} cannot be parted from its batch mates. {error}") from error
    return moved if is_parted and moved.kpis.short_runs < held.kpis.short_runs else held
