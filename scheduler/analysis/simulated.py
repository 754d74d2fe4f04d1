"""What a simulation's runs say about the policies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mean, stdev

import pandas as pd
from scipy.special import stdtrit

from scheduler.model.case import Case
from scheduler.planning.simulating.policies import DISPATCH, PLAN_ONCE, REPLAN
from scheduler.planning.simulating.simulation import Outcome, Simulation

LABELS = {REPLAN: "Replan regularly", PLAN_ONCE: "Plan once", DISPATCH: "Dispatch rule"}
CYCLE_TIME, MISSES, SHORT_RUNS = "Cycle time per lot (h)", "QTL misses", "Short runs"


@dataclass(frozen=True)
class Simulated:
    """A simulation's design and the outcomes of its runs. `weight` is the sum of all lots' weights."""

    design: Simulation
    outcomes: Sequence[Outcome]
    weight: float
    has_hot_lots: bool = False

    @classmethod
    def of(cls, case: Case, design: Simulation, outcomes: Sequence[Outcome]) -> "Simulated":
        return cls(design, outcomes, sum(lot.weight for lot in case.lots), any(lot.is_hot for lot in case.lots))

    def values(self, policy: str) -> dict[str, list[float]]:
        """Maps each figure's label to its value in each of the policy's runs."""
        own = [outcome for outcome in self.outcomes if outcome.policy == policy]
        figures: dict[str, list[float]] = {
            CYCLE_TIME: [outcome.total_cycle_time / (self.weight or 1) / 60 for outcome in own],
            MISSES: [outcome.qtl_misses for outcome in own],
        }
        has_short_runs = any(outcome.short_runs for outcome in self.outcomes)
        return figures | ({SHORT_RUNS: [outcome.short_runs for outcome in own]} if has_short_runs else {})

    def changes(self, policy: str) -> list[float]:
        """Returns for each run how the policy's cycle time differs from the dispatch rule's, in percent.

        Each is a share of the rule's mean, so that their mean agrees with the mean cycle times shown beside it.
        """
        ours, theirs = self.values(policy)[CYCLE_TIME], self.values(DISPATCH)[CYCLE_TIME]
        usual = mean(theirs)
        return [100 * (own - rule) / usual if usual else 0.0 for own, rule in zip(ours, theirs, strict=True)]

    def table(self) -> pd.DataFrame:
        rows = []
        for policy, label in LABELS.items():
            figures = {name: _with_interval(values) for name, values in self.values(policy).items()}
            change = "" if policy == DISPATCH else _with_interval(self.changes(policy), "+")
            rows.append({"Policy": label, **figures, "Cycle time against dispatching (%)": change})
        return pd.DataFrame(rows)

    def verdict(self) -> str:
        changes, misses = self.changes(REPLAN), [self.values(policy)[MISSES] for policy in (REPLAN, DISPATCH)]
        if len(changes) < 2:
            return "One run cannot tell the policies apart from luck. Simulate three or more."
        change, interval = mean(changes), half_interval(changes)
        size = f"{abs(change):.1f} ± {interval:.1f}% {'less' if change <= 0 else 'more'} cycle time than dispatching"
        text = f"Replanning gives {size}." if abs(change) > interval else f"No clear difference: replanning has {size}."
        if max(abs(change), interval) < 0.05:
            text = "Replanning and dispatching give the same cycle time."
        elif change > interval and self.has_hot_lots:
            text += " It puts hot lots first, which this figure does not reward."
        ours, theirs = map(_with_interval, misses)
        lost = " Both count any that were lost before the start." if min(map(min, misses)) else ""
        on_qtls = f"It misses {ours} QTLs in a run, against {theirs}.{lost}"
        return f"{text} {on_qtls if max(map(max, misses)) else 'Neither missed a QTL.'}{self._on_short_runs()}"

    def _on_short_runs(self) -> str:
        ours, theirs = (mean(self.values(policy).get(SHORT_RUNS, [0])) for policy in (REPLAN, DISPATCH))
        if abs(ours - theirs) < 0.5:
            return ""
        price = ", and a plan lets lots wait to avoid one" if ours < theirs else ""
        return f" It has {ours:.1f} short runs, against {theirs:.1f}{price}."

    def method(self) -> str:
        design, runs = self.design, len(self.values(DISPATCH)[MISSES])
        failures = "No tool is down but as the case says"
        if design.mtbf:
            failures = f"A tool breaks down after {design.mtbf:g} h and takes {design.mttr:g} h to repair, on average"
        figures = f"Means of {runs:,} runs with their 95% intervals," if runs > 1 else "A single run, with no interval,"
        return (
            "Each policy makes its own plans, without pins or edits, so this is no test of the present plan. "
            f"{figures} and the same draws for each policy. "
            f"Durations vary by {design.variation:g}%, and an arrival's estimate an hour ahead by "
            f"{design.conditions.arrival_error:g} min. {failures}. Replanning acts every {design.every:g} h, and at "
            "each breakdown, repair and miss. The dispatch rule is the best of four here. A miss costs a re-clean, or "
            "after a furnace, a wait for an engineer."
        )


def half_interval(values: Sequence[float]) -> float:
    """Returns half the width of the mean's 95% confidence interval, or 0 for a single value."""
    return float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / math.sqrt(len(values)) if len(values) > 1 else 0.0


def _with_interval(values: Sequence[float], sign: str = "") -> str:
    text = f"{mean(values):{sign}.1f}".replace("-", "−")
    return f"{text} ± {half_interval(values):.1f}" if len(values) > 1 else text
