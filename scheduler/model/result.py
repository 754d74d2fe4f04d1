"""What a run reports while it works, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from scheduler.model.case import Case
from scheduler.model.kpis import Kpis, measure, objective_value, weighted_cycle_time
from scheduler.model.running import overdue_steps, repeating_an_aborted_step
from scheduler.model.schedule import Schedule
from scheduler.model.schedule_rows import schedule_rows
from scheduler.model.settings import Settings

FIRST_PLAN = "First plan"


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


class RuleFigures(NamedTuple):
    mean_wait: float
    short_runs: int


@dataclass(frozen=True)
class Result:
    """A checked schedule for `case`, which lacks any lots named in `set_aside`. `reasons` has a sentence for each.

    `baseline` is the dispatch rule's schedule, if it found one. No plan can have an objective below `lower_bound`, and
    `optimal` says that this one is proven best. `notes` are what the planner must be told.
    `now` is the time of a replan. `quickest_rule` is about the rule with the least wait, which the price of short runs
    can keep from being the baseline.
    """

    case: Case
    settings: Settings
    schedule: Schedule
    baseline: Schedule | None
    convergence: tuple[ConvergencePoint, ...]
    evaluations: int
    search_seconds: float
    stopped: bool = False
    notes: tuple[str, ...] = ()
    lower_bound: float | None = None
    optimal: bool = False
    set_aside: tuple[str, ...] = ()
    now: float | None = None
    reasons: Mapping[str, str] = field(default_factory=dict)
    quickest_rule: RuleFigures | None = None

    @property
    def left_out(self) -> dict[str, str]:
        """Every lot of the report that the plan lacks, or leaves waiting for a batch to fill, with the reason."""
        aside = {lot: self.reasons.get(lot, "Set aside: its limits cannot be held.") for lot in self.set_aside}
        return (
            aside
            | dict.fromkeys(self.case.on_hold, "On hold.")
            | {each.lot: each.reason for each in self.case.left_out}
        )

    @cached_property
    def recleaned_for_a_qtl(self) -> list[str]:
        """The lots to re-clean, without those that only repeat a step that downtime has aborted."""
        aborted = repeating_an_aborted_step(self.case, self.schedule)
        return [lot for lot in self.schedule.lots_to_reclean if lot not in aborted]

    @property
    def _late_lots(self) -> list[str]:
        return list(dict.fromkeys(placed.lot for placed in self.schedule.placements if placed.late))

    @property
    def lost_qtls(self) -> dict[str, list[str]]:
        """The lots whose QTL this plan does not hold, by what happens to them. Every summary of a plan names these."""
        lots = {
            "be set aside": [*self.set_aside],
            "be cleaned again": self.recleaned_for_a_qtl,
            "run late": self._late_lots,
        }
        return {fate: sorted(names) for fate, names in lots.items() if names}

    @cached_property
    def missing_a_qtl(self) -> set[str]:
        return {lot for lots in self.lost_qtls.values() for lot in lots}

    @cached_property
    def kpis(self) -> Kpis:
        return measure(self.case, self.schedule)

    @cached_property
    def baseline_kpis(self) -> Kpis | None:
        return measure(self.case, self.baseline) if self.baseline else None

    @property
    def total_cycle_time(self) -> float:
        """The sum of weight × cycle time, in minutes."""
        return weighted_cycle_time(self.case.lots, self.schedule)

    @cached_property
    def objective_value(self) -> float:
        """In weighted minutes: the cycle time or the tardiness, plus the prices of short runs and tool time."""
        return objective_value(self.case, self.schedule, self.settings)

    @property
    def gap(self) -> float | None:
        """The most that any plan could improve on this one, as a share of its objective."""
        if self.lower_bound is None:
            return None
        return max(1 - self.lower_bound / self.objective_value, 0.0) if self.objective_value > 0 else 0.0

    def schedule_frame(self) -> pd.DataFrame:
        """The rows and columns of `schedule.csv`."""
        header, rows = schedule_rows(self.case, self.schedule)
        return pd.DataFrame(rows, columns=header).astype(dict.fromkeys(["wait", "qtl", "margin"], float))

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        kpis, baseline = self.kpis, self.baseline_kpis
        recleans = [placed.lot for placed in self.schedule.placements if placed.reclean]
        overdue = [placed.lot for placed in overdue_steps(self.case, self.schedule)]
        hot = [lot.name for lot in self.case.lots if lot.is_hot]
        figures = {
            "total_cycle_time": kpis.total_cycle_time,
            "mean_cycle_time": kpis.mean_cycle_time,
            "mean_wait": kpis.mean_wait,
            "makespan": kpis.makespan,
            "algorithm": self.settings.algorithm,
            "seed": self.settings.seed,
            "evaluations": self.evaluations,
            "search_seconds": self.search_seconds,
            "objective": self.settings.objective,
            "objective_value": self.objective_value,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "optimal": self.optimal,
            "set_aside": list(self.set_aside),
            "on_hold": list(self.case.on_hold),
            "recleans": recleans,
            "left_out": len(self.left_out),
            "late": self._late_lots,
            "broken_qtls": kpis.broken_qtls,
            "overdue": overdue,
            "short_runs": kpis.short_runs,
            "furnace_runs": kpis.furnace_runs,
            "lots": kpis.lots,
            "qtls": kpis.qtls,
            "thinnest_margin": kpis.thinnest_margin,
            "total_tardiness": kpis.total_tardiness,
            "dispatch_total_cycle_time": baseline.total_cycle_time if baseline else None,
            "dispatch_mean_wait": baseline.mean_wait if baseline else None,
            "hot": hot,
            "start": self.case.start.isoformat(" ") if self.case.start else None,
            "now": self.now,
            "stopped": self.stopped,
            "notes": list(self.notes),
            "warnings": list(self.case.warnings),
        }
        return {name: round(value, 4) if isinstance(value, float) else value for name, value in figures.items()}
