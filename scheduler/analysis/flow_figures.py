"""Figures of a floor to which lots keep coming, from the tallies of its runs."""

from typing import NamedTuple

import pandas as pd

from scheduler.analysis.simulated import half_interval
from scheduler.planning.sustained.tally import SUMS

FEWEST_RUNS = 3  # with fewer, an interval comes from the days
FEWEST_DAYS = 3


class Difference(NamedTuple):
    """In a figure's own unit. `interval` is half the 95% interval, or None if there is too little for one."""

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
        """Its size, without a sign."""
        scale = 100 / (self.before or 1)
        return f"{abs(self.change) * scale:.0f}" + (
            "%" if self.interval is None else f" ± {self.interval * scale:.0f}%"
        )


def figures(tallies: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """A row for each value of `by`. Waits are minutes a step, `fill` is a share, and counts are means over runs."""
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
    """Between the tallies of two sides that met the same events. Runs are paired, or else days. Counts are a day."""
    by_day = by_day or min(side["run"].nunique() for side in (before, after)) < FEWEST_RUNS
    days = before["day"].nunique() if figure in ("qtl_misses", "short_runs", "wafers") else 1
    samples = [figures(side, ["day" if by_day else "run"]) for side in (before, after)]
    is_full = samples[0]["steps"] >= samples[0]["steps"].mean() / 2  # the last day may be a few hours
    changes = (samples[1][figure] - samples[0][figure][is_full]).dropna() / (1 if by_day else days)
    interval = half_interval(changes.tolist()) if len(changes) >= FEWEST_DAYS else None
    means = [float(figures(side.assign(all=0), ["all"])[figure].iloc[0]) / days for side in (before, after)]
    return Difference(means[0], means[1], interval)
