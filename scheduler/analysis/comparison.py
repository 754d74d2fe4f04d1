"""A scenario against its base, with equal search effort on both sides and a measure of the search's own noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import mean, variance

import pandas as pd
from scipy.special import stdtrit

from scheduler.analysis.headline import FIGURES, figures_table
from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.kpis import Kpis, lots_value, weighted_cycle_time
from scheduler.model.result import Result
from scheduler.model.settings import Settings
from scheduler.planning.tasks import Effort
from scheduler.planning.trials import best_first, lots_in_all, run_trials

TRIALS, FIRST_LOOK_SECONDS = 3, 0.35
# Runs that all keep the plan they started from show no spread, yet a longer search might still move it this much.
LEAST_NOISE = 0.003
FIRST_LOOK_NOISE = 0.01  # assumed, since one short run for each side shows no spread
LARGE = 0.05
THIN_MINUTES, ROOMY_MINUTES = 5, 10  # of a QTL margin
DEPEND_ON_THE_LOTS = "Mean wait", "Mean cycle time", "Total weighted cycle time", "Last lot done after"
SIDE_BY_SIDE = (
    "Lots planned",
    "Broken QTLs",
    "Lots to re-clean",
    "Lots to rerun",
    "Mean wait",
    "Mean cycle time",
    "Thinnest QTL margin",
    "Furnace runs to load",
    "Short runs",
    "Late lots",
)


@dataclass(frozen=True)
class Trial:
    kpis: Kpis
    shared_objective: float  # over the lots that it shares with the opposite trial, per unit of their weight
    shared_cycle_time: float | None = None  # likewise; None in comparisons stored without it

    @property
    def cycle_time(self) -> float:
        return self.kpis.mean_cycle_time if self.shared_cycle_time is None else self.shared_cycle_time


@dataclass(frozen=True)
class Comparison:
    """A scenario and its base. `base` and `scenario` are the best results of each side's trials."""

    name: str
    changes: tuple[str, ...]
    base: Result
    scenario: Result
    base_trials: tuple[Trial, ...]
    scenario_trials: tuple[Trial, ...]

    @property
    def has_same_lots(self) -> bool:
        return len(lots_in_all([self.base, self.scenario])) == max(
            len(self.base.case.lots), len(self.scenario.case.lots)
        )

    def _sides(self, read: Callable[[Trial], float | None]) -> tuple[list[float], list[float]]:
        base = [read(trial) or 0.0 for trial in self.base_trials]
        scenario = [read(trial) or 0.0 for trial in self.scenario_trials]
        return base, scenario

    def is_lower(self, read: Callable[[Trial], float]) -> bool:
        return read(self.scenario_trials[0]) < read(self.base_trials[0])

    def is_large(self, read: Callable[[Trial], float | None]) -> bool:
        base, scenario = self._sides(read)
        return abs(scenario[0] - base[0]) > LARGE * abs(base[0])

    def is_noise(self, read: Callable[[Trial], float | None]) -> bool:
        """Whether luck could explain the difference between the best plans, or that between the means (t-test, 95%)."""
        base, scenario = self._sides(read)
        if self.is_large(read):
            return False
        if len(base) < 2:
            return abs(scenario[0] - base[0]) <= FIRST_LOOK_NOISE * abs(base[0])
        spread = float(stdtrit(2 * len(base) - 2, 0.975)) * math.sqrt((variance(base) + variance(scenario)) / len(base))
        smaller_difference = min(abs(scenario[0] - base[0]), abs(mean(scenario) - mean(base)))
        return smaller_difference <= max(spread, LEAST_NOISE * abs(base[0]))

    def figures(self) -> pd.DataFrame:
        table = figures_table({"Scenario": self.scenario_trials[0].kpis, "Base": self.base_trials[0].kpis})
        # If the plans are equally good as far as one can tell, small differences between them are luck too.
        all_luck = self.has_same_lots and self.is_noise(objective_of) and self.is_noise(cycle_time_of)
        readers = [partial(_figure, label) for label in table["Figure"]]
        verdicts = []
        for read, difference in zip(readers, table["Difference"], strict=True):
            is_luck = self.is_noise(read) or (all_luck and not self.is_large(read))
            verdicts.append("within search noise" if is_luck and difference != "none" else "")
        table = table[["Figure", "Base", "Scenario", "Difference"]].assign(Note=verdicts)
        if not self.has_same_lots:
            table.loc[table["Figure"].isin(DEPEND_ON_THE_LOTS), "Note"] = "not comparable: the lots differ"
        # Equally good plans differ widely in their thinnest margin, as the search asks only for the safety margin.
        is_by_chance = (table["Figure"] == "Thinnest QTL margin") & (table["Difference"] != "none")
        if any(self.overruns) or self.thin_side:
            return table.assign(Note=table["Note"].mask(is_by_chance, ""))
        return table.assign(Note=table["Note"].mask(is_by_chance & (table["Note"] == ""), "varies from plan to plan"))

    @property
    def overruns(self) -> list[int]:
        """The most minutes by which the base breaks a QTL, and the same for the scenario."""
        return [round(max(-(side.kpis.thinnest_margin or 0.0), 0.0)) for side in (self.base, self.scenario)]

    @property
    def thin_side(self) -> Result | None:
        """The side that holds a QTL only just, if the other has room at every one."""
        for own, other in (self.base, self.scenario), (self.scenario, self.base):
            thinnest, others = own.kpis.thinnest_margin, other.kpis.thinnest_margin
            if thinnest is not None and 0 <= round(thinnest) < THIN_MINUTES and (others or 0.0) >= ROOMY_MINUTES:
                return own
        return None

    def change(self) -> str:
        base, scenario = self.base_trials[0].cycle_time, self.scenario_trials[0].cycle_time
        share = scenario / base - 1 if base else 0
        cautions = ["noise"] if self.is_noise(cycle_time_of) else []
        if not self.has_same_lots:
            cautions.append("shared lots only")
        return f"{share:+.1%} ({', '.join(cautions)})" if cautions else f"{share:+.1%}"


def objective_of(trial: Trial) -> float:
    return trial.shared_objective


def cycle_time_of(trial: Trial) -> float:
    return trial.cycle_time


def _figure(label: str, trial: Trial) -> float | None:
    return FIGURES[label][0](trial.kpis)


def compare(
    name: str,
    changes: Sequence[str],
    base_case: Case,
    case: Case,
    start: Result,
    settings: Settings,
    effort: Effort,
    first_look: bool = False,
) -> Comparison:
    """Solves both cases with equal effort, and compares them.

    A `first_look` has only one short run for each side. Raises `NoPlanError` if any run finds no plan.
    """
    settings = replace(settings, time_limit=FIRST_LOOK_SECONDS) if first_look else settings
    outcomes = run_trials(
        [(base_case, settings), (case, settings)], start, 1 if first_look else TRIALS, effort, first_look
    )
    if failure := next((outcome for side in outcomes for outcome in side if isinstance(outcome, NoPlanError)), None):
        raise failure
    base, scenario = map(best_first, outcomes)

    def trial(result: Result, opposite: Result) -> Trial:
        part = result.case.without(result.case.lot_named.keys() - lots_in_all([result, opposite]))
        # As in every figure, a hot lot has its own weight here.
        lots, objective = [replace(lot, hot_weight=0.0) for lot in part.lots], settings.objective
        value = lots_value(lots, result.schedule, objective) / (sum(lot.weight_in(objective) for lot in lots) or 1)
        cycle_time = weighted_cycle_time(lots, result.schedule) / (sum(lot.weight for lot in lots) or 1)
        return Trial(result.kpis, value, cycle_time)

    trials = tuple(map(trial, base, scenario)), tuple(map(trial, scenario, base))
    return Comparison(name, tuple(changes), base[0], scenario[0], *trials)


def side_by_side(comparisons: Sequence[Comparison], shown: Comparison | None = None) -> pd.DataFrame:
    """Returns a table of the main figures, with a row for the base and then one for each scenario.

    Each comparison has solved the base anew. The row is that of the one `shown` on the same page, or else the first.
    """
    rows = [
        ("Base", (shown or comparisons[0]).base.kpis, ""),
        *((c.name, c.scenario.kpis, c.change()) for c in comparisons),
    ]
    labels = [
        label
        for label in figures_table({str(n): kpis for n, (_, kpis, _) in enumerate(rows)})["Figure"]
        if label in SIDE_BY_SIDE
    ]
    return pd.DataFrame(
        {"Scenario": name, "Cycle time against the base": change}
        | {label: FIGURES[label][1](FIGURES[label][0](kpis) or 0) for label in labels}
        for name, kpis, change in rows
    )
