"""Moves a step with a thin QTL margin to a later batch, where that costs nothing.

To the search, all places for a clean are alike if they let the furnace start on time. The margin LP keeps each step in
its batch, so a lot that shares an early clean would wait until its QTL is nearly over.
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
from scheduler.model.case import Case

MOST_STEPS_TIMED = 2500  # over all LPs, so a large case gets few tries or none
MOST_PLACES = 3  # on each tool
LEAST_GAIN = 5**2  # in squared minutes, so that the thinnest margins count most


def with_later_cleans(case: Case, problem: Problem, layout: Layout) -> Layout:
    """Returns the layout with such steps moved. `case` has the limits without safety margins."""
    tries = MOST_STEPS_TIMED // len(problem.steps) - 1
    if tries > 0:
        with suppress(LpGaveUpError):
            mover = _Mover(problem, layout, build_problem(case).limits.wait, tries)
            for limit in np.argsort(-mover.shortfalls, kind="stable"):
                mover.widen(limit)
            return mover.layout if mover.has_moved else layout
    return layout


class _Mover:
    """A trial layout has doubled starts, so that an odd one puts a new batch between two others."""

    def __init__(self, problem: Problem, layout: Layout, waits: Array, tries: int) -> None:
        self.problem, self.waits, self.tries_left = problem, waits, tries
        self.board, self.has_moved = new_board(problem), False
        load_board(self.board, layout)
        time_board(self.board)
        self.score = read_plan(self.board).score
        self.layout, self.shortfalls = self._widened()

    def widen(self, limit: int) -> None:
        step = self.problem.limits.origin[limit]
        if not self.shortfalls[limit] or self._is_to_stay(step):
            return
        for tool, doubled_start in self._later_places(step):
            trial = replace(self.layout, tools=self.layout.tools.copy(), starts=2 * self.layout.starts)
            trial.tools[step], trial.starts[step] = tool, doubled_start
            if not self.tries_left or self._take_if_safer(trial):
                return

    def _is_to_stay(self, step: int) -> bool:
        """Whether the step has its place from a plan that is to change little."""
        source = self.problem.steps[step]
        has_old_time = abs(self.layout.starts[step] - source.home_start) <= self.problem.home_leeway
        return bool(source.move_cost and has_old_time and self.layout.tools[step] == source.home_tool)

    def _later_places(self, step: int) -> list[tuple[int, int]]:
        """Returns (tool, doubled start) for each batch with room, and then for new batches, the latest first."""
        steps, layout = self.problem.steps, self.layout
        durations, with_room, new = self.problem.durations[steps.operation[step]], [], []
        for tool in np.flatnonzero(durations).tolist():
            latest = layout.starts[steps.next[step]] - steps.transfer[step] - durations[tool]
            is_later = (layout.tools == tool) & (layout.starts > layout.starts[step]) & (layout.starts <= latest)
            new.append((tool, 2 * latest + 1))
            for start in np.unique(layout.starts[is_later])[::-1][:MOST_PLACES]:
                members = np.flatnonzero(is_later & (layout.starts == start))
                if fit_together(self.problem, np.append(members, step), tool):
                    with_room.append((tool, 2 * start))
                new.append((tool, 2 * start - 1))
        return with_room + sorted(new, key=lambda place: -place[1])

    def _take_if_safer(self, trial: Layout) -> bool:
        load_board(self.board, trial)
        if not time_board(self.board) or read_plan(self.board).score > self.score:
            return False
        self.tries_left -= 1
        layout, shortfalls = self._widened()
        if np.square(self.shortfalls).sum() - np.square(shortfalls).sum() < LEAST_GAIN:
            return False
        self.layout, self.shortfalls, self.has_moved = layout, shortfalls, True
        return True

    def _widened(self) -> tuple[Layout, Array]:
        """Returns the board's layout after the margin LP, and the minutes by which each margin is too thin."""
        widen_margins(self.board)
        layout, limits = read_board(self.board), self.problem.limits
        ends = layout.starts + self.problem.durations[self.problem.steps.operation, layout.tools]
        margins = self.waits - (layout.starts[limits.target] - ends[limits.origin])
        return layout, np.maximum(COMFORTABLE_MINUTES - margins / TICKS_PER_MINUTE, 0)
