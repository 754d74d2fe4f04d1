"""Drops the early services that gain nothing, since each costs money and wastes the tool's remaining life."""

import numpy as np

from scheduler.engine.timing.board import Board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.score import score_board


def drop_spare_services(board: Board) -> None:
    """Drop each early service without which the score is no worse, the last first. The board is left timed."""
    time_board(board)
    used, wishes, score = np.unique(board.assignments.batch), board.batches.wants_service, score_board(board)
    for batch in sorted(used[wishes[used]].tolist(), key=lambda batch: -board.batches.start[batch]):
        wishes[batch] = False
        if time_board(board) and score_board(board) <= score:
            score = score_board(board)
        else:
            wishes[batch] = True
    time_board(board)
