"""Simulates sustained load: today against a scenario, and waiting against starts."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import pandas as pd

from scheduler.engine.dispatching.dispatcher import RULES, Rule
from scheduler.model.result import Progress
from scheduler.model.settings import Settings
from scheduler.planning.simulating.policies import DISPATCH, REPLAN
from scheduler.planning.simulating.simulation import require_in_range
from scheduler.planning.sustained.ceiling import Ceiling
from scheduler.planning.sustained.playing import Planner, Stage, best_rule, planner_for, play, play_all
from scheduler.planning.sustained.quarter import Quarter
from scheduler.planning.tasks import Effort

TODAY, SCENARIO = "today", "scenario"
ENOUGH_STEPS, FEWEST_DAYS, MOST_DAYS = 5000, 7, 28  # for a run whose length is left open
RULE_LEVELS = -0.4, 0.25, 0.5, 0.7, 0.85  # of the way from today's starts to the ceiling
PLANNER_LEVELS = 0.25, 0.5, 0.85


@dataclass(frozen=True)
class Capacity:
    """How to simulate sustained load.

    `days` count after the warm-up, and are fitted to the rates by default. `every` is the hours between two plans. With
    `curve`, today's tools are also simulated at other starts. Without `planner`, only the rule runs, which takes
    seconds.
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
    """A side, `TODAY` or `SCENARIO`, at a level of `starts` in percent of that side's own."""

    side: str
    starts: float = 100.0


@dataclass(frozen=True)
class Outlook:
    """The loads and simulations of today and of any scenario.

    `tallies` has every run's `tally`, with its `side`, `starts`, `policy` and `run`. A side whose work does not fit
    even at full batches is not simulated.
    """

    changes: Sequence[str]
    today: Ceiling
    scenario: Ceiling | None
    days: int
    assumptions: str
    tallies: pd.DataFrame
    rule: str = ""
    every: float = 0.0

    def with_run(self, point: Point, policy: str, run: int, tally: pd.DataFrame) -> "Outlook":
        new = tally.assign(side=point.side, starts=point.starts, policy=policy, run=run)
        return replace(self, tallies=pd.concat([self.tallies, new], ignore_index=True))


def outlook_of(today: Quarter, scenario: Quarter | None, days: int | None = None) -> Outlook:
    """Returns an outlook that has the loads, but no simulation yet."""
    usual_days = min(max(round(ENOUGH_STEPS / sum(today.rates.values())), FEWEST_DAYS), MOST_DAYS)
    changes, assumed = scenario.sentences if scenario else (), (scenario or today).assumptions()
    changed = scenario.ceiling if scenario else None
    return Outlook(changes, today.ceiling, changed, days or usual_days, assumed, pd.DataFrame())


def capacity(
    today: Quarter, scenario: Quarter | None, design: Capacity, goal: Settings, effort: Effort
) -> Iterator[Outlook]:
    """Yields the outlook so far after each stage. The loads come first, then the rule's runs, then the planner's."""
    yield (found := outlook_of(today, scenario, design.days))
    quarters = {TODAY: today} | ({SCENARIO: scenario} if scenario else {})
    sides = [Point(side) for side, quarter in quarters.items() if quarter.ceiling.most_starts > 100]
    rule_levels = _levels(today.ceiling, RULE_LEVELS) if design.curve else []
    planner_levels = _levels(today.ceiling, PLANNER_LEVELS) if design.curve else []
    if not (sides or rule_levels):
        return
    effort.progress(Progress("Preparing the arrivals"))
    player, first = _Player(quarters, found.days, design.seed, effort), [*sides, *rule_levels][0]
    tried = player.tallies([_Trial(first, 1, rule) for rule in RULES], "Choosing the best dispatch rule")
    if not tried:
        return
    rule = best_rule(dict(zip(RULES, tried.values(), strict=True)), goal)
    planner = planner_for(player.stage(first, 1), goal, design.every)
    found = replace(found, rule=rule.name, every=planner.every)

    every_run = range(1, design.runs + 1)
    rounds: list[tuple[str, Rule | Planner, list[Point], Sequence[int]]] = [
        ("The rule", rule, sides, every_run[:1]),
        ("More runs of the rule", rule, sides, every_run[1:]),
        ("The rule at other starts", rule, rule_levels, every_run),
    ]
    if design.planner and scenario:
        rounds.append(("The planner", planner, sides, every_run))
        rounds.append(("The planner at other starts", planner, planner_levels, every_run))
    elif design.planner:  # today alone would leave a core idle
        rounds.append(("The planner", planner, [*sides, *planner_levels], every_run))
    for phase, who, points, runs in rounds:
        trials = [_Trial(point, run, who) for run in runs for point in points]
        for trial, tally in player.tallies(trials, phase).items():
            found = found.with_run(trial.point, REPLAN if who is planner else DISPATCH, trial.run, tally)
        yield found
        if effort.stop.is_set():
            return


class _Trial(NamedTuple):
    point: Point
    run: int
    who: Rule | Planner


class _Player:
    """Simulates each trial once. Tallies are kept with their quarter, so the next scenario can reuse today's."""

    def __init__(self, quarters: dict[str, Quarter], days: int, seed: int, effort: Effort) -> None:
        self._quarters, self._days, self._seed, self._effort = quarters, days, seed, effort
        self.stage = lru_cache(maxsize=1)(self._stage)

    def tallies(self, trials: list[_Trial], phase: str) -> dict[_Trial, pd.DataFrame]:
        """Returns each trial's tally, and simulates any that are new.

        After a Stop, it leaves out the runs that were not finished at every point.
        """
        new = [trial for trial in trials if self._known(trial) is None]
        plays = [partial(play, self.stage(trial.point, trial.run), trial.who) for trial in new]
        for index, played in play_all(plays, phase, self._effort) if plays else ():
            self._quarters[new[index].point.side].tallies[self._key(new[index])] = played.tally
        unfinished = {trial.run for trial in trials if self._known(trial) is None}
        return {trial: self._known(trial) for trial in trials if trial.run not in unfinished}

    def _stage(self, point: Point, run: int) -> Stage:
        return self._quarters[point.side].stage(self._days, (self._seed, run), point.starts)

    def _key(self, trial: _Trial) -> Hashable:
        return self._days, self._seed, trial

    def _known(self, trial: _Trial) -> pd.DataFrame | None:
        return self._quarters[trial.point.side].tallies.get(self._key(trial))


def _levels(ceiling: Ceiling, shares: Sequence[float]) -> list[Point]:
    """Returns the levels of starts for the curve, at these shares of a range from today's starts to the ceiling.

    With 5% of room or less, the range begins at 60% of the ceiling. Its top is at most twice its bottom.
    """
    most = ceiling.most_starts
    usual = 100.0 if most > 105 else 0.6 * most
    levels = {float(max(round(usual + share * (min(most, 2 * usual) - usual)), 1)) for share in shares}
    return [Point(TODAY, level) for level in sorted(levels - {100.0})]
