"""One annealing chain's state: a timed board, and a trail from which a rejected move is undone."""

from dataclasses import dataclass

import numpy as np

from scheduler.engine.annealing.operators import longest_first
from scheduler.engine.compiled.bundle import Array, Bundle, Records, records
from scheduler.engine.compiled.heap import new_heap
from scheduler.engine.compiled.jit import kernel, small_kernel
from scheduler.engine.compiled.rng import new_rng
from scheduler.engine.problem import INDEX, NEVER, NONE, TICKS, Problem, cost_of_moving, price_of
from scheduler.engine.timing.board import Board, new_board, return_number

HINT_SLOTS = 256
MOST_PICKED = 64
MOST_REBATCHED, MOST_SLOTS = 128, 12


@dataclass(frozen=True, eq=False)
class Rebatching(Bundle):
    """Work space for `rebatching.py`."""

    steps: Records  # in the order in which they fill the slots
    slots: Records  # places on tools, in time order
    best: Records  # [slots used, steps placed]: the least cost, and the size and start of the last slot's batch


def new_rebatching() -> Rebatching:
    return Rebatching(
        records(MOST_REBATCHED, key=TICKS, ready=TICKS, weight=np.float64, step=INDEX, old_batch=INDEX),
        records(MOST_SLOTS + 1, start=TICKS, batch=INDEX, before=INDEX, size=INDEX),
        records((MOST_SLOTS + 2, MOST_REBATCHED + 1), cost=np.float64, start=TICKS, size=np.int64),
    )


@dataclass(frozen=True, eq=False)
class Chain(Bundle):
    problem: Problem
    board: Board
    batches: Records  # the same array as `board.batches`, which saves kernels a memory read
    assignments: Records
    state: Records
    rng: Records
    saved_batches: Records
    saved_numbers: Array
    saved_assignments: Records
    unsettled: Array  # heap of batches whose start may fall
    rising: Array  # heap of batches that may delay others
    hints: Array  # [tool, time slot]: a batch that was near there
    peers: Array  # steps by kind and release
    peer_places: Records  # per step: where it and its kind are in `peers`
    picked: Array  # steps that the move in hand has moved
    place: Records  # the best place found so far for the step in hand
    best: Records  # per step, in the best plan that the chain has passed
    operators: Records  # see `operators.py`
    longest_first: Array
    marked: Array  # `longest_first`, with each step replaced by a step to mutate of about the same length
    saved_maintenance: Array
    best_maintenance: Array
    rebatching: Rebatching
    served_in: Array  # per tool: the `move_number` in which its services were last placed


def new_chain(problem: Problem, operators: Records, horizon: int) -> Chain:
    # A move frees its emptied batches only when it is kept, and may open one for each step of each lot that it picks.
    longest_route = int((problem.lots.last - problem.lots.first).max()) + 1
    board, steps = new_board(problem, extra_batches=MOST_PICKED * longest_route + 2), problem.steps
    state = records(
        (),
        cost=np.float64,
        change=np.float64,  # what the move in hand has added so far
        best_tardiness=np.float64,
        best_cost=np.float64,
        tardiness_cost=np.float64,  # per weighted tick, where one of cycle time costs 1
        overrun_cost=np.float64,  # per tick past a `start_by`
        miss_cost=np.float64,  # per step past its `start_by`
        price_scale=np.float64,  # multiplies the prices of short runs and tool time
        moved_jobs=np.bool_,
        work=np.int64,
        move_number=np.int64,
        hint_shift=np.int64,
        saved_batches=INDEX,
        saved_assignments=INDEX,
        used=INDEX,
        spare=INDEX,
        picked=INDEX,
        known_feasible=np.bool_,
    )
    peers = np.lexsort((steps.release, steps.kind)).astype(INDEX)
    peer_places = records(len(steps), own=INDEX, first=INDEX, end=INDEX)
    peer_places.own = np.argsort(peers)
    peer_places.first = np.searchsorted(steps.kind[peers], steps.kind, side="left")
    peer_places.end = np.searchsorted(steps.kind[peers], steps.kind, side="right")
    size = len(board.batches)
    state.price_scale = 1.0
    state.hint_shift = (horizon // HINT_SLOTS).bit_length()
    return Chain(
        problem,
        board,
        board.batches,
        board.assignments,
        state,
        new_rng(),
        saved_batches=board.batches.copy(),
        saved_numbers=np.zeros(size, INDEX),
        saved_assignments=records(len(steps), step=INDEX, batch=INDEX, next_member=INDEX),
        unsettled=new_heap(size),
        rising=new_heap(size),
        hints=np.zeros((len(problem.tools), HINT_SLOTS), INDEX),
        peers=peers,
        peer_places=peer_places,
        picked=np.zeros(MOST_PICKED, INDEX),
        place=records((), damage=np.float64, start=TICKS, batch=INDEX, joins=np.bool_),
        best=records(len(steps), start=TICKS, tool=np.int64, wants_service=np.bool_),
        operators=operators.copy(),
        longest_first=longest_first(problem),
        marked=longest_first(problem),
        saved_maintenance=board.maintenance.copy(),
        best_maintenance=board.maintenance.copy(),
        rebatching=new_rebatching(),
        served_in=np.zeros(len(problem.tools), np.int64),
    )


@small_kernel
def save_batch(chain: Chain, batch: int) -> None:
    """Save a batch for `undo_move`, once per move. Call this before changing the batch."""
    if not chain.batches[batch].saved:
        count = chain.state.saved_batches
        chain.saved_batches[count], chain.saved_numbers[count] = chain.batches[batch], batch
        chain.state.saved_batches = count + 1
        chain.batches[batch].saved = True


@small_kernel
def save_assignment(chain: Chain, step: int) -> None:
    assigned = chain.assignments[step]
    if not assigned.saved:
        entry = chain.saved_assignments[chain.state.saved_assignments]
        entry.step, entry.batch, entry.next_member = step, assigned.batch, assigned.next_member
        chain.state.saved_assignments += 1
        assigned.saved = True


@kernel
def begin_move(chain: Chain) -> None:
    state = chain.state
    state.change, state.moved_jobs = 0.0, False
    state.saved_batches = state.saved_assignments = state.picked = 0
    state.used, state.spare = chain.board.counts.used, chain.board.counts.spare
    chain.unsettled[0] = chain.rising[0] = 0


@kernel
def keep_move(chain: Chain) -> None:
    chain.state.cost += chain.state.change
    for index in range(chain.state.saved_assignments):
        chain.assignments[chain.saved_assignments[index].step].saved = False
    for index in range(chain.state.saved_batches):
        batch = chain.saved_numbers[index]
        chain.batches[batch].saved = chain.batches[batch].rearranged = False
        if chain.batches[batch].tool == NONE:  # freed only now, so that an undo finds the spare numbers untouched
            return_number(chain.board, batch)


@kernel
def undo_move(chain: Chain) -> None:
    if chain.state.moved_jobs:
        for job in range(len(chain.saved_maintenance)):
            chain.board.maintenance[job] = chain.saved_maintenance[job]
    for index in range(chain.state.saved_batches):
        chain.batches[chain.saved_numbers[index]] = chain.saved_batches[index]
    for index in range(chain.state.saved_assignments):
        entry = chain.saved_assignments[index]
        assigned = chain.assignments[entry.step]
        assigned.batch, assigned.next_member, assigned.saved = entry.batch, entry.next_member, False
    chain.board.counts.used, chain.board.counts.spare = chain.state.used, chain.state.spare


@kernel
def sum_up_members(chain: Chain, batch: int) -> None:
    this = chain.batches[batch]
    this.weight, this.price, this.deadline = 0.0, 0.0, NEVER
    if chain.problem.prices.apply:
        this.price = chain.state.price_scale * price_of(
            chain.problem, this.recipe, this.tool, this.wafers, this.duration
        )
    step = this.first
    while step != NONE:
        source = chain.problem.steps[step]
        this.weight += source.weight
        this.deadline = min(
            this.deadline, source.start_by, source.due - this.duration, -1 if source.move_cost else NEVER
        )
        step = chain.assignments[step].next_member


@small_kernel
def set_start(chain: Chain, batch: int, start: int, cause: int) -> None:
    this = chain.batches[batch]
    cost = this.weight * (start + this.duration) + this.price
    if start > this.deadline:
        cost += _surcharges(chain, batch, start)
    chain.state.change += cost - this.cost
    this.start, this.cause, this.cost = start, cause, cost


@kernel
def _surcharges(chain: Chain, batch: int, start: int) -> float:
    cost, state, step = 0.0, chain.state, chain.batches[batch].first
    while step != NONE:
        source = chain.problem.steps[step]
        cost += state.tardiness_cost * source.weight * max(start + chain.batches[batch].duration - source.due, 0)
        cost += cost_of_moving(chain.problem, step, chain.batches[batch].tool, start)
        if start > source.start_by:
            cost += state.miss_cost + state.overrun_cost * (start - source.start_by)
        step = chain.assignments[step].next_member
    return cost


@kernel
def batch_before(chain: Chain, tool: int, time: int) -> int:
    """The tool's last batch that starts before `time`, or its head."""
    batches, slot = chain.batches, min(max(time, 0) >> chain.state.hint_shift, HINT_SLOTS - 1)
    batch = chain.hints[tool, slot]
    if batches[batch].tool != tool:
        batch = tool
    while batch != tool and batches[batch].start >= time:
        batch = batches[batch].before
    while batches[batch].after != tool and batches[batches[batch].after].start < time:
        batch = batches[batch].after
    chain.hints[tool, slot] = batch
    return batch
