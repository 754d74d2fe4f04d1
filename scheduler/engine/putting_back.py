"""Takes back the changes of a search that gain nothing, so that the floor is not told to move batches in vain."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.problem import Problem
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import Layout, load_board, read_plan

MOST_TRIES = 150


def without_idle_changes(problem: Problem, found: Layout, start: Layout) -> Layout:
    """Returns `found`, with each group of batches as it was in `start` if that makes the plan no worse."""
    steps = problem.steps.copy()
    steps.move_cost = 0  # only what the planner sees counts here
    board = new_board(replace(problem, steps=steps))
    load_board(board, found)
    time_board(board)
    best = read_plan(board)
    for group in _changed_groups(found, start)[:MOST_TRIES]:
        # Only the order of these starts counts. A batch that is put back goes in front of one that has taken its time.
        tools, starts = best.layout.tools.copy(), 2 * best.layout.starts + 1
        tools[group], starts[group] = start.tools[group], 2 * start.starts[group]
        load_board(board, replace(best.layout, tools=tools, starts=starts))
        if time_board(board) and (trial := read_plan(board)).score <= best.score:
            best = trial
    return best.layout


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
