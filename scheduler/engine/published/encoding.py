"""The two-part individual, and how it becomes batches on a board.

Part I is a tool per step. Part II, each tool's order of batch types, is stored per step too: as the rank in [0, 1)
of the step's type on its tool. The batches of one type on one tool are a *run*.
"""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np

from scheduler.engine.compiled.bundle import Array, Bundle, Records, records
from scheduler.engine.compiled.heap import new_heap, pop, push
from scheduler.engine.compiled.jit import kernel
from scheduler.engine.compiled.rng import new_rng, uniform
from scheduler.engine.problem import INDEX, NONE, TICKS, Problem
from scheduler.engine.timing.board import Board, append_batch, assign, clear, has_room, new_board, open_batch
from scheduler.engine.timing.kernel import time_board

DIRECT, MENDED = 0, 1
Timer = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_int64)


@dataclass(frozen=True, eq=False)
class Decoder(Bundle):
    """One worker's space for decoding individuals."""

    problem: Problem
    direct: Board  # the individual as encoded
    mended: Board  # the individual after regrouping
    rng: Records
    by_priority: Array
    run_of: Array  # [tool, kind], NONE between uses
    runs: Records
    order: Array  # runs, tool by tool
    earlier_order: Array
    tools: Records
    first_ends: Array  # regrouping: when each lot's first step ends
    turns: Array  # regrouping: what orders the steps on tools that serve several kinds
    heap: Array
    regrouping: int
    uses_timer: int
    timer: Any  # a `Timer` that times the DIRECT or MENDED board in place of the kernel


def new_decoder(problem: Problem, regrouping: bool = True, timer: Any = None) -> Decoder:
    step_count, tool_count, owners = len(problem.steps), len(problem.tools), problem.lots[problem.steps.lot]
    return Decoder(
        problem,
        new_board(problem),
        new_board(problem),
        new_rng(),
        by_priority=np.lexsort((owners.arrival, -owners.priority)),
        run_of=np.full((tool_count, problem.kind_count), NONE, INDEX),
        runs=records(step_count, tool=INDEX, kind=INDEX, first=INDEX, last=INDEX, rank=np.float64),
        order=np.zeros(step_count, INDEX),
        earlier_order=np.zeros(step_count, INDEX),
        tools=records(tool_count, first_run=INDEX, run_count=INDEX, serves=INDEX, seen_from=INDEX, time=TICKS),
        first_ends=np.zeros(step_count, TICKS),
        turns=np.zeros(step_count, TICKS),
        heap=new_heap(step_count),
        regrouping=int(regrouping),
        uses_timer=int(timer is not None),
        timer=timer or Timer(),
    )


@kernel
def time_candidate(decoder: Decoder, which: int) -> bool:
    if decoder.uses_timer:
        return decoder.timer(which)
    return time_board(decoder.direct if which == DIRECT else decoder.mended)


@kernel
def decode(decoder: Decoder, tools: Array, parent_tools: Array, parent_ranks: Array) -> None:
    """Put Part I on the direct board. Types keep the parent's order; those new to a tool go in at random."""
    run_count = _form_batches(decoder, tools)
    for step in range(len(tools)):
        if parent_tools[step] != NONE:
            run = decoder.run_of[parent_tools[step], decoder.problem.steps[step].kind]
            if run != NONE:
                decoder.runs[run].rank = parent_ranks[step]
    filled = 0
    for tool in decoder.tools:
        tool.first_run, filled, tool.run_count = filled, filled + tool.run_count, 0
    for run in range(run_count):
        decoder.run_of[decoder.runs[run].tool, decoder.runs[run].kind] = NONE
        _insert_by_rank(decoder, run)
    for index in range(len(decoder.tools)):
        link_runs(decoder, index)


@kernel
def _form_batches(decoder: Decoder, tools: Array) -> int:
    """Fill each run's batches by falling priority, which also orders them by falling priority sum."""
    board, run_count = decoder.direct, 0
    clear(board)
    for state in decoder.tools:
        state.run_count = 0
    for step in decoder.by_priority:
        tool, kind = tools[step], decoder.problem.steps[step].kind
        if decoder.run_of[tool, kind] == NONE:
            run = decoder.runs[run_count]
            run.tool, run.kind, run.rank = tool, kind, uniform(decoder.rng)
            run.first = run.last = append_batch(board, step, tool)
            decoder.run_of[tool, kind] = run_count
            decoder.tools[tool].run_count += 1
            run_count += 1
            continue
        run = decoder.runs[decoder.run_of[tool, kind]]
        if has_room(board, run.last, step):
            assign(board, step, run.last)
        else:
            run.last = open_batch(board, step, run.last)
    return run_count


@kernel
def _insert_by_rank(decoder: Decoder, run: int) -> None:
    tool = decoder.tools[decoder.runs[run].tool]
    place = tool.first_run + tool.run_count
    while place > tool.first_run and decoder.runs[decoder.order[place - 1]].rank > decoder.runs[run].rank:
        decoder.order[place] = decoder.order[place - 1]
        place -= 1
    decoder.order[place] = run
    tool.run_count += 1


@kernel
def link_runs(decoder: Decoder, tool: int) -> None:
    """Chain a tool's runs on the direct board, back to back, as `order` lists them."""
    batches, state, before = decoder.direct.batches, decoder.tools[tool], tool
    for place in range(state.first_run, state.first_run + state.run_count):
        run = decoder.runs[decoder.order[place]]
        batches[before].after, batches[run.first].before = run.first, before
        before = run.last
    batches[before].after, batches[tool].before = tool, before


@kernel
def adopt_mended(decoder: Decoder) -> None:
    """Make the regrouped batches the individual's own, each a run."""
    direct, mended, count = decoder.direct, decoder.mended, 0
    clear(direct)
    for tool in range(len(decoder.tools)):
        state, batch = decoder.tools[tool], mended.batches[tool].after
        state.first_run = count
        while batch != tool:
            step, run = mended.batches[batch].first, decoder.runs[count]
            while step != NONE:  # `assign` puts a step in front, so the heap turns them round first
                push(decoder.heap, len(decoder.order) - decoder.heap[0], step)
                step = mended.assignments[step].next_member
            run.first = run.last = append_batch(direct, pop(decoder.heap), tool)
            while decoder.heap[0]:
                assign(direct, pop(decoder.heap), run.first)
            decoder.order[count] = count
            batch, count = mended.batches[batch].after, count + 1
        state.run_count = count - state.first_run


@kernel
def store_ranks(decoder: Decoder, ranks: Array) -> None:
    """Write the direct board's order of types as an individual's Part II."""
    board = decoder.direct
    for tool in decoder.tools:
        for place in range(tool.run_count):
            run = decoder.runs[decoder.order[tool.first_run + place]]
            batch = run.first
            while batch != board.batches[run.last].after:
                step = board.batches[batch].first
                while step != NONE:
                    ranks[step] = (place + 0.5) / tool.run_count
                    step = board.assignments[step].next_member
                batch = board.batches[batch].after
