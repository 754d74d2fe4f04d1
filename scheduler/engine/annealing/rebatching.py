"""The move that cuts a stretch of one kind's lots into batches afresh.

Where batches have a minimum or a price, getting rid of one or adding one shifts a lot in each of many others, which no
small move does. This one keeps the batches' places on the tools as *slots*, adds a spare one, and finds by dynamic
programming which slots to use and how many of the lots, in order, go into each.
"""

import numpy as np

from scheduler.engine.annealing.board_changes import close_if_empty, join, leave, open_after, pick
from scheduler.engine.annealing.chain import MOST_REBATCHED, MOST_SLOTS, Chain, batch_before
from scheduler.engine.annealing.placing import damage_of_delay
from scheduler.engine.compiled.jit import kernel
from scheduler.engine.compiled.rng import chance, draw, uniform
from scheduler.engine.problem import NEVER, NONE, price_of
from scheduler.engine.timing.board import end_of
from scheduler.engine.timing.tool_rules import clear_of_stops, start_after

SPARE_TOOLS_TRIED = 4
LATE_SHARE = 0.2  # a guess at how much of a delay to other batches is tardiness


@kernel
def rebatch(chain: Chain, step: int) -> bool:
    slots, steps = _gather(chain, step)
    if steps < 2:
        return False
    slots = _add_spare_slot(chain, slots, steps)
    if not _cut(chain, slots, steps):
        return False
    return _refill(chain, slots)


@kernel
def _gather(chain: Chain, step: int) -> tuple[int, int]:
    """List the batches of the steps that arrive around this one as slots. Return the numbers of slots and steps."""
    work, places, problem = chain.rebatching, chain.peer_places[step], chain.problem
    capacity = problem.tools[chain.batches[chain.assignments[step].batch].tool].capacity
    span = int(capacity * MOST_SLOTS ** uniform(chain.rng)) + 1
    first, slots, steps = max(places.first, places.own - draw(chain.rng, span)), 0, 0
    by_batch, from_release = chance(chain.rng, 0.6), chance(chain.rng, 0.3)
    for index in range(first, min(first + span, places.end)):
        batch = chain.assignments[chain.peers[index]].batch
        this, known = chain.batches[batch], False
        for slot in range(slots):
            known |= work.slots[slot].batch == batch
        if known or slots == MOST_SLOTS or steps + this.lot_count > MOST_REBATCHED:
            continue
        _insert_slot(chain, slots, this.start, batch, this.before)
        slots, member = slots + 1, this.first
        while member != NONE:
            source = problem.steps[member]
            ready = source.release
            if source.previous != NONE and not from_release:
                earlier = chain.assignments[source.previous].batch
                ready = end_of(chain.board, earlier) + problem.steps[source.previous].transfer
            place, key = steps, this.start if by_batch else ready
            while place and (work.steps[place - 1].key, work.steps[place - 1].ready) > (key, ready):
                work.steps[place] = work.steps[place - 1]
                place -= 1
            entry = work.steps[place]
            entry.key, entry.ready, entry.step, entry.old_batch = key, ready, member, batch
            entry.weight = problem.steps[problem.lots[source.lot].last].weight
            steps, member = steps + 1, chain.assignments[member].next_member
    return slots, steps


@kernel
def _insert_slot(chain: Chain, count: int, start: int, batch: int, before: int) -> None:
    slots, place = chain.rebatching.slots, count
    while place and slots[place - 1].start > start:
        slots[place] = slots[place - 1]
        place -= 1
    slots[place].start, slots[place].batch, slots[place].before = start, batch, before


@kernel
def _add_spare_slot(chain: Chain, slots: int, steps: int) -> int:
    """Add an empty slot near one lot's time, on the tool where it seems least in the way. Return the slot count."""
    entry = chain.rebatching.steps[draw(chain.rng, steps)]
    source, batches = chain.problem.steps[entry.step], chain.batches
    wanted = entry.ready if chance(chain.rng, 0.5) else batches[entry.old_batch].start + source.shortest // 2
    least, chosen, chosen_start = 4 * NEVER, NONE, 0
    for _ in range(SPARE_TOOLS_TRIED):
        tool = chain.problem.qualified[source.operation, draw(chain.rng, source.tool_count)]
        before = batch_before(chain, tool, wanted)
        start, after = max(wanted, batches[before].start + batches[before].interval), batches[before].after
        damage = start + (0 if after == tool else max(start + source.shortest - batches[after].start, 0))
        if damage < least:
            least, chosen, chosen_start = damage, before, start
    _insert_slot(chain, slots, chosen_start, NONE, chosen)
    return slots + 1


@kernel
def _cut(chain: Chain, slots: int, steps: int) -> bool:
    """Set each slot's size and start. The costs are estimates: timing judges the move afterwards."""
    work, best = chain.rebatching, chain.rebatching.best
    for placed in range(steps + 1):
        best[0, placed].cost = np.inf if placed else 0.0
    for slot in range(slots):
        for placed in range(steps + 1):
            best[slot + 1, placed].cost, best[slot + 1, placed].size = best[slot, placed].cost, 0
        for placed in range(steps):
            if best[slot, placed].cost < np.inf:
                _try_sizes(chain, slot, placed, steps)
    chain.state.work += slots * steps // 4
    if best[slots, steps].cost == np.inf:
        return False
    for slot in range(slots - 1, -1, -1):
        work.slots[slot].size, work.slots[slot].start = best[slot + 1, steps].size, best[slot + 1, steps].start
        steps -= work.slots[slot].size
    return True


@kernel
def _try_sizes(chain: Chain, slot: int, placed: int, steps: int) -> None:
    work, problem, batches = chain.rebatching, chain.problem, chain.batches
    place = work.slots[slot]
    before = batches[place.before]
    tool, after = before.tool, before.after if place.batch == NONE else batches[place.batch].after
    start, latest, weight, wafers = 0, NEVER, 0.0, 0
    for size in range(1, min(problem.tools[tool].capacity, steps - placed) + 1):
        entry = work.steps[placed + size - 1]
        source = problem.steps[entry.step]
        duration, setup = problem.durations[source.operation, tool], problem.setups[before.recipe, source.recipe]
        rule = problem.rules[source.recipe, tool]
        start = max(start, entry.ready, start_after(before, setup, duration))
        start = clear_of_stops(chain.board, tool, start, setup, duration)
        latest, weight, wafers = min(latest, source.start_by), weight + entry.weight, wafers + source.wafers
        if duration == 0 or wafers > rule.most or start > latest:
            return
        cost = work.best[slot, placed].cost + weight * (start + duration)
        if chain.state.tardiness_cost:
            for index in range(placed, placed + size):
                member = problem.steps[work.steps[index].step]
                cost += chain.state.tardiness_cost * member.weight * max(start + duration - member.due, 0)
        cost += chain.state.price_scale * price_of(problem, source.recipe, tool, wafers, duration)
        target, delay = work.best[slot + 1, placed + size], start + min(duration, rule.interval) - batches[after].start
        if cost < target.cost and after != tool and delay > 0:
            cost += damage_of_delay(chain, after, delay) * (1 + LATE_SHARE * chain.state.tardiness_cost)
        if cost < target.cost:
            target.cost, target.start, target.size = cost, start, size


@kernel
def _refill(chain: Chain, slots: int) -> bool:
    """Move the steps into the slots that `_cut` chose for them. Return False if every step stays where it is."""
    work, index, changed = chain.rebatching, 0, False
    for slot in range(slots):
        place = work.slots[slot]
        for _ in range(place.size):
            entry, index = work.steps[index], index + 1
            if entry.old_batch != place.batch:
                leave(chain, entry.step)
                if place.batch == NONE:
                    place.batch = open_after(chain, entry.step, place.before, place.start)
                else:
                    join(chain, entry.step, place.batch)
                changed = True
    for slot in range(slots):
        place = work.slots[slot]
        if place.batch != NONE and chain.batches[place.batch].rearranged:
            close_if_empty(chain, place.batch)
            chain.batches[place.batch].start, member = place.start, chain.batches[place.batch].first
            while member != NONE:
                pick(chain, member)
                member = chain.assignments[member].next_member
    return changed
