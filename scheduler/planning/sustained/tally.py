"""What a floor did, or what the fab did, counted by day and tool group."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from scheduler.model.case import Case
from scheduler.model.schedule import TOLERANCE

DAY = 1440
TIMES = ["ready", "deadline", "start", "end"]
SUMS = ["steps", "wait", "weighted_wait", "qtl_misses", "came_late", "wafers", "runs", "short_runs", "fill", "queue"]


class Executed(NamedTuple):
    """A lot at one of our steps. `ready` is when its step before ended, and `deadline` is NaN without a QTL.

    If it is still waiting, it has no tool, and its start and end are NaN.
    """

    lot: str
    step: str
    recipe: str
    ready: float
    deadline: float
    wafers: int
    weight: float
    tool: str = ""
    batch: str = ""
    start: float = math.nan
    end: float = math.nan


def steps_frame(steps: list[Executed], case: Case, until: float) -> pd.DataFrame:
    """Returns the steps as a table with each one's tool `group`.

    A step that starts from `until` on counts as waiting.
    """
    frame = pd.DataFrame(steps, columns=Executed._fields).astype(dict.fromkeys(TIMES, float))
    frame = frame[(frame["ready"] < until) & ~(frame["end"] <= 0)]
    frame.loc[frame["start"] >= until, ["tool", "batch", "start", "end"]] = "", "", math.nan, math.nan
    of_tool = {tool.name: tool.group for tool in case.tools}
    of_recipe = {recipe: of_tool[next(iter(tools))] for recipe, tools in case.recipes.items() if tools}
    groups = frame["tool"].map(of_tool).fillna(frame["recipe"].map(of_recipe)).fillna("")
    return frame.assign(group=groups).sort_values(["start", "tool", "lot"]).reset_index(drop=True)


def misses(steps: pd.DataFrame) -> pd.Series:
    return steps["start"] > steps["deadline"] + TOLERANCE


def tally(steps: pd.DataFrame, case: Case, begins: float, until: float) -> pd.DataFrame:
    """A row per `day` and `group`, for the steps that start in the period. Days count from 0.

    `wait` and `weighted_wait` are sums over steps, and `fill` over runs. `queue` is the lots that wait at the day's
    end. `came_late` are the misses whose lot was not here before its QTL ran out.
    """
    started = steps[steps["start"] >= begins].assign(day=lambda rows: ((rows["start"] - begins) // DAY).astype(int))
    wait, is_miss = started["start"] - started["ready"], misses(started)
    by_step = started[["day", "group", "wafers"]].assign(
        steps=1,
        wait=wait,
        weighted_wait=wait * started["weight"],
        qtl_misses=is_miss.astype(int),
        came_late=(is_miss & (started["ready"] > started["deadline"])).astype(int),
    )
    parts = [by_step, _by_run(started, case), _queues(steps, begins, until)]
    return pd.concat(parts).reindex(columns=["day", "group", *SUMS]).groupby(["day", "group"], as_index=False).sum()


def _by_run(started: pd.DataFrame, case: Case) -> pd.DataFrame:
    firsts = {name: (name, "first") for name in ("day", "group", "tool", "recipe")}
    runs = started.groupby("batch").agg(**firsts, lots=("lot", "size"), load=("wafers", "sum"))
    pairs = list(zip(runs["recipe"], runs["tool"], strict=True))
    least = np.array([case.rule(*pair).min_wafers for pair in pairs])
    most = np.array([case.max_wafers(*pair) for pair in pairs])
    capacity = np.array([case.tool_named[tool].capacity for _, tool in pairs])
    fill = np.maximum(runs["lots"] / capacity, runs["load"] / most).clip(upper=1)
    return runs[["day", "group"]].assign(runs=1, short_runs=(runs["load"] < least).astype(int), fill=fill)


def _queues(steps: pd.DataFrame, begins: float, until: float) -> pd.DataFrame:
    rows = []
    for day in range(math.ceil((until - begins) / DAY - 1e-6)):
        time = min(begins + (day + 1) * DAY, until)
        is_waiting = (steps["ready"] < time) & ~(steps["start"] < time)
        rows += [(day, group, count) for group, count in is_waiting.groupby(steps["group"]).sum().items()]
    return pd.DataFrame(rows, columns=["day", "group", "queue"])
