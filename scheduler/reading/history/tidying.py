"""Finds the batches in a history, and the rows that cannot be taken at their word."""

from collections import Counter

import numpy as np
import pandas as pd

from scheduler.model.running import LONGEST_LOADING

LOADING_SHARE = 0.05  # of a run's duration: track-ins that are closer together than this belong to one batch
ABORTED_SHARE = 0.7  # of the usual duration: a shorter run was broken off, if its lot repeats the step


def tidied(runs: pd.DataFrame, passed_over: Counter[str]) -> pd.DataFrame:
    """Return the runs, without repeats, in the columns that `RunLog` describes. Odd rows count in `passed_over`."""
    is_backwards = runs["track_out"] < runs["track_in"]
    runs = runs.assign(track_out=runs["track_out"].mask(is_backwards))
    runs = runs.sort_values(["lot", "track_in", "track_out"])
    is_repeat = runs.duplicated(["lot", "step", "tool", "track_in"])
    passed_over["a repeat of another row"] += int(is_repeat.sum())
    runs = runs[~is_repeat].reset_index(drop=True)

    duration = runs["track_out"] - runs["track_in"]
    kinds = [runs["recipe"], runs["tool"]] if (runs["recipe"] == "").all() else [runs["recipe"]]
    usual = duration.groupby(kinds).transform("median").fillna(duration.median())
    runs["batch"] = _batches(runs, usual)
    ends = _estimated_ends(runs, usual)
    passed_over["no track-out, though the run is over, so its end is estimated"] += int(ends.notna().sum())
    runs["is_timed"] = runs["is_timed"].astype(bool) & (duration > 0)
    runs["track_out"] = runs["track_out"].fillna(ends)

    runs["is_undone"] = _undone(runs)
    is_aborted = runs["is_undone"] & (duration < ABORTED_SHARE * usual)
    runs["is_timed"] &= ~is_aborted
    passed_over["an aborted run, which does not count for durations"] += int(is_aborted.sum())
    passed_over["rework, which does not count for routes"] += int((runs["is_undone"] & ~is_aborted).sum())

    left_before = runs.groupby("lot")["track_out"].shift()
    arrival = runs["arrival"].where(runs["arrival"] <= runs["track_in"])
    runs["ready"] = np.minimum(np.fmax(left_before, arrival), runs["track_in"])
    return runs.drop(columns="arrival")


def _batches(runs: pd.DataFrame, usual: pd.Series) -> pd.Series:
    """Return each run's batch number.

    A batch's lots go in one after another, and may come out so too. On a bench, the next may follow within minutes.
    """
    by_tool = runs[["tool", "recipe", "track_in", "track_out"]].sort_values(["tool", "track_in", "recipe"])
    before = by_tool.shift()
    gap_in, gap_out = by_tool["track_in"] - before["track_in"], (by_tool["track_out"] - before["track_out"]).abs()
    is_alike = (by_tool["tool"] == before["tool"]) & (by_tool["recipe"] == before["recipe"])
    is_together = (gap_in <= LOADING_SHARE * usual[by_tool.index]) | (gap_out < gap_in / 2)
    return (~(is_alike & is_together & (gap_in <= LONGEST_LOADING))).cumsum()


def _estimated_ends(runs: pd.DataFrame, usual: pd.Series) -> pd.Series:
    """Estimate the end of each run that is over but has no track-out. Other runs get NaN.

    A run is over if its lot has gone on, or its tool has finished this batch or a later one.
    """
    next_start = runs.groupby("lot")["track_in"].shift(-1)
    of_mates = runs.groupby("batch")["track_out"].transform("median")
    last_finished = runs["track_in"].where(runs["track_out"].notna()).groupby(runs["tool"]).transform("max")
    is_overtaken = last_finished > runs["track_in"] + usual
    is_long_over = of_mates < runs["track_out"].max() - LONGEST_LOADING
    is_over = runs["track_out"].isna() & (next_start.notna() | is_long_over | is_overtaken)
    return np.fmin(of_mates.fillna(runs["track_in"] + usual), next_start).where(is_over)


def _undone(runs: pd.DataFrame) -> pd.Series:
    """Mark the runs that rework undid: those from a lot's first run of a step until just before its last."""
    row = pd.Series(runs.index, runs.index)
    last_run_of_step = row.groupby([runs["lot"], runs["route"], runs["step"], runs["recipe"]]).transform("max")
    return last_run_of_step.groupby(runs["lot"]).cummax() > row
