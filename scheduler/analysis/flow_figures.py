"""Figures of a floor to which lots keep coming, from the tallies of its runs."""

from typing import NamedTuple

import pandas as pd

from scheduler.analysis.simulated import half_interval
from scheduler.planning.sustained.tally import SUMS

FEWEST_RUNS = 3  # with fewer runs, an interval is estimated from the days instead
FEWEST_DAYS = 3


class Difference(NamedTuple):
    """A figure before and after a change.

    `interval` is half the width of the change's 95% interval, in the figure's unit, or None with too few samples.
    """

    before: float
    after: float
    interval: float | None

    @property
    def change(self) -> float:
        return self.after - self.before

    @property
    def is_clear(self) -> bool:
        return self.interval is not None and abs(self.change) > self.interval

    def in_percent(self) -> str:
        """Words the size of the change and its interval in percent of `before`, without a sign."""
        scale = 100 / (self.before or 1)
        size = f"{abs(self.change) * scale:.0f}"
        return f"{size}%" if self.interval is None else f"{size} ± {self.interval * scale:.0f}%"


def figures(tallies: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Returns a row of figures for each value of `by`.

    Waits are in minutes per step, `fill` is a share, and counts are means over the runs.
    """
    runs = tallies.groupby(by)["run"].nunique() if "run" not in by else 1
    sums = tallies.groupby(by)[SUMS].sum()
    found = sums.div(runs, axis="index")
    for name, count in (("wait", "steps"), ("weighted_wait", "steps"), ("fill", "runs")):
        found[name] = sums[name] / sums[count].where(sums[count] > 0)
    if "day" not in by:
        at_the_end = tallies["queue"].where(tallies["day"] == tallies["day"].max(), 0)
        found["queue"] = at_the_end.groupby([tallies[name] for name in by]).sum() / runs
    return found


def difference(before: pd.DataFrame, after: pd.DataFrame, figure: str, by_day: bool = False) -> Difference:
    """Compares one figure between the tallies of two sides that met the same events.

    The interval comes from paired runs, or from paired days if `by_day` is set or the runs are too few. QTL misses,
    short runs and wafers are given per day.
    """
    by_day = by_day or min(side["run"].nunique() for side in (before, after)) < FEWEST_RUNS
    days = before["day"].nunique() if figure in ("qtl_misses", "short_runs", "wafers") else 1
    samples = [figures(side, ["day" if by_day else "run"]) for side in (before, after)]
    is_full = samples[0]["steps"] >= samples[0]["steps"].mean() / 2  # the last day may be a few hours
    changes = (samples[1][figure] - samples[0][figure][is_full]).dropna() / (1 if by_day else days)
    interval = half_interval(changes.tolist()) if len(changes) >= FEWEST_DAYS else None
    means = [float(figures(side.assign(all=0), ["all"])[figure].iloc[0]) / days for side in (before, after)]
    return Difference(means[0], means[1], interval)
