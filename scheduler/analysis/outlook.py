"""What the simulations of sustained load say, in figures and in words."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import pandas as pd

from scheduler.analysis.flow_figures import FEWEST_RUNS, difference, figures
from scheduler.analysis.replayed import LABELS
from scheduler.model.wording import counted, duration_text, listed
from scheduler.planning.simulating.policies import DISPATCH, REPLAN
from scheduler.planning.sustained.capacity import SCENARIO, TODAY, Outlook, Point
from scheduler.planning.sustained.ceiling import Ceiling
from scheduler.planning.sustained.quarter import WARM_UP

ENDLESS = "The queue grows without end"
GROWTH, FEWEST_LOTS = 0.04, 15  # a growing queue gains more than this share of its arrivals, and this many lots
MEASURES = {"wait": "Mean wait (min)", "qtl_misses": "QTL misses a day", "short_runs": "Short runs a day"}
MEASURES |= {"fill": "Batch fill (%)", "wafers": "Wafer moves a day"}


@dataclass(frozen=True)
class OutlookAccount:
    found: Outlook

    def tallies(self, point: Point, policy: str) -> pd.DataFrame:
        rows = self.found.tallies
        if rows.empty:
            return rows
        return rows[(rows["side"] == point.side) & (rows["starts"] == point.starts) & (rows["policy"] == policy)]

    @property
    def runs(self) -> int:
        return len(set(self.found.tallies.get("run", ())))

    @cached_property
    def policies(self) -> list[str]:
        played = set(self.found.tallies.get("policy", ()))
        return [policy for policy in (DISPATCH, REPLAN) if policy in played] or [DISPATCH]

    def ceiling_of(self, point: Point) -> Ceiling:
        return self.found.scenario if point.side == SCENARIO and self.found.scenario else self.found.today

    def overloaded(self, point: Point, policy: str) -> list[str]:
        """The tool groups that cannot keep up: by their load, or because their queue grew through the runs."""
        loads = self.ceiling_of(point).loads
        if by_load := [each.group for each in loads if each.busiest_load * point.starts >= 100]:
            return by_load
        rows = self.tallies(point, policy)
        return [] if rows.empty else [str(group) for group, own in rows.groupby("group") if _grows(own)]

    def _cause_of_queue(self, point: Point, group: str) -> str:
        """Returns the group, or a busier one that its lots must reach within a QTL, and so are held back for."""
        loads = self.ceiling_of(point).loads  # the busiest comes first
        own = next((each for each in loads if each.group == group), None)
        if own is None or own.busiest_load * point.starts >= 100:
            return group
        return next(each.group for each in loads if each is own or each.group in own.feeds)

    def rows(self) -> pd.DataFrame:
        """Returns the rows of `simulation.csv`, one for each run. A run whose queue grows without end has no waits."""
        keys, rows = ["side", "starts", "policy", "run"], []
        by_run = figures(self.found.tallies, keys) if len(self.found.tallies) else pd.DataFrame()
        for (side, starts, policy, run), own in by_run.iterrows():
            keeps_up = not self.overloaded(Point(side, starts), policy)
            waits = own[["wait", "weighted_wait"]].tolist() if keeps_up else [None, None]
            counts = own["qtl_misses"], own["short_runs"], own["fill"], own["wafers"] / self.found.days
            rows.append([policy, side, starts, run, keeps_up, own["steps"], *waits, *counts])
        columns = "policy side starts run keeps_up steps wait weighted_wait qtl_misses short_runs fill wafers_per_day"
        return pd.DataFrame(rows, columns=columns.split()).round(3)

    def curve(self, policy: str) -> dict[float, float | None]:
        """Maps starts, in percent of today's, to the mean wait in minutes with today's tools.

        The wait is None where the queue grows without end.
        """
        rows = self.found.tallies
        levels = sorted(set(rows["starts"][(rows["side"] == TODAY) & (rows["policy"] == policy)])) if len(rows) else []
        return {level: self.wait(Point(TODAY, level), policy) for level in levels}

    def wait(self, point: Point, policy: str) -> float | None:
        rows = self.tallies(point, policy)
        return (
            None if rows.empty or self.overloaded(point, policy) else rows["wait"].sum() / max(rows["steps"].sum(), 1)
        )

    def verdict(self) -> str:
        """Says how long lots wait in the scenario, or today if there is no scenario, or where the queue grows."""
        today, scenario, policy = Point(TODAY), Point(SCENARIO), DISPATCH
        point = scenario if self.found.scenario else today
        if groups := self.overloaded(point, policy):
            keeps_up = REPLAN in self.policies and self.wait(point, REPLAN) is not None
            ending = " under the rule, but not under the planner." if keeps_up else "."
            causes = {group: self._cause_of_queue(point, group) for group in groups}
            text = f"{ENDLESS} at {listed(list(dict.fromkeys(causes.values())))}{ending}"
            if held_at := [group for group, cause in causes.items() if cause != group]:
                text += f" Lots wait before {listed(held_at)} until their next tool has room, to keep their QTL."
            return text
        if (wait := self.wait(point, policy)) is None:
            return ""
        text = f"Under the dispatch rule, a lot waits {duration_text(round(wait))} for a step"
        if point is scenario and self.wait(today, policy) is not None:
            change = difference(self.tallies(today, policy), self.tallies(scenario, policy), "wait")
            if change.is_clear:
                text += f", {change.in_percent()} {'more' if change.change > 0 else 'less'} than today"
            else:
                text += f", against today's {duration_text(round(change.before))}, which is no clear difference"
            missed = difference(self.tallies(today, policy), self.tallies(scenario, policy), "qtl_misses")
            if missed.is_clear:
                text += f". QTL misses a day go from {missed.before:.1f} to {missed.after:.1f}"
        planned = self.wait(point, REPLAN)
        if planned is None:
            return f"{text}."
        return f"{text}. Under the planner it waits {duration_text(round(planned))}."

    def curve_text(self) -> str:
        """How many more starts the planner allows at today's waiting."""
        today, curve = self.wait(Point(TODAY), DISPATCH), self.curve(REPLAN)
        if today is None or len(curve) < 2 or (planned := curve.get(100.0)) is None:
            return ""
        waiting = f"today's waiting of {duration_text(round(today))}"
        if planned > today:
            return f"The planner allows no more starts at {waiting}. It has {duration_text(round(planned))} today."
        for (low, below), (high, above) in pairwise((level, wait) for level, wait in curve.items() if level >= 100):
            if below is not None and (above is None or above > today):
                reach = low if above is None else low + (high - low) * (today - below) / (above - below)
                return f"At {waiting}, the planner allows about {reach - 100:.0f}% more starts than today."
        return (
            f"At {waiting}, the planner allows at least {max(curve) - 100:.0f}% more starts, the most that was played."
        )

    def table(self) -> pd.DataFrame:
        """A row per figure and policy: today, the scenario, and their difference with its interval."""
        sides, rows = {"Today": Point(TODAY)} | ({"Scenario": Point(SCENARIO)} if self.found.scenario else {}), []
        for policy in self.policies:
            for name, label in MEASURES.items():
                row = {"Figure": label, "Under": LABELS[policy]}
                row |= {heading: self.cell(point, policy, name) for heading, point in sides.items()}
                rows.append(row | ({"Difference": self.change(policy, name)} if self.found.scenario else {}))
        return pd.DataFrame(rows)

    def cell(self, point: Point, policy: str, name: str) -> str:
        rows = self.tallies(point, policy)
        if self.overloaded(point, policy):
            return "Grows without end" if name == "wait" else ""
        return "" if rows.empty else _number(name, difference(rows, rows, name).after)

    def change(self, policy: str, name: str) -> str:
        """Words a figure's change from today to the scenario, with its interval. It is empty unless both keep up."""
        points = Point(TODAY), Point(SCENARIO)
        if any(self.wait(point, policy) is None for point in points):
            return ""
        change = difference(self.tallies(points[0], policy), self.tallies(points[1], policy), name)
        size = ("+" if change.change >= 0 else "−") + _number(name, abs(change.change))
        return size if change.interval is None else f"{size} ± {_number(name, change.interval)}"

    def method(self) -> str:
        found = self.found
        if found.tallies.empty:
            return found.assumptions
        runs = self.runs
        text = (
            f"{counted(runs, 'run')} of {found.days} days on the simulated floor, after {WARM_UP // 1440} days of "
            "warm-up, with the same random events for each side. Intervals are at 95%, from the differences "
            f"{'day by day' if runs < FEWEST_RUNS else 'run by run'}. The rule is the best of three ({found.rule})."
        )
        planner = f" The planner gets a report every {duration_text(found.every)}." if REPLAN in self.policies else ""
        return f"{text}{planner} {found.assumptions}"


def _grows(of_group: pd.DataFrame) -> bool:
    """Whether a tool group's queue is clearly longer in the last third of the days than in the first."""
    by_day = of_group.groupby("day")[["queue", "steps"]].sum() / of_group["run"].nunique()
    third = max(len(by_day) // 3, 1)
    early, late = by_day["queue"].head(third).mean(), by_day["queue"].tail(third).mean()
    arrivals = by_day["steps"].mean() * (len(by_day) - third)
    return bool(late - early > max(GROWTH * arrivals, FEWEST_LOTS) and late > 1.5 * early)


def _number(name: str, value: float) -> str:
    if name == "fill":
        return f"{100 * value:.0f}"
    return f"{value:,.0f}" if name == "wafers" else f"{value:,.1f}"
