"""What a replay says: the planner's gain over the rule, and how well the model fits what happened."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from scheduler.analysis.flow_figures import Difference, difference, figures
from scheduler.model.case import Case
from scheduler.model.lot import Lot, Step
from scheduler.model.schedule import Placement, Schedule
from scheduler.model.wording import counted, duration_text, moment_text
from scheduler.planning.simulating.policies import DISPATCH, REPLAN
from scheduler.planning.sustained.playing import OFTEN
from scheduler.planning.sustained.replay import ACTUAL, POLICIES, Replayed
from scheduler.planning.sustained.tally import DAY, misses

LABELS = {ACTUAL: "What happened", DISPATCH: "Dispatch rule", REPLAN: "Planner"}
MEASURES = {"wait": "Mean wait (min)", "qtl_misses": "QTL misses", "fill": "Batch fill", "wafers": "Wafers moved"}
LESS = "holds or missing operators"
MORE = "lots that waited unseen before their first step, or tables that are stricter than the floor"
HELD_BACK = "the rule holding lots back for QTLs that the floor missed, or tables that are stricter than the floor"
MISFIT = 0.25  # the model does not fit if the rule's wait differs from the actual wait by more than this share


@dataclass(frozen=True)
class ReplayAccount:
    found: Replayed

    @cached_property
    def totals(self) -> pd.DataFrame:
        """The figures of the whole period, with a row for each policy in the order of `POLICIES`."""
        totals = figures(self.found.tallies, ["policy"])
        return totals.loc[[policy for policy in POLICIES if policy in totals.index]]

    def _between(self, before: str, after: str, figure: str) -> Difference:
        tallies = self.found.tallies
        return difference(
            tallies[tallies["policy"] == before], tallies[tallies["policy"] == after], figure, by_day=True
        )

    @property
    def has_weights(self) -> bool:
        return bool((self.totals["wait"] != self.totals["weighted_wait"]).any())

    @property
    def period(self) -> str:
        return " to ".join(moment_text(self.found.case, time) for time in (0.0, self.found.until))

    def verdict(self) -> str:
        if REPLAN not in self.totals.index:
            actual = self.totals.loc[ACTUAL]
            missed = counted(round(actual["qtl_misses"]), "QTL")
            return (
                f"In this period a lot waited {duration_text(actual['wait'])} for a step, and the area missed {missed}."
            )
        gain = self._between(DISPATCH, REPLAN, "weighted_wait")
        waiting = "weighted waiting" if self.has_weights else "waiting"
        size = f"{gain.in_percent()} {'less' if gain.change <= 0 else 'more'} {waiting} than the dispatch rule"
        if gain.interval is None:
            text = f"The planner has {size}, but the period is too short to tell that from luck."
        else:
            text = f"The planner gives {size}." if gain.is_clear else f"No clear difference: the planner has {size}."
        if gain.change > 0 and self.found.every > OFTEN:
            text += " A lot that comes unannounced waits for the next plan, so more frequent plans may help."
        ours, theirs = (self.totals.loc[policy, "qtl_misses"] for policy in (REPLAN, DISPATCH))
        return f"{text} QTL misses: {_count(ours)}, against the rule's {_count(theirs)}."

    @property
    def fits(self) -> bool:
        if DISPATCH not in self.totals.index:
            return True
        gap = self._between(ACTUAL, DISPATCH, "wait")
        return abs(gap.change) <= max(MISFIT * gap.before, 2.0)

    def fit_text(self) -> str:
        if DISPATCH not in self.totals.index:
            return ""
        gap = self._between(ACTUAL, DISPATCH, "wait")
        size = f"{abs(gap.change) / (gap.before or 1):.0%} {'less' if gap.change <= 0 else 'more'}"
        replayed, real = duration_text(gap.after), duration_text(gap.before)
        misses_fewer = self.totals.loc[DISPATCH, "qtl_misses"] < self.totals.loc[ACTUAL, "qtl_misses"]
        if gap.change <= 0:
            cause = LESS
        elif misses_fewer:
            cause = HELD_BACK
        else:
            cause = MORE
        text = (
            f"Under the rule a lot waits {replayed} in the replay, {size} than the {real} that it really did. "
            f"The data does not explain that gap, which may come from {cause}. "
            "It is no part of the gain."
        )
        return text if self.fits else f"The model does not fit this history, so do not rely on the gain. {text}"

    def table(self) -> pd.DataFrame:
        """Returns a row for each policy. Waits and misses that differ between runs also show their range."""
        columns = {"wait": "Mean wait (min)"} | ({"weighted_wait": "Weighted wait (min)"} if self.has_weights else {})
        columns |= {"qtl_misses": "QTL misses"}
        columns |= {"came_late": "of which came too late"} if self.totals["came_late"].any() else {}
        columns |= {"fill": "Batch fill", "runs": "Runs", "short_runs": "Short runs", "wafers": "Wafers moved"}
        columns |= {"queue": "Lots waiting at the end"}
        by_run, rows = figures(self.found.tallies, ["policy", "run"]), []
        for policy, totals in self.totals.iterrows():
            row = {"Policy": LABELS[policy]}
            for name, label in columns.items():
                least, most = (figure_text(name, value) for value in by_run.loc[policy, name].agg(["min", "max"]))
                has_spread = least != most and name in ("wait", "weighted_wait", "qtl_misses")
                row[label] = figure_text(name, totals[name]) + (f" ({least} to {most})" if has_spread else "")
            rows.append(row)
        return pd.DataFrame(rows)

    def by(self, column: str) -> pd.DataFrame:
        """Returns the figures for each policy and each value of `column`, which is `day` or `group`.

        The column `name` has the label of that day or group.
        """
        found = figures(self.found.tallies, ["policy", column]).reset_index()
        found = found[found.groupby(column)["steps"].transform("sum") > 0]
        return found.assign(name=found[column].map(self.day_name) if column == "day" else found[column])

    @property
    def days(self) -> list[int]:
        return sorted(self.by("day")["day"].unique().tolist())

    @property
    def worst_day(self) -> int:
        """The day on which lots really waited the most, counted from 0."""
        actual = self.by("day").query("policy == @ACTUAL")
        return int(actual["day"][(actual["wait"] * actual["steps"]).fillna(0).idxmax()])

    @property
    def charted_policies(self) -> list[str]:
        """The policies that get a Gantt chart: what happened, and the planner, or else the rule."""
        return [ACTUAL, *[policy for policy in (REPLAN, DISPATCH) if policy in self.found.steps][:1]]

    def day_name(self, day: int) -> str:
        date = self.found.case.date_at(day * DAY + 1)
        return f"{date:%a %d %b}" if date else f"Day {day + 1}"

    def longest_waits(self, policy: str = ACTUAL, count: int = 8) -> pd.DataFrame:
        """The recipes in front of which lots spent the most time."""
        steps = self.found.steps[policy].query("start >= 0")
        waits = (
            (steps["start"] - steps["ready"]).groupby([steps["group"], steps["recipe"]]).agg(["size", "mean", "sum"])
        )
        total, waits = waits["sum"].sum() or 1, waits.nlargest(count, "sum").reset_index()
        return pd.DataFrame(
            {
                "Tool group": waits["group"],
                "Recipe": waits["recipe"],
                "Lots": waits["size"],
                "Mean wait": waits["mean"].map(duration_text),
                "Share of all waiting": (waits["sum"] / total).map("{:.0%}".format),
            }
        )

    def missed(self, policy: str = ACTUAL) -> pd.DataFrame:
        """Each miss, and each lot that still waits at the end with its QTL run out."""
        steps, case, until = self.found.steps[policy], self.found.case, self.found.until
        late = steps[(misses(steps) & (steps["start"] >= 0)) | (steps["start"].isna() & (steps["deadline"] < until))]
        return pd.DataFrame(
            {
                "Lot": late["lot"],
                "Step": late["step"],
                "Recipe": late["recipe"],
                "Tool": late["tool"].replace("", "Still waiting"),
                "QTL ran out": late["deadline"].map(lambda time: moment_text(case, time)),
                "Late by": (late["start"].fillna(until) - late["deadline"]).map(duration_text),
                "Here in time": (late["ready"] <= late["deadline"]).map({True: "Yes", False: "No"}),
            }
        )

    def schedule_of(self, policy: str, day: int) -> tuple[Case, Schedule]:
        """Returns a case and a schedule of what ran on that day under the policy, for a Gantt chart."""
        steps, until, case = self.found.steps[policy], self.found.until, self.found.case
        steps = steps.assign(end=steps["end"].fillna(until), late=misses(steps))
        steps = steps[(steps["start"] < (day + 1) * DAY) & (steps["end"] > day * DAY)]
        lots, placements = dict[str, Lot](), []
        for number, row in enumerate(steps.itertuples()):
            lot = lots.get(row.lot) or Lot(row.lot, (), wafers=row.wafers)
            lots[row.lot] = replace(lot, steps=(*lot.steps, Step(number, row.recipe)))
            times = row.start, row.end
            placements.append(Placement(row.lot, number, row.tool, row.batch, *times, row.recipe, late=row.late))
        recipes = {recipe: case.recipes.get(recipe, {}) for recipe in (*case.recipes, *steps["recipe"])}
        return replace(case, lots=tuple(lots.values()), recipes=recipes, setups={}), Schedule(tuple(placements))

    def method(self) -> str:
        found, runs = self.found, self.found.tallies.query("policy == @REPLAN")["run"].nunique()
        text = "A wait runs from the end of a lot's step before, or else from its arrival. Without either it is 0."
        if found.rule:
            text += (
                " The rule and the planner meet the same arrivals, run times and lost tool time, and a lot that "
                f"leaves earlier comes back earlier. The rule is the best of three here ({found.rule}). It acts at "
                "every event."
            )
        if runs:
            text += (
                f" The planner gets a WIP report every {duration_text(found.every)}, and knows nothing else. Its "
                f"figures are from {counted(runs, 'run')}, and the 95% interval is from the differences day by day."
            )
        return text


def figure_text(name: str, value: float) -> str:
    if pd.isna(value):
        return "none"
    if name == "fill":
        return f"{value:.0%}"
    return f"{value:,.1f}" if name.endswith("wait") else _count(value)


def _count(mean: float) -> str:
    return f"{mean:,.0f}" if mean >= 100 or mean == round(mean) else f"{mean:.1f}"
