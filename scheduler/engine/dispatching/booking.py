"""Books a whole lot into a timed board. Nothing there moves, but a batch below its minimum may wait for it."""

from dataclasses import dataclass

import numpy as np

from scheduler.engine.compiled.bundle import Array, Bundle, Records, records
from scheduler.engine.compiled.jit import entry_kernel, kernel, small_kernel
from scheduler.engine.compiled.rng import draw, new_rng
from scheduler.engine.problem import INDEX, NEVER, NONE, TICKS
from scheduler.engine.timing.board import Board, assign, end_of, has_room, is_short, open_batch, remove_step
from scheduler.engine.timing.tool_rules import (
    clear_of_stops,
    condition_after,
    entry_for,
    place_services_on,
    start_after,
)

RANDOM_TOOL_TRIES = 200
RECALLS = 2


@dataclass(frozen=True, eq=False)
class Bookings(Bundle):
    board: Board
    rng: Records
    steps: Records
    slot: Records  # the best place found so far for the step in hand
    trial: Records  # the batch that the step in hand would open
    filling: Array  # per kind: a step whose batch waits for its minimum, or NONE
    recalled: Array  # lots that are being booked again


def new_bookings(board: Board) -> Bookings:
    steps = records(
        len(board.assignments),
        hold_until=TICKS,  # a new batch does not start earlier, so that lots on their way can join it
        patience=TICKS,  # how much later the step may end in order to join a batch instead of opening one
        least_end=TICKS,  # what a QTL demands, given where the later steps found room
        latest=TICKS,  # until when a batch below its minimum may keep the step waiting; 0 for not at all
        tool=INDEX,  # the only tool to try, or NONE
        missed=INDEX,  # a step whose batch is below its minimum, and starts before this one is ready
        ready=TICKS,
    )
    slot = records((), rating=TICKS, start=TICKS, batch=INDEX, joins=np.bool_)
    lists = np.zeros(board.problem.kind_count, INDEX), np.zeros(len(board.problem.lots) + 1, INDEX)
    trial = records((), start=TICKS, duration=TICKS, interval=TICKS, recipe=INDEX, entry=INDEX)
    return Bookings(board, new_rng(), steps, slot, trial, *lists)


@entry_kernel
def book_lots(bookings: Bookings, lots: Array) -> int:
    """Book the lots in this order. Returns the first that cannot hold its QTLs at any time, or NONE."""
    bookings.rng.state = 0
    for kind in range(len(bookings.filling)):
        bookings.filling[kind] = NONE
    for lot in lots:
        if not _book_on_some_tools(bookings, lot):
            return lot
        for step in range(bookings.board.problem.lots[lot].first, bookings.board.problem.lots[lot].last + 1):
            for _ in range(RECALLS):
                if bookings.steps[step].missed != NONE and not _make_batch_wait(bookings, step):
                    return lot
    return NONE


@kernel
def _make_batch_wait(bookings: Bookings, step: int) -> bool:
    """Rebook the lots of the short batch that the step has missed, late enough for it to join, if they can wait.

    Return False if a lot then cannot be booked.
    """
    board, steps, wish = bookings.board, bookings.board.problem.steps, bookings.steps[step]
    batch, count = board.assignments[wish.missed].batch, 0
    if batch == NONE or not is_short(board, batch):
        return True
    member = board.batches[batch].first
    while member != NONE:
        if bookings.steps[member].latest < wish.ready or steps[member].lot == steps[step].lot:
            return True
        bookings.recalled[count], count = member, count + 1
        member = board.assignments[member].next_member
    for index in range(count):
        bookings.steps[bookings.recalled[index]].hold_until = wish.ready
    bookings.recalled[count] = step
    for index in range(count + 1):
        lot = board.problem.lots[steps[bookings.recalled[index]].lot]
        for booked in range(lot.first, lot.last + 1):
            remove_step(board, booked)
    for index in range(count + 1):
        lot_number = steps[bookings.recalled[count - 1 - index if index < count else count]].lot
        if not _book_on_some_tools(bookings, lot_number):
            return False
    return True


@kernel
def _book_on_some_tools(bookings: Bookings, lot: int) -> bool:
    """Book a lot on the quickest tools, or else on random ones. Return False if no try holds its QTLs.

    The quickest tools can be the wrong ones, such as one tool for two steps with a setup longer than the QTL.
    """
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
    """Book a lot step by step. When a QTL breaks, go back and book the step that opens it at a later time."""
    board, steps = bookings.board, bookings.board.problem.steps
    spare_tries = 10 * (last + 1 - first)
    tries = (
        2 * (board.counts.used + len(board.problem.downtime) + len(board.problem.no_starts) + len(board.maintenance))
        + 2 * spare_tries
    )
    step = first
    while step <= last:
        if not _book_step(bookings, step):
            for booked in range(step - 1, first - 1, -1):
                remove_step(board, booked)
            return False
        broken = _broken_qtl(board, step)
        if broken == NONE:
            step += 1
            continue
        origin, wait = board.problem.limits[broken].origin, board.problem.limits[broken].wait
        bookings.steps[origin].least_end = board.batches[board.assignments[step].batch].start - wait
        tries -= 1
        back_to = first if tries == spare_tries or tries == 0 else origin
        for booked in range(step, back_to - 1, -1):
            remove_step(board, booked)
        if tries == 0:
            return False
        if tries == spare_tries:  # small delays have failed, so try once more behind everything on the board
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
    for window in board.problem.no_starts:
        latest = max(latest, window.end)
    for job in range(len(board.maintenance)):
        latest = max(latest, board.maintenance[job] + board.problem.maintenance[job].duration)
    for setup in board.problem.setups.flat:
        longest_setup = max(longest_setup, setup)
    return latest + longest_setup


@kernel
def _broken_qtl(board: Board, step: int) -> int:
    """A limit that runs to the step and does not hold, or NONE."""
    limits, start = board.problem.limits, board.batches[board.assignments[step].batch].start
    index = board.problem.steps[step].first_qtl_in
    while index != NONE and start - end_of(board, board.assignments[limits[index].origin].batch) <= limits[index].wait:
        index = limits[index].next_in
    return index


@kernel
def _book_step(bookings: Bookings, step: int) -> bool:
    """Book a step in the best place. Return False if its tools all need a service that they cannot have."""
    board, slot, wish = bookings.board, bookings.slot, bookings.steps[step]
    source = board.problem.steps[step]
    ready = source.release
    if source.previous != NONE:
        ready = end_of(board, board.assignments[source.previous].batch) + board.problem.steps[source.previous].transfer
    slot.rating, wish.missed, wish.ready = 4 * NEVER, NONE, ready
    waiting = _waiting_batch(bookings, step)
    if waiting != NONE:
        this = board.batches[waiting]
        if max(ready, wish.least_end - this.duration) <= this.start <= wish.latest:
            assign(board, step, waiting)
            return True
    for option in range(source.tool_count):
        tool = board.problem.qualified[source.operation, option]
        if wish.tool == NONE or wish.tool == tool:
            _search_tool(bookings, step, tool, ready)
    if slot.rating == 4 * NEVER:
        return False
    if slot.joins:
        assign(board, step, slot.batch)
    else:
        _open(board, step, slot.batch, slot.start)
    if wish.latest and is_short(board, board.assignments[step].batch):
        if waiting != NONE and board.batches[waiting].start < ready:
            wish.missed = bookings.filling[source.kind]
        bookings.filling[source.kind] = step
    return True


@kernel
def _open(board: Board, step: int, before: int, start: int) -> None:
    tool = board.batches[before].tool
    has_condition, batch = board.problem.tools[tool].has_condition, board.batches[tool].after
    while has_condition and batch != tool:  # keep the tool's services before the batches that left time for them
        this = board.batches[batch]
        this.wants_service, batch = this.entry != this.recipe, this.after
    board.batches[open_batch(board, step, before)].start = start
    if has_condition:
        place_services_on(board, tool)


@kernel
def _waiting_batch(bookings: Bookings, step: int) -> int:
    """The batch of the step's kind that is below its minimum and could take it, or NONE."""
    board, source = bookings.board, bookings.board.problem.steps[step]
    member = bookings.filling[source.kind]
    batch = NONE if member == NONE or bookings.steps[step].tool != NONE else board.assignments[member].batch
    if batch == NONE or not (is_short(board, batch) and has_room(board, batch, step)):
        return NONE
    return batch if board.problem.durations[source.operation, board.batches[batch].tool] else NONE


@kernel
def _search_tool(bookings: Bookings, step: int, tool: int, ready: int) -> None:
    board, problem, wish = bookings.board, bookings.board.problem, bookings.steps[step]
    recipe, duration = problem.steps[step].recipe, problem.durations[problem.steps[step].operation, tool]
    ready, trial = max(ready, wish.least_end - duration), bookings.trial
    trial.recipe, trial.duration, trial.interval = recipe, duration, min(duration, problem.rules[recipe, tool].interval)
    before = board.batches[tool].before
    while before != tool and board.batches[before].start >= ready:
        before = board.batches[before].before
    while (
        board.batches[before].start + board.batches[before].interval + duration - wish.patience <= bookings.slot.rating
    ):
        after, entry, wear = board.batches[before].after, recipe, 0
        if problem.tools[tool].has_condition:
            wear, level = _condition_behind(board, before)
            entry = entry_for(problem, tool, recipe, wear, level, False)
        if entry != NONE:
            setup, trial.entry = problem.setups[board.batches[before].recipe, entry], entry
            start = max(ready, wish.hold_until, start_after(board.batches[before], setup, duration))
            trial.start = start = clear_of_stops(board, tool, start, setup, duration)
            if after == tool or _leaves_in_place(bookings, after, wear):
                _consider(bookings, step, before, start, start + duration, False)
        if after == tool:
            return
        if has_room(board, after, step):
            _consider(bookings, step, after, board.batches[after].start, end_of(board, after) - wish.patience - 1, True)
        before = after


@kernel
def _condition_behind(board: Board, last: int) -> tuple[int, float]:
    """The wear and level that a batch, or a head, leaves its tool with."""
    tool = batch = board.batches[last].tool
    wear, level = board.problem.tools[tool].wear, board.problem.tools[tool].level
    while batch != last:
        batch = board.batches[batch].after
        wear, level = condition_after(
            board.problem, tool, board.batches[batch].recipe, board.batches[batch].entry, wear
        )
    return wear, level


@kernel
def _leaves_in_place(bookings: Bookings, batch: int, wear: int) -> bool:
    """Whether the trial batch, and any service that it makes necessary, fit without moving `batch` or later ones."""
    board, problem, trial, this = bookings.board, bookings.board.problem, bookings.trial, bookings.board.batches[batch]
    tool = this.tool
    if not problem.tools[tool].has_condition:
        return _keeps_its_start(board, trial, this, this.entry)
    wear, level = condition_after(problem, tool, trial.recipe, trial.entry, wear)
    first = batch
    while batch != tool:
        this = board.batches[batch]
        entry = entry_for(problem, tool, this.recipe, wear, level, this.entry != this.recipe)
        if entry == NONE:
            return False
        if batch == first and not _keeps_its_start(board, trial, this, entry):
            return False
        if (
            batch != first
            and entry != this.entry
            and not _keeps_its_start(board, board.batches[this.before], this, entry)
        ):
            return False
        wear, level = condition_after(problem, tool, this.recipe, entry, wear)
        batch = this.after
    return True


@small_kernel
def _keeps_its_start(board: Board, before: Records, this: Records, entry: int) -> bool:
    setup = board.problem.setups[before.recipe, entry]
    return (
        start_after(before, setup, this.duration) <= this.start
        and clear_of_stops(board, this.tool, this.start, setup, this.duration) == this.start
    )


@kernel
def _consider(bookings: Bookings, step: int, batch: int, start: int, rating: int, joins: bool) -> None:
    slot = bookings.slot
    if start > bookings.board.problem.steps[step].start_by:
        rating += NEVER
    if rating < slot.rating:
        slot.rating, slot.start, slot.batch, slot.joins = rating, start, batch, joins
