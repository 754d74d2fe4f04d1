"""A board's content as plain arrays: what searches hand to each other, and the link to `Schedule`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.compiled.jit import entry_kernel
from scheduler.engine.problem import NONE, TICKS_PER_MINUTE, Problem
from scheduler.engine.timing.board import Board, append_batch, assign, clear
from scheduler.engine.timing.score import Score, score_board
from scheduler.model.case import Case
from scheduler.model.schedule import PlacedMaintenance, Placement, Schedule


@dataclass(frozen=True)
class Layout:
    """Per step: its tool and its start in ticks. Steps that agree on both share a batch.

    A step whose tool is NONE is left out. `maintenance` has the start of each movable job; None keeps the board's.
    """

    tools: Array
    starts: Array
    maintenance: Array | None = None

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
    return Layout(board.batches.tool[batches].astype(np.int64), board.batches.start[batches], board.maintenance.copy())


def load_board(board: Board, layout: Layout) -> None:
    if layout.maintenance is not None:
        board.maintenance[:] = layout.maintenance
    _fill(board, *layout.in_tool_order(), layout.tools, layout.starts)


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
    return Schedule(placements, maintenance)
