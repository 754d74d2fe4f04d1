"""The planning board: which steps share a batch, and the order of batches on each tool.

Each tool's batches form a ring. Batch number `tool` is that ring's head: it holds no lots, and stands for the tool's
state when the plan starts.
"""

from dataclasses import dataclass

import numpy as np

from scheduler.engine.compiled.bundle import Array, Bundle, Records, records
from scheduler.engine.compiled.jit import entry_kernel, kernel, small_kernel
from scheduler.engine.problem import INDEX, NONE, TICKS, Problem


@dataclass(frozen=True, eq=False)
class Board(Bundle):
    problem: Problem
    batches: Records
    assignments: Records  # per step: its batch, or NONE, and the next step in that batch
    counts: Records
    maintenance: Array  # the start of each movable job
    spare: Array  # batch numbers that were used and freed
    ready: Array  # work lists of the timing kernel
    raised: Array


def new_board(problem: Problem, extra_batches: int = 0) -> Board:
    size = len(problem.tools) + len(problem.steps) + extra_batches + 1
    batches = records(
        size,
        start=TICKS,
        duration=TICKS,
        interval=TICKS,  # from its start until the next batch may start, if that needs no setup
        tool=INDEX,
        recipe=np.int16,
        entry=np.int16,  # its column of `setups`: its recipe, or its tool's service if that comes first
        kind=INDEX,
        lot_count=INDEX,
        wafers=INDEX,
        first=INDEX,
        before=INDEX,
        after=INDEX,
        waiting_for=INDEX,  # timing: predecessors that have no start yet
        wants_service=np.bool_,  # a service comes first, even if the tool's condition does not call for one
        # From here on all but `queued` is for annealing, and kept here so that a batch is saved in one copy.
        cause=INDEX,
        queued=np.bool_,
        saved=np.bool_,
        rearranged=np.bool_,
        unsettled=np.bool_,
        listed=np.bool_,
        unchecked=np.bool_,
        jumped=np.bool_,
        deadline=TICKS,  # until this start, its cost is only its price and its weight times its end
        weight=np.float64,
        price=np.float64,
        cost=np.float64,
    )
    assignments = records(len(problem.steps), batch=INDEX, next_member=INDEX, saved=np.bool_)
    counts = records((), used=INDEX, spare=INDEX, queue_head=INDEX, queue_tail=INDEX, hit_downtime=np.bool_)
    jobs = problem.maintenance.late.copy()
    board = Board(problem, batches, assignments, counts, jobs, *(np.zeros(size, INDEX) for _ in range(3)))
    clear(board)
    return board


@entry_kernel
def clear(board: Board) -> None:
    tools = board.problem.tools
    for tool in range(len(tools)):
        head = board.batches[tool]
        head.start, head.recipe = tools[tool].available, tools[tool].recipe
        head.duration, head.interval = tools[tool].empty - head.start, 0
        head.entry = head.recipe
        head.tool = head.before = head.after = tool
        head.kind = head.first = NONE
    for step in range(len(board.assignments)):
        board.assignments[step].batch = NONE
    board.counts.used, board.counts.spare = len(tools), 0


@kernel
def is_head(board: Board, batch: int) -> bool:
    return batch < len(board.problem.tools)


@kernel
def end_of(board: Board, batch: int) -> int:
    return board.batches[batch].start + board.batches[batch].duration


@small_kernel
def has_room(board: Board, batch: int, step: int) -> bool:
    """Whether the step may join the batch, given that the batch's tool is qualified for it."""
    this, problem = board.batches[batch], board.problem
    if this.kind != problem.steps[step].kind or this.lot_count >= problem.tools[this.tool].capacity:
        return False
    return this.wafers + problem.steps[step].wafers <= problem.rules[this.recipe, this.tool].most


@kernel
def is_short(board: Board, batch: int) -> bool:
    this = board.batches[batch]
    return this.wafers < board.problem.rules[this.recipe, this.tool].least


@small_kernel
def set_duration(board: Board, batch: int, step: int) -> None:
    """Set the batch's duration and interval for the tool that it is on now. `step` is any of its steps."""
    this, source = board.batches[batch], board.problem.steps[step]
    this.duration = board.problem.durations[source.operation, this.tool]
    this.interval = min(this.duration, board.problem.rules[source.recipe, this.tool].interval)


@kernel
def link_after(board: Board, batch: int, before: int) -> None:
    this, after = board.batches[batch], board.batches[before].after
    this.tool, this.before, this.after = board.batches[before].tool, before, after
    board.batches[before].after = board.batches[after].before = batch


@kernel
def unlink(board: Board, batch: int) -> None:
    this = board.batches[batch]
    board.batches[this.before].after, board.batches[this.after].before = this.after, this.before


@kernel
def take_number(board: Board) -> int:
    """Take a batch number that is not in use, and return it."""
    if board.counts.spare:
        board.counts.spare -= 1
        return board.spare[board.counts.spare]
    board.counts.used += 1
    return board.counts.used - 1


@kernel
def return_number(board: Board, batch: int) -> None:
    board.spare[board.counts.spare] = batch
    board.counts.spare += 1


@kernel
def assign(board: Board, step: int, batch: int) -> None:
    this = board.batches[batch]
    board.assignments[step].batch, board.assignments[step].next_member = batch, this.first
    this.first = step
    this.lot_count += 1
    this.wafers += board.problem.steps[step].wafers


@kernel
def found_batch(board: Board, batch: int, step: int, before: int) -> None:
    """Make `batch` a batch of this step alone, directly after `before`."""
    this, source = board.batches[batch], board.problem.steps[step]
    link_after(board, batch, before)
    set_duration(board, batch, step)
    this.recipe, this.kind, this.lot_count, this.wafers, this.first = source.recipe, source.kind, 0, 0, NONE
    this.entry, this.wants_service = source.recipe, False
    assign(board, step, batch)


@kernel
def open_batch(board: Board, step: int, before: int) -> int:
    batch = take_number(board)
    found_batch(board, batch, step, before)
    return batch


@kernel
def append_batch(board: Board, step: int, tool: int) -> int:
    """Open a batch for the step at the end of the tool's order."""
    return open_batch(board, step, board.batches[tool].before)


@kernel
def member_before(board: Board, step: int) -> int:
    """The step that points to this one in its batch's list, or NONE."""
    before, member = NONE, board.batches[board.assignments[step].batch].first
    while member != step:
        before, member = member, board.assignments[member].next_member
    return before


@kernel
def unassign(board: Board, step: int) -> None:
    """Take a step out of its batch, which stays in place even if it is empty."""
    this, before = board.batches[board.assignments[step].batch], member_before(board, step)
    if before == NONE:
        this.first = board.assignments[step].next_member
    else:
        board.assignments[before].next_member = board.assignments[step].next_member
    this.lot_count -= 1
    this.wafers -= board.problem.steps[step].wafers
    board.assignments[step].batch = NONE


@kernel
def remove_step(board: Board, step: int) -> None:
    """Take a step off the board, and its batch too if nothing else is in it."""
    batch = board.assignments[step].batch
    unassign(board, step)
    if board.batches[batch].lot_count == 0:
        unlink(board, batch)
        return_number(board, batch)
