"""Moves a clean to another batch where that lowers the risk of a miss, and costs nothing.

To the search, all places for a clean are alike if they let the furnace start on time, and the LPs keep each step in its
batch. So a lot may share an early clean and wait until its QTL is nearly over. Or its clean may end at the last minute
for a batch that another lot's QTL does not let wait.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.first_plan.buffers import COMFORTABLE_MINUTES
from scheduler.engine.problem import TICKS_PER_MINUTE, Problem, build_problem, fit_together
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, load_board, read_board, read_plan
from scheduler.engine.timing.lp import LpGaveUpError
from scheduler.engine.timing.margins import widen_margins
from scheduler.engine.timing.risk import FEEDER_MINUTES, safe_starts_of_feeders
from scheduler.model.case import Case

MOST_STEPS_TIMED = 2500  # over all LPs, so a large case gets few tries or none
MOST_PLACES = 3  # on each tool
LATENESS_WEIGHT = COMFORTABLE_MINUTES / FEEDER_MINUTES  # a lot ready at the last minute is like a margin of 0
LEAST_GAIN = 5**2  # in squared minutes, so that the thinnest margins count most


def with_safer_cleans(case: Case, problem: Problem, layout: Layout, spread: float) -> Layout:
    """Returns the layout with such steps moved. `case` has the limits without safety margins."""
    tries = MOST_STEPS_TIMED // len(problem.steps) - 1
    if tries > 0:
        with suppress(LpGaveUpError):
            mover = _Mover(problem, build_problem(case), layout, spread, tries)
            for step in np.argsort(-mover.too_late, kind="stable").tolist():
                mover.bring_forward(step)
            for limit in np.argsort(-mover.too_thin, kind="stable").tolist():
                mover.put_off(limit)
            return mover.layout if mover.has_moved else layout
    return layout


class _Mover:
    """`too_thin` has the minutes that each QTL's margin lacks, and `too_late` those by which each step should gain.

    A trial layout has doubled starts, so that an odd one puts a new batch between two others.
    """

    def __init__(self, problem: Problem, real: Problem, layout: Layout, spread: float, tries: int) -> None:
        self.problem, self.real, self.spread, self.tries_left = problem, real, spread, tries
        self.board, self.has_moved = new_board(problem), False
        load_board(self.board, layout)
        time_board(self.board)
        self.score = read_plan(self.board).score
        self.layout, self.too_thin, self.too_late = self._widened()

    def bring_forward(self, step: int) -> None:
        if self.too_late[step]:
            self._move(step, after=-1, ends_by=self.layout.starts[step] + self.problem.steps.shortest[step] - 1)

    def put_off(self, limit: int) -> None:
        if self.too_thin[limit]:
            step, steps = self.problem.limits.origin[limit], self.problem.steps
            ends_by = self.layout.starts[steps.next[step]] - steps.transfer[step]
            self._move(step, after=self.layout.starts[step], ends_by=ends_by)

    def _move(self, step: int, after: int, ends_by: int) -> None:
        for tool, doubled_start in () if self._is_to_stay(step) else self._places(step, after, ends_by):
            trial = replace(self.layout, tools=self.layout.tools.copy(), starts=2 * self.layout.starts)
            trial.tools[step], trial.starts[step] = tool, doubled_start
            if not self.tries_left or self._take_if_safer(trial):
                return

    def _is_to_stay(self, step: int) -> bool:
        """Whether the step has its place from a plan that is to change little."""
        source = self.problem.steps[step]
        has_old_time = abs(self.layout.starts[step] - source.home_start) <= self.problem.home_leeway
        return bool(source.move_cost and has_old_time and self.layout.tools[step] == source.home_tool)

    def _places(self, step: int, after: int, ends_by: int) -> list[tuple[int, int]]:
        """Returns (tool, doubled start) for each batch with room, and then for new batches, the latest first."""
        layout, with_room, new = self.layout, [], []
        durations = self.problem.durations[self.problem.steps.operation[step]]
        for tool in np.flatnonzero(durations).tolist():
            latest = ends_by - durations[tool]
            is_in_reach = (layout.tools == tool) & (layout.starts > after) & (layout.starts <= latest)
            new.append((tool, 2 * latest + 1))
            for start in np.unique(layout.starts[is_in_reach])[::-1][:MOST_PLACES]:
                members = np.flatnonzero(is_in_reach & (layout.starts == start))
                if fit_together(self.problem, np.append(members, step), tool):
                    with_room.append((tool, 2 * start))
                new.append((tool, 2 * start - 1))
        return with_room + sorted(new, key=lambda place: -place[1])

    def _take_if_safer(self, trial: Layout) -> bool:
        load_board(self.board, trial)
        if not time_board(self.board) or read_plan(self.board).score > self.score:
            return False
        self.tries_left -= 1
        layout, too_thin, too_late = self._widened()
        if _risk(self.too_thin, self.too_late) - _risk(too_thin, too_late) < LEAST_GAIN:
            return False
        self.layout, self.too_thin, self.too_late, self.has_moved = layout, too_thin, too_late, True
        return True

    def _widened(self) -> tuple[Layout, Array, Array]:
        """Returns the board's layout after the margin LP, with its `too_thin` and `too_late`."""
        feeders, safe_starts = safe_starts_of_feeders(self.board, self.real, self.spread)
        too_late = np.zeros(len(self.problem.steps))
        too_late[feeders] = np.maximum(read_board(self.board).starts[feeders] - safe_starts, 0) / TICKS_PER_MINUTE
        widen_margins(self.board)
        layout, limits = read_board(self.board), self.real.limits
        ends = layout.starts + self.problem.durations[self.problem.steps.operation, layout.tools]
        margins = limits.wait - (layout.starts[limits.target] - ends[limits.origin])
        return layout, np.maximum(COMFORTABLE_MINUTES - margins / TICKS_PER_MINUTE, 0), too_late


def _risk(too_thin: Array, too_late: Array) -> float:
    return float(np.square(too_thin).sum() + np.square(LATENESS_WEIGHT * too_late).sum())
