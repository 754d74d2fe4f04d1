"""Takes back the changes of a search that gain nothing, so that the floor is not told to move batches in vain."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.problem import NONE, Problem
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, load_board, read_board, read_plan
from scheduler.engine.timing.lp import LpGaveUpError
from scheduler.engine.timing.margins import widen_margins

MOST_TRIES = 150


def without_idle_changes(problem: Problem, found: Layout, old: Layout) -> Layout:
    """Returns `found`, with each group of batches as it was in the `old` plan if that makes the plan no worse."""
    steps = problem.steps.copy()
    steps.move_cost = 0  # only what the planner sees counts here
    board = new_board(replace(problem, steps=steps))
    load_board(board, found)
    time_board(board)
    best = read_plan(board)
    # From here, only the order of the starts counts. A batch that is put back goes in front of one that has its time.
    shown = _as_it_will_be_timed(problem, found)
    wanted, has_old_place = replace(shown, starts=2 * shown.starts + 1), old.tools != NONE
    old_tools = np.where(has_old_place, old.tools, wanted.tools)
    old_starts = np.where(has_old_place, 2 * old.starts, wanted.starts)

    def put_back(chosen: Array) -> bool:
        nonlocal wanted, best
        trial = replace(wanted, tools=wanted.tools.copy(), starts=wanted.starts.copy())
        trial.tools[chosen], trial.starts[chosen] = old_tools[chosen], old_starts[chosen]
        _rejoin(problem, trial, chosen)
        load_board(board, trial)
        if time_board(board) and (plan := read_plan(board)).score <= best.score:
            wanted, best = trial, plan
            return True
        return False

    groups = _changed_groups(shown, Layout(old_tools, old_starts // 2))[:MOST_TRIES]
    stuck = [group for group in groups if not put_back(group)]

    # Two batches that have swapped tools can only go back together.
    on_other_tools = [group for group in stuck if (wanted.starts[group] // 2 == old_starts[group] // 2).all()]
    swaps = (
        np.concatenate([one, other])
        for one, other in combinations(on_other_tools, 2)
        if wanted.tools[one[0]] == old_tools[other[0]] and wanted.tools[other[0]] == old_tools[one[0]]
    )
    for swap in islice(swaps, MOST_TRIES):
        put_back(swap)

    # Groups of cleans can block each other, and one clean that has to move holds its whole group.
    def is_as_it_was() -> Array:
        return (wanted.tools == old_tools) & (wanted.starts // 2 == old_starts // 2)

    is_astray = has_old_place & ~is_as_it_was() & _next_step_allows(problem, old, shown, is_as_it_was())
    parts = [part for group in stuck if len(part := group[is_astray[group]])]
    if parts and not put_back(np.concatenate(parts)):
        singles = [np.array([step]) for part in parts for step in part][:MOST_TRIES]
        for part in (*parts, *singles):
            if not is_as_it_was()[part].all():
                put_back(part)
    return best.layout


def _rejoin(problem: Problem, layout: Layout, chosen: Array) -> None:
    """Merges each batch of the `chosen` steps with the one that has its time, if they fit together."""
    steps, tools, starts = problem.steps, layout.tools, layout.starts
    for tool, start in set(zip(tools[chosen].tolist(), starts[chosen].tolist(), strict=True)):
        members = np.flatnonzero((tools == tool) & (starts // 2 == start // 2))
        has_room = len(members) <= problem.tools.capacity[tool]
        has_room &= steps.wafers[members].sum() <= problem.rules.most[steps.recipe[members[0]], tool]
        if has_room and (steps.kind[members] == steps.kind[members[0]]).all():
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
