"""Moves maintenance into the first idle time that fits, which can only let batches start sooner."""

import numpy as np

from scheduler.engine.timing.board import Board
from scheduler.engine.timing.kernel import time_board

MOST_ROUNDS = 10


def advance_maintenance(board: Board) -> None:
    """Move each job as early as idle time allows. The board must be timed, and is timed afterwards."""
    for _ in range(MOST_ROUNDS):
        moved = [_advance(board, job) for job in np.argsort(board.maintenance, kind="stable").tolist()]
        if not any(moved):
            return
        time_board(board)


def _advance(board: Board, job: int) -> bool:
    jobs, batches = board.problem.maintenance, board.batches
    own = batches[np.unique(board.assignments.batch[batches.tool[board.assignments.batch] == jobs.tool[job]])]
    setups = board.problem.setups[batches.recipe[own.before], own.entry]
    others = (jobs.tool == jobs.tool[job]) & (np.arange(len(jobs)) != job)
    opens = np.concatenate([own.start - setups, board.maintenance[others]])
    closes = np.concatenate([own.start + own.duration, (board.maintenance + jobs.duration)[others]])
    start = int(jobs.earliest[job])
    for busy_from, busy_until in sorted(zip(opens.tolist(), closes.tolist(), strict=True)):
        if start + jobs.duration[job] > busy_from:
            start = max(start, busy_until)
    if start >= board.maintenance[job]:
        return False
    board.maintenance[job] = start
    return True
