"""The routes that a history shows, with the usual times of their steps, and the rate at which lots follow each."""

import graphlib
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from scheduler.reading.cells import parse_number
from scheduler.reading.history.equipment import THIN

LONGEST_TRANSPORT = 20  # minutes: where even the quickest lots take longer, they have queued
ELSEWHERE = 120  # minutes: if no lot gets from one step to the next sooner, it does work that the history lacks
OUTLIER = 0.98  # the quantile at which a tool group's waits are capped, so that a hold does not make the usual wait


def route_steps(runs: pd.DataFrame, area: set[str]) -> pd.DataFrame:
    """Return a row per route and step, in order. `area` has the names of our tools.

    `share` is the part of the lots passing a step that ran it. `duration` and `usual_wait` are mean minutes over all
    passing lots, so a step that measures one lot in five gets a fifth of its time.
    """
    done = _forward_runs(runs, area)
    steps = done.groupby(["route", "step"]).agg(
        runs=("lot", "size"), is_ours=("is_ours", "mean"), duration=("duration", "mean"), usual_wait=("wait", "mean")
    )
    steps["is_ours"] = steps["is_ours"] >= 0.5
    for name in ("recipe", "tool_group"):
        steps[name] = _commonest(done, name)
    in_several_groups = done[done["is_ours"]].groupby(["route", "step"])["tool_group"].nunique() > 1
    steps["is_in_several_groups"] = in_several_groups.reindex(steps.index, fill_value=False)
    steps["least_wait"] = done[done["has_step_before"]].groupby(["route", "step"])["gap"].quantile(0.05)
    for route, of_route in done.groupby("route"):
        order = _in_order(of_route)
        keys = pd.MultiIndex.from_product([[route], order])
        steps.loc[keys, "sequence"] = np.arange(1, len(order) + 1)
        steps.loc[keys, "passing"] = _lots_passing(of_route, order)
    steps = steps.reset_index().astype({"route": str, "step": str}).sort_values(["route", "sequence"])
    steps["share"] = (steps["runs"] / steps["passing"]).clip(upper=1)
    for name in ("duration", "usual_wait"):
        of_group = steps.groupby("tool_group")[name].transform("median")
        steps[name] = (steps[name].fillna(of_group).fillna(steps[name].median()).fillna(0) * steps["share"]).round(1)
    steps["transfer"] = _transfers(steps, done)
    return steps.reset_index(drop=True)


def _forward_runs(runs: pd.DataFrame, area: set[str]) -> pd.DataFrame:
    done = runs[~runs["is_undone"]]
    gap, duration = done["track_in"] - done["ready"], (done["track_out"] - done["track_in"]).where(done["is_timed"])
    return done.assign(
        is_ours=done["tool"].isin(area),
        gap=gap,
        wait=gap.clip(upper=gap.groupby(done["tool_group"]).transform("quantile", OUTLIER)),
        duration=duration.clip(upper=3 * duration.groupby(done["recipe"]).transform("median")),
        has_step_before=(done["lot"] == done["lot"].shift()) & (done["route"] == done["route"].shift()),
    )


def _commonest(done: pd.DataFrame, column: str) -> pd.Series:
    counts = done.groupby(["route", "step", column]).size().sort_values(kind="stable").reset_index(column)
    return counts[column][~counts.index.duplicated(keep="last")].astype(str)


def _in_order(of_route: pd.DataFrame) -> list[str]:
    """Return a route's steps in order: by their numbers if lots follow those, or else as the lots took them."""
    steps = of_route["step"].astype(str)
    follows = of_route["has_step_before"]
    moves = Counter(zip(steps.shift()[follows].tolist(), steps[follows].tolist(), strict=True))
    numbers = {step: number for step in steps.unique() if (number := parse_number(step)) is not None}
    if len(numbers) == steps.nunique():
        backwards = sum(count for (one, other), count in moves.items() if numbers[other] < numbers[one])
        if backwards <= 0.02 * moves.total() and not _has_usual_move_back(moves, numbers):
            return sorted(numbers, key=numbers.__getitem__)
    while True:
        sorter = graphlib.TopologicalSorter[str](dict.fromkeys(sorted(steps.unique()), ()))
        for one, other in moves:
            sorter.add(other, one)
        try:
            return list(sorter.static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            del moves[min(pairwise(cycle), key=moves.__getitem__)]


def _has_usual_move_back(moves: Counter[tuple[str, str]], numbers: dict[str, float]) -> bool:
    """Whether lots often move to a lower step number, as when a step 9010 has been put between 20 and 30."""
    return any(count >= THIN and numbers[other] < numbers[one] for (one, other), count in moves.items())


def _lots_passing(of_route: pd.DataFrame, order: list[str]) -> np.ndarray:
    """Count for each step the lots that were seen at it, or both before and after it."""
    places = of_route["step"].astype(str).map({step: place for place, step in enumerate(order)})
    spans = places.groupby(of_route["lot"]).agg(["min", "max"])
    entering = np.bincount(spans["min"], minlength=len(order) + 1)
    leaving = np.bincount(spans["max"] + 1, minlength=len(order) + 1)
    return np.cumsum(entering - leaving)[:-1]


def _transfers(steps: pd.DataFrame, done: pd.DataFrame) -> pd.Series:
    """Return the transfer minutes after each step that leads to one of ours: about the least that lots have needed."""
    into_ours = done[done["is_ours"] & done["has_step_before"]]
    quickest = into_ours.groupby("tool_group")["gap"].quantile(0.05).clip(upper=LONGEST_TRANSPORT)
    quickest.index = quickest.index.astype(str)
    is_far = (steps["least_wait"] > ELSEWHERE) & (steps["runs"] >= THIN) & steps["is_ours"].shift(fill_value=False)
    is_far &= done["is_ours"].all()
    to_reach = steps["least_wait"].where(is_far, steps["tool_group"].map(quickest)).where(steps["is_ours"])
    return to_reach.groupby(steps["route"]).shift(-1).round(1).replace(0, np.nan)


def routes_table(steps: pd.DataFrame) -> pd.DataFrame:
    table = steps[["route", "step", "sequence", "recipe", "tool_group", "transfer", "duration", "usual_wait", "runs"]]
    table.loc[steps["is_ours"], ["duration", "usual_wait"]] = np.nan
    table.loc[steps["is_ours"] & steps["is_in_several_groups"], "tool_group"] = ""
    table.insert(5, "qtl", "")
    numbers = pd.to_numeric(steps["step"], errors="coerce")
    is_numbered = (numbers % 1 == 0).all() and not (numbers.groupby(steps["route"]).diff() <= 0).any()
    return table.drop(columns="sequence") if is_numbered else table


def daily_rates(runs: pd.DataFrame, begins: float, days: float) -> pd.Series:
    """Return the lots per day by route and step, from minute `begins`. Rework does not count."""
    recent = runs[(runs["track_in"] >= begins) & ~runs["is_undone"]]
    return recent.groupby(["route", "step"]).size() / max(days, 1 / 24)


def starts_table(rates: pd.Series) -> pd.DataFrame:
    """Return each route's lots per day as the median over its steps, whose rates differ while lots are under way."""
    by_route = rates.groupby("route").median().round(2).clip(lower=0.01)
    return pd.DataFrame({"route": by_route.index.astype(str), "lots_per_day": by_route.to_numpy()})
