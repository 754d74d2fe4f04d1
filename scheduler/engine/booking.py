"""Books a whole lot into a timed board without moving anything that is already there."""

from dataclasses import dataclass

import numpy as np

from scheduler.engine.compiled.bundle import Array, Bundle, Records, records
from scheduler.engine.compiled.jit import entry_kernel, kernel
from scheduler.engine.compiled.rng import draw, new_rng
from scheduler.engine.problem import INDEX, NEVER, NONE, TICKS, clear_of_downtime
from scheduler.engine.timing.board import Board, assign, end_of, has_room, open_batch, remove_step

RANDOM_TOOL_TRIES = 200


@dataclass(frozen=True, eq=False)
class Bookings(Bundle):
    board: Board
    rng: Records
    steps: Records
    slot: Records  # the best place found so far for the step in hand


def new_bookings(board: Board) -> Bookings:
    steps = records(
        len(board.assignments),
        hold_until=TICKS,  # a new batch does not start earlier, so that lots on their way can join it
        patience=TICKS,  # how much later the step may end in order to join a batch instead of opening one
        least_end=TICKS,  # what a QTL demands, given where the later steps found room
        tool=INDEX,  # the only tool to try, or NONE
    )
    return Bookings(board, new_rng(), steps, records((), rating=TICKS, start=TICKS, batch=INDEX, joins=np.bool_))


@entry_kernel
def book_lots(bookings: Bookings, lots: Array) -> int:
    """Book the lots in this order. Returns the first that cannot hold its QTLs at any time, or NONE."""
    bookings.rng.state = 0
    for lot in lots:
        if not _book_on_some_tools(bookings, lot):
            return lot
    return NONE


@kernel
def _book_on_some_tools(bookings: Bookings, lot: int) -> bool:
    """The quickest tools can be the wrong ones, such as one tool for two steps with a setup longer than the QTL."""
    problem = bookings.board.problem
    first, last = problem.lots[lot].first, problem.lots[lot].last
    for attempt in range(RANDOM_TOOL_TRIES):
        for step in range(first, last + 1):
            source = problem.steps[step]
            bookings.steps[step].least_end = 0
            bookings.steps[step].tool = (
                problem.qualified[source.operation, draw(bookings.rng, source.tool_count)] if attempt else NONE
            )
        if _book_route(bookings, first, last):
            return True
    return False


@kernel
def _book_route(bookings: Bookings, first: int, last: int) -> bool:
    """Book step by step. When a QTL breaks, go back and book the step that it follows later."""
    board, steps = bookings.board, bookings.board.problem.steps
    spare_tries = 10 * (last + 1 - first)
    tries = 2 * (board.counts.used + len(board.problem.downtime)) + 2 * spare_tries
    step = first
    while step <= last:
        _book_step(bookings, step)
        origin = _broken_qtl(board, step)
        if origin == NONE:
            step += 1
            continue
        bookings.steps[origin].least_end = board.batches[board.assignments[step].batch].start - steps[origin].qtl
        tries -= 1
        back_to = first if tries == spare_tries or tries == 0 else origin
        for booked in range(step, back_to - 1, -1):
            remove_step(board, booked)
        if tries == 0:
            return False
        if tries == spare_tries:  # creeping forward has failed, so try once more where nothing is in the way
            bookings.steps[first].least_end = _horizon(board) + steps[first].shortest
        step = back_to
    return True


@kernel
def _horizon(board: Board) -> int:
    latest = longest_setup = 0
    for tool in range(len(board.problem.tools)):
        latest = max(latest, end_of(board, board.batches[tool].before))
    for window in board.problem.downtime:
        latest = max(latest, window.end)
    for setup in board.problem.setups.flat:
        longest_setup = max(longest_setup, setup)
    return latest + longest_setup


@kernel
def _broken_qtl(board: Board, step: int) -> int:
    steps, start = board.problem.steps, board.batches[board.assignments[step].batch].start
    origin = steps[step].first_qtl_in
    while origin != NONE and start - end_of(board, board.assignments[origin].batch) <= steps[origin].qtl:
        origin = steps[origin].next_qtl_in
    return origin


@kernel
def _book_step(bookings: Bookings, step: int) -> None:
    board, slot, wish = bookings.board, bookings.slot, bookings.steps[step]
    source = board.problem.steps[step]
    ready = source.release
    if source.previous != NONE:
        ready = end_of(board, board.assignments[source.previous].batch) + board.problem.steps[source.previous].transfer
    slot.rating = 4 * NEVER
    for option in range(source.tool_count):
        tool = board.problem.qualified[source.operation, option]
        if wish.tool == NONE or wish.tool == tool:
            _search_tool(bookings, step, tool, ready)
    if slot.joins:
        assign(board, step, slot.batch)
    else:
        board.batches[open_batch(board, step, slot.batch)].start = slot.start


@kernel
def _search_tool(bookings: Bookings, step: int, tool: int, ready: int) -> None:
    board, problem, wish = bookings.board, bookings.board.problem, bookings.steps[step]
    recipe, duration = problem.steps[step].recipe, problem.durations[problem.steps[step].operation, tool]
    ready = max(ready, wish.least_end - duration)
    before = board.batches[tool].before
    while before != tool and board.batches[before].start >= ready:
        before = board.batches[before].before
    while end_of(board, before) + duration - wish.patience <= bookings.slot.rating:
        after, setup = board.batches[before].after, problem.setups[board.batches[before].recipe, recipe]
        start = max(ready, wish.hold_until, end_of(board, before) + setup)
        start = clear_of_downtime(problem, tool, start, setup, duration)
        if after == tool or _leaves_in_place(board, after, recipe, start + duration):
            _consider(bookings, step, before, start, start + duration, False)
        if after == tool:
            return
        if has_room(board, after, step):
            _consider(bookings, step, after, board.batches[after].start, end_of(board, after) - wish.patience - 1, True)
        before = after


@kernel
def _leaves_in_place(board: Board, batch: int, recipe_before: int, end_before: int) -> bool:
    this = board.batches[batch]
    setup = board.problem.setups[recipe_before, this.recipe]
    return (
        end_before + setup <= this.start
        and clear_of_downtime(board.problem, this.tool, this.start, setup, this.duration) == this.start
    )


@kernel
def _consider(bookings: Bookings, step: int, batch: int, start: int, rating: int, joins: bool) -> None:
    slot = bookings.slot
    if start > bookings.board.problem.steps[step].start_by:
        rating += NEVER
    if rating < slot.rating:
        slot.rating, slot.start, slot.batch, slot.joins = rating, start, batch, joins
