"""Plays a case forward many times under each policy, with the same random draws for each."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from scheduler.engine.dispatching.dispatcher import RULES
from scheduler.engine.solve import solve, solve_floor
from scheduler.model.case import Case
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.kpis import weighted_cycle_time
from scheduler.model.result import Progress
from scheduler.model.schedule import Schedule
from scheduler.model.settings import USUAL_VARIATION, Settings
from scheduler.planning.simulating.chance import Conditions
from scheduler.planning.simulating.policies import (
    DISPATCH,
    PLAN_ONCE,
    REPLAN,
    ByRule,
    Following,
    Policy,
    StandstillError,
    run,
)
from scheduler.planning.simulating.simulated_floor import SimulatedFloor
from scheduler.planning.tasks import Effort, run_tasks

FIRST_PLAN_MOVES = 2_000_000
FIRST_PLAN_MOVES_PER_STEP = 6_000
ARRIVAL_ERROR_PER_PERCENT = 5.0  # minutes
RANGES = {"variation": (0, 50), "mtbf": (1, 10**6), "mttr": (0.01, 10**4), "every": (0.1, 10**6), "runs": (1, 1000)}
RANGES |= {"arrival_error": (0, 600), "days": (2, 365)}


def require_in_range(design: object) -> None:
    """Raises `InputError` if the design's seed, or any of its fields that `RANGES` lists, is out of range."""
    for name, (least, most) in RANGES.items():
        if (value := getattr(design, name, None)) is not None and not least <= value <= most:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} cannot be {value:g}. Use a number from {least:g} to {most:,}.")
    Settings(seed=vars(design)["seed"])


@dataclass(frozen=True)
class Simulation:
    """`variation` is in percent. The mean times between failures and to repair, and `every`, are hours.

    `arrival_error` is the standard deviation, in minutes, of an arrival's estimate an hour ahead.
    """

    variation: float = USUAL_VARIATION
    mtbf: float | None = None
    mttr: float = 4.0
    every: float = 4.0
    runs: int = 10
    seed: int = 0
    arrival_error: float | None = None

    def __post_init__(self) -> None:
        require_in_range(self)

    @property
    def conditions(self) -> Conditions:
        error = ARRIVAL_ERROR_PER_PERCENT * self.variation if self.arrival_error is None else self.arrival_error
        return Conditions(self.variation / 100, 60 * (self.mtbf or math.inf), 60 * self.mttr, error)


@dataclass(frozen=True)
class Outcome:
    """The figures of one run of one policy. Runs count from 1, and `total_cycle_time` is in weighted minutes."""

    policy: str
    run: int
    total_cycle_time: float
    qtl_misses: int
    short_runs: int


Played = tuple[Outcome, Schedule | None]  # with what was executed, in the first run


def with_known_clocks(case: Case, ends: Mapping[tuple[str, int], float]) -> Case:
    """Tells the running lots when their earlier steps ended, so that an aborted batch can still hold its QTLs."""
    lots = []
    for lot in case.lots:
        known = {step.number: ends[lot.name, step.number] for step in lot.done if (lot.name, step.number) in ends}
        lots.append(replace(lot, ended=(*(known | dict(lot.ended)).items(),)) if lot.running else lot)
    return replace(case, lots=tuple(lots))


def simulate(
    case: Case, design: Simulation, goal: Settings, effort: Effort
) -> tuple[list[Outcome], dict[str, Schedule]]:
    """Returns the outcomes, and what each policy executed in the first run. After a Stop, only whole runs count.

    The dispatch rule is the one that did best over all runs. `goal` gives the objective, prices and buffer.
    """
    longest = max(min(case.durations(step).values()) for lot in case.lots for step in lot.steps)
    if design.mtbf and 60 * design.mtbf < longest / 2:
        raise InputError(f"With --mtbf {design.mtbf:g}, a batch of {longest / 60:.1f} hours would hardly ever finish.")
    case = replace(case, horizon=None)  # a run lasts until these lots are done, and no others come
    kept = {name: getattr(goal, name) for name in ("objective", "short_run_cost", "run_cost", "safety_buffer")}
    settings = Settings(**kept, variation=design.variation, seed=design.seed, workers=1)
    effort.progress(Progress("Making the first plan"))
    trial = replace(settings, moves=1, set_aside=goal.set_aside, when_late=goal.when_late)
    solve(case, trial, stop=effort.stop)  # it says why, if the case has no plan
    tasks = [partial(play, case, design, settings, number) for number in range(1, design.runs + 1)]
    done: dict[int, list[Played]] = {}
    for index, found in run_tasks(tasks, effort.workers, effort.stop):
        done[index] = found
        effort.progress(Progress(f"Simulating: {len(done)} of {len(tasks)} runs done", len(done) / len(tasks)))
    if not done:
        raise NoPlanError("Stopped before every policy had run once, so there is nothing to compare.")
    replanning, planning_once, *rules = zip(*(done[index] for index in sorted(done)), strict=True)
    best_rule = min(rules, key=lambda runs: sum(_cost(outcome, settings) for outcome, _ in runs))
    played = [each for own in zip(replanning, planning_once, best_rule, strict=True) for each in own]
    return [outcome for outcome, _ in played], {outcome.policy: executed for outcome, executed in played if executed}


def _cost(outcome: Outcome, settings: Settings) -> float:
    """Returns the cost by which dispatch rules are ranked. A QTL miss costs as much as a short run."""
    return outcome.total_cycle_time + settings.short_run_cost * (outcome.short_runs + outcome.qtl_misses)


def play(
    case: Case, design: Simulation, settings: Settings, number: int, stop: threading.Event | None = None
) -> list[Played]:
    """One run of replanning, of planning once, and of each dispatch rule."""

    def new_floor() -> SimulatedFloor:
        return SimulatedFloor(case, design.conditions, (design.seed, number))

    def outcome(name: str, floor: SimulatedFloor, policy: Policy) -> Played:
        try:
            run(floor, policy, stop=stop)
        except StandstillError:
            if not isinstance(policy, ByRule):
                raise
            return Outcome(name, number, math.inf, 0, 0), None  # so another rule is the best
        executed = floor.executed()
        total = weighted_cycle_time(case.lots, executed)
        figures = Outcome(name, number, total, sum(floor.misses.values()), floor.short_runs)
        return figures, executed if number == 1 else None

    known, every = Floor.at_start(new_floor().report()), 60 * design.every
    moves = min(FIRST_PLAN_MOVES, FIRST_PLAN_MOVES_PER_STEP * sum(len(lot.steps) for lot in case.lots))
    first = solve_floor(known, replace(settings, moves=moves, set_aside=True), None, stop, None)
    unsearched = replace(settings, algorithm="dispatch")
    followers = [(REPLAN, first.schedule, settings, every), (PLAN_ONCE, first.schedule, unsearched, math.inf)]
    played = []
    for name, plan, how, minutes in followers:
        floor = new_floor()
        played.append(outcome(name, floor, Following(floor, plan, how, minutes)))
    for rule in RULES:
        floor = new_floor()
        played.append(outcome(DISPATCH, floor, ByRule(floor, rule, settings.objective)))
    if first.baseline is None:
        return [*played, played[-1]]
    floor = new_floor()  # the rule that books ahead keeps its bookings, unless new ones are better
    return [*played, outcome(DISPATCH, floor, Following(floor, first.baseline, unsearched, every))]
