"""The searches that combine two methods. Each offers its plans to the monitor."""

import math
from dataclasses import replace

from scheduler.engine.annealing.replicas import Budget
from scheduler.engine.annealing.run import improve
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import Problem
from scheduler.engine.published.dbsa import Dbsa
from scheduler.model.settings import Settings

DBSA_SHARE = 0.03
MOVES_PER_DBSA_EVALUATION = 5
WARM_START_SHARE = 0.1
WARM_START_MOVES_PER_STEP = 10_000


def run_dbsa_plus(problem: Problem, settings: Settings, monitor: Monitor) -> None:
    """DBSA briefly, then annealing from the best plan known."""
    if settings.moves and not settings.iterations:
        per_iteration = 4 * settings.population * (settings.local_search + 1) * MOVES_PER_DBSA_EVALUATION
        settings = replace(settings, iterations=min(max(int(DBSA_SHARE * settings.moves / per_iteration), 1), 1000))
    with monitor.opening_stage(DBSA_SHARE):
        Dbsa.run(problem, settings, monitor)
    improve(problem, settings, monitor, Budget(settings.moves or math.inf, monitor.time_limit))


def run_exact(problem: Problem, settings: Settings, monitor: Monitor) -> None:
    """Annealing briefly, for a warm start, then CP-SAT."""
    from scheduler.engine.exact.solver import run_cp_sat  # slow to import, and most runs do without it

    with monitor.opening_stage(WARM_START_SHARE):
        improve(problem, settings, monitor, Budget(WARM_START_MOVES_PER_STEP * len(problem.steps), monitor.time_limit))
    if not monitor.should_end():
        run_cp_sat(problem, settings, monitor)
