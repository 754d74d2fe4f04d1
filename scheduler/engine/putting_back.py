"""Takes back the changes of a search that gain nothing, so that the floor is not told to move batches in vain."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.problem import NONE, Problem, fit_together
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, load_board, read_board, read_plan
from scheduler.engine.timing.lp import LpGaveUpError
from scheduler.engine.timing.margins import widen_margins

MOST_TRIES = 150


def without_idle_changes(problem: Problem, found: Layout, old: Layout) -> Layout:
    """Returns `found`, with each group of batches as it was in the `old` plan if that makes the plan no worse."""
    undoing = _Undoing(problem, found, old)
    if undoing.put_all_back():
        return undoing.best.layout
    stuck = undoing.put_groups_back()
    undoing.put_swaps_back(stuck)
    undoing.put_cleans_back(stuck)
    return undoing.best.layout


class _Undoing:
    """In `wanted` and `home`, only the order of the starts counts.

    Starts are doubled there, and found ones are odd, so a batch that is put back goes in front of one with its time.
    """

    def __init__(self, problem: Problem, found: Layout, old: Layout) -> None:
        steps = problem.steps.copy()
        steps.move_cost = 0  # only what the planner sees counts here
        self.problem, self.old, self.board = problem, old, new_board(replace(problem, steps=steps))
        load_board(self.board, found)
        time_board(self.board)
        self.best, self.shown = read_plan(self.board), _as_it_will_be_timed(problem, found)
        self.wanted = replace(self.shown, starts=2 * self.shown.starts + 1)
        self.has_old_place = old.tools != NONE
        self.home = Layout(
            np.where(self.has_old_place, old.tools, self.wanted.tools),
            np.where(self.has_old_place, 2 * old.starts, self.wanted.starts),
        )

    def put_all_back(self) -> bool:
        """Like lots may have traded places at every step, and then no group of batches can go back alone."""
        return self._put_back(np.arange(len(self.problem.steps)))

    def put_groups_back(self) -> list[Array]:
        """Tries each group of changed batches, and returns those that could not go back."""
        groups = _changed_groups(self.shown, Layout(self.home.tools, self.home.starts // 2))
        return [group for group in groups[:MOST_TRIES] if not self._put_back(group)]

    def put_swaps_back(self, stuck: list[Array]) -> None:
        """Two batches that have swapped tools can only go back together."""
        has_old_time, old_tools = self._has_old_time(), self.home.tools
        on_other_tools = [group for group in stuck if has_old_time[group].all()]
        swaps = (
            np.concatenate([one, other])
            for one, other in combinations(on_other_tools, 2)
            if self.wanted.tools[one[0]] == old_tools[other[0]] and self.wanted.tools[other[0]] == old_tools[one[0]]
        )
        for swap in islice(swaps, MOST_TRIES):
            self._put_back(swap)

    def put_cleans_back(self, stuck: list[Array]) -> None:
        """Groups of cleans can block each other, and one clean that has to move holds its whole group."""
        is_home = self._is_home()
        is_astray = self.has_old_place & ~is_home & _next_step_allows(self.problem, self.old, self.shown, is_home)
        parts = [part for group in stuck if len(part := group[is_astray[group]])]
        if not parts or self._put_back(np.concatenate(parts)):
            return
        singles = [np.array([step]) for part in parts for step in part][:MOST_TRIES]
        for part in (*parts, *singles):
            if not self._is_home()[part].all():
                self._put_back(part)

    def _has_old_time(self) -> Array:
        return self.wanted.starts // 2 == self.home.starts // 2

    def _is_home(self) -> Array:
        return (self.wanted.tools == self.home.tools) & self._has_old_time()

    def _put_back(self, chosen: Array) -> bool:
        trial = replace(self.wanted, tools=self.wanted.tools.copy(), starts=self.wanted.starts.copy())
        trial.tools[chosen], trial.starts[chosen] = self.home.tools[chosen], self.home.starts[chosen]
        _rejoin(self.problem, trial, chosen)
        load_board(self.board, trial)
        if time_board(self.board) and (plan := read_plan(self.board)).score <= self.best.score:
            self.wanted, self.best = trial, plan
            return True
        return False


def _rejoin(problem: Problem, layout: Layout, chosen: Array) -> None:
    """Merges each batch of the `chosen` steps with the one that has its time, if they fit together."""
    tools, starts = layout.tools, layout.starts
    for tool, start in set(zip(tools[chosen].tolist(), starts[chosen].tolist(), strict=True)):
        members = np.flatnonzero((tools == tool) & (starts // 2 == start // 2))
        if fit_together(problem, members, tool):
            starts[members] = starts[members].max()


def _next_step_allows(problem: Problem, old: Layout, found: Layout, is_as_it_was: Array) -> Array:
    """For each step, whether the search has left its lot's next step alone, within a QTL of the step's old place."""
    steps = problem.steps
    is_in_time = (steps.qtl_to == NONE) | (found.starts[steps.qtl_to] <= old.starts + steps.shortest + steps.qtl)
    allows = np.roll(is_as_it_was, -1) & is_in_time
    allows[problem.lots.last] = False
    return allows


def _as_it_will_be_timed(problem: Problem, layout: Layout) -> Layout:
    """A search has each clean at its earliest start, which says little about its place among the old plan's."""
    load_board(board := new_board(problem), layout)
    time_board(board)
    with suppress(LpGaveUpError):
        widen_margins(board)
    return read_board(board)


def _changed_groups(found: Layout, start: Layout) -> list[Array]:
    """Returns the groups of steps that differ between the layouts, the earliest first.

    Steps that share a batch in either layout are in one group. So a group has whole batches, whichever is taken.
    """
    in_found, in_start, count = _batch_numbers(found), _batch_numbers(start), len(found.tools)
    links = sparse.coo_matrix((np.ones(count), (in_found, count + in_start)), (2 * count, 2 * count))
    group_of = connected_components(links, directed=False)[1][in_found]
    changed = np.flatnonzero((found.tools != start.tools) | (found.starts != start.starts))
    groups = dict.fromkeys(group_of[changed[np.argsort(start.starts[changed])]].tolist())
    return [np.flatnonzero(group_of == group) for group in groups]


def _batch_numbers(layout: Layout) -> Array:
    return np.unique(layout.starts * (layout.tools.max() + 1) + layout.tools, return_inverse=True)[1]
