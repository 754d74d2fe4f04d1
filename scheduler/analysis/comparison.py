"""A scenario against its base, with equal search effort on both sides and a measure of the search's own noise."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import mean, variance

import pandas as pd
from scipy.special import stdtrit

from scheduler.analysis.headline import FIGURES, decided_recleans, figures_table
from scheduler.model.batches import list_batches
from scheduler.model.case import HOME_MINUTES, Case
from scheduler.model.errors import NoPlanError
from scheduler.model.hot_lots import hot_lot_sentences, hot_lot_shifts
from scheduler.model.kpis import Kpis, completion, lots_value, weighted_cycle_time
from scheduler.model.maintenance import overlaps
from scheduler.model.result import Result
from scheduler.model.settings import Settings
from scheduler.model.wording import OBJECTIVE_NAMES, counted, duration_text, listed, moment_text
from scheduler.planning.tasks import Effort
from scheduler.planning.trials import best_first, lots_in_all, new_downtime, run_trials

TRIALS, FIRST_LOOK_SECONDS = 3, 0.35
# Runs that all keep the plan they started from show no spread, yet a longer search might still move it this much.
LEAST_NOISE = 0.003
FIRST_LOOK_NOISE = 0.01  # assumed, since one short run for each side shows no spread
LARGE = 0.05
DEPEND_ON_THE_LOTS = "Mean wait", "Mean cycle time", "Total weighted cycle time", "Last lot done after"
SIDE_BY_SIDE = (
    "Lots planned",
    "Broken QTLs",
    "Lots to re-clean",
    "Mean wait",
    "Mean cycle time",
    "Thinnest QTL margin",
    "Furnace runs",
    "Short runs",
    "Late lots",
)


@dataclass(frozen=True)
class Trial:
    kpis: Kpis
    shared_objective: float  # over the lots that both sides plan, per unit of their weight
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
    def _same_lots(self) -> bool:
        return len(lots_in_all([self.base, self.scenario])) == max(
            len(self.base.case.lots), len(self.scenario.case.lots)
        )

    def _sides(self, read: Callable[[Trial], float | None]) -> tuple[list[float], list[float]]:
        base = [read(trial) or 0.0 for trial in self.base_trials]
        scenario = [read(trial) or 0.0 for trial in self.scenario_trials]
        return base, scenario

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
        all_luck = self._same_lots and self.is_noise(_objective) and self.is_noise(_cycle_time)
        readers = [partial(_figure, label) for label in table["Figure"]]
        verdicts = []
        for read, difference in zip(readers, table["Difference"], strict=True):
            is_luck = self.is_noise(read) or (all_luck and not self.is_large(read))
            verdicts.append("within search noise" if is_luck and difference != "none" else "")
        table = table[["Figure", "Base", "Scenario", "Difference"]].assign(Note=verdicts)
        if not self._same_lots:
            table.loc[table["Figure"].isin(DEPEND_ON_THE_LOTS), "Note"] = "not comparable: the lots differ"
        # Equally good plans differ widely in their thinnest margin, as the search asks only for the safety margin.
        is_by_chance = (table["Figure"] == "Thinnest QTL margin") & (table["Difference"] != "none")
        if any(self._overruns):
            return table.assign(Note=table["Note"].mask(is_by_chance, ""))
        return table.assign(Note=table["Note"].mask(is_by_chance & (table["Note"] == ""), "varies from plan to plan"))

    @property
    def _overruns(self) -> list[int]:
        """The most minutes by which the base breaks a QTL, and the same for the scenario."""
        return [round(max(-(side.kpis.thinnest_margin or 0.0), 0.0)) for side in (self.base, self.scenario)]

    def verdict(self) -> str:
        objective = self.base.settings.objective
        judged = [self._judge(OBJECTIVE_NAMES[objective], _objective)]
        if objective == "tardiness" and not judged[0][0]:  # cycle time breaks the tie, as it does in the search
            judged.append(self._judge(OBJECTIVE_NAMES["cycle-time"], _cycle_time))
        judged += [(True, sentence) for sentence in self._at_whose_cost(is_clear=bool(judged[0][0]))]
        before, after = self.base_trials[0].kpis.short_runs, self.scenario_trials[0].kpis.short_runs
        if before != after:
            judged.append((True, f"Short runs go from {before:,} to {after:,}."))
        if all(self._overruns) and len(set(self._overruns)) > 1:
            judged.append(
                (True, "The worst QTL overrun goes from {} to {}.".format(*map(duration_text, self._overruns)))
            )
        text = " ".join(sentence for _, sentence in judged)
        changes_a_qtl = _lots_missing_a_qtl(self.base) != _lots_missing_a_qtl(self.scenario)
        if not (changes_a_qtl or any(is_clear for is_clear, _ in judged)):
            text = f"{'No clear effect' if any(is_clear is False for is_clear, _ in judged) else 'No effect'}. {text}"
        remarks = [*self._left_for_later(), *self._foreseen(), decided_recleans(self.base.schedule)]
        return " ".join([*self._cut_short(), *self._lost_qtls(), text, *remarks]).strip()

    def _at_whose_cost(self, is_clear: bool) -> Iterator[str]:
        """Yields sentences on hot lots, and on a gain that only comes of lots that are missing or of hot lots' loss."""
        is_gain = is_clear and _objective(self.scenario_trials[0]) < _objective(self.base_trials[0])
        if is_gain and self.scenario.case.lot_named.keys() < self.base.case.lot_named.keys():
            yield "That may be only the room that the missing lots leave."
        shifts = hot_lot_shifts(self.base, self.scenario)
        yield from hot_lot_sentences({name: shift for name, shift in shifts.items() if abs(shift) > HOME_MINUTES})
        for lot in self.scenario.case.lots:
            if lot.is_hot and lot.name not in self.base.case.listed_lots:
                end = completion(lot, self.scenario.schedule)
                yield f"{lot.name} is done at {moment_text(self.scenario.case, end)}."
        is_no_better = self._same_lots and self.scenario.objective_value >= self.base.objective_value
        if is_gain and is_no_better and sum(shifts.values()) > HOME_MINUTES:
            yield "The others gain only by that, so the scenario is no better."

    def _left_for_later(self) -> Iterator[str]:
        """Yields a sentence for each side that alone lets lots wait for later ones to fill their batch."""
        base, scenario = set(self.base.case.left_for_later), set(self.scenario.case.left_for_later)
        for side, lots in ("base", base - scenario), ("scenario", scenario - base):
            if lots:
                yield f"Only the {side} leaves {listed(sorted(lots))} to fill a later batch."

    def _foreseen(self) -> Iterator[str]:
        """Yields a sentence if the scenario plans around downtime that would, without warning, abort a batch."""
        for tool, stop in new_downtime(self.scenario.case, self.base.case):
            batches = [batch[0] for batch in self.base.schedule.batches.get(tool, [])]
            coming = [first for first in batches if not (first.running or self.base.schedule.has_started(first))]
            if any(first.start < stop.start < first.end for first in coming):
                yield f"The downtime of {tool} counts as known beforehand, so it aborts no batch."

    def _lost_qtls(self) -> Iterator[str]:
        """Yields sentences on the lots that miss a QTL only in the scenario, only in the base, and in both."""
        in_base = _lots_missing_a_qtl(self.base)
        in_both = []
        for fate, lots in self.scenario.lost_qtls.items():
            in_both += [lot for lot in lots if lot in in_base]
            if new := [lot for lot in lots if lot not in in_base]:
                yield f"{counted(len(new), 'lot')} would miss a QTL and {fate}: {listed(new)}."
        in_scenario = _lots_missing_a_qtl(self.scenario)
        if saved := sorted((in_base - in_scenario) & self.scenario.case.lot_named.keys()):
            yield f"It saves the QTL of {listed(saved)}."
        if decided_recleans(self.base.schedule):  # the verdict ends with these lots
            in_both = [lot for lot in in_both if lot not in self.base.schedule.lots_to_reclean]
        if in_both:
            yield f"As in the base, {listed(in_both)} cannot hold a QTL."

    def _cut_short(self) -> Iterator[str]:
        """A sentence for each batch that has begun in the base, and that the scenario's downtime ends."""
        base, tools = self.base.schedule, self.scenario.case.tool_named
        for batch in list_batches(self.base.case, base):
            first, tool = batch.members[0], tools.get(batch.tool.name)
            is_lost = self.scenario.schedule.of_step.get((first.lot, first.step)) != first
            has_begun = batch.running or base.has_started(first)
            if has_begun and is_lost and tool and overlaps(tool.downtime, batch.start, batch.end):
                yield f"It cuts short the batch of {counted(len(batch.members), 'lot')} that {tool.name} is running."

    def change(self) -> str:
        base, scenario = self.base_trials[0].cycle_time, self.scenario_trials[0].cycle_time
        share = scenario / base - 1 if base else 0
        return f"{share:+.1%} (noise)" if self.is_noise(_cycle_time) else f"{share:+.1%}"

    def _judge(self, quantity: str, read: Callable[[Trial], float]) -> tuple[bool | None, str]:
        """Returns whether the change exceeds the noise, or None if nothing changed, and a sentence that says so."""
        base, scenario = read(self.base_trials[0]), read(self.scenario_trials[0])
        subject = f"{quantity.capitalize()} per lot" + ("" if self._same_lots else ", over the lots in both plans,")
        if abs(scenario - base) < 0.05:
            return None, f"{subject} stays the same."
        size = duration_text(abs(scenario - base)) + (f" ({scenario / base - 1:+.1%})" if base else "")
        text = f"{subject} {'rises' if scenario > base else 'falls'} by {size}"
        return (False, f"{text}, which is within the search's noise.") if self.is_noise(read) else (True, f"{text}.")


def _lots_missing_a_qtl(result: Result) -> set[str]:
    return {lot for lots in result.lost_qtls.values() for lot in lots}


def _objective(trial: Trial) -> float:
    return trial.shared_objective


def _cycle_time(trial: Trial) -> float:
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
    shared = lots_in_all(base + scenario)

    def trial(result: Result) -> Trial:
        part = result.case.without(result.case.lot_named.keys() - shared)
        # As in every figure, a hot lot has its own weight here.
        lots, objective = [replace(lot, hot_weight=0.0) for lot in part.lots], settings.objective
        value = lots_value(lots, result.schedule, objective) / (sum(lot.weight_in(objective) for lot in lots) or 1)
        cycle_time = weighted_cycle_time(lots, result.schedule) / (sum(lot.weight for lot in lots) or 1)
        return Trial(result.kpis, value, cycle_time)

    return Comparison(name, tuple(changes), base[0], scenario[0], tuple(map(trial, base)), tuple(map(trial, scenario)))


def side_by_side(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    """Returns a table of the main figures, with a row for the base and then one for each scenario."""
    rows = [("Base", comparisons[0].base.kpis, ""), *((c.name, c.scenario.kpis, c.change()) for c in comparisons)]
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
