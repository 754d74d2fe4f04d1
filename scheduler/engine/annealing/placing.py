"""Finds a lot's other steps new places after a move has shifted one of them in time."""

import numpy as np

from scheduler.engine.annealing.board_changes import join, lift, open_after
from scheduler.engine.annealing.chain import Chain, batch_before
from scheduler.engine.compiled.jit import kernel, small_kernel
from scheduler.engine.compiled.rng import chance, draw, uniform
from scheduler.engine.problem import NEVER, NONE
from scheduler.engine.timing.board import end_of, has_room
from scheduler.engine.timing.tool_rules import first_start, start_after, start_between

MOST_TOOLS_TRIED = 6
MOST_PLACES_TRIED = 8
# As shares of the step's duration:
NOISE = 0.15
OPENING_DAMAGE = 0.35  # for a new batch, which uses up tool time


@kernel
def follow(chain: Chain, step: int) -> None:
    """Place the lot's earlier and later steps anew, as long as they are off the board or do not suit this one."""
    steps, later, earlier = chain.problem.steps, step, step
    while steps[later].previous != NONE and _follow_backward(chain, steps[later].previous):
        later = steps[later].previous
    while steps[earlier].next != NONE and _follow_forward(chain, steps[earlier].next):
        earlier = steps[earlier].next


@kernel
def _follow_backward(chain: Chain, step: int) -> bool:
    source, batch = chain.problem.steps[step], chain.assignments[step].batch
    next_start = chain.batches[chain.assignments[source.next].batch].start
    least_end, wanted_end = next_start - source.qtl, next_start - source.transfer
    if batch != NONE:
        if least_end <= end_of(chain.board, batch) <= wanted_end:
            return False
        lift(chain, step)
    if source.qtl_to != source.next:
        least_end = max(least_end, wanted_end - 8 * source.shortest)
    return place(chain, step, source.release, least_end, wanted_end, NEVER, False)


@kernel
def _follow_forward(chain: Chain, step: int) -> bool:
    source, batch = chain.problem.steps[step], chain.assignments[step].batch
    previous, end = chain.problem.steps[source.previous], end_of(chain.board, chain.assignments[source.previous].batch)
    ready, latest = end + previous.transfer, end + previous.qtl
    if batch != NONE:
        if ready <= chain.batches[batch].start <= min(latest, ready + 2 * source.shortest) and chance(chain.rng, 0.85):
            return False
        lift(chain, step)
    return place(chain, step, ready, 0, ready + source.shortest, latest, False)


@kernel
def place(chain: Chain, step: int, ready: int, least_end: int, wanted_end: int, latest: int, joins_only: bool) -> bool:
    """Put a lifted step where it seems to do least damage, in a batch with room or in a gap.

    It starts from `ready` on, ends from `least_end` on, and should end by `wanted_end` and start by `latest`.
    """
    problem, source, best = chain.problem, chain.problem.steps[step], chain.place
    best.damage = np.inf
    offset = draw(chain.rng, source.tool_count)
    for option in range(offset, offset + min(source.tool_count, MOST_TOOLS_TRIED)):
        wrapped = option - source.tool_count if option >= source.tool_count else option  # quicker than a division
        tool = problem.qualified[source.operation, wrapped]
        duration = problem.durations[source.operation, tool]
        earliest = max(ready, least_end - duration)
        _search_tool(chain, step, tool, duration, earliest, wanted_end, latest, joins_only)
    if best.damage == np.inf:
        return False
    if best.joins:
        join(chain, step, best.batch)
        chain.batches[best.batch].start = best.start
    else:
        open_after(chain, step, best.batch, best.start)
    return True


@kernel
def _search_tool(
    chain: Chain, step: int, tool: int, duration: int, earliest: int, wanted_end: int, latest: int, joins_only: bool
) -> None:
    board, batches, setups, recipe = chain.board, chain.batches, chain.problem.setups, chain.problem.steps[step].recipe
    batch = batch_before(chain, tool, earliest)
    noise, interval = duration * NOISE, min(duration, chain.problem.rules[recipe, tool].interval)
    if batch != tool and batches[batch].start + duration // 2 > earliest:
        batch = batches[batch].before
    for _ in range(MOST_PLACES_TRIED):
        this = batches[batch]
        chain.state.work += 1
        if this.start + duration - wanted_end - noise > chain.place.damage:
            return
        if has_room(board, batch, step):
            start = max(earliest, this.start)
            damage = _own_damage(start, wanted_end - duration, latest)
            if start > this.start:
                damage += damage_of_delay(chain, batch, start - this.start)
            _consider(chain, damage - noise * uniform(chain.rng), batch, start, True)
        start = max(earliest, start_after(this, setups[this.recipe, recipe], duration))
        damage = _own_damage(start, wanted_end - duration, latest) + OPENING_DAMAGE * duration
        if not joins_only and damage < chain.place.damage + noise:
            setup = setups[recipe, batches[this.after].entry]
            delay = start + first_start(interval, duration, setup, duration) - batches[this.after].start
            if this.after != tool and delay > 0:
                damage += damage_of_delay(chain, this.after, delay)
            _consider(chain, damage - noise * uniform(chain.rng), batch, start, False)
        batch = this.after
        if batch == tool:
            return


@kernel
def _own_damage(start: int, wanted: int, latest: int) -> float:
    """Return the ticks by which a start is later than wanted.

    Time past `latest` counts more, as the QTL then delays the step before it too.
    """
    return max(start - wanted, 0) + 3.0 * max(start - latest, 0)


@kernel
def damage_of_delay(chain: Chain, batch: int, delay: int) -> float:
    """Roughly the lot-ticks lost by starting a batch later, looking a few batches down its tool."""
    steps, batches, damage = chain.problem.steps, chain.batches, 0.0
    for _ in range(3):
        this = batches[batch]
        end, step = this.start + this.duration + delay, this.first
        while step != NONE:
            following = NONE if steps[step].next == NONE else chain.assignments[steps[step].next].batch
            if following == NONE:
                damage += delay
            else:
                damage += (
                    min(max(end + steps[step].transfer - batches[following].start, 0), delay)
                    * batches[following].lot_count
                )
            step = chain.assignments[step].next_member
        batch = this.after
        delay += min(0, start_between(chain.problem, this, batches[batch]) - batches[batch].start)
        if batch == this.tool or delay <= 0:
            break
    return damage


@small_kernel
def _consider(chain: Chain, damage: float, batch: int, start: int, joins: bool) -> None:
    best = chain.place
    if damage < best.damage:
        best.damage, best.batch, best.start, best.joins = damage, batch, start, joins
