"""What a run reports while it works, and what it returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scheduler.analysis.kpis import Kpis, measure
from scheduler.model import Case, Schedule
from scheduler.settings import Settings


@dataclass(frozen=True)
class ConvergencePoint:
    """The objective, in weighted minutes, of the best valid plan so far and of the search's average candidate."""

    seconds: float
    iteration: int
    best: float
    mean: float | None
    phase: str


@dataclass(frozen=True)
class Progress:
    """`fraction` runs from 0 to 1. `schedule` is a recent best plan that has passed the checker, once there is one."""

    phase: str
    fraction: float = 0.0
    convergence: tuple[ConvergencePoint, ...] = ()
    schedule: Schedule | None = None


@dataclass(frozen=True)
class Result:
    """A checked schedule. `baseline` is the dispatch rule's, if it found one; `notes` tell the planner of fallbacks."""

    case: Case
    settings: Settings
    schedule: Schedule
    baseline: Schedule | None
    convergence: tuple[ConvergencePoint, ...]
    evaluations: int
    search_seconds: float
    stopped: bool = False
    notes: tuple[str, ...] = ()

    @cached_property
    def _kpis(self) -> Kpis:
        return measure(self.case, self.schedule)

    @property
    def total_cycle_time(self) -> float:
        """The sum of weight × cycle time, in minutes."""
        return self._kpis.total_cycle_time

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        kpis = self._kpis
        baseline = measure(self.case, self.baseline) if self.baseline else None
        figures = {
            "total_cycle_time": kpis.total_cycle_time,
            "mean_cycle_time": kpis.mean_cycle_time,
            "makespan": kpis.makespan,
            "algorithm": self.settings.algorithm,
            "seed": self.settings.seed,
            "evaluations": self.evaluations,
            "search_seconds": self.search_seconds,
            "objective": self.settings.objective,
            "lots": kpis.lots,
            "qtls": kpis.qtls,
            "thinnest_margin": kpis.thinnest_margin,
            "total_tardiness": kpis.total_tardiness,
            "dispatch_total_cycle_time": baseline.total_cycle_time if baseline else None,
            "start": self.case.start.isoformat(" ") if self.case.start else None,
            "stopped": self.stopped,
            "notes": list(self.notes),
        }
        return {name: round(value, 4) if isinstance(value, float) else value for name, value in figures.items()}
