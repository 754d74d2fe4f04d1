"""Anneals toward a plan that keeps every `start_by`."""

import numpy as np

from scheduler.engine.annealing.local_search import Costs, LocalSearch, Start
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import Problem
from scheduler.engine.timing.layout import Plan
from scheduler.model.settings import Settings

PLANS, ROUNDS = 4, 40
MOVES_PER_STEP, MOST_MOVES = 5_000, 2_000_000


def meet_deadlines(problem: Problem, start: Plan, settings: Settings, monitor: Monitor) -> Plan:
    """Anneal until no step is past its `start_by` or a short budget is spent. Return the plan with fewest misses."""
    steps, began = problem.steps, monitor.seconds
    weight = float(steps.weight.sum()) / len(problem.lots) or 1.0
    unit = weight * float(steps.shortest.sum()) / len(problem.lots)

    def misses(plan: Plan) -> int:
        return int((plan.layout.starts > steps.start_by).sum())

    if not misses(start):
        return start
    random, workers = np.random.default_rng(settings.seed), min(settings.thread_count, PLANS)
    search = LocalSearch(problem, int(start.layout.starts.max()), workers, monitor, random)
    best, layouts = start, [start.layout] * PLANS
    moves = min(MOVES_PER_STEP * len(steps), MOST_MOVES) // (PLANS * ROUNDS)
    for done in range(ROUNDS):
        elapsed = max(done / ROUNDS, 4 * (monitor.seconds - began) / monitor.time_limit)
        if not misses(best) or elapsed >= 1 or monitor.should_end():
            break
        temperature, costs = 10 * unit * 0.01**elapsed, Costs(0, 30 * unit, 3 * weight)
        ends, passed = search.run([Start(layout) for layout in layouts], moves, False, temperature, temperature, costs)
        best, layouts = min(best, passed, key=misses), [end.plan.layout for end in ends]
    return best
