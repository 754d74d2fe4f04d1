"""What edits by hand cost, and how soon they answer: python -m benchmarks.edits [--edits N] [--lots N]

Each random edit is made on a fresh ten-second plan of a sample, or of a generated case of so many lots. Its cost is the
rise in total weighted cycle time, in percent, and is set against that of "Improve around my edits" with the same pins.
"""

import argparse
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.targets import Targets
from scheduler import NoPlanError, Result, Settings, solve
from scheduler.analysis.differences import moved_steps
from scheduler.model.settings import USUAL_VARIATION
from scheduler.planning.changes import Change, apply_changes, moment_cell
from scheduler.planning.edits import Editor, RefusedEditError, improve_around_pins
from scheduler.planning.moves import Move
from scheduler.planning.taking_out import taking_out
from scheduler.reading.case_inputs import Inputs
from scheduler.samples.catalogue import FAB, sample_tables
from scheduler.samples.lot_generator import generate_tables

SETTINGS = Settings(time_limit=10, variation=USUAL_VARIATION)
KINDS = "drag", "drag to a tool", "take out", "move lot", "make hot", "tool down"
Edit = Callable[[Editor], Result]


@dataclass(frozen=True)
class Measured:
    seconds: float
    cost: float
    cost_after_improving: float
    share_moved: float


def random_edit(kind: str, inputs: Inputs, plan: Result, dice: random.Random) -> Edit | None:
    """None if the batch that was drawn has no such edit."""
    editor, case = Editor(plan), plan.case
    batch = dice.choice([batch for batch in editor.batches.values() if not editor.has_started(batch)])
    steps = tuple((placed.lot, placed.step) for placed in batch.members)
    step = dice.choice(steps)
    if kind.startswith("drag"):
        tool = batch.tool.name if kind == "drag" else dice.choice(list(case.recipes[batch.recipe]))
        return partial(Editor.moving, move=Move(steps, tool, batch.start + 5 * dice.randint(-24, 36)))
    if kind == "take out":
        return partial(taking_out, key=step) if len(steps) > 1 else None
    if kind == "move lot":
        nearby = editor.other_batches(step)[:3]
        return partial(Editor.moving, move=dice.choice(nearby)) if nearby else None
    if kind == "make hot":
        return partial(changed, inputs, {"kind": "hot", "lot": step[0]}, 0.0)
    period = {"start": moment_cell(case, batch.start), "end": moment_cell(case, batch.start + 60 * dice.randint(1, 8))}
    return partial(changed, inputs, {"kind": "tool_down", "tool": batch.tool.name, **period}, batch.start)


def changed(inputs: Inputs, change: Change, begins: float, editor: Editor) -> Result:
    return editor.changing(apply_changes(inputs, [change])[0].case, begins)


def measure(edit: Edit, plan: Result) -> Measured | None:
    """None if the edit is refused."""
    began = time.perf_counter()
    try:
        edited = edit(Editor(plan))
    except (RefusedEditError, NoPlanError):
        return None
    seconds = time.perf_counter() - began
    improved = improve_around_pins(edited.case, edited.schedule, SETTINGS, baseline=edited.baseline)
    cost, least = (100 * (each.total_cycle_time / plan.total_cycle_time - 1) for each in (edited, improved))
    moved = moved_steps(edited.case, plan.schedule, edited.schedule)
    return Measured(seconds, cost, least, len(moved) / len(plan.schedule.placements))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edits", type=int, default=200)
    parser.add_argument("--lots", type=int)
    options, dice, found = parser.parse_args(), random.Random(0), list[Measured]()
    tables = [generate_tables(options.lots)] if options.lots else [sample_tables(FAB), sample_tables("lots-100")]
    plans = [(inputs, solve(inputs.case, SETTINGS)) for inputs in map(Inputs, tables)]
    while len(found) < options.edits:
        (inputs, plan), kind = plans[len(found) % len(plans)], dice.choice(KINDS)
        edit = random_edit(kind, inputs, plan, dice)
        if edit and (measured := measure(edit, plan)):
            found.append(measured)
            print(f"{len(plan.case.lots)} lots, {kind}: {measured}", flush=True)

    targets, excess = Targets(), np.array([each.cost - each.cost_after_improving for each in found])
    print(f"Median share of the steps that move: {np.median([each.share_moved for each in found]):.0%}")
    print(f"Points above Improve: median {np.median(excess):.2f}, worst {excess.max():.2f}")
    targets.at_least("Edits within 2 points of Improve (%)", 100 * np.mean(excess <= 2), 95)
    slowest = float(np.quantile([each.seconds for each in found], 0.95))
    targets.at_most("95% answer within (s)", slowest, 3 if (options.lots or 0) >= 1000 else 1.5)
    targets.exit()


if __name__ == "__main__":
    main()
