"""The earliest start times for a board, by longest paths. Gives the same times as the LP in `lp.py`.

Batches are added one by one, each after its predecessors on its tool and its lots' routes. A QTL then pulls earlier
batches later. Any new positive cycle runs through the batch just added, so the board is infeasible exactly when that
pull comes back to it. Steps that are not on the board are ignored.
"""

from scheduler.engine.compiled.jit import entry_kernel, kernel, small_kernel
from scheduler.engine.problem import NONE
from scheduler.engine.timing.board import Board, end_of, is_head
from scheduler.engine.timing.tool_rules import clear_of_stops, place_services, setup_before, start_between

TIMED = -1  # the `waiting_for` of a batch that has its start


@entry_kernel
def time_board(board: Board) -> bool:
    """Set every batch's start. `start_by` is left to the score.

    Return False if no times hold the QTLs, or if a tool needs a service that it cannot have.
    """
    if not place_services(board):
        return False
    untimed, ready = _count_predecessors(board)
    steps = board.problem.steps
    while ready:
        ready -= 1
        batch = board.ready[ready]
        this = board.batches[batch]
        this.start = clear_of_stops(
            board, this.tool, start_without_stops(board, batch), setup_before(board, batch), this.duration
        )
        this.waiting_for = TIMED
        untimed -= 1
        if not _hold_qtls(board, batch):
            return False
        if not is_head(board, this.after):
            ready = _release(board, this.after, ready)
        # The lots' next batches are released last, and so timed first. That keeps each QTL's pull short.
        step = this.first
        while step != NONE:
            if steps[step].next != NONE and board.assignments[steps[step].next].batch != NONE:
                ready = _release(board, board.assignments[steps[step].next].batch, ready)
            step = board.assignments[step].next_member
    return untimed == 0


@kernel
def start_without_stops(board: Board, batch: int) -> int:
    """When the batch could start, given its predecessors and leaving QTLs, downtime and maintenance aside."""
    this, steps = board.batches[batch], board.problem.steps
    start = start_between(board.problem, board.batches[this.before], this)
    step = this.first
    while step != NONE:
        start = max(start, steps[step].release)
        previous = steps[step].previous
        if previous != NONE and board.assignments[previous].batch != NONE:
            start = max(start, end_of(board, board.assignments[previous].batch) + steps[previous].transfer)
        step = board.assignments[step].next_member
    return start


@kernel
def _count_predecessors(board: Board) -> tuple[int, int]:
    """Return the number of batches, and how many of them wait for nothing and were put on the ready list."""
    steps, batches, tool_count = board.problem.steps, board.batches, len(board.problem.tools)
    for batch in range(tool_count, board.counts.used):
        batches[batch].waiting_for = batches[batch].before >= tool_count
        batches[batch].queued = False
    for step in range(len(steps)):
        batch, previous = board.assignments[step].batch, steps[step].previous
        if batch != NONE and previous != NONE and board.assignments[previous].batch != NONE:
            batches[batch].waiting_for += 1
    ready = 0
    for tool in range(tool_count):
        batches[tool].waiting_for = 0
        first = batches[tool].after
        if first != tool and batches[first].waiting_for == 0:
            board.ready[ready] = first
            ready += 1
    return board.counts.used - board.counts.spare - tool_count, ready


@kernel
def _release(board: Board, batch: int, ready: int) -> int:
    board.batches[batch].waiting_for -= 1
    if board.batches[batch].waiting_for:
        return ready
    board.ready[ready] = batch
    return ready + 1


@kernel
def _hold_qtls(board: Board, newest: int) -> bool:
    """Delay timed batches until their QTLs hold. False if that delays the newest batch without end."""
    this = board.batches[newest]
    while True:
        start = this.start
        this.queued = True  # so that a pull which comes back to it goes no further
        board.counts.queue_head = board.counts.queue_tail = 0
        board.counts.hit_downtime = False
        batch = newest
        while True:
            _spread_delay(board, batch)
            if board.counts.queue_head == board.counts.queue_tail:
                break
            batch = board.raised[board.counts.queue_head]
            board.counts.queue_head = _next_slot(board, board.counts.queue_head)
            board.batches[batch].queued = False
        this.queued = False
        if this.start == start:
            return True
        if not board.counts.hit_downtime:  # a jump past downtime happens once, so it proves no cycle
            return False


@small_kernel
def _spread_delay(board: Board, batch: int) -> None:
    this, steps = board.batches[batch], board.problem.steps
    start, end = this.start, end_of(board, batch)
    if board.batches[this.after].waiting_for == TIMED:
        _delay(board, this.after, start_between(board.problem, this, board.batches[this.after]))
    step = this.first
    while step != NONE:
        if steps[step].next != NONE:
            following = board.assignments[steps[step].next].batch
            if following != NONE and board.batches[following].waiting_for == TIMED:
                _delay(board, following, end + steps[step].transfer)
        index = steps[step].first_qtl_in
        while index != NONE:
            limit = board.problem.limits[index]
            pulled, index = board.assignments[limit.origin].batch, limit.next_in
            if pulled != NONE:
                _delay(board, pulled, start - limit.wait - board.batches[pulled].duration)
        step = board.assignments[step].next_member


@small_kernel
def _delay(board: Board, batch: int, start: int) -> None:
    this = board.batches[batch]
    if start <= this.start:
        return
    this.start = clear_of_stops(board, this.tool, start, setup_before(board, batch), this.duration)
    if this.start != start:
        board.counts.hit_downtime = True
    if not this.queued:
        this.queued = True
        board.raised[board.counts.queue_tail] = batch
        board.counts.queue_tail = _next_slot(board, board.counts.queue_tail)


@kernel
def _next_slot(board: Board, slot: int) -> int:
    return slot + 1 if slot + 1 < len(board.raised) else 0
