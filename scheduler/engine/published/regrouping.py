"""Algorithm 1: mend an individual whose batches cannot hold their QTLs. The result is on the mended board."""

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.compiled.heap import earliest_time, pop, push
from scheduler.engine.compiled.jit import entry_kernel, kernel
from scheduler.engine.problem import NEVER, NONE
from scheduler.engine.published.encoding import MENDED, Decoder, time_candidate
from scheduler.engine.timing.board import Board, append_batch, assign, clear, end_of, has_room, open_batch, remove_step
from scheduler.engine.timing.score import totals
from scheduler.engine.timing.tool_rules import setup_before

# Which steps a tool serves in this individual; a tool that serves several kinds has several bits.
FIRST_STEPS, SECOND_STEPS, LATER_STEPS = 1, 2, 4
AGREEING_ROUNDS = 2  # enough for three steps; on longer routes the demands can contradict each other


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
    """Regroup the individual as the paper does. Return False if it is what the paper calls unadjustable."""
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
    """Have every tool take the lots in one common order, and return whether the result is valid.

    This is our addition, for when `regroup` fails. No lot then has to wait for a later one, so each can be delayed
    until its QTLs hold.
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
    """Time a board, and return whether it holds every QTL and every `start_by`."""
    return time_candidate(decoder, which) and totals(decoder.mended if which == MENDED else decoder.direct)[0] == 0


@kernel
def _urgency(decoder: Decoder, lot: int) -> int:
    """Return a sort key: lots with a `start_by` come first, then the others by the end of their first step."""
    route, start_by = decoder.problem.lots[lot], NEVER
    for step in range(route.first, route.last + 1):
        start_by = min(start_by, decoder.problem.steps[step].start_by)
    return start_by - NEVER // 2 if start_by < NEVER else decoder.first_ends[route.first]


@kernel
def _split_first_steps(decoder: Decoder) -> None:
    """Start the mended board with single-lot batches, in the individual's order, on tools with only first steps."""
    direct, mended = decoder.direct, decoder.mended
    clear(mended)
    for tool in range(len(decoder.tools)):
        batch = direct.batches[tool].after
        while batch != tool and decoder.tools[tool].serves == FIRST_STEPS:
            step = direct.batches[batch].first
            anchor = mended.batches[tool].before
            while step != NONE:  # a batch lists its lots by rising priority, so each goes in front of the last
                open_batch(mended, step, anchor)
                step = direct.assignments[step].next_member
            batch = direct.batches[batch].after


@kernel
def _note_first_ends(decoder: Decoder) -> None:
    board = decoder.mended
    for lot in decoder.problem.lots:
        step, batch = decoder.problem.steps[lot.first], board.assignments[lot.first].batch
        decoder.first_ends[lot.first] = step.release + step.shortest if batch == NONE else end_of(board, batch)


@kernel
def _order_second_steps(decoder: Decoder, tools: Array) -> bool:
    """Order the second steps on their tools by the end of the first, where that is timed. False if none is."""
    for lot in decoder.problem.lots:
        if lot.last > lot.first and decoder.tools[tools[lot.first]].serves == FIRST_STEPS:
            push(decoder.heap, decoder.first_ends[lot.first], lot.first + 1)
    found = decoder.heap[0] > 0
    while decoder.heap[0]:
        step = pop(decoder.heap)
        append_batch(decoder.mended, step, tools[step])
    return found


@kernel
def _order_remaining_steps(decoder: Decoder, tools: Array) -> None:
    """Order the tools that serve mixed steps by the previous step's end. Lots that share two tools keep one order."""
    _first_come_first_served(decoder, tools)
    _sort_by_turn(decoder, tools)
    for _ in range(AGREEING_ROUNDS):
        if not _advance_overtaken_steps(decoder, tools):
            return
        _sort_by_turn(decoder, tools)


@kernel
def _sort_by_turn(decoder: Decoder, tools: Array) -> None:
    for step in range(len(tools)):
        if _is_remaining(decoder, tools[step]):
            remove_step(decoder.mended, step)
            push(decoder.heap, decoder.turns[step], step)
    while decoder.heap[0]:
        step = pop(decoder.heap)
        append_batch(decoder.mended, step, tools[step])


@kernel
def _is_remaining(decoder: Decoder, tool: int) -> bool:
    return decoder.tools[tool].serves != FIRST_STEPS and decoder.tools[tool].serves != SECOND_STEPS


@kernel
def _first_come_first_served(decoder: Decoder, tools: Array) -> None:
    """Give every step its turn: when its previous step ends. Where that is not yet timed, play time forward."""
    board, problem = decoder.mended, decoder.problem
    for tool in range(len(decoder.tools)):
        decoder.tools[tool].time = problem.tools[tool].available
    for lot in problem.lots:
        step, ready = lot.first, problem.steps[lot.first].release
        while step != NONE and board.assignments[step].batch != NONE:
            decoder.turns[step] = ready
            step, ready = problem.steps[step].next, end_of(board, board.assignments[step].batch)
        if step != NONE:
            push(decoder.heap, ready, step)
    while decoder.heap[0]:
        ready, step = earliest_time(decoder.heap), pop(decoder.heap)
        state, batch = decoder.tools[tools[step]], append_batch(board, step, tools[step])
        decoder.turns[step] = ready
        state.time = max(ready, state.time + setup_before(board, batch)) + board.batches[batch].duration
        if problem.steps[step].next != NONE:
            push(decoder.heap, state.time, problem.steps[step].next)


@kernel
def _advance_overtaken_steps(decoder: Decoder, tools: Array) -> bool:
    """Move a step's turn ahead of the lots that its lot led on an earlier tool. Return whether any was moved."""
    board, steps, turns, changed = decoder.mended, decoder.problem.steps, decoder.turns, False
    for state in decoder.tools:
        state.seen_from = NONE
    for tool in range(len(decoder.tools)):
        batch = board.batches[tool].before
        while batch != tool:  # from the last to the first, noting each later tool's earliest turn so far
            step = steps[board.batches[batch].first].next
            while step != NONE:
                state = decoder.tools[tools[step]]
                if tools[step] != tool and _is_remaining(decoder, tools[step]):
                    if state.seen_from == tool and turns[step] >= state.time:
                        turns[step], changed = state.time - 1, True
                    state.seen_from, state.time = tool, turns[step]
                step = steps[step].next
            batch = board.batches[batch].before
    for step in range(len(steps) - 1, -1, -1):  # no step takes its turn before its lot's earlier ones
        if steps[step].previous != NONE and _is_remaining(decoder, tools[step]):
            turns[step - 1] = min(turns[step - 1], turns[step] - 1)
    return changed


@kernel
def _merge_neighbours(board: Board) -> None:
    steps = board.problem.steps
    for tool in range(len(board.problem.tools)):
        batch = board.batches[tool].after
        while batch != tool:
            step, following = board.batches[batch].first, board.batches[batch].after
            if steps[step].previous == NONE and _can_merge(board, step):
                while step != NONE:
                    before = board.batches[board.assignments[step].batch].before
                    remove_step(board, step)
                    assign(board, step, before)
                    step = steps[step].next
            batch = following


@kernel
def _can_merge(board: Board, step: int) -> bool:
    """Whether at every step the lot directly follows one other lot, in a batch of its type with room."""
    steps = board.problem.steps
    leader = board.batches[board.batches[board.assignments[step].batch].before].first
    if leader == NONE or steps[leader].previous != NONE:
        return False
    while step != NONE and leader != NONE:
        before = board.batches[board.assignments[step].batch].before
        if before != board.assignments[leader].batch or not has_room(board, before, step):
            return False
        step, leader = steps[step].next, steps[leader].next
    return step == leader
