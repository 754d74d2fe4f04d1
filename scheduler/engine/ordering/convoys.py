"""A plan as convoys. A *convoy* is a set of lots that share batches with each other alone, and a *load* is one of
its batches. Any order of the convoys gives a plan, with the same batches.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scheduler.engine.compiled.bundle import Array, Bundle, Records, records
from scheduler.engine.problem import INDEX, NEVER, NONE, TICKS, Problem
from scheduler.engine.timing.layout import Layout


@dataclass(frozen=True, eq=False)
class Convoys(Bundle):
    """A plan's convoys as tables. A row's `first_…` and `end_…` give the range of its rows in another table."""

    convoys: Records
    loads: Records  # within a convoy, by their start in the plan
    options: Records  # the tools that can take a load
    feeds: Records  # the loads that a load's lots come from
    limits: Records  # the QTLs that end at a load
    finishes: Records  # a convoy's lots
    load_of: Array  # per step


def convoys_of(problem: Problem, layout: Layout) -> Convoys:
    """Split a plan into convoys. They are numbered by their first start, so 0, 1, 2, … is the plan's own order."""
    steps, lots = problem.steps, problem.lots
    _, batch_of = np.unique(layout.starts * len(problem.tools) + layout.tools, return_inverse=True)
    convoy_of_batch = _linked(batch_of, steps.lot)
    load_of = np.argsort(np.argsort(convoy_of_batch, kind="stable"))[batch_of]
    members = [np.flatnonzero(load_of == load) for load in range(len(convoy_of_batch))]

    loads = records(len(members), release=TICKS, start_by=TICKS, recipe=INDEX, **_ranges("option", "feed", "limit"))
    loads.release = [steps.release[own].max() for own in members]
    loads.start_by = [steps.start_by[own].min() for own in members]
    loads.recipe = [steps.recipe[own[0]] for own in members]
    options = [_options(problem, own, layout.tools[own[0]]) for own in members]
    feeds: list[dict[int, int]] = [{} for _ in members]
    for step in np.flatnonzero(steps.next != NONE):
        into, source = feeds[load_of[step + 1]], load_of[step]
        into[source] = max(into.get(source, 0), steps.transfer[step])
    limits: list[dict[int, int]] = [{} for _ in members]
    for origin, target, wait in problem.limits[["origin", "target", "wait"]].tolist():
        into, source = limits[load_of[target]], load_of[origin]
        into[source] = min(into.get(source, NEVER), wait)

    sizes = np.bincount(convoy_of_batch)
    convoys = records(len(sizes), **_ranges("load", "finish"))
    convoys.first_load, convoys.end_load = sizes.cumsum() - sizes, sizes.cumsum()
    finishes: list[list[tuple[int, float, int]]] = [[] for _ in sizes]
    for step in lots.last:
        finishes[convoy_of_batch[batch_of[step]]].append((load_of[step], steps.weight[step], steps.due[step]))
    return Convoys(
        convoys,
        loads,
        _table(loads, "option", options, tool=INDEX, duration=TICKS, interval=TICKS),
        _table(loads, "feed", [list(each.items()) for each in feeds], load=INDEX, transfer=TICKS),
        _table(loads, "limit", [list(each.items()) for each in limits], load=INDEX, wait=TICKS),
        _table(convoys, "finish", finishes, load=INDEX, weight=np.float64, due=TICKS),
        load_of,
    )


def _linked(batch_of: Array, lot_of: Array) -> Array:
    """Return each batch's convoy. Convoys are numbered in the order of their first batch."""
    batches = batch_of.max() + 1
    links = sparse.coo_matrix((np.ones(len(lot_of)), (batch_of, batches + lot_of)), (batches + lot_of.max() + 1,) * 2)
    return np.asarray(connected_components(links, directed=False)[1][:batches])


def _options(problem: Problem, members: Array, own_tool: int) -> list[tuple[int, int, int]]:
    """Return (tool, duration, interval) for each tool that can take the load.

    A tool on which it would be a short run is left out, unless it is a short run on its own tool too.
    """
    steps = problem.steps[members]
    durations, rules, wafers = problem.durations[steps.operation], problem.rules[steps.recipe[0]], steps.wafers.sum()
    fits = (durations > 0).all(axis=0) & (problem.tools.capacity >= len(members)) & (wafers <= rules.most)
    fits &= (wafers >= rules.least) | (wafers < rules.least[own_tool])
    intervals = np.minimum(durations[0], rules.interval)
    return [(int(tool), durations[0, tool], intervals[tool]) for tool in np.flatnonzero(fits)]


def _ranges(*names: str) -> Mapping[str, type]:
    return {f"{end}_{name}": INDEX for name in names for end in ("first", "end")}


def _table(owners: Records, name: str, rows: Sequence[Sequence[tuple[float, ...]]], **columns: type) -> Records:
    """The rows of all owners in one table, with each owner's range set."""
    counts = np.array([len(own) for own in rows])
    owners[f"first_{name}"], owners[f"end_{name}"] = counts.cumsum() - counts, counts.cumsum()
    table = records(int(counts.sum()), **columns)
    table[:] = [row for own in rows for row in own]
    return table
