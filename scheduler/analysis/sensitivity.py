"""Which QTLs and tools cost a plan most, with its batches and their order kept.

The timing LP's duals point to them, but a dual is only a slope: the gain may end sooner, or leap when a batch comes to
fit before downtime. So each saving is measured, by timing the plan again.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduler.engine.compiled.bundle import Array
from scheduler.engine.first_plan.buffers import buffered
from scheduler.engine.first_plan.completing import layout_of
from scheduler.engine.problem import build_problem, ticks
from scheduler.engine.timing.board import Board, new_board
from scheduler.engine.timing.kernel import time_board
from scheduler.engine.timing.layout import load_board
from scheduler.engine.timing.lp import (
    LpGaveUpError,
    Network,
    build_network,
    downtime_windows,
    time_board_with_lp,
    timing_duals,
    with_tool_sooner,
)
from scheduler.engine.timing.score import score_board
from scheduler.model.case import Case
from scheduler.model.floor import Floor
from scheduler.model.result import Result

RELAXED_MINUTES, SOONER_MINUTES = 30, 10
MOST_SHOWN = 25
QTL_WORK, TOOL_WORK = 3_000_000, 25_000  # steps × plans timed
PER_MINUTE, RELAXED = "Saved per minute (min)", f"Saved by {RELAXED_MINUTES} min more (min)"
SOONER = f"Saved by {SOONER_MINUTES} min (min)"
CAVEAT = "These figures hold for the present batches, order and pins. A new search may save more, or find another way."
PINS_HIDE = "A pinned batch cannot start sooner, so the pins may hide the real bottleneck."


@dataclass(frozen=True)
class Sensitivity:
    """Weighted cycle time saved, largest first: by a longer QTL, or by a tool that is free sooner for each batch."""

    qtls: pd.DataFrame
    tools: pd.DataFrame
    solved: bool
    has_hot_lots: bool
    has_pins: bool


def sensitivity(result: Result) -> Sensitivity:
    case = Floor.behind(result.case, result.schedule).with_pins().remaining
    qtl_rows, tool_rows, solved = [], [], True
    if case.lots:
        board = new_board(build_problem(buffered(case, result.settings, known=result.schedule)))
        load_board(board, layout_of(case, result.schedule))
        try:
            if not time_board(board):
                raise LpGaveUpError
            network, total = build_network(board), score_board(board).cycle_time
            qtl_duals, tool_duals = timing_duals(board, network)
            behind_stop = _behind_a_stop(board, network)
            qtl_rows = _longer_qtls(case, board, network, qtl_duals, total, bool(behind_stop.any()))
            tool_rows = _sooner_tools(case, board, network, tool_duals, total, behind_stop)
        except LpGaveUpError:
            solved = False
    qtls = pd.DataFrame(qtl_rows, columns=["Lot", "Steps", "Limit (min)", PER_MINUTE, RELAXED])
    tools = pd.DataFrame(tool_rows, columns=["Tool", "Group", PER_MINUTE, SOONER])
    return Sensitivity(
        qtls.sort_values([RELAXED, PER_MINUTE], ascending=False, kind="stable", ignore_index=True).head(MOST_SHOWN),
        tools.sort_values([SOONER, PER_MINUTE], ascending=False, kind="stable", ignore_index=True),
        solved,
        any(lot.is_hot for lot in case.lots),
        any(step.tool for lot in case.lots for step in lot.steps),
    )


def _behind_a_stop(board: Board, network: Network) -> Array:
    """Returns for each tool whether a batch starts just as a downtime ends.

    Such a batch might fit before the downtime after a small change, which the duals do not show.
    """
    batches, found = board.batches[network.batches], np.zeros(len(board.problem.tools), np.bool_)
    for tool, _, closes in downtime_windows(board):
        found[tool] |= ((batches.tool == tool) & (batches.start == closes + network.setups)).any()
    return found


def _longer_qtls(case: Case, board: Board, network: Network, duals: Array, total: float, leaps: bool) -> list[tuple]:
    steps, names, rows = board.problem.steps, [(lot.name, step) for lot in case.lots for step in lot.steps], []
    minutes = [limit for lot in case.lots for _, _, limit in lot.qtl_spans()]
    count = len(duals) if leaps else (duals > 1e-6).sum()
    for arc in np.argsort(-duals, kind="stable")[: min(count, QTL_WORK // len(steps))]:
        limits, index = board.problem.limits, network.limits[arc]
        limits.wait[index] += ticks(RELAXED_MINUTES)
        time_board(board)
        limits.wait[index] -= ticks(RELAXED_MINUTES)
        (lot, origin), (_, target) = names[limits.origin[index]], names[limits.target[index]]
        if (saved := round(total - score_board(board).cycle_time, 3)) or duals[arc] > 1e-6:
            rows.append((lot, f"{origin.number} → {target.number}", minutes[index], duals[arc], saved))
    return rows


def _sooner_tools(
    case: Case, board: Board, network: Network, duals: Array, total: float, stopped: Array
) -> list[tuple]:
    """Returns a row for each tool that saves cycle time if it is free `SOONER_MINUTES` sooner.

    If a batch waits behind downtime, any earlier tool could let it fit in front. Tools without a positive dual are then
    tried too, as far as `TOOL_WORK` allows.
    """
    rows, count = [], len(duals) if stopped.any() else (duals > 1e-6).sum()
    order = np.lexsort((-duals, ~(stopped | (duals >= np.sort(duals)[-3:].min()))))
    for tool in order[: min(count, max(TOOL_WORK // len(board.problem.steps), 4))].tolist():
        own, sooner = board.problem.tools[tool], ticks(SOONER_MINUTES)
        stops = (
            board.problem.downtime.end[own.first_down : own.end_down],
            board.problem.maintenance.duration[own.first_job : own.end_job],
        )
        for ends in stops:
            ends -= sooner
        time_board_with_lp(board, with_tool_sooner(board, network, tool, sooner))
        for ends in stops:
            ends += sooner
        if (saved := round(total - score_board(board).cycle_time, 3)) > 0:
            rows.append((case.tools[tool].name, case.tools[tool].group, duals[tool], saved))
    return rows


def bottleneck_text(found: Sensitivity) -> str:
    if not found.solved:
        return "The LP did not finish in time, so the bottleneck is not known."
    if found.tools.empty and found.has_pins:
        return f"No tool could save time around the pins. {PINS_HIDE}"
    if found.tools.empty:
        return "No tool holds this plan back: every lot moves as soon as it or its batch is ready."
    name, group, _, saved = found.tools.iloc[0]
    weights = ", with hot lots counting more" if found.has_hot_lots else ""
    saving = (
        f"If it were free {SOONER_MINUTES} minutes sooner for each of its batches, the total weighted cycle time "
        f"would fall by {saved / 60:,.1f} hours{weights}."
    )
    if found.has_pins:
        return f"Around the pins, {name} ({group}) could save most. {saving} {PINS_HIDE}"
    return f"{name} ({group}) holds this plan back most. {saving}"
