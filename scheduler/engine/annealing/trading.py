"""Lots trade places between batches of their kind, also to suit a batch that has moved."""

from scheduler.engine.annealing.board_changes import can_run, join, leave, lift, pick
from scheduler.engine.annealing.chain import Chain
from scheduler.engine.compiled.bundle import Records
from scheduler.engine.compiled.jit import kernel, small_kernel
from scheduler.engine.compiled.rng import draw
from scheduler.engine.problem import NONE
from scheduler.engine.timing.board import has_room

PEER_REACH = 16  # how many lots away, by arrival, a partner may be. With due times, moves look further
LATECOMER_TRIES = 6


@kernel
def trade_places(chain: Chain, step: int, other: int) -> bool:
    batch, other_batch = chain.assignments[step].batch, chain.assignments[other].batch
    if chain.problem.steps[step].kind != chain.problem.steps[other].kind:
        return False
    if not (can_run(chain, step, chain.batches[other_batch].tool) and can_run(chain, other, chain.batches[batch].tool)):
        return False
    if batch != other_batch:
        more = chain.problem.steps[other].wafers - chain.problem.steps[step].wafers
        fuller = chain.batches[batch if more > 0 else other_batch]
        if more and fuller.wafers + abs(more) > chain.problem.rules[fuller.recipe, fuller.tool].most:
            return False
        leave(chain, step)
        leave(chain, other)
        enter(chain, step, other_batch)
        enter(chain, other, batch)
    return True


@kernel
def enter(chain: Chain, step: int, batch: int) -> None:
    join(chain, step, batch)
    chain.batches[batch].start = max(chain.batches[batch].start, chain.problem.steps[step].release)
    pick(chain, step)


@kernel
def leave_without_latecomers(chain: Chain, batch: int) -> None:
    """Try to send the lots that a moved batch would wait for to later batches.

    Each trades places with a lot that is ready in time, or else joins a batch with room.
    """
    steps, this = chain.problem.steps, chain.batches[batch]
    step, start = this.first, this.start
    while step != NONE:
        following, places = chain.assignments[step].next_member, chain.peer_places[step]
        first, end = max(places.first, places.own - PEER_REACH), min(places.end, places.own + PEER_REACH // 2)
        is_latecomer = steps[step].release > start
        for _ in range(LATECOMER_TRIES if is_latecomer else 0):
            peer = chain.peers[first + draw(chain.rng, end - first)]
            other = chain.assignments[peer].batch
            if other == batch or chain.batches[other].start < steps[step].release:
                continue
            if steps[peer].release <= start and trade_places(chain, step, peer):
                break
            if (
                this.lot_count > 1
                and has_room(chain.board, other, step)
                and can_run(chain, step, chain.batches[other].tool)
            ):
                lift(chain, step)
                enter(chain, step, other)
                break
        step = following


@kernel
def trade_for_due_times(chain: Chain) -> None:
    """Each lot of a moved batch takes the trade with a peer that saves most tardiness at the guessed times."""
    steps, reach = chain.problem.steps, 2 * PEER_REACH
    for index in range(chain.state.saved_batches):
        batch = chain.saved_numbers[index]
        this = chain.batches[batch]
        if not this.rearranged or this.start == chain.saved_batches[index].start or this.tool == NONE:
            continue
        step = this.first
        while step != NONE:
            following, places = chain.assignments[step].next_member, chain.peer_places[step]
            most, chosen = 0.0, NONE
            for place in range(max(places.first, places.own - reach), min(places.end, places.own + reach)):
                peer = chain.peers[place]
                other = chain.batches[chain.assignments[peer].batch]
                if steps[peer].release <= this.start and steps[step].release <= other.start:
                    saved = _lateness_saved(chain, step, this, other) + _lateness_saved(chain, peer, other, this)
                    if saved > most:
                        most, chosen = saved, peer
            chain.state.work += 4
            if chosen != NONE:
                trade_places(chain, step, chosen)
            step = following


@small_kernel
def _lateness_saved(chain: Chain, step: int, old: Records, new: Records) -> float:
    source = chain.problem.steps[step]
    return source.weight * (max(old.start + old.duration, source.due) - max(new.start + new.duration, source.due))
