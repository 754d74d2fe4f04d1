"""What a planner can set for a run."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

from scheduler.model.algorithms import ALGORITHMS
from scheduler.model.errors import InputError, InputProblem
from scheduler.model.limits import MOST_WORKERS

OBJECTIVES = ("cycle-time", "priority", "tardiness")
REPEAT, HOLD, RUN = WHEN_LATE = "repeat", "hold", "run"
TIMINGS = ("kernel", "lp")
PAPER_POPULATION, PAPER_ITERATIONS, PAPER_ROUNDS = 100, 150, 40
DEFAULT_SECONDS = 10.0
USUAL_VARIATION = 3.0  # percent: the app's default, and the simulation's

LIMITS: dict[str, tuple[float, float]] = {
    "time_limit": (0.01, 604_800),
    "moves": (1, 10**12),
    "seed": (0, 2**63 - 1),
    "workers": (1, MOST_WORKERS),
    "population": (2, 5_000),
    "iterations": (1, 1_000_000),
    "local_search": (0, 100_000),
    "safety_buffer": (0, 100_000),
    "short_run_cost": (0, 10**8),
    "run_cost": (0, 10_000),
    "variation": (0, 50),
}
_DECIMAL = ("time_limit", "safety_buffer", "short_run_cost", "run_cost", "variation")


class _Unset(int):
    """Marks a default from the paper, which `dbsa+` is free to replace because the user did not choose it."""


_UNSET = {"population": _Unset(PAPER_POPULATION), "local_search": _Unset(PAPER_ROUNDS)}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Raises `InputError` for a value out of range.

    algorithm: `dbsa+`, `dispatch`, `cp-sat`, `dbsa`, or one of the paper's rivals: `ga`, `mixpso`, `gwo`.
    objective: `cycle-time` (weighted), `priority` (weighted by priority too) or `tardiness` (cycle time breaks ties).
    time_limit: seconds of search, without start-up and compilation. 10 by default for `dbsa+` and `cp-sat`.
    moves: a work budget for `dbsa+`. With it and no time limit, a seed always gives the same plan.
    workers: threads; every core by default.
    population, iterations, local_search: DBSA's parameters. `dbsa+` fits those left unset to the case and the time;
        its round of local search is a move for each step. The published algorithms take the paper's 100 and 40, and
        run until the time limit, or for the paper's 150 iterations if there is none.
    regrouping: whether DBSA mends individuals that break a QTL.
    timing: `kernel`, or `lp` to time each DBSA candidate with OR-Tools as the paper does.
    safety_buffer: minutes of margin to keep on every QTL, where there is room.
    variation: the standard deviation of a batch's duration, in percent. Margins are sized to the delay it causes.
    set_aside: if not all lots can be planned, plan the rest instead of failing. `Result.set_aside` names the others.
    short_run_cost, run_cost: what the objective gains for each short run, and for each minute that a tool runs a
        batch, in minutes of a lot of weight 1.
    when_late: for a lot whose QTL cannot be held, unless its route says: `repeat` the step that opened the QTL, `hold`
        the lot for an engineer, or `run` it late. With None, `solve` fails, and `replan` repeats a clean or else holds.
    """

    algorithm: str = "dbsa+"
    objective: str = "cycle-time"
    time_limit: float | None = None
    moves: int | None = None
    seed: int = 0
    workers: int | None = None
    population: int = _UNSET["population"]
    iterations: int | None = None
    local_search: int = _UNSET["local_search"]
    regrouping: bool = True
    timing: str = "kernel"
    safety_buffer: float = 0.0
    set_aside: bool = False
    short_run_cost: float = 10_000.0
    run_cost: float = 0.0
    variation: float = 0.0
    when_late: str | None = None

    def __post_init__(self) -> None:
        for name, unset in _UNSET.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, unset)
        problems = [
            f"{name} cannot be “{getattr(self, name)}”. Use one of: {', '.join(choices)}."
            for name, choices in (("algorithm", ALGORITHMS), ("objective", OBJECTIVES), ("timing", TIMINGS))
            if getattr(self, name) not in choices
        ]
        if self.when_late not in (None, *WHEN_LATE):
            problems.append(f"when late cannot be “{self.when_late}”. Use one of: {', '.join(WHEN_LATE)}.")
        for name, (least, most) in LIMITS.items():
            value, kind = getattr(self, name), "a number" if name in _DECIMAL else "a whole number"
            if value is not None and not (least <= value <= most and (name in _DECIMAL or hasattr(value, "__index__"))):
                problems.append(f"{name.replace('_', ' ')} cannot be {value}. Use {kind} from {least:,} to {most:,}.")
        if problems:
            raise InputError(InputProblem(f"The setting {problem}") for problem in problems)

    @property
    def chosen(self) -> dict[str, Any]:
        """Every setting, with None for those that were left unset. `Settings(**chosen)` gives the same again."""
        return {name: None if isinstance(value, _Unset) else value for name, value in vars(self).items()}

    @property
    def seconds(self) -> float:
        """The time limit in force."""
        needs_one = self.algorithm == "cp-sat" or (self.algorithm == "dbsa+" and not self.moves)
        return self.time_limit or (DEFAULT_SECONDS if needs_one else math.inf)

    def searching_for(self, seconds: float) -> "Settings":
        """Returns settings with the same objective and margins that run the default search for `seconds`."""
        return replace(self.automatic, algorithm="dbsa+", time_limit=seconds, moves=None, timing="kernel")

    @property
    def automatic(self) -> "Settings":
        """These settings with DBSA's parameters unset, so that the algorithm chooses them."""
        return replace(self, population=_UNSET["population"], iterations=None, local_search=_UNSET["local_search"])

    @property
    def has_margins(self) -> bool:
        return bool(self.safety_buffer or self.variation)

    @property
    def thread_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or cores or 1
