"""What a timed board is worth."""

from typing import NamedTuple

from scheduler.engine.compiled.jit import entry_kernel
from scheduler.engine.problem import NONE, TICKS_PER_MINUTE, cost_of_moving, price_of, price_of_job
from scheduler.engine.timing.board import Board, end_of


class Score(NamedTuple):
    """Minutes, compared in this order. Tardiness is 0 unless it is the objective. Prices count with the objective."""

    overrun: float  # past `start_by`; a valid plan has none
    tardiness: float
    cycle_time: float  # with the cost of moving steps from their homes, and of putting maintenance off


def score_board(board: Board) -> Score:
    return Score(*totals(board))


@entry_kernel
def totals(board: Board) -> tuple[float, float, float]:
    """The fields of a `Score`, over the steps that are on the board."""
    problem = board.problem
    overrun = tardiness = cycle_time = 0.0
    for index in range(len(problem.steps)):
        step, batch = problem.steps[index], board.assignments[index].batch
        if batch == NONE:
            continue
        overrun += max(board.batches[batch].start - step.start_by, 0)
        if step.move_cost:
            cycle_time += cost_of_moving(problem, index, board.batches[batch].tool, board.batches[batch].start)
        if step.next == NONE:
            tardiness += step.weight * max(end_of(board, batch) - step.due, 0)
            cycle_time += step.weight * (end_of(board, batch) - problem.lots[step.lot].arrival)
    if problem.prices.apply:
        price = 0.0
        for tool in range(len(problem.tools)):
            batch = board.batches[tool].after
            while batch != tool:
                this = board.batches[batch]
                price += price_of(problem, this.recipe, tool, this.wafers, this.duration)
                batch = this.after
        if problem.prices.first:
            tardiness += price
        else:
            cycle_time += price
    for job in range(len(problem.maintenance)):
        cycle_time += price_of_job(problem, job, board.maintenance[job])
    return overrun / TICKS_PER_MINUTE, tardiness / TICKS_PER_MINUTE, cycle_time / TICKS_PER_MINUTE
