"""When a tool can start its next batch: the compiled twin of `model/tool_state.py`, for the kernels and the LP.

Wear and contamination depend on a tool's order and not on times. So one pass along it decides where services go, and
each then counts as the setup of the batch behind it.
"""

from scheduler.engine.compiled.bundle import Array, Records
from scheduler.engine.compiled.jit import entry_kernel, kernel, small_kernel
from scheduler.engine.problem import NONE, Problem
from scheduler.engine.timing.board import Board


@kernel
def setup_before(board: Board, batch: int) -> int:
    this = board.batches[batch]
    return board.problem.setups[board.batches[this.before].recipe, this.entry]


@small_kernel
def first_start(opens: int, empty: int, setup: int, duration: int) -> int:
    """Return the earliest start of a batch on a tool that takes a new one at `opens` and is empty at `empty`.

    A setup needs the tool empty, and no batch may end before the one ahead of it.
    """
    return empty + setup if setup else max(opens, empty - duration)


@small_kernel
def start_after(before: Records, setup: int, duration: int) -> int:
    """Return the earliest start of a batch with this setup and duration that directly follows `before`."""
    return before.start + first_start(before.interval, before.duration, setup, duration)


@small_kernel
def start_between(problem: Problem, before: Records, after: Records) -> int:
    return start_after(before, problem.setups[before.recipe, after.entry], after.duration)


@small_kernel
def clear_of_stops(board: Board, tool: int, start: int, setup: int, duration: int) -> int:
    """The first start from `start` on at which a batch may be loaded, and it and its setup miss the tool's stops."""
    start = clear_of_downtime(board.problem, tool, start, setup, duration)
    if board.problem.tools[tool].has_only_downtime:
        return start
    return _clear_of_all(board, tool, start, setup, duration)


@small_kernel
def clear_of_downtime(problem: Problem, tool: int, start: int, setup: int, duration: int) -> int:
    """The first start from `start` on at which a batch and its setup miss the tool's downtime."""
    for index in range(problem.tools[tool].first_down, problem.tools[tool].end_down):
        window = problem.downtime[index]
        if start + duration <= window.start:
            break
        start = max(start, window.end + setup)
    return start


@kernel
def _clear_of_all(board: Board, tool: int, start: int, setup: int, duration: int) -> int:
    problem, own = board.problem, board.problem.tools[tool]
    while True:  # getting past one stop can lead into another
        before = start
        for job in range(own.first_job, own.end_job):
            end = board.maintenance[job] + problem.maintenance[job].duration
            if start - setup < end and start + duration > board.maintenance[job]:
                start = end + setup
        for index in range(own.first_no_start, own.end_no_start):
            if start <= problem.no_starts[index].start - problem.last_start:
                break
            start = max(start, problem.no_starts[index].end)
        if start == before:
            return start
        start = clear_of_downtime(problem, tool, start, setup, duration)


@small_kernel
def entry_for(problem: Problem, tool: int, recipe: int, wear: int, level: float, wants_service: bool) -> int:
    """Return a batch's `entry` on a tool with this wear and level: its recipe, or the service that comes first.

    Return NONE if it needs a service that the tool cannot have.
    """
    own, toll = problem.tools[tool], problem.tolls[recipe, tool]
    if wear + toll.wear > own.wear_limit or level > toll.level or (wants_service and own.service != NONE):
        return own.service
    return recipe


@small_kernel
def condition_after(problem: Problem, tool: int, recipe: int, entry: int, wear: int) -> tuple[int, float]:
    """Return the tool's wear and level after a batch.

    Between services levels only rise, so the tool's level is that of its last batch.
    """
    toll = problem.tolls[recipe, tool]
    return (wear if entry == recipe else 0) + toll.wear, toll.level


@entry_kernel
def place_services(board: Board) -> bool:
    """Set every batch's `entry`. False if a tool that cannot be serviced would have to be."""
    is_possible = True
    for tool in range(len(board.problem.tools) if board.problem.has_conditions else 0):
        if board.problem.tools[tool].has_condition and not place_services_on(board, tool):
            is_possible = False
    return is_possible


@kernel
def place_services_on(board: Board, tool: int) -> bool:
    problem, batch = board.problem, board.batches[tool].after
    wear, level = problem.tools[tool].wear, problem.tools[tool].level
    while batch != tool:
        this = board.batches[batch]
        entry = entry_for(problem, tool, this.recipe, wear, level, this.wants_service)
        if entry == NONE:
            return False
        this.entry, batch = entry, this.after
        wear, level = condition_after(problem, tool, this.recipe, entry, wear)
    return True


@entry_kernel
def tool_gaps(board: Board, numbers: Array, setups: Array, gaps: Array) -> None:
    """Fill in each numbered batch's setup, and its least time from the start of the batch before, in ticks."""
    for index in range(len(numbers)):
        this = board.batches[numbers[index]]
        before = board.batches[this.before]
        setups[index] = setup_before(board, numbers[index])
        gaps[index] = start_between(board.problem, before, this) - before.start


@entry_kernel
def put_past_stops(board: Board, numbers: Array, starts: Array) -> None:
    """Raise each numbered batch's entry in `starts` to the first start that is clear of its tool's stops."""
    for index in range(len(numbers)):
        this, setup = board.batches[numbers[index]], setup_before(board, numbers[index])
        starts[index] = clear_of_stops(board, this.tool, starts[index], setup, this.duration)
