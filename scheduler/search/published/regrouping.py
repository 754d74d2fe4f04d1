"""Algorithm 1: mend an individual whose batches cannot hold their QTLs. The result is on the mended board."""

from scheduler.compiled.bundle import Array
from scheduler.compiled.heap import earliest_time, pop, push
from scheduler.compiled.jit import entry_kernel, kernel
from scheduler.search.published.encoding import MENDED, Decoder, time_candidate
from scheduler.timing.board import (
    Board,
    append_batch,
    clear,
    end_of,
    has_room,
    open_batch,
    remove_step,
    seat,
    setup_before,
)
from scheduler.timing.problem import NEVER, NONE
from scheduler.timing.score import totals

# Which steps a tool serves in this individual; a tool that serves several kinds has several bits.
FIRST_STEPS, SECOND_STEPS, LATER_STEPS = 1, 2, 4


@kernel
def classify_tools(decoder: Decoder, tools: Array) -> None:
    for tool in decoder.tools:
        tool.serves = 0
    for lot in decoder.problem.lots:
        decoder.tools[tools[lot.first]].serves |= FIRST_STEPS
    for lot in decoder.problem.lots:
        for step in range(lot.first + 1, lot.last + 1):
            decoder.tools[tools[step]].serves |= SECOND_STEPS if step == lot.first + 1 else LATER_STEPS
    # A second step can only be ordered early if its first step is timed by then.
    for lot in decoder.problem.lots:
        if lot.last > lot.first and decoder.tools[tools[lot.first]].serves != FIRST_STEPS:
            decoder.tools[tools[lot.first + 1]].serves |= LATER_STEPS


@entry_kernel
def regroup(decoder: Decoder, tools: Array) -> bool:
    """The paper's regrouping. False if the individual is unadjustable."""
    _split_first_steps(decoder)
    time_candidate(decoder, MENDED)
    _note_first_ends(decoder)
    if _order_second_steps(decoder, tools) and not time_candidate(decoder, MENDED):
        return False
    _order_remaining_steps(decoder, tools)
    _merge_neighbours(decoder.mended)
    return is_valid(decoder, MENDED)


@kernel
def fall_back(decoder: Decoder, tools: Array) -> bool:
    """Ours, after `regroup` has failed: every tool takes the lots in one common order.

    No lot then has to wait for a later one, so each can be delayed until its QTLs hold.
    """
    board, lots = decoder.mended, decoder.problem.lots
    for merged in (True, False):
        clear(board)
        for index in range(len(lots)):
            push(decoder.heap, _urgency(decoder, index), index)
        while decoder.heap[0]:
            lot = lots[pop(decoder.heap)]
            for step in range(lot.first, lot.last + 1):
                append_batch(board, step, tools[step])
        if merged:
            _merge_neighbours(board)
        if is_valid(decoder, MENDED):
            return True
    return False


@kernel
def is_valid(decoder: Decoder, which: int) -> bool:
    """Time a board, and see that it also keeps every `start_by`."""
    return time_candidate(decoder, which) and totals(decoder.mended if which == MENDED else decoder.direct)[0] == 0


@kernel
def _urgency(decoder: Decoder, lot: int) -> int:
    """Lots with a `start_by` come first, then the others by the end of their first step."""
    route, start_by = decoder.problem.lots[lot], NEVER
    for step in range(route.first, route.last + 1):
        start_by = min(start_by, decoder.problem.steps[step].start_by)
    return start_by - NEVER // 2 if start_by < NEVER else decoder.step_times[route.first]


@kernel
def _split_first_steps(decoder: Decoder) -> None:
    """Single-lot batches, in the individual's order, on the tools that serve only first steps."""
    direct, mended = decoder.direct, decoder.mended
    clear(mended)
    for tool in range(len(decoder.tools)):
        batch = direct.batches[tool].after
        while batch != tool and decoder.tools[tool].serves == FIRST_STEPS:
            step = direct.batches[batch].first
            anchor = mended.batches[tool].before
            while step != NONE:  # a batch lists its lots by rising priority, so each goes in front of the last
                open_batch(mended, step, anchor)
                step = direct.seats[step].mate
            batch = direct.batches[batch].after


@kernel
def _note_first_ends(decoder: Decoder) -> None:
    board = decoder.mended
    for lot in decoder.problem.lots:
        step, batch = decoder.problem.steps[lot.first], board.seats[lot.first].batch
        decoder.step_times[lot.first] = step.release + step.shortest if batch == NONE else end_of(board, batch)


@kernel
def _order_second_steps(decoder: Decoder, tools: Array) -> bool:
    """Fill the tools that serve only second steps, by the end of the first. False if there are none."""
    for lot in decoder.problem.lots:
        if lot.last > lot.first and decoder.tools[tools[lot.first + 1]].serves == SECOND_STEPS:
            push(decoder.heap, decoder.step_times[lot.first], lot.first + 1)
    found = decoder.heap[0] > 0
    while decoder.heap[0]:
        step = pop(decoder.heap)
        append_batch(decoder.mended, step, tools[step])
    return found


@kernel
def _order_remaining_steps(decoder: Decoder, tools: Array) -> None:
    """Fill the other tools by the end of the previous step, playing time forward where that step is on one of them.

    First come, first served keeps two lots that share their tools on two steps in the same order on both.
    """
    board, problem, free_at = decoder.mended, decoder.problem, decoder.tool_times
    for tool in range(len(free_at)):
        free_at[tool] = problem.tools[tool].available
    for lot in problem.lots:
        step, ready = lot.first, problem.steps[lot.first].release
        while step != NONE and board.seats[step].batch != NONE:
            step, ready = problem.steps[step].next, end_of(board, board.seats[step].batch)
        if step != NONE:
            push(decoder.heap, ready, step)
    while decoder.heap[0]:
        ready, step = earliest_time(decoder.heap), pop(decoder.heap)
        tool = tools[step]
        batch = append_batch(board, step, tool)
        free_at[tool] = max(ready, free_at[tool] + setup_before(board, batch)) + board.batches[batch].duration
        if problem.steps[step].next != NONE:
            push(decoder.heap, free_at[tool], problem.steps[step].next)


@kernel
def _merge_neighbours(board: Board) -> None:
    steps = board.problem.steps
    for tool in range(len(board.problem.tools)):
        batch = board.batches[tool].after
        while batch != tool:
            step, following = board.batches[batch].first, board.batches[batch].after
            if steps[step].previous == NONE and _can_merge(board, step):
                while step != NONE:
                    before = board.batches[board.seats[step].batch].before
                    remove_step(board, step)
                    seat(board, step, before)
                    step = steps[step].next
            batch = following


@kernel
def _can_merge(board: Board, step: int) -> bool:
    """Whether at every step the lot directly follows one other lot, in a batch of its type with room."""
    steps = board.problem.steps
    leader = board.batches[board.batches[board.seats[step].batch].before].first
    if leader == NONE or steps[leader].previous != NONE:
        return False
    while step != NONE and leader != NONE:
        before = board.batches[board.seats[step].batch].before
        if before != board.seats[leader].batch or not has_room(board, before, step):
            return False
        step, leader = steps[step].next, steps[leader].next
    return step == leader
