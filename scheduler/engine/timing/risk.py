"""The margin LP again, with each goal sized to the delay that can build up in this very plan."""

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.first_plan.buffers import COMFORTABLE_MINUTES, DEVIATIONS
from scheduler.engine.problem import NEVER, NONE, TICKS_PER_MINUTE, Problem, build_problem, ticks
from scheduler.engine.timing.board import Board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import read_board, to_schedule
from scheduler.engine.timing.lp import Network, build_network
from scheduler.engine.timing.margins import Goal, meet_goals
from scheduler.model.case import Case
from scheduler.model.variation import replayed

MISS_CHANCES = np.array([0.4, 0.15, 0.05, 0.015, 0.004, 0.0005])
MISS_PRICE = 15_000.0  # minutes of a lot of mean weight
WAIT_COST = 0.01
# Margins in minutes that are worth more than a shorter wait, though never a lot's delay. The delays are only a model.
ROOMY_MINUTES, ROOM_COST = (20, COMFORTABLE_MINUTES), 0.04
FEEDER_MINUTES = 5  # by which, at least, a lot is to be ready before a QTL of another lot in its batch runs out
ROUNDS = 2  # the delays change as batches move
MOST_REPLAYS, MOST_DRAWS = 2000, 1_500_000


def lower_risk(board: Board, case: Case, spread: float) -> None:
    """Move the batches of a timed board toward the least chance of a miss. `case` has the limits without margins.

    Unless tardiness is the objective, a lot may end later where that removes enough risk.
    """
    real, network, steps = build_problem(case), build_network(board), board.problem.steps
    running = steps.start_by < NEVER
    kept = np.concatenate(
        [
            (real.limits.wait - board.problem.limits.wait)[network.limits],
            (real.steps.start_by - steps.start_by)[running],
        ]
    )
    price = MISS_PRICE * steps.weight.sum() / len(real.lots)
    for _ in range(ROUNDS if len(kept) else 0):
        overruns = _overruns(board, network, case, spread)
        # The chance of a miss falls ever more slowly with the margin. Each goal adds the step in its slope.
        slopes = -np.diff(MISS_CHANCES)[:, None] / np.maximum(np.diff(overruns, axis=0) / TICKS_PER_MINUTE, 1)
        costs = price * np.maximum(slopes - np.vstack([slopes[1:], 0 * slopes[:1]]), 0)
        goals: list[Goal] = list(zip(overruns[1:] - kept, costs, strict=True))
        goals += [(ticks(minutes) - kept, ROOM_COST) for minutes in ROOMY_MINUTES]
        time_board(board)
        # This must outweigh the other goals, which take the delays that such a step causes as given.
        safe_starts = *safe_starts_of_feeders(board, real, spread), price
        meet_goals(board, network, goals, WAIT_COST, not real.prices.first, safe_starts)


def safe_starts_of_feeders(board: Board, real: Problem, spread: float) -> tuple[Array, Array]:
    """Return the steps whose lots next join a batch with a `start_by`, and the last start that is safe for each.

    If such a step overruns, the whole batch waits, and misses that time.
    """
    steps, batches = real.steps, board.assignments.batch
    clocked = (steps.start_by < NEVER) & (steps.start_by > steps.release)  # a pin has both at one time
    deadlines = np.full(len(board.batches), NEVER)
    np.minimum.at(deadlines, batches[clocked], steps.start_by[clocked])
    feeders = np.flatnonzero((steps.next != NONE) & (deadlines[batches[steps.next]] < NEVER))
    durations = board.batches.duration[batches[feeders]]
    overruns = np.maximum((DEVIATIONS * spread * durations).astype(np.int64), ticks(FEEDER_MINUTES))
    lead = durations + overruns + steps.transfer[feeders]
    return feeders, deadlines[batches[steps.next[feeders]]] - lead


def _overruns(board: Board, network: Network, case: Case, spread: float) -> Array:
    """Return the ticks by which each limit's wait runs over plan, by [chance, limit], for `MISS_CHANCES`."""
    problem, replays = board.problem, min(MOST_REPLAYS, MOST_DRAWS // len(network.batches))
    plan = to_schedule(case, problem, read_board(board))
    starts, ends = replayed(case, plan, spread, replays)
    steps = plan.placements

    def late_start(index: int) -> Array:
        return starts[steps[index].lot, steps[index].step] - steps[index].start

    def late_end(index: int) -> Array:
        return ends[steps[index].lot, steps[index].step] - steps[index].end

    limits = problem.limits[network.limits]
    overruns = [
        late_start(target) - late_end(origin) for origin, target in zip(limits.origin, limits.target, strict=True)
    ]
    overruns += map(late_start, np.flatnonzero(problem.steps.start_by < NEVER).tolist())
    ranks = np.round((1 - MISS_CHANCES) * (replays - 1)).astype(int)
    return np.ceil(np.sort(overruns, axis=1)[:, ranks].T - 1e-6) * TICKS_PER_MINUTE
