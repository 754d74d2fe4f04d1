"""What a simulated floor meets by chance: how long its batches take, and when its tools fail."""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scheduler.model.variation import duration_factors

Period = tuple[float, float]


@dataclass(frozen=True)
class Conditions:
    """How unreliable a floor is. `spread` is a share of a duration, the rest are minutes, and `mtbf` may be infinite.

    `arrival_error` is the standard deviation of an arrival's estimate an hour ahead. It grows with the square root of
    the time ahead.
    """

    spread: float = 0.0
    mtbf: float = math.inf
    mttr: float = 240.0
    arrival_error: float = 0.0


class Chance(Protocol):
    def run_time(self, tool: str, recipe: str, start: float, standard: float) -> float: ...

    def failures(self, tool: str, start: float) -> Iterator[Period]:
        """Yields the tool's failures from `start` on as (begin, end), in order and without end."""


class Drawn:
    """Each tool has its own streams of random numbers, so that every policy and scenario meets the same draws."""

    def __init__(self, conditions: Mapping[str, Conditions], seed: tuple[int, int]) -> None:
        self._conditions, self._seed = conditions, seed
        self._durations = {tool: self._stream(tool, 0) for tool in conditions}

    def _stream(self, tool: str, number: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, zlib.crc32(tool.encode()), number])

    def run_time(self, tool: str, recipe: str, start: float, standard: float) -> float:
        return standard * float(duration_factors(self._durations[tool], self._conditions[tool].spread, 1)[0])

    def failures(self, tool: str, start: float) -> Iterator[Period]:
        """Yields failures whose gaps and repair times are exponentially distributed."""
        random, conditions = self._stream(tool, 1), self._conditions[tool]
        while True:
            began = start + random.exponential(conditions.mtbf)
            start = began + random.exponential(conditions.mttr)
            yield began, start
