"""Shifts a run of batches together, and pushes or pulls the batches behind it along, with their lots' other steps.

Where a QTL is short, a delayed batch would otherwise drag its cleans, and everything behind them on their bench.
"""

from scheduler.engine.annealing.board_changes import can_take, lift, move_after, pick, rearrange
from scheduler.engine.annealing.chain import Chain, batch_before
from scheduler.engine.compiled.jit import kernel
from scheduler.engine.compiled.rng import chance, draw, uniform
from scheduler.engine.problem import NONE
from scheduler.engine.timing.board import end_of, start_between

LONGEST_RUN = 6
FURTHEST = 8  # batches
MOST_PUSHED = 12


@kernel
def shift_run(chain: Chain, step: int, tool: int) -> bool:
    """The run begins at the step's batch, or is all of its campaign: the neighbours with the same recipe."""
    batches, rng = chain.batches, chain.rng
    first = last = chain.assignments[step].batch
    own_tool, is_campaign = batches[first].tool, chance(rng, 0.4)
    while is_campaign and _continues(chain, batches[first].before, first):
        first = batches[first].before
    for _ in range(LONGEST_RUN if is_campaign else int(LONGEST_RUN * uniform(rng) ** 2)):
        if batches[last].after != own_tool and (not is_campaign or _continues(chain, batches[last].after, last)):
            last = batches[last].after
    left_behind, before = batches[first].before, _destination(chain, first, last, tool)
    if before == left_behind or before == last:
        return False
    goes_later = batches[before].start > batches[first].start and before != tool
    entry, end = before, batches[last].after
    while first != end:
        following = batches[first].after
        if not can_take(chain, first, tool):
            return False
        move_after(chain, first, before)
        before, first = first, following
    if tool != own_tool or goes_later:
        _push_along(chain, batches[left_behind].after, last if tool == own_tool else NONE)
    if tool != own_tool or not goes_later:
        _push_along(chain, batches[entry].after, last)
    _lift_first_steps(chain, tool, own_tool)
    return True


@kernel
def _continues(chain: Chain, neighbour: int, batch: int) -> bool:
    this = chain.batches[batch]
    return neighbour != this.tool and chain.batches[neighbour].recipe == this.recipe


@kernel
def _destination(chain: Chain, first: int, last: int, tool: int) -> int:
    """The batch, or the head, that the run goes behind."""
    batches, is_own = chain.batches, tool == chain.batches[first].tool
    distance = int(FURTHEST * uniform(chain.rng) ** 3) + is_own
    near = batch_before(chain, tool, batches[first].start + batches[first].duration // 2)
    if chance(chain.rng, 0.5):
        near = batches[first].before if is_own else near
        for _ in range(distance):
            near = near if near == tool else batches[near].before
    else:
        near = last if is_own else near
        for _ in range(distance):
            near = near if batches[near].after == tool else batches[near].after
    return near


@kernel
def _push_along(chain: Chain, batch: int, at_least_to: int) -> None:
    """Guess new starts from this batch on, until one stays about where it was."""
    batches, steps, count = chain.batches, chain.problem.steps, 0
    most = 1 + draw(chain.rng, MOST_PUSHED)
    while batch != batches[batch].tool and (at_least_to != NONE or count < most):
        this = batches[batch]
        start, step = start_between(chain.problem, batches[this.before], this), this.first
        while step != NONE:
            start, previous = max(start, steps[step].release), steps[step].previous
            if previous != NONE and 2 * steps[previous].shortest > this.duration and start < this.start:
                ready = end_of(chain.board, chain.assignments[previous].batch) + steps[previous].transfer
                start = max(start, ready)  # a long step is not worth moving for it
            step = chain.assignments[step].next_member
        if at_least_to == NONE and abs(start - this.start) < this.duration // 16:
            return
        rearrange(chain, batch)
        this.start, step = start, this.first
        while step != NONE:
            pick(chain, step)
            step = chain.assignments[step].next_member
        count, at_least_to = count + (at_least_to == NONE), NONE if batch == at_least_to else at_least_to
        batch = this.after


@kernel
def _lift_first_steps(chain: Chain, tool: int, other_tool: int) -> None:
    """Those that have to follow, all at once, so that none is in another's way."""
    steps = chain.problem.steps
    for index in range(chain.state.picked):
        step = chain.picked[index]
        first = steps[step].previous
        if first == NONE or steps[first].previous != NONE or chain.assignments[first].batch == NONE:
            continue
        clean, start = chain.batches[chain.assignments[first].batch], chain.batches[chain.assignments[step].batch].start
        wait = start - clean.start - clean.duration
        if clean.tool != tool and clean.tool != other_tool and not steps[first].transfer <= wait <= steps[first].qtl:
            lift(chain, first)
