"""The moves. Each starts from a given step, and returns False if it finds nothing to do."""

import numpy as np

from scheduler.engine.annealing import operators
from scheduler.engine.annealing.board_changes import can_run, can_take, lift, move_after, open_after, pick
from scheduler.engine.annealing.chain import MOST_PICKED, Chain, batch_before
from scheduler.engine.annealing.maintenance_move import move_maintenance
from scheduler.engine.annealing.placing import follow, place
from scheduler.engine.annealing.rebatching import rebatch
from scheduler.engine.annealing.service_moves import follow_with_services, switch_service
from scheduler.engine.annealing.trading import (
    PEER_REACH,
    enter,
    leave_without_latecomers,
    trade_for_due_times,
    trade_places,
)
from scheduler.engine.compiled.jit import kernel
from scheduler.engine.compiled.rng import chance, draw, uniform
from scheduler.engine.problem import NEVER, NONE
from scheduler.engine.timing.board import has_room
from scheduler.engine.timing.tool_rules import start_between

PUNCTUAL_CHANCE = 0.5  # that a moved batch leaves without the lots it would have to wait for
FOLLOW_CHANCE = 0.85  # that the other steps of moved lots are placed anew
PLACE_REACH = 15.0  # batches, with short distances far likelier


@kernel
def make_move(chain: Chain, move: int, step: int) -> bool:
    if move == operators.JOIN:
        made = _join_peer(chain, step)
    elif move == operators.SPLIT:
        made = _split(chain, step)
    elif move == operators.SWAP_STEPS or move == operators.SWAP_LOTS:
        made = _swap_with_peer(chain, step, move == operators.SWAP_LOTS)
    elif move == operators.MOVE_BATCH:
        made = _move_batch(chain, step)
    elif move == operators.SWAP_BATCHES:
        made = _swap_batches(chain, step)
    elif move == operators.SWAP_TAILS:
        made = _swap_tails(chain, step)
    elif move == operators.DISSOLVE:
        made = _dissolve(chain, step)
    elif move == operators.REPLACE:
        made = _replace_lot(chain, step)
    elif move == operators.REBATCH:
        made = rebatch(chain, step)
    elif move == operators.SERVE:
        made = switch_service(chain, step)
    else:
        made = move == operators.MAINTAIN and move_maintenance(chain)
    shifts_batches = made and (move == operators.MOVE_BATCH or move == operators.SWAP_BATCHES)
    if shifts_batches and chain.state.tardiness_cost and chance(chain.rng, 0.5):
        trade_for_due_times(chain)
    if made and (move == operators.REPLACE or chance(chain.rng, FOLLOW_CHANCE)):
        for index in range(chain.state.picked):
            follow(chain, chain.picked[index])
    return made and (not chain.problem.has_conditions or follow_with_services(chain))


@kernel
def _join_peer(chain: Chain, step: int) -> bool:
    """Move the step to another batch with room."""
    peer = _near_peer(chain, step, True)
    if peer == NONE or not can_run(chain, step, chain.batches[chain.assignments[peer].batch].tool):
        return False
    lift(chain, step)
    enter(chain, step, chain.assignments[peer].batch)
    return True


@kernel
def _split(chain: Chain, step: int) -> bool:
    """Open a new batch for the step, and draw a few lots from other batches into it."""
    old = chain.assignments[step].batch
    if chain.batches[old].lot_count == 1:
        return False
    tool = _any_tool(chain, step)
    before = _near_place(chain, old, tool)
    lift(chain, step)
    batch = open_after(chain, step, before, 0)
    _guess_start(chain, batch, False)
    ready_by = chain.batches[batch].start + chain.batches[batch].duration // 10
    for _ in range(draw(chain.rng, min(chain.problem.tools[tool].capacity, MOST_PICKED))):
        peer = _near_peer(chain, step, False)
        if peer != NONE and can_run(chain, peer, tool) and chain.problem.steps[peer].release <= ready_by:
            if not has_room(chain.board, batch, peer):
                break
            lift(chain, peer)
            enter(chain, peer, batch)
    return True


@kernel
def _swap_with_peer(chain: Chain, step: int, whole_lots: bool) -> bool:
    """Trade places with a step of the same kind; with `whole_lots`, at every step where the two routes agree."""
    steps, peer = chain.problem.steps, _near_peer(chain, step, False)
    if peer == NONE or steps[peer].lot == steps[step].lot or not trade_places(chain, step, peer):
        return False
    if whole_lots:
        one, other = steps[step].previous, steps[peer].previous
        while one != NONE and other != NONE and trade_places(chain, one, other):
            one, other = steps[one].previous, steps[other].previous
        one, other = steps[step].next, steps[peer].next
        while one != NONE and other != NONE and trade_places(chain, one, other):
            one, other = steps[one].next, steps[other].next
    return True


@kernel
def _move_batch(chain: Chain, step: int) -> bool:
    batch, tool = chain.assignments[step].batch, _any_tool(chain, step)
    before = _near_place(chain, batch, tool)
    if before == batch or before == chain.batches[batch].before or not can_take(chain, batch, tool):
        return False
    move_after(chain, batch, before)
    _guess_start(chain, batch, chance(chain.rng, PUNCTUAL_CHANCE))
    return True


@kernel
def _swap_batches(chain: Chain, step: int) -> bool:
    batches, batch, tool = chain.batches, chain.assignments[step].batch, _any_tool(chain, step)
    other = _near_place(chain, batch, tool)
    if other == tool or other == batch:
        return False
    if not (can_take(chain, batch, tool) and can_take(chain, other, batches[batch].tool)):
        return False
    if batches[other].start < batches[batch].start:
        batch, other = other, batch
    before = batches[batch].before
    move_after(chain, batch, other)
    move_after(chain, other, before)
    _guess_start(chain, other, chance(chain.rng, PUNCTUAL_CHANCE))
    _guess_start(chain, batch, chance(chain.rng, PUNCTUAL_CHANCE))
    return True


@kernel
def _swap_tails(chain: Chain, step: int) -> bool:
    """Have two tools trade all their batches within a period that begins at this step."""
    this, other_tool = chain.batches[chain.assignments[step].batch], _any_tool(chain, step)
    if other_tool == this.tool:
        return False
    before, other_before = this.before, batch_before(chain, other_tool, this.start - this.duration // 2)
    other, until = chain.batches[other_before].after, this.start + this.duration * (1 + draw(chain.rng, 12))
    moved = _move_stretch(chain, chain.assignments[step].batch, until, other_before)
    return moved and _move_stretch(chain, other, until, before)


@kernel
def _dissolve(chain: Chain, step: int) -> bool:
    """Find each lot of the step's batch another place, mostly in batches that exist."""
    this = chain.batches[chain.assignments[step].batch]
    count, start, duration = this.lot_count, this.start, this.duration
    if count == 1 or count > MOST_PICKED:
        return False
    for index in range(count):
        chain.picked[index] = this.first
        lift(chain, this.first)
    chain.state.picked = count
    for index in range(count):
        ready = max(chain.problem.steps[chain.picked[index]].release, start - duration)
        if not place(chain, chain.picked[index], ready, 0, ready + duration, NEVER, chance(chain.rng, 0.7)):
            return False
    return True


@kernel
def _replace_lot(chain: Chain, step: int) -> bool:
    """Take the whole lot off the board, and place this step near its old time. `follow` places the others."""
    source, this = chain.problem.steps[step], chain.batches[chain.assignments[step].batch]
    ready = max(source.release, this.start + int(this.duration * (3 * uniform(chain.rng) - 2)))
    wanted_end, lot = ready + this.duration, chain.problem.lots[source.lot]
    for other in range(lot.first, lot.last + 1):
        lift(chain, other)
    pick(chain, step)
    return place(chain, step, ready, 0, wanted_end, NEVER, False)


@kernel
def _move_stretch(chain: Chain, batch: int, until: int, before: int) -> bool:
    while batch != chain.batches[batch].tool and chain.batches[batch].start < until:
        following = chain.batches[batch].after
        if not can_take(chain, batch, chain.batches[before].tool):
            return False
        move_after(chain, batch, before)
        before, batch = batch, following
    return True


@kernel
def _guess_start(chain: Chain, batch: int, punctual: bool) -> None:
    """Guess a moved batch's start from its tool and its lots' arrivals, and have its lots follow."""
    this = chain.batches[batch]
    this.start = start_between(chain.problem, chain.batches[this.before], this)
    if punctual:
        leave_without_latecomers(chain, batch)
    step = this.first
    while step != NONE:
        this.start = max(this.start, chain.problem.steps[step].release)
        pick(chain, step)
        step = chain.assignments[step].next_member


@kernel
def _any_tool(chain: Chain, step: int) -> int:
    source = chain.problem.steps[step]
    return chain.problem.qualified[source.operation, draw(chain.rng, source.tool_count)]


@kernel
def _near_peer(chain: Chain, step: int, needs_room: bool) -> int:
    """Draw two steps of the same kind, and return the nearer in time that is in another batch, or NONE.

    With `needs_room`, that batch must have room for the step.
    """
    places, own = chain.peer_places[step], chain.assignments[step].batch
    reach = 4 * PEER_REACH if chain.state.tardiness_cost and chance(chain.rng, 0.5) else PEER_REACH
    first, end = max(places.first, places.own - reach), min(places.end, places.own + reach + 1)
    nearest, least = NONE, NEVER
    for _ in range(2):
        peer = chain.peers[first + draw(chain.rng, end - first)]
        batch = chain.assignments[peer].batch
        distance = abs(chain.batches[batch].start - chain.batches[own].start)
        if batch != own and distance < least and (not needs_room or has_room(chain.board, batch, step)):
            nearest, least = peer, distance
    return nearest


@kernel
def _near_place(chain: Chain, batch: int, tool: int) -> int:
    """Draw a batch of the tool, or its head, a few places from where this batch would fall in time."""
    batches, this = chain.batches, chain.batches[batch]
    own_tool = tool == this.tool
    near = batch if own_tool else batch_before(chain, tool, this.start + this.duration // 2)
    distance = int(np.exp(uniform(chain.rng) ** 2 * np.log(PLACE_REACH))) - (not own_tool)
    if chance(chain.rng, 0.5):
        for _ in range(distance + own_tool):
            near = near if near == tool else batches[near].before
    else:
        for _ in range(distance):
            near = near if batches[near].after == tool else batches[near].after
    return near
