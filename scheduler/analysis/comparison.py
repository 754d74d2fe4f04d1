"""A scenario against its base, with equal search effort on both sides and a measure of the search's own noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import mean, variance

import pandas as pd

from scheduler.analysis.headline import FIGURES, figures_table
from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.kpis import Kpis, lots_value
from scheduler.model.result import Result
from scheduler.model.settings import Settings
from scheduler.model.wording import OBJECTIVE_NAMES, counted, duration_text, listed
from scheduler.planning.tasks import Effort
from scheduler.planning.trials import best_first, run_trials

TRIALS = 3
# Runs that all keep the plan they started from show no spread, yet a longer search might still move it this much.
LEAST_NOISE = 0.003
STUDENT_T_95 = {2: 4.30, 3: 2.78}  # by trials per side


@dataclass(frozen=True)
class Trial:
    kpis: Kpis
    shared_objective: float  # over the lots that both sides plan, per unit of their weight


@dataclass(frozen=True)
class Comparison:
    """`base` and `scenario` are the best of each side's trials."""

    name: str
    changes: tuple[str, ...]
    base: Result
    scenario: Result
    base_trials: tuple[Trial, ...]
    scenario_trials: tuple[Trial, ...]

    @property
    def _same_lots(self) -> bool:
        return self.base.case.lot_named.keys() == self.scenario.case.lot_named.keys()

    def is_noise(self, read: Callable[[Trial], float | None]) -> bool:
        """Whether luck could explain the difference between the best plans, or that between the means (t-test, 95%)."""
        base, scenario = ([read(trial) or 0.0 for trial in side] for side in (self.base_trials, self.scenario_trials))
        if len(base) < 2:
            return True
        spread = STUDENT_T_95[len(base)] * math.sqrt((variance(base) + variance(scenario)) / len(base))
        smaller_difference = min(abs(scenario[0] - base[0]), abs(mean(scenario) - mean(base)))
        return smaller_difference <= max(spread, LEAST_NOISE * abs(base[0]))

    def figures(self) -> pd.DataFrame:
        table = figures_table({"Scenario": self.scenario_trials[0].kpis, "Base": self.base_trials[0].kpis})
        # If the plans are equally good as far as one can tell, whatever else differs between them is luck too.
        all_luck = self.is_noise(lambda trial: trial.shared_objective) and self._same_lots
        verdicts = [
            "within search noise" * (all_luck or self.is_noise(partial(_figure, label))) if difference != "none" else ""
            for label, difference in zip(table["Figure"], table["Difference"], strict=True)
        ]
        return table[["Figure", "Base", "Scenario", "Difference"]].assign(Note=verdicts)

    def verdict(self) -> str:
        base, scenario = self.base_trials[0].shared_objective, self.scenario_trials[0].shared_objective
        quantity = OBJECTIVE_NAMES[self.base.settings.objective].capitalize()
        subject = f"{quantity} per lot" + ("" if self._same_lots else ", over the lots in both plans,")
        if abs(scenario - base) < 0.05:
            text = f"No effect. {subject} stays the same."
        else:
            size = duration_text(abs(scenario - base)) + (f" ({scenario / base - 1:+.1%})" if base else "")
            text = f"{subject} {'rises' if scenario > base else 'falls'} by {size}"
            noisy = self.is_noise(lambda trial: trial.shared_objective)
            text = f"No clear effect. {text}, which is within the search's noise." if noisy else f"{text}."
        if lost := [name for name in self.scenario.set_aside if name not in self.base.set_aside]:
            text = f"{counted(len(lost), 'lot')} would miss a QTL and must be set aside: {listed(lost)}. {text}"
        return text


def _figure(label: str, trial: Trial) -> float | None:
    return FIGURES[label][0](trial.kpis)


def compare(
    name: str, changes: Sequence[str], base_case: Case, case: Case, start: Result, settings: Settings, effort: Effort
) -> Comparison:
    outcomes = run_trials([(base_case, settings), (case, settings)], start, TRIALS, effort)
    if failure := next((outcome for side in outcomes for outcome in side if isinstance(outcome, NoPlanError)), None):
        raise failure
    base, scenario = map(best_first, outcomes)
    shared = set.intersection(*(set(result.case.lot_named) for result in base + scenario))

    def trial(result: Result) -> Trial:
        part = result.case.without(result.case.lot_named.keys() - shared)
        weight = sum(lot.weight_in(settings.objective) for lot in part.lots)
        value = lots_value(part.lots, result.schedule, settings.objective)
        return Trial(result.kpis, value / weight if weight else 0.0)

    return Comparison(name, tuple(changes), base[0], scenario[0], tuple(map(trial, base)), tuple(map(trial, scenario)))
