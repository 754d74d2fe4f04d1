"""Times a board again after a move, touching only the batches that the move affects.

Each batch remembers its `cause`: the batch whose arc set its start. First, starts fall along those links to values
that are certainly not too late. Then they only rise, and so does the cost, so a bad move is given up early.
"""

from scheduler.engine.annealing.chain import Chain, save_batch, set_start, sum_up_members
from scheduler.engine.compiled.heap import pop, push
from scheduler.engine.compiled.jit import kernel, small_kernel
from scheduler.engine.problem import NEVER, NONE
from scheduler.engine.timing.tool_rules import clear_of_stops, start_after, start_between

CYCLE_REACH = 10  # how many causes to follow in search of a cycle; longer ones end at the cost limit


@kernel
def retime(chain: Chain, limit: float) -> bool:
    """Time the batches that a move affects. Return False if it is infeasible or adds over `limit` to the cost.

    A move that takes too much work to time counts as infeasible.
    """
    budget = chain.state.work + (NEVER if chain.state.known_feasible else 8 * chain.board.counts.used)
    for index in range(chain.state.saved_batches):
        batch = chain.saved_numbers[index]
        if chain.batches[batch].rearranged:
            sum_up_members(chain, batch)
            _unsettle(chain, batch)
    while chain.unsettled[0]:
        batch = pop(chain.unsettled)
        chain.batches[batch].listed = False
        while chain.batches[batch].unsettled:
            first = batch
            while chain.batches[chain.batches[first].before].unsettled:
                first = chain.batches[first].before
            _settle(chain, first)
            chain.state.work += 1
            if chain.state.work > budget:
                return False
    if chain.state.change > limit:
        return False
    for index in range(chain.state.saved_batches):
        batch = chain.saved_numbers[index]
        if chain.batches[batch].unchecked and not _apply_skipped_arcs(chain, batch):
            return False
    while chain.rising[0]:
        chain.state.work += 1
        if chain.state.change > limit or chain.state.work > budget or not _spread(chain, pop(chain.rising)):
            return False
    return chain.state.change <= limit


@small_kernel
def _unsettle(chain: Chain, batch: int) -> None:
    this = chain.batches[batch]
    save_batch(chain, batch)
    this.unsettled = True
    if not this.listed:  # it may have been settled out of turn, and still be on the heap
        this.listed = True
        push(chain.unsettled, this.start, batch)


@small_kernel
def _settle(chain: Chain, batch: int) -> None:
    """Set the batch's start from the arcs that cannot depend on the batch itself, and mark the batches it affects."""
    steps, assignments, batches, this = chain.problem.steps, chain.assignments, chain.batches, chain.batches[batch]
    before = batches[this.before]
    setup = chain.problem.setups[before.recipe, this.entry]
    start, cause, skipped = start_after(before, setup, this.duration), this.before, False
    step = this.first
    while step != NONE:
        source = steps[step]
        if source.release > start:
            start, cause = source.release, NONE
        if source.previous != NONE:
            earlier = assignments[source.previous].batch
            ready = batches[earlier].start + batches[earlier].duration + steps[source.previous].transfer
            if batches[earlier].cause == batch or batches[earlier].unsettled:
                skipped = True
            elif ready > start:
                start, cause = ready, earlier
        index = source.first_qtl_out
        while index != NONE:
            limit = chain.problem.limits[index]
            later, index = assignments[limit.target].batch, limit.next_out
            ready = batches[later].start - limit.wait - this.duration
            if later != this.cause or batches[later].saved:
                skipped = True
            elif ready > start:
                start, cause = ready, later
        step = assignments[step].next_member
    old_start = this.start
    set_start(chain, batch, clear_of_stops(chain.board, this.tool, start, setup, this.duration), cause)
    this.unsettled, this.unchecked, this.jumped = False, skipped, this.start != start
    if this.rearranged or this.start > old_start:
        _enqueue(chain, batch)
    if this.rearranged or this.start < old_start:
        _unsettle_dependants(chain, batch)


@small_kernel
def _unsettle_dependants(chain: Chain, batch: int) -> None:
    steps, assignments, batches, this = chain.problem.steps, chain.assignments, chain.batches, chain.batches[batch]
    end, after = this.start + this.duration, batches[this.after]
    if after.cause == batch and after.start > start_between(chain.problem, this, after):
        _unsettle(chain, this.after)
    step = this.first
    while step != NONE:
        source = steps[step]
        if source.next != NONE:
            later = assignments[source.next].batch
            if batches[later].cause == batch and batches[later].start > end + source.transfer:
                _unsettle(chain, later)
        index = source.first_qtl_in
        while index != NONE:
            limit = chain.problem.limits[index]
            earlier, index = batches[assignments[limit.origin].batch], limit.next_in
            if earlier.cause == batch and earlier.start + earlier.duration > this.start - limit.wait:
                _unsettle(chain, assignments[limit.origin].batch)
        step = assignments[step].next_member


@kernel
def _apply_skipped_arcs(chain: Chain, batch: int) -> bool:
    steps, assignments, batches, this = chain.problem.steps, chain.assignments, chain.batches, chain.batches[batch]
    this.unchecked = False
    start, cause = this.start, NONE
    step = this.first
    while step != NONE:
        source = steps[step]
        if source.previous != NONE:
            earlier = assignments[source.previous].batch
            ready = batches[earlier].start + batches[earlier].duration + steps[source.previous].transfer
            if ready > start:
                start, cause = ready, earlier
        index = source.first_qtl_out
        while index != NONE:
            limit = chain.problem.limits[index]
            later, index = assignments[limit.target].batch, limit.next_out
            if batches[later].start - limit.wait - this.duration > start:
                start, cause = batches[later].start - limit.wait - this.duration, later
        step = assignments[step].next_member
    return cause == NONE or _delay(chain, batch, start, cause)


@small_kernel
def _spread(chain: Chain, batch: int) -> bool:
    steps, assignments, batches, this = chain.problem.steps, chain.assignments, chain.batches, chain.batches[batch]
    this.queued = False
    end = this.start + this.duration
    if this.after != this.tool:
        ready = start_between(chain.problem, this, batches[this.after])
        if ready > batches[this.after].start and not _delay(chain, this.after, ready, batch):
            return False
    step = this.first
    while step != NONE:
        source = steps[step]
        if source.next != NONE:
            later = assignments[source.next].batch
            if end + source.transfer > batches[later].start and not _delay(chain, later, end + source.transfer, batch):
                return False
        index = source.first_qtl_in
        while index != NONE:
            limit = chain.problem.limits[index]
            earlier, index = assignments[limit.origin].batch, limit.next_in
            ready = this.start - limit.wait - batches[earlier].duration
            if ready > batches[earlier].start and not _delay(chain, earlier, ready, batch):
                return False
        step = assignments[step].next_member
    return True


@small_kernel
def _delay(chain: Chain, batch: int, start: int, cause: int) -> bool:
    """Delay a batch to `start`, or past any stop there.

    Return False on a cycle: the batch is among the causes of its own delay, with no jump past a stop in between.
    """
    this = chain.batches[batch]
    if this.saved and not chain.state.known_feasible:
        ancestor = cause
        for _ in range(CYCLE_REACH):
            if ancestor == batch:
                return False
            if not chain.batches[ancestor].saved or chain.batches[ancestor].jumped:
                break
            ancestor = chain.batches[ancestor].cause
            if ancestor == NONE:
                break
    save_batch(chain, batch)
    setup = chain.problem.setups[chain.batches[this.before].recipe, this.entry]
    set_start(chain, batch, clear_of_stops(chain.board, this.tool, start, setup, this.duration), cause)
    this.jumped = this.start != start
    _enqueue(chain, batch)
    return True


@small_kernel
def _enqueue(chain: Chain, batch: int) -> None:
    this = chain.batches[batch]
    if not this.queued:
        this.queued = True
        push(chain.rising, this.start, batch)
