"""A board's content as plain arrays: what searches hand to each other, and the link to `Schedule`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.compiled.jit import entry_kernel
from scheduler.engine.problem import NONE, TICKS_PER_MINUTE, Problem
from scheduler.engine.timing.board import Board, append_batch, assign, clear, new_board
from scheduler.engine.timing.score import Score, score_board
from scheduler.engine.timing.tool_rules import place_services
from scheduler.model.case import Case, Tool
from scheduler.model.maintenance import stops
from scheduler.model.schedule import PlacedMaintenance, Placement, Schedule
from scheduler.model.tool_state import ToolState, service_at


@dataclass(frozen=True)
class Layout:
    """Per step: its tool and its start in ticks. Steps that agree on both share a batch.

    A step whose tool is NONE is left out. `maintenance` has the start of each movable job; None keeps the board's.
    `services` marks the steps whose batch is to follow a service, needed or not.
    """

    tools: Array
    starts: Array
    maintenance: Array | None = None
    services: Array | None = None

    def in_tool_order(self) -> tuple[Array, Array]:
        """The steps sorted by tool and start, and whether each opens a batch."""
        order = np.lexsort((self.starts, self.tools))[np.count_nonzero(self.tools == NONE) :]
        opens = np.ones(len(order), np.bool_)
        opens[1:] = (np.diff(self.tools[order]) != 0) | (np.diff(self.starts[order]) != 0)
        return order, opens


class Plan(NamedTuple):
    score: Score
    layout: Layout


def read_plan(board: Board) -> Plan:
    return Plan(score_board(board), read_board(board))


def read_board(board: Board) -> Layout:
    batches = board.assignments.batch
    places = board.batches.tool[batches].astype(np.int64), board.batches.start[batches]
    services = board.batches.wants_service[batches] if board.problem.has_conditions else None
    return Layout(*places, board.maintenance.copy(), services)


def load_board(board: Board, layout: Layout) -> None:
    if layout.maintenance is not None:
        board.maintenance[:] = layout.maintenance
    _fill(board, *layout.in_tool_order(), layout.tools, layout.starts)
    if layout.services is not None:
        board.batches.wants_service[board.assignments.batch[layout.services & (layout.tools != NONE)]] = True


@entry_kernel
def _fill(board: Board, order: Array, opens: Array, tools: Array, starts: Array) -> None:
    clear(board)
    batch = 0
    for index in range(len(order)):
        step = order[index]
        if opens[index]:
            batch = append_batch(board, step, tools[step])
            board.batches[batch].start = starts[step]
        else:
            assign(board, step, batch)


def to_schedule(case: Case, problem: Problem, layout: Layout) -> Schedule:
    """Batches are named B1, B2, ... in order of their start."""
    _, batches = np.unique(layout.starts * len(case.tools) + layout.tools, return_inverse=True)
    ends = layout.starts + problem.durations[problem.steps.operation, layout.tools]
    steps = [(lot.name, step) for lot in case.lots for step in lot.steps]
    columns = layout.tools, batches, layout.starts / TICKS_PER_MINUTE, ends / TICKS_PER_MINUTE
    placements = tuple(
        Placement(lot, step.number, case.tools[tool].name, f"B{batch + 1}", start, end, step.recipe)
        for (lot, step), tool, batch, start, end in zip(steps, *(c.tolist() for c in columns), strict=True)
        if tool != NONE
    )
    jobs = [(tool.name, job) for tool in case.tools for job in tool.maintenance]
    starts = (problem.maintenance.late if layout.maintenance is None else layout.maintenance) / TICKS_PER_MINUTE
    maintenance = tuple(
        PlacedMaintenance(tool, start, start + job.duration, job.reason)
        for (tool, job), start in zip(jobs, starts.tolist(), strict=True)
    )
    schedule = Schedule(placements, maintenance)
    if not problem.has_conditions:
        return schedule
    load_board(board := new_board(problem), layout)
    place_services(board)
    batches_of = board.batches[board.assignments.batch]
    served = (batches_of.entry != batches_of.recipe) & (layout.tools != NONE)
    following = {(steps[index][0], steps[index][1].number) for index in np.flatnonzero(served)}
    services = [row for tool in case.tools if tool.service for row in _services(case, tool, schedule, following)]
    return Schedule(placements, (*maintenance, *services))


def _services(
    case: Case, tool: Tool, schedule: Schedule, following: set[tuple[str, int]]
) -> Iterator[PlacedMaintenance]:
    """Yield the tool's services, one before each batch whose first step is in `following`.

    The board has a service directly before its batch. Here it starts as soon as it can, which is safer.
    """
    state, jobs = ToolState.at_start(case, tool), stops(tool, schedule)
    for first, *_ in schedule.batches.get(tool.name, []):
        if (first.lot, first.step) in following:
            yield service_at(tool, state.first_service(case.now, jobs))
        state.run(first.recipe, first.start, first.end)
