"""The discrete backtracking search algorithm."""

from functools import cached_property

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.published.evolution import Evolution, swap_segments
from scheduler.engine.published.population import Population


class Dbsa(Evolution):
    name = "DBSA"

    @cached_property
    def historical(self) -> Array:
        return self.evaluator.random_tools(self.size)

    def advance(self, rate: float) -> None:
        current, evaluator, random = self.current, self.evaluator, self.random
        self.historical = select_historical(current.tools, self.historical, random)
        mutants = mutate(current.tools, self.historical, evaluator.random_tools(self.size), rate, random)
        trial = current.improved_by(evaluator.develop(mutants, current))
        crossed = np.where(crossover_map(trial.tools.shape, rate, random), current.tools, trial.tools)
        self.current = current.improved_by(self._cross_segments(evaluator.develop(crossed, current)))  # selection II

    def _cross_segments(self, trial: Population) -> Population:
        """For each row, the best of two random parents and their two children."""
        size, random, develop = self.size, self.random, self.evaluator.develop
        picks = random.integers(size, size=size)
        first, second = trial.rows(picks), trial.rows((picks + random.integers(1, size, size=size)) % size)
        daughters, sons = swap_segments(first.tools, second.tools, random)
        return first.improved_by(second).improved_by(develop(daughters, first)).improved_by(develop(sons, second))


def select_historical(current: Array, historical: Array, random: np.random.Generator) -> Array:
    """Selection I: return either the current or the historical population, shuffled."""
    return random.permutation(current if random.random() < 0.5 else historical)


def mutate(current: Array, historical: Array, redrawn: Array, rate: float, random: np.random.Generator) -> Array:
    """Algorithm 2: of a share `rate` of the positions, those that differ from history get a new tool."""
    marked = _mark(current.shape, np.full(len(current), round(rate * current.shape[1])), random)
    return np.where(marked & (current != historical), redrawn, current)


def crossover_map(shape: tuple[int, ...], rate: float, random: np.random.Generator) -> Array:
    """Algorithm 3: True where the trial takes the current individual's gene."""
    rows, length = shape
    zeros = np.ceil(rate * random.random(rows) * length) if random.random() < 0.5 else np.ones(rows)
    return ~_mark(shape, zeros, random)


def _mark(shape: tuple[int, ...], counts: Array, random: np.random.Generator) -> Array:
    """Return a mask that is True at `counts[row]` random positions in each row."""
    return random.permuted(np.arange(shape[1]) < counts.reshape(-1, 1), axis=1)
