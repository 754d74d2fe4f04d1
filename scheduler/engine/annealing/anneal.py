"""The annealing loop of one chain."""

import numpy as np

from scheduler.engine.annealing.board_changes import rearrange
from scheduler.engine.annealing.chain import Chain, begin_move, keep_move, undo_move
from scheduler.engine.annealing.moves import make_move
from scheduler.engine.annealing.retiming import retime
from scheduler.engine.compiled.bundle import Array
from scheduler.engine.compiled.jit import entry_kernel, kernel
from scheduler.engine.compiled.rng import draw, uniform
from scheduler.engine.problem import NONE, price_of_job
from scheduler.engine.timing.score import totals
from scheduler.engine.timing.tool_rules import place_services


@entry_kernel
def anneal(chain: Chain, moves: int, mutations: int, hot: float, cold: float, seed: int, halt: Array) -> None:
    """Try moves on the feasible plan on the chain's board while cooling, and keep the best plan in `chain.best`.

    The first `mutations` moves start from the steps in `chain.marked`, and the others from any step.
    """
    state, operators = chain.state, chain.operators
    chain.rng.state = seed
    _adopt_board(chain)
    next_copy, temperature, cooling = 0, hot, (cold / hot) ** (1 / max(moves, 1))
    for index in range(moves):
        if halt[0]:
            break
        chosen, ticket = 0, uniform(chain.rng)
        while ticket > operators[chosen].share and chosen < len(operators) - 1:
            ticket -= operators[chosen].share
            chosen += 1
        operator, work = operators[chosen], state.work
        place = operator.first + draw(chain.rng, operator.step_count)
        step = chain.marked[place] if index < mutations else chain.longest_first[place]
        temperature *= cooling
        begin_move(chain)
        # The threshold is drawn first, so that timing can give up as soon as the cost passes it.
        if make_move(chain, operator.move, step) and retime(chain, -temperature * np.log(1 - uniform(chain.rng))):
            keep_move(chain)
            operator.effect += min(abs(state.change) / temperature, 3) ** 2
            if index >= next_copy and (state.tardiness_cost or state.cost < state.best_cost):
                _note_if_best(chain)
                next_copy = index + len(chain.assignments) // 16  # a copy per move would slow a steep descent
        else:
            undo_move(chain)
        operator.tried += 1
        operator.work += 6 + state.work - work
    _note_if_best(chain)


@kernel
def _adopt_board(chain: Chain) -> None:
    """Time every batch as if it had just moved, which sets its cause and its cost."""
    for batch in range(len(chain.batches)):
        this = chain.batches[batch]
        this.cause, this.cost = NONE, 0.0
        if batch >= chain.board.counts.used:
            this.tool = NONE
    for tool in range(len(chain.hints)):
        for slot in range(chain.hints.shape[1]):
            chain.hints[tool, slot] = tool  # else a seeded run would depend on what this chain did before
    place_services(chain.board)
    begin_move(chain)
    for job in range(len(chain.problem.maintenance)):
        chain.state.change += price_of_job(chain.problem, job, chain.board.maintenance[job])
    for batch in range(len(chain.problem.tools), chain.board.counts.used):
        rearrange(chain, batch)
    chain.state.cost, chain.state.known_feasible = 0.0, True
    retime(chain, np.inf)
    chain.state.known_feasible = False
    keep_move(chain)
    chain.state.best_tardiness = chain.state.best_cost = np.inf
    _note_if_best(chain)


@kernel
def _note_if_best(chain: Chain) -> None:
    """Copy the board's plan to `chain.best` if it is the best so far.

    The cost trades tardiness against cycle time, so plans are compared by tardiness first and by cost second.
    """
    state = chain.state
    tardiness = totals(chain.board)[1] if state.tardiness_cost else 0.0
    if (tardiness, state.cost) >= (state.best_tardiness, state.best_cost):
        return
    state.best_tardiness, state.best_cost = tardiness, state.cost
    for step in range(len(chain.assignments)):
        batch = chain.batches[chain.assignments[step].batch]
        chain.best[step].tool, chain.best[step].start = batch.tool, batch.start
        chain.best[step].wants_service = batch.wants_service
    for job in range(len(chain.best_maintenance)):
        chain.best_maintenance[job] = chain.board.maintenance[job]
