"""The margin LP again, with each goal sized to the delay that can build up in this very plan."""

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.problem import NEVER, TICKS_PER_MINUTE, Problem
from scheduler.engine.timing.board import Board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.lp import Network, build_network
from scheduler.engine.timing.margins import meet_goals

MISS_CHANCES = np.array([0.4, 0.15, 0.05, 0.015, 0.004, 0.0005])
MISS_PRICE = 15_000.0  # minutes of a lot of mean weight
WAIT_COST = 0.01
ROUNDS = 2  # the delays change as batches move
MOST_REPLAYS, MOST_DRAWS = 2000, 4_000_000


def lower_risk(board: Board, real: Problem, spread: float) -> None:
    """Move the batches of a timed board toward the least chance of a miss. `real` has the limits without margins.

    Unless tardiness is the objective, a lot may end later where that removes enough risk.
    """
    network, steps = build_network(board), board.problem.steps
    running = steps.start_by < NEVER
    kept = np.concatenate(
        [
            (real.limits.wait - board.problem.limits.wait)[network.limits],
            (real.steps.start_by - steps.start_by)[running],
        ]
    )
    price = MISS_PRICE * steps.weight.sum() / len(real.lots)
    for _ in range(ROUNDS if len(kept) else 0):
        overruns = _overruns(board, network, spread)
        # The chance of a miss falls ever more slowly with the margin. Each goal adds the step in its slope.
        slopes = -np.diff(MISS_CHANCES)[:, None] / np.maximum(np.diff(overruns, axis=0) / TICKS_PER_MINUTE, 1)
        costs = price * np.maximum(slopes - np.vstack([slopes[1:], 0 * slopes[:1]]), 0)
        time_board(board)
        meet_goals(board, network, list(zip(overruns[1:] - kept, costs, strict=True)), WAIT_COST, not real.prices.first)


def _overruns(board: Board, network: Network, spread: float) -> Array:
    """[chance, limit]: the ticks by which a wait exceeds the planned one, with each of `MISS_CHANCES`."""
    batches, random = board.batches[network.batches], np.random.default_rng(0)
    replays = min(MOST_REPLAYS, MOST_DRAWS // len(batches))
    errors = random.standard_normal((len(batches), replays)) * spread * batches.duration[:, None]
    delays, forward = np.zeros_like(errors), len(network.gaps) - len(network.limits)
    slack = batches.start[network.later] - batches.start[network.earlier] - network.gaps
    for arc in np.argsort(batches.start[network.later[:forward]], kind="stable").tolist():
        earlier, later = network.earlier[arc], network.later[arc]
        np.maximum(delays[later], delays[earlier] + errors[earlier] - slack[arc], out=delays[later])
    origins, targets = network.later[forward:], network.earlier[forward:]
    running = network.variable_of[board.problem.steps.start_by < NEVER]
    overruns = np.vstack([delays[targets] - delays[origins] - errors[origins], delays[running]])
    return np.ceil(np.quantile(overruns, 1 - MISS_CHANCES, axis=1) / TICKS_PER_MINUTE) * TICKS_PER_MINUTE
