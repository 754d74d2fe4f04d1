"""The one way in to the solver."""

import threading
from collections.abc import Callable

from scheduler.engine.depth import Depth
from scheduler.model.case import Case
from scheduler.model.floor import Floor
from scheduler.model.result import Progress, Result
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings


def solve(
    case: Case,
    settings: Settings | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    *,
    initial: Schedule | None = None,
) -> Result:
    """Plan a case. The schedule has passed `check`; without one that does, this raises `NoPlanError`.

    `progress` is called a few times a second, on the calling thread. Setting `stop` ends the search and keeps its
    best plan. `dbsa+` and `cp-sat` can start from an `initial` schedule, also one made for a somewhat different case.
    """
    initial = initial and initial.counted_from(case.start)
    return solve_floor(Floor.to_solve(case), settings or Settings(), progress, stop, initial)


def solve_floor(
    floor: Floor,
    settings: Settings,
    progress: Callable[[Progress], None] | None,
    stop: threading.Event | None,
    initial: Schedule | None,
    depth: Depth = Depth.COMPARED,
) -> Result:
    # Imported here, so that reading and checking a case do not wait for numba and OR-Tools to load.
    from scheduler.engine.pipeline import run_pipeline

    return run_pipeline(floor, settings, progress, stop or threading.Event(), initial, depth)
