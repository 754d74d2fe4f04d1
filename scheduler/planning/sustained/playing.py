"""One run of a flowing floor under one policy. `replay` and `capacity` are both made of these."""

import threading
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from scheduler.engine.dispatching.dispatcher import Rule
from scheduler.model.result import Progress
from scheduler.model.settings import Settings
from scheduler.planning.processes import run_in_processes
from scheduler.planning.simulating.chance import Chance, Conditions, Drawn
from scheduler.planning.simulating.policies import ByRule, Live, Policy, run
from scheduler.planning.sustained.fab import Fab
from scheduler.planning.sustained.flowing_floor import FlowingFloor
from scheduler.planning.sustained.journeys import Journey
from scheduler.planning.sustained.tally import steps_frame, tally
from scheduler.planning.tasks import Effort, run_tasks

HOURLY, OFTEN = 60.0, 15.0  # minutes between two plans
# What margins allow for, and how long a stopped tool is expected to stay so.
CONDITIONS = Conditions(spread=0.03, mttr=60)
MOST_PROCESSES = 6  # each takes about 300 MB, and few questions have more runs than this at a time
PROGRESS_MINUTES = 180


@dataclass(frozen=True)
class Stage:
    """All that is the same for every policy. Figures count from `warm_up` to `until`, in minutes."""

    fab: Fab
    journeys: list[Journey]
    chance: Chance
    until: float
    warm_up: float = 0.0

    @property
    def usual_interval(self) -> float:
        """The default minutes between two plans.

        It is shorter if most lots come unannounced, as they wait for a plan.
        """
        visits = [visit for journey in self.journeys for visit in journey.visits]
        return HOURLY if 2 * sum(bool(visit.legs) for visit in visits) > len(visits) else OFTEN


@dataclass(frozen=True)
class Planner:
    """The policy that replans with these `settings` every `every` minutes."""

    settings: Settings
    every: float

    def with_seed(self, seed: int) -> "Planner":
        return replace(self, settings=replace(self.settings, seed=seed))


def planner_for(stage: Stage, goal: Settings, hours: float | None) -> Planner:
    """Returns a planner with the objective, prices and buffer of `goal`.

    It plans every `hours`, or as usual if None.
    """
    kept = {name: getattr(goal, name) for name in ("objective", "short_run_cost", "run_cost", "safety_buffer")}
    settings = Settings(**kept, variation=100 * CONDITIONS.spread, workers=1)
    return Planner(settings, 60 * hours if hours else stage.usual_interval)


class Played(NamedTuple):
    steps: pd.DataFrame
    tally: pd.DataFrame
    failed_plans: int = 0


def play(
    stage: Stage,
    who: Rule | Planner,
    advance: Callable[[float], None] | None = None,
    stop: threading.Event | None = None,
) -> Played:
    """Plays the stage once under a rule or a planner. `advance` is called with each further share of the run done."""
    chance = deepcopy(stage.chance) if isinstance(stage.chance, Drawn) else stage.chance  # so each run draws the same
    floor, stop = FlowingFloor(stage.fab, stage.journeys, chance, CONDITIONS), stop or threading.Event()
    policy: Policy
    if isinstance(who, Planner):
        policy = Live(floor, who.settings, who.every, stop)
    else:
        policy = ByRule(floor, who, "cycle-time")
    while (before := floor.now) < stage.until:
        run(floor, policy, min(before + PROGRESS_MINUTES, stage.until), stop)
        if advance:
            advance((floor.now - before) / stage.until)
    steps = steps_frame(floor.steps_so_far(), stage.fab.case, stage.until)
    failed = policy.failed_plans if isinstance(policy, Live) else 0
    return Played(steps, tally(steps, stage.fab.case, stage.warm_up, stage.until), failed)


def play_all(plays: Sequence[Callable[..., Played]], phase: str, effort: Effort) -> Iterator[tuple[int, Played]]:
    """Runs these calls of `play`, and yields (index, outcome) as each ends, until Stop."""
    done = 0.0

    def advance(share: float) -> None:
        nonlocal done
        done += share
        effort.progress(Progress(phase, min(done / len(plays), 1.0)))

    effort.progress(Progress(phase))
    cores = min(Settings(workers=effort.workers.count).thread_count, MOST_PROCESSES)
    if effort.workers.cluster:
        for finished in run_tasks(plays, effort.workers, effort.stop):
            advance(1.0)
            yield finished
    elif cores > 1:
        yield from run_in_processes(plays, cores, advance, effort.stop)
    else:
        yield from run_tasks([partial(each, advance) for each in plays], effort.workers, effort.stop)


def best_rule(tallies: dict[Rule, pd.DataFrame], goal: Settings) -> Rule:
    """Returns the rule whose tally has the lowest cost per step. A QTL miss costs as much as a short run."""

    def cost_per_step(rule: Rule) -> float:
        sums = tallies[rule].sum(numeric_only=True)
        penalties = goal.short_run_cost * (sums["short_runs"] + sums["qtl_misses"])
        return (sums["weighted_wait"] + penalties) / max(sums["steps"], 1)

    return min(tallies, key=cost_per_step)
