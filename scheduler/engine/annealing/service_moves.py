"""Keeps a chain's services where its tools need them, and has the move that asks for an early one."""

from scheduler.engine.annealing.board_changes import rearrange
from scheduler.engine.annealing.chain import Chain, save_batch
from scheduler.engine.compiled.jit import kernel
from scheduler.engine.compiled.rng import chance
from scheduler.engine.problem import NONE
from scheduler.engine.timing.tool_rules import condition_after, entry_for


@kernel
def switch_service(chain: Chain, step: int) -> bool:
    """Toggle the request for a service before the step's batch. Half the time, drop the tool's other requests."""
    batch = chain.assignments[step].batch
    this = chain.batches[batch]
    if chain.problem.tools[this.tool].service == NONE or (this.entry != this.recipe and not this.wants_service):
        return False
    save_batch(chain, batch)
    this.wants_service = not this.wants_service
    other = chain.batches[this.tool].after if chance(chain.rng, 0.5) else this.tool
    while other != this.tool:
        if other != batch and chain.batches[other].wants_service:
            save_batch(chain, other)
            chain.batches[other].wants_service = False
        other = chain.batches[other].after
    return True


@kernel
def follow_with_services(chain: Chain) -> bool:
    """Place services anew on the tools that the move has changed. False if one needs a service it cannot have."""
    chain.state.move_number += 1
    for index in range(chain.state.saved_batches):
        tool = chain.batches[chain.saved_numbers[index]].tool
        if (
            tool != NONE
            and chain.problem.tools[tool].has_condition
            and chain.served_in[tool] != chain.state.move_number
        ):
            chain.served_in[tool] = chain.state.move_number
            if not _serve(chain, tool):
                return False
    return True


@kernel
def _serve(chain: Chain, tool: int) -> bool:
    """Place the tool's services as `place_services_on` does, but so that the move can be undone."""
    problem, batch = chain.problem, chain.batches[tool].after
    wear, level = problem.tools[tool].wear, problem.tools[tool].level
    while batch != tool:
        this = chain.batches[batch]
        entry = entry_for(problem, tool, this.recipe, wear, level, this.wants_service)
        if entry == NONE:
            return False
        if entry != this.entry:
            rearrange(chain, batch)
            this.entry = entry
        wear, level = condition_after(problem, tool, this.recipe, entry, wear)
        batch = this.after
    return True
