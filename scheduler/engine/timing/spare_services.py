"""Takes back the early services that gain nothing. Each costs the fab money, and what life the tool had left."""

import numpy as np

from scheduler.engine.timing.board import Board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.score import score_board


def drop_spare_services(board: Board) -> None:
    """The board is timed afterwards, and its score no worse."""
    time_board(board)
    used, wishes, score = np.unique(board.assignments.batch), board.batches.wants_service, score_board(board)
    for batch in sorted(used[wishes[used]].tolist(), key=lambda batch: -board.batches.start[batch]):
        wishes[batch] = False
        if time_board(board) and score_board(board) <= score:
            score = score_board(board)
        else:
            wishes[batch] = True
    time_board(board)
