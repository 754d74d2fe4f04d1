"""The searches by name. Each offers its plans to the monitor."""

from collections.abc import Callable

from scheduler.search.dispatch import dispatch
from scheduler.search.monitor import Monitor
from scheduler.search.published.dbsa import run_dbsa
from scheduler.settings import Settings
from scheduler.timing.problem import Problem


def run_dispatch(problem: Problem, settings: Settings, monitor: Monitor) -> None:
    monitor.phase = "Dispatch"
    if plan := dispatch(problem):
        monitor.offer(*plan)
        monitor.evaluations += 1
    monitor.record(1.0)


SEARCHES: dict[str, Callable[[Problem, Settings, Monitor], None]] = {"dbsa": run_dbsa, "dispatch": run_dispatch}
