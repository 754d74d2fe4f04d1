"""Turns an order of convoys into a plan. Each goes behind all that are before it, as early as its QTLs allow."""

from dataclasses import dataclass

import numpy as np

from scheduler.engine.compiled.bundle import Array, Bundle, Records, records
from scheduler.engine.compiled.jit import entry_kernel, kernel, small_kernel
from scheduler.engine.compiled.rng import new_rng
from scheduler.engine.ordering.convoys import Convoys
from scheduler.engine.problem import INDEX, NEVER, TICKS, Problem
from scheduler.engine.timing.board import Board, new_board
from scheduler.engine.timing.layout import Layout
from scheduler.engine.timing.tool_rules import clear_of_stops, first_start

MOST_PASSES = 6  # to settle a convoy's QTLs; beyond that the order counts as impossible
TOOL_STATE = {"opens": TICKS, "empty": TICKS, "recipe": np.int64}  # `opens` for a batch that needs no setup


@dataclass(frozen=True, eq=False)
class Lineup(Bundle):
    """One thread's state. A *place* is an index in `order`."""

    problem: Problem
    board: Board  # only for its maintenance
    parts: Convoys
    lost: Array  # [one, other]: tool time if the other comes next, in standard deviations from its mean
    followers: Array  # [convoy, rank]: the others, by how little tool time is lost when they come next
    order: Array
    place_of: Array  # per convoy
    places: Records  # the cost of all earlier places, and whether a release, deadline or stop binds its convoy
    tools_at: Records  # [place, tool]: the tool's state before that place's convoy
    ends: Array  # when each lot ends, by its row in `parts.finishes`
    tools: Records  # each tool's state before the convoy in hand
    placed: Records  # per load, when it was last placed
    displaced: Records  # per load: the state of its tool before it
    state: Records
    rng: Records
    spare_order: Array
    best_order: Array


def new_lineups(problem: Problem, parts: Convoys, maintenance: Array | None, workers: int) -> list[Lineup]:
    count = len(parts.convoys)
    lost, followers = np.zeros((count, count)), np.zeros((count, count), INDEX)
    lineups = [_new_lineup(problem, parts, maintenance, lost, followers) for _ in range(workers)]
    _time_pairs(lineups[0], lost)
    lost -= lost.mean(axis=0)  # or short convoys would be the best followers of all
    lost /= lost.std() or 1.0
    np.fill_diagonal(lost, np.inf)
    followers[:] = np.argsort(lost, axis=1, kind="stable")
    return lineups


def _new_lineup(problem: Problem, parts: Convoys, maintenance: Array | None, lost: Array, followers: Array) -> Lineup:
    count, tools, board = len(parts.convoys), problem.tools, new_board(problem)
    if maintenance is not None:
        board.maintenance[:] = maintenance
    tools_at = records((count + 1, len(tools)), **TOOL_STATE)
    tools_at.opens[0], tools_at.empty[0], tools_at.recipe[0] = tools.available, tools.empty, tools.recipe
    costs = dict.fromkeys(["tardiness_cost", "miss_cost", "overrun_cost", "best_cost"], np.float64)
    state = records((), **costs, is_held=np.bool_, has_stops=np.bool_)
    state.has_stops = bool(len(problem.downtime) or len(problem.no_starts) or len(problem.maintenance))
    return Lineup(
        problem,
        board,
        parts,
        lost,
        followers,
        order=np.arange(count, dtype=INDEX),
        place_of=np.arange(count, dtype=INDEX),
        places=records(count + 1, cost=np.float64, is_held=np.bool_),
        tools_at=tools_at,
        ends=np.zeros(len(parts.finishes), TICKS),
        tools=records(len(tools), **TOOL_STATE),
        placed=records(len(parts.loads), earliest=TICKS, start=TICKS, end=TICKS, tool=np.int64),
        displaced=records(len(parts.loads), **TOOL_STATE),
        state=state,
        rng=new_rng(),
        spare_order=np.zeros(count, INDEX),
        best_order=np.zeros(count, INDEX),
    )


@entry_kernel
def _time_pairs(lineup: Lineup, lost: Array) -> None:
    """Fill `lost[one, other]` with the tool time that passes if `other` follows `one`, long after all arrivals."""
    convoys, tools = lineup.parts.convoys, lineup.tools
    for one in range(len(convoys)):
        for other in range(len(convoys)):
            restore_tools(lineup, 0, NEVER // 2)
            place_convoy(lineup, convoys[one])
            place_convoy(lineup, convoys[other])
            for tool in range(len(tools)):
                lost[one, other] += tools[tool].empty - NEVER // 2


def read_lineup(lineup: Lineup) -> Layout:
    """Return the lineup's plan as a layout. The whole order must have been placed."""
    placed = lineup.placed[lineup.parts.load_of]
    return Layout(placed.tool.copy(), placed.start.copy(), lineup.board.maintenance.copy())


@kernel
def place_from(lineup: Lineup, first: int) -> float:
    """Place the convoys anew from place `first` on, noting the state at each place. Return the whole order's cost."""
    parts, tools, places = lineup.parts, lineup.tools, lineup.places
    restore_tools(lineup, first, 0)
    for place in range(first, len(lineup.order)):
        convoy = parts.convoys[lineup.order[place]]
        places[place + 1].cost = places[place].cost + place_convoy(lineup, convoy)
        lineup.place_of[lineup.order[place]] = place
        places[place].is_held = lineup.state.is_held
        for finish in range(convoy.first_finish, convoy.end_finish):
            lineup.ends[finish] = lineup.placed[parts.finishes[finish].load].end
        for tool in range(len(tools)):
            lineup.tools_at[place + 1, tool] = tools[tool]
    return places[len(lineup.order)].cost


@small_kernel
def restore_tools(lineup: Lineup, place: int, shift: int) -> None:
    for tool in range(len(lineup.tools)):
        now, then = lineup.tools[tool], lineup.tools_at[place, tool]
        now.opens, now.empty, now.recipe = then.opens + shift, then.empty + shift, then.recipe


@small_kernel
def cost_of_ending(finish: Records, end: int, tardiness_cost: float) -> float:
    return finish.weight * (end + tardiness_cost * max(end - finish.due, 0))


@small_kernel
def place_convoy(lineup: Lineup, convoy: Records) -> float:
    """Place a convoy on `lineup.tools`, and return its cost, which is infinite if its QTLs do not settle."""
    parts, placed, state = lineup.parts, lineup.placed, lineup.state
    state.is_held = False
    for load in range(convoy.first_load, convoy.end_load):
        placed[load].earliest = 0
    cost = np.inf
    for _ in range(MOST_PASSES):
        surcharge = 0.0
        for load in range(convoy.first_load, convoy.end_load):
            surcharge += _place_load(lineup, load)
        if not _pull_for_qtls(lineup, convoy):
            cost = surcharge
            break
        for load in range(convoy.end_load - 1, convoy.first_load - 1, -1):
            lineup.tools[placed[load].tool] = lineup.displaced[load]
    for finish in range(convoy.first_finish, convoy.end_finish):
        cost += cost_of_ending(parts.finishes[finish], placed[parts.finishes[finish].load].end, state.tardiness_cost)
    return cost


@small_kernel
def _place_load(lineup: Lineup, load: int) -> float:
    """Place a load on the tool where it ends first, counting a setup twice. Return the cost of a missed `start_by`."""
    parts, state, this, source = lineup.parts, lineup.state, lineup.placed[load], lineup.parts.loads[load]
    ready = max(this.earliest, source.release)
    for feed in range(source.first_feed, source.end_feed):
        ready = max(ready, lineup.placed[parts.feeds[feed].load].end + parts.feeds[feed].transfer)
    least, chosen, chosen_start = 4 * NEVER, 0, 0
    for index in range(source.first_option, source.end_option):
        option = parts.options[index]
        tool = lineup.tools[option.tool]
        setup = lineup.problem.setups[tool.recipe, source.recipe]
        start = max(ready, first_start(tool.opens, tool.empty, setup, option.duration))
        if state.has_stops:
            cleared = clear_of_stops(lineup.board, option.tool, start, setup, option.duration)
            start, state.is_held = cleared, state.is_held or cleared != start
        if start + option.duration + setup < least:
            least, chosen, chosen_start = start + option.duration + setup, index, start
    option = parts.options[chosen]
    this.tool, this.start, this.end = option.tool, chosen_start, chosen_start + option.duration
    tool = lineup.tools[option.tool]
    lineup.displaced[load] = tool
    tool.opens, tool.empty, tool.recipe = chosen_start + option.interval, this.end, source.recipe
    if chosen_start == source.release or source.start_by < NEVER:
        state.is_held = True
    overrun = chosen_start - source.start_by
    return state.miss_cost + state.overrun_cost * overrun if overrun > 0 else 0.0


@small_kernel
def _pull_for_qtls(lineup: Lineup, convoy: Records) -> bool:
    """Raise the earliest start of each load whose lots would wait too long. False if there is none."""
    parts, placed, has_pulled = lineup.parts, lineup.placed, False
    for load in range(convoy.end_load - 1, convoy.first_load, -1):
        start = max(placed[load].start, placed[load].earliest)
        for index in range(parts.loads[load].first_limit, parts.loads[load].end_limit):
            origin = placed[parts.limits[index].load]
            needed = start - parts.limits[index].wait - (origin.end - origin.start)
            if needed > origin.start:
                origin.earliest, has_pulled = max(origin.earliest, needed), True
    return has_pulled
