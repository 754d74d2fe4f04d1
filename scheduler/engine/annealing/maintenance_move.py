"""The move that gives a maintenance job another time."""

from scheduler.engine.annealing.board_changes import rearrange
from scheduler.engine.annealing.chain import Chain, batch_before
from scheduler.engine.compiled.jit import kernel
from scheduler.engine.compiled.rng import draw
from scheduler.engine.problem import price_of_job
from scheduler.engine.timing.board import end_of
from scheduler.engine.timing.kernel import start_without_stops
from scheduler.engine.timing.tool_rules import setup_before


@kernel
def move_maintenance(chain: Chain) -> bool:
    jobs, starts = chain.problem.maintenance, chain.board.maintenance
    job = draw(chain.rng, len(jobs))
    start = min(max(_proposal(chain, job), jobs[job].earliest), jobs[job].latest)
    if start == starts[job]:
        return False
    for each in range(len(jobs)):
        chain.saved_maintenance[each] = starts[each]
    chain.state.moved_jobs = True
    _move(chain, job, start)
    tool = chain.problem.tools[jobs[job].tool]
    for other in range(tool.first_job, tool.end_job):
        if other != job and _overlap(chain, job, other):  # the other job moves behind or in front of this one
            behind = start + jobs[job].duration
            _move(chain, other, behind if behind <= jobs[other].latest else start - jobs[other].duration)
            for third in range(tool.first_job, tool.end_job):
                if starts[other] < jobs[other].earliest or (third != other and _overlap(chain, other, third)):
                    return False
    return True


@kernel
def _proposal(chain: Chain, job: int) -> int:
    """Draw a new start for the job, mostly next to a batch, where the job wastes least tool time."""
    board, source, choice = chain.board, chain.problem.maintenance[job], draw(chain.rng, 6)
    anywhere = source.earliest + draw(chain.rng, source.latest - source.earliest + 1)
    if choice == 0:
        return source.earliest if draw(chain.rng, 2) else source.latest
    if choice == 1:
        return anywhere
    batch = batch_before(chain, source.tool, anywhere if choice == 2 else board.maintenance[job])
    if choice == 5:
        batch = chain.batches[batch].after
    if batch == source.tool:
        return source.earliest
    if choice == 4:
        return chain.batches[batch].start - setup_before(board, batch)
    return start_without_stops(board, batch) + chain.batches[batch].duration if choice == 5 else end_of(board, batch)


@kernel
def _move(chain: Chain, job: int, start: int) -> None:
    source, old = chain.problem.maintenance[job], chain.board.maintenance[job]
    chain.board.maintenance[job] = start
    chain.state.change += price_of_job(chain.problem, job, start) - price_of_job(chain.problem, job, old)
    batch, passed = chain.batches[source.tool].after, False
    while batch != source.tool and not passed:  # up to the first batch behind both places
        if end_of(chain.board, batch) > min(start, old):
            rearrange(chain, batch)
        passed = chain.batches[batch].start >= max(start, old) + source.duration
        batch = chain.batches[batch].after


@kernel
def _overlap(chain: Chain, job: int, other: int) -> bool:
    jobs, starts = chain.problem.maintenance, chain.board.maintenance
    return starts[job] < starts[other] + jobs[other].duration and starts[other] < starts[job] + jobs[job].duration
