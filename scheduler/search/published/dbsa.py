"""The discrete backtracking search algorithm."""

import itertools
import math

import numpy as np

from scheduler.compiled.bundle import Array
from scheduler.search.monitor import Monitor
from scheduler.search.published.population import Nursery, Population
from scheduler.settings import PAPER_ITERATIONS, Settings
from scheduler.timing.problem import Problem


def run_dbsa(problem: Problem, settings: Settings, monitor: Monitor) -> None:
    monitor.phase = "DBSA"
    iterations = settings.iterations or (PAPER_ITERATIONS if math.isinf(monitor.time_limit) else math.inf)
    random = np.random.default_rng(settings.seed)
    nursery = Nursery(problem, settings, monitor, random)
    current = nursery.random_population(settings.population)
    historical = nursery.random_tools(settings.population)
    for done in itertools.count():
        elapsed = max(done / iterations, monitor.seconds / monitor.time_limit)
        monitor.record(elapsed, current.score_list())
        if done == iterations or monitor.should_end():
            return
        rate = max(1 - max((done + 1) / iterations, elapsed), 0.0)  # equations 2 and 3

        historical = select_historical(current.tools, historical, random)
        mutants = mutate(current.tools, historical, nursery.random_tools(settings.population), rate, random)
        trial = current.improved_by(nursery.develop(mutants, current))
        crossed = np.where(crossover_map(trial.tools.shape, rate, random), current.tools, trial.tools)
        trial = _cross_segments(nursery.develop(crossed, current), nursery, random)
        current = current.improved_by(trial)


def select_historical(current: Array, historical: Array, random: np.random.Generator) -> Array:
    """Selection I."""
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


def swap_segments(first: Array, second: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Two children per pair of rows, which trade the genes between two different cut points."""
    rows, length = first.shape
    one = random.integers(length + 1, size=(rows, 1))
    other = (one + random.integers(1, length + 1, size=(rows, 1))) % (length + 1)
    inside = (np.arange(length) >= one) != (np.arange(length) >= other)
    return np.where(inside, second, first), np.where(inside, first, second)


def _cross_segments(trial: Population, nursery: Nursery, random: np.random.Generator) -> Population:
    size = len(trial.tools)
    picks = random.integers(size, size=size)
    first, second = trial.rows(picks), trial.rows((picks + random.integers(1, size, size=size)) % size)
    daughters, sons = swap_segments(first.tools, second.tools, random)
    parents = first.improved_by(second)
    return parents.improved_by(nursery.develop(daughters, first)).improved_by(nursery.develop(sons, second))


def _mark(shape: tuple[int, ...], counts: Array, random: np.random.Generator) -> Array:
    """`counts[row]` random positions in each row."""
    return random.permuted(np.arange(shape[1]) < counts.reshape(-1, 1), axis=1)
