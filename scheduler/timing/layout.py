"""A board's content as two plain arrays: what searches hand to each other, and the link to `Schedule`."""

from dataclasses import dataclass

import numpy as np

from scheduler.compiled.bundle import Array
from scheduler.compiled.jit import entry_kernel
from scheduler.model import Case, Placement, Schedule
from scheduler.timing.board import Board, append_batch, clear, seat
from scheduler.timing.problem import TICKS_PER_MINUTE, Problem, ticks


@dataclass(frozen=True)
class Layout:
    """Per step: its tool and its start in ticks. Steps that agree on both share a batch."""

    tools: Array
    starts: Array

    def in_tool_order(self) -> tuple[Array, Array]:
        """The steps sorted by tool and start, and whether each opens a batch."""
        order = np.lexsort((self.starts, self.tools))
        opens = np.ones(len(order), np.bool_)
        opens[1:] = (np.diff(self.tools[order]) != 0) | (np.diff(self.starts[order]) != 0)
        return order, opens


def read_board(board: Board) -> Layout:
    batches = board.seats.batch
    return Layout(board.batches.tool[batches].astype(np.int64), board.batches.start[batches])


def load_board(board: Board, layout: Layout) -> None:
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
            seat(board, step, batch)


def to_schedule(case: Case, problem: Problem, layout: Layout) -> Schedule:
    """Batches are named B1, B2, ... in order of their start."""
    _, batches = np.unique(layout.starts * len(case.tools) + layout.tools, return_inverse=True)
    ends = layout.starts + problem.durations[problem.steps.operation, layout.tools]
    steps = [(lot.name, step.number) for lot in case.lots for step in lot.steps]
    columns = layout.tools, batches, layout.starts / TICKS_PER_MINUTE, ends / TICKS_PER_MINUTE
    return Schedule(
        tuple(
            Placement(lot, number, case.tools[tool].name, f"B{batch + 1}", start, end)
            for (lot, number), tool, batch, start, end in zip(steps, *(c.tolist() for c in columns), strict=True)
        )
    )


def from_schedule(case: Case, schedule: Schedule) -> Layout:
    """The layout of a schedule that is valid for the case."""
    tool_index = {tool.name: index for index, tool in enumerate(case.tools)}
    starts = {(batch[0].tool, batch[0].batch): batch[0].start for row in schedule.batches.values() for batch in row}
    placed = [schedule.of_step[lot.name, step.number] for lot in case.lots for step in lot.steps]
    return Layout(
        np.array([tool_index[item.tool] for item in placed]),
        np.array([ticks(starts[item.tool, item.batch]) for item in placed]),
    )
