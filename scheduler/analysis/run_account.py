"""A run in words: what it was asked to do, and what ended it."""

from scheduler.model.algorithms import EVOLUTIONARY
from scheduler.model.kpis import objective_value
from scheduler.model.result import Result
from scheduler.model.settings import PAPER_ITERATIONS, Settings
from scheduler.model.wording import OBJECTIVE_NAMES

AT_THE_LIMIT = 0.97  # a search that used this share of its time ran out of it, as it ends on a whole round


def settings_text(settings: Settings) -> str:
    """The algorithm and the goal, and whatever else was set."""
    chosen, usual = settings.chosen, Settings().chosen
    wordings = {
        "time_limit": "time limit {:g} s",
        "population": "population {:,}",
        "iterations": "{:,} iterations",
        "local_search": "{:,} local-search rounds",
        "moves": "{:,} moves",
        "safety_buffer": "safety buffer {:g} min",
        "variation": "durations vary by {:g}%",
        "short_run_cost": "a short run costs {:,g} min",
        "run_cost": "tool time at a price of {:g}",
        "when_late": "if a QTL cannot be held: {}",
        "regrouping": "no regrouping",
        "timing": "timed by the LP",
        "seed": "seed {}",
    }
    given = [wording.format(chosen[name]) for name, wording in wordings.items() if chosen[name] != usual[name]]
    return " · ".join([settings.algorithm, f"least {OBJECTIVE_NAMES[settings.objective]}", *given])


def ending_text(result: Result) -> str:
    settings, after = result.settings, f"after {result.search_seconds:.1f} s of search"
    wanted, done = _iterations_wanted(settings), _iterations_done(result)
    progress = f"at {done:,} of its {wanted:,} iterations" if wanted else ""
    if result.stopped:
        return f"Stopped {after}, {progress}." if progress else f"Stopped {after}."
    if settings.algorithm == "dispatch":
        return f"Finished after {result.search_seconds:.1f} s: the rules do not search."
    if result.optimal:
        return f"Finished {after}: the plan is proven the best."
    if wanted and done >= wanted:
        return f"Finished {after}, with all its {wanted:,} iterations."
    if settings.moves and settings.algorithm == "dbsa+" and result.evaluations >= settings.moves:
        return f"Finished {after}: its budget of moves is spent."
    if result.search_seconds < AT_THE_LIMIT * settings.seconds:
        return f"Finished {after}: searching on found nothing better."
    if not wanted:
        return f"Finished {after}, at its time limit."
    return f"Out of time {after}, {progress}. Raise the time limit to run them all."


def _iterations_wanted(settings: Settings) -> int | None:
    if settings.algorithm in EVOLUTIONARY and not (settings.iterations or settings.time_limit):
        return PAPER_ITERATIONS
    return settings.iterations if settings.algorithm in ("dbsa+", *EVOLUTIONARY) else None


def _iterations_done(result: Result) -> int:
    """Returns the search's last iteration, where 0 is the first plan.

    A plan with maintenance has one more convergence point, recorded when that is placed, which does not count.
    """
    points = result.convergence[:-1] if result.schedule.maintenance else result.convergence
    return max((point.iteration for point in points), default=0)


def rule_on_the_curve(result: Result) -> float | None:
    """Returns the dispatch rule's objective, or None if it cannot be set against the convergence curve.

    The curve also counts the steps that are left for a later batch, which the rule's plan lacks.
    """
    if result.baseline is None or result.case.left_for_later:
        return None
    return objective_value(result.case, result.baseline, result.settings)
