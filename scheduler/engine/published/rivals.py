"""The algorithms that the paper compares DBSA with. It does not give their operators, so these are ours."""

from functools import cached_property

import numpy as np

from scheduler.engine.published.evolution import Evolution, swap_segments
from scheduler.engine.published.population import Population


class Genetic(Evolution):
    """Binary tournaments, two-point crossover, mutation, and survival of the best among parents and children."""

    name = "GA"

    def advance(self, rate: float) -> None:
        mothers, fathers = self._tournament(), self._tournament()
        children = self.redraw(swap_segments(mothers.tools, fathers.tools, self.random)[0], genes=1 + 3 * rate)
        self.current = self.current.joined(self.evaluator.develop(children, mothers)).best(self.size)

    def _tournament(self) -> Population:
        one, other = self.random.integers(self.size, size=(2, self.size))
        return self.current.rows(one).improved_by(self.current.rows(other))


class ParticleSwarm(Evolution):
    """A swarm that moves by genetic operators: mutation for inertia, and crossover toward the two bests.

    `current` holds each particle's own best.
    """

    name = "MixPSO"

    @cached_property
    def particles(self) -> Population:
        return self.current

    def advance(self, rate: float) -> None:
        tools = self.particles.tools
        for guide in (self.current.tools, self.current.best(1).tools):
            tools = swap_segments(tools, np.broadcast_to(guide, tools.shape), self.random)[0]
        self.particles = self.evaluator.develop(self.redraw(tools, genes=1 + 3 * rate), self.current)
        self.current = self.current.improved_by(self.particles)


class GreyWolves(Evolution):
    """Each wolf takes each gene from one of the three leaders or keeps its own, and strays less as the run goes on."""

    name = "GWO"

    def advance(self, rate: float) -> None:
        leaders, shape = self.current.best(3), self.current.tools.shape
        followed = leaders.tools[self.random.integers(len(leaders.tools), size=shape), np.arange(shape[1])]
        tools = self.redraw(
            np.where(self.random.random(shape) < rate / 2, self.current.tools, followed), genes=1 + 3 * rate
        )
        mentors = leaders.rows(self.random.integers(len(leaders.tools), size=self.size))
        self.current = self.current.improved_by(self.evaluator.develop(tools, mentors))
