"""The cooling schedules: one to improve a valid plan, and one to reach a valid plan."""

import numpy as np

from scheduler.engine.annealing.replicas import Budget, Costs, Replicas
from scheduler.engine.monitor import Monitor
from scheduler.engine.problem import NEVER, Problem
from scheduler.engine.timing.layout import Plan
from scheduler.model.settings import Settings

HOTTEST = 1.2  # times a long step's weighted duration
COLDEST = 0.008  # times a lot's mean weighted processing time, as is REJOIN_BELOW
REJOIN_BELOW = 0.15
TARDINESS_COST = 30.0  # against cycle time; it rises to its square, so that it decides alone in the end
FORBIDDEN = 1e6


def improve(problem: Problem, settings: Settings, monitor: Monitor, budget: Budget) -> None:
    """Anneal from the monitor's best plan, and offer it each better one."""
    monitor.phase = "Annealing"
    replicas, steps = Replicas(problem, monitor.best.layout, settings, monitor, budget), problem.steps
    weights, prices = steps.weight[problem.lots.last][steps.lot], problem.prices
    has_due = bool((steps.due < NEVER).any() or (prices.first and prices.apply))
    unit = float(weights @ steps.shortest) / len(problem.lots) or 1.0
    hottest = max(HOTTEST * float(np.quantile(weights * steps.shortest, 0.97)), unit / 2)
    hottest *= TARDINESS_COST if has_due else 1
    rejoined = False
    while (elapsed := replicas.elapsed()) < 1 and not monitor.should_end():
        temperature = hottest * (COLDEST * unit / hottest) ** elapsed
        if temperature < REJOIN_BELOW * unit and not rejoined:
            # The heat has melted the starting plan. If that was better than what has formed since, it gets its turn.
            replicas.admit(monitor.best.layout)
            rejoined = True
        tardy = has_due * TARDINESS_COST ** (1 + elapsed**2)
        costs = Costs(tardy, FORBIDDEN * unit + 100 * max(tardy, 1) * float(prices.short_run), FORBIDDEN, max(tardy, 1))
        monitor.offer(replicas.advance(temperature, costs))
        monitor.record(replicas.elapsed(), replicas.scores)


def meet_deadlines(problem: Problem, start: Plan, settings: Settings, monitor: Monitor) -> Plan:
    """Anneal toward the fewest steps past their `start_by`, until there are none or a short budget is spent."""
    steps = problem.steps
    budget = Budget(min(5_000 * len(steps), 2_000_000), monitor.seconds + monitor.time_limit / 4)
    replicas = Replicas(problem, start.layout, settings, monitor, budget)
    weight = float(steps.weight.sum()) / len(problem.lots) or 1.0
    unit = weight * float(steps.shortest.sum()) / len(problem.lots)

    def misses(plan: Plan) -> int:
        return int((plan.layout.starts > steps.start_by).sum())

    best = start
    while misses(best) and (elapsed := replicas.elapsed()) < 1 and not monitor.should_end():
        best = min(best, replicas.advance(10 * unit * 0.01**elapsed, Costs(0, 30 * unit, 3 * weight)), key=misses)
    return best
