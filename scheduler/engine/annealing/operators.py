"""How often each move is tried, learnt while annealing.

Which moves pay differs between fabs and with the temperature: long furnace steps freeze first, short steps last. So
each move is split by the length of its step, and each such *operator* is tried more the more it changes for its work.
"""

import numpy as np

from scheduler.engine.compiled.bundle import Array, Records, records
from scheduler.engine.problem import INDEX, NONE, Problem

JOIN, SPLIT, SWAP_STEPS, SWAP_LOTS, MOVE_BATCH, SWAP_BATCHES = range(6)
SWAP_TAILS, DISSOLVE, REPLACE, REBATCH, MAINTAIN, SERVE = range(6, 12)
FIRST_SHARES = {
    JOIN: 1.5,
    SPLIT: 1.0,
    SWAP_STEPS: 1.0,
    SWAP_LOTS: 0.8,
    MOVE_BATCH: 1.0,
    SWAP_BATCHES: 2.5,
    SWAP_TAILS: 1.0,
    DISSOLVE: 0.4,
    REPLACE: 0.8,
    REBATCH: 0.25,
}
MAINTAIN_SHARE = 0.3  # only where maintenance can move
SERVE_SHARE = 0.5  # only where a tool can be serviced
LENGTH_RATIO, LENGTH_CLASSES = 3.5, 3
UNLEARNT_SHARE = 0.2  # so that no move dies out
MEMORY_MOVES = 100_000


def longest_first(problem: Problem) -> Array:
    return np.argsort(-problem.steps.shortest, kind="stable").astype(INDEX)


class OperatorWeights:
    """The share of tries that each operator gets. An operator draws its steps from a stretch of `longest_first`."""

    def __init__(self, problem: Problem) -> None:
        lengths, moves = problem.steps.shortest, dict(FIRST_SHARES)
        moves |= {MAINTAIN: MAINTAIN_SHARE} if len(problem.maintenance) else {}
        moves |= {SERVE: SERVE_SHARE} if (problem.tools.service != NONE).any() else {}
        classes = np.log(np.quantile(lengths, 0.97) / lengths) / np.log(LENGTH_RATIO)
        _, sizes = np.unique(classes.clip(0, LENGTH_CLASSES - 1).astype(int), return_counts=True)
        self.operators = records(
            len(moves) * len(sizes),
            share=np.float64,
            move=INDEX,
            first=INDEX,
            step_count=INDEX,
            tried=np.int64,
            work=np.int64,
            effect=np.float64,
        )
        self.operators.move = np.repeat(list(moves), len(sizes))
        self.operators.first = np.tile(sizes.cumsum() - sizes, len(moves))
        self.operators.step_count = np.tile(sizes, len(moves))
        shares = np.outer(list(moves.values()), sizes).ravel()
        self.operators.share = self._first_shares = shares / shares.sum()
        self._effect, self._work = np.zeros(len(shares)), np.zeros(len(shares))

    def spread_over(self, order: Array, marked: Array) -> Array:
        """Return `order` with each stretch replaced by repeats of its marked steps, if it has any."""
        firsts = np.unique(self.operators.first)
        stretches = np.split(order, firsts[1:])
        return np.concatenate(
            [np.resize(own[marked[own]] if marked[own].any() else own, len(own)) for own in stretches]
        )

    def learn(self, tallies: list[Records]) -> int:
        """Update the shares from the chains' copies of `operators`, and return how many moves they tried."""
        tried = int(sum(tally.tried.sum() for tally in tallies))
        memory = np.exp(-tried / MEMORY_MOVES)
        self._effect = memory * self._effect + sum(tally.effect for tally in tallies)
        self._work = memory * self._work + sum(tally.work for tally in tallies)
        learnt = self._first_shares * ((self._effect + 1) / (self._work + 1000)) ** 0.7
        self.operators.share = (1 - UNLEARNT_SHARE) * learnt / learnt.sum() + UNLEARNT_SHARE * self._first_shares
        return tried
