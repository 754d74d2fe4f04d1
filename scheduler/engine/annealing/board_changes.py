"""The changes that moves are made of. Each saves what an undo needs, and marks the batches to be timed again.

A batch that is opened or moved gets a guess as its start, which later edits of the same move rely on.
"""

from scheduler.engine.annealing.chain import MOST_PICKED, Chain, save_assignment, save_batch
from scheduler.engine.compiled.jit import kernel, small_kernel
from scheduler.engine.problem import NONE
from scheduler.engine.timing.board import (
    assign,
    found_batch,
    link_after,
    member_before,
    set_duration,
    take_number,
    unassign,
    unlink,
)


@small_kernel
def rearrange(chain: Chain, batch: int) -> None:
    """Mark a batch whose lots or neighbours are about to change."""
    save_batch(chain, batch)
    chain.batches[batch].rearranged = batch >= len(chain.problem.tools)


@small_kernel
def _free_from(chain: Chain, step: int, cause: int) -> None:
    """Mark the step's batch for timing if the batch `cause` set its start, since it may now start earlier."""
    if step != NONE:
        batch = chain.assignments[step].batch
        if batch != NONE and chain.batches[batch].cause == cause:
            rearrange(chain, batch)


@kernel
def _detach(chain: Chain, batch: int) -> None:
    save_batch(chain, chain.batches[batch].before)
    rearrange(chain, chain.batches[batch].after)
    unlink(chain.board, batch)


@kernel
def lift(chain: Chain, step: int) -> None:
    """Take a step off the board, and its batch too if that leaves it empty."""
    batch = chain.assignments[step].batch
    leave(chain, step)
    close_if_empty(chain, batch)


@small_kernel
def close_if_empty(chain: Chain, batch: int) -> None:
    this = chain.batches[batch]
    if this.lot_count == 0:
        _detach(chain, batch)
        chain.state.change -= this.cost
        this.tool, this.cost, this.rearranged = NONE, 0.0, False


@kernel
def leave(chain: Chain, step: int) -> None:
    """Take a step out of its batch. The batch stays even if it is empty, so that another step can join it."""
    steps, batch, before = chain.problem.steps, chain.assignments[step].batch, member_before(chain.board, step)
    rearrange(chain, batch)
    save_assignment(chain, step)
    if before != NONE:
        save_assignment(chain, before)
    unassign(chain.board, step)
    _free_from(chain, steps[step].next, batch)
    index = steps[step].first_qtl_in
    while index != NONE:
        _free_from(chain, chain.problem.limits[index].origin, batch)
        index = chain.problem.limits[index].next_in


@kernel
def join(chain: Chain, step: int, batch: int) -> None:
    rearrange(chain, batch)
    assign(chain.board, step, batch)


@kernel
def open_after(chain: Chain, step: int, before: int, start: int) -> int:
    batch = take_number(chain.board)
    rearrange(chain, batch)
    save_batch(chain, before)
    rearrange(chain, chain.batches[before].after)
    found_batch(chain.board, batch, step, before)
    this = chain.batches[batch]
    this.start, this.cause, this.cost = start, NONE, 0.0
    return batch


@kernel
def move_after(chain: Chain, batch: int, before: int) -> None:
    """Move a batch to a tool that can run it."""
    rearrange(chain, batch)
    _detach(chain, batch)
    save_batch(chain, before)
    rearrange(chain, chain.batches[before].after)
    link_after(chain.board, batch, before)
    set_duration(chain.board, batch, chain.batches[batch].first)
    chain.batches[batch].entry = chain.batches[batch].recipe


@kernel
def pick(chain: Chain, step: int) -> None:
    """Note a moved step, so that its lot's other steps can be placed around it afterwards."""
    source = chain.problem.steps[step]
    if chain.state.picked < MOST_PICKED and (source.previous != NONE or source.next != NONE):
        chain.picked[chain.state.picked] = step
        chain.state.picked += 1


@kernel
def can_run(chain: Chain, step: int, tool: int) -> bool:
    return chain.problem.durations[chain.problem.steps[step].operation, tool] > 0


@kernel
def can_take(chain: Chain, batch: int, tool: int) -> bool:
    """Whether the tool has room for the batch and is qualified for each of its lots."""
    this = chain.batches[batch]
    if this.tool == tool:
        return True
    step = this.first
    while step != NONE and can_run(chain, step, tool):
        step = chain.assignments[step].next_member
    fits = this.lot_count <= chain.problem.tools[tool].capacity
    return step == NONE and fits and this.wafers <= chain.problem.rules[this.recipe, tool].most
