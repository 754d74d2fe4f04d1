"""Simulates sustained load: today against a scenario, and waiting against starts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from scheduler.engine.dispatching.dispatcher import RULES, Rule
from scheduler.model.result import Progress
from scheduler.model.settings import Settings
from scheduler.planning.simulating.policies import DISPATCH, REPLAN
from scheduler.planning.simulating.simulation import require_in_range
from scheduler.planning.sustained.ceiling import Ceiling
from scheduler.planning.sustained.playing import Planner, Played, best_rule, planner_for, play, play_all
from scheduler.planning.sustained.quarter import Quarter
from scheduler.planning.tasks import Effort

TODAY, SCENARIO = "today", "scenario"
ENOUGH_STEPS, FEWEST_DAYS, MOST_DAYS = 5000, 7, 28  # for a run whose length is left open
RULE_LEVELS = -0.4, 0.25, 0.5, 0.7, 0.85  # of the way from today's starts to the ceiling
PLANNER_LEVELS = 0.25, 0.5


@dataclass(frozen=True)
class Capacity:
    """`days` count after the warm-up, and are fitted to the rates by default. `every` is the hours between two plans.

    With `curve`, today's tools are also played at other starts. Without `planner`, only the rule runs, in seconds.
    """

    days: int | None = None
    runs: int = 1
    seed: int = 0
    every: float | None = None
    curve: bool = True
    planner: bool = True

    def __post_init__(self) -> None:
        require_in_range(self)


class Point(NamedTuple):
    """`starts` is in percent of that side's own."""

    side: str
    starts: float = 100.0


@dataclass(frozen=True)
class Outlook:
    """`tallies` has every run's `tally`, with its `side`, `starts`, `policy` and `run`.

    A side whose work does not fit even at full batches is not played.
    """

    changes: Sequence[str]
    today: Ceiling
    scenario: Ceiling | None
    days: int
    assumptions: str
    tallies: pd.DataFrame
    rule: str = ""
    every: float = 0.0

    def with_run(self, point: Point, policy: str, run: int, played: Played) -> "Outlook":
        new = played.tally.assign(side=point.side, starts=point.starts, policy=policy, run=run)
        return replace(self, tallies=pd.concat([self.tallies, new], ignore_index=True))


def outlook_of(today: Quarter, scenario: Quarter | None, days: int | None = None) -> Outlook:
    """With the loads, and no simulation yet."""
    usual_days = min(max(round(ENOUGH_STEPS / sum(today.rates.values())), FEWEST_DAYS), MOST_DAYS)
    changes, assumed = scenario.sentences if scenario else (), (scenario or today).assumptions()
    changed = scenario.ceiling if scenario else None
    return Outlook(changes, today.ceiling, changed, days or usual_days, assumed, pd.DataFrame())


def capacity(
    today: Quarter, scenario: Quarter | None, design: Capacity, goal: Settings, effort: Effort
) -> Iterator[Outlook]:
    """Yields what it has after each stage. The scenario by the rule comes first, and the planner's curve last."""
    yield (found := outlook_of(today, scenario, design.days))
    quarters = {TODAY: today} | ({SCENARIO: scenario} if scenario else {})
    sides = [Point(side) for side, quarter in quarters.items() if quarter.ceiling.most_starts > 100]
    by_rule, by_planner = (
        _levels(today.ceiling, shares) if design.curve else [] for shares in (RULE_LEVELS, PLANNER_LEVELS)
    )
    if not (sides or by_rule):
        return
    effort.progress(Progress("Preparing the arrivals"))
    first, later = [*sides, *by_rule][0], range(2, design.runs + 1)
    stage = quarters[first.side].stage(found.days, (design.seed, 1), first.starts)
    tried = dict(play_all([partial(play, stage, rule) for rule in RULES], "Choosing the best dispatch rule", effort))
    if len(tried) < len(RULES):
        return
    rule, played = best_rule([tried[index] for index in sorted(tried)], goal)
    planner = planner_for(stage, goal, design.every)
    found = replace(found.with_run(first, DISPATCH, 1, played), rule=rule.name, every=planner.every)

    every_run = range(1, design.runs + 1)
    rounds: list[tuple[str, Rule | Planner, list[Point], Sequence[int]]] = [
        ("The rule", rule, sides, [1]),
        ("More runs of the rule", rule, sides, later),
        ("The rule at other starts", rule, by_rule, every_run),
    ]
    if design.planner:
        rounds += [
            ("The planner", planner, sides, every_run),
            ("The planner at other starts", planner, by_planner, every_run),
        ]
    for phase, who, points, runs in rounds:
        policy = REPLAN if isinstance(who, Planner) else DISPATCH
        wanted = [(point, run) for run in runs for point in points if (point, run, policy) != (first, 1, DISPATCH)]
        stages = [quarters[point.side].stage(found.days, (design.seed, run), point.starts) for point, run in wanted]
        done = dict(play_all([partial(play, each, who) for each in stages], phase, effort))
        whole_runs = {run for run in runs if all(index in done for index, (_, own) in enumerate(wanted) if own == run)}
        for index, (point, run) in enumerate(wanted):
            found = found.with_run(point, policy, run, done[index]) if run in whole_runs else found
        yield found
        if effort.stop.is_set():
            return


def _levels(ceiling: Ceiling, shares: Sequence[float]) -> list[Point]:
    """In an area that is overloaded, they lie below the ceiling."""
    most = ceiling.most_starts
    usual = 100.0 if most > 105 else 0.6 * most
    levels = {float(max(round(usual + share * (min(most, 2 * usual) - usual)), 1)) for share in shares}
    return [Point(TODAY, level) for level in sorted(levels - {100.0})]
