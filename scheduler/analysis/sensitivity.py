"""Which QTLs and tools cost a plan most, from the timing LP's duals. Holds for the plan's present sequence only."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduler.engine.adapting import layout_of
from scheduler.engine.buffers import buffered
from scheduler.engine.problem import build_problem, ticks
from scheduler.engine.timing.board import new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import load_board
from scheduler.engine.timing.lp import LpGaveUpError, build_network, timing_duals
from scheduler.engine.timing.score import score_board
from scheduler.model.floor import Floor
from scheduler.model.result import Result

RELAXED_MINUTES = 30
MOST_QTLS = 25
PER_MINUTE, RELAXED = "Saved per minute (min)", f"Saved by {RELAXED_MINUTES} min more (min)"
CAVEAT = "These figures hold for the present batches and their order. A new search may save more, or find another way."


@dataclass(frozen=True)
class Sensitivity:
    """Weighted cycle time saved, largest first: per minute added to a QTL, or per minute that a tool is free sooner."""

    qtls: pd.DataFrame
    tools: pd.DataFrame
    solved: bool


def sensitivity(result: Result) -> Sensitivity:
    case = Floor.behind(result.case, result.schedule).remaining
    qtl_rows, tool_rows, solved = [], [], True
    if case.lots:
        board = new_board(build_problem(buffered(case, result.settings, known=result.schedule)))
        load_board(board, layout_of(case, result.schedule))
        time_board(board)
        network, steps, total = build_network(board), board.problem.steps, score_board(board).cycle_time
        try:
            qtl_duals, tool_duals = timing_duals(board, network)
        except LpGaveUpError:
            qtl_duals, tool_duals, solved = np.zeros(0), np.zeros(len(case.tools)), False
        tool_rows = [
            (tool.name, tool.group, dual) for tool, dual in zip(case.tools, tool_duals, strict=True) if dual > 1e-6
        ]
        names = [(lot.name, step.number) for lot in case.lots for step in lot.steps]
        for arc in np.argsort(-qtl_duals, kind="stable")[: min(MOST_QTLS, (qtl_duals > 1e-6).sum())]:
            # A dual is a slope at one point. Timing again shows how far it carries.
            step = network.qtl_steps[arc]
            steps.qtl[step] += ticks(RELAXED_MINUTES)
            time_board(board)
            steps.qtl[step] -= ticks(RELAXED_MINUTES)
            (lot, number), target = names[step], names[steps.qtl_to[step]][1]
            saved = round(total - score_board(board).cycle_time, 3)
            qtl_rows.append((lot, f"{number} → {target}", case.step(lot, number).qtl, qtl_duals[arc], saved))
    qtls = pd.DataFrame(qtl_rows, columns=["Lot", "Steps", "Limit (min)", PER_MINUTE, RELAXED])
    tools = pd.DataFrame(tool_rows, columns=["Tool", "Group", PER_MINUTE])
    return Sensitivity(
        qtls.sort_values([RELAXED, PER_MINUTE], ascending=False, kind="stable", ignore_index=True),
        tools.sort_values(PER_MINUTE, ascending=False, kind="stable", ignore_index=True),
        solved,
    )


def bottleneck_text(found: Sensitivity) -> str:
    if not found.solved:
        return "The LP did not finish in time, so the bottleneck is not known."
    if found.tools.empty:
        return "No tool holds this plan back: every lot moves as soon as it or its batch is ready."
    name, group, saved = found.tools.iloc[0]
    return (
        f"{name} ({group}) holds this plan back most. If it were free ten minutes sooner for each of its batches, the "
        f"total weighted cycle time would fall by up to {saved * 10 / 60:,.1f} hours."
    )
