"""Which lots are likely to miss a QTL if durations vary."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduler.model.case import Case
from scheduler.model.kpis import queue_times
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE, Schedule
from scheduler.model.settings import USUAL_VARIATION
from scheduler.model.variation import replayed
from scheduler.model.wording import duration_text

CHANCE, MARGIN = "Chance of a miss", "Thinnest margin (min)"
NOTABLE_RISK = 0.05


@dataclass(frozen=True)
class Stress:
    lots: pd.DataFrame  # each lot that has a QTL, the likeliest to miss one first
    chance_of_any: float
    mean_misses: float
    chance_of_another: float  # for the lots whose QTLs the plan holds

    @property
    def most_at_risk(self) -> str:
        """A sentence on the lot that is likeliest to miss a QTL that the plan holds. Empty if the risk is slight."""
        if self.chance_of_another < NOTABLE_RISK:
            return ""
        rows = self.lots.itertuples(index=False)
        lot, margin = next((lot, margin) for lot, _, margin in rows if margin >= -TOLERANCE)
        return f"Most at risk is {lot}, with a margin of {duration_text(margin)}."


def stress_test(case: Case, schedule: Schedule, spread: float, replays: int = 1000) -> Stress:
    """Replays the plan with random durations, and returns the chances of missing a QTL.

    Each duration is log-normal. Its mean is the planned value, and its standard deviation is `spread` times that.
    """
    starts, ends = replayed(case, schedule, spread, replays)
    missed: dict[str, np.ndarray] = {}
    margins: dict[str, float] = {}
    for queue in queue_times(case, schedule):
        opens = queue.opens if queue.from_step is None else ends[queue.lot, queue.from_step]
        missed[queue.lot] = missed.get(queue.lot, False) | (
            starts[queue.lot, queue.to_step] - opens > queue.limit + TOLERANCE
        )
        margins[queue.lot] = min(margins.get(queue.lot, np.inf), queue.margin)
    rows = [(lot, misses.mean(), margins[lot]) for lot, misses in missed.items()]
    lots = pd.DataFrame(rows, columns=["Lot", CHANCE, MARGIN])
    counts = sum(missed.values(), np.zeros(replays))
    unplanned = sum((misses for lot, misses in missed.items() if margins[lot] >= -TOLERANCE), np.zeros(replays))
    lots = lots.sort_values([CHANCE, MARGIN], ascending=[False, True], ignore_index=True)
    return Stress(lots, (counts > 0).mean(), counts.mean(), (unplanned > 0).mean())


def risk_text(result: Result) -> str:
    """Returns a sentence on the chance of a miss that is not planned, or "" if that is below `NOTABLE_RISK`."""
    variation = result.settings.variation or USUAL_VARIATION
    chance = stress_test(result.case, result.schedule, variation / 100).chance_of_another if result.kpis.qtls else 0.0
    if chance < NOTABLE_RISK:
        return ""
    return f"If durations vary by {variation:g}%, the chance of missing a held limit is {chance_text(chance)}."


def chance_text(chance: float) -> str:
    return "< 1%" if chance < 0.01 else "> 99%" if chance > 0.99 else f"{chance:.0%}"
