"""An individual's fitness, and the local search on its Part II."""

import numpy as np

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.compiled.jit import entry_kernel, kernel
from scheduler.engine.compiled.rng import draw
from scheduler.engine.problem import NONE
from scheduler.engine.published.encoding import DIRECT, MENDED, Decoder, adopt_mended, decode, link_runs, store_ranks
from scheduler.engine.published.regrouping import FIRST_STEPS, classify_tools, fall_back, is_valid, regroup
from scheduler.engine.timing.score import totals

SWAP, REVERSE, INSERT = range(3)
UNMENDABLE = (np.inf, np.inf, np.inf)


@entry_kernel
def develop(
    decoder: Decoder, tools: Array, parent_tools: Array, ranks: Array, score: Array, seed: int, rounds: int, halt: Array
) -> tuple[int, int]:
    """Give a Part I its Part II and improve that. `ranks` holds the parent's on entry, and the result on return.

    Regrouping changes the individual, so local search goes on with its new batches. The direct board is left with
    the result. Returns the candidates timed, and the board (DIRECT, MENDED or NONE) on which it was valid at first.
    """
    decoder.rng.state = seed
    decode(decoder, tools, parent_tools, ranks)
    classify_tools(decoder, tools)
    first_board = _evaluate(decoder, tools, False)
    best, evaluations = _score(decoder, first_board), 1
    if first_board == MENDED:
        adopt_mended(decoder)
    while evaluations <= rounds and not halt[0]:
        tool = _tool_with_a_choice(decoder)
        if tool == NONE:
            break
        _copy_order(decoder, tool, decoder.order, decoder.earlier_order)
        _reorder(decoder, tool)
        link_runs(decoder, tool)
        # Regrouping keeps only the order of first-step tools, so it would undo any other change.
        trial_board = _evaluate(decoder, tools, decoder.tools[tool].serves != FIRST_STEPS)
        trial = _score(decoder, trial_board)
        evaluations += 1
        if (trial[1], trial[2]) < (best[1], best[2]):
            best = trial
            if trial_board == MENDED:
                adopt_mended(decoder)
        else:
            _copy_order(decoder, tool, decoder.earlier_order, decoder.order)
            link_runs(decoder, tool)
    store_ranks(decoder, ranks)
    score[0], score[1], score[2] = best
    return evaluations, first_board


@kernel
def _evaluate(decoder: Decoder, tools: Array, skip_regrouping: bool) -> int:
    """Time the individual, mending it if need be. Returns the board with its valid schedule, or NONE."""
    if is_valid(decoder, DIRECT):
        return DIRECT
    if skip_regrouping or not decoder.regrouping:
        return NONE
    return MENDED if regroup(decoder, tools) or fall_back(decoder, tools) else NONE


@kernel
def _score(decoder: Decoder, board: int) -> tuple[float, float, float]:
    return UNMENDABLE if board == NONE else totals(decoder.direct if board == DIRECT else decoder.mended)


@kernel
def _tool_with_a_choice(decoder: Decoder) -> int:
    """A random tool among those with two types or more."""
    count = 0
    for state in decoder.tools:
        count += state.run_count > 1
    remaining = draw(decoder.rng, count)
    for tool in range(len(decoder.tools)):
        remaining -= decoder.tools[tool].run_count > 1
        if remaining < 0:
            return tool
    return NONE


@kernel
def _copy_order(decoder: Decoder, tool: int, source: Array, target: Array) -> None:
    state = decoder.tools[tool]
    for place in range(state.first_run, state.first_run + state.run_count):
        target[place] = source[place]


@kernel
def _reorder(decoder: Decoder, tool: int) -> None:
    order, state = decoder.order, decoder.tools[tool]
    offset = draw(decoder.rng, state.run_count)
    one = state.first_run + offset
    other = state.first_run + (offset + 1 + draw(decoder.rng, state.run_count - 1)) % state.run_count
    direction, operator = 1 if other > one else -1, draw(decoder.rng, 3)
    if operator == SWAP:
        order[one], order[other] = order[other], order[one]
    elif operator == REVERSE:
        while (other - one) * direction > 0:
            order[one], order[other] = order[other], order[one]
            one, other = one + direction, other - direction
    else:
        for place in range(one, other, direction):
            order[place], order[place + direction] = order[place + direction], order[place]
