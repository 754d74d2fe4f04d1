"""Plays a case forward many times under each policy, with the same random draws for each."""

import math
import threading
from dataclasses import dataclass, replace
from functools import partial

from scheduler.engine.solve import solve
from scheduler.model.case import Case
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.kpis import lots_value
from scheduler.model.result import Progress
from scheduler.model.schedule import Schedule
from scheduler.model.settings import USUAL_VARIATION, Settings
from scheduler.planning.policies import POLICIES, Policy
from scheduler.planning.simulated_floor import Conditions, SimulatedFloor
from scheduler.planning.tasks import Effort, run_tasks

FIRST_PLAN_MOVES = 5_000_000
FIRST_PLAN_MOVES_PER_STEP = 15_000
RANGES = {"variation": (0, 50), "mtbf": (1, 10**6), "mttr": (0.01, 10**4), "every": (0.1, 10**6), "runs": (1, 1000)}


@dataclass(frozen=True)
class Simulation:
    """`variation` is in percent. The mean times between failures and to repair, and `every`, are hours."""

    variation: float = USUAL_VARIATION
    mtbf: float | None = None
    mttr: float = 4.0
    every: float = 4.0
    runs: int = 10
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (least, most) in RANGES.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise InputError(f"--{name} cannot be {value:g}. Use a number from {least:g} to {most:,}.")
        Settings(seed=self.seed)


@dataclass(frozen=True)
class Outcome:
    """Runs count from 1. The total is weighted, in minutes."""

    policy: str
    run: int
    total_cycle_time: float
    qtl_misses: int
    short_runs: int


def simulate(
    case: Case, design: Simulation, goal: Settings, effort: Effort
) -> tuple[list[Outcome], dict[str, Schedule]]:
    """The outcomes, and by policy what its first run executed. After a Stop, only whole runs count.

    `goal` gives the objective, the prices and the safety buffer.
    """
    longest = max(min(case.durations(step).values()) for lot in case.lots for step in lot.steps)
    if design.mtbf and 60 * design.mtbf < longest / 2:
        raise InputError(f"With --mtbf {design.mtbf:g}, a batch of {longest / 60:.1f} hours would hardly ever finish.")
    kept = {name: getattr(goal, name) for name in ("objective", "short_run_cost", "run_cost", "safety_buffer")}
    settings = Settings(**kept, variation=design.variation, seed=design.seed)
    moves = min(FIRST_PLAN_MOVES, FIRST_PLAN_MOVES_PER_STEP * sum(len(lot.steps) for lot in case.lots))
    effort.progress(Progress("Making the first plan"))
    plan = solve(case, replace(settings, moves=moves), stop=effort.stop).schedule
    policies = [Policy(name, replace(settings, workers=1), plan) for name in POLICIES]
    tasks = [partial(play, case, design, policy, run) for run in range(1, design.runs + 1) for policy in policies]
    done: dict[int, tuple[Outcome, Schedule | None]] = {}
    for index, found in run_tasks(tasks, effort.workers, effort.stop):
        done[index] = found
        effort.progress(Progress(f"Simulating: {len(done)} of {len(tasks)} runs done", len(done) / len(tasks)))
    rounds = [range(first, first + len(policies)) for first in range(0, len(tasks), len(policies))]
    whole = [done[index] for indices in rounds if all(index in done for index in indices) for index in indices]
    if not whole:
        raise NoPlanError("Stopped before every policy had run once, so there is nothing to compare.")
    return [outcome for outcome, _ in whole], {outcome.policy: executed for outcome, executed in whole if executed}


def play(
    case: Case, design: Simulation, policy: Policy, run: int, stop: threading.Event | None = None
) -> tuple[Outcome, Schedule | None]:
    from scheduler.engine.warmup import warm_up  # loads numba, which describing a simulation does not need

    warm_up()
    conditions = Conditions(design.variation / 100, 60 * (design.mtbf or math.inf), 60 * design.mttr, 60 * design.every)
    floor = SimulatedFloor(case, conditions, (design.seed, run))
    floor.run(policy, stop)
    executed = floor.executed()
    total = lots_value(case.lots, executed, "cycle-time")
    return Outcome(policy.name, run, total, floor.misses, floor.short_runs), executed if run == 1 else None
