"""The single runs that a study is made of. Each returns a record of plain JSON values."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from scheduler.model.algorithms import EVOLUTIONARY
from scheduler.model.case import Case
from scheduler.model.errors import NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.result import FIRST_PLAN
from scheduler.model.settings import Settings
from scheduler.planning.tasks import solve_task

Record = dict[str, Any]
INDIVIDUALS = 1000
MOST_DRAWS = 20 * INDIVIDUALS


def search_trial(case: Case, settings: Settings, stop: threading.Event | None = None) -> Record:
    """Runs one search and returns its record.

    `total` is None if the algorithm found no valid plan of its own. `curve` has a point per improvement.
    """
    if settings.algorithm not in EVOLUTIONARY:  # the study's levels are sized for the paper's individuals
        settings = settings.automatic
    result = solve_task(case, settings, None, None, stop)
    if isinstance(result, NoPlanError):
        return {"total": None, "seconds": 0.0, "evaluations": 0, "curve": []}
    fell_back = settings.algorithm in EVOLUTIONARY and result.convergence[0].phase == FIRST_PLAN
    first_seen = {point.best: round(point.seconds, 3) for point in reversed(result.convergence)}
    return {
        "total": None if fell_back else result.total_cycle_time,
        "seconds": result.search_seconds,
        "evaluations": result.evaluations,
        "curve": [] if fell_back else [[seconds, best] for best, seconds in reversed(first_seen.items())],
    }


def unadjustable_trial(case: Case, zero_qtls: bool, seed: int, stop: threading.Event | None = None) -> Record:
    """Draws up to 1,000 infeasible random individuals, and counts those that the paper's regrouping cannot mend."""
    from scheduler.engine.first_plan.opening import plannable
    from scheduler.engine.problem import NONE, build_problem
    from scheduler.engine.published.encoding import new_decoder  # loads numba, which describing a study does not need
    from scheduler.engine.published.fitness import develop
    from scheduler.engine.published.population import random_tools
    from scheduler.engine.published.regrouping import regroup
    from scheduler.engine.warmup import PUBLISHED, warm_up

    warm_up([PUBLISHED])
    floor = Floor.at_start(_without_waits(case) if zero_qtls else case)
    problem = build_problem(plannable(floor.remaining))
    random = np.random.default_rng(seed)
    decoder, no_parent = new_decoder(problem, regrouping=False), np.full(len(problem.steps), NONE, np.int32)
    infeasible = unadjustable = drawn = 0
    while infeasible < INDIVIDUALS and drawn < MOST_DRAWS and not (stop and stop.is_set()):
        tools = random_tools(problem, 1, random)[0]
        ranks = np.zeros(len(problem.steps))
        own_seed = int(random.integers(2**32))
        drawn += 1
        if develop(decoder, tools, no_parent, ranks, np.zeros(3), own_seed, 0, np.zeros(1, np.int8))[1] == NONE:
            infeasible += 1
            unadjustable += not regroup(decoder, tools)
    return {"drawn": drawn, "infeasible": infeasible, "unadjustable": unadjustable}


def _without_waits(case: Case) -> Case:
    """Returns the case with QTLs that make every step follow the one before at once, or right after its transfer."""
    routes = [tuple(replace(step, qtl=step.transfer, qtl_to_step=None) for step in lot.steps) for lot in case.lots]
    return replace(case, lots=tuple(replace(lot, steps=steps) for lot, steps in zip(case.lots, routes, strict=True)))
